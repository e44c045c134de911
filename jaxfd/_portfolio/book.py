"""The `price_book` verb."""

import contextvars
import datetime as dt
import logging
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxfd._calibration.joint import JointFit
from jaxfd._calibration.saved import SavedModel, load_model
from jaxfd._files import frames
from jaxfd._files.books.book import Book
from jaxfd._files.books.lots import Setting
from jaxfd._files.books.read import read_in_parts
from jaxfd._files.errors import InputError, Notes
from jaxfd._files.settings import TableSettings
from jaxfd._files.spool import alike
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._markets.market import Market
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._models.base import Model
from jaxfd._portfolio.figures import Hedging, figures_of
from jaxfd._runtime import forks
from jaxfd._verbs.checks import check_types

GivenModel = Model | SavedModel | JointFit | str | os.PathLike[str]


class PricedPart(NamedTuple):
    """Some rows of a book, with the `figures` and a status added; and the share done so far."""

    book: Book
    results: pl.DataFrame
    figures: list[str]
    share: float


def _setting(
    market: Market | None, model: GivenModel | None, given: dict[str, Any], notes: Notes
) -> Setting:
    """The market and model for every row. A saved model's date goes into `given`."""
    underlying = None
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if isinstance(model, JointFit):
        model = SavedModel(model.model, model.market, model._date())
    if isinstance(model, SavedModel):
        if model.date is not None and given["date"] is None:
            given["date"] = model.date.isoformat()[:10]
        elif model.date is not None:
            notes.add(
                f"the model is of {model.date}, and is not aged: --date only turns dates into days"
            )
        underlying = None if market else model.underlying
        market, model = market or model.market, model.model
    check_types(
        market=(market, Market | None, "fit.market"), model=(model, Model | None, "fit.model")
    )
    if isinstance(market, TwoAssetMarket):
        raise InputError(
            "the market holds two assets; a book gives those in columns, as spot2 and vol2"
        )
    for name in ("spot", "rate"):
        if market is not None and given[name] is not None:
            raise InputError(f"--{name} cannot go with --model or market=, which holds the {name}")
    for name, part in (("market", market), ("model", model)):
        if part is not None and (shape := batch_shape(leaves(part))):
            raise InputError(
                f"the {name} is a batch of shape {shape}, and a book needs a single one"
            )
    return Setting(market, model, underlying)


def _read_ahead(parts: Iterator[tuple[Book, float]]) -> Iterator[tuple[Book, float]]:
    """Each part after the first is read while the one before is priced."""
    part, variables = next(parts, None), contextvars.copy_context()
    with ThreadPoolExecutor(1) as pool:
        while part is not None:
            coming = pool.submit(lambda: variables.run(next, parts, None))
            yield part
            part = coming.result()


def priced_parts(
    source: object,
    greeks: bool,
    sticky: str | None,
    tolerance: float | None,
    market: Market | None,
    model: GivenModel | None,
    given: dict[str, Any],
    settings: TableSettings,
    notes: Notes,
) -> Iterator[PricedPart]:
    """The settings are checked at once, and each part is priced when it is asked for.

    Args:
        given: The `date`, `exercise`, `rate`, `payoff` and `spot` for every row, or `None`.
    """
    forks.check_process()
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"--tolerance must be positive and finite, got {tolerance:g}")
    setting = _setting(market, model, given := dict(given), notes)
    hedging = Hedging(setting, sticky, notes)

    def priced(book: Book, share: float) -> PricedPart:
        figures, outcomes = figures_of(book, setting, hedging, greeks, tolerance)
        return PricedPart(book, book.results(figures, outcomes=outcomes), list(figures), share)

    parts = read_in_parts(source, **given, settings=settings, notes=notes, setting=setting)
    return (priced(*part) for part in _read_ahead(parts))


def price_book(
    source: str | os.PathLike[str] | Any,
    *,
    greeks: bool = False,
    sticky: str | None = None,
    market: Market | None = None,
    model: GivenModel | None = None,
    tolerance: float | None = None,
    date: str | dt.date | None = None,
    exercise: str | None = None,
    rate: float | str | None = None,
    payoff: str | None = None,
    spot: float | str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Any:
    """Price a book of options, one to a row. A bad row gets a status, and the rest are priced.

    What is inferred or assumed is logged, as warnings of the logger `jaxfd`.

    Args:
        source: A file or a frame, with the columns that `jaxfd price` reads.
        greeks: Whether to add the Greeks.
        sticky: What they hold as the spot moves, as for `Fit.greeks`; by default, `"model"`.
            `"strike"` and `"moneyness"` need one `market` and `model` for every row.
        market, model: One for every row, in place of the book's own columns. `model` may also be a
            saved model or its path, which brings its market and date. A row that is evidently on
            another underlying than the market's gets a status.
        tolerance: The most error to accept in a price, in money.
        date: The valuation date, for a book with dates.
        exercise, rate, payoff, spot: One for every row.
        columns, sheet, encoding, decimal, day_first: As for `read_chain`.

    Returns:
        The book with `price`, `status` and any Greeks added. A pandas frame gives one with the
        same index, and any other source a polars frame.
    """
    settings = TableSettings(
        columns=columns or {}, sheet=sheet, encoding=encoding, decimal=decimal, day_first=day_first
    )
    given = {"date": date, "exercise": exercise, "rate": rate, "payoff": payoff, "spot": spot}
    source, notes = frames.collected(source), Notes()
    parts = list(
        priced_parts(source, greeks, sticky, tolerance, market, model, given, settings, notes)
    )
    for note in notes.all():
        logging.getLogger("jaxfd").warning("note: %s", note)
    if not isinstance(source, str | os.PathLike):
        return frames.extended(
            source, parts[0].results[:, len(frames.from_frame(source.head(0))) :]
        )
    types = [part.book.number_types(part.results) for part in parts]
    return pl.concat(alike([part.results.lazy() for part in parts], types)).collect()
