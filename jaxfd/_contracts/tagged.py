"""A contract with a tag on each payment, whose slopes in the tags are its expected cash flows."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.choices import Choice
from jaxfd._description.knock import Knock
from jaxfd._description.payoffs import PayoffShape
from jaxfd._description.rules import Rules
from jaxfd._description.terms import Terms
from jaxfd._description.times import is_among
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import FINITE, number


def _passed_on(name: str) -> Any:
    return lambda self, *given: getattr(self.contract, name)(*given)


class Tagged(Contract):
    """It is a European, for which any Bermudan exercise is one more of the holder's choices.

    Attributes:
        times: Every date on which the `contract` may pay, and perhaps more.
        extra: The share that is added to whatever it pays on each.
        bonus: What is paid on each, if it has not ended before then.
    """

    contract: Contract = eqx.field(default=None)
    times: Numbers = number(FINITE, axes=1)
    extra: Numbers = number(FINITE, axes=1)
    bonus: Numbers = number(FINITE, axes=1)

    floor: ClassVar[float] = -np.inf

    def __init__(self, contract: Contract, times: Numbers):
        self.contract, self.times, self.extra, self.bonus = contract, times, 0 * times, 0 * times
        self._set_exercise(contract.expiry, "european", None)

    state_start, state_range = _passed_on("state_start"), _passed_on("state_range")
    state_values, accrue = _passed_on("state_values"), _passed_on("accrue")
    break_times, _notional = _passed_on("break_times"), _passed_on("_notional")

    def dates(self) -> Numbers:
        return self.times

    def _on(self, tags: Numbers, time: Numbers) -> Array:
        chosen = jnp.arange(tags.shape[-1]) == self.date_index(time)[..., None]
        return jnp.sum(jnp.where(chosen, tags, 0.0), axis=-1)

    def _is_its_own(self, time: Array) -> Array:
        return is_among(time, self.contract.dates())

    def payoff(self, spot: Array) -> Array:
        return self.contract.payoff(spot) * (1 + self._on(self.extra, self.expiry))

    def path_payoff(self, spot: Array, state: Any, time: Array) -> Array:
        return self.contract.path_payoff(spot, state, time) * (1 + self._on(self.extra, time))

    def barriers(self) -> Knock | None:
        """A knock-in's rebate is paid at expiry. A knock-out's has no tag."""
        if (knock := self.contract.barriers()) is None:
            return None
        at_expiry = self.extra * (self.times == self.expiry[..., None])
        return knock._with(rebate=knock.rebate * (1 + knock.inward * at_expiry.sum(-1)))

    def cash(self, spot: Array, state: Any, time: Array) -> Array:
        own = jnp.where(self._is_its_own(time), self.contract.cash(spot, state, time), 0.0)
        return own * (1 + self._on(self.extra, time)) + self._on(self.bonus, time)

    def ends(self, spot: Array, state: Any, time: Array) -> Array:
        return self._is_its_own(time) & (self.contract.ends(spot, state, time) > 0.5)

    def fix(self, spot: Array, state: Any, time: Array) -> Any:
        rules = Rules(self.contract)
        parts = rules.fixed(spot, rules.split(state, "fix"), time, self._is_its_own(time))
        return rules.joined(parts)

    def _tagged(self, choices: Sequence[Choice], time: Array, is_open: Array) -> list[Choice]:
        factor = 1 + self._on(self.extra, time)
        return [
            dataclasses.replace(x, cash=x.cash * factor, allowed=is_open & (x.allowed > 0.5))
            for x in choices
        ]

    def holder_choices(self, spot: Array, state: Any, time: Array) -> list[Choice]:
        contract = self.contract
        choices = self._tagged(
            contract.holder_choices(spot, state, time), time, self._is_its_own(time)
        )
        if contract.exercise_times is None:
            return choices
        payoff, dates = contract.path_payoff(spot, state, time), contract._terms().exercise_times
        exercise = Choice(cash=payoff, ends=True, allowed=payoff != contract.floor)
        is_open = is_among(time, dates) & contract.allows_exercise(time)
        return choices + self._tagged([exercise], time, is_open)

    def issuer_choices(self, spot: Array, state: Any, time: Array) -> list[Choice]:
        return self._tagged(
            self.contract.issuer_choices(spot, state, time), time, self._is_its_own(time)
        )

    def _date_levels(self, state: Any, time: Array) -> list[Numbers] | None:
        terms = self.contract._terms()
        if terms.exercise_times is None:
            return [] if terms.dates is None else self.contract._date_levels(state, time)
        levels = terms.jump_levels(Rules(self.contract).split(state, "fix"), time)
        return levels and levels[0] + levels[1]

    def _payoff_shape(self) -> PayoffShape:
        own = self.contract._terms().payoff
        kinks = own.kinks() if own.level() is None else [own.level()]
        return super()._payoff_shape()._with(known_kinks=kinks)

    def _terms(self) -> Terms:
        return super()._terms()._with(has_jumps=self.contract._has_jumps)
