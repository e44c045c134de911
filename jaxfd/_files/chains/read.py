"""Read a chain: gather the options of every table, then settle what holds for all of them."""

import datetime as dt
import re
from pathlib import Path

import numpy as np

from jaxfd._files.chains import captions, prices, timing, underlying, units
from jaxfd._files.chains.given import Given
from jaxfd._files.chains.layout import STRIKES, Side, find_sides, is_name
from jaxfd._files.chains.matrix import unpivoted
from jaxfd._files.chains.options import Options, absent, first_known
from jaxfd._files.chains.result import Chain
from jaxfd._files.chains.rows import read_options
from jaxfd._files.chains.terms import ASK_EXPIRY
from jaxfd._files.chains.venues import CRYPTO, Listing
from jaxfd._files.dates import parse_dates
from jaxfd._files.errors import InputError, Notes, column_flag, flag, listed, missing, quoted
from jaxfd._files.reader import read_tables, source_name
from jaxfd._files.settings import TableSettings
from jaxfd._files.stamps import AmbiguousDate, Stamp
from jaxfd._files.statuses import OK, Statuses
from jaxfd._files.table import Table

Layout = tuple[Table, list[Side]]

# The arrays that go from `Options` into `Chain` as they are.
_FIGURES = (
    *("strike", "forward_moneyness", "bid", "ask", "last", "mark", "vol", "bid_vol", "ask_vol"),
    *("forward", "underlying_price", "dividend_yield"),
)


def read(source: object, given: Given, settings: TableSettings) -> Chain:
    name, notes = source_name(source), Notes()
    questions: list[str] = []
    layouts = _layouts(read_tables(source, is_name, settings, notes), given, notes, questions)
    tables, first = [table for table, _ in layouts], layouts[0][1][0]
    parts = [read_options(*layout, given, Path(name).stem, questions) for layout in layouts]
    options = Options.joined(parts)
    if not len(options):
        raise InputError(f"{name} has no options")
    prices.clear_placeholders(options)
    statuses = Statuses(len(options))
    statuses.reject(options.status != OK, options.status)

    listing = underlying.choose_underlying(options, given, questions)
    names = _texts([each.underlying for each in options.listing])
    chosen = names == listing.underlying
    statuses.reject(~chosen, "another underlying")
    # With a sheet to each underlying, only the titles of the chosen one count.
    table_of_row = np.repeat(np.arange(len(tables)), [len(part) for part in parts])
    own_tables = [tables[i] for i in np.unique(table_of_row[chosen])]

    if "date" not in settings.columns and re.search("(?i)creat", first.columns.get("date", "")):
        timing.forget_listing_times(options, notes)
    downloaded = _download_time(own_tables, given, questions)
    venue = timing.clock_venue(listing, given, [given.date, downloaded, options.quoted[0]])
    now = timing.valuation_time(
        options, chosen, downloaded, given, venue, statuses, notes, questions
    )
    dated = not absent(options.expiry).all() or np.isnan(options.years).all()
    if now is None and dated and not any("--day-first" in each for each in questions):
        questions.append(_ask_date(layouts))
    _check_caption_expiries(options, now, questions)
    timing.ask_about_settlement(options, given, questions)

    futures = underlying.settle_levels(options, statuses.ok, listing, given, notes)
    spots, exact = options.underlying_price[statuses.ok], first.in_vols and not questions
    spot = given.spot or underlying.file_spot(spots, own_tables, exact, notes, questions)
    undiscounted = not first.in_vols and units.convert_coin_prices(
        options, chosen, given, spot, statuses, notes, questions
    )
    units.scale_strikes(options, statuses.ok, given, spot, notes)
    _strikes_from_moneyness(options, spot, first.in_vols, questions)
    exercise = given.exercise or _exercise(options.exercise[chosen], listing, first, notes)
    if questions:
        raise _refusal(name, questions, tables[0], spot, exercise)

    expiry, years = timing.times_to_expiry(options, now, given, venue, notes)
    statuses.reject(np.array([each.adjusted for each in options.listing]), "adjusted contract")
    statuses.reject(years <= 0, "expired")
    statuses.reject(np.isnan(options.strike) & (not first.in_vols), "no forward for its moneyness")
    prices.screen_quotes(options, statuses)
    prices.screen_repeats(options, statuses, notes)
    _note_unused(given, options, notes)
    rate = first_known(options.rate, -np.log(options.discount) / np.where(years > 0, years, np.nan))
    return Chain(
        expiry=expiry,
        time_to_expiry=years,
        kind=options.kind.astype("U4"),
        **{figure: getattr(options, figure) for figure in _FIGURES},
        # Crypto exchanges quote at a rate of zero.
        rate=np.nan_to_num(rate) if venue == CRYPTO else rate,
        symbol=_texts(options.symbol),
        root=_texts([each.root for each in options.listing]),
        underlying=names,
        source=_texts(options.source),
        status=_texts(statuses.texts),
        spot=spot,
        valuation_time=now,
        exchange=venue.exchange,
        exercise=exercise,
        futures=futures,
        undiscounted=undiscounted,
        notes=notes.all(),
    )


def _layouts(tables: list[Table], given: Given, notes: Notes, questions: list[str]) -> list[Layout]:
    """The tables that hold options: those with prices if there are any, or else those with vols."""
    found = []
    for table in tables:
        asked: list[str] = []
        table = unpivoted(table, given, asked)
        sides = find_sides(table, given, asked)
        struck = not sides[0].columns.keys().isdisjoint((*STRIKES, "symbol"))
        found.append(((struck, not sides[0].in_vols), (table, sides), asked))
    best = max(rank for rank, _, _ in found)
    if unused := [
        table.places()[0] for rank, (table, _), _ in found if rank != best and len(table)
    ]:
        notes.add(f"tables not used, as others hold the quotes, start at: {listed(unused, 5)}")
    questions += [question for rank, _, asked in found if rank == best for question in asked]
    return [layout for rank, layout, _ in found if rank == best]


def _strikes_from_moneyness(
    options: Options, spot: float | None, in_vols: bool, questions: list[str]
) -> None:
    """A vol's strike that needs a forward which the file lacks is left until there is one."""
    if spot is None and np.isfinite(options.moneyness).any():
        questions.append(f"the spot, which its moneyness needs: give {flag('spot', 'PRICE')}")
    if (
        not in_vols
        and np.isfinite(options.forward_moneyness).any()
        and np.isnan(options.forward).all()
    ):
        questions.append(f"the forward, which its moneyness needs: give {column_flag('forward')}")
    by_forward = options.forward_moneyness * options.forward
    by_ratio = first_known(options.moneyness * (spot or np.nan), by_forward)
    options.strike = first_known(options.strike, by_ratio.round(12))


def _texts(values: list[str] | np.ndarray) -> np.ndarray:
    # Of variable width, so that one long cell does not widen a million others.
    return np.array(values, dtype=np.dtypes.StringDType())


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


def _ask_date(layouts: list[Layout]) -> str:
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


def _exercise(by_row: np.ndarray, listing: Listing, side: Side, notes: Notes) -> str | None:
    if styles := set(by_row.tolist()) - {""}:
        return styles.pop() if len(styles) == 1 else None
    if side.in_vols:
        notes.add("the vols are taken as European; if they are not, give --exercise american")
        return "european"
    if listing.exercise:
        named = f"{listing.underlying} options".strip()
        notes.add(f"exercise is {listing.exercise}, as for all listed {named}")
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
