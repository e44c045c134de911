"""The options on which the dividend integral is accurate."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.curves import ForwardRange
from jaxfd._markets.market import Market, carry, dividend_count, interest
from jaxfd._methods.coverage import NO_ESCROW, NO_FRACTIONS, NO_WAIT, Requirement
from jaxfd._methods.dividend_integral.windows import MOST_DATES, Windows
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import is_traced, namespace, under_trace
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime.padding import padded
from jaxfd._runtime.programs import Program

# Within these limits it meets the default accuracy on random books:
_LEAST_VOL, _MOST_DEVIATION = 0.01, 1.3  # the vol, and that times the root of the life,
_MOST_OWED = 0.4  # the dividends, as a share of the lesser of the spot and the strike,
_WIDEST_BEND = 24.0  # a bend, in deviations over the shorter interval beside it,
_MOST_DRIFT = 4.0  # the drift over an interval, in deviations,
_MOST_INTEREST = 0.1  # and for an American put, the interest over an interval,
_LEAST_COVER = 2.0  # the deviations by which the spot exceeds its dividends,
_LEAST_DIVIDEND = 0.01  # and a dividend as a share of that interest.
# For an American, as shares of the least forward rate: the forward yield, and the jumps in both.
_LEAST_YIELD, _MOST_YIELD, _MOST_JUMP = -0.5, 0.7, 0.5
# As a share of the spot, what a call may gain by exercise between ex-dates. It is the second if its
# boundary is so many deviations over the strike and the spot, so that a formula for it will do.
_SLIGHT_GAIN, _SMALL_GAIN, _FAR_CALL = 1e-5, 1e-4, 1.7
# As a share of the strike, a put's interest beyond a dividend that is too little to matter.
_SLIGHT_SURPLUS = 1.5e-3

# For more options than the first number, testing these limits on the host would starve an
# accelerator. It tests them itself, so many at a time.
_FEW, _SLAB = 100, 8192

# In years: about an hour.
_LEAST_LAST_INTERVAL = 1.2e-4


def _forward_ranges(contract: Vanilla, market: Market) -> list[ForwardRange]:
    return [ForwardRange.of(x, contract.expiry) for x in (market.rate, market.dividend_yield)]


def _has_one_boundary(contract: Vanilla, market: Market, model: Model) -> Numbers:
    """Exercising a put always earns more interest than it loses in yield, and at a steady pace."""
    rate, income = _forward_ranges(contract, market)
    small = (income.most <= _MOST_YIELD * rate.least) & (income.least >= _LEAST_YIELD * rate.least)
    steady = (contract.sign > 0) | (rate.jump + income.jump <= _MOST_JUMP * rate.least)
    return contract.is_european | (contract.is_american & (rate.least > 0) & small & steady)


def _suits_the_yield(
    contract: Vanilla, market: Market, model: Any, spot: Numbers, windows: Windows
) -> Numbers:
    """Whether what a yield does to the regions of exercise is allowed for.

    A negative one can end exercise again, deep in the money. A positive one makes a call worth
    exercising between ex-dates, at a spot so high that its yield outweighs the interest on the
    strike. A path that gets there gains a share of the interest over one interval.
    """
    xp, expiry, strike = namespace(windows, spot), contract.expiry, contract.strike
    rate, income = _forward_ranges(contract, market)
    earns = contract.is_american & (contract.sign > 0) & (income.most > 0)
    level = strike * rate.least / xp.where(earns, income.most, rate.least)
    deviation, longest = model.vol * xp.sqrt(expiry), windows.gaps.max(0)
    z = xp.maximum((xp.log(level / spot) - carry(market, expiry)) / deviation + deviation / 2, 0.0)
    chance = xp.exp(-(z**2) / 2) / (2 + 2 * z)
    gain = chance * strike * rate.least * longest * model.vol * xp.sqrt(longest)
    far = xp.log(level / xp.maximum(strike, spot)) >= _FAR_CALL * deviation
    known = gain <= xp.where(far, _SMALL_GAIN, _SLIGHT_GAIN) * spot
    return (known | ~earns) & ~(windows.cornered[0] & (income.least < 0))


def _within_limits(contract: Vanilla, market: Market, model: Any, spots: Numbers) -> Numbers:
    xp, windows = namespace(contract, market, model), Windows.of(contract, market, model, spots)

    def over_gaps(integral: Callable[[Market, Numbers], Numbers]) -> Numbers:
        return xp.diff(integral(market, windows.times), axis=0, prepend=0.0)

    deviations = model.vol * xp.sqrt(windows.gaps)
    count = dividend_count(market, contract.expiry)
    drops = xp.arange(len(deviations) - 1)[:, None] < count
    narrowest = xp.minimum(deviations[:-1], deviations[1:])
    # An ex-date on the expiry has a bend of no width, or for a call one that exercise closes.
    narrowest = xp.where(windows.times[:-1] == contract.expiry, deviations[:-1], narrowest)
    resolved = (windows.high - windows.low)[:-1] < _WIDEST_BEND * narrowest
    early, owed = contract.is_american & (contract.sign < 0), windows.amounts.sum(0)
    earned, spot = over_gaps(interest) * early, spots.min(0) / contract.strike
    deviation = model.vol * xp.sqrt(contract.expiry)
    resolved &= windows.amounts[:-1] >= _LEAST_DIVIDEND * earned[:-1]
    # A boundary that begins afresh needs a straight value under the bend, clear of the floor.
    surplus = earned - windows.amounts
    fresh = (surplus[:-1] > _SLIGHT_SURPLUS) & (surplus[1:] < surplus[:-1] / 2)
    resolved &= ~fresh | (windows.floor_top <= windows.low)[:-1]
    drifts = abs(over_gaps(carry))
    return (
        (resolved | ~drops).all(0)
        & (count <= MOST_DATES)
        & _suits_the_yield(contract, market, model, spots.max(0), windows)
        & ((drifts <= _MOST_DRIFT * deviations) & (earned <= _MOST_INTEREST)).all(0)
        & (model.vol >= _LEAST_VOL)
        & (deviation <= _MOST_DEVIATION)
        & (owed < _MOST_OWED * xp.minimum(spot, 1))
        & (early * owed * xp.exp(_LEAST_COVER * deviation) < spot)
    )


_on_the_device = Program(_within_limits, "the dividend integral's limits")


def resolves(contract: Vanilla, market: Market, model: Model, spots: Numbers) -> Numbers:
    """Which options it is accurate for, at all their `spots` together."""
    inputs, count = (contract, market, model), spots.shape[1]
    if is_traced((inputs, spots)):
        return _on_the_device(*inputs, spots)
    if count <= _FEW or not on_accelerator() or under_trace():
        with np.errstate(all="ignore"):
            return _within_limits(*inputs, spots)
    slabs = np.arange(-(-count // _SLAB) * _SLAB).reshape(-1, _SLAB) % count
    found = [
        _on_the_device.launch(*padded(jax.tree.map(itemgetter(x), inputs)), spots[:, x])
        for x in slabs
    ]
    return np.concatenate(found)[:count]


def _has_slopes_in_time(contract: Vanilla, market: Market, model: Model) -> Numbers:
    """The last interval's quadrature is as wide as the root of its length, which has no slope."""
    if (dividends := market.dividends) is None or not is_traced((contract.expiry, dividends.times)):
        return True
    expiry = contract.expiry[..., None]
    wanted = safe.is_differentiated(expiry) + safe.is_differentiated(dividends.times) > 0
    late = dividends.paid_by(contract.expiry) & (expiry - dividends.times < _LEAST_LAST_INTERVAL)
    return ~(wanted & late).any(-1)


REQUIREMENTS = (
    Requirement("cash dividends", lambda _, market, __: market.dividends is not None),
    NO_FRACTIONS,
    NO_ESCROW,
    NO_WAIT,
    Requirement(
        "European exercise (or American at a positive rate, with a smaller yield and curves that "
        "are not jagged)",
        _has_one_boundary,
    ),
    Requirement("no ex-date in the last hour if a date's slope is wanted", _has_slopes_in_time),
    Requirement(
        f"ordinary terms (a vol of {_LEAST_VOL:.0%} or more and at most {_MOST_DEVIATION:g} "
        "over the life, and up to about a dozen dividends, fairly even and neither huge nor tiny)",
        lambda contract, market, model: resolves(contract, market, model, market.spot[None]),
    ),
)
