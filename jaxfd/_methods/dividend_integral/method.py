"""The method, and the options on which it is accurate."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, carry, dividend_count, income, interest
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import (
    FLAT,
    NO_ESCROW,
    NO_FRACTIONS,
    NO_WAIT,
    Coverage,
    Requirement,
)
from jaxfd._methods.dividend_integral.claim import Lognormal
from jaxfd._methods.dividend_integral.recursion import Interval, Option, first_interval
from jaxfd._methods.dividend_integral.windows import Windows
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._runtime.programs import program
from jaxfd._runtime.stages import Packed, run_stage

# Within these limits it meets the default accuracy on random books:
_LEAST_VOL, _MOST_DEVIATION = 0.01, 1.3  # the vol, and that times the root of the life,
_MOST_OWED = 0.4  # the dividends, as a share of the lesser of the spot and the strike,
_WIDEST_BEND = 24.0  # a bend, in deviations over the shorter interval beside it,
_MOST_DRIFT = 4.0  # the drift over an interval, in deviations,
_MOST_INTEREST = 0.1  # and for an American put, the interest over an interval,
_LEAST_COVER = 2.0  # the deviations by which the spot exceeds its dividends,
_LEAST_DIVIDEND = 0.01  # and a dividend as a share of that interest.

# In years: about an hour.
_LEAST_LAST_INTERVAL = 1.2e-4

# Points in time for a put's premium today, enough for its gamma beside the boundary.
_PREMIUM_POINTS = 40


def _simple_exercise(contract: Vanilla, market: Market, model: Model) -> Numbers:
    earns_interest_alone = (interest(market, 1.0) > 0) & (income(market, 1.0) == 0)
    return contract.is_european | (contract.is_american & earns_interest_alone)


def _within_limits(contract: Vanilla, market: Market, model: Any, spots: Numbers) -> Numbers:
    xp, windows = namespace(contract, market, model), Windows.of(contract, market, model, spots)
    deviations = model.vol * xp.sqrt(windows.gaps)
    drops = xp.arange(len(deviations) - 1)[:, None] < dividend_count(market, contract.expiry)
    narrowest = xp.minimum(deviations[:-1], deviations[1:])
    # An ex-date on the expiry has a bend of no width, or for a call one that exercise closes.
    narrowest = xp.where(windows.times[:-1] == contract.expiry, deviations[:-1], narrowest)
    resolved = (windows.high - windows.low)[:-1] < _WIDEST_BEND * narrowest
    early, owed = contract.is_american & (contract.sign < 0), windows.amounts.sum(0)
    earned, spot = interest(market, windows.gaps) * early, spots.min(0) / contract.strike
    deviation = model.vol * xp.sqrt(contract.expiry)
    resolved &= windows.amounts[:-1] >= _LEAST_DIVIDEND * earned[:-1]
    # A boundary that begins afresh needs a straight value under the bend, clear of the floor.
    surplus = earned - windows.amounts
    fresh = (surplus[:-1] > 0) & (surplus[1:] < surplus[:-1] / 2)
    resolved &= ~fresh | (windows.floor_top <= windows.low)[:-1]
    drifts = abs(carry(market, windows.gaps))
    return (
        (resolved | ~drops).all(0)
        & ((drifts <= _MOST_DRIFT * deviations) & (earned <= _MOST_INTEREST)).all(0)
        & (model.vol >= _LEAST_VOL)
        & (deviation <= _MOST_DEVIATION)
        & (owed < _MOST_OWED * xp.minimum(spot, 1))
        & (early * owed * xp.exp(_LEAST_COVER * deviation) < spot)
    )


_within_traced_limits = jax.jit(_within_limits)


def resolves(contract: Vanilla, market: Market, model: Model, spots: Numbers) -> Numbers:
    """Which options it is accurate for, at all their `spots` together."""
    inputs = contract, market, model, spots
    with np.errstate(all="ignore"):
        return (_within_traced_limits if is_traced(inputs) else _within_limits)(*inputs)


def _has_slopes_in_time(contract: Vanilla, market: Market, model: Model) -> Numbers:
    """The last interval's quadrature is as wide as the root of its length, which has no slope."""
    if (dividends := market.dividends) is None or not is_traced((contract.expiry, dividends.times)):
        return True
    expiry = contract.expiry[..., None]
    wanted = safe.is_differentiated(expiry) + safe.is_differentiated(dividends.times) > 0
    late = dividends.paid_by(contract.expiry) & (expiry - dividends.times < _LEAST_LAST_INTERVAL)
    return ~(wanted & late).any(-1)


_REQUIREMENTS = (
    Requirement("cash dividends", lambda _, market, __: market.dividends is not None),
    NO_FRACTIONS,
    NO_ESCROW,
    FLAT,
    NO_WAIT,
    Requirement(
        "European exercise (or American at a positive rate and no yield)", _simple_exercise
    ),
    Requirement("no ex-date in the last hour if a date's slope is wanted", _has_slopes_in_time),
    Requirement(
        f"ordinary terms (a vol of {_LEAST_VOL:.0%} or more and at most {_MOST_DEVIATION:g} "
        "over the life, and up to about a dozen dividends, fairly even and neither huge nor tiny)",
        lambda contract, market, model: resolves(contract, market, model, market.spot[None]),
    ),
)


class DividendIntegral(Method):
    """European and American vanillas with cash dividends, faster and more accurate than the grid.

    One quadrature against the lognormal density leads from each ex-date to the one before. A call
    is exercised only just before an ex-date, and a put's boundary solves an integral equation.
    """

    coverage: ClassVar = (Coverage((Vanilla,), (BlackScholes,), _REQUIREMENTS),)
    chunk_sizes: ClassVar[tuple[int, int]] = (1, 32)
    runs_backwards: ClassVar[bool] = True
    smooth_vega: ClassVar[bool] = True
    expensive: ClassVar[bool] = True
    _optimised_lightly: ClassVar[bool] = True

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        assert isinstance(contract, Vanilla) and market.dividends is not None
        count = dividend_count(market, contract.expiry)
        # A put whose dividends outweigh its interest has a boundary only after the last of them.
        owed = (market.dividends.amounts * market.dividends.paid_by(contract.expiry)).sum(-1)
        earned = contract.strike * interest(market, contract.expiry)
        return count + 100 * (contract.is_american & (contract.sign < 0)) * (1 + (earned > owed))

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self._prices_at(contract, market, model, market.spot[None])[0]

    def _prices_at(self, contract: Contract, market: Market, model: Model, spots: Array) -> Array:
        """Only the last integral sees the spot, so more spots, delta and gamma cost little."""
        assert isinstance(contract, Vanilla)
        first = self._solved or _first_interval(contract, market, model, spots)
        log_spots = jnp.log(spots / contract.strike)
        held = contract.strike * first.held(_law(market, model), log_spots, _PREMIUM_POINTS)
        return contract.clip_to_bounds(spots, held, first.is_exercised(log_spots))

    @property
    def _solves_ahead(self) -> bool:  # type: ignore[override]
        """A subclass may move the inputs."""
        return type(self).price is DividendIntegral.price

    def _solution(self, contract: Contract, market: Market, model: Model) -> Interval | None:
        if self._solved is not None or not self._solves_ahead:
            return self._solved
        return _first_interval(contract, market, model, market.spot[None])

    def _solved_ahead(self, chunk: Packed) -> list[Packed]:
        return run_stage(_recursion, chunk)


def _law(market: Market, model: Any) -> Lognormal:
    return Lognormal(model.vol, interest(market, 1.0), income(market, 1.0))


def _first_interval(contract: Any, market: Market, model: Any, spots: Array) -> Interval:
    option = Option(_law(market, model), contract.sign, contract.is_american, contract.expiry)
    windows = Windows.of(contract, market, model, lax.stop_gradient(spots))
    return first_interval(option, windows, dividend_count(market, contract.expiry))


@program("the integrals between ex-dates", one_core=True, lightly=True)
def _recursion(chunk: tuple) -> tuple[Interval]:
    structure, _, values = chunk
    contract, market, model = structure.unflatten(values)
    return (_first_interval(contract, market, model, market.spot[None]),)
