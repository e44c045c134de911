"""A payoff under Heston as a problem for the stepper.

It is the one-factor problem, with that problem's frame and events, on each node of the variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._models.heston import Heston
from ..._numerics.adi import Plane
from ..._numerics.grids import Field
from ..._numerics.half_line import NO_BOUND
from ..._numerics.splitting import SplitStep, lifted
from ..._numerics.stepper import State
from ..._numerics.timeline import Block, Step, Timeline
from ..finite_difference.problem import BackwardProblem
from ..finite_difference.readout import expansion_of
from ..finite_difference.surface import Surface
from .grid import Sheet, plane_rows
from .schedule import Stride
from .variance import Geometry, at_variance


def on_each_variance(
    event: Callable[[Array], tuple[Field, Array]], values: Array
) -> tuple[Field, Array]:
    """A one-factor event, applied along the axis before the lanes."""
    return jax.vmap(event, in_axes=-2, out_axes=(None, -2))(values)


class HestonProblem(NamedTuple):
    """Heston's equation for a chunk of options.

    Attributes:
        line: The problem in the spot alone, whose model is only a guide.
        american: Whether any option may be American.
    """

    line: BackwardProblem
    model: Heston
    variances: Field
    timeline: Timeline
    american: bool

    def coarser(self, factor: int) -> "HestonProblem":
        line = self.line._replace(mesh=self.line.mesh[::factor])
        return self._replace(line=line, variances=self.variances[::factor])

    def start(self) -> tuple[Field, Plane]:
        nodes, values = self.line.start()
        return nodes, jnp.repeat(values[:, None], len(self.variances), axis=1)

    def _bound(self, nodes: Field, growth: Array, discount: Array) -> Plane | None:
        if not self.american:
            return None
        contract = self.line.contract
        payoff = discount * contract.obstacle(growth * nodes)
        return jnp.where(contract.is_american, payoff, NO_BOUND)[:, None]

    def values(self, nodes: Field, state: Plane, time: Array) -> Plane:
        """The discounted values that the stepper's `state` stands for."""
        return lifted(state, self._bound(nodes, *self.line.scales(time)))

    def event(self, block: Block, nodes: Field, values: Plane) -> tuple[Field, Plane]:
        values = self.values(nodes, values, block.times[1])
        return on_each_variance(lambda row: self.line.event(block, nodes, row), values)

    def spacing(self, nodes: Field) -> Any:
        return Geometry.of(nodes, self.variances, self.line.contract.settles(nodes))

    def equations(
        self, block: Block, steps: Step, nodes: Field, spacing: Any
    ) -> tuple[Any, Callable[[Any], SplitStep]]:
        line, strides = self.line, Stride.of(block)
        drifts = line.frame.lag(strides.start) - line.frame.lag(strides.end)
        settles = line.contract.settles(nodes)

        def equation(data: tuple[Stride, Array, tuple[Array, Array], Array]) -> SplitStep:
            stride, drift, scales, discount = data
            change = spacing.operator(self.model, stride.length, drift).craig_sneyd_change
            step = SplitStep(change, self._bound(nodes, *scales), stride.growth)
            if settles is None:
                return step
            paid = discount * line.contract.payoff(nodes)
            return step._replace(held=settles[:, None], given=paid[:, None])

        return (strides, drifts, line.scales(strides.start), line.scales(strides.end)[1]), equation

    def read(self, nodes: Field, values: Plane) -> tuple[Array, Array]:
        line = self.line
        values = self.values(nodes, values, jnp.zeros_like(line.spot))
        today = at_variance(values, self.variances, self.model.v0)
        expansion = expansion_of(line.contract, State(nodes, today, today), line.spot)
        return expansion.at(line.frame.market.spot), expansion.exercised

    def rows(self, block: Block, nodes: Field, path: Array) -> Surface:
        contract = self.line.contract

        def sheet(state: Plane, time: Array) -> Sheet:
            growth, discount = self.line.scales(time)
            spots = (growth * nodes)[:, None]
            payoff = contract.payoff(spots)
            values = self.values(nodes, state, time) / discount
            values = jnp.where((time == contract.expiry) & (block.interval == 0), payoff, values)
            allowed = contract.is_american & (payoff != contract.floor)
            return Sheet(spots, self.variances, values, jnp.where(allowed, payoff, jnp.nan))

        return plane_rows(block, path, sheet)

    @property
    def reversed(self) -> Array:
        return self.line.contract.exercise_side() > 0
