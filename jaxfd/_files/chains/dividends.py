"""The cash dividends a user gives for a chain, as times on the chain's clock."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxfd._files.chains.result import Chain
from jaxfd._files.chains.timing import years_between
from jaxfd._files.chains.venues import BY_EXCHANGE, DAY
from jaxfd._files.errors import InputError, Notes, flag, quoted
from jaxfd._files.numbers import parse_number
from jaxfd._files.stamps import given_stamp
from jaxfd._markets.dividends import Dividends

GivenDividends = Dividends | Iterable[Any]
"""Ex-dates, alone or each with its amount; a mapping from one to the other; a frame
of the two; or `Dividends`."""

# Where the exchange is not known, a share trades on weekdays at these hours.
_OPEN, _CLOSE = dt.time(9, 30), dt.time(16)


class Schedule(NamedTuple):
    """The dividends to come, and apart from them any that go ex before the next trade.

    Attributes:
        unsized: The ex-dates that were given without an amount.
    """

    times: list[float]
    amounts: list[float]
    imminent: float
    unsized: list[float]


def _pairs(dividends: Any) -> Iterator[tuple[object, object]]:
    """Each ex-date, and its amount or `None`."""
    if isinstance(dividends, str | dt.date):
        dividends = [dividends]
    if hasattr(dividends, "columns"):
        dividends = zip(*(dividends[name].to_list() for name in dividends.columns), strict=True)
    for entry in dividends.items() if hasattr(dividends, "items") else dividends:
        if isinstance(entry, str | dt.date | np.datetime64):
            entry = entry, None
        if np.shape(np.array(entry, object)) != (2,):
            raise InputError(
                f"a dividend is {quoted(entry)}; give an ex-date, or an ex-date and its amount"
            )
        date, amount = entry
        yield date, None if amount != amount else amount


def dividend_schedule(
    chain: Chain,
    dividends: GivenDividends,
    day_first: bool | None,
    notes: Notes,
) -> Schedule:
    if isinstance(dividends, Dividends):
        if dividends.shape:
            raise InputError("a chain has one schedule of dividends, and not a batch of them")
        due = np.asarray(dividends.times) > 0
        times, amounts = (np.asarray(x)[due].tolist() for x in (dividends.times, dividends.amounts))
        return Schedule(times, amounts, 0.0, [])
    times, amounts, imminent, unsized, now = [], [], 0.0, [], chain.valuation_time
    for date, cash in _pairs(dividends):
        stamp = given_stamp("dividend", date, day_first)
        amount = None if cash is None else _amount(cash, chain.spot)
        if stamp is None or now is None:
            raise InputError(f"to place a dividend, give {flag('date', 'YYYY-MM-DD')}")
        if stamp.day <= now.date():
            notes.add(f"the dividend of {stamp.day} is ignored, as it is already out of the spot")
            continue
        last_session, opens, closes = _session_before(stamp.day, chain.exchange)
        if now >= dt.datetime.combine(last_session, closes, now.tzinfo):
            imminent += amount or 0.0
            continue
        time = years_between(now, dt.datetime.combine(stamp.day, opens, now.tzinfo))
        # Whatever its hour, an option that expires on the ex-date misses the dividend.
        that_day = chain.time_to_expiry[chain.expiry == np.datetime64(stamp.day)]
        time = float(np.min(that_day[that_day > 0], initial=time))
        if amount is None:
            unsized.append(time)
        else:
            times, amounts = [*times, time], [*amounts, amount]
    if chain.spot and imminent >= chain.spot:
        raise InputError(f"the dividends come to more than the spot, {chain.spot:.10g}")
    return Schedule(times, amounts, imminent, unsized)


def _session_before(day: dt.date, exchange: str | None) -> tuple[dt.date, dt.time, dt.time]:
    """The last session with the dividend, its open and its close. The next open is without it."""
    day -= DAY
    if exchange is None:
        return day - DAY * max(day.weekday() - 4, 0), _OPEN, _CLOSE
    day, hours = BY_EXCHANGE[exchange].last_session(day)
    return day, *hours


def _amount(value: object, spot: float | None) -> float:
    amount, percent = parse_number(str(value))
    if percent or not amount >= 0:
        raise InputError(f"a dividend is {quoted(value)}; it must be a cash amount like 1.58")
    if spot and amount >= spot:
        raise InputError(f"a dividend is {quoted(value)}, which is not below the spot, {spot:.10g}")
    return amount
