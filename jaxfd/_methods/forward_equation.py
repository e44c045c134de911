"""Dupire's forward equation: one solve prices every European strike and expiry.

In the backward solver's moving frame the spot is `S = growth(t) (X - paid(t))`, where `X` is a
martingale. So `c(k, t) = E max(X - k, 0)` solves `c_t = sigma^2 (k - paid)^2 c_kk / 2`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, growth, interest, paid
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._models.base import Model
from jaxfd._models.density import Density, near_the_middle, start_weights
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import cubic_weights
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.diffusion import Diffusion
from jaxfd._pde.march import march
from jaxfd._pde.meshers.sinh import sinh_grid
from jaxfd._pde.operators.three_point import Spacing
from jaxfd._pde.timeline import Timeline, padded_intervals

# Blocks of steps before the first knot, then for each e-fold of time, and their limits.
_FIRST_BLOCKS, _BLOCKS_PER_FOLD, _FEWEST_BLOCKS, MOST_BLOCKS = 10, 6, 2, 64
# Steps need be no shorter before this share of the first expiry.
_YOUNGEST = 0.05
# The mesh resolves the vol from this share of the first expiry on, if the model changes so soon. A
# surface that is fitted to next week's options has a narrow valley then, which every price feels.
_FINEST = 1 / 32
_FARTHEST = 12.0
# The mesh grows from the first size in steps of the second, so that few sizes are compiled.
_FEWEST_NODES, _MORE_NODES = 320, 192
# Intervals along a second factor.
FACTORS = 48


class Layout(eqx.Module):
    """The grid for given options. Its sizes depend on their dates, which must be concrete.

    Attributes:
        knots: Today, and every expiry, ex-date and break in the vol up to the last expiry.
        blocks: The blocks of steps between each two knots. Both are padded, with no blocks.
        interval: For each option, the interval between knots that ends at its expiry.
        mesh: The nodes, in log moneyness.
    """

    knots: Numbers
    blocks: Numbers
    interval: Numbers
    mesh: Numbers
    most_blocks: int = eqx.field(static=True)

    def __init__(
        self, contract: Vanilla, market: Market, model: Model, intervals: int | None = None
    ):
        expiry = np.asarray(contract.expiry)
        dates = [np.zeros(1), expiry.ravel(), np.ravel(model.break_times())]
        if market.dividends is not None:
            dates.append(np.ravel(market.dividends.times))
        knots = np.unique(np.clip(np.concatenate(dates), 0.0, expiry.max()))
        self.interval = np.searchsorted(knots, expiry) - 1
        vols = model.local_vol(market.spot, (knots[1:] + knots[:-1]) / 2)
        xp, first = namespace(contract, market, vols), self.interval.min()
        variances = xp.cumsum(xp.maximum(vols, 0.01) ** 2 * np.diff(knots))

        # Steps grow with the age of the kink at the spot: in time, and in variance if it is known.
        ages = np.stack([knots[1:], knots[1:] if is_traced(variances) else variances])
        folds = np.diff(np.log(np.maximum(ages, _YOUNGEST * ages[:, first, None]))).max(0)
        blocks = np.r_[_FIRST_BLOCKS, np.ceil(_BLOCKS_PER_FOLD * folds)]
        blocks = np.clip(blocks, _FEWEST_BLOCKS, MOST_BLOCKS).astype(int)
        self.knots, self.blocks, self.most_blocks = padded_intervals(knots, blocks)

        # The mesh is fine enough for the first expiry, and wide for the last one's fat tails.
        farthest = xp.abs(xp.log(_strike(contract, market) / market.spot)).max()
        reach = xp.minimum(4 * farthest + 12 * xp.sqrt(variances[-1]), farthest + _FARTHEST)
        needed = 288 + 40 * math.log(expiry.max() / expiry.min())
        intervals = intervals or _FEWEST_NODES + _MORE_NODES * math.ceil(
            (needed - _FEWEST_NODES) / _MORE_NODES
        )
        finest = xp.interp(_FINEST * expiry.min(), knots[1:], variances)
        self.mesh = sinh_grid(intervals, 1.5 * xp.sqrt(finest), reach, reach)

    @property
    def rows(self) -> Array:
        """For each option, the block of steps that ends at its expiry."""
        return jnp.cumsum(self.blocks)[self.interval] - 1


def _strike(contract: Vanilla, market: Market) -> Numbers:
    """The strike in the frame's units."""
    return contract.strike / growth(market, contract.expiry) + paid(market, contract.expiry)


def diffusion(
    timeline: Timeline, mesh: Field, calls: Field, model: Model, frame: Callable[[Array], tuple]
) -> Diffusion:
    """The equation, from these `calls`. `frame` gives the growth and dividends up to a time."""

    def variance(step: tuple[Array, ...]) -> Field:
        time, scale, cash = step
        left = mesh - cash
        vol = model.local_vol(jnp.where(left > 0, left, mesh) * scale, time)
        return vol**2 * jnp.where(left > 0, (left / mesh) ** 2, 0.0)

    return Diffusion(timeline, Spacing.of(mesh), calls, lambda t: (t, *frame(t)), variance)


class Readout(NamedTuple):
    """Each option's price, as `constant` plus a weighted sum of the calls at some `nodes`."""

    nodes: Int[Array, "terms options"]
    weights: Float[Array, "terms options"]
    constant: Float[Array, " options"]

    @staticmethod
    def of(contract: Vanilla, market: Market, mesh: Float[Array, " nodes"]) -> "Readout":
        xp, spot, expiry = namespace(contract, market, mesh), market.spot, contract.expiry

        def put_at(level: Numbers) -> tuple[Numbers, Numbers, Numbers]:
            """A put, by parity. Beyond the mesh it is linear in its strike."""
            inside = xp.clip(level, mesh[0], mesh[-1])
            return *cubic_weights(inside, mesh), xp.maximum(level, inside) - spot

        strike, is_call = _strike(contract, market), contract.sign > 0
        nodes, weights, constant = put_at(strike)
        constant += is_call * (spot - strike)
        if market.dividends is not None:
            # The spot stops at zero, so a put pays no more for X below the dividends paid.
            low, shares, floor = put_at(paid(market, expiry))
            nodes, weights = xp.vstack([nodes, low]), xp.vstack([weights, -shares * ~is_call])
            constant -= floor * ~is_call
        scale = growth(market, expiry) * xp.exp(-interest(market, expiry))
        return Readout(nodes, scale * weights, scale * constant)

    def prices(self, calls: Numbers, rows: Numbers) -> Numbers:
        """From the calls at several times, and each option's row of them."""
        return self.constant + (self.weights * calls[rows, self.nodes]).sum(0)


def calls_on_both_grids(
    layout: Layout, market: Market, model: Model, starts: Callable[..., Array] | None = None
) -> list[Float[Array, "blocks nodes terms"]]:
    """The calls at the end of each block of steps, on the fine grid and on one half as fine.

    Args:
        starts: From the nodes of the spot and of any factor to today's masses, with a second axis
            for several to be marched side by side. By default, the `start_weights`.
    """
    blocks = layout.blocks[:, None]
    timeline = Timeline(layout.knots[:, None], blocks, jnp.ones(blocks.shape), layout.most_blocks)

    def frame(times: Array) -> tuple[Array, Array]:
        return growth(market, times), paid(market, times)

    def calls(coarseness: int) -> Array:
        mesh = lax.stop_gradient(market.spot * jnp.exp(layout.mesh[::coarseness, None]))
        steps, factors = BLOCK_STEPS // coarseness, None
        if isinstance(model, StochasticVol):
            held, life = lax.stop_gradient((model, timeline.knots[-1]))
            factors = held.factor_nodes(life, FACTORS // coarseness)
        masses = (
            starts(mesh, factors) if starts else start_weights(market.spot, mesh, model, factors)
        )
        if factors is not None and isinstance(model, StochasticVol):
            graded = timeline._replace(grading=timeline.grading.at[0].set(2.0))
            return Density(model, market, graded, mesh, factors, today=masses).calls(steps)
        near = near_the_middle(mesh)
        kinks = jax.vmap(lambda spot: smooth_maximum(spot - mesh, 0.0)[:, 0])(mesh[near])
        problem = diffusion(timeline, mesh, kinks.T @ masses[near], model, frame)
        return march(problem, steps, lambda _, __, path: path[-1])[1]

    return [calls(1), calls(2)]


def read_off(
    layout: Layout, calls: list[Float[Array, "blocks nodes"]], contract: Vanilla, market: Market
) -> tuple[Array, Array]:
    """The prices extrapolated from the two grids' calls, and how far the grids differ."""
    mesh = lax.stop_gradient(market.spot * jnp.exp(layout.mesh))
    fine, coarse = (
        Readout.of(contract, market, mesh[::coarseness]).prices(own, layout.rows)
        for coarseness, own in enumerate(calls, 1)
    )
    return fine + (fine - coarse) / 3, jnp.abs(fine - coarse)


def forward_prices(layout: Layout, contract: Vanilla, market: Market, model: Model) -> Array:
    """European prices for options along one axis, all in one market."""
    calls = [x[..., 0] for x in calls_on_both_grids(layout, market, model)]
    return read_off(layout, calls, contract, market)[0]
