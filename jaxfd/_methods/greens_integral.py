"""A European payoff integrated against the Green's function of the Black-Scholes equation."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._inputs.conversions import check_integer
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import EUROPEAN, NO_CASH, PLAIN, Coverage
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.normal import pdf
from jaxfd._pde.conditions.breaks import cells

_POINTS, _WEIGHTS = (x[:, None, None] for x in np.polynomial.legendre.leggauss(4))
# Deviations either side of where the integrand peaks, for payoffs from spot^-2 to spot^3.
_REACH, _POWERS = 9.0, (-2.0, 3.0)
# Below this deviation the spot is taken as certain: rounding would swamp the density's curvature.
_CERTAIN = 1e-7


class GreensIntegral(Method):
    """The discounted integral of any European payoff against the lognormal density.

    Each cell is split at the payoff's kink or jump and takes two Gauss rules, so the error is of
    eighth order. Derivatives fall on the density, which is smooth whatever the payoff.

    Args:
        cells: Intervals in log spot, across 18 deviations or more. Each may hold one kink or jump.
    """

    cells: int = eqx.field(static=True, default=1024, kw_only=True)

    coverage: ClassVar = (Coverage((Contract,), (BlackScholes,), (PLAIN, EUROPEAN, NO_CASH)),)
    chunk_sizes: ClassVar[tuple[int, int]] = (8, 32)

    def __check_init__(self) -> None:
        check_integer("cells", self.cells, 32, 65_536)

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
        split = jnp.log(shape_of(contract).breaks(spots) / centre)
        left, right = jnp.concatenate([start, split]), jnp.concatenate([split, end])
        x = (left + right) / 2 + _POINTS * (right - left) / 2
        density = pdf((x - jnp.log(median / centre)) / deviation) / deviation
        masses = _WEIGHTS * (right - left) / 2 * density
        mean = jnp.sum(masses * contract.payoff(centre * jnp.exp(x)), axis=(0, 1))
        certain = contract.payoff(forward)
        return jnp.exp(-interest(market, expiry)) * jnp.where(random, mean, certain)
