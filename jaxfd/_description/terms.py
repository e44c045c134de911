"""What is paid, and when: what contracts are lowered to."""

import jax
import numpy as np
from jax import Array

from jaxfd._description.knock import Knock
from jaxfd._description.observables import Observable
from jaxfd._description.paths import Average, Extreme, Resets
from jaxfd._description.payoffs import PayoffShape
from jaxfd._description.rules import Rules
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.records import Struct, static
from jaxfd._numerics.arrays import namespace


def observations(
    expiry: Numbers, dates: Numbers | None, barriers: Knock | None
) -> tuple[Numbers, Numbers] | None:
    """The times at which the spot is looked at, and which of them count, if there are any."""
    schedules = [x for x in (dates, barriers and barriers.times) if x is not None]
    if not schedules:
        return None
    xp, last = namespace(schedules, expiry), expiry[..., None]
    rows = np.broadcast_shapes(last.shape[:-1], *(np.shape(x)[:-1] for x in schedules))
    times = xp.concatenate([xp.broadcast_to(x, (*rows, np.shape(x)[-1])) for x in schedules], -1)
    return times, (times > 0) & (times <= last + SAME_DATE)


class Terms(Struct):
    """A batch of contracts. Schedules run along a last axis, and a time of zero is no event.

    Attributes:
        payoff: What expiry or exercise pays. If there is a state, that is in today's.
        side: 1 if exercise lies at high spots, and -1 if at low ones.
        american: Whether the holder may exercise at any time that the `rules` allow.
        exercise_times: When a Bermudan holder may.
        dates: When the `rules` pay, end, set the state and offer choices.
        break_times: Other times for steps to land on.
        rules: The state, and the terms that are functions of the spot, the state and the time.
        path: A known form of dependence on the path, which a method may exploit.
        observable: What all the rest takes for the spot, if that is a function of several.
        path_independent: Whether it pays on one asset's spot when it ends, whatever led there.
        has_jumps: Whether the payoff or a date's terms may jump as the spot or the state moves.
        late_rebate: Whether a knock-out's rebate waits until expiry.
    """

    expiry: Numbers
    payoff: PayoffShape
    side: Numbers
    american: Numbers
    exercise_times: Numbers | None = None
    barriers: Knock | None = None
    dates: Numbers | None = None
    break_times: Numbers | None = None
    rules: Rules | None = None
    path: Average | Extreme | Resets | None = None
    observable: Observable | None = None
    path_independent: bool = static(False)
    has_jumps: bool = static(True)
    late_rebate: bool = static(False)

    @property
    def is_convex(self) -> bool:
        """Whether it is exercised on one side of a single boundary, like a call or a put."""
        return self.path_independent and not self.payoff.has_corners

    def observations(self) -> tuple[Numbers, Numbers] | None:
        return observations(self.expiry, self.dates, self.barriers)

    def allows_exercise(self, time: Array) -> Numbers:
        return np.True_ if self.rules is None else self.rules.sheet.allows_exercise(time)

    def pays(self, spot: Array, state: tuple[Numbers, ...], time: Array) -> Array:
        """What expiry or exercise pays at `time`, in this state."""
        return self.payoff(spot) if self.rules is None else self.rules.pays(spot, state, time)

    def jump_levels(
        self, state: tuple[Numbers, ...], time: Numbers
    ) -> tuple[list[Numbers], list[Numbers]] | None:
        """The spots at which a date's terms may jump, and those where the payoff may, if known."""
        if not self.has_jumps:
            return [], []
        level, dated = self.payoff.level(), self.rules is not None and self.dates is not None
        of_payoff = self.payoff.kinks() if level is None else [level]
        of_date = self.rules.date_levels(state, time) if self.rules and dated else []
        return None if of_payoff is None or of_date is None else (of_date, of_payoff)

    def declares_jumps(self) -> bool:
        """Whether it has `jump_levels`."""
        one = np.ones(self.expiry.shape)
        return jax.eval_shape(lambda: self.jump_levels(self.state_start(one), one)) is not None

    def state_start(self, spot: Numbers) -> tuple[Numbers, ...]:
        return () if self.rules is None else self.rules.start(spot)

    def state_values(self) -> tuple[Numbers | None, ...]:
        return () if self.rules is None else self.rules.values()

    @property
    def accrues(self) -> bool:
        """Whether the state moves between dates."""
        return self.rules is not None and self.rules.accrues
