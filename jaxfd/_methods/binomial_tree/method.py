"""The tree as a method: what it can price, and its derivatives."""

import functools
import math
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._inputs.conversions import Numbers, check_integer, first_failure
from jaxfd._inputs.fields import may_be
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market, carry
from jaxfd._methods.base import Method, private
from jaxfd._methods.binomial_tree.lattice import roll_back
from jaxfd._methods.coverage import NO_CASH, NO_WAIT, PLAIN, Coverage, Requirement
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.derivatives import sparse_jvp, with_slope
from jaxfd._numerics.interpolation import parabola
from jaxfd._numerics.loops import if_any
from jaxfd._numerics.refusals import no_curvature

MAX_STEPS = 20_000
_ROUGH_BOUNDARY = (
    "BinomialTree has an American's second derivatives only in the spot and the vol, since the "
    "others do not converge: use BoundaryIntegral() or FiniteDifference()"
)


# Stopping at a corner between nodes would converge at half order, and vega not at all.
_NO_CORNERS = Requirement(
    "American exercise only of a Vanilla",
    lambda contract, *_: ~(contract.is_american & shape_of(contract).has_corners),
)


def _steps_needed(market: Market, vol: Numbers, expiry: Numbers) -> Numbers:
    """The chance of a rise is within [0, 1] while one step's carry is at most its rise or fall."""
    curves = [x for x in (market.rate, market.dividend_yield) if isinstance(x, ZeroCurve)]
    if not curves:
        fastest = abs(carry(market, 1.0))
    else:
        # A forward rate is linear between nodes, so its extremes are at their sides.
        nodes = jnp.concatenate([*(x.times.T for x in curves), 0 * expiry[None], expiry[None]])
        instant = 1e-6 * expiry + 1e-12
        times = jnp.clip(jnp.concatenate([nodes - instant, nodes]), 0.0, expiry - instant)
        fastest = abs(carry(market, times + instant) - carry(market, times)).max(0) / instant
    with np.errstate(all="ignore"):
        return expiry * (fastest / (vol + 1e-150)) ** 2 + 1e300 * ((vol == 0) & (expiry > 0))


def _smooth_price(steps: int, contract: Contract, market: Market, vol: Array) -> Array:
    """The smooth tree's price, as a parabola in the vol.

    The vol slides the nodes across the exercise boundary, which leaves ripples in the price whose
    curvature never dies away. So volga is a second difference, over a span that shrinks slowly
    enough to step across them.
    """
    constant = lax.stop_gradient(vol)

    def price_and_vega(vol: Array) -> tuple[Array, Array]:
        return with_slope(lambda vol: roll_back(contract, market, vol, steps, True), vol)

    def slopes(_: Array) -> Array:
        span = 0.4 * steps**-0.25
        fits = _steps_needed(market, constant * (1 - span), contract.expiry) <= steps
        vols = constant * (1 + span * jnp.array([-1.0, 0.0, 1.0, 2.0])[:, None])
        prices, vegas = lax.map(price_and_vega, vols.at[0].set(jnp.where(fits, vols[0], constant)))
        # Volga jumps to zero where the option is exercised, so the bumps must not straddle that.
        stopped = contract.is_american & (prices <= contract.payoff(market.spot))
        centred, upward = (
            parabola(vols[i : i + 3], prices[i : i + 3], constant)[2] for i in (0, 1)
        )
        volga = jnp.where(stopped[1], 0.0, jnp.where(fits & ~stopped[0], centred, upward))
        return jnp.stack([vegas[1], volga])

    vega, volga = if_any(safe.is_differentiated(vol) > 0, slopes, jnp.zeros((2, len(vol))))
    move = vol - constant
    return roll_back(contract, market, constant, steps, True) + move * (vega + move * volga / 2)


def _no_change(steps: int, contract: Contract, market: Market, vol: Array) -> Array:
    return jnp.zeros_like(vol)


_change = custom_jvp(_no_change, nondiff_argnums=(0,))
"""Zero, with the smooth tree's derivatives. That tree is built only if they are asked for."""


def _change_rule(steps: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    price, slope = sparse_jvp(functools.partial(_smooth_price, steps), primals, tangents)
    return price - lax.stop_gradient(price), slope


_change.defjvp(_change_rule, symbolic_zeros=True)


class BinomialTree(Method):
    """The Cox-Ross-Rubinstein tree: first order in `steps`, at a cost of their square.

    Args:
        steps: Equal time steps to expiry, at most 20,000.
        smooth: Whether to average kinks and jumps over the nodes around them. Without it the price
            is the textbook's, which oscillates with `steps`. Derivatives always come from the
            smooth tree, since the other is piecewise linear.
    """

    steps: int = eqx.field(static=True, default=1000)
    smooth: bool = eqx.field(static=True, default=True, kw_only=True)
    _may_be_american: bool = private(True)

    coverage: ClassVar = (
        Coverage((Contract,), (BlackScholes,), (PLAIN, _NO_CORNERS, NO_WAIT, NO_CASH)),
    )
    chunk_sizes: ClassVar[tuple[int, int]] = (1, 8)
    steps_in_time: ClassVar[bool] = True
    mixes_with_rates: ClassVar[bool] = False

    def __check_init__(self) -> None:
        check_integer("steps", self.steps, 1, MAX_STEPS)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        if (allowed := super().supports(contract, market, model)) is False:
            return False
        assert isinstance(model, BlackScholes)
        needed = _steps_needed(market, model.vol, contract.expiry)
        enough = needed <= self.steps * (1 + 1e-12)
        if not is_traced((allowed, needed)) and np.all(allowed) and not np.all(enough):
            raise ValueError(self._too_few(np.asarray(needed)))
        return allowed & enough

    def _too_few(self, needed: np.ndarray) -> str:
        where = first_failure(needed < needed.max())[1] if needed.size > 1 else ""
        problem = f"with {self.steps} steps the tree's probability is outside [0, 1]{where}"
        if needed.max() > MAX_STEPS:
            return (
                f"{problem}, and the vol is too low for even the limit of {MAX_STEPS} steps: "
                "use FiniteDifference()"
            )
        least = math.ceil(needed.max() * (1 - 1e-12))
        return f"{problem}: it needs steps={least} or more, or use FiniteDifference()"

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return contract.style

    def specialised(self, contract: Contract, market: Market, model: Model) -> Self:
        return self._with(_may_be_american=may_be(contract.is_american))

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(model, BlackScholes)
        inputs = contract, market, model.vol
        if self.smooth:
            price = _smooth_price(self.steps, *inputs)
        else:
            textbook = roll_back(*lax.stop_gradient(inputs), self.steps, False)
            price = textbook + _change(self.steps, *inputs)
        if self._may_be_american:
            others = contract, market.rate, market.dividend_yield
            price += no_curvature(_ROUGH_BOUNDARY, (market.spot, model.vol), others)
        return price
