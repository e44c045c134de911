"""Dupire's forward equation: one solve prices every European strike and expiry.

In the backward solver's moving frame the spot is `S = growth(t) (X - paid(t))`, where `X` is a
martingale. So `c(k, t) = E max(X - k, 0)` solves `c_t = sigma^2 (k - paid)^2 c_kk / 2`.
"""

import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import batch_shape, is_traced, leaves
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import EUROPEAN, NO_ESCAPE, ONE_FACTOR, Coverage, Requirement
from jaxfd._models.base import Model
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import cubic_weights
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.diffusion import Diffusion
from jaxfd._pde.march import march
from jaxfd._pde.meshers.sinh import sinh_grid
from jaxfd._pde.operators.three_point import Spacing
from jaxfd._pde.timeline import Timeline

# Blocks of steps before the first knot, then for each e-fold of time, and the fewest between knots.
_FIRST_BLOCKS, _BLOCKS_PER_FOLD, _FEWEST_BLOCKS = 10, 6, 2
_FARTHEST = 12.0


class Layout(eqx.Module):
    """The grid for given options. Its sizes depend on their dates, which must be concrete.

    Attributes:
        knots: Today, and every expiry, ex-date and break in the vol up to the last expiry.
        blocks: The blocks of steps between each two knots.
        expiry_block: For each option, the block that ends at its expiry.
        mesh: The nodes, in log moneyness.
    """

    knots: Float[Array, " knots"]
    blocks: Array
    expiry_block: Array
    mesh: Float[Array, " nodes"]
    total_blocks: int = eqx.field(static=True)

    def __init__(self, contract: Vanilla, market: Market, model: Model):
        expiry = np.asarray(contract.expiry)
        dates = [np.zeros(1), expiry.ravel(), np.asarray(model.break_times())]
        if market.dividends is not None:
            dates.append(np.asarray(market.dividends.times))
        knots = np.unique(np.clip(np.concatenate(dates), 0.0, expiry.max()))
        folds = np.log(knots[2:] / knots[1:-1])
        blocks = np.r_[_FIRST_BLOCKS, np.maximum(np.ceil(_BLOCKS_PER_FOLD * folds), _FEWEST_BLOCKS)]
        self.knots, self.blocks = knots, blocks.astype(int)  # type: ignore[assignment]
        self.expiry_block = np.cumsum(self.blocks)[np.searchsorted(knots, expiry) - 1] - 1
        self.total_blocks = int(blocks.sum())
        intervals = 4 * math.ceil(72 + 10 * folds.sum())
        self.mesh = _mesh(contract, market, model, self.knots, intervals)


@eqx.filter_jit
def _mesh(contract: Vanilla, market: Market, model: Model, knots: Array, intervals: int) -> Array:
    """Fine enough for the first expiry, and wide enough for the last one's fat tails."""
    contract, market, model = lax.stop_gradient((contract, market, model))
    vols = model.local_vol(market.spot, (knots[1:] + knots[:-1]) / 2)
    variances = jnp.maximum(vols, 0.01) ** 2 * jnp.diff(knots)
    first, last = jnp.sqrt(variances[0]), jnp.sqrt(variances.sum())
    farthest = jnp.abs(jnp.log(_strike(contract, market) / market.spot)).max()
    reach = jnp.minimum(4 * farthest + 12 * last, farthest + _FARTHEST)
    return sinh_grid(intervals, 1.5 * first, reach, reach)


def _paid(market: Market, time: Array) -> Array:
    """The dividends paid by `time`, in the frame's units."""
    if (dividends := market.dividends) is None:
        return jnp.zeros_like(time)
    due = (dividends.times > 0) & (dividends.times <= time[..., None])
    return jnp.sum(due * dividends.amounts * jnp.exp(-carry(market, dividends.times)), axis=-1)


def _strike(contract: Vanilla, market: Market) -> Array:
    """The strike in the frame's units."""
    return contract.strike * jnp.exp(-carry(market, contract.expiry)) + _paid(
        market, contract.expiry
    )


def prices_on(
    layout: Layout, contract: Vanilla, market: Market, model: Model, coarseness: int, lanes: int = 1
) -> Float[Array, "options lanes"]:
    """European prices on a grid `coarseness` (1, 2 or 4) times wider than the finest."""
    spot, expiry = market.spot, contract.expiry
    mesh = lax.stop_gradient(spot) * jnp.exp(layout.mesh[::coarseness, None])
    grid = Spacing(*(jnp.broadcast_to(x, (len(mesh), lanes)) for x in Spacing.of(mesh)))
    blocks = layout.blocks[:, None]
    timeline = Timeline(layout.knots[:, None], blocks, jnp.ones(blocks.shape), layout.total_blocks)

    def along(times: Array) -> tuple[Array, ...]:
        return times, jnp.exp(carry(market, times)), _paid(market, times)

    def variance(step: tuple[Array, ...]) -> Field:
        """It has one lane for each vol that the model gives at a spot."""
        time, growth, paid = step
        left = mesh - paid
        vol = model.local_vol(jnp.where(left > 0, left, mesh) * growth, time)
        return vol**2 * jnp.where(left > 0, (left / mesh) ** 2, 0.0)

    payoffs = jnp.broadcast_to(smooth_maximum(spot - mesh, 0.0), grid.lower.shape)
    problem = Diffusion(timeline, mesh, grid, payoffs, along, variance)
    _, calls = march(problem, 4 // coarseness, lambda _, __, path: path[-1])

    def put_at(level: Array) -> Array:
        """Puts keep the digits of the left tail, and parity gives the calls of the right."""
        inside = jnp.clip(level, mesh[0, 0], mesh[-1, 0])
        index, weights = cubic_weights(inside, mesh[:, 0])
        call = jnp.sum(weights[..., None] * calls[layout.expiry_block, index], axis=0)
        return call + (jnp.maximum(level, inside) - spot)[:, None]

    strike = _strike(contract, market)
    put = put_at(strike)
    # The spot stops at zero, so a put pays no more for X below the dividends paid.
    floor = 0.0 if market.dividends is None else put_at(_paid(market, expiry))
    value = jnp.where(contract.sign[:, None] > 0, put + (spot - strike)[:, None], put - floor)
    return jnp.exp(carry(market, expiry) - interest(market, expiry))[:, None] * value


def forward_prices(layout: Layout, contract: Vanilla, market: Market, model: Model) -> Array:
    """European prices for options along one axis, all in one market, extrapolated."""
    fine, coarse = (prices_on(layout, contract, market, model, size)[:, 0] for size in (1, 2))
    return fine + (fine - coarse) / 3


def _shares_a_solve(contract: Contract, market: Market, model: Model) -> bool:
    dates = contract.expiry, contract.style, model.break_times()
    traced = is_traced((dates, market.dividends and market.dividends.times))
    return not traced and batch_shape(list(leaves((market, model)))) == ()


_ONE_SOLVE = Requirement(
    "one market and model for all (through price alone, with dates that are not traced)",
    _shares_a_solve,
)


class Dupire(Method):
    """The forward equation, which prices every European strike and expiry in one solve.

    It is as accurate as `FiniteDifference`. Only `price` takes it, and since it lays its steps on
    the expiries and ex-dates, those cannot be traced.
    """

    coverage: ClassVar = (Coverage((Vanilla,), (), (ONE_FACTOR, _ONE_SOLVE, EUROPEAN, NO_ESCAPE)),)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(contract, Vanilla)
        expired = contract.expiry <= 0
        life = np.where(expired, contract.expiry.max() or 1.0, contract.expiry)
        living = eqx.tree_at(lambda contract: contract.expiry, contract, life)
        return _price(Layout(living, market, model), living, market, model, expired)


@eqx.filter_jit
def _price(
    layout: Layout, contract: Vanilla, market: Market, model: Model, expired: Array
) -> Array:
    prices = forward_prices(layout, contract, market, model)
    return jnp.where(expired, contract.payoff(market.spot), jnp.where(prices < 0, 0.0, prices))
