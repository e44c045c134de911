"""Each option's events, and the time steps it gets between them."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.states import States
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import leaves
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market, carry, income, interest
from jaxfd._methods.events import Events
from jaxfd._models.base import Model
from jaxfd._models.stochastic_vol import VarianceProcess
from jaxfd._numerics.arrays import namespace
from jaxfd._pde.meshers.time import graded_timeline
from jaxfd._pde.timeline import Timeline

BLOCK_STEPS = 4
"""Steps per block on the finest grid, which leaves room to halve them twice.

Whatever must lie on a node is on one whose index is a multiple of this.
"""

HARD, HARDEST = 3.0, 16.0
"""The most times the usual steps that an option gets, and that one which `is_long` does."""

# With this much interest or carry over its life, an option needs just the usual steps.
_USUAL_GROWTH = 0.17
# The exercise boundary leaves a kink like the square root of time, which steps growing as a power
# of two would undo exactly. A little less gives the smaller error after extrapolation.
_GRADING = 1.8
# Between events, intervals with a moving boundary get more steps and the others fewer.
_WITH_BOUNDARY, _WITHOUT_BOUNDARY = 1.25, 0.75


def _growth(contract: Contract, market: Market) -> Numbers:
    sizes = (abs(integral(market, contract.expiry)) for integral in (interest, carry))
    return namespace(contract, market).maximum(*sizes) / _USUAL_GROWTH


def is_long(contract: Contract, market: Market) -> Numbers:
    """Whether it is an American with so much interest or carry that `HARD` is not enough."""
    return contract.is_american & (_growth(contract, market) > HARD**2)


def _hardness(contract: Contract, market: Market, deviation: Array, hardest: float) -> Array:
    """How many times the usual steps an option needs: more once it is long, wild or drifting."""
    growth = _growth(contract, market)
    usual = jnp.clip(jnp.sqrt(jnp.maximum(deviation / 0.9, growth)), 1.0, HARD)
    if hardest == HARD:
        return usual
    return jnp.where(is_long(contract, market), jnp.minimum(growth / HARD, hardest), usual)


def _has_boundary(contract: Contract, market: Market, start: Array, end: Array) -> Array:
    """Whether exercise can pay at any moment of each interval."""
    side = contract.exercise_side()
    earns_yield = side * (income(market, start) - income(market, end)) > 0
    earns_interest = side * (interest(market, start) - interest(market, end)) < 0
    may = contract.is_american & contract.allows_exercise((start + end) / 2)
    return may & (contract.has_corners | earns_yield | earns_interest)


def _fewest_blocks(blocks: int) -> int:
    return math.ceil(blocks / 6)


def timeline_of(
    contract: Contract,
    market: Market,
    model: Model,
    events: Events,
    blocks: int,
    hardest: float = HARD,
) -> Timeline:
    """Share out blocks of steps. An ordinary option with no events gets `blocks` of them."""
    expiry = contract.expiry[None]
    knots = jnp.concatenate([expiry, events.times, jnp.zeros_like(expiry)])
    start, end, contract, market, model = lax.stop_gradient(
        (knots[:-1], knots[1:], contract, market, model)
    )
    variances = model.local_vol(market.spot, (start + end) / 2) ** 2 * (start - end)
    share, hardness = (
        (start - end) / start[0],
        _hardness(contract, market, jnp.sqrt(variances.sum(0)), hardest),
    )
    if not model.constant_vol:
        # A short interval may hold much of the variance, as on an earnings date.
        share = jnp.fmax(share, variances / variances.sum(0))
        hardness = jnp.minimum(hardness, hardest / jnp.sqrt(share.sum(0)))
    # Each interval starts from a fresh kink, whose error shrinks only slowly with its length.
    share = jnp.sqrt(share)
    # No later interval smooths the last one's error away.
    share = jnp.where(end == 0, jnp.maximum(share, 0.5), share)
    boundary = _has_boundary(contract, market, start, end)
    if len(events.times) > 0:
        share *= jnp.where(end[0] == 0, 1.0, jnp.where(boundary, _WITH_BOUNDARY, _WITHOUT_BOUNDARY))
    wanted = jnp.ceil(blocks * hardness * share - 1e-9)
    counts = jnp.where(start > end, jnp.fmax(wanted, _fewest_blocks(blocks)), start > 0)
    most = most_blocks(blocks, len(counts), hardest)
    # Nobody exercises a put just before a drop, so its boundary does not start there.
    drops = jnp.concatenate([jnp.zeros_like(expiry, bool), events.drops])
    singular = boundary & ~(drops & (contract.exercise_side() < 0))
    return Timeline(knots, counts.astype(int), jnp.where(singular, _GRADING, 1.0), most)


def expected_blocks(contract: Contract, market: Market) -> Numbers:
    """Roughly what `timeline_of` gives each option, relative to an ordinary one, in NumPy."""
    xp, expiry = namespace(contract, market), contract.expiry
    dates = 1 + (0 if (seen := contract.observations()) is None else seen[1].sum(-1))
    if contract.exercise_times is not None:
        dates = dates + contract.exercise_dates().sum(-1)
    blocks = xp.sqrt(dates) + 0.01 * expiry / (1 + expiry)
    if (dividends := market.dividends) is None:
        return blocks
    paid, life = dividends.paid_by(expiry), expiry[:, None] + 1e-9
    times = xp.sort(xp.where(paid, dividends.times / life, 1.0), axis=-1)
    shares = xp.sqrt(xp.abs(xp.diff(times, prepend=0.0, append=1.0)))
    total = shares.sum(-1) + xp.maximum(0.5 - shares[:, 0], 0.0)
    earns = isinstance(market.dividend_yield, ZeroCurve) or market.dividend_yield > 0
    boundary = contract.is_american & ((getattr(contract, "sign", -1) < 0) | earns)
    total *= xp.where(boundary, _WITH_BOUNDARY, _WITHOUT_BOUNDARY)
    return blocks + xp.where(paid.any(-1), total - 1 + 0.04 * paid.sum(-1), 0.0)


def most_intervals(contract: Contract, market: Market, model: Model) -> int:
    """About how many intervals the schedules leave room for."""
    schedules = [x.value for x in leaves(market) if x.name.endswith(("times", "fractions"))]
    schedules += [
        model.break_times(),
        contract.break_times(),
        contract.exercise_times,
        *(contract.observations() or ())[:1],
    ]
    return 1 + sum(np.shape(x)[-1] for x in schedules if x is not None)


def most_blocks(blocks: int, intervals: int, hardest: float = HARD) -> int:
    """A bound on the total that `timeline_of` gives any option."""
    if intervals == 1:
        return math.ceil(blocks * hardest)
    shares = _WITH_BOUNDARY * (math.sqrt(intervals) + 0.5)
    return math.ceil(blocks * hardest * shares) + intervals * _fewest_blocks(blocks)


def adi_timeline(
    contract: Contract, market: Market, variance: VarianceProcess, events: Events, blocks: int
) -> Timeline:
    """More steps for a wide spread, a dispersed or fast variance, and early exercise."""
    expiry = contract.expiry
    dispersion = variance.dispersion(expiry)
    growth = jnp.maximum(jnp.abs(interest(market, expiry)), jnp.abs(carry(market, expiry)))
    squares = [
        variance.mean * expiry / 0.5,
        2 * dispersion,
        variance.reversion * expiry / 4,
        jnp.where(contract.is_american, 2.25 * jnp.maximum(growth / 0.1, 1), 1),
    ]
    timeline = graded_timeline(expiry, events.times, blocks, jnp.sqrt(jnp.stack(squares).max(0)))
    # A variance that sticks at zero never smooths the payoff, so the last steps are short too.
    stuck = jnp.clip(lax.stop_gradient(dispersion - 1) / 2, 0.0, 1.0) + 0 * timeline.grading
    return timeline._replace(grading=timeline.grading - 0.5 * stuck, closing=1 + 0.3 * stuck)


def crowding(contract: Contract) -> Array | float:
    """How much closer than usual the nodes are near today's spot and state.

    An average may be exercised when it is young, and has spread only as the root of its age.
    """
    return jnp.where(contract.is_american, 0.2, 1.0) if States(contract).accrues else 1.0


def for_accrual(contract: Contract, timeline: Timeline, factor: int) -> Timeline:
    """A young average moves fast, and its exercise boundary with it: shorten the steps there."""
    american = contract.is_american
    closing = 1.0 if timeline.closing is None else timeline.closing
    return timeline._replace(
        blocks=timeline.blocks * jnp.where(american, factor, 1),
        grading=jnp.where(american, 1.1, timeline.grading),
        most_blocks=timeline.most_blocks * factor,
        closing=jnp.where(american & (timeline.knots[1:] == 0), 2.5, closing),
    )
