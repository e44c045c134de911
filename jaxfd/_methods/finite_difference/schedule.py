"""Each option's events, and the time steps it gets between them."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._description.events import Events
from jaxfd._description.jumps import MOST_JUMPS, Jumps
from jaxfd._description.process import Asset, VarianceProcess
from jaxfd._description.terms import Terms
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import leaves
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market, carry, income, interest
from jaxfd._methods.finite_difference.outline import Outline, Timetable, knots_of
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS, HARD, Axes, Size
from jaxfd._methods.finite_difference.spread import Guide
from jaxfd._methods.lowering import Description
from jaxfd._numerics.arrays import namespace
from jaxfd._pde.meshers.time import graded_timeline, most_graded_blocks
from jaxfd._pde.timeline import Timeline

# With this much interest or carry over its life, an option needs just the usual steps.
_USUAL_GROWTH = 0.17
# The exercise boundary leaves a kink like the square root of time, which steps growing as a power
# of two would undo exactly. A little less gives the smaller error after extrapolation.
_GRADING = 1.8
# Between events, intervals with a moving boundary get more steps and the others fewer.
_WITH_BOUNDARY, _WITHOUT_BOUNDARY = 1.25, 0.75
# The integral over jumps is explicit, and needs this many blocks for each jump that is expected.
_BLOCKS_PER_JUMP = 3
# An American on a state that accrues takes this many times the steps.
_ACCRUAL_STEPS = 4


def _growth(expiry: Numbers, market: Market) -> Numbers:
    sizes = (abs(integral(market, expiry)) for integral in (interest, carry))
    return namespace(expiry, market).maximum(*sizes) / _USUAL_GROWTH


def is_long(american: Numbers, expiry: Numbers, market: Market) -> Numbers:
    """Whether it is an American with so much interest or carry that `HARD` is not enough."""
    return american & (_growth(expiry, market) > HARD**2)


def _hardness(outline: Outline, market: Market, deviation: Array) -> Array:
    """How many times the usual steps an option needs: more once it is long, wild or drifting."""
    growth, hardest = _growth(outline.expiry, market), outline.size.hardest
    usual = jnp.clip(jnp.sqrt(jnp.maximum(deviation / 0.9, growth)), 1.0, HARD)
    if hardest == HARD:
        return usual
    long = is_long(outline.american, outline.expiry, market)
    return jnp.where(long, jnp.minimum(growth / HARD, hardest), usual)


def _exercise_pays(outline: Outline, market: Market, knots: Array) -> Array:
    """Whether exercise can pay at any moment of each interval."""
    earns_yield = outline.side * jnp.diff(income(market, knots), axis=0) < 0
    earns_interest = outline.side * jnp.diff(interest(market, knots), axis=0) > 0
    return outline.has_corners | earns_yield | earns_interest


def _fewest_blocks(blocks: int) -> int:
    return math.ceil(blocks / 6)


def timeline_of(outline: Outline, timetable: Timetable, guide: Asset) -> Timeline:
    """Share out blocks of steps. An ordinary option with no events gets `size.blocks` of them."""
    if isinstance(guide.vol, Guide):
        timeline = _for_adi(outline, guide.market, guide.vol.variance, timetable.events)
    else:
        timeline = _for_bdf2(outline, timetable, guide)
    if guide.jumps is not None:
        timeline = _for_jumps(timeline, guide.jumps)
    if outline.young_average:
        timeline = _for_accrual(
            outline, timeline, _ACCRUAL_STEPS // (1 + (guide.factor is not None))
        )
    return timeline


def _for_bdf2(outline: Outline, timetable: Timetable, asset: Asset) -> Timeline:
    events, market, size = timetable.events, asset.market, outline.size
    knots, blocks, hardest = knots_of(outline.expiry, events), size.blocks, size.hardest
    held, outline = lax.stop_gradient((knots, outline))
    start, end = held[:-1], held[1:]
    variances = asset.local_vol(market.spot, (start + end) / 2) ** 2 * (start - end)
    share, hardness = (
        (start - end) / start[0],
        _hardness(outline, market, jnp.sqrt(variances.sum(0))),
    )
    if not asset.constant_vol:
        # A short interval may hold much of the variance, as on an earnings date.
        share = jnp.fmax(share, variances / variances.sum(0))
        hardness = jnp.minimum(hardness, hardest / jnp.sqrt(share.sum(0)))
    # Each interval starts from a fresh kink, whose error shrinks only slowly with its length.
    share = jnp.sqrt(share)
    # No later interval smooths the last one's error away.
    share = jnp.where(end == 0, jnp.maximum(share, 0.5), share)
    boundary = timetable.exercisable & _exercise_pays(outline, market, held)
    if len(events.times) > 0:
        share *= jnp.where(end[0] == 0, 1.0, jnp.where(boundary, _WITH_BOUNDARY, _WITHOUT_BOUNDARY))
    wanted = jnp.ceil(blocks * hardness * share - 1e-9)
    counts = jnp.where(start > end, jnp.fmax(wanted, _fewest_blocks(blocks)), start > 0)
    most = _most_blocks(blocks, len(counts), hardest)
    # Nobody exercises a put just before a drop, so its boundary does not start there.
    drops = jnp.pad(events.drops, [(1, 0), (0, 0)])
    singular = boundary & ~(drops & (outline.side < 0))
    grading = jnp.where(singular, _GRADING, 1.0)
    return Timeline(knots, counts.astype(int), grading, most, usual_blocks=blocks)


def expected_blocks(terms: Terms, market: Market) -> Numbers:
    """Roughly what `timeline_of` gives each option, relative to an ordinary one, in NumPy."""
    xp, expiry = namespace(terms.expiry, market), terms.expiry
    dates = 1 + (0 if (seen := terms.observations()) is None else seen[1].sum(-1))
    if terms.exercise_times is not None:
        dates = dates + (terms.exercise_times > 0).sum(-1)
    blocks = xp.sqrt(dates) + 0.01 * expiry / (1 + expiry)
    if (dividends := market.dividends) is None:
        return blocks
    paid, life = dividends.paid_by(expiry), expiry[:, None] + 1e-9
    times = xp.sort(xp.where(paid, dividends.times / life, 1.0), axis=-1)
    shares = xp.sqrt(xp.abs(xp.diff(times, prepend=0.0, append=1.0)))
    total = shares.sum(-1) + xp.maximum(0.5 - shares[:, 0], 0.0)
    earns = isinstance(market.dividend_yield, ZeroCurve) or market.dividend_yield > 0
    boundary = terms.american & ((terms.side < 0) | earns)
    total *= xp.where(boundary, _WITH_BOUNDARY, _WITHOUT_BOUNDARY)
    return blocks + xp.where(paid.any(-1), total - 1 + 0.04 * paid.sum(-1), 0.0)


def bytes_to_keep(description: Description, size: Size, any_american: bool) -> int:
    """About how much memory the rows of one option's solution take."""
    terms, asset, axes = description.terms, description.process.asset, Axes.of(description)
    schedules = [x.value for x in leaves(asset.market) if x.name.endswith(("times", "fractions"))]
    schedules += [asset.break_times, terms.break_times, terms.exercise_times]
    schedules += (terms.observations() or ())[:1]
    intervals = 1 + sum(np.shape(x)[-1] for x in schedules if x is not None)
    for_jumps = axes.jumps * _BLOCKS_PER_JUMP * MOST_JUMPS
    if not axes.extra:
        blocks = _most_blocks(size.blocks, intervals, size.hardest) + for_jumps
        return 16 * size.spot * (BLOCK_STEPS + 1) * blocks
    across = size.state if axes.state else size.factor if axes.factor else size.spot
    blocks = most_graded_blocks(size.blocks, intervals) + for_jumps
    return 48 * size.spot * across * blocks * (_ACCRUAL_STEPS if any_american and axes.state else 1)


def _most_blocks(blocks: int, intervals: int, hardest: float) -> int:
    """A bound on the total that `timeline_of` gives any option."""
    if intervals == 1:
        return math.ceil(blocks * hardest)
    shares = _WITH_BOUNDARY * (math.sqrt(intervals) + 0.5)
    return math.ceil(blocks * hardest * shares) + intervals * _fewest_blocks(blocks)


def _for_adi(
    outline: Outline, market: Market, variance: VarianceProcess, events: Events
) -> Timeline:
    """More steps for a wide spread, a dispersed or fast variance, and early exercise."""
    expiry, blocks = outline.expiry, outline.size.blocks
    dispersion = variance.dispersion(expiry)
    growth = jnp.maximum(jnp.abs(interest(market, expiry)), jnp.abs(carry(market, expiry)))
    squares = [
        variance.mean * expiry / 0.5,
        2 * dispersion,
        variance.reversion * expiry / 4,
        jnp.where(outline.american, 2.25 * jnp.maximum(growth / 0.1, 1), 1),
    ]
    timeline = graded_timeline(expiry, events.times, blocks, jnp.sqrt(jnp.stack(squares).max(0)))
    # A variance that sticks at zero never smooths the payoff, so the last steps are short too.
    stuck = jnp.clip(lax.stop_gradient(dispersion - 1) / 2, 0.0, 1.0) + 0 * timeline.grading
    return timeline._replace(grading=timeline.grading - 0.5 * stuck, closing=1 + 0.3 * stuck)


def _for_jumps(timeline: Timeline, jumps: Jumps) -> Timeline:
    expected = jumps.expected(-jnp.diff(lax.stop_gradient(timeline.knots), axis=0))
    return timeline._replace(
        blocks=timeline.blocks + jnp.floor(_BLOCKS_PER_JUMP * expected).astype(int),
        most_blocks=timeline.most_blocks + _BLOCKS_PER_JUMP * MOST_JUMPS,
    )


def _for_accrual(outline: Outline, timeline: Timeline, factor: int) -> Timeline:
    """A young average moves fast, and its exercise boundary with it: shorten the steps there."""
    american = outline.american
    closing = 1.0 if timeline.closing is None else timeline.closing
    return timeline._replace(
        blocks=timeline.blocks * jnp.where(american, factor, 1),
        grading=jnp.where(american, 1.1, timeline.grading),
        most_blocks=timeline.most_blocks * factor,
        closing=jnp.where(american & (timeline.knots[1:] == 0), 2.5, closing),
    )
