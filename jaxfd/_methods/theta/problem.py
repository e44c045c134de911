"""A theta scheme on a uniform grid, as a problem for the stepper."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._markets.market import income, interest, is_flat
from jaxfd._methods.theta.coordinates import Spot
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.grids import Field
from jaxfd._numerics.half_line import NO_BOUND
from jaxfd._numerics.loops import if_any
from jaxfd._pde.march import Equations
from jaxfd._pde.operators.three_point import Operator, Spacing
from jaxfd._pde.schemes import theta as schemes
from jaxfd._pde.timeline import Block, Timeline

MOST_RANNACHER = 8


class TimeSteps(NamedTuple):
    """Steps back from expiry, the first `rannacher` of them each taken in two halves.

    Time covered grows as the power `grading` of the steps taken. The stepper counts ticks, in
    whole blocks; those past the last step take no time.
    """

    life: Array
    steps: int
    rannacher: Array
    grading: Array

    @property
    def shape(self) -> tuple[int, int]:
        """Blocks, and ticks in each. Reverse mode stores one state for each of either."""
        ticks = self.steps + MOST_RANNACHER
        size = math.isqrt(ticks)
        return math.ceil(ticks / size), size

    def taken(self, tick: Array) -> Array:
        """How many steps are done, running on past the last."""
        return jnp.maximum(tick / 2, tick - self.rannacher)

    def time(self, taken: Array) -> Array:
        """Years from today once `taken` steps are done."""
        left = 1 - (taken / self.steps) ** self.grading
        return self.life * jnp.where(taken < self.steps, left, 0.0)


class Exercise(NamedTuple):
    """How each step's complementarity problem is solved, and the settings of projected SOR."""

    name: str
    tolerance: float
    relaxation: float | None

    def solver(self, share: Array) -> Callable[[schemes.System], Field]:
        """The solver for a step that may leave this `share` of the tolerance in its unknown."""
        if self.name == "psor":
            residual = self.tolerance * share
            return functools.partial(
                schemes.projected_sor, residual=residual, relaxation=self.relaxation
            )
        return schemes.projection if self.name == "projection" else schemes.brennan_schwartz


class ThetaProblem(NamedTuple):
    """The pricing equation for a chunk of options.

    Attributes:
        nodes: Spots, starting from the side where exercise lies.
        linear: Whether the far ends follow the linear solution, rather than stay at the payoff.
    """

    coordinates: Spot
    nodes: Field
    time_steps: TimeSteps
    theta: Array
    linear: bool
    exercise: Exercise

    @property
    def contract(self) -> Contract:
        return self.coordinates.contract

    @property
    def timeline(self) -> Timeline:
        blocks, size = self.time_steps.shape
        ticks = jnp.array([[0.0], [blocks * size]])
        return Timeline(ticks, jnp.full((1, 1), blocks), jnp.ones((1, 1)), blocks)

    def stopped(self) -> Array:
        """Nodes at which the contract has ended with its payoff."""
        stops = shape_of(self.contract).stops_at(self.nodes)
        return jnp.zeros((), bool) if stops is None else stops

    def _fixed(self) -> Array:
        row = jnp.arange(len(self.nodes))[:, None]
        return (row == 0) | (row == len(self.nodes) - 1) | self.stopped()

    def _positive_nodes(self) -> Field:
        """Nothing diffuses at a spot of zero, where a local vol or a slope may be infinite."""
        spot = lax.stop_gradient(self.coordinates.market.spot)
        return jnp.where(self.nodes > 0, self.nodes, spot)

    def start(self) -> tuple[Spacing, Field]:
        nodes, shape, fixed = self.nodes, shape_of(self.contract), self._fixed()
        payoff = jnp.where(fixed, shape(nodes), shape.averaged(nodes))
        factor = self.coordinates.factor(nodes, self.time_steps.life)
        return self.coordinates.spacing(nodes, fixed), payoff / factor

    def _flows(self, late: Array, early: Array) -> tuple[Array, Array]:
        """The rate and the yield, integrated between two times."""
        market = self.coordinates.market
        return (
            interest(market, late) - interest(market, early),
            income(market, late) - income(market, early),
        )

    def _operator(
        self, spacing: Spacing, late: Array, early: Array, theta: Array
    ) -> tuple[Operator, Array]:
        """The operator and the decay over one step.

        The vol is read where the scheme is centred, and just inside the step in case it jumps.
        """
        time = late + jnp.clip(theta, 1e-9, 1 - 1e-9) * (early - late)
        vol = self.coordinates.model.local_vol(self._positive_nodes(), time)
        variance = vol**2 * (late - early)
        if is_traced(jumps := self.coordinates.model.break_times()) and jumps.size:
            # The steps stay put, so a jump that moves within one trades one vol for the other.
            within = (early[..., None] < jumps) & (jumps <= late[..., None])
            moved = jnp.sum(within * (jumps - lax.stop_gradient(jumps)), axis=-1)
            before, after = (
                self.coordinates.model.local_vol(self._positive_nodes(), t) for t in (early, late)
            )
            variance += (before**2 - after**2) * moved
        drift, decay = self.coordinates.terms(variance, *self._flows(late, early))
        return Operator(spacing, variance, drift), decay

    def equations(self, block: Block, spacing: Spacing) -> Equations:
        contract, nodes, ticks = self.contract, self.nodes, jnp.round(block.times[1:])
        times = self.time_steps.time(self.time_steps.taken(ticks))
        thetas = jnp.where(ticks[1:] <= 2 * self.time_steps.rannacher, 1.0, self.theta)
        payoff, obstacle, fixed = (
            contract.payoff(nodes),
            shape_of(contract).obstacle(nodes),
            self._fixed(),
        )
        # Near an end the payoff is `cash + stock`, each of which is discounted exactly.
        stock = nodes * with_slope(contract.payoff, self._positive_nodes())[1]
        moves = ((nodes == 0) | self.linear) & ~self.stopped()

        def equation(step: tuple[Array, Array, Array]) -> schemes.ThetaStep:
            late, early, theta = step
            rate, dividend_yield = self._flows(self.time_steps.life, early)
            line = (payoff - stock) * jnp.exp(-rate) + stock * jnp.exp(-dividend_yield)
            factor = self.coordinates.factor(nodes, early)
            # A negative yield lets delta pass one, and exercise can then stop short of the edge.
            two_sided = shape_of(contract).has_corners | (self._flows(late, early)[1] < 0)
            return schemes.ThetaStep(
                *self._operator(spacing, late, early, theta),
                theta,
                fixed,
                jnp.where(moves, line, payoff) / factor,
                jnp.where(contract.is_american, obstacle / factor, NO_BOUND),
                contract.is_american & two_sided,
                self.exercise.solver(1 / (self.time_steps.steps * factor)),
            )

        return (times[:-1], times[1:], thetas), equation

    def critical_steps(self) -> Array:
        """The scheme is surely stable with more steps than this.

        No eigenvalue of a step exceeds twice its largest diagonal entry (Gershgorin), and the
        scheme damps those up to `2 / (1 - 2 theta)`. At `theta = 0` no weight is then negative.
        """
        coordinates, nodes, time_steps, theta = lax.stop_gradient(
            (self.coordinates, self.nodes, self.time_steps, self.theta)
        )
        problem, steps = self._replace(coordinates=coordinates, nodes=nodes), self.time_steps.steps
        spacing = coordinates.spacing(nodes, problem.stopped())
        # With constant coefficients only the last step matters, since none is longer.
        steady = coordinates.model.constant_vol and is_flat(coordinates.market)

        def widen(step: Array, largest: Array) -> Array:
            late, early = time_steps.time(step), time_steps.time(step + 1)
            operator, decay = problem._operator(spacing, late, early, theta)
            return jnp.maximum(largest, jnp.add(*operator.stencil()).max(0) + decay)

        search = functools.partial(lax.fori_loop, steps - 1 if steady else 0, steps, widen)
        largest = if_any(theta < 0.5, search, jnp.zeros_like(time_steps.life))
        return jnp.maximum(1 - 2 * theta, 0.0) * steps * largest
