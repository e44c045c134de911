"""When to exercise: least-squares fits of the value of waiting, from the last date back."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.payoffs import PayoffShape
from jaxfd._methods.monte_carlo.walk import Sample
from jaxfd._numerics import safe
from jaxfd._numerics.loops import if_any

_DEGREE = 5
# With fewer paths in the money than this, a fit would be noise, and the holder waits.
_FEWEST = 4 * _DEGREE


class Policy(NamedTuple):
    """One date's gain from exercise over waiting, as a polynomial in the standardised moneyness.

    It is held flat beyond the range it was fitted on, where a polynomial would run wild.
    """

    centre: Array
    scale: Array
    low: Array
    high: Array
    coefficients: Float[Array, "terms lanes"]

    def exercises(self, payoff: PayoffShape, spots: Sample) -> Array:
        x = jnp.clip((_bounded(payoff, spots) - self.centre) * self.scale, self.low, self.high)
        gain = jnp.zeros_like(x)
        for coefficient in self.coefficients[::-1]:
            gain = gain * x + coefficient
        return (payoff(spots) > 0) & (gain > 0)


def _bounded(payoff: PayoffShape, spots: Sample) -> Sample:
    """Moneyness from zero to one, so that a call's long tail does not rule the fit."""
    return payoff(spots) / _size(payoff, spots)


def _size(payoff: PayoffShape, spots: Sample) -> Sample:
    return jnp.maximum(spots, jnp.asarray(payoff.level()))


def _fit(payoff: PayoffShape, spots: Sample, gain: Sample, allowed: Array) -> Policy:
    """Regress `gain` over the paths in the money, where alone there is a choice."""
    inside = payoff(spots) > 0
    count, moneyness = inside.sum(0).astype(float), _bounded(payoff, spots)
    centre = safe.divide(moneyness.sum(0), count)
    offset = jnp.where(inside, moneyness - centre, 0.0)
    scale = 1 / (safe.sqrt(safe.divide((offset**2).sum(0), count)) + 1e-9)
    x = offset * scale
    basis = jnp.stack([jnp.where(inside, x**k, 0.0) for k in range(_DEGREE + 1)])
    # The ridge matters only when the paths coincide, as they do at zero vol.
    gram = jnp.einsum("ipl,jpl->lij", basis, basis) + 1e-8 * jnp.eye(_DEGREE + 1)
    target = jnp.einsum("ipl,pl->li", basis, gain / _size(payoff, spots))
    coefficients = jnp.linalg.solve(gram, target[..., None])[..., 0].T
    trusted = allowed & (count >= _FEWEST)
    return Policy(centre, scale, x.min(0), x.max(0), jnp.where(trusted, coefficients, 0.0))


def fit_policy(
    payoff: PayoffShape, spots: Float[Array, "steps paths lanes"], discounts: Array, allowed: Array
) -> Policy:
    """A rule for the end of each step, given the discount factors and which allow exercise."""
    zero = jnp.zeros_like(discounts[0])
    wait = Policy(zero, zero, zero, zero, jnp.stack([zero] * (_DEGREE + 1)))

    def earlier(received: Sample, date: tuple[Sample, Array, Array]) -> tuple[Sample, Policy]:
        spots, discount, allowed = date

        def decide(_: tuple[Sample, Policy]) -> tuple[Sample, Policy]:
            now = discount * payoff(spots)
            rule = _fit(payoff, spots, now - received, allowed)
            return jnp.where(rule.exercises(payoff, spots), now, received), rule

        return if_any(allowed, decide, (received, wait))

    at_expiry = discounts[-1] * payoff(spots[-1])
    return lax.scan(earlier, at_expiry, (spots, discounts, allowed), reverse=True)[1]
