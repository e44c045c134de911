"""Americans of every strike from one solve, under a model that has no scale of its own.

If returns do not depend on the spot's level, then `V(S, K) = K / k V(S k / K, k)` for any strike
`k`. So one option's values along the spot's axis hold the prices of all strikes. If nothing changes
with time either, its values with less time to go are the prices of the earlier expiries.
"""

import functools
import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._description.plane import around_start
from jaxfd._description.process import Process
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, is_flat
from jaxfd._methods.base import private
from jaxfd._methods.checked import Checked
from jaxfd._methods.coverage import (
    ALL_IN_THE_FORWARD,
    AMERICAN,
    FEW_JUMPS,
    NO_ESCROW,
    Coverage,
    Requirement,
)
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.readout import (
    Expansion,
    clamped,
    extrapolated,
    is_exercised,
    price_of,
    share_left,
    unsettled,
)
from jaxfd._methods.finite_difference.schedule import is_long
from jaxfd._methods.finite_difference.sizes import Axes, Plan
from jaxfd._methods.finite_difference.solver import Grids, Posed, assemble
from jaxfd._methods.finite_difference.spread import (
    FARTHEST,
    FINEST,
    SIDES,
    WIDEST_CORE,
    Spread,
    guide_of,
    reach_of_the_asset,
)
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._methods.lowering import lowered
from jaxfd._methods.shared.base import SharedSolve
from jaxfd._models.base import Model
from jaxfd._models.bates import Bates
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.heston import Heston
from jaxfd._models.merton import Merton
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import polynomial
from jaxfd._pde.meshers.sinh import sinh_grid
from jaxfd._pde.operators.integral import JumpIntegral
from jaxfd._pde.timeline import Block, Timeline

# One solve serves at most so many expiries, and the longest is at most so many times the shortest.
_EXPIRIES, _SPAN = 16, 32.0
# It has this many times the nodes in spot of a single option's grid, and this many times the steps.
_MORE_NODES, _MORE_STEPS = 1.6, 1.25
# In deviations of the log spot: nodes are nearly uniform within this of the strike, at the first
# expiry; and they reach so far from it, and so far past the farthest option, at the last.
_CORE, _REACH, _BEYOND = 2.0, 5, 4


def _is_timeless(market: Market, model: Model) -> bool:
    """Whether the pricing equation is the same at all times."""
    steady = any(behaves_as(model, x) for x in (BlackScholes, Merton, Heston, Bates))
    return steady and is_flat(market) and market.dividends is None


def _is_short(contract: Vanilla, market: Market, model: Model) -> Numbers:
    """Traced rates are given the benefit of the doubt, unless the life is over a decade."""
    if is_traced(market):
        return contract.expiry <= 10
    return ~is_long(True, contract.expiry, market)


_REQUIREMENTS = (
    Requirement("a model with no scale of its own", lambda _, __, model: model.scale_free),
    Requirement("terms that are known", lambda x, *_: not is_traced((x.expiry, x.sign, x.style))),
    Requirement("no wait before exercise", lambda x, *_: x.exercise_from is None),
    AMERICAN,
    NO_ESCROW,
    ALL_IN_THE_FORWARD,
    FEW_JUMPS,
    Requirement("a life that is not very long", _is_short),
)


class _Slices(NamedTuple):
    """One grid's solution at each expiry, in money of that time.

    Attributes:
        spots: Where its nodes stand.
        values: With a second factor, at the few `factors` around today's.
    """

    spots: Float[Array, "nodes expiries"]
    values: Float[Array, "nodes expiries *factors"]
    factors: Field | None


class _Solution(NamedTuple):
    """For an option with this `strike`, on a fine grid and on one half as fine."""

    strike: Array
    grids: list[_Slices]


class EveryStrike(SharedSolve):
    """The grid, solved once for all the calls or all the puts."""

    _expiries: Numbers = eqx.field(default=None, init=False, repr=False)
    _places: Numbers = eqx.field(default=None, init=False, repr=False)
    _plan: Plan = private(Plan())

    coverage: ClassVar = (Coverage((Vanilla,), (), _REQUIREMENTS),)

    @property
    def exercises_at_nodes(self) -> bool:  # type: ignore[override]
        return self._plan.axes != Axes()

    def fewest(self, contract: Contract, market: Market, model: Model) -> int:
        """About twice what a solve costs, in options that are priced one by one."""
        return 8 if not model.one_factor else 128 if model.constant_vol else 32

    def in_common(self, contract: Vanilla, market: Market, model: Model) -> list[np.ndarray]:
        return [contract.sign, *[contract.expiry] * (not _is_timeless(market, model))]

    def divided(self, rows: np.ndarray, *inputs: Any) -> list[np.ndarray]:
        lives, groups = inputs[0].expiry[rows], []
        while rows.size:
            longest = np.unique(lives)[-_EXPIRIES:]
            taken = lives >= max(longest[0], longest[-1] / _SPAN)
            groups += SharedSolve.divided(self, rows[taken])
            rows, lives = rows[~taken], lives[~taken]
        return groups

    def prepared(self, contract: Vanilla, market: Market, model: Model) -> tuple:
        expiries, places = np.unique(contract.expiry, return_inverse=True)
        if _is_timeless(market, model):
            expiries = np.pad(expiries, (0, _EXPIRIES - len(expiries)), "edge")
        contract = contract._with(exercise_times=None)
        plan = FiniteDifference().specialised(contract, market, model)._plan
        plan = plan._replace(long=False, zero_spot=False, in_stages=False)
        laid_out = EveryStrike()._with(_expiries=expiries, _places=places, _plan=plan)
        return laid_out, contract, market, model

    def _solution(self, contract: Any, market: Market, model: Model) -> _Solution:
        if self._solved is not None:
            return self._solved
        strike = lax.stop_gradient(market.spot)
        one = jax.tree.map(lambda x: x[:1], contract)
        one = one._with(strike=strike, expiry=self._expiries[-1:])
        grid = FiniteDifference()._with(_plan=self._plan)
        usual = grid._size(one, market, model)
        size = usual._replace(
            spot=8 * round(usual.spot * _MORE_NODES / 8), blocks=round(usual.blocks * _MORE_STEPS)
        )
        posed = Posed(lowered(one, market, model), size, self._plan)
        problem = _for_every_strike(posed, self._expiries, market.spot * strike / contract.strike)
        marched = functools.partial(_slices, len(self._expiries))
        return _Solution(strike, Grids(2).each(problem, marched))

    def _read(self, contract: Vanilla, market: Market, model: Model, gain: bool) -> list[Expansion]:
        (strike, grids), today = self._solution(contract, market, model), model._process(market)
        scale = contract.strike / strike
        unit = contract._with(strike=strike, sign=contract.sign[:1])
        found = (_read(x, unit, today, market.spot / scale, self._places, gain) for x in grids)
        return [Expansion(scale * value[None], exercised) for value, exercised in found]

    def _checked(self, contract: Any, market: Market, model: Model) -> Checked:
        spot, grids = market.spot, self._read(contract, market, model, False)
        price = price_of(contract, expansion := extrapolated(*grids), spot)
        asset = model._process(market).asset
        error = share_left(asset, contract.expiry) * unsettled(contract, spot, *grids)
        error += clamped(contract, spot, expansion.at(spot)) * ~expansion.exercised
        return Checked.of(price, error, contract._notional(spot))

    def _jump_gain(self, contract: Any, market: Market, model: Model) -> Array:
        return extrapolated(*self._read(contract, market, model, True)).at(market.spot)


def _for_every_strike(posed: Posed, expiries: Array, spots: Array) -> PricingProblem:
    """The longest option's problem, on nodes that crowd at the strike and cover these `spots`."""
    problem: Any = assemble(posed)
    (terms, process), axis, timeline = posed.description, problem.grid.axis, problem.timeline
    frame, knots, side, spots = lax.stop_gradient((axis.frame, timeline.knots, terms.side, spots))
    strike, life = frame.market.spot, knots[0]
    first, last = (
        Spread.of(guide_of(process.asset, x[0]), x, lambda t: strike * frame.growth(t))
        for x in (knots * expiries[0] / life, knots)
    )
    deviation, lag = last.deviation(0 * life), frame.lag(life)
    # A drift away from exercise presses the time value into a thin layer at the boundary.
    layer = jnp.maximum(deviation**2 / jnp.abs(lag), FINEST)
    core = jnp.minimum(_CORE * first.deviation(0 * life), jnp.minimum(layer, WIDEST_CORE))

    drops = lax.stop_gradient(axis.drops.during(None))
    centre = drops.undone(strike / frame.growth(life))
    offsets = SIDES * jnp.log(spots / strike)
    drift = jnp.abs(jnp.log(centre / strike)) + jnp.abs(lag)
    walked = jnp.minimum(last.walk(SIDES), FARTHEST)
    farthest = jnp.maximum(offsets.max(1, keepdims=True), 0.0)
    reach = jnp.maximum(walked[_REACH - 1], farthest + _BEYOND * deviation) + drift
    if process.asset.jumps is not None:
        reach = jnp.maximum(reach, (SIDES > 0) * reach_of_the_asset(deviation))
    below, above = reach
    ends = jnp.where(side > 0, above, below), jnp.where(side > 0, below, above)
    mesh = centre * jnp.exp(-side * sinh_grid(posed.size.spot, core, *ends))
    if len(expiries) > 1:
        timeline = _through(expiries[:, None], timeline)
    grid = problem.grid._replace(axis=axis._with(mesh=lax.stop_gradient(mesh)), timeline=timeline)
    return problem._with(grid=grid)


def _through(expiries: Field, longest: Timeline) -> Timeline:
    """Steps that land on each expiry, as short there as they would be on its own grid.

    Those grow as the root of the time since the payoff, so only the first interval is graded.
    """
    earlier = jnp.concatenate([0 * expiries[:1], expiries[:-1]])
    blocks = jnp.ceil(longest.blocks * (1 - jnp.sqrt(earlier / expiries)) - 1e-9).astype(int)
    first = earlier == 0
    return Timeline(
        expiries[-1] - jnp.concatenate([earlier, expiries[-1:]]),
        blocks,
        jnp.where(first, longest.grading, 1.0),
        math.ceil(longest.most_blocks * (1 + math.log(_SPAN) / 2)) + len(expiries),
        None if longest.closing is None else jnp.where(first, longest.closing, 1.0),
    )


def _slices(count: int, problem: PricingProblem, steps: int) -> _Slices:
    """The solution at the end of each of the last `count` intervals."""
    axis, equation, around, factors = problem.grid.axis, problem.grid.equation, None, None
    if isinstance(equation, TwoFactors):
        around = around_start(equation.factor, equation.factors)[0][:, 0]
        factors = equation.factors[around]

    def record(block: Block, nodes: Nodes, path: Fields) -> tuple[Array, Array]:
        time = block.times[-1]
        values = problem.values(nodes, (path[0][-1],), time)[0] / axis.discount(time)
        values = values[:, 0] if around is None else values[:, 0, around, 0]
        return axis.spots(nodes.at, time)[:, 0], values

    rows = problem.timeline.totals()[-count:, 0] - 1
    spots, values = (jnp.swapaxes(x[rows], 0, 1) for x in problem.marched(steps, record)[2])
    return _Slices(spots, values, factors)


def _read(
    slices: _Slices, unit: Vanilla, today: Process, spots: Array, places: Array, gain: bool
) -> tuple[Array, Array]:
    """The value at each of the `spots` in its own slice, and whether it is exercised there.

    Gamma jumps at the exercise boundary, so each cubic is through nodes on which it is held.
    """
    (nodes, values, factors), asset = slices, today.asset
    if asset.factor is not None and factors is not None:
        weights, first = around_start(asset.factor, factors)[1][:, 0], values[..., 0]
        values = first + (values - first[..., None]) @ weights
    side = unit.exercise_side()
    # Nodes start from the side of exercise, so these rise.
    x, at = -side * nodes, -side * spots
    terms = unit._terms()._with(american=np.True_, rules=None)
    stopped = is_exercised(terms, unit.payoff(nodes), values - 1e-13 * unit.strike)
    cell = _cell_of(lax.stop_gradient(x), lax.stop_gradient(at), places)
    near = stopped[jnp.clip(cell + np.arange(-1, 3)[:, None], 0, len(x) - 1), places]
    first = jnp.clip(cell - 1 + near[:2].sum(0) - near[2:].sum(0), 0, len(x) - 4)
    window = first + np.arange(4)[:, None], places

    def cubic(field: Field) -> tuple[Array, Array]:
        return with_slope(functools.partial(polynomial, x[window], field[window]), at)

    value, slope = cubic(values)
    # Carried past the boundary, a cubic rises from the payoff again.
    leaving = (near[1].astype(int) - near[2]) * (slope + 1)
    exercised = (near[1] & near[2]) | (leaving < 0)
    if gain and (jumps := asset.jumps) is not None:
        integral = JumpIntegral.of(nodes[:, :1], jumps.mean, jumps.vol)
        gains = integral.compensated((values / nodes * nodes[:, :1])[..., None])[..., 0]
        value = jumps.intensity * cubic(gains * nodes / nodes[:, :1])[0]
    return value, exercised


def _cell_of(x: Field, at: Array, places: Array) -> Array:
    """The last node at or before each point, in its own column of rising nodes."""

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) // 2
        past = x[middle, places] <= at
        return jnp.where(past, middle, ends[0]), jnp.where(past, ends[1], middle)

    ends = jnp.zeros_like(places), jnp.full_like(places, len(x) - 1)
    return lax.fori_loop(0, len(x).bit_length(), halve, ends)[0]
