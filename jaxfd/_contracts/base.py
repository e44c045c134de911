"""What every contract states, and how that is lowered to the description."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxfd._contracts.exercise import Exercisable
from jaxfd._contracts.released import ReleasedMembers, shape_of
from jaxfd._description.choices import Choice
from jaxfd._description.knock import Knock
from jaxfd._description.paths import Average, Extreme, Resets
from jaxfd._description.payoffs import AnyPayoff, PayoffShape
from jaxfd._description.rules import Rules
from jaxfd._description.terms import Terms, observations
from jaxfd._inputs.conversions import NumberLike, Numbers, Words
from jaxfd._inputs.fields import Input, unchecked
from jaxfd._inputs.subclasses import declare_fields
from jaxfd._numerics.arrays import namespace

Spots = Float[Array, "... options"]
"""Any number of axes, and then the options, so as to broadcast against the fields."""

_CHOICES = ("holder_choices", "issuer_choices")
_PATH_MEMBERS = ("dates", "state_start", "barriers", *_CHOICES)
# A payoff of unknown size is sampled at these multiples of the spot.
_MOVES = np.array([0.1, 0.5, 0.8, 1.0, 1.25, 2.0, 10.0])[:, None]


def most_paid(pays: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    """The notional of a payoff in two prices: the most that it pays as each moves on its own."""
    moves = jnp.array([[0.1], [1.0], [10.0]])
    paid = pays(moves[:, None] * first, moves * second)
    most = jnp.max(jnp.abs(paid) / jnp.maximum(jnp.maximum(moves[:, None], moves), 1), (0, 1))
    return jnp.where(most > 0, most, jnp.maximum(first, second))


class PayoffOf(Input):
    """A contract's payoff, as a function whose leaves are the contract's terms."""

    contract: "Contract"

    def __call__(self, spot: Spots) -> Spots:
        return self.contract.payoff(spot)


class Contract(Exercisable, ReleasedMembers):
    """A payoff, any state carried along the path, and what happens on the way.

    Subclass it with your terms as fields, and define `payoff`, or `path_payoff` if there is a
    state. Write each member elementwise, with `jax.numpy`. Kinks and jumps are found for you.

    Args:
        expiry, exercise, exercise_times: As for `Vanilla`.
        **terms: Your fields. One annotated `float` broadcasts into the batch.
    """

    path_independent: ClassVar[bool] = True
    """Whether it pays on one asset's spot when it ends, whatever path led there."""

    floor: ClassVar[float] = -np.inf
    """No price is lower."""

    _is_on_several_assets: ClassVar[bool] = False
    _has_jumps: ClassVar[bool] = True
    """Whether what it pays may jump as a spot moves, barriers aside."""

    def __init__(
        self,
        *,
        expiry: NumberLike,
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        **terms: object,
    ):
        self._set_exercise(expiry, exercise, exercise_times)
        own = [x.name for x in dataclasses.fields(self)[len(dataclasses.fields(Exercisable)) :]]
        for name, value in terms.items():
            if name not in own:
                raise TypeError(f"{type(self).__name__} has no term {name!r}, only {own}")
            setattr(self, name, value)

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        declare_fields(cls)
        if vars(cls).keys() & _PATH_MEMBERS:
            cls.path_independent = False
        if "_has_jumps" not in vars(cls) and vars(cls).keys() & {"payoff", "path_payoff"}:
            cls._has_jumps = True
        if "path_payoff" in vars(cls) and cls.payoff is Contract.payoff:
            setattr(cls, "payoff", Contract._payoff_today)  # noqa: B010

    # What it pays.

    @abc.abstractmethod
    def payoff(self, spot: Spots) -> Spots:
        """What expiry or exercise pays at `spot`; with a state, what exercise pays today."""

    def path_payoff(self, spot: Spots, state: Spots, time: Spots) -> Spots:
        """What expiry or exercise pays at `time`, given the state then."""
        return self.payoff(spot)

    def _payoff_today(self, spot: Spots) -> Spots:
        start: Numbers = self.state_start(spot)
        return self.path_payoff(spot, start, jnp.zeros_like(self.expiry))

    def allows_exercise(self, time: Spots) -> Numbers:
        """Whether a holder who has the right to exercise may use it at `time`."""
        return np.True_

    # The state: one number, or a tuple of them, carried along the path. For a tuple, each of
    # these members gives a tuple too.

    def state_start(self, spot: Spots) -> Numbers | None:
        """The state today, if there is one."""
        return None

    def state_range(self, spot: Spots, low: Spots, high: Spots) -> tuple[Numbers, Numbers]:
        """The least and most that the state reaches while the spot stays from `low` to `high`."""
        return low, high

    def state_values(self) -> Numbers | None:
        """In place of a range: every value that a flag or a count can take, rising.

        Two will do if the contract's worth is linear in the state.
        """
        return None

    def accrue(self, spot: Spots, state: Spots, start: Spots, end: Spots) -> Spots | None:
        """For an average or an integral: the state at `end`, had the spot stood since `start`."""
        return None

    def with_initial_state(self, spot: Spots) -> Self:
        """The contract with any term that today's spot sets, such as a first fixing, written in.

        Theta holds those terms still.
        """
        return self

    def shown_state(self, spot: Spots, state: Spots, time: Spots) -> Spots:
        """The state as `solve` reports it."""
        return state

    # Conditions. On a date the barriers are watched, `cash` is paid, it may end, the state is
    # fixed, and then each side makes its choice.

    def barriers(self) -> Knock | None:
        """Its barriers, if it has any."""
        return None

    def dates(self) -> Numbers | None:
        """The times, along the last axis, at which `cash`, `ends` and `fix` apply.

        Those that are not after today, or are after expiry, do not count.
        """
        return None

    def break_times(self) -> Numbers | None:
        """Other times for steps to land on, such as that at which `allows_exercise` changes."""
        knock = self.barriers()
        if knock is None or knock.window is None:
            return None
        xp = namespace(knock.window)
        return xp.stack(xp.broadcast_arrays(*knock.window), -1)

    def cash(self, spot: Spots, state: Spots, time: Spots) -> Numbers:
        """What is paid on a date."""
        return 0.0

    def ends(self, spot: Spots, state: Spots, time: Spots) -> Numbers:
        """Whether it ends on a date, and pays no more than that date's `cash`."""
        return False

    def fix(self, spot: Spots, state: Spots, time: Spots) -> Spots:
        """The state after a date."""
        return state

    def holder_choices(self, spot: Spots, state: Spots, time: Spots) -> Sequence[Choice]:
        """What the holder may do on a date, once its state is fixed. The best is taken."""
        return ()

    def issuer_choices(self, spot: Spots, state: Spots, time: Spots) -> Sequence[Choice]:
        """What the issuer may do after that. What leaves the holder least is taken."""
        return ()

    def _parts(self) -> list["Contract"]:
        """Itself, and any contract within it."""
        return [self]

    def _suits_the_grid(self) -> bool:
        """Whether the grid is the quicker way to price it, where it can."""
        return True

    def _has_choices(self) -> bool:
        declared = any(getattr(type(self), x) is not getattr(Contract, x) for x in _CHOICES)
        return declared and Rules(self).has_choices()

    def date_index(self, time: Spots) -> Int[Array, "... options"]:
        """Which of `dates` is at `time`, for terms that change from date to date."""
        dates: Numbers = self.dates()
        return jnp.argmin(jnp.abs(dates - time[..., None]), axis=-1)

    # What follows from those.

    def observations(self) -> tuple[Numbers, Numbers] | None:
        """The times at which it looks at the spot, and which of them count, if it has any."""
        return observations(self.expiry, self.dates(), self.barriers())

    def may_exercise(self, spot: Spots) -> Numbers:
        """Whether the holder may exercise today."""
        may = self.is_american & self.allows_exercise(0 * self.expiry)
        knock = self.barriers()
        return may if knock is None else may & (knock.is_touched(spot) == knock.inward)

    def unless_decided(self, spot: Spots, price: Spots) -> Spots:
        """`price`, except where the contract has expired or today's spot has knocked it out."""
        if (knock := self.barriers()) is None:
            return jnp.where(self.expiry <= 0, self.payoff(spot), price)
        touched = knock.is_touched(spot)
        final = jnp.where(touched == knock.inward, self.payoff(spot), knock.rebate)
        price = jnp.where((self.expiry <= 0) | (touched & ~knock.inward), final, price)
        return price * jnp.where(knock.is_ordered, 1.0, jnp.nan)

    def clip_to_bounds(self, spot: Spots, value: Spots, exercised: Array | bool = False) -> Spots:
        """A method's `value` as a price: no less than the floor, or than exercise pays."""
        value, payoff = jnp.where(value < self.floor, self.floor, value), self.payoff(spot)
        stop = self.may_exercise(spot) & (exercised | (value < payoff)) & ~jnp.isnan(value)
        return self.unless_decided(spot, jnp.where(stop, payoff, value))

    def has_ended(self, spot: Spots, price: Spots) -> Array:
        """Whether it is worth `price` because it is decided, or is exercised today."""
        ended = (self.may_exercise(spot) & (price <= self.payoff(spot))) | (self.expiry <= 0)
        knock = self.barriers()
        return ended if knock is None else ended | (knock.is_touched(spot) & ~knock.inward)

    def exercise_side(self) -> Array:
        """1 if exercise lies at high spots, and -1 if at low ones."""
        return -namespace(self.expiry).ones_like(self.expiry)

    def _notional(self, spot: Spots) -> Numbers:
        """The sum of money against which errors are measured: about the most that it pays."""
        spots, knock, rules = _MOVES * spot, self.barriers(), Rules(self)
        at = spots, rules.joined([x + 0 * spots for x in rules.start(spot)]), self.expiry
        paid = jnp.abs(self.payoff(spots)) + jnp.abs(self.path_payoff(*at) + self.cash(*at))
        most = jnp.max(paid / np.maximum(_MOVES, 1.0), axis=0) / 2
        most = most if knock is None else jnp.maximum(most, jnp.abs(knock.rebate))
        return jnp.where(most > 0, most, spot)

    # How it is lowered to the description. The general forms are right for any contract, and
    # one that declares more is priced sooner or more accurately.

    def _payoff_shape(self) -> PayoffShape:
        return AnyPayoff(unchecked(PayoffOf, self), self.is_american, least=self.floor)

    def _date_levels(self, state: Spots, time: Spots) -> list[Numbers] | None:
        """The spots at which `cash`, `ends`, `fix` and choices have kinks or jumps, if known."""
        return None

    def _path_form(self) -> Average | Extreme | Resets | None:
        return None

    def _rules(self) -> Rules | None:
        return Rules(self)

    def _terms(self) -> Terms:
        dated = self.exercise_times is not None
        return Terms(
            expiry=self.expiry,
            payoff=shape_of(self),
            side=self.exercise_side(),
            american=self.is_american,
            exercise_times=self.exercise_times * self.exercise_dates() if dated else None,
            barriers=self.barriers(),
            dates=self.dates(),
            break_times=self.break_times(),
            rules=self._rules(),
            path=self._path_form(),
            path_independent=self.path_independent,
            has_jumps=self._has_jumps,
        )
