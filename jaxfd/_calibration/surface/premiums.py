"""What early exercise adds to each quote's Black vol.

The options share the forward equation's nodes and steps, so a step's vols are worked out once for
them all. Each is solved as a European too, which takes most of the grid's error out.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxfd._calibration.black import Black
from jaxfd._calibration.surface.intervals import ForwardInterval, Intervals
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.grids import Field
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.march import march
from jaxfd._pde.timeline import Timeline
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.programs import program

# Out of the money the premium is smooth in the strike, so this many of a strip are measured.
_ANCHORS = 10
_LANES = 32
# An option gets this many blocks of steps in an interval as long as its life. They start short.
_BLOCKS, _GRADING = 12, 1.6
_COARSENESSES = (2, 4)

Lanes = Float[Array, " lanes"]


@program("a surface's early-exercise premiums", one_core=True)
def _retreat(
    interval: ForwardInterval,
    mesh: Array,
    values: list[tuple[Field, Field]],
    logs: Array,
    terms: tuple[Lanes, Lanes, Bool[Array, " lanes"]],
) -> list[tuple[Field, Field]]:
    """On each grid, the Americans' and Europeans' values at an interval's start from its end's.

    Values are in today's money. `terms` are the strikes, the signs, and which expire at the end.
    """
    (strike, sign, expires), end = terms, interval.times[-1:]
    blocks = jnp.ceil(_BLOCKS * jnp.sqrt(1 - interval.times[0] / end)).astype(int)[None]
    timeline = Timeline(interval.times[::-2, None], blocks, jnp.full((1, 1), _GRADING), _BLOCKS)

    def solved(coarseness: int, american: Field, european: Field) -> tuple[Field, Field]:
        nodes = mesh[::coarseness, None]

        def exercise(step: tuple[Array, ...]) -> Field:
            time, growth, paid = step
            spots = growth * jnp.maximum(nodes - paid, 0.0)
            return sign * (spots - strike) / interval.grown(interval.interest, time)

        before, after = (
            exercise((end, interval.grown(interval.carry, end), x)) for x in interval.paid
        )
        american, european = (
            jnp.where(expires, smooth_maximum(after, 0.0), x) for x in (american, european)
        )
        drops = interval.paid[1] > interval.paid[0]
        american = jnp.where(drops, smooth_maximum(american, before), american)
        free = interval.equation(timeline, nodes, european, logs)
        bounded = free._replace(initial=american, floor=exercise)
        steps = BLOCK_STEPS * _COARSENESSES[0] // coarseness
        return march(bounded, steps)[0].values, march(free, steps)[0].values

    return [solved(size, *pair) for size, pair in zip(_COARSENESSES, values, strict=True)]


def _cash_premiums(
    contract: Vanilla, intervals: Intervals, logs: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The premiums of the options at `rows`, which rise."""

    def of_chunk(rows: np.ndarray) -> np.ndarray:
        last, terms = intervals.rows[rows], (contract.strike[rows], contract.sign[rows])
        values: list = [(np.zeros((len(intervals.mesh[::k]), _LANES)),) * 2 for k in _COARSENESSES]
        for k in range(last.max(), -1, -1):
            own = logs[intervals.periods[k]]
            values = _retreat(intervals.each[k], intervals.mesh, values, own, (*terms, last == k))
        fine, coarse = (np.subtract(*pair)[len(pair[0]) // 2] for pair in values)
        return np.maximum(fine + (fine - coarse) / 3, 0.0)

    chunks = np.pad(rows, (-len(rows) % _LANES, 0), "edge").reshape(-1, _LANES)
    return np.concatenate(threads.mapped(of_chunk, chunks[::-1], threads.cores())[::-1])[
        -len(rows) :
    ]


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
