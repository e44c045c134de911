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
from jaxfd._markets.market import Market, carry
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS
from jaxfd._methods.forward_equation import MOST_BLOCKS, Layout, Readout, diffusion, paid
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.interpolation import polynomial
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.march import march
from jaxfd._pde.timeline import Timeline
from jaxfd._runtime import threads

_INTERVALS = 640
# A step of the search needs only rough slopes, which come from a grid this many times coarser.
_ROUGH = 4

Calls = Float[Array, " nodes"]


class _Interval(NamedTuple):
    """From one knot of the layout to the next.

    Attributes:
        times, carry: Its start, middle and end, and the log of the forward's growth to each.
        spots, width: Those of the surface's period that holds it.
    """

    times: Array
    carry: Array
    paid: Array
    blocks: Array
    spots: Array
    width: Array


def _advance(interval: _Interval, mesh: Calls, calls: Calls, logs: Array, coarseness: int) -> Calls:
    """The calls at its end, from those at its start and its period's log vols."""
    times, blocks = interval.times[:, None], interval.blocks[None, None]
    model = SplineLocalVol(
        times[-1], interval.spots[None], interval.width[None], jnp.exp(logs)[None]
    )

    def frame(at: Array) -> tuple[Array, Array]:
        return jnp.exp(polynomial(times, interval.carry[:, None], at)), interval.paid + 0 * at

    timeline = Timeline(times[::2], blocks, jnp.ones((1, 1)), MOST_BLOCKS)
    problem = diffusion(timeline, mesh[::coarseness, None], calls[:, None], model, frame)
    return march(problem, BLOCK_STEPS // coarseness)[0].values[:, 0]


@jax.jit
def _advance_both(interval: _Interval, mesh: Calls, calls: tuple, logs: Array) -> tuple:
    return tuple(_advance(interval, mesh, x, logs, size) for size, x in enumerate(calls, start=1))


@jax.jit
def _linearised(interval: _Interval, mesh: Calls, calls: Calls, logs: Array) -> tuple:
    """The slopes of `_advance` in the calls at the start, and in the log vols."""
    rough = functools.partial(_advance, interval, mesh, coarseness=_ROUGH)
    return jax.jacfwd(rough, argnums=(0, 1))(calls, logs)


@jax.jit
def _payoffs(spot: Array, mesh: Calls) -> tuple[Calls, ...]:
    return tuple(smooth_maximum(spot - mesh[::size], 0.0) for size in (1, 2))


class Intervals:
    """European options, sorted by expiry, under surfaces laid out as `surface` is.

    Attributes:
        reach: For each option, how many of the flattened log vols its price depends on.
    """

    def __init__(self, contract: Vanilla, market: Market, surface: SplineLocalVol):
        layout = Layout(contract, market, surface, _INTERVALS)
        times = np.linspace(layout.knots[:-1], layout.knots[1:], 3, axis=1)
        self._periods, self._rows = surface.period(times[:, 1]), layout.interval
        fields = times, carry(market, times), paid(market, times[:, 1]), layout.blocks
        laid_out = surface.spots[self._periods], surface.widths[self._periods]
        self._intervals = list(map(_Interval, *fields, *laid_out))
        self._mesh = market.spot * np.exp(layout.mesh)
        self._payoffs = _payoffs(market.spot, self._mesh)
        self._readouts = [Readout.of(contract, market, self._mesh[::k]) for k in (1, 2, _ROUGH)]
        self.reach = (self._periods[self._rows] + 1) * surface.vols.shape[1]

    def prices(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prices at these log vols, and the calls at every knot, which `slopes` needs."""
        path = [self._payoffs]
        for interval, period in zip(self._intervals, self._periods, strict=True):
            path.append(_advance_both(interval, self._mesh, path[-1], logs[period]))
        calls = [np.stack(each) for each in zip(*path, strict=True)]
        fine, coarse = (self._readouts[k].prices(calls[k], self._rows + 1) for k in range(2))
        return fine + (fine - coarse) / 3, calls[0]

    def slopes(self, logs: np.ndarray, calls: np.ndarray) -> Float[np.ndarray, "options logs"]:
        """The prices' Jacobian, by the chain rule from each interval to the next."""

        def linearised(k: int) -> list[np.ndarray]:
            start, own = calls[k, ::_ROUGH], logs[self._periods[k]]
            return list(map(np.asarray, _linearised(self._intervals[k], self._mesh, start, own)))

        steps = threads.mapped(linearised, range(len(self._intervals)), threads.cores())
        (nodes, weights, _), count = self._readouts[-1], logs.shape[1]
        of_calls = np.zeros((len(calls[0, ::_ROUGH]), logs.size))
        of_prices = np.zeros((len(self._rows), logs.size))
        for k, (onward, own) in enumerate(steps):
            reach, rows = (self._periods[k] + 1) * count, np.flatnonzero(self._rows == k)
            of_calls[:, :reach] = onward @ of_calls[:, :reach]
            of_calls[:, reach - count : reach] += own
            reading = np.zeros((len(rows), len(of_calls)))
            np.add.at(reading, (np.arange(len(rows)), nodes[:, rows]), weights[:, rows])
            of_prices[rows, :reach] = reading @ of_calls[:, :reach]
        return of_prices
