"""What early exercise adds to each quote's Black vol.

The options share the forward equation's nodes and steps, so a step's vols are worked out once for
them all. Each is solved as a European too, which takes most of the grid's error out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfd._calibration.black import Black
from jaxfd._calibration.surface.intervals import SLAB, ForwardInterval, Intervals, in_slabs
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.grids import Field
from jaxfd._numerics.half_line import NO_BOUND
from jaxfd._numerics.loops import if_any
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.march import march
from jaxfd._pde.timeline import Timeline
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.programs import program

# Out of the money the premium is smooth in the strike, so this many of a strip are measured.
_ANCHORS = 10
_LANES = 32
# An option with no ex-date gets this many blocks of steps over its life. They start short.
_BLOCKS, _GRADING = 12, 1.6
_COARSENESSES = (2, 4)


class _Lanes(NamedTuple):
    """Calls, if the `side` is 1, or else puts; and which of them expire at an interval's end."""

    strike: Float[Array, " lanes"]
    side: Array
    expires: Bool[Array, " lanes"]


def _across(
    interval: ForwardInterval, nodes: Field, values: Field, graded: Array, lanes: _Lanes, steps: int
) -> Field:
    """The values at an interval's start from those at its end, in today's money."""
    (strike, side, expires), end = lanes, interval.times[-1:]
    # The Americans take the first half of the lanes, and the same options as Europeans the second.
    early = np.arange(len(strike)) < len(strike) // 2

    def exercise(step: tuple[Array, ...]) -> Field:
        time, growth, paid = step
        spots = growth * jnp.maximum(nodes - paid, 0.0)
        return side * (spots - strike) * (1 / interval.grown(interval.interest, time))

    before, after = ((end, interval.grown(interval.carry, end), x) for x in interval.paid)
    values = if_any(
        expires, lambda x: jnp.where(expires, smooth_maximum(exercise(after), 0.0), x), values
    )
    drops = interval.paid[1] > interval.paid[0]
    values = if_any(
        drops, lambda x: jnp.where(early, smooth_maximum(x, exercise(before)), x), values
    )
    grading = jnp.where(graded, _GRADING, 1.0)[None, None]
    timeline = Timeline(interval.times[::-2, None], interval.blocks[None, None], grading, _BLOCKS)
    free = interval.equation(timeline, nodes, values)
    bounded = free._replace(floor=lambda step: jnp.where(early, exercise(step), NO_BOUND))
    return march(bounded, steps)[0].values


@program("a surface's early-exercise premiums", one_core=True)
def _retreat(
    slab: tuple[ForwardInterval, Array, Array],
    mesh: Array,
    values: list[Field],
    strike: Array,
    side: Array,
) -> list[Field]:
    """On each grid, the values at a slab's start from those at its end.

    Beside each interval, the `slab` says whether it ends at a kink, and which options expire there.
    """

    def step(values: list[Field], row: tuple[ForwardInterval, Array, Array]) -> tuple[list, None]:
        interval, graded, expires = row

        def earlier(values: list[Field]) -> list[Field]:
            lanes, finest = _Lanes(strike, side, expires), BLOCK_STEPS * _COARSENESSES[0]
            return [
                _across(interval, mesh[::size, None], own, graded, lanes, finest // size)
                for size, own in zip(_COARSENESSES, values, strict=True)
            ]

        return if_any(interval.blocks > 0, earlier, values), None

    return lax.scan(step, values, slab, reverse=True)[0]


def _stepped(intervals: ForwardInterval, expires: np.ndarray) -> tuple[ForwardInterval, np.ndarray]:
    """With steps that grow as the root of the time to the next expiry or ex-date.

    Also which intervals end at one, where the values have a kink.
    """
    start, end = intervals.times[:, ::2].T
    kinked = expires.any(1) | (intervals.paid[:, 1] > intervals.paid[:, 0])
    kink = np.minimum.accumulate(np.where(kinked, end, np.inf)[::-1])[::-1]
    shares = np.sqrt(1 - start / kink) - np.sqrt(1 - end / kink)
    return intervals._replace(blocks=np.ceil(_BLOCKS * shares).astype(int)), kinked


def _cash_premiums(
    contract: Vanilla, intervals: Intervals, logs: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The premiums of the options at `rows`, which rise."""
    every, found = intervals.under(logs), np.zeros(len(contract.strike))

    def of_chunk(rows: np.ndarray) -> None:
        twice, side = np.tile(rows, 2), contract.sign[rows[0]]
        count = intervals.rows[rows].max() + 1
        expires = np.arange(count)[:, None] == intervals.rows[twice]
        needed = _stepped(jax.tree.map(lambda x: x[:count], every), expires)
        # Nodes start from the side of exercise.
        mesh = np.ascontiguousarray(intervals.mesh[:: -int(side)])
        values: list = [np.zeros((len(mesh[::k]), len(twice))) for k in _COARSENESSES]
        for slab in in_slabs((*needed, expires), SLAB)[::-1]:
            values = _retreat(slab, mesh, values, contract.strike[twice], side)
        fine, coarse = (np.subtract(*np.split(x[len(x) // 2], 2)) for x in values)
        found[rows] = np.maximum(fine + (fine - coarse) / 3, 0.0)

    sides = (rows[contract.sign[rows] == side] for side in (-1, 1))
    chunks = (np.pad(x, (-len(x) % _LANES, 0), "edge").reshape(-1, _LANES) for x in sides if x.size)
    threads.mapped(of_chunk, [x for side in chunks for x in side[::-1]], threads.cores())
    return found[rows]


def surface_prices(contract: Vanilla, market: Market, surface: SplineLocalVol) -> np.ndarray:
    """Of many Europeans and Americans along one axis: far quicker than a grid for each."""
    order, logs = np.argsort(contract.expiry), np.log(surface.vols)
    contract = Batch.of(contract).take(order).inputs()
    intervals = Intervals(contract, market, surface)
    prices = np.maximum(intervals.prices(logs)[0], 0.0)
    if (rows := np.flatnonzero(contract.is_american)).size:
        prices[rows] += _cash_premiums(contract, intervals, logs, rows)
        prices[rows] = np.maximum(prices, contract.sign * (market.spot - contract.strike))[rows]
    return prices[np.argsort(order)]


def premiums(
    contract: Vanilla, black: Black, intervals: Intervals, logs: np.ndarray, european: np.ndarray
) -> np.ndarray:
    """Under these log vols, for options whose Black vols as Europeans are `european`."""
    from scipy.interpolate import PchipInterpolator

    measured, strips = contract.is_american.copy(), []
    smooth, keys = measured & (black.intrinsic == 0), contract.sign * contract.expiry
    for key in np.unique(keys[smooth]):
        strip = np.flatnonzero(smooth & (keys == key))
        distinct = strip[np.unique(contract.strike[strip], return_index=True)[1]]
        if len(distinct) > _ANCHORS:
            # They crowd towards the money, where the premium is largest.
            places = np.round((len(distinct) - 1) * np.linspace(0, 1, _ANCHORS) ** 1.5).astype(int)
            anchors = distinct[np.unique(places if key > 0 else len(distinct) - 1 - places)]
            measured[strip], measured[anchors] = False, True
            strips.append((strip, anchors))

    rows, prices = np.flatnonzero(measured), black.prices(european)
    prices[rows] += _cash_premiums(contract, intervals, logs, rows)
    found = np.where(measured, black.vols(prices) - european, 0.0)
    for strip, anchors in strips:
        found[strip] = PchipInterpolator(contract.strike[anchors], found[anchors])(
            contract.strike[strip]
        )
    return found
