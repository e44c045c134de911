"""Europeans under Heston, by inverting the moments `M(s) = E[(S / F)^s]`.

With `k = log(K / F)`, the integral of `M(s) exp((1 - s) k) / (2 pi i s (s - 1))` up a contour is
the call over `F` if the contour passes right of one, the put if left of zero, and the call less
one between them. Each option gets its own contour. It crosses the real axis at the integrand's
saddle, so nothing cancels and a tiny price keeps its digits, and it bends along a hyperbola to
where the oscillations die out, so the trapezoidal rule converges geometrically.
"""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._contracts.base import Contract
from .._contracts.digital import Digital
from .._contracts.vanilla import Vanilla
from .._inputs.fields import Numbers
from .._markets.market import Market, carry, dividend_count, interest
from .._models.base import Model
from .._models.heston import Heston, log_moment, moment_is_finite, total_variance
from .._numerics import complex_math, safe
from .._numerics.loops import if_any
from .base import Method

# A Gaussian decays only within 45 degrees of the vertical, and an oscillation only on one side
# of it. Halfway between, the rule's error is about exp(-2 pi _ANGLE / _SPACING).
_ANGLE, _SPACING = math.pi / 8, 0.1
# Nodes are added in blocks until the integrand has fallen this far, in logs.
_BLOCK, _MOST_BLOCKS, _DECAY = 8, 32, 27.0
# The contour passes between the poles when the moments explode this soon beyond them.
_NARROWEST, _WIDEST = 0.05, 1e9
# Below this total variance the spot is taken not to move.
_LEAST_VARIANCE = 1e-16


class _Contour(NamedTuple):
    """`s(y) = crossing + width (tilt (cosh y - 1) + i cos(_ANGLE) sinh y)`."""

    crossing: Array
    width: Array
    tilt: Array
    log_peak: Array

    def at(self, y: Array) -> tuple[Array, Array]:
        """The point, and its slope in `y` over `i`."""
        rise = jnp.exp(y)
        cosh, sinh = (rise + 1 / rise) / 2, (rise - 1 / rise) / 2
        across, up = self.width * self.tilt, self.width * math.cos(_ANGLE)
        point = lax.complex(self.crossing + across * (cosh - 1), up * sinh)
        return point, lax.complex(up * cosh, -across * sinh)


def _strip(model: Heston, k: Array, expiry: Array) -> tuple[Array, Array]:
    """The pole on the side out of the money, and how far from it, with a sign, `M` is finite."""
    pole, side = jnp.where(k >= 0, 1.0, 0.0), jnp.where(k >= 0, 1.0, -1.0)

    def halve(reach: Array, factor: Array) -> tuple[Array, None]:
        finite = moment_is_finite(model, pole + side * reach * factor, expiry)
        return jnp.where(finite, reach * factor, reach), None

    factors = (_WIDEST / _NARROWEST) ** (0.5 ** jnp.arange(1.0, 13.0))
    reach = lax.scan(halve, jnp.full_like(k, _NARROWEST), factors)[0]
    variance = total_variance(model, expiry)
    between = (reach == _NARROWEST) | (variance > jnp.maximum(2 * jnp.abs(k), 4.0))
    return pole, side * jnp.where(between, -1.0, reach)


def _contour(model: Heston, k: Array, expiry: Array) -> _Contour:
    pole, reach = _strip(model, k, expiry)

    def halve(carry: tuple, stride: Array) -> tuple[tuple, None]:
        """Bisect for the saddle, with the strip's far end repelling it as the poles do."""
        logit, _, last_s, last_slope, _ = carry
        s = pole + reach * jax.nn.sigmoid(logit)
        # A small imaginary step gives the slope along with the value.
        step = 1e-4 * jnp.abs(reach) * jax.nn.sigmoid(-jnp.abs(logit))
        moment = log_moment(model, lax.complex(s, step), expiry)
        slope = moment.imag / step - k - 1 / s - 1 / (s - 1) - 1 / (s - pole - reach)
        curvature = (slope - last_slope) / (s - last_s)
        logit -= stride * jnp.sign(slope * reach)
        return (logit, curvature, s, slope, moment.real - s * k), None

    zero = jnp.zeros_like(k)
    start = zero - 8.0, zero, pole, zero, zero
    _, curvature, s, _, log_peak = lax.scan(halve, start, 8.0 * 0.5 ** jnp.arange(11.0))[0]
    room = jnp.minimum(jnp.abs(s - pole), jnp.abs(s - pole - reach))
    # Far up the contour the integrand turns like exp(-s frequency / vol_of_vol).
    level = model.v0 + model.kappa * model.theta * expiry
    frequency = k * model.vol_of_vol + model.correlation * level
    tilt = jnp.where(frequency >= 0, 1.0, -1.0) * math.sin(_ANGLE)
    return _Contour(s, jnp.fmin(_WIDTH * lax.rsqrt(curvature), room), tilt, log_peak)


_WIDTH = 2.0


def _integral(model: Heston, k: Array, expiry: Array, contour: _Contour, digital: bool) -> Array:
    """Of `M(s) exp(-s k) / (2 pi i s)`, and for a vanilla over `s - 1` too."""

    def add_block(carry: tuple[Array, Array], first: Array) -> tuple[tuple[Array, Array], None]:
        def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total, alive = carry
            # A finished option goes over its first nodes again, where nothing can overflow.
            y = _SPACING * (jnp.where(alive, first, 0.0) + jnp.arange(0.5, _BLOCK)[:, None])
            s, slope = contour.at(y)
            exponent = log_moment(model, s, expiry) - s * k
            weight = slope * complex_math.reciprocal(s if digital else s * (s - 1))
            block = jnp.sum((weight * complex_math.exp(exponent)).real, axis=0)
            fallen = exponent[-1].real < jnp.maximum(contour.log_peak - _DECAY, -700.0)
            return total + jnp.where(alive, block, 0.0), alive & ~fallen

        return if_any(carry[1], add, carry), None

    start = jnp.zeros_like(k), jnp.ones(k.shape, bool)
    total, _ = lax.scan(add_block, start, _BLOCK * jnp.arange(float(_MOST_BLOCKS)))[0]
    # The lower half of the contour mirrors the upper.
    return total * _SPACING / math.pi


class Fourier(Method):
    """Fourier inversion along a contour fitted to each option, good to about 1e-10 of the spot.

    Prices far out of the money keep their relative accuracy. Rates and yields may be curves.
    """

    scope: ClassVar[str] = "European vanillas and digitals under Heston without cash dividends"
    chunk_sizes: ClassVar[tuple[int, int]] = (32, 256)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        if type(contract) not in (Vanilla, Digital) or not isinstance(model, Heston):
            return False
        return contract.is_european & (dividend_count(market, contract.expiry) == 0)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(contract, Vanilla | Digital) and isinstance(model, Heston)
        forward = market.spot * jnp.exp(carry(market, contract.expiry))
        strike, digital = contract.strike, isinstance(contract, Digital)
        k = jnp.log(strike / forward)
        # With no variance, a harmless model is integrated and its result dropped.
        random = total_variance(model, contract.expiry) > _LEAST_VARIANCE
        expiry, model = jax.tree.map(lambda x: jnp.where(random, x, 0.5), (contract.expiry, model))
        contour = _contour(*lax.stop_gradient((model, k, expiry)))
        integral = _integral(model, k, expiry, contour, digital)

        # The value of the side out of the money, and from it the other by parity.
        call, between = k >= 0, (contour.crossing > 0) & (contour.crossing < 1)
        wanted = call == (contract.sign > 0)
        if isinstance(contract, Digital):
            chance = jnp.clip(jnp.where(call, integral, between - integral), 0.0, 1.0)
            value = contract.payout * jnp.where(wanted, chance, 1 - chance)
        else:
            residue = jnp.where(between, jnp.where(call, forward, strike), 0.0)
            value = safe.at_least(strike * integral + residue, 0.0)
            value += jnp.where(wanted, 0.0, contract.moneyness(forward))
        value = jnp.where(random, value, contract.payoff(forward))
        return jnp.exp(-interest(market, contract.expiry)) * value
