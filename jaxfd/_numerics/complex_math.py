"""Complex numbers as pairs of real arrays, for moduli from 1e-70 to 1e70.

XLA's CPU backend vectorises neither its complex type nor its trigonometric functions. These
use only operations that it does, and their derivatives reuse their values.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._numerics.arithmetic import custom_jvp

# Inside this modulus six terms of a series are exact, and outside it little cancels.
_SMALL, _TERMS = 4e-3, 6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Complex:
    """It adds to, subtracts from and multiplies other `Complex` numbers and real arrays."""

    real: Array
    imag: Array

    # NumPy must defer to the reflected operators.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(self.real + other, self.imag)

    def __mul__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            real = self.real * other.real - self.imag * other.imag
            return Complex(real, self.real * other.imag + self.imag * other.real)
        return Complex(self.real * other, self.imag * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other


def _norm(z: Complex) -> Array:
    return z.real * z.real + z.imag * z.imag


def _where(condition: Array, a: Complex, b: Complex) -> Complex:
    return Complex(jnp.where(condition, a.real, b.real), jnp.where(condition, a.imag, b.imag))


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = x * total + coefficient
    return total


def _with_slope(slope: Callable[[Complex, Complex], Complex]) -> Callable[[Any], Any]:
    """Differentiate a function by `slope(z, its value)`, and not through its arithmetic."""

    def decorate(function: Any) -> Any:
        function = custom_jvp(function)

        @function.defjvp
        def _(primals: tuple[Complex], tangents: tuple[Complex]) -> tuple[Complex, Complex]:
            value = function(*primals)
            return value, slope(*primals, value) * tangents[0]

        return function

    return decorate


@_with_slope(lambda z, value: -(value * value))
def reciprocal(z: Complex) -> Complex:
    return Complex(z.real, -z.imag) * (1 / _norm(z))


@_with_slope(lambda z, value: 0.5 * reciprocal(value))
def sqrt(z: Complex) -> Complex:
    large = jnp.sqrt((jnp.sqrt(_norm(z)) + jnp.abs(z.real)) / 2)
    small = z.imag / (2 * large)
    left = Complex(jnp.abs(small), jnp.where(z.imag < 0, -large, large))
    return _where(z.real >= 0, Complex(large, small), left)


@_with_slope(lambda z, value: value)
def exp(z: Complex) -> Complex:
    half_turns = jnp.round(z.imag * (1 / math.pi))
    # Within an eighth of a turn, this convergent of Lambert's fraction is the tangent to rounding.
    x = (z.imag - math.pi * half_turns) / 2
    top = _polynomial([34459425.0, -4729725.0, 135135.0, -990.0, 1.0], x * x)
    t = x * top / _polynomial([34459425.0, -16216200.0, 945945.0, -13860.0, 45.0], x * x)
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns * 0.5))
    return Complex(1 - t * t, 2 * t) * (sign * jnp.exp(z.real) / (1 + t * t))


@_with_slope(lambda z, value: reciprocal(z))
def log(z: Complex) -> Complex:
    modulus = jnp.sqrt(_norm(z))
    # The tangent of half the angle to the real axis, halved twice more for a short series.
    t = z.imag / (modulus + jnp.abs(z.real))
    for _ in range(2):
        t = t / (1 + jnp.sqrt(1 + t * t))
    angle = t * _polynomial([8 * (-1) ** k / (2 * k + 1) for k in range(11)], t * t)
    left = jnp.where(z.imag < 0, -math.pi, math.pi) - angle
    return Complex(jnp.log(modulus), jnp.where(z.real >= 0, angle, left))


def _split(z: Complex) -> tuple[Array, Complex]:
    """Where `z` is small, and `z` with those elements made safe to divide by."""
    small = _norm(z) < _SMALL**2
    return small, Complex(jnp.where(small, 1.0, z.real), z.imag)


def expm1_ratio(z: Complex) -> tuple[Complex, Complex]:
    """`(exp(z) - 1) / z`, and its slope."""
    small, far = _split(z)
    growth, inverse = exp(far), reciprocal(far)
    ratio = (growth - 1) * inverse
    series = [1 / math.factorial(k + 1) for k in range(_TERMS)]
    return _patched(small, series, z, ratio, (growth - ratio) * inverse)


def log1p_ratio(z: Complex) -> tuple[Complex, Complex]:
    """`log(1 + z) / z`, and its slope."""
    small, far = _split(z)
    inverse = reciprocal(far)
    ratio = log(1 + far) * inverse
    series = [(-1) ** k / (k + 1) for k in range(_TERMS)]
    return _patched(small, series, z, ratio, (reciprocal(1 + far) - ratio) * inverse)


def _patched(
    small: Array, series: list[float], z: Complex, value: Complex, slope: Complex
) -> tuple[Complex, Complex]:
    """`value` and `slope`, taken from a power series where `z` is small."""
    slopes = [k * coefficient for k, coefficient in enumerate(series)][1:]
    return _where(small, _polynomial(series, z), value), _where(
        small, _polynomial(slopes, z), slope
    )
