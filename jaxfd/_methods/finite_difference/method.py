"""The finite-difference method."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, check_integer
from jaxfd._markets.market import Market, is_escrowed
from jaxfd._methods.base import Method, private
from jaxfd._methods.checked import Checked, Pricer
from jaxfd._methods.common_forms import as_curves
from jaxfd._methods.coverage import FEW_JUMPS, NO_ESCAPE, Coverage, Requirement
from jaxfd._methods.finite_difference.builder import (
    Axes,
    Plan,
    Size,
    assemble,
    bytes_to_keep,
    size_of,
)
from jaxfd._methods.finite_difference.extremes import at_any_life, at_any_spot
from jaxfd._methods.finite_difference.jumps import share_left
from jaxfd._methods.finite_difference.readout import (
    Solved,
    clamped,
    estimate,
    extrapolated,
    price_of,
    unsettled,
)
from jaxfd._methods.finite_difference.resets import reset_problem
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS, expected_blocks
from jaxfd._methods.finite_difference.strip import one_touches, rule_of
from jaxfd._methods.finite_difference.surface import Surface, assembled, rows_of
from jaxfd._methods.finite_difference.two_assets.layout import two_asset_problem
from jaxfd._methods.finite_difference.two_assets.problem import AssetProblem
from jaxfd._methods.finite_difference.vecer import VECER, reduced_solver
from jaxfd._models.base import Model
from jaxfd._pde.march import march
from jaxfd._runtime.one_at_a_time import one_at_a_time

MOST_NODES = (6144, 768, 192, 96)
"""A tolerance refines no further than this, on one to four axes."""

_LIMITS = (20_000, 2048, 512, 128)

Solver = Callable[[int, bool], Solved]
"""From how many times coarser than the finest a grid is, and whether to keep it, to its result."""

# A lookback's strip has a level for every so many nodes in spot.
_NODES_PER_LEVEL = 20
# How many times finer the grids are on which a doubtful price is tried, by the power of the nodes
# that a step costs.
_REFINEMENTS = {1: (2.0, 4.0, 8.0), 2: (2.0, 4.0), 3: (1.5,)}
# A grid that is some times finer reaches that number to this power times farther.
_WIDENING = 0.25


def _state_in_reach(contract: Contract, market: Market, model: Model) -> Numbers:
    axes = Axes.of(contract, model)
    return not (axes.state or axes.strip or axes.resets) or NO_ESCAPE.holds(contract, market, model)


def _escrow_stays_put(contract: Contract, market: Market, model: Model) -> Numbers:
    axes = Axes.of(contract, model)
    if not (axes.jumps and is_escrowed(market)):
        return True
    return not axes.barriers and ~(contract.is_american & contract.has_corners)


_REQUIREMENTS = (
    Requirement(
        "at most two states with a range",
        lambda contract, _, model: Axes.of(contract, model).ranged <= 2,
    ),
    Requirement("a spot that cannot escape to infinity if there is a state", _state_in_reach),
    FEW_JUMPS,
    Requirement(
        "under jumps no escrow for a barrier, a lookback or an American Digital or Payoff",
        _escrow_stays_put,
    ),
)


def _solved(problem: Any, expiry: Array, gain: bool, coarseness: int, keep: bool) -> Solved:
    """`expiry` is the contract's own: the problem gives one that has expired some life."""
    grid = problem.coarser(coarseness)
    rows = grid.rows if isinstance(grid, AssetProblem) else functools.partial(rows_of, grid)
    state, kept = march(grid, BLOCK_STEPS // coarseness, rows if keep else None)
    surface = assembled(kept, grid.contract.exercise_side() > 0, expiry) if keep else None
    read = functools.partial(grid.read, gain=True) if gain else grid.read

    def truncation(notional: Array) -> Array:
        return lax.stop_gradient(grid.truncation(state.nodes, state.values, notional))

    return Solved(read(state.nodes, state.values), surface, truncation)


class FiniteDifference(Method):
    """The pricing equation on a stretched grid, for any contract under any model.

    Second order in space and time, early exercise included, before extrapolation. A state or a
    second factor adds an axis, and the cost is proportional to the steps times all the nodes.

    Args:
        nodes: Intervals in spot, rounded up to a multiple of 8; other axes grow in proportion. The
            default is 192 for vanillas under `BlackScholes`, and depends on the axes otherwise.
        steps: Time steps, rounded up to a multiple of 4; the default is 48 likewise.
            Options with events, a long life or a high vol get proportionally more.
        extrapolate: Whether to cancel the leading error with a second grid half as fine.
    """

    nodes: int | None = eqx.field(static=True, default=None, kw_only=True)
    steps: int | None = eqx.field(static=True, default=None, kw_only=True)
    extrapolate: bool = eqx.field(static=True, default=True, kw_only=True)
    _plan: Plan = private(Plan())
    _width: Fraction = private(Fraction(1))

    coverage: ClassVar = (Coverage(requirements=_REQUIREMENTS),)
    steps_in_time: ClassVar[bool] = True
    takes_zeros: ClassVar[bool] = True
    runs_backwards: ClassVar[bool] = True
    dear: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.nodes is not None:
            check_integer("nodes", self.nodes, 32, _LIMITS[0])
        if self.steps is not None:
            check_integer("steps", self.steps, 4, 20_000)

    @property
    def takes_singles(self) -> bool:  # type: ignore[override]
        return self._plan.axes == Axes() and not self._plan.reduced

    @property
    def exercises_at_nodes(self) -> bool:  # type: ignore[override]
        return self._plan.axes != Axes()

    @property
    def batches_itself(self) -> bool:  # type: ignore[override]
        return self._plan.axes.fill_lanes

    @property
    def chunk_sizes(self) -> tuple[int, int]:  # type: ignore[override]
        return (1, 1) if self.batches_itself else (1, 64 if self._plan.axes.barriers else 128)

    def field_size(self) -> int:
        return (self.nodes or 256) ** (1 + max(self._plan.axes.extra, self.batches_itself))

    def variants(self, contract: Contract, model: Model) -> list[Self]:
        if self._plan != Plan() or contract.plain or not Axes.of(contract, model).ranged:
            return [self]
        plans = [Plan(reduced=True)] * VECER.matches(type(contract), type(model)) + [
            Plan(finer=True),
            Plan(),
        ]
        return [self._with(_plan=plan) for plan in plans]

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        row = VECER if self._plan.reduced else self.coverage[0]
        return row.supports(contract, market, model) & (
            not self._plan.finer or contract.is_american
        )

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return (
            expected_blocks(contract, market) + 0.5 * self.exercises_at_nodes * contract.is_american
        )

    def specialised(self, contract: Contract, market: Market, model: Model) -> Self:
        plan = self._plan.for_batch(contract, market, model)
        if self.nodes is not None and (extra := plan.axes.extra):
            check_integer(
                f"with {('two', 'three', 'four')[extra - 1]} factors, nodes",
                self.nodes,
                32,
                _LIMITS[extra],
            )
        return self._with(_plan=plan)

    def in_common_form(self, *inputs: Any) -> tuple | None:
        contract, market, model, *rest = inputs
        # Where a step is cheapest, looking up a curve would make it a third slower.
        cheap = contract.plain and model.constant_vol
        # Long Americans have limits that hold only in a flat market.
        if cheap or type(market) is not Market or (self._plan.long and self._plan.axes == Axes()):
            return None
        return contract, as_curves(market), model, *rest

    def _size(self, contract: Contract, model: Model) -> Size:
        size = size_of(contract, model, self._plan, self.nodes, self.steps)
        return size._replace(width=float(self._width))

    def _solver(self, contract: Contract, market: Market, model: Model) -> Solver:
        problem: tuple[Any, Market, Any, Size] = (
            contract.living(),
            market,
            model,
            self._size(contract, model),
        )
        if self._plan.reduced:
            return reduced_solver(*problem)
        axes = Axes.of(contract, model)
        build = (
            two_asset_problem if axes.second_asset else reset_problem if axes.resets else assemble
        )
        return functools.partial(
            _solved, build(*problem, self._plan), contract.expiry, self._plan.gain
        )

    @property
    def _checks_itself(self) -> bool:
        """A grid that the user has sized runs as it is."""
        return self.nodes is None and self.steps is None and self.extrapolate

    def _scaled(self, factor: float, contract: Contract, model: Model) -> Self:
        """With `factor` times the nodes and the steps. A finer grid also reaches farther."""
        size = self._size(contract, model)
        return self._with(
            nodes=max(int(size.spot * factor), 32),
            steps=math.ceil(size.blocks * factor) * BLOCK_STEPS,
            _width=self._width * Fraction(max(factor, 1.0) ** _WIDENING),
        )

    def _finer(self, contract: Contract, model: Model) -> list[Method]:
        axes = self._plan.axes
        lanes = axes.strip or (axes.resets and not model.scale_free)
        dimensions = 1 + axes.extra + axes.jumps + lanes
        # Americans on a state start twice as fine, and a second refinement would take many minutes.
        factors = _REFINEMENTS[min(dimensions, 3)][: 1 if self._plan.finer else None]
        return [self._scaled(x, contract, model) for x in factors]

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self._priced(False, contract, market, model).price

    def _checked(self, contract: Contract, market: Market, model: Model) -> Checked:
        return self._priced(self.extrapolate, contract, market, model)

    def _priced(self, check: bool, contract: Contract, market: Market, model: Model) -> Checked:
        axes = Axes.of(contract, model)
        price: Pricer = functools.partial(self._as_strip if axes.strip else self._on_grid, check)
        if axes.fill_lanes and not self._plan.reduced:
            price = functools.partial(one_at_a_time, price, self.chunks()[1])
        elif self._plan.long:
            price = functools.partial(at_any_life, price)
        if self._plan.zero_spot and contract.plain:
            return at_any_spot(price, contract, market, model)
        return price(contract, market, model)

    def _on_grid(self, check: bool, contract: Contract, market: Market, model: Model) -> Checked:
        solved, spot = self._solver(contract, market, model), market.spot
        fine = solved(1, False)
        expansion = fine.expansion
        if self.extrapolate:
            expansion = extrapolated(expansion, (coarse := solved(2, False)).expansion)
        if self._plan.gain:
            return Checked.exact(expansion.at(spot))
        price = price_of(contract, expansion, spot)
        if not check:
            return Checked.exact(price)
        contract, model, spot, grids, expansion = lax.stop_gradient(
            (contract, model, spot, (fine.expansion, coarse.expansion), expansion)
        )
        notional = contract._notional(spot)
        error = share_left(model, spot, contract.expiry) * unsettled(contract, spot, *grids)
        error += clamped(contract, spot, expansion.at(spot)) * ~expansion.exercised
        # Under one factor, the mesh is sized so that a straight payoff loses nothing at its ends.
        # A second look is on a wider grid, which shows what a rough figure would only guess.
        sized = model.one_factor and contract.level() is not None
        if self._checks_itself and not (sized or self._plan.touches):
            lost = coarse.truncation(notional)
            error += jnp.where(contract.has_ended(spot, lax.stop_gradient(price)), 0.0, lost)
        return Checked.of(price, error, notional)

    def _as_strip(self, check: bool, contract: Any, market: Market, model: Model) -> Checked:
        living, size = contract.living(), self._size(contract, model)
        rule = rule_of(living, market, model, max(size.spot // _NODES_PER_LEVEL, 8), size.width)
        axes = self._plan.axes._replace(strip=False)
        plan = self._plan._replace(axes=axes, long=False, touches=True)
        legs = self._with(_plan=plan)._priced(
            check, *one_touches(rule.levels, living, market, model)
        )
        touches, errors = (x.reshape(rule.levels.shape) for x in legs[:2])
        gained = jnp.sum(rule.weights * touches, axis=0)
        if plan.gain:
            return Checked.exact(gained)
        discount, final = market.discount(living.expiry), market.forward(living.expiry)
        error = jnp.sum(jnp.abs(rule.weights) * errors, axis=0) + rule.error(touches)
        if contract.strike is None and market.dividends is not None:
            # A spot too low to pay its dividend falls only to zero, which the forward leaves out.
            asset = jax.tree.map(lambda x: x + 0 * discount, Vanilla(0.0, living.expiry))
            grid = self._with(_plan=Plan(axes=Axes.of(asset, model), long=False, american=False))
            final = grid.price(asset, market, model) / discount
        value = discount * living.sure(market.spot, final) + gained
        error = (error + clamped(contract, market.spot, value)) * (contract.expiry > 0)
        return Checked.of(contract.bounded(market.spot, value), error, market.spot)

    def _jump_gain(self, contract: Contract, market: Market, model: Model) -> Array:
        gaining = self._with(_plan=self._plan._replace(gain=True, zero_spot=False, long=False))
        return jnp.where(market.spot > 0, gaining.price(contract, market, model), 0.0)

    def surface_bytes(self, contract: Contract, market: Market, model: Model) -> int:
        """About how much memory `solve` needs for each option."""
        return bytes_to_keep(contract, market, model, self._size(contract, model), self._plan)

    def solve(
        self, contract: Contract, market: Market, model: Model
    ) -> tuple[Array, Array, Surface]:
        """The prices of one chunk, estimates of their errors, and the finest grid's values."""
        axes = Axes.of(contract, model)
        if axes.strip or axes.resets:
            raise ValueError(
                f"a {type(contract).__name__} is priced on many grids, so solve has no one grid "
                "to give: use price, greeks or scenarios"
            )
        if axes.fill_lanes:
            return one_at_a_time(self._solve, 1, contract, market, model)
        return self._solve(contract, market, model)

    def _solve(
        self, contract: Contract, market: Market, model: Model
    ) -> tuple[Array, Array, Surface]:
        solved = self._solver(contract, market, model)
        grids = solved(1, True), solved(2, False), solved(4, False)
        if (surface := grids[0].surface) is None:
            # A reduction has no surface over spot and state.
            whole = self._with(_plan=self._plan._replace(reduced=False))
            surface = whole._solver(contract, market, model)(1, True).surface
        expansions = tuple(grid.expansion for grid in grids)
        price, error = estimate(contract, market.spot, expansions, self.extrapolate)
        lost = grids[1].truncation(lax.stop_gradient(contract._notional(market.spot)))
        return price, error + jnp.where(contract.has_ended(market.spot, price), 0.0, lost), surface
