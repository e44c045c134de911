"""The forward equation from each knot to the next, and the prices' slopes in the surface.

The intervals go to a program in slabs, whose shapes are the same whatever the quotes. So its code
is compiled once.
"""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market, carry, interest, paid
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._methods.forward_equation import MOST_BLOCKS, Layout, Readout, diffusion
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.backend import on_accelerator
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import polynomial
from jaxfd._numerics.loops import if_any
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.diffusion import Diffusion
from jaxfd._pde.march import march
from jaxfd._pde.timeline import Timeline
from jaxfd._runtime import threads
from jaxfd._runtime.programs import program

_INTERVALS = 512
# A step of the search needs only rough slopes, which come from a grid this many times coarser.
_ROUGH = 4
# So many intervals make a slab. Slopes are slow enough for a CPU to share small ones among cores.
SLAB, _SMALL_SLAB = 96, 4

Calls = Float[Array, " nodes"]


class ForwardInterval(NamedTuple):
    """From one knot of the layout to the next.

    Attributes:
        times: Its start, middle and end.
        carry, interest: The logs of the forward's growth, and of cash's, up to each.
        paid: The dividends paid during it, and just after its end, in the frame's units.
        blocks: How many blocks of steps it takes. Padding has none.
        spots, width, logs: Those of the surface's period that holds it, and its log vols.
    """

    times: Array
    carry: Array
    interest: Array
    paid: Array
    blocks: Array
    spots: Array
    width: Array
    logs: Array

    def grown(self, logs: Array, time: Array) -> Array:
        """What `carry` or `interest` has made of one unit by `time`."""
        return jnp.exp(polynomial(self.times[:, None], logs[:, None], time))

    def equation(self, timeline: Timeline, mesh: Field, values: Field) -> Diffusion:
        """In this frame, the backward equation is the same."""
        model = SplineLocalVol(
            self.times[-1:], self.spots[None], self.width[None], jnp.exp(self.logs)[None]
        )

        def frame(time: Array) -> tuple[Array, Array]:
            return self.grown(self.carry, time), self.paid[0] + 0 * time

        return diffusion(timeline, mesh, values, model, frame)


def _advance(interval: ForwardInterval, mesh: Calls, calls: Field) -> Field:
    """The calls at its end, from those at its start. They may be on a coarser mesh."""
    blocks, coarseness = interval.blocks[None, None], _INTERVALS // (len(calls) - 1)
    timeline = Timeline(interval.times[::2, None], blocks, jnp.ones((1, 1)), MOST_BLOCKS)
    problem = interval.equation(timeline, mesh[::coarseness, None], calls)
    return march(problem, BLOCK_STEPS // coarseness)[0].values


@program("a surface's prices", one_core=True)
def _advanced(slab: ForwardInterval, mesh: Calls, calls: tuple[Calls, ...]) -> tuple[Array, ...]:
    """On each grid, the calls at the end of each interval."""

    def step(calls: tuple, interval: ForwardInterval) -> tuple[tuple, tuple]:
        def advanced(calls: tuple) -> tuple:
            return tuple(_advance(interval, mesh, x[:, None])[:, 0] for x in calls)

        return (after := if_any(interval.blocks > 0, advanced, calls)), after

    return lax.scan(step, calls, slab)[1]


@program("the slopes of a surface's prices", one_core=True)
def _linearised(slab: ForwardInterval, mesh: Calls, starts: Array) -> tuple[Array, Array]:
    """Each interval's slopes in the calls that it `starts` from, and in its log vols."""

    def slopes(interval: ForwardInterval, calls: Calls) -> tuple[Array, Array]:
        def under(logs: Array) -> Calls:
            return _advance(interval._replace(logs=logs), mesh, calls[:, None])[:, 0]

        return _advance(interval, mesh, jnp.eye(len(calls))), jax.jacfwd(under)(interval.logs)

    if on_accelerator():
        return jax.vmap(slopes)(slab, starts)
    return lax.map(lambda each: slopes(*each), (slab, starts))


def in_slabs(rows: Any, size: int) -> list[tuple[Any, ...]]:
    """Intervals, with any other arrays that have a row for each, cut into slabs of one size."""
    count = len(rows[0].blocks)
    places = np.arange(size * -(-count // size)).reshape(-1, size)
    slabs = (jax.tree.map(itemgetter(np.minimum(x, count - 1)), rows) for x in places)
    return [
        (slab._replace(blocks=slab.blocks * (own < count)), *rest)
        for (slab, *rest), own in zip(slabs, places, strict=True)
    ]


@program("a surface's payoffs", one_core=True)
def _payoffs(spot: Array, mesh: Calls) -> tuple[Calls, ...]:
    return tuple(smooth_maximum(spot - mesh[::size], 0.0) for size in (1, 2, _ROUGH))


class Intervals:
    """European options, sorted by expiry, under surfaces laid out as `surface` is.

    Attributes:
        periods: The surface's period for each interval.
        rows: For each option, the interval that ends at its expiry.
        reach: For each option, how many of the flattened log vols its price depends on.
    """

    def __init__(self, contract: Vanilla, market: Market, surface: SplineLocalVol):
        layout = Layout(contract, market, surface, _INTERVALS)
        used = layout.blocks > 0
        times = np.linspace(layout.knots[:-1], layout.knots[1:], 3, axis=1)[used]
        self.periods, self.rows = surface.period(times[:, 1]), layout.interval
        totals = carry(market, times), interest(market, times), paid(market, times[:, 1:])
        fields = times, *totals, layout.blocks[used]
        laid_out = surface.spots[self.periods], surface.widths[self.periods]
        self._each = ForwardInterval(*fields, *laid_out, None)  # type: ignore[arg-type]
        self.mesh = market.spot * np.exp(layout.mesh)
        self._payoffs = _payoffs(market.spot, self.mesh)
        self._readouts = [Readout.of(contract, market, self.mesh[::k]) for k in (1, 2, _ROUGH)]
        self.reach = (self.periods[self.rows] + 1) * surface.vols.shape[1]

    def under(self, logs: np.ndarray) -> ForwardInterval:
        """All the intervals, along a first axis, with these log vols for the surface."""
        return self._each._replace(logs=logs[self.periods])

    def _calls(self, logs: np.ndarray, today: tuple) -> list[np.ndarray]:
        """On each grid, those at every knot."""
        path = [tuple(x[None] for x in today)]
        for (slab,) in in_slabs((self.under(logs),), SLAB):
            path.append(_advanced(slab, self.mesh, tuple(x[-1] for x in path[-1])))
        return [np.concatenate(x)[: len(self.periods) + 1] for x in zip(*path, strict=True)]

    def prices(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prices at these log vols, and the calls at every knot, which `slopes` needs."""
        calls = self._calls(logs, self._payoffs[:2])
        fine, coarse = (self._readouts[k].prices(calls[k], self.rows + 1) for k in range(2))
        return fine + (fine - coarse) / 3, calls[0]

    def slopes(self, logs: np.ndarray, calls: np.ndarray) -> Float[np.ndarray, "options logs"]:
        """The prices' Jacobian, to a few percent."""
        return self._slopes(logs, calls[:, ::_ROUGH], self._readouts[-1])

    def exact_slopes(self, logs: np.ndarray) -> Float[np.ndarray, "options logs"]:
        """The same to about 1e-4, by extrapolation, at several times the cost."""
        each = zip(self._calls(logs, self._payoffs[1:]), self._readouts[1:], strict=True)
        fine, coarse = (self._slopes(logs, calls, readout) for calls, readout in each)
        return fine + (fine - coarse) / 3

    def _slopes(self, logs: np.ndarray, calls: np.ndarray, readout: Readout) -> np.ndarray:
        """By the chain rule from each interval to the next."""
        size = SLAB if on_accelerator() else _SMALL_SLAB
        slabs = in_slabs((self.under(logs), calls[:-1]), size)
        found = threads.mapped(lambda x: _linearised(x[0], self.mesh, x[1]), slabs, threads.cores())
        steps = (step for slab in found for step in zip(*slab, strict=True))
        (nodes, weights, _), count = readout, logs.shape[1]
        of_calls = np.zeros((calls.shape[1], logs.size))
        of_prices = np.zeros((len(self.rows), logs.size))
        for k, (onward, own) in zip(range(len(self.periods)), steps, strict=False):
            reach, rows = (self.periods[k] + 1) * count, np.flatnonzero(self.rows == k)
            of_calls[:, :reach] = onward @ of_calls[:, :reach]
            of_calls[:, reach - count : reach] += own
            # Products of such numbers would be subnormal, and a hundred times slower.
            of_calls[np.abs(of_calls) < 1e-100] = 0.0
            reading = np.zeros((len(rows), len(of_calls)))
            np.add.at(reading, (np.arange(len(rows)), nodes[:, rows]), weights[:, rows])
            of_prices[rows, :reach] = reading @ of_calls[:, :reach]
        return of_prices
