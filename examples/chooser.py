"""A chooser: an option that its holder makes a call or a put, part of the way through its life."""

import jax.numpy as jnp

import jaxfd as fd


class Chooser(fd.Contract):
    """At the time `decision`, it becomes a call at `call_strike` or a put at `put_strike`."""

    call_strike: float
    put_strike: float
    decision: float

    def dates(self):
        return self.decision[..., None]

    # The state is 0 for the call, which it is until the holder says otherwise, and 1 for the put.
    def state_start(self, spot):
        return 0.0

    def state_values(self):
        return [0.0, 1.0]

    def holder_choices(self, spot, state, time):
        return [fd.Choice(state=1.0)]

    def path_payoff(self, spot, state, time):
        return jnp.maximum(
            jnp.where(state == 0, spot - self.call_strike, self.put_strike - spot), 0
        )
