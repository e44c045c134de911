"""A book's rows as contracts, markets and models: one lot for each kind of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxfd._contracts.asian import Asian
from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.base import Contract
from jaxfd._contracts.digital import Digital
from jaxfd._contracts.two_assets import TwoAsset
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files.books.book import Book
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.heston import Heston
from jaxfd._models.two_assets import TwoAssetBlackScholes

Inputs = tuple[Contract, Market, Model]


class Setting(NamedTuple):
    """What is given for every row, in place of the book's own columns."""

    market: Market | None = None
    model: Model | None = None


def lots(book: Book, given: Setting) -> Iterator[tuple[np.ndarray, Inputs]]:
    """Each lot's positions among the rows that are ok, and what to price."""
    dated = book.terms.get("dated", False)
    for family in book.families:
        members = book.family == family
        for rows in (members & (book.is_heston == heston) for heston in (False, True)):
            for part in (rows & dated, rows & ~np.asarray(dated)) if family == "asian" else (rows,):
                if (index := np.flatnonzero(part)).size:
                    lot = book.take(index)
                    market, model = (
                        given.market or _market(lot, family),
                        given.model or _model(lot, family),
                    )
                    yield index, (_contract(lot, family), market, model)


def _dates(times: np.ndarray | None) -> np.ndarray | None:
    """A schedule without the padding that only other lots need."""
    if times is None or not times.any():
        return None
    return times[:, : np.flatnonzero(times.any(0))[-1] + 1]


def _contract(lot: Book, family: str) -> Contract:
    terms = lot.terms
    common: tuple = lot.strike, lot.expiry, lot.kind, lot.exercise, _dates(lot.exercise_times)
    match family:
        case "digital":
            return Digital(*common, payout=terms["payout"])
        case "barrier":
            levels = {name: terms[name] for name in ("lower", "upper", "knock", "rebate")}
            return Barrier(*common, **levels, monitoring_times=_dates(terms["monitoring_times"]))
        case "asian":
            past: dict[str, Any] = {"past_years": terms["past"]}
            if terms["dated"].all():
                times = _dates(terms["fixing_times"])
                past = {
                    "past_fixings": terms["past"],
                    "fixing_times": 0 if times is None else times,
                }
            payoff = np.where(lot.payoff == "", "average_price", lot.payoff)
            past["past_average"] = terms["past_average"]
            return Asian(*common, payoff=payoff, average=terms["average"], **past)
        case "two_asset":
            second = np.nan_to_num(terms["strike2"])
            return TwoAsset(
                *common, payoff=lot.payoff, weights=terms["weights"], second_strike=second
            )
    return Vanilla(*common)


def _both(lot: Book, name: str) -> np.ndarray:
    return np.stack([getattr(lot, name), lot.terms[f"{name}2"]], -1)


def _market(lot: Book, family: str) -> Market:
    if family == "two_asset":
        return TwoAssetMarket(_both(lot, "spot"), lot.rate, _both(lot, "dividend_yield"))
    dividends = None
    if lot.dividend_times is not None and lot.dividend_amounts is not None:
        dividends = Dividends(lot.dividend_times, lot.dividend_amounts)
    return Market(lot.spot, lot.rate, lot.dividend_yield, dividends)


def _model(lot: Book, family: str) -> Model:
    if family == "two_asset":
        return TwoAssetBlackScholes(_both(lot, "vol"), lot.terms["correlation"])
    return Heston(*lot.terms["heston"].T) if lot.is_heston.all() else BlackScholes(lot.vol)
