"""The dividend integral as a method."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, dividend_count, interest
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import (
    Coverage,
)
from jaxfd._methods.dividend_integral.limits import REQUIREMENTS
from jaxfd._methods.dividend_integral.recursion import Interval, Option, first_interval
from jaxfd._methods.dividend_integral.windows import Windows
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._runtime.programs import program
from jaxfd._runtime.stages import Packed, run_stage

# Points in time for a put's premium today, enough for its gamma beside the boundary.
_PREMIUM_POINTS = 40


class DividendIntegral(Method):
    """European and American vanillas with cash dividends, faster and more accurate than the grid.

    One quadrature against the lognormal density leads from each ex-date to the one before. A put's
    boundary solves an integral equation. A call is exercised just before an ex-date, or with a
    yield at spots far above its strike. The rate and the yield may be curves.
    """

    coverage: ClassVar = (Coverage((Vanilla,), (BlackScholes,), REQUIREMENTS),)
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
        held = contract.strike * first.held(log_spots, _PREMIUM_POINTS)
        return contract.clip_to_bounds(spots, held, first.boundary.is_crossed(log_spots))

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


def _first_interval(contract: Any, market: Market, model: Any, spots: Array) -> Interval:
    option = Option(model.vol, market, contract.sign, contract.is_american, contract.expiry)
    windows = Windows.of(contract, market, model, lax.stop_gradient(spots))
    return first_interval(option, windows, dividend_count(market, contract.expiry))


@program("the integrals between ex-dates", one_core=True, lightly=True)
def _recursion(chunk: tuple) -> tuple[Interval]:
    structure, _, values = chunk
    contract, market, model = structure.unflatten(values)
    return (_first_interval(contract, market, model, market.spot[None]),)
