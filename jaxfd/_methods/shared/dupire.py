"""The forward equation as a method."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._markets.market import Market, paid
from jaxfd._methods.checked import TRUST, Checked
from jaxfd._methods.coverage import EUROPEAN, NO_ESCAPE, NO_ESCROW, Coverage, Requirement
from jaxfd._methods.finite_difference.truncation import factor_outlook, lost_at_ends
from jaxfd._methods.forward_equation import FACTORS, Layout, calls_on_both_grids, read_off
from jaxfd._methods.shared.base import SharedSolve
from jaxfd._models.base import Model
from jaxfd._models.density import start_weights
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._numerics.derivatives import with_curvature, with_slope

# With fewer options than these, under one factor and under two, the grid is as quick.
_FEWEST, _FEWEST_UNDER_TWO = 24, 48
# A solve takes at most so many expiries, which bounds its memory.
_MOST_EXPIRIES = 240


def _has_known_dates(contract: Contract, market: Market, model: Model) -> bool:
    dates = contract.expiry, contract.style, model.break_times()
    return not is_traced((dates, market.dividends and market.dividends.times))


def _shares_a_solve(contract: Contract, market: Market, model: Model) -> bool:
    return _has_known_dates(contract, market, model) and batch_shape(leaves((market, model))) == ()


_NO_JUMPS = Requirement("no jumps", lambda _, __, model: model.jump_process() is None)
_ONE_SOLVE = Requirement(
    "one market and model for all (through price or greeks, with dates that are not traced)",
    _shares_a_solve,
)


class _Expansion(NamedTuple):
    """The calls on each grid, as a Taylor series in today's spot and factor about these."""

    calls: list[Array]
    spot: Array
    factor: Array | None

    @staticmethod
    def of(layout: Layout, market: Market, model: Model) -> "_Expansion":
        """The equation is linear, so each term is marched from that term of today's masses."""
        factor = (
            model.factor_start() + 0 * market.spot if isinstance(model, StochasticVol) else None
        )

        def terms(mesh: Array, factors: Array | None) -> Array:
            def masses(spot: Array, factor: Any) -> Array:
                moved: Any = model if factor is None else model.with_factor_start(factor)  # type: ignore[attr-defined]
                return start_weights(spot, mesh, moved, factors)

            found = [*with_curvature(lambda spot: masses(spot, factor), market.spot)]
            if factor is not None:
                _, (slope, cross), (bend, _) = with_curvature(
                    lambda factor: with_slope(lambda spot: masses(spot, factor), market.spot),
                    factor,
                )
                found += [slope, cross, bend]
            return jnp.concatenate(found, axis=1)

        return _Expansion(calls_on_both_grids(layout, market, model, terms), market.spot, factor)

    def weights(self, market: Market, model: Any) -> Array:
        """Those of the terms, at a spot and a factor that may have moved a little."""
        x = market.spot - self.spot
        weights = [1 + 0 * x, x, x**2 / 2]
        if self.factor is not None:
            y = model.factor_start() - self.factor
            weights += [y, x * y, y**2 / 2]
        return jnp.stack(weights).reshape(-1)


class Dupire(SharedSolve):
    """The forward equation, which prices every European strike and expiry in one solve.

    It is as accurate as `FiniteDifference`, and `method=None` takes it for a few dozen options or
    more on one market and model. It serves `price` and `greeks`. Since it lays its steps on the
    expiries and ex-dates, those cannot be traced.
    """

    _layout: Layout | None = eqx.field(default=None, init=False, repr=False)

    coverage: ClassVar = (
        Coverage((Vanilla,), (), (_NO_JUMPS, NO_ESCROW, _ONE_SOLVE, EUROPEAN, NO_ESCAPE)),
    )

    def supports(self, contract: Any, market: Market, model: Model) -> Numbers:
        if not self._replaces_grid:
            return super().supports(contract, market, model)
        # The grid is better with a spot that escapes to infinity, or that has paid cash and
        # reaches zero. Only a plain call can hand those options back to it.
        unseen = (model.may_escape() or market.dividends is not None) and under_trace(
            contract, market, model
        )
        if unseen or not _has_known_dates(contract, market, model):
            return False
        row = self._row(contract, model)
        row = row and row._replace(requirements=(_NO_JUMPS, NO_ESCROW, EUROPEAN, NO_ESCAPE))
        return row is not None and row.supports(contract, market, model)

    def fewest(self, contract: Contract, market: Market, model: Model) -> int:
        if not self._replaces_grid:
            return 1
        return _FEWEST if model.one_factor else _FEWEST_UNDER_TWO

    def divided(self, rows: np.ndarray, *inputs: Any) -> list[np.ndarray]:
        rank = np.unique(inputs[0].expiry[rows], return_inverse=True)[1]
        rows, count = rows[np.argsort(rank, stable=True)], -(-(rank.max() + 1) // _MOST_EXPIRIES)
        starts = np.searchsorted(np.sort(rank), np.arange(1, count) * (rank.max() + 1) / count)
        return [x for own in np.split(rows, starts) for x in SharedSolve.divided(self, own)]

    def prepared(self, contract: Vanilla, market: Market, model: Model) -> tuple:
        layout = Layout(_living(contract), market, model)
        return Dupire()._with(_layout=layout), contract, market, model

    def _solution(self, contract: Contract, market: Market, model: Model) -> _Expansion:
        assert self._layout is not None
        return self._solved or _Expansion.of(self._layout, market, model)

    def _checked(self, contract: Any, market: Market, model: Model) -> Checked:
        layout = self._layout or Layout(_living(contract), market, model)
        if self._solved is None:
            calls = [x[..., 0] for x in calls_on_both_grids(layout, market, model)]
        else:
            calls = [x @ self._solved.weights(market, model) for x in self._solved.calls]
        living = contract._with(expiry=jnp.asarray(layout.knots)[layout.interval + 1])
        prices, change = read_off(layout, calls, living, market)
        error = TRUST * change + jnp.maximum(-prices, 0.0)
        inputs = lax.stop_gradient((layout, living, market, model))
        if isinstance(model, StochasticVol):
            error += _lost_under_two_factors(*inputs)
        else:
            error += _lost_under_one_factor(*inputs, lax.stop_gradient(calls[0]))
        if market.dividends is not None:
            error += _lost_at_zero(*inputs[:3], lax.stop_gradient(calls[1]))
        found = Checked.of(jnp.where(prices < 0, 0.0, prices), error, living._notional(market.spot))
        return found.unless(contract.expiry <= 0, contract.payoff(market.spot))


def _living(contract: Vanilla) -> Vanilla:
    """Options that have expired are given the longest life, and their prices are not used."""
    expiry = np.asarray(contract.expiry)
    return contract._with(expiry=np.where(expiry > 0, expiry, expiry.max() or 1.0))


def _lost_at_zero(layout: Layout, contract: Vanilla, market: Market, coarse: Array) -> Array:
    """Once cash has been paid, a spot of zero falls between nodes.

    Any mass that diffuses to zero then stops at the wrong place, where it shows as a spike.
    """
    nodes, zero = market.spot * jnp.exp(layout.mesh[::2]), paid(market, contract.expiry)
    gaps = jnp.diff(nodes)
    masses = jnp.diff(jnp.diff(coarse) / gaps)
    spikes = jnp.maximum(-jnp.diff(masses, 2), 0.0) * gaps[2:-1]
    last = jnp.clip(jnp.searchsorted(nodes, zero) - 2, 0, spikes.shape[1] - 1)
    return jnp.where(zero > nodes[0], jnp.cumsum(spikes, axis=1)[layout.rows, last] / 8, 0.0)


def _lost_under_one_factor(
    layout: Layout, contract: Vanilla, market: Market, model: Model, calls: Array
) -> Array:
    """What the ends of the mesh cost. They hold any mass that gets there, which the slopes show.

    An error needs a path that goes there and comes back, which is about as rare as two that go.
    """
    ends = jnp.array([0, 1, -2, -1])
    nodes = market.spot * jnp.exp(layout.mesh[ends])
    slopes = (jnp.diff(calls[:, ends]) / jnp.diff(nodes))[layout.rows]
    low, high = jnp.abs(1 + slopes[:, 0]), jnp.abs(slopes[:, 2])
    # A call here keeps to parity, and so is paid the share of the forward that escapes.
    escaped = model.may_escape() * (contract.sign > 0) * high * nodes[-1]
    return low**2 * nodes[0] + high**2 * nodes[-1] + escaped


def _lost_under_two_factors(layout: Layout, contract: Vanilla, market: Market, model: Any) -> Array:
    """The same, from how likely each level of the vol is and how far it takes the spot."""
    factors = model.factor_nodes(jnp.max(contract.expiry)[None], FACTORS // 2)
    chances, deviations = factor_outlook(model, factors, market.spot, contract.expiry)
    reach = jnp.abs(layout.mesh[jnp.array([0, -1]), None])
    lost = lost_at_ends(reach, deviations[:, None], contract._notional(market.spot), None).sum(1)
    escaped = chances[-1] * market.spot * (model._lets_spot_escape() & (contract.sign > 0))
    return jnp.max(chances * lost, axis=0) + escaped * factors[-1] / factors[len(factors) // 2]
