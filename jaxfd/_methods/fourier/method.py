"""Europeans under Heston, by inverting the moments `M(s) = E[(S / F)^s]`.

With `k = log(K / F)`, the integral of `K M(s) exp(-s k) / (2 pi i s (s - 1))` up a contour is
the undiscounted call if the contour passes right of one, the put if left of zero, and the call
less `F` between them. Without `K / (s - 1)` it is the chance of ending above the strike, less one
if the contour passes left of zero.
"""

import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.digital import Digital
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market, forward, interest
from jaxfd._methods.base import Method
from jaxfd._methods.common_forms import with_rates_to_expiry
from jaxfd._methods.coverage import ALL_IN_THE_FORWARD, EUROPEAN, FEW_JUMPS, Coverage
from jaxfd._methods.fourier.contour import Contour, contour_of
from jaxfd._methods.fourier.moments import Riccati
from jaxfd._models.base import Model
from jaxfd._models.bates import Bates
from jaxfd._models.heston import Heston
from jaxfd._numerics import complex_math, safe
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.loops import if_any

# The trapezoidal rule's error is about exp(-2 pi angle / spacing), at the contour's angle.
_SPACING = 0.1
# Nodes are added in blocks until the integrand's log has fallen this far, or it underflows.
_BLOCK, _MOST_BLOCKS, _DECAY, _UNDERFLOW = 8, 32, 27.0, -700.0
# Below this total variance the spot is taken not to move.
_LEAST_VARIANCE = 1e-16


def _sums(digital: bool, count: int, contour: Contour, k: Array, riccati: Riccati) -> list[Array]:
    """The first `count` of: the integral, its slope in `k`, and its slope in each coefficient."""

    def add_block(carry: tuple, first: Array) -> tuple[tuple, None]:
        def add(carry: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            totals, alive = carry
            # A finished option goes over its first nodes again, where nothing can overflow.
            y = _SPACING * (jnp.where(alive, first, 0.0) + jnp.arange(0.5, _BLOCK)[:, None])
            s, ds = contour.at(y)
            log_moment, slopes = riccati.log_moment(s)
            exponent = log_moment - s * k
            weight = ds * complex_math.reciprocal(s if digital else s * (s - 1)) * alive
            term = weight * complex_math.exp(exponent)
            factors = (1.0, -s, *slopes)[:count]
            totals = [total + (term * x).real for total, x in zip(totals, factors, strict=True)]
            fallen = exponent.real[-1] < jnp.maximum(contour.log_peak - _DECAY, _UNDERFLOW)
            return totals, alive & ~fallen

        return if_any(carry[1], add, carry), None

    start = [jnp.zeros((_BLOCK, *k.shape))] * count, jnp.ones(k.shape, bool)
    totals, _ = lax.scan(add_block, start, _BLOCK * jnp.arange(float(_MOST_BLOCKS)))[0]
    # The lower half of the contour mirrors the upper.
    return [total.sum(0) * (_SPACING / math.pi) for total in totals]


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _integral(digital: bool, contour: Contour, k: Array, riccati: Riccati) -> Array:
    return _sums(digital, 1, contour, k, riccati)[0]


@_integral.defjvp
def _(digital: bool, primals: tuple, tangents: tuple) -> tuple:
    """One pass gives every slope. By Cauchy's theorem there is none in the contour."""
    dots = tangents[1], *jax.tree.leaves(tangents[2])
    value, *slopes = _sums(digital, 1 + len(dots), *primals)
    return value, sum(slope * dot for slope, dot in zip(slopes, dots, strict=True))


def _undiscounted(contract: Vanilla | Digital, forward: Array, riccati: Riccati) -> Array:
    sized = (forward > 0) & (contract.strike > 0)
    k = jnp.log(jnp.where(sized, contract.strike, 1.0) / jnp.where(sized, forward, 1.0))
    # With no variance, spot or strike, a harmless model is integrated and its result dropped.
    random = sized & (riccati.total_variance() > _LEAST_VARIANCE)
    riccati = jax.tree.map(lambda x: jnp.where(random, x, 0.5), riccati)
    contour = contour_of(*lax.stop_gradient((riccati, k)))
    integral = _integral(isinstance(contract, Digital), contour, k, riccati)

    # The value of the side out of the money, and from it the other by parity.
    call, between = k >= 0, (contour.crossing > 0) & (contour.crossing < 1)
    wanted = call == (contract.sign > 0)
    if isinstance(contract, Digital):
        chance = jnp.clip(jnp.where(call, integral, between - integral), 0.0, 1.0)
        value = contract.payout * jnp.where(wanted, chance, 1 - chance)
    else:
        residue = jnp.where(between, jnp.where(call, forward, contract.strike), 0.0)
        value = safe.at_least(contract.strike * integral + residue, 0.0)
        value += jnp.where(wanted, 0.0, contract.moneyness(forward))
    return jnp.where(random, value, contract.payoff(forward))


class Fourier(Method):
    """Fourier inversion along a contour fitted to each option, good to about 1e-10 of the spot.

    Prices far out of the money keep their relative accuracy. Rates and yields may be curves.
    """

    coverage: ClassVar = (
        Coverage((Vanilla, Digital), (Heston, Bates), (EUROPEAN, ALL_IN_THE_FORWARD, FEW_JUMPS)),
    )
    takes_zeros: ClassVar[bool] = True
    backward_lanes: ClassVar[int] = 32
    chunk_sizes: ClassVar[tuple[int, int]] = (32, 128)
    loops_over_chunks: ClassVar[bool] = True

    def in_common_form(self, *inputs: Any) -> tuple | None:
        return with_rates_to_expiry(*inputs)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(contract, Vanilla | Digital) and isinstance(model, Heston)
        expiry, jumps = contract.expiry, model.jump_process()
        level, riccati = forward(market, expiry), Riccati.of(model, expiry)

        def given(growth: Array, variance: Array) -> Array:
            # Off the vertical, the moments of a random number of jumps would overflow.
            return _undiscounted(
                contract, level * jnp.exp(growth), riccati._replace(extra=variance)
            )

        value = jumps.mixture(expiry, given) if jumps else _undiscounted(contract, level, riccati)
        return jnp.exp(-interest(market, expiry)) * value
