"""A barrier option under Heston as a problem for the stepper.

Arrays are `[spots, parts, variances, lanes]`. The parts are those of the one-factor problem: the
option, and then the vanilla that a knock-in turns into, if any may.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._markets.market import carry
from ..._models.heston import Heston
from ..._numerics.adi import Plane
from ..._numerics.grids import Field
from ..._numerics.half_line import NO_BOUND
from ..._numerics.lazy import Extrapolation
from ..._numerics.splitting import SplitStep, lifted
from ..._numerics.timeline import Block, Step, Timeline
from ..barrier.problem import BarrierProblem
from ..finite_difference.surface import Surface
from .grid import Sheet, plane_rows
from .heston_problem import on_each_variance
from .schedule import Stride
from .variance import Geometry, at_variance


class _Coupled(NamedTuple):
    """One step of the vanilla, and then of the option that takes its value at the barriers."""

    option: SplitStep
    vanilla: SplitStep | None
    vanilla_bound: Plane | None
    waiting: Array

    def advance(self, history: Extrapolation) -> Array:
        option, parts = (
            self.option,
            [history._replace(now=x) for x in jnp.unstack(history.now, axis=1)],
        )
        if self.vanilla is None:
            return option.advance(parts[0])[:, None]
        vanilla = self.vanilla.advance(parts[1])
        given = jnp.where(self.waiting, lifted(vanilla, self.vanilla_bound), option.given)
        return jnp.stack([option._replace(given=given).advance(parts[0]), vanilla], axis=1)


class HestonBarrierProblem(NamedTuple):
    """Heston's equation for a chunk of barrier options. `line` is the problem in the spot alone."""

    line: BarrierProblem
    model: Heston
    variances: Field
    timeline: Timeline

    def coarser(self, factor: int) -> "HestonBarrierProblem":
        return self._replace(line=self.line.coarser(factor), variances=self.variances[::factor])

    def start(self) -> tuple[Field, Array]:
        nodes, values = self.line.start()
        return nodes, jnp.repeat(values[:, :, None], len(self.variances), axis=2)

    def _bounds(self, discount: Array) -> tuple[Plane | None, Plane | None]:
        """The least that the option and the vanilla are worth."""
        line, contract = self.line, self.line.contract
        if not line.any_american:
            return None, None
        payoff = discount * contract.obstacle(line.mesh.spots)
        option = jnp.where(contract.is_american & ~line.waiting & ~line.held, payoff, NO_BOUND)
        return option[:, None], jnp.where(contract.is_american, payoff, NO_BOUND)[:, None]

    def _values(self, state: Array, time: Array) -> Array:
        parts = zip(
            jnp.unstack(state, axis=1), self._bounds(self.line.scales(time)[1]), strict=False
        )
        return jnp.stack([lifted(*part) for part in parts], axis=1)

    def event(self, block: Block, nodes: Field, values: Array) -> tuple[Field, Array]:
        values = self._values(values, block.times[1])
        return on_each_variance(lambda row: self.line.event(block, nodes, row), values)

    def spacing(self, nodes: Field) -> Any:
        held = self.line.held
        return Geometry.of(nodes, self.variances, held), Geometry.of(nodes, self.variances)

    def equations(
        self, block: Block, steps: Step, nodes: Field, spacing: Any
    ) -> tuple[Any, Callable[[Any], _Coupled]]:
        line, strides = self.line, Stride.of(block)
        drifts = carry(line.market, strides.start) - carry(line.market, strides.end)

        def equation(data: tuple[Stride, Array, Array, Array]) -> _Coupled:
            stride, drift, before, after = data
            option, vanilla = (
                SplitStep(
                    geometry.operator(self.model, stride.length, drift).craig_sneyd_change,
                    bound,
                    stride.growth,
                )
                for geometry, bound in zip(spacing, self._bounds(before), strict=True)
            )
            # Between two events of one date, a jump at the barrier must not be put back.
            held = line.held & (stride.length > 0)
            option = option._replace(held=held[:, None], given=(after * line.rebates)[:, None])
            vanilla_bound = self._bounds(after)[1]
            return _Coupled(option, vanilla if line.any_in else None, vanilla_bound, line.waiting)

        discounts = (line.scales(time)[1] for time in (strides.start, strides.end))
        return (strides, drifts, *discounts), equation

    def read(self, nodes: Field, values: Array) -> tuple[Array, Array]:
        values = self._values(values, jnp.zeros_like(self.model.v0))
        return self.line.read(nodes, at_variance(values, self.variances, self.model.v0))

    def rows(self, block: Block, nodes: Field, path: Array) -> Surface:
        line, payoff = self.line, self.line.contract.payoff(nodes)
        allowed = line.contract.is_american & ~line.waiting & ~line.held & (payoff > 0)

        def sheet(state: Array, time: Array) -> Sheet:
            values = self._values(state, time)[:, 0] / line.scales(time)[1]
            paid = jnp.where(allowed, payoff, jnp.nan)
            return Sheet(nodes[:, None], self.variances, values, paid[:, None])

        return plane_rows(block, path, sheet)

    @property
    def reversed(self) -> Array:
        return jnp.zeros(self.model.v0.shape, bool)
