"""Heston's stochastic volatility."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from .._inputs.fields import NON_NEGATIVE, POSITIVE, Numbers, as_numbers, between, number
from .._numerics import safe
from .base import Model


class Heston(Model):
    """A spot whose variance follows `dv = kappa (theta - v) dt + vol_of_vol sqrt(v) dZ`.

    The Feller condition need not hold. Arrays give each option its own values.

    Args:
        v0: Today's variance (0.04 is a vol of 20%).
        kappa: How fast the variance reverts, per year.
        theta: The variance it reverts to.
        vol_of_vol: The volatility of the variance.
        correlation: Between the spot's and the variance's shocks, from -1 to 1.
    """

    v0: Numbers = number(NON_NEGATIVE)
    kappa: Numbers = number(POSITIVE)
    theta: Numbers = number(NON_NEGATIVE)
    vol_of_vol: Numbers = number(NON_NEGATIVE)
    correlation: Numbers = number(between(-1.0, 1.0))

    one_factor: ClassVar[bool] = False

    def __init__(self, v0: Any, kappa: Any, theta: Any, vol_of_vol: Any, correlation: Any):
        self.v0 = as_numbers("v0", v0)
        self.kappa = as_numbers("kappa", kappa)
        self.theta = as_numbers("theta", theta)
        self.vol_of_vol = as_numbers("vol_of_vol", vol_of_vol)
        self.correlation = as_numbers("correlation", correlation)

    def local_vol(self, spot: Array, time: Array) -> Array:
        """The root of the expected variance at `time`: a guide to scale, and no way to price."""
        return safe.sqrt(self.theta + (self.v0 - self.theta) * jnp.exp(-self.kappa * time))


def _changed(model: Heston, **fields: Array) -> Heston:
    return jax.tree.map_with_path(lambda path, old: fields.get(path[0].name, old), model)


def with_vol_shift(model: Heston, shift: Array) -> Heston:
    """Today's vol and the long-run vol, both moved by `shift`."""
    v0, theta = (v + shift * (2 * safe.sqrt(v) + shift) for v in (model.v0, model.theta))
    return _changed(model, v0=v0, theta=theta)


def hastened(model: Heston, pace: Array) -> Heston:
    """The model that does in one year what `model` does in `pace` years."""
    rates = ("v0", "kappa", "theta", "vol_of_vol")
    return _changed(model, **{name: pace * getattr(model, name) for name in rates})
