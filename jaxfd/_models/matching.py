"""The mean of a stochastic variance given the spot, under the leverage that this mean sets.

A model has a local vol's vanillas if its variance, averaged over the paths through each spot, is
the local variance there (Gyongy, 1986). So the leverage and the law of the paths are found
together, step by step (Ren, Madan and Qian, 2007).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, growth, paid
from jaxfd._models.base import Model
from jaxfd._models.density import Density, Moment
from jaxfd._models.heston import Heston
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Plane, gaps
from jaxfd._numerics.normal import pdf
from jaxfd._pde.march import march
from jaxfd._pde.timeline import Block, Timeline, padded_intervals
from jaxfd._runtime.padding import padded
from jaxfd._runtime.programs import program

# Intervals in spot and in variance.
_SPOTS, _VARIANCES = 192, 72
# The mesh reaches this many deviations at the horizon.
_REACH = 10.0
# A spot with less mass than this tells nothing, and is given the variance's overall mean.
_FAINT = 1e-8
# The mean given the spot is kept within this factor of the overall one.
_WIDEST = 100.0
# Its ripples are smoothed over this share of a step's deviation, or they would feed themselves.
_SMOOTHING = 0.7


class VarianceTable(NamedTuple):
    """The log of the mean variance, at `times` and on the nodes `spot exp(core sinh(k pitch))`.

    Attributes:
        mesh: The spot, core and pitch. The middle node has a `k` of zero.
        frames: For each step, the growth at its two ends and the dividends paid, as in `Density`.
    """

    times: Numbers
    mesh: Numbers
    frames: Numbers
    logs: Numbers


class MatchingSteps(NamedTuple):
    """Blocks of four steps, which land on the dates and grow as the root of time."""

    knots: Numbers
    blocks: Numbers
    most_blocks: int

    @staticmethod
    def of(local_vol: Model, market: Market, horizon: float, blocks: int) -> "MatchingSteps":
        dates = [np.array([0.0, horizon]), np.ravel(local_vol.break_times())]
        dates += [] if market.dividends is None else [np.ravel(market.dividends.times)]
        knots = np.unique(np.clip(np.concatenate(dates), 0.0, horizon))
        counts = np.ceil(blocks * np.diff(np.sqrt(knots / horizon)) - 1e-9).clip(1).astype(int)
        knots, counts, most_blocks = padded_intervals(knots, counts)
        return MatchingSteps(knots[:, None], counts[:, None], most_blocks)

    @staticmethod
    def like(local_vol: Model, market: Market, times: np.ndarray) -> "MatchingSteps":
        """About as many as gave a table these `times`, which are two to a block."""
        return MatchingSteps.of(local_vol, market, times[-1], len(times) // 2)


def _density(
    local_vol: Model, heston: Heston, market: Market, steps: MatchingSteps
) -> tuple[Density, Array]:
    """The problem under Heston alone; and the local vol near the spot, with its mesh's shape."""
    knots, blocks, total = steps
    timeline = Timeline(knots, blocks, jnp.ones(blocks.shape).at[0].set(2.0), total)
    surface, constant, spot = lax.stop_gradient((local_vol, heston, market.spot))
    life, samples = knots[-1, 0], knots[-1] * jnp.linspace(0.01, 0.99, 50)[:, None]
    vol = jnp.sqrt(jnp.mean(surface.local_vol(spot, samples) ** 2)) + 1e-3
    core = vol * jnp.sqrt(jnp.minimum(life / 24, 1 / 12))
    pitch = jnp.arcsinh(jnp.minimum(_REACH * vol * jnp.sqrt(life), 12.0) / core) * 2 / _SPOTS
    places = jnp.arange(-_SPOTS // 2, _SPOTS // 2 + 1)[:, None]
    mesh = market.spot * jnp.exp(core * jnp.sinh(pitch * places))
    factors = constant.factor_nodes(knots[-1], _VARIANCES)
    return Density(heston, market, timeline, mesh, factors), jnp.stack([vol, core, pitch])


def _log_mean(masses: Plane, variances: Array) -> Plane:
    weighted = jnp.sum(masses * variances, axis=2, keepdims=True)
    overall, mass = weighted.sum() + 1e-10, masses.sum(2, keepdims=True)
    mean = (safe.at_least(weighted, 0.0) + _FAINT * overall) / (safe.at_least(mass, 0.0) + _FAINT)
    return jnp.log(jnp.clip(mean, overall / _WIDEST, overall * _WIDEST))


def _smoother(nodes: Array, variance: Array) -> Callable[[Plane], Plane]:
    """A Gaussian blur with this `variance`, sharpened so that it leaves a parabola as it is."""
    kernel = jnp.exp(-((nodes - nodes.T) ** 2) / (2 * variance + 1e-12)) * jnp.add(*gaps(nodes)).T
    blur = functools.partial(jnp.einsum, "ij,j...->i...", kernel / kernel.sum(1, keepdims=True))
    return lambda values: blur(2 * values - blur(values))


@program("a stochastic local vol's leverage")
def padded_table(
    local_vol: Model, heston: Heston, market: Market, steps: MatchingSteps
) -> VarianceTable:
    """With two rows for each of the `most_blocks`, used or not."""
    whole, (vol, core, pitch) = _density(local_vol, heston, market, steps)

    def solved(coarseness: int) -> tuple[Array, Array]:
        problem = whole.coarser(coarseness)
        variances, skip = problem.factors[None, None], 2 // coarseness
        nodes = lax.stop_gradient(jnp.log(problem.mesh))

        def implied(spots: Plane, moment: Moment, masses: Plane, stepped: Callable) -> Plane:
            """A trial step at the mean of its start, and then one at that of its middle."""
            unlevered = local_vol.local_vol(spots, moment.time) * safe.sqrt(variances)
            smooth = _smoother(nodes, (_SMOOTHING * vol) ** 2 * moment.length)
            start = _log_mean(masses, variances)

            def again(_: Array, trial: Plane) -> Plane:
                return stepped(
                    unlevered * jnp.exp(-smooth(start + _log_mean(trial, variances)) / 4)
                )

            return lax.fori_loop(0, 2, again, masses)

        def record(block: Block, _: Array, path: Array) -> tuple[Array, Array]:
            logs = jnp.stack([_log_mean(x, variances)[::skip, 0, 0, 0] for x in path[skip::skip]])
            return block.times[1 + skip :: skip, 0], logs

        times, logs = march(problem._replace(implied=implied), 4 // coarseness, record)[1]
        return times.ravel(), logs.reshape(times.size, -1)

    (times, fine), (_, coarse) = solved(1), solved(2)
    logs = fine + jnp.clip((fine - coarse) / 3, -0.05, 0.05)
    today = jnp.full_like(logs[:1], jnp.log(heston.v0 + 1e-10))
    times = jnp.pad(times, (1, 0))
    frames = growth(market, times[:-1]), growth(market, times[1:], True), paid(market, times[:-1])
    layout = jnp.stack([market.spot, core, 2 * pitch])
    return VarianceTable(times, layout, jnp.stack(frames, 1), jnp.concatenate([today, logs]))


def tabulate(
    local_vol: Model, heston: Heston, market: Market, steps: MatchingSteps
) -> VarianceTable:
    times, mesh, frames, logs = padded_table(*padded((local_vol, heston, market)), steps)
    rows = 2 * int(steps.blocks.sum())
    return VarianceTable(times[: rows + 1], mesh, frames[:rows], logs[: rows + 1])


@program("the check of a stochastic local vol")
def worst_miss(
    model: StochasticVol, local_vol: Model, heston: Heston, market: Market, steps: MatchingSteps
) -> Array:
    """The most by which the model's implied vols miss the local vol's, in a solve of its own.

    It looks within two deviations, from a month on, or sooner if the horizon is near.
    """
    problem, _ = _density(local_vol, heston, market, steps)

    def alone(spots: Plane, moment: Moment, _: Plane, stepped: Callable) -> Plane:
        return stepped(local_vol.local_vol(spots, moment.time) + 0 * spots)

    few = problem.factors[:: _VARIANCES // 4]
    frozen = eqx.tree_at(lambda x: x.vol_of_vol, heston, 0 * heston.vol_of_vol)
    wanted = problem._replace(model=frozen, factors=few, implied=alone).calls(4)[..., 0]
    found = problem._replace(model=model).calls(4)[..., 0]
    totals, each = jnp.cumsum(steps.blocks, axis=0), jnp.arange(steps.most_blocks)
    times = jax.vmap(lambda k: problem.timeline.block(k, 1, totals).times[-1])(each)
    deviation = wanted[:, _SPOTS // 2, None] / (market.spot * pdf(jnp.zeros(())))
    distance = jnp.log(problem.mesh.T / market.spot) / deviation
    misses = jnp.abs(found - wanted) / (market.spot * pdf(distance) * jnp.sqrt(times))
    watched = (jnp.abs(distance) < 2) & (times > jnp.minimum(1 / 12, times[-1] / 4))
    return jnp.max(jnp.where(watched | jnp.isnan(found), misses, 0.0))
