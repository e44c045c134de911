"""The cash dividends a user gives for a chain, as times on the chain's clock."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxfd._files.chains.result import Chain
from jaxfd._files.chains.timing import years_between
from jaxfd._files.chains.venues import BY_EXCHANGE, DAY
from jaxfd._files.errors import InputError, Notes, flag, quoted
from jaxfd._files.numbers import parse_number
from jaxfd._files.stamps import given_stamp

# Where the exchange is not known, a share trades on weekdays at these hours.
_OPEN, _CLOSE = dt.time(9, 30), dt.time(16)


class Schedule(NamedTuple):
    """The dividends to come, and apart from them any that go ex before the next trade."""

    times: list[float]
    amounts: list[float]
    imminent: float


def dividend_schedule(
    chain: Chain,
    dividends: Iterable[tuple[str | dt.date, float | str]],
    day_first: bool | None,
    notes: Notes,
) -> Schedule:
    times, amounts, imminent, now = [], [], 0.0, chain.valuation_time
    for date, cash in dividends:
        stamp, amount = given_stamp("dividend", date, day_first), _amount(cash, chain.spot)
        if stamp is None or now is None:
            raise InputError(f"to place a dividend, give {flag('date', 'YYYY-MM-DD')}")
        if stamp.day <= now.date():
            notes.add(f"the dividend of {stamp.day} is ignored, as it is already out of the spot")
            continue
        last_session, opens, closes = _session_before(stamp.day, chain.exchange)
        if now >= dt.datetime.combine(last_session, closes, now.tzinfo):
            imminent += amount
            continue
        time = years_between(now, dt.datetime.combine(stamp.day, opens, now.tzinfo))
        # Whatever its hour, an option that expires on the ex-date misses the dividend.
        that_day = chain.time_to_expiry[chain.expiry == np.datetime64(stamp.day)]
        times.append(float(np.min(that_day[that_day > 0], initial=time)))
        amounts.append(amount)
    if chain.spot and imminent >= chain.spot:
        raise InputError(f"the dividends come to more than the spot, {chain.spot:.10g}")
    return Schedule(times, amounts, imminent)


def _session_before(day: dt.date, exchange: str | None) -> tuple[dt.date, dt.time, dt.time]:
    """The last session with the dividend, its open and its close. The next open is without it."""
    day -= DAY
    if exchange is None:
        return day - DAY * max(day.weekday() - 4, 0), _OPEN, _CLOSE
    day, hours = BY_EXCHANGE[exchange].last_session(day)
    return day, *hours


def _amount(value: float | str, spot: float | None) -> float:
    amount, percent = parse_number(str(value))
    if percent or not amount >= 0:
        raise InputError(f"a dividend is {quoted(value)}; it must be a cash amount like 1.58")
    if spot and amount >= spot:
        raise InputError(f"a dividend is {quoted(value)}, which is not below the spot, {spot:.10g}")
    return amount
