"""Read a book, screening each row so that the engine sees only what it can price."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxfd._files.books import holdings, positions, several_assets
from jaxfd._files.books.book import Book
from jaxfd._files.books.cells import Cells
from jaxfd._files.books.columns import SCHEDULES, VOCABULARY, find_columns, near_miss
from jaxfd._files.books.exotics import STRUCK, among, read_families, read_terms
from jaxfd._files.books.lots import Setting
from jaxfd._files.books.models import JUMP_ROLES, read_models
from jaxfd._files.books.schedules import (
    ROUNDING,
    read_dividends,
    read_exercise_times,
    read_observations,
)
from jaxfd._files.books.strangers import reject_strangers
from jaxfd._files.books.structured import SCHEDULED
from jaxfd._files.books.times import RowCalendar
from jaxfd._files.chains.symbols import SymbolTerms
from jaxfd._files.dates import LONGEST_YEARS
from jaxfd._files.errors import (
    InputError,
    Notes,
    column_flag,
    flag,
    listed,
    missing,
    quoted,
)
from jaxfd._files.fractions import given_fraction, read_fractions
from jaxfd._files.keywords import (
    CONTRACTS,
    EXERCISES,
    KINDS,
    PAYOFFS,
    given_keyword,
    parse_keywords,
)
from jaxfd._files.numbers import given_positive
from jaxfd._files.parts import read_parts
from jaxfd._files.reader import source_name
from jaxfd._files.settings import TableSettings
from jaxfd._files.stamps import given_stamp
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table, joined

_FLAG_VALUES = {"spot": "PRICE", "exercise": "european|american", "rate": "RATE", "payoff": "NAME"}
_MARKET_ROLES = (
    *("spot", "rate", "dividend_yield"),
    *("dividend_days", "dividend_times", "dividend_amounts", "dividend_fractions", "escrowed"),
    *several_assets.MARKET_ROLES,
)
_HESTON_ROLES = ("kappa", "theta", "vol_of_vol")
_MODEL_ROLES = (
    "vol",
    "v0",
    *_HESTON_ROLES,
    *JUMP_ROLES,
    "beta",
    "level",
    *several_assets.MODEL_ROLES,
)
_NOTHING = Setting()


def read_in_parts(
    source: object,
    *,
    date: object = None,
    exercise: str | None = None,
    rate: str | float | None = None,
    payoff: str | None = None,
    spot: str | float | None = None,
    settings: TableSettings | None = None,
    notes: Notes | None = None,
    setting: Setting = _NOTHING,
) -> Iterator[tuple[Book, float]]:
    """The parts of a path or a data frame, each with the share read so far.

    `date` to `spot` stand in for absent columns.
    The columns that the `setting` stands in for are not read, and their figures are NaN.
    """
    settings, notes = settings or TableSettings(), notes or Notes()
    name = source_name(source)
    given = {
        "date": given_stamp("date", date, settings.day_first),
        "exercise": given_keyword("exercise", exercise, EXERCISES),
        "rate": None if rate is None else given_fraction("rate", rate),
        "payoff": given_keyword("payoff", payoff, PAYOFFS),
        "spot": None if spot is None else given_positive("spot", spot, 238.5),
    }
    summarised: set[str] = set()
    for tables, share in read_parts(source, VOCABULARY.__contains__, settings, notes):
        table = only_table(tables, name)
        questions: list[str] = []
        table, columns, symbols = positions.with_terms(
            table, name, find_columns(table, questions), given
        )
        ignored = _MARKET_ROLES * bool(setting.market) + _MODEL_ROLES * bool(setting.model)
        # Under a given market the book's own spots price nothing, but say what each row is on.
        own_spots = {"spot": columns["spot"]} if setting.market and "spot" in columns else {}
        _settle_columns(table, name, columns, given, ignored, questions)
        yield (
            _screened(table, name, columns | own_spots, given, setting, symbols, summarised),
            share,
        )


def _screened(
    table: Table,
    name: str,
    columns: dict[str, str],
    given: dict[str, Any],
    setting: Setting,
    symbols: list[SymbolTerms | None] | None,
    summarised: set[str],
) -> Book:
    statuses = Statuses.of(table)
    valuation = np.datetime64(given["date"].day) if given["date"] else columns.get("date")
    calendar = RowCalendar(name, table, valuation, statuses)
    cells = Cells(calendar, columns, given)
    statuses.reject(repeated := holdings.find_lots(cells, summarised), holdings.REPEATED)
    if symbols is not None:
        positions.screen_symbols(cells, symbols)
    market, model, _ = setting
    named = "quantity" in columns or given["spot"] or market is not None
    underlying = holdings.read_underlyings(cells) if named else None

    members, payoff = read_families(cells)
    baskets, counts = several_assets.read_baskets(cells, setting)
    several = baskets != ""
    paired, struck = among(members, "two_asset"), among(members, *STRUCK)
    sided, is_heston = struck | among(members, "lookback", "forward_start"), cells.filled("v0")
    kind = cells.only(sided).words("kind", KINDS)
    styles = cells.only(struck | cells.filled("exercise")).words("exercise", EXERCISES)
    if "exercise" in columns:
        cells.reject(
            ~struck & ~np.isin(styles, ("", "european")),
            "exercise",
            "must be european for this contract",
        )
    styles = styles if struck.all() else np.where(struck, styles, "european")
    spot = vol = rates = dividend_yield = np.full(len(table), np.nan)
    if market is None:
        spot = (
            np.full(len(table), given["spot"])
            if given["spot"]
            else cells.only(~several).positive("spot")
        )
    floats = (payoff == "average_strike") | ~struck
    strike = np.where(floats, 1.0, cells.only(~floats).numbers("strike"))
    free = (strike == 0) & among(members, "vanilla", "digital")
    cells.reject(~paired & (strike <= 0) & ~free, "strike", "is not positive")
    cells.reject(
        ~struck & ~among(members, "lookback", "variance_swap") & cells.filled("strike"),
        "strike",
        "is no term of this contract",
    )
    expiry = _expiries(cells, columns, among(members, *SCHEDULED))
    marks = None
    if model is None and columns.keys().isdisjoint(("vol", "v0", "vols")):
        marks = positions.read_marks(cells)
        statuses.reject(
            ~among(members, "vanilla") | several | cells.filled("quanto_rate"),
            "needs a vol: only a vanilla's follows from its mark",
        )
    elif model is None:
        vol = cells.only(~is_heston & ~several).vols("vol")
    if market is None:
        rates = np.full(len(table), given["rate"], float)
        rates = cells.fractions("rate", "rate") if given["rate"] is None else rates
        dividend_yield = _dividend_yield(table, columns, statuses)
    exercise_times = read_exercise_times(calendar, columns, expiry, styles == "bermudan")
    dividends = read_dividends(calendar, columns, expiry)
    terms = read_terms(cells, members, payoff, expiry)
    models, parameters = read_models(cells)
    terms |= several_assets.read_assets(cells, baskets, counts, rates, setting)
    terms, escrowed = terms | parameters, cells.flags("escrowed")
    statuses.reject(
        paired & (several | cells.filled("quanto_rate")),
        "spot2 cannot go with basket or quanto_rate: list the spots",
    )
    statuses.reject(several & (models != ""), "several assets need plain vols, or a saved model")
    cells.reject((models == "sabr") & (vol == 0), "vol", "is not positive")
    statuses.reject(
        (models != "") & (marks is not None), "needs a vol: a mark gives only a plain one"
    )
    statuses.reject(
        paired & ((models != "") | (model is not None)), "two assets need two plain vols"
    )
    statuses.reject(paired & (market is not None), "two assets need the book's own spots")
    if dividends:
        statuses.reject(
            paired & (dividends[0].lists.counts > 0), "two assets pay no cash dividends"
        )
        statuses.reject(
            several & (dividends[0].lists.counts > 0),
            "several assets need a saved model for cash dividends",
        )

    quantity = share_price = None
    of_one = market is None or not market._is_of_several_assets
    if underlying is not None and of_one:
        _screen_underlyings(cells, setting, underlying, np.where(floats, np.nan, strike))
    if underlying is not None and "quantity" in columns:
        prices = positions.marks_of(cells)
        shares = holdings.find_shares(cells, underlying, symbols) & ~repeated & ~several & of_one
        quantity = np.where(
            repeated, 0.0, holdings.read_quantities(cells, underlying, prices, shares)
        )
        if (shares := shares & np.isfinite(quantity)).any():
            level = np.where(spot > 0, spot, prices) if market is None else market.spot
            share_price = np.where(shares, level, np.nan)

    ok = statuses.ok
    return Book(
        table=table,
        roles=frozenset(columns),
        status=statuses.texts,
        kind=kind[ok],
        exercise=styles[ok],
        spot=spot[ok],
        strike=strike[ok],
        expiry=expiry[ok],
        vol=vol[ok],
        mark=None if marks is None else marks[ok],
        quantity=quantity,
        underlying=underlying,
        share_price=share_price,
        rate=rates[ok],
        dividend_yield=dividend_yield[ok],
        dividend_times=dividends[0].padded(ok) if dividends else None,
        dividend_amounts=dividends[1].padded(ok) if dividends else None,
        dividend_fractions=dividends[2].padded(ok)
        if dividends and "dividend_fractions" in columns
        else None,
        exercise_times=exercise_times.padded(ok) if exercise_times else None,
        members={family: rows[ok] for family, rows in members.items()},
        payoff=payoff[ok],
        model=models[ok],
        escrowed=escrowed[ok],
        terms={name: values[ok] for name, values in terms.items()},
    )


def _screen_underlyings(
    cells: Cells, setting: Setting, underlying: np.ndarray, strike: np.ndarray
) -> None:
    """One spot, or one market, serves only the rows that are on its own underlying."""
    if setting.market is not None:
        own = cells.unscreened()
        levels = np.where(np.isnan(strike), own.numbers("initial"), strike)
        reject_strangers(cells, setting, underlying, own.numbers("spot"), levels)
    elif cells.given["spot"] and len(names := sorted({*underlying[cells.statuses.ok]})) > 1:
        raise InputError(f"one --spot cannot serve {listed(names)}: give the book a spot column")


def _expiries(cells: Cells, columns: dict[str, str], scheduled: np.ndarray) -> np.ndarray:
    """A row that is `scheduled` expires on its last date, and need not say so."""
    stated = ~scheduled | cells.filled("expiry", "days")
    expiry = read_expiry(cells.only(stated).calendar, columns)
    cells.statuses.reject(stated & np.isnan(expiry), "needs a column for its expiry")
    if not scheduled.any():
        return expiry
    last = read_observations(cells.only(scheduled)).max(-1, initial=0.0)
    cells.statuses.reject(
        scheduled & (np.abs(expiry - last) > ROUNDING), "its last date is not its expiry"
    )
    return np.where(scheduled, last, expiry)


def only_table(tables: list[Table], name: str) -> Table:
    if len(sheets := list(dict.fromkeys(table.sheet for table in tables))) > 1:
        raise missing(
            name, [f"which of its sheets ({listed(sheets)}) to price: give {flag('sheet', 'NAME')}"]
        )
    return joined(tables)


def _settle_columns(
    table: Table,
    name: str,
    columns: dict[str, str],
    given: dict[str, Any],
    ignored: tuple[str, ...],
    questions: list[str],
) -> None:
    """Take from `columns` those that are overruled, and ask at once for all that are lacking."""
    for role, value in given.items():
        if value is not None and role in columns:
            table.notes.add(f"--{role} is used in place of column {quoted(columns.pop(role))}")

    if replaced := [quoted(columns.pop(role)) for role in ignored if role in columns]:
        used = (
            "model and its market are"
            if {"spot", "vol"} <= {*ignored}
            else "model is"
            if "vol" in ignored
            else "market is"
        )
        table.notes.add(f"the {used} used in place of {listed(replaced)}")

    has = {*columns, *(role for role, value in given.items() if value is not None)}
    needed = [r for r in ("kind", "exercise", "spot", "strike", "vol", "rate") if r not in ignored]
    if _has_unstruck(table, columns):
        # Any row that does need one of these gets a status.
        has |= {
            "kind",
            "exercise",
            "strike",
            *["expiry"] * bool(has & {"observation_days", "observation_times"}),
        }
    if "spots" in has:
        has |= {"spot", "vol"}
    if "v0" in has:
        needed = [*(role for role in needed if role != "vol"), *_HESTON_ROLES, "correlation"]
    elif not has.isdisjoint(positions.MARKS):
        needed = [role for role in needed if role != "vol"]
    if "spot2" in has:
        needed += ["vol2", "correlation", "payoff"]
    if has & {"barrier", "lower", "upper"}:
        needed.append("barrier_type")
    if "expiry" not in has:
        needed.append("days")
    if has & {"dividend_days", "dividend_times"}:
        needed += [] if "dividend_fractions" in has else ["dividend_amounts"]
    elif has & {"dividend_amounts", "dividend_fractions"}:
        needed.append("dividend_days")
    lacking = [_question(table, role) for role in needed if role not in has]

    for what in SCHEDULES:
        if {f"{what}_days", f"{what}_times"} <= has:
            questions.append(
                f"whether {what}_days or {what}_times counts: "
                f"drop one with --column {what}_times= or --column {what}_days="
            )
    if lacking or questions:
        refusal = missing(name, lacking + questions)
        raise InputError(f"{refusal}\nIts columns are: {listed(table.frame.columns, 40)}")


def _has_unstruck(table: Table, columns: dict[str, str]) -> bool:
    """Whether it has contracts that lack a strike or a style of exercise."""
    others = {word: name for word, name in CONTRACTS.items() if name not in STRUCK}
    named = "contract" in columns and parse_keywords(table.frame[columns["contract"]], others)
    told = columns.keys() & {"observation_days", "observation_times", "extreme", "moneyness"}
    return bool(told) or (named is not False and bool(np.any(named != "")))


def _question(table: Table, role: str) -> str:
    if role == "days":
        return (
            f"which column is the expiry: give {column_flag('expiry')} if it holds years or "
            "dates, or --column days=NAME if it holds days"
        )
    guess = near_miss(role, table.frame.columns)
    hint = f" (is it {quoted(guess)}?)" if guess else ""
    other = f", or {flag(role, _FLAG_VALUES[role])} for every row" if role in _FLAG_VALUES else ""
    return f"which column is the {role}{hint}: give {column_flag(role)}{other}"


def read_expiry(calendar: RowCalendar, columns: dict[str, str]) -> np.ndarray:
    """Years to expiry: from `days` in the rows that have it, and from `expiry` in the rest."""
    table, statuses = calendar.table, calendar.statuses
    years = np.full(len(table), np.nan)
    pending = np.ones(len(table), dtype=bool)

    def screen(rows: np.ndarray, column: str, expected: str, likely: str) -> None:
        cells = table.frame[column]
        statuses.reject_cells(rows & np.isnan(years), cells, f"is not {expected}")
        statuses.reject_cells(rows & (years < 0), cells, "is in the past")
        too_long = f"is over {LONGEST_YEARS} years: {likely}"
        statuses.reject_cells(rows & (years > LONGEST_YEARS), cells, too_long)

    if "days" in columns:
        cells = table.frame[columns["days"]]
        years = calendar.from_days(cells)
        pending = cells.is_null().to_numpy() & ("expiry" in columns)
        screen(~pending, cells.name, "a number", "a date belongs in a column named expiry")
    if "expiry" in columns:
        cells = table.frame[columns["expiry"]]
        if "days" in columns:
            table.notes.add(f"{quoted(cells.name)} is used only where there are no days")
        years[pending] = calendar.from_years_or_dates(
            cells.filter(pending), np.flatnonzero(pending)
        )
        screen(pending, cells.name, "years or a date", "days belong in a column named days")
        if table.text(cells.name).filter(pending).str.contains(r"^\d\d?([.,]\d*)?$").any():
            table.notes.add(f"numbers in {quoted(cells.name)} are read as years")
    return years


def _dividend_yield(table: Table, columns: dict[str, str], statuses: Statuses) -> np.ndarray:
    column = columns.get("dividend_yield")
    if column is None:
        cash = "" if "dividend_amounts" in columns else ", with no cash dividends"
        table.notes.add(f"there is no dividend_yield column, so the yield is taken as 0{cash}")
        return np.zeros(len(table))
    if empty := table.frame[column].null_count():
        table.notes.add(f"{quoted(column)} is empty, and taken as 0,", empty)
    return read_fractions(table, column, "dividend_yield", statuses, empty=0.0)
