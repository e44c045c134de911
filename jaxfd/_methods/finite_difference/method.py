"""The finite-difference method."""

import functools
import math
from fractions import Fraction
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._description.paths import Average
from jaxfd._inputs.conversions import Numbers, check_integer
from jaxfd._inputs.fields import may_be
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method, private
from jaxfd._methods.checked import SAMPLED_ACCURACY, Checked
from jaxfd._methods.common_forms import as_curves
from jaxfd._methods.coverage import Coverage
from jaxfd._methods.extremes import for_the_grid, within_limits
from jaxfd._methods.finite_difference.problem import PricingProblem
from jaxfd._methods.finite_difference.readout import (
    clamped,
    estimate,
    extrapolated,
    price_of,
    share_left,
    unsettled,
)
from jaxfd._methods.finite_difference.requirements import AS_A_PORTFOLIO, REQUIREMENTS
from jaxfd._methods.finite_difference.schedule import bytes_to_keep, expected_blocks, is_long
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS, Axes, Plan, Size, size_of
from jaxfd._methods.finite_difference.solver import Grids, Marched, Posed, assemble
from jaxfd._methods.finite_difference.staged import gains_from_stages, solved_in_stages
from jaxfd._methods.finite_difference.strip import on_strip
from jaxfd._methods.finite_difference.surface import Surface, assembled, rows_of
from jaxfd._methods.finite_difference.vecer import as_portfolio
from jaxfd._methods.lowering import Description, lowered
from jaxfd._models.base import Model
from jaxfd._runtime.one_at_a_time import one_at_a_time
from jaxfd._runtime.stages import Packed

MOST_NODES = (6144, 768, 192, 96)
"""A tolerance refines no further than this, on one to four axes."""

_LIMITS = (20_000, 2048, 512, 128)

# How many times finer the grids are on which a doubtful price is tried, by the power of the nodes
# that a step costs.
_REFINEMENTS = {1: (2.0, 4.0, 8.0), 2: (2.0, 4.0), 3: (1.5,)}
# A grid that is some times finer reaches that number to this power times farther.
_WIDENING = 0.25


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
    _only_if_quicker: bool = private(False)

    coverage: ClassVar = (Coverage(requirements=REQUIREMENTS),)
    steps_in_time: ClassVar[bool] = True
    takes_zeros: ClassVar[bool] = True
    runs_backwards: ClassVar[bool] = True
    expensive: ClassVar[bool] = True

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

    @property
    def _optimised_lightly(self) -> bool:  # type: ignore[override]
        return self._plan.axes.is_a_line

    def field_size(self) -> int:
        axes, nodes = self._plan.axes, self.nodes or 256
        squares = axes.jumps or axes.strip or axes.resets
        return nodes ** (1 + axes.extra + squares) // 4**axes.factor

    def _accelerated(self) -> tuple[int, int]:
        """A sweep takes a block of 128 threads however few lanes it has to fill them."""
        return 8 if self.batches_itself else 128, 8192

    def variants(self, contract: Contract, model: Model) -> list[Self]:
        if self._plan != Plan() or contract.path_independent or contract._is_on_several_assets:
            return [self]
        terms = contract._terms()
        if not isinstance(terms.path, Average | None) or all(
            x is not None for x in terms.state_values()
        ):
            return [self]
        reduces = terms.path is not None and model.deterministic_vol and model.one_factor
        plans = [Plan(reduced=True)] * reduces + [Plan(finer=True), Plan()]
        return [self._with(_plan=plan) for plan in plans]

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        if self._only_if_quicker:
            # On three axes it is quicker than a simulation only where there is a right to use.
            quicker = len(market._assets()) < 3 or ~contract.is_european
            return quicker & self.coverage[0].supports(contract, market, model)
        row = AS_A_PORTFOLIO if self._plan.reduced else self.coverage[0]
        return row.supports(contract, market, model) & (
            not self._plan.finer or contract.is_american
        )

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        blocks = expected_blocks(contract._terms(), market)
        return blocks + 0.5 * self.exercises_at_nodes * contract.is_american

    def specialised(self, contract: Contract, market: Market, model: Model) -> Self:
        terms, _ = description = lowered(contract, market, model)
        axes, yields = Axes.of(description), market.dividend_yield
        if self.nodes is not None and axes.extra and not self._plan.reduced:
            name = f"with {('two', 'three', 'four')[axes.extra - 1]} factors, nodes"
            check_integer(name, self.nodes, 32, _LIMITS[axes.extra])
        american, alone = may_be(terms.american), terms.path_independent
        plan = self._plan._replace(
            axes=Axes() if self._plan.reduced else axes,
            negative_yield=alone and (isinstance(yields, ZeroCurve) or may_be(yields < 0)),
            long=alone and american and may_be(is_long(terms.american, terms.expiry, market)),
            zero_spot=alone and may_be(market.spot == 0),
            american=american,
            in_stages=gains_from_stages(terms, axes),
            knock_in=terms.barriers is not None and may_be(terms.barriers.inward),
        )
        return self._with(_plan=plan)

    def in_common_form(self, *inputs: Any) -> tuple | None:
        contract, market, model, *rest = inputs
        # Where a step is cheapest, looking up a curve would make it a third slower.
        cheap = contract.path_independent and model.constant_vol
        # Long Americans have limits that hold only in a flat market.
        if cheap or type(market) is not Market or (self._plan.long and self._plan.axes == Axes()):
            return None
        return contract, as_curves(market), model, *rest

    def _size(self, contract: Contract, market: Market, model: Model) -> Size:
        size = size_of(lowered(contract, market, model), self._plan, self.nodes, self.steps)
        return size._replace(width=float(self._width))

    def _posed(self, contract: Contract, market: Market, model: Model) -> Posed:
        return self._as_given(*for_the_grid(contract, market, self._plan), model)

    def _as_given(self, contract: Contract, market: Market, model: Model) -> Posed:
        description, plan = lowered(contract.living(), market, model), self._plan
        description = as_portfolio(description) if plan.reduced else description
        size = self._size(contract, market, model)
        return Posed(description, size, plan._replace(axes=Axes.of(description)))

    @property
    def _checks_itself(self) -> bool:
        """A grid that the user has sized runs as it is."""
        return self.nodes is None and self.steps is None and self.extrapolate

    def _scaled(self, factor: float, contract: Contract, market: Market, model: Model) -> Self:
        """With `factor` times the nodes and the steps. A finer grid also reaches farther."""
        size = self._size(contract, market, model)
        return self._with(
            nodes=max(int(size.spot * factor), 32),
            steps=math.ceil(size.blocks * factor) * BLOCK_STEPS,
            _width=self._width * Fraction(max(factor, 1.0) ** _WIDENING),
        )

    def _finer(self, contract: Contract, market: Market, model: Model) -> list[Method]:
        axes = self._plan.axes
        lanes = axes.strip or (axes.resets and not model.scale_free)
        dimensions = 1 + axes.extra + axes.jumps + lanes
        # Americans on a state start twice as fine, and a second refinement would take many minutes.
        factors = _REFINEMENTS[min(dimensions, 3)][: 1 if self._plan.finer else None]
        return [self._scaled(x, contract, market, model) for x in factors]

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self._priced(False, False, contract, market, model).price

    def _checked(self, contract: Contract, market: Market, model: Model) -> Checked:
        return self._priced(self.extrapolate, False, contract, market, model)

    def _jump_gain(self, contract: Contract, market: Market, model: Model) -> Array:
        gain = self._priced(False, True, contract, market, model).price
        return jnp.where(market.spot > 0, gain, 0.0)

    def _marched(self, posed: Posed) -> Marched:
        lanes = len(posed.description.terms.expiry)
        return Grids.of(posed.plan, lanes, self.extrapolate).solved(assemble(posed))

    @property
    def _holds_as_the_spot_moves(self) -> bool:
        """Strips and resets move their meshes with the spot. A subclass may move the inputs."""
        own = type(self).price is FiniteDifference.price
        return own and not (self._plan.axes.strip or self._plan.axes.resets)

    @property
    def _solves_ahead(self) -> bool:  # type: ignore[override]
        return self._plan.in_stages and self._holds_as_the_spot_moves

    def _solution(self, contract: Contract, market: Market, model: Model) -> Marched | None:
        if self._solved is not None or not self._holds_as_the_spot_moves:
            return self._solved
        if self._plan.axes.fill_lanes and len(contract.expiry) > 1:
            return None
        return self._marched(self._posed(contract, market, model))

    def _solved_ahead(self, chunk: Packed) -> list[Packed]:
        return solved_in_stages(chunk, Grids.of(self._plan, 1, self.extrapolate))

    def _resumed(self, *found: Any) -> Self:
        (claim, grid, today), grids = found, Grids.of(self._plan, 1, self.extrapolate)
        return self._given(Marched(PricingProblem(claim, grid, None), today, grids))

    def _priced(self, check: bool, gain: bool, *inputs: Any) -> Checked:
        """The price, with its error if it is to `check` that; or else its `gain` from jumps."""
        axes = Axes.of(lowered(*inputs))
        price = functools.partial(self._as_strip if axes.strip else self._on_grid, check, gain)
        if axes.fill_lanes and not self._plan.reduced:
            return one_at_a_time(price, self.chunks()[1], *inputs)
        return price(*inputs)

    def _on_grid(
        self, check: bool, gain: bool, contract: Contract, market: Market, model: Model
    ) -> Checked:
        posed, spot = self._posed(contract, market, model), market.spot
        marched, (terms, today) = self._solved or self._marched(posed), posed.description
        spot = spot if len(today.assets) > 1 else today.asset.market.spot
        expansion = extrapolated(*(grids := marched.read(today, gain)))
        if gain:
            return Checked.exact(expansion.at(spot))
        found = Checked.exact(price_of(contract, expansion, spot))
        if check:
            held, today, spot, grids, expansion, price = lax.stop_gradient(
                (contract, today, spot, grids, expansion, found.price)
            )
            notional = held._notional(spot)
            error = share_left(today.asset, held.expiry) * unsettled(held, spot, *grids)
            error += clamped(held, spot, expansion.at(spot)) * ~expansion.exercised
            # Under one factor, the mesh is sized so that a straight payoff loses nothing at its
            # ends. A second look is on a wider grid, which shows what a rough figure only guesses.
            sized = today.asset.one_factor and terms.payoff.level() is not None
            if self._checks_itself and not sized:
                error += jnp.where(
                    held.has_ended(spot, price), 0.0, marched.truncation(today, notional)
                )
            found = Checked.of(found.price, error, notional)
            if terms.observable is not None and (len(today.assets) > 2 or terms.dates is not None):
                found = found.held_to(SAMPLED_ACCURACY)
        return within_limits(found, contract, market, model, self._plan)

    def _as_strip(
        self, check: bool, gain: bool, contract: Contract, market: Market, model: Model
    ) -> Checked:
        posed, spot = self._posed(contract, market, model), market.spot
        value, error = on_strip(posed, Grids(1 + self.extrapolate), gain, self._on_a_vanillas_grid)
        if gain:
            return Checked.exact(value)
        error = (check * error + clamped(contract, spot, value)) * (contract.expiry > 0)
        return Checked.of(contract.clip_to_bounds(spot, value), error, spot)

    def _on_a_vanillas_grid(self, european: Description) -> Array:
        plan, process = Plan(Axes.of(european), long=False, american=False), european.process
        size = size_of(european, plan, self.nodes, self.steps)._replace(width=float(self._width))
        grids = self._marched(Posed(european, size, plan)).read(process)
        return extrapolated(*grids).at(process.asset.market.spot)

    def surface_bytes(self, contract: Contract, market: Market, model: Model) -> int:
        """About how much memory `solve` needs for each option."""
        size = self._size(contract, market, model)
        return bytes_to_keep(lowered(contract, market, model), size, self._plan.american)

    def solve(
        self, contract: Contract, market: Market, model: Model
    ) -> tuple[Array, Array, Surface]:
        """The prices of one chunk, estimates of their errors, and the finest grid's values."""
        axes = Axes.of(lowered(contract, market, model))
        if axes.strip or axes.resets:
            raise ValueError(
                f"a {type(contract).__name__} is priced on many grids, so solve has no one grid "
                "to give: use price, greeks or scenarios"
            )
        if contract._terms().observable is not None:
            raise ValueError(
                f"solve keeps no grid for a {type(contract).__name__}: use price or greeks"
            )
        if axes.fill_lanes:
            return one_at_a_time(self._solve, 1, contract, market, model)
        return self._solve(contract, market, model)

    def _solve(
        self, contract: Contract, market: Market, model: Model
    ) -> tuple[Array, Array, Surface]:
        plan, spot, posed = self._plan, market.spot, self._as_given(contract, market, model)
        # A reduction has no surface over spot and state.
        whole = self._with(_plan=plan._replace(reduced=False))._as_given(contract, market, model)
        shown, today = assemble(whole), posed.description.process
        record = functools.partial(rows_of, shown, whole.description.process)
        nodes, parts, kept = shown.marched(BLOCK_STEPS, record)
        problem = assemble(posed) if plan.reduced else shown
        grids = [
            problem.coarser(x).marched(BLOCK_STEPS // x)[:2] for x in (1, 2, 4)[not plan.reduced :]
        ]
        marched = Marched(problem, grids if plan.reduced else [(nodes, parts), *grids], Grids(3))
        price, error = estimate(contract, spot, marched.read(today), self.extrapolate)
        lost = marched.truncation(today, contract._notional(spot))
        surface = assembled(kept, contract.exercise_side() > 0, contract.expiry)
        return price, error + jnp.where(contract.has_ended(spot, price), 0.0, lost), surface
