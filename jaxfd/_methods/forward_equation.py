"""Dupire's forward equation: one solve prices every European strike and expiry.

In the backward solver's moving frame the spot is `S = growth(t) (X - paid(t))`, where `X` is a
martingale. So `c(k, t) = E max(X - k, 0)` solves `c_t = sigma^2 (k - paid)^2 c_kk / 2`.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from .._contracts.base import Contract
from .._contracts.vanilla import Vanilla
from .._inputs.fields import Numbers
from .._markets.market import Market, carry, interest
from .._models.base import Model
from .._numerics.grids import Field, Operator, Spacing, sinh_grid
from .._numerics.interpolation import cubic_weights
from .._numerics.smoothing import smooth_maximum
from .._numerics.stepper import Equation, march
from .._numerics.timeline import Block, Step, Timeline
from .base import Method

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


class _Problem(NamedTuple):
    """The equation on nodes `mesh`, with one lane for each vol that the model gives at a spot."""

    market: Market
    model: Model
    timeline: Timeline
    mesh: Field
    grid: Spacing

    def start(self) -> tuple[Field, Field]:
        calls = smooth_maximum(self.market.spot - self.mesh, 0.0)
        return self.mesh, jnp.broadcast_to(calls, self.grid.lower.shape)

    def event(self, block: Block, nodes: Field, values: Field) -> tuple[Field, Field]:
        return nodes, values

    def spacing(self, nodes: Field) -> Spacing:
        return self.grid

    def equations(
        self, block: Block, steps: Step, nodes: Field, spacing: Spacing
    ) -> tuple[Any, Callable[[Any], Equation]]:
        lengths = steps.change(block.times[:, None])[:, 0]
        # A jump at the interval's edge is read from inside.
        times = block.times[2:] - 1e-6 * lengths

        def equation(step: tuple[Array, ...]) -> Equation:
            time, length, growth, paid = step
            left = nodes - paid
            vol = self.model.local_vol(jnp.where(left > 0, left, nodes) * growth, time)
            variance = vol**2 * jnp.where(left > 0, (left / nodes) ** 2 * length, 0.0)
            return Equation(Operator(spacing, variance, jnp.zeros(())), None, None, None)

        return (
            times,
            lengths,
            jnp.exp(carry(self.market, times)),
            _paid(self.market, times),
        ), equation


def prices_on(
    layout: Layout, contract: Vanilla, market: Market, model: Model, coarseness: int, lanes: int = 1
) -> Float[Array, "options lanes"]:
    """European prices on a grid `coarseness` (1, 2 or 4) times wider than the finest."""
    spot, expiry = market.spot, contract.expiry
    mesh = lax.stop_gradient(spot) * jnp.exp(layout.mesh[::coarseness, None])
    grid = Spacing(*(jnp.broadcast_to(x, (len(mesh), lanes)) for x in Spacing.of(mesh)))
    blocks = layout.blocks[:, None]
    timeline = Timeline(layout.knots[:, None], blocks, jnp.ones(blocks.shape))
    problem = _Problem(market, model, timeline, mesh, grid)
    _, calls = march(problem, layout.total_blocks, 4 // coarseness, lambda _, __, path: path[-1])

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


class Dupire(Method):
    """The forward equation, which prices every European strike and expiry in one solve.

    It is as accurate as `FiniteDifference`. Only `price` takes it, and since it lays its steps on
    the expiries and ex-dates, those cannot be traced.
    """

    scope: ClassVar[str] = (
        "European vanillas that share one market and one one-factor model, through price alone "
        "and with dates that are not traced"
    )

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        # It needs the whole batch at once, and `price` hands it that before any is cut in chunks.
        return False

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
