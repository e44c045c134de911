"""Arithmetic averages in one dimension, by Vecer's change of numeraire.

A portfolio that holds `h(t)` shares and some cash ends worth the option's moneyness. Its value
`z`, in shares with their dividends reinvested, follows `dz = vol (h - z) dW`. That is exact while
the vol does not depend on the spot and no cash is paid.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.asian import Asian
from ..._contracts.base import Contract
from ..._inputs.fields import Numbers
from ..._markets.market import Market, carry, dividend_count, interest
from ..._models.base import Model
from ..._models.black_scholes import BlackScholes
from ..._models.term_vol import TermVol
from ..._numerics.grids import Field, Operator, Spacing, sinh_grid
from ..._numerics.interpolation import polynomial
from ..._numerics.smoothing import smooth_maximum
from ..._numerics.stepper import Equation
from ..._numerics.timeline import Block, Step, Timeline
from ..finite_difference.mesh import Spread
from ..finite_difference.nested import NestedGrid
from ..finite_difference.schedule import BLOCK_STEPS, events_of, timeline_of
from ..finite_difference.surface import Surface
from .grid import AverageGrid
from .sums import sum_after

_NODES, _STEPS = 192, 128
# In standard deviations at expiry:
_CORE = 0.7  # nodes are nearly uniform within this of today's value,
_REACH = 5.0  # and extend this far.


def _holding(contract: Asian, market: Market, time: Array) -> Array:
    """The shares held just after `time`."""
    expiry, total = contract.expiry, contract.past + contract.future
    unfixed = sum_after(lambda t: jnp.exp(carry(market, t)), time, contract, market) / total
    shares = jnp.where(
        contract.is_average_strike, jnp.exp(carry(market, expiry)) - unfixed, unfixed
    )
    return shares * jnp.exp(-interest(market, expiry))


def _portfolio(contract: Asian, market: Market) -> Array:
    """Today's value of the moneyness of a call, in shares."""
    fixed = contract.past * contract.past_average / (contract.past + contract.future)
    cash = jnp.where(contract.is_average_strike, -fixed, fixed - contract.strike)
    cash *= jnp.exp(-interest(market, contract.expiry)) / market.spot
    return _holding(contract, market, jnp.zeros_like(cash)) + cash


def _mesh(contract: Asian, market: Market, model: Model, knots: Array, intervals: int) -> Field:
    """Nodes about today's value. The cash, `z - h`, is never positive where it matters."""
    contract, market, model, knots = lax.stop_gradient((contract, market, model, knots))
    today, times = _portfolio(contract, market), jnp.linspace(0.001, 0.999, 17)[:, None] * knots[0]
    debts = _holding(contract, market, times) - today
    deviation = Spread.of(model, knots, lambda t: market.spot + 0 * t).deviation(0 * today)
    typical, most = jnp.sqrt(jnp.mean(debts**2, axis=0)) + 1e-6, jnp.abs(debts).max(0) + 1e-6
    core = _CORE * typical * deviation / (1 + deviation**2)
    below = most * jnp.expm1(jnp.minimum(_REACH * deviation, 12.0))
    above = jnp.maximum(jnp.minimum(debts.max(0), _REACH * deviation * most), 3 * core)
    return today + sinh_grid(intervals, core, below, above)


class _Problem(NamedTuple):
    """The unknown is the option's value in shares."""

    contract: Asian
    market: Market
    model: Model
    timeline: Timeline
    mesh: Field

    def coarser(self, factor: int) -> "_Problem":
        return self._replace(mesh=self.mesh[::factor])

    def start(self) -> tuple[Field, Field]:
        return self.mesh, smooth_maximum(jnp.sign(self.contract.sign) * self.mesh, 0.0)

    def event(self, block: Block, nodes: Field, values: Field) -> tuple[Field, Field]:
        return nodes, values

    def spacing(self, nodes: Field) -> Spacing:
        return Spacing.of(nodes, relative=False)

    def equations(
        self, block: Block, steps: Step, nodes: Field, spacing: Spacing
    ) -> tuple[Any, Callable[[Any], Equation]]:
        lengths = -steps.change(block.times[:, None])[:, 0]
        inside = block.times[2:] + 1e-6 * lengths
        variances = self.model.local_vol(self.market.spot, inside) ** 2 * lengths

        def equation(step: tuple[Array, Array]) -> Equation:
            variance, holding = step
            diffusion = variance * (holding - nodes) ** 2
            return Equation(
                Operator(spacing, diffusion, jnp.zeros_like(variance)), None, None, None
            )

        return (variances, _holding(self.contract, self.market, inside)), equation

    def read(self, nodes: Field, values: Field) -> tuple[Array, Array]:
        near = slice(len(nodes) // 2 - 2, len(nodes) // 2 + 3)
        shares = polynomial(nodes[near], values[near], _portfolio(self.contract, self.market))
        return self.market.spot * shares, jnp.zeros(shares.shape, bool)


class ReducedGrid(NestedGrid):
    exercises_at_nodes: ClassVar[bool] = False

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, Asian) and type(model) in (BlackScholes, TermVol)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        assert isinstance(contract, Asian)
        no_cash = dividend_count(market, contract.expiry) == 0
        return ~contract.is_geometric & contract.is_european & no_cash

    def _size(self, contract: Contract, model: Model) -> tuple[int, int]:
        nodes, steps = self.nodes or _NODES, self.steps or _STEPS
        return 8 * math.ceil(nodes / 8), math.ceil(steps / BLOCK_STEPS)

    def _nested(self, contract: Asian, market: Market, model: Model) -> Any:
        intervals, blocks = self._size(contract, model)
        timeline = timeline_of(contract, market, model, events_of(contract, market, model), blocks)
        mesh = _mesh(contract, market, model, timeline.knots, intervals)
        return _Problem(contract, market, model, timeline, mesh)

    def solve(
        self, contract: Contract, market: Market, model: Model, keep: bool = True
    ) -> tuple[Array, Array, Surface]:
        """Its own prices and errors, with the surface over spot and average that it lacks."""
        price, error, _ = super().solve(contract, market, model, keep=False)
        return price, error, AverageGrid(**vars(self)).solve(contract, market, model)[2]
