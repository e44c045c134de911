"""A compound option: an option to buy or sell a European option."""

import jax.numpy as jnp

import jaxfd as fd


class Compound(fd.Contract):
    """At the time `decision`, the holder may trade the inner option for the price `premium`.

    `outer` is 1 for the right to buy it and -1 for the right to sell it. `inner` is 1 if it is a
    call and -1 if it is a put, with this `strike` and the contract's `expiry`.
    """

    strike: float
    decision: float
    premium: float
    outer: float = 1.0
    inner: float = 1.0

    def dates(self):
        return self.decision[..., None]

    # Left to itself, the trade is made: the premium changes hands, and the inner option runs on.
    def cash(self, spot, state, time):
        return -self.outer * self.premium

    def payoff(self, spot):
        return self.outer * jnp.maximum(self.inner * (spot - self.strike), 0.0)

    # But the holder may call it off, which undoes that payment.
    def holder_choices(self, spot, state, time):
        return [fd.Choice(cash=self.outer * self.premium, ends=True)]
