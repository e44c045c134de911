"""The rate and the yield between two dates, in the forms that the integrals need."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import legendre

from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.curves import ZeroCurve, zero_rate
from jaxfd._markets.market import Market
from jaxfd._methods.dividend_integral.claim import Lognormal
from jaxfd._numerics import safe
from jaxfd._numerics.quadrature import combined

# A curve's forward rate jumps at its nodes, which would spoil a quadrature in time. So over a span
# it is replaced by its first so many Legendre terms, found from its means over so many cells.
_TERMS, _CELLS = 5, 12


def _mean(rate: Numbers | ZeroCurve, start: Array, length: Array) -> Array:
    if not isinstance(rate, ZeroCurve):
        return rate
    first, last = zero_rate(rate, jnp.stack([start, start + length]))
    return last + safe.divide((last - first) * start, length)


def law_between(vol: Array, market: Market, start: Array, length: Array) -> Lognormal:
    """With the mean rate and yield, which are all that a move from end to end feels."""
    return Lognormal(vol, *(_mean(x, start, length) for x in (market.rate, market.dividend_yield)))


def _means_of_terms(first: np.ndarray, last: np.ndarray) -> Float[np.ndarray, "... terms"]:
    """Of each Legendre polynomial, between two shares of the span."""
    points, weights = legendre.leggauss(_TERMS)
    first, last = (x[..., None] for x in np.broadcast_arrays(first, last))
    return weights / 2 @ legendre.legvander(first + last - 1 + (last - first) * points, _TERMS - 1)


class SpanRates(NamedTuple):
    """The forward rate and yield over a span of time.

    Each is a number for each option if it is flat, and otherwise the terms of a Legendre series.
    """

    rate: Float[Array, "*terms lanes"]
    dividend_yield: Float[Array, "*terms lanes"]

    @staticmethod
    def of(market: Market, start: Array, span: Array) -> "SpanRates":
        edges = np.linspace(0.0, 1.0, _CELLS + 1)
        projection = np.linalg.pinv(_means_of_terms(edges[:-1], edges[1:]))
        times = start + edges[:, None] * span

        def series(rate: Numbers | ZeroCurve) -> Array:
            if not isinstance(rate, ZeroCurve):
                return rate
            integral = zero_rate(rate, times) * times
            return combined(projection, jnp.diff(integral, axis=0)) * safe.divide(_CELLS, span)

        return SpanRates(series(market.rate), series(market.dividend_yield))

    def between(self, vol: Array, first: np.ndarray | float, last: np.ndarray) -> Lognormal:
        """The law from one share of the span to another; if they are equal, at that moment."""
        means = _means_of_terms(np.asarray(first), last)
        return Lognormal(vol, *(x if x.ndim == 1 else combined(means, x) for x in self))
