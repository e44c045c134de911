"""The theta scheme as a method."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Collection
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._inputs.conversions import Numbers, check_integer
from jaxfd._markets.market import Market, is_flat
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import (
    NO_CASH,
    NO_ESCAPE,
    NO_WAIT,
    ONE_FACTOR,
    PLAIN,
    Coverage,
    Requirement,
)
from jaxfd._methods.finite_difference.surface import Surface, assembled
from jaxfd._methods.theta.coordinates import COORDINATES, centre_of
from jaxfd._methods.theta.problem import MOST_RANNACHER, Exercise, ThetaProblem, TimeSteps
from jaxfd._methods.theta.readout import price_of, rows_of
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced
from jaxfd._pde.march import march
from jaxfd._pde.schemes.theta import MOST_SWEEPS
from jaxfd._runtime.programs import program

_MOST_NODES, _MOST_STEPS = 20_000, 1_000_000


_NO_DATES = Requirement("European or American exercise", lambda contract, *_: ~contract.is_bermudan)


def _check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | bool) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}")


def _check_real(name: str, value: Any, low: float, high: float, *, ends: bool = False) -> None:
    if is_traced(value):
        return
    number = value.item() if getattr(value, "shape", None) == () else value
    x = float(number) if isinstance(number, numbers.Real) else math.nan
    if not (low <= x <= high if ends else low < x < high):
        span = f"from {low:g} to {high:g}" if ends else f"above {low:g} and below {high:g}"
        raise ValueError(f"{name} must be one number {span}, got {value!r}")


class ThetaScheme(Method):
    """The textbook schemes on a uniform grid, with no extrapolation.

    Second order in space. In time it is second order at `theta = 1/2` and otherwise first; early
    exercise lowers that. Below one half it is stable only with enough steps.

    Args:
        theta: The implicit share of each step: 0 is explicit, 1/2 Crank-Nicolson and 1 implicit.
        rannacher: How many of the first steps are each taken as two implicit halves, up to 8.
        coordinates: `"spot"`, `"log"`, or `"heat"` for constant coefficients.
        nodes: Intervals in space.
        steps: Steps in time.
        grading: Time from expiry grows as this power of the steps taken, from 1 (equal steps) to
            3. At 2 they keep pace with an exercise boundary, which restores second order.
        s_max: The highest spot. The lowest is zero, or `strike**2 / s_max` outside `"spot"`
            coordinates. By default each option's grid ends four deviations out.
        far_boundary: The ends follow the `"linear"` solution, or are held at the `"payoff"`.
        early_exercise: `"brennan-schwartz"`, `"projection"` after each step, or `"psor"`.
        psor_tolerance: How far projected SOR may leave the price from its converged value.
        psor_relaxation: Its over-relaxation, between 0 and 2. The default is near the fastest.
        allow_unstable: Whether to run with too few steps, and return whatever comes out.
    """

    theta: float = eqx.field(default=0.5, kw_only=True)
    rannacher: int = eqx.field(default=0, kw_only=True)
    coordinates: str = eqx.field(static=True, default="spot", kw_only=True)
    nodes: int = eqx.field(static=True, default=400, kw_only=True)
    steps: int = eqx.field(static=True, default=400, kw_only=True)
    grading: float = eqx.field(default=1.0, kw_only=True)
    s_max: float | None = eqx.field(default=None, kw_only=True)
    far_boundary: str = eqx.field(static=True, default="linear", kw_only=True)
    early_exercise: str = eqx.field(static=True, default="brennan-schwartz", kw_only=True)
    psor_tolerance: float = eqx.field(default=1e-8, kw_only=True)
    psor_relaxation: float | None = eqx.field(default=None, kw_only=True)
    allow_unstable: bool = eqx.field(default=False, kw_only=True)

    coverage: ClassVar = (
        Coverage((Contract,), (), (PLAIN, ONE_FACTOR, _NO_DATES, NO_WAIT, NO_CASH, NO_ESCAPE)),
    )
    steps_in_time: ClassVar[bool] = True
    exercises_at_nodes: ClassVar[bool] = True

    def __check_init__(self) -> None:
        _check_real("theta", self.theta, 0, 1, ends=True)
        _check_choice("coordinates", self.coordinates, COORDINATES)
        check_integer("nodes", self.nodes, 4, _MOST_NODES)
        check_integer("steps", self.steps, 1, _MOST_STEPS)
        check_integer("rannacher", self.rannacher, 0, min(MOST_RANNACHER, self.steps))
        _check_real("grading", self.grading, 1, 3, ends=True)
        _check_choice("far_boundary", self.far_boundary, ("linear", "payoff"))
        _check_choice(
            "early_exercise", self.early_exercise, ("brennan-schwartz", "projection", "psor")
        )
        _check_choice("allow_unstable", self.allow_unstable, (True, False))
        _check_real("psor_tolerance", self.psor_tolerance, 0, math.inf)
        if self.psor_relaxation is not None:
            _check_real("psor_relaxation", self.psor_relaxation, 0, 2)
        if self.s_max is not None:
            _check_real("s_max", self.s_max, 0, math.inf)

    @property
    def may_diverge(self) -> bool:
        return bool(self.allow_unstable and self.theta < 0.5)

    def _covers(self, contract: Contract, market: Market) -> Numbers:
        """Whether the spot and the strike are on the grid."""
        if self.s_max is None:
            return True
        centre = centre_of(contract, market)
        lowest = 0.0 if self.coordinates == "spot" else centre**2 / self.s_max
        return (lowest <= market.spot) & (market.spot <= self.s_max) & (centre < self.s_max)

    def _takes(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return not self._needs_constants(market, model) and super().supports(
            contract, market, model
        )

    def _needs_constants(self, market: Market, model: Model) -> bool:
        return self.coordinates == "heat" and not (model.constant_vol and is_flat(market))

    def field_size(self) -> int:
        return self.nodes

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        # Stability depends on the vol, which `implied_vol` has yet to find: `price` checks that.
        takes = self._takes(contract, market, model)
        return takes is not False and takes & self._covers(contract, market)

    def objection(self, contract: Contract, market: Market, model: Model) -> str | None:
        if self._needs_constants(market, model):
            return (
                "heat coordinates need BlackScholes and a flat rate and yield. "
                "Use coordinates='log', or FiniteDifference()"
            )
        if not jnp.all(self._takes(contract, market, model)):
            return None
        if self.s_max is not None and not jnp.all(self._covers(contract, market)):
            spot, centre = float(market.spot[0]), float(centre_of(contract, market)[0])
            lowest = 0.0 if self.coordinates == "spot" else min(centre**2 / self.s_max, self.s_max)
            name, value = ("strike", centre) if spot != centre >= self.s_max else ("spot", spot)
            return (
                f"its {name}, {value:g}, is not inside the grid from {lowest:g} to {self.s_max:g}. "
                "Raise s_max, leave it unset, or use FiniteDifference()"
            )
        usable, critical = _limits(self, contract, market, model)
        if not usable[0]:
            return COORDINATES[self.coordinates].complaint
        if self.steps <= critical[0] < math.inf and not self.allow_unstable:
            return (
                f"theta={self.theta:g} on {self.nodes} intervals needs "
                f"{self._enough_steps(float(critical[0]), contract, market, model)} steps to be "
                f"sure of stability, and has {self.steps}. Take more steps, fewer nodes or a theta "
                "of at least 0.5, or pass allow_unstable=True to run it anyway"
            )
        if self.early_exercise == "psor" and not self.may_diverge:
            return (
                f"projected SOR did not settle within {MOST_SWEEPS:,} sweeps of a step, or an "
                "input gives no number. Take more steps, leave psor_relaxation unset, or use "
                "early_exercise='brennan-schwartz'"
            )
        return None

    def _enough_steps(self, critical: float, *option: Any) -> int:
        """More steps sample a varying vol or rate afresh, and may find it higher."""
        steps = self.steps
        while steps <= critical < math.inf and (steps := math.floor(critical) + 1) <= _MOST_STEPS:
            critical = float(_limits(dataclasses.replace(self, steps=steps), *option)[1][0])
        return steps

    def _problem(
        self, contract: Contract, market: Market, model: Model, halvings: int = 0
    ) -> ThetaProblem:
        """The problem; a halving of the spacing quarters the step, which keeps it as stable."""
        coordinates = COORDINATES[self.coordinates](contract, market, model)
        rising = coordinates.nodes(self.nodes * 2**halvings, self.s_max)
        theta, rannacher, grading = (
            jnp.asarray(x, float) for x in (self.theta, self.rannacher, self.grading)
        )
        return ThetaProblem(
            coordinates,
            shape_of(contract).nodes_on_corners(
                jnp.where(contract.exercise_side() > 0, rising[::-1], rising)
            ),
            TimeSteps(contract.expiry, self.steps * 4**halvings, rannacher, grading),
            theta,
            self.far_boundary == "linear",
            Exercise(self.early_exercise, self.psor_tolerance, self.psor_relaxation),
        )

    def _march(
        self, problem: ThetaProblem, keep: bool = False, slack: float = 1.0
    ) -> tuple[Array, Surface]:
        stable = (problem.critical_steps() < slack * problem.time_steps.steps) | self.allow_unstable
        runs = stable & problem.coordinates.usable(self.nodes, self.s_max)
        # A refused option takes no time, so that it cannot overflow into a shared gradient.
        life = jnp.where(runs, problem.time_steps.life, 0.0)
        problem = problem._replace(time_steps=problem.time_steps._replace(life=life))
        record = functools.partial(rows_of, problem) if keep else None
        state, rows = march(problem, problem.time_steps.shape[1], record)
        return jnp.where(runs, price_of(problem, state.values), jnp.nan), rows

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self._march(self._problem(contract, market, model))[0]

    def surface_bytes(self, contract: Contract, market: Market, model: Model) -> int:
        """About how much memory `solve` needs for each option."""
        return 16 * (self.nodes + 1) * (self.steps + 1 + MOST_RANNACHER)

    def solve(
        self, contract: Contract, market: Market, model: Model
    ) -> tuple[Array, Array, Surface]:
        """The prices of one chunk, Runge's estimates of their errors, and the grid's values."""
        price, rows = self._march(self._problem(contract, market, model), keep=True)
        # Sampling the same coefficients more finely must not get the finer grid refused.
        finer, _ = self._march(self._problem(contract, market, model, halvings=1), slack=1.01)
        # The finer grid has a quarter of the error, which makes the factor 4/3. Twice is safe down
        # to first order in space.
        error = 2 * jnp.abs(price - finer)
        surface = assembled(rows, contract.exercise_side() > 0, contract.expiry)
        surface = jax.tree.map(lambda x: x[:, : self.steps + 1], surface)
        refused = jnp.isnan(price) & ~jnp.asarray(self.allow_unstable)
        values = jnp.where(refused[:, None, None], jnp.nan, surface.values)
        return price, error, surface._replace(values=values)


@program("the limits of a theta scheme")
def _limits(method: ThetaScheme, *option: Any) -> tuple[Array, Array]:
    """Whether the coordinates suit an option, and the steps it must exceed."""
    problem = method._problem(*option)
    return problem.coordinates.usable(method.nodes, method.s_max), problem.critical_steps()
