"""Read a chain: gather the options of every table, then settle what holds for all of them."""

import datetime as dt
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxfd._files.chain import Chain
from jaxfd._files.chains import captions, prices, timing
from jaxfd._files.chains.given import Given
from jaxfd._files.chains.layout import Side, find_sides, is_name
from jaxfd._files.chains.options import Options, absent, objects
from jaxfd._files.chains.rows import ASK_EXPIRY, read_options
from jaxfd._files.chains.venues import CRYPTO, Listing, named_listing
from jaxfd._files.dates import parse_dates
from jaxfd._files.errors import InputError, Notes, flag, listed, missing, quoted
from jaxfd._files.reader import read_tables, source_name
from jaxfd._files.settings import TableSettings
from jaxfd._files.stamps import AmbiguousDate, Stamp
from jaxfd._files.statuses import OK, Statuses
from jaxfd._files.table import Table


def read(source: object, given: Given, settings: TableSettings) -> Chain:
    name, notes = source_name(source), Notes()
    questions: list[str] = []
    tables = read_tables(source, is_name, settings, notes)
    layouts = [(table, find_sides(table, questions)) for table in tables]
    parts = [read_options(*layout, given, Path(name).stem, questions) for layout in layouts]
    options = Options.joined(parts)
    if not len(options):
        raise InputError(f"{name} has no options")
    prices.clear_placeholders(options)
    statuses = Statuses(len(options))
    statuses.reject(options.status != OK, options.status)

    listing = _choose_underlying(options, given, questions)
    underlying = _texts([each.underlying for each in options.listing])
    chosen = underlying == listing.underlying
    statuses.reject(~chosen, "another underlying")
    # With a sheet to each underlying, only the titles of the chosen one count.
    table_of_row = np.repeat(np.arange(len(tables)), [len(part) for part in parts])
    own_tables = [tables[i] for i in np.unique(table_of_row[chosen])]

    downloaded = _download_time(own_tables, given, questions)
    venue = timing.clock_venue(listing, given, [given.date, downloaded, options.quoted[0]])
    now = timing.valuation_time(
        options, chosen, downloaded, given, venue, statuses, notes, questions
    )
    dated = not absent(options.expiry).all() or np.isnan(options.years).all()
    if now is None and dated and not any("--day-first" in each for each in questions):
        questions.append(_ask_date(layouts))
    _check_caption_expiries(options, now, questions)

    if venue == CRYPTO:
        # These exchanges call the future of the option's expiry its underlying.
        options.forward = _first_known(options.forward, options.underlying_price)
        options.underlying_price = options.spot
    options.underlying_price = _first_known(options.spot, options.underlying_price)
    spot = given.spot or _spot(options.underlying_price[statuses.ok], own_tables, notes)
    undiscounted = venue == CRYPTO and prices.convert_coin_prices(
        options, chosen, spot, statuses, notes, questions
    )
    exercise = given.exercise or _exercise(options.exercise[chosen], listing, notes)
    if questions:
        raise _refusal(name, questions, tables[0], spot, exercise)

    expiry, years = timing.times_to_expiry(options, now, given, venue, notes)
    statuses.reject(np.array([each.adjusted for each in options.listing]), "adjusted contract")
    statuses.reject(years <= 0, "expired")
    prices.screen_quotes(options, statuses)
    _note_unused(given, options, notes)
    return Chain(
        expiry=expiry,
        time_to_expiry=years,
        strike=options.strike,
        kind=options.kind.astype("U4"),
        bid=options.bid,
        ask=options.ask,
        last=options.last,
        mark=options.mark,
        symbol=_texts(options.symbol),
        root=_texts([each.root for each in options.listing]),
        underlying=underlying,
        forward=options.forward,
        underlying_price=options.underlying_price,
        source=_texts(options.source),
        status=_texts(statuses.texts),
        spot=spot,
        valuation_time=now,
        exercise=exercise,
        undiscounted=undiscounted,
        notes=notes.all(),
    )


def _texts(values: list[str] | np.ndarray) -> np.ndarray:
    # Of variable width, so that one long cell does not widen a million others.
    return np.array(values, dtype=np.dtypes.StringDType())


def _first_known(preferred: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(preferred), other, preferred)


def _choose_underlying(options: Options, given: Given, questions: list[str]) -> Listing:
    """The commonest listing of the wanted underlying, which rows that name none are given."""
    found = [each for each, _ in Counter(options.listing).most_common() if each]
    names = sorted({each.underlying for each in found})
    named = named_listing(given.underlying or "")
    wanted = [each for each in found if named.underlying in (each.underlying, "")]
    if found and (not wanted or (len(names) > 1 and not given.underlying)):
        questions.append(
            f"which of its underlyings ({listed(names)}) to use: give {flag('underlying', 'NAME')}"
        )
    listing = (wanted or found or [named])[0]
    unnamed = replace(listing, root=listing.underlying, adjusted=False, exact=False)
    options.listing = objects([each or unnamed for each in options.listing])
    return listing


def _download_time(tables: list[Table], given: Given, questions: list[str]) -> Stamp | None:
    try:
        stamps = [stamp for table in tables for stamp in captions.quote_times(table)]
    except AmbiguousDate as error:
        if given.date is None:
            questions.append(f"the order of its dates: {error}")
        return None
    if len(days := sorted({stamp.day for stamp in stamps})) > 1:
        if given.date is None:
            questions.append(
                f"which of the dates in its titles and footers ({listed(days)}) is that of the "
                f"quotes: give {flag('date', 'YYYY-MM-DD')}"
            )
        else:
            stamps = [stamp for stamp in stamps if stamp.day == given.date.day]
    return max(stamps, key=lambda stamp: stamp.clock is not None, default=None)


def _ask_date(layouts: list[tuple[Table, list[Side]]]) -> str:
    """Last trades hint at the date but do not fix it: a quiet or closed market has none."""
    days = []
    for table, (side, *_) in layouts:
        if column := side.columns.get("last_trade"):
            try:
                days += [s.day for s in parse_dates(table, table.frame[column]).distinct if s]
            except AmbiguousDate:
                continue
    hint = f" (its latest trade is on {max(days)})" if days else ""
    return f"the date of the quotes{hint}: give {flag('date', 'YYYY-MM-DD')}"


def _check_caption_expiries(
    options: Options, now: dt.datetime | None, questions: list[str]
) -> None:
    """A date in a file's name that is not after the quotes is that of the download."""
    rows = ~absent(options.expiry_caption)
    if now and rows.any() and max(stamp.day for stamp in options.expiry[rows]) <= now.date():
        caption = quoted(options.expiry_caption[rows][0])
        questions.append(f"{ASK_EXPIRY} (the date in {caption} is not after that of the quotes)")


def _spot(by_row: np.ndarray, tables: list[Table], notes: Notes) -> float | None:
    if np.isfinite(by_row).any():
        spot = float(np.nanmedian(by_row))
        notes.add(f"the spot is {spot:.10g}, the median of the rows' underlying prices")
        return spot
    titled = next(filter(None, map(captions.spot, tables)), None)
    if titled:
        notes.add(f"the spot is {titled:.10g}, from the title")
    return titled


def _exercise(by_row: np.ndarray, listing: Listing, notes: Notes) -> str | None:
    if styles := set(by_row.tolist()) - {""}:
        return styles.pop() if len(styles) == 1 else None
    if listing.exercise:
        notes.add(f"exercise is {listing.exercise}, as for all listed {listing.underlying} options")
    return listing.exercise


def _refusal(
    name: str, questions: list[str], table: Table, spot: float | None, exercise: str | None
) -> InputError:
    message = str(missing(name, questions))
    later = [flag("spot", "PRICE")] * (spot is None and "--spot" not in message)
    later += [flag("exercise", "european|american")] * (exercise is None)
    if later:
        message += f"\nTo price its options you may also need {' and '.join(later)}."
    if "--column" in message:
        message += f"\nIts columns are: {listed(table.frame.columns, 40)}"
    return InputError(message)


def _note_unused(given: Given, options: Options, notes: Notes) -> None:
    if given.kind and (options.kind != given.kind).any():
        notes.add("--kind is not used, as the file gives each option's kind")
    if given.expiry and any(
        stamp is None or stamp.day != given.expiry.day for stamp in options.expiry
    ):
        notes.add("--expiry is not used, as the file gives each option's expiry")
