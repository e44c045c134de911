"""The forward equation one interval at a time, and the prices' slopes in the surface.

An interval's arrays have the same shapes whatever the quotes, so its code is compiled once.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market, carry, interest, paid
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._methods.forward_equation import MOST_BLOCKS, Layout, Readout, diffusion
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import polynomial
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.diffusion import Diffusion
from jaxfd._pde.march import march
from jaxfd._pde.timeline import Timeline
from jaxfd._runtime import threads
from jaxfd._runtime.programs import program

_INTERVALS = 512
# A step of the search needs only rough slopes, which come from a grid this many times coarser.
_ROUGH = 4

Calls = Float[Array, " nodes"]


class ForwardInterval(NamedTuple):
    """From one knot of the layout to the next.

    Attributes:
        times: Its start, middle and end.
        carry, interest: The logs of the forward's growth, and of cash's, up to each.
        paid: The dividends paid during it, and just after its end, in the frame's units.
        spots, width: Those of the surface's period that holds it.
    """

    times: Array
    carry: Array
    interest: Array
    paid: Array
    blocks: Array
    spots: Array
    width: Array

    def grown(self, logs: Array, time: Array) -> Array:
        """What `carry` or `interest` has made of one unit by `time`."""
        return jnp.exp(polynomial(self.times[:, None], logs[:, None], time))

    def equation(self, timeline: Timeline, mesh: Field, values: Field, logs: Array) -> Diffusion:
        """Under its period's log vols. In this frame, the backward equation is the same."""
        model = SplineLocalVol(
            self.times[-1:], self.spots[None], self.width[None], jnp.exp(logs)[None]
        )

        def frame(time: Array) -> tuple[Array, Array]:
            return self.grown(self.carry, time), self.paid[0] + 0 * time

        return diffusion(timeline, mesh, values, model, frame)


def _advance(
    interval: ForwardInterval, mesh: Calls, calls: Field, logs: Array, coarseness: int
) -> Field:
    """The calls at its end, from those at its start."""
    blocks = interval.blocks[None, None]
    timeline = Timeline(interval.times[::2, None], blocks, jnp.ones((1, 1)), MOST_BLOCKS)
    problem = interval.equation(timeline, mesh[::coarseness, None], calls, logs)
    return march(problem, BLOCK_STEPS // coarseness)[0].values


@program("a surface's prices", one_core=True)
def _advance_both(interval: ForwardInterval, mesh: Calls, calls: tuple, logs: Array) -> tuple:
    each = enumerate(calls, start=1)
    return tuple(_advance(interval, mesh, x[:, None], logs, size)[:, 0] for size, x in each)


@program("the slopes of a surface's prices", one_core=True)
def _linearised(interval: ForwardInterval, mesh: Calls, calls: Calls, logs: Array) -> tuple:
    """The slopes of `_advance` in the first calls, in which it is linear, and in the logs."""
    step = functools.partial(_advance, interval, mesh, coarseness=_INTERVALS // (len(calls) - 1))
    return step(jnp.eye(len(calls)), logs), jax.jacfwd(step, 1)(calls[:, None], logs)[:, 0]


@program("a surface's prices", one_core=True)
def _advance_one(interval: ForwardInterval, mesh: Calls, calls: Calls, logs: Array) -> Calls:
    return _advance(interval, mesh, calls[:, None], logs, _INTERVALS // (len(calls) - 1))[:, 0]


@program("a surface's payoffs", one_core=True)
def _payoffs(spot: Array, mesh: Calls) -> tuple[Calls, ...]:
    return tuple(smooth_maximum(spot - mesh[::size], 0.0) for size in (1, 2, _ROUGH))


class Intervals:
    """European options, sorted by expiry, under surfaces laid out as `surface` is.

    Attributes:
        each, periods: The intervals, and the surface's period for each.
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
        self.each = list(map(ForwardInterval, *fields, *laid_out))
        self.mesh = market.spot * np.exp(layout.mesh)
        self._payoffs = _payoffs(market.spot, self.mesh)
        self._readouts = [Readout.of(contract, market, self.mesh[::k]) for k in (1, 2, _ROUGH)]
        self.reach = (self.periods[self.rows] + 1) * surface.vols.shape[1]

    def prices(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prices at these log vols, and the calls at every knot, which `slopes` needs."""
        path = [self._payoffs[:2]]
        for interval, period in zip(self.each, self.periods, strict=True):
            path.append(_advance_both(interval, self.mesh, path[-1], logs[period]))
        calls = [np.stack(each) for each in zip(*path, strict=True)]
        fine, coarse = (self._readouts[k].prices(calls[k], self.rows + 1) for k in range(2))
        return fine + (fine - coarse) / 3, calls[0]

    def slopes(self, logs: np.ndarray, calls: np.ndarray) -> Float[np.ndarray, "options logs"]:
        """The prices' Jacobian, to a few percent."""
        return self._slopes(logs, calls[:, ::_ROUGH], self._readouts[-1])

    def exact_slopes(self, logs: np.ndarray) -> Float[np.ndarray, "options logs"]:
        """The same to about 1e-4, by extrapolation, at several times the cost."""

        def on_grid(level: int) -> np.ndarray:
            path = [self._payoffs[level]]
            for interval, period in zip(self.each[:-1], self.periods, strict=False):
                path.append(_advance_one(interval, self.mesh, path[-1], logs[period]))
            return self._slopes(logs, np.stack(path), self._readouts[level])

        fine, coarse = on_grid(1), on_grid(2)
        return fine + (fine - coarse) / 3

    def _slopes(self, logs: np.ndarray, calls: np.ndarray, readout: Readout) -> np.ndarray:
        """By the chain rule from each interval to the next."""

        def linearised(k: int) -> tuple[np.ndarray, np.ndarray]:
            return _linearised(self.each[k], self.mesh, calls[k], logs[self.periods[k]])

        steps = threads.mapped(linearised, range(len(self.each)), threads.cores())
        (nodes, weights, _), count = readout, logs.shape[1]
        of_calls = np.zeros((calls.shape[1], logs.size))
        of_prices = np.zeros((len(self.rows), logs.size))
        for k, (onward, own) in enumerate(steps):
            reach, rows = (self.periods[k] + 1) * count, np.flatnonzero(self.rows == k)
            of_calls[:, :reach] = onward @ of_calls[:, :reach]
            of_calls[:, reach - count : reach] += own
            # Products of such numbers would be subnormal, and a hundred times slower.
            of_calls[np.abs(of_calls) < 1e-100] = 0.0
            reading = np.zeros((len(rows), len(of_calls)))
            np.add.at(reading, (np.arange(len(rows)), nodes[:, rows]), weights[:, rows])
            of_prices[rows, :reach] = reading @ of_calls[:, :reach]
        return of_prices
