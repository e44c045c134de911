"""All that happens on a date, as one function of the spot in which to look for kinks and jumps."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._description.choices import Parts
from jaxfd._description.rules import Rules
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._pde.conditions.breaks import Functions


class OnDate(Input):
    """A date's cash, whether the contract lives on, and what is then decided in its next state."""

    rules: Rules
    parts: Parts = number(ANYTHING, axes=None)
    time: Numbers = number(ANYTHING)

    def outcome(self, spot: Array) -> Functions:
        rules, time = self.rules, self.time
        cash, ends = rules.on_date(spot, self.parts, time)
        outcome = cash, 1.0 - ends, rules.decision(spot, rules.fixed(spot, self.parts, time), time)
        return jax.tree.map(lambda term: jnp.asarray(term, spot.dtype) + 0 * spot, outcome)

    def __call__(self, spot: Array) -> Array:
        """A mixture of the outcome that breaks wherever any part of it does."""
        cash, alive, *rest = jax.tree.leaves(self.outcome(spot))
        return cash + math.pi * alive + sum(math.e ** (1 / k) * x for k, x in enumerate(rest, 1))
