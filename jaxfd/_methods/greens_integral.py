"""A European payoff integrated against the Green's function of the Black-Scholes equation."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts.base import Contract
from .._contracts.digital import Digital
from .._contracts.payoff import Payoff
from .._contracts.vanilla import Vanilla
from .._inputs.fields import Numbers, check_integer
from .._markets.market import Market, carry, dividend_count, interest
from .._models.base import Model
from .._models.black_scholes import BlackScholes
from .._numerics import safe
from .._numerics.grids import Field
from .._numerics.normal import pdf
from .._numerics.smoothing import cells
from .base import Method

_POINTS, _WEIGHTS = (x[:, None, None] for x in np.polynomial.legendre.leggauss(4))
# Deviations either side of where the integrand peaks, for payoffs from spot^-2 to spot^3.
_REACH, _POWERS = 9.0, (-2.0, 3.0)
# Below this deviation the spot is taken as certain: rounding would swamp the density's curvature.
_CERTAIN = 1e-7


def _breaks(contract: Contract, spots: Field) -> Field:
    if isinstance(contract, Payoff):
        return contract.breaks(spots)
    start, end = cells(spots)
    level: Numbers = contract.level()
    return jnp.where(level < start, start, jnp.where(level >= end, end, level))


class GreensIntegral(Method):
    """The discounted integral of any European payoff against the lognormal density.

    Each cell is split at the payoff's kink or jump and takes two Gauss rules, so the error is of
    eighth order. Derivatives fall on the density, which is smooth whatever the payoff.

    Args:
        cells: Intervals in log spot, across 18 deviations or more. Each may hold one kink or jump.
    """

    cells: int = eqx.field(static=True, default=1024, kw_only=True)

    scope: ClassVar[str] = "European payoffs under BlackScholes without cash dividends"
    chunk_sizes: ClassVar[tuple[int, int]] = (8, 32)

    def __check_init__(self) -> None:
        check_integer("cells", self.cells, 32, 65_536)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        if type(contract) not in (Vanilla, Digital, Payoff) or type(model) is not BlackScholes:
            return False
        return contract.is_european & (dividend_count(market, contract.expiry) == 0)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        expiry = contract.expiry
        forward = market.spot * jnp.exp(carry(market, expiry))
        deviation = model.local_vol(market.spot, expiry) * safe.sqrt(expiry)
        random = deviation > _CERTAIN
        deviation = jnp.where(random, deviation, 0.1)
        median = forward * jnp.exp(-(deviation**2) / 2)

        # The cells stay still while the density moves across them.
        centre, width = lax.stop_gradient((median, deviation))
        low, high = _POWERS[0] * width - _REACH, _POWERS[1] * width + _REACH
        spots = centre * jnp.exp(width * jnp.linspace(low, high, self.cells + 1))
        start, end = (jnp.log(x / centre) for x in cells(spots))
        split = jnp.log(_breaks(contract, spots) / centre)
        left, right = jnp.concatenate([start, split]), jnp.concatenate([split, end])
        x = (left + right) / 2 + _POINTS * (right - left) / 2
        density = pdf((x - jnp.log(median / centre)) / deviation) / deviation
        masses = _WEIGHTS * (right - left) / 2 * density
        mean = jnp.sum(masses * contract.payoff(centre * jnp.exp(x)), axis=(0, 1))
        certain = contract.payoff(forward)
        return jnp.exp(-interest(market, expiry)) * jnp.where(random, mean, certain)
