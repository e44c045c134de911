"""What a contract gives the grid and the simulation."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxfd._contracts.bumps import BUMP, breaks_of
from jaxfd._contracts.choices import Choice
from jaxfd._contracts.exercise import SAME_DATE, Exercisable
from jaxfd._contracts.knock import Knock
from jaxfd._contracts.states import States
from jaxfd._inputs.conversions import NumberLike, Numbers, Words
from jaxfd._inputs.fields import Input
from jaxfd._inputs.subclasses import declare_fields
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.grids import Field, Plane
from jaxfd._pde.conditions.breaks import hat_average
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.conditions.sampling import Cells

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


class _Payoff(Input):
    contract: "Contract"

    def __call__(self, spot: Spots) -> Spots:
        return self.contract.payoff(spot)


class Contract(Exercisable):
    """A payoff, any state carried along the path, and what happens on the way.

    Subclass it with your terms as fields, and define `payoff`, or `path_payoff` if there is a
    state. Write each member elementwise, with `jax.numpy`. Kinks and jumps are found for you.

    Args:
        expiry, exercise, exercise_times: As for `Vanilla`.
        **terms: Your fields. One annotated `float` broadcasts into the batch.
    """

    plain: ClassVar[bool] = True
    """Whether it pays on one asset's spot when it ends, whatever path led there."""

    floor: ClassVar[float] = -np.inf
    """No price is lower."""

    has_corners: ClassVar[bool] = True
    """Whether exercise can be optimal at a jump or corner of the payoff, where a node must stay."""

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
            cls.plain = False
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

    def begun(self, spot: Spots) -> Self:
        """The contract with any term that today's spot sets, such as a first fixing, written in.

        Theta holds those terms still.
        """
        return self

    def _extreme_side(self) -> Numbers | None:
        """1 where `fix` also takes in every new high of the spot, and -1 every new low."""
        return None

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

    @property
    def _declares_choices(self) -> bool:
        return any(getattr(type(self), x) is not getattr(Contract, x) for x in _CHOICES)

    def date_index(self, time: Spots) -> Int[Array, "... options"]:
        """Which of `dates` is at `time`, for terms that change from date to date."""
        dates: Numbers = self.dates()
        return jnp.argmin(jnp.abs(dates - time[..., None]), axis=-1)

    # What follows from those.

    def observations(self) -> tuple[Numbers, Numbers] | None:
        """The times at which it looks at the spot, and which of them count, if it has any."""
        knock = self.barriers()
        schedules = [x for x in (self.dates(), getattr(knock, "times", None)) if x is not None]
        if not schedules:
            return None
        xp, last = namespace(schedules, self.expiry), self.expiry[..., None]
        rows = np.broadcast_shapes(last.shape[:-1], *(np.shape(x)[:-1] for x in schedules))
        times = xp.concatenate(
            [xp.broadcast_to(x, (*rows, np.shape(x)[-1])) for x in schedules], -1
        )
        return times, (times > 0) & (times <= last + SAME_DATE)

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

    def bounded(self, spot: Spots, value: Spots, exercised: Array | bool = False) -> Spots:
        """A method's `value` as a price: no less than the floor, or than exercise pays."""
        value, payoff = jnp.where(value < self.floor, self.floor, value), self.payoff(spot)
        stop = self.may_exercise(spot) & (exercised | (value < payoff)) & ~jnp.isnan(value)
        return self.unless_decided(spot, jnp.where(stop, payoff, value))

    def has_ended(self, spot: Spots, price: Spots) -> Array:
        """Whether it is worth `price` because it is decided, or is exercised today."""
        ended = (self.may_exercise(spot) & (price <= self.payoff(spot))) | (self.expiry <= 0)
        knock = self.barriers()
        return ended if knock is None else ended | (knock.is_touched(spot) & ~knock.inward)

    # Shortcuts. The general forms are right for any contract, and a known shape does better.

    def level(self) -> Numbers | None:
        """The spot at which the payoff bends, for the grid to cover, if it is known."""
        return None

    def _notional(self, spot: Spots) -> Numbers:
        """The sum of money against which errors are measured: about the most that it pays."""
        spots, knock = _MOVES * spot, self.barriers()
        states = States(self)
        at = spots, states.joined([x + 0 * spots for x in states.start(spot)]), self.expiry
        paid = jnp.abs(self.payoff(spots)) + jnp.abs(self.path_payoff(*at) + self.cash(*at))
        most = jnp.max(paid / np.maximum(_MOVES, 1.0), axis=0) / 2
        most = most if knock is None else jnp.maximum(most, jnp.abs(knock.rebate))
        return jnp.where(most > 0, most, spot)

    def exercise_side(self) -> Array:
        """1 if exercise lies at high spots, and -1 if at low ones."""
        return -jnp.ones_like(self.expiry)

    def breaks(self, spots: Field) -> Field:
        """The payoff's kink or jump in each cell, or any point of a cell that has none."""
        return breaks_of(_Payoff(self), spots)

    def date_breaks(self, state: Spots, time: Spots) -> list[Numbers] | None:
        """The spots at which `cash`, `ends`, `fix` and choices have kinks or jumps, if known."""
        return None

    def payoff_breaks(self) -> list[Numbers] | None:
        """The same for `path_payoff`, if they are known and do not depend on the state."""
        return None

    def averaged_payoff(self, spots: Field) -> Field:
        """The payoff averaged around each node, which keeps the grid's order of convergence."""
        return hat_average(self.payoff, spots, self.breaks(spots))

    def averaged_path_payoff(self, cells: Cells) -> Plane | None:
        """The same in spot and state, with any date at expiry applied, if there is a quick way."""
        return None

    def line(self) -> tuple[Array, Array] | None:
        """The slope and intercept of `obstacle`, if it is a straight line."""
        return None

    def obstacle(self, spot: Spots) -> Spots:
        """The payoff, or anything equal to it wherever exercise is worthwhile."""
        return self.payoff(spot)

    def exercised(self, spots: Field, values: Field) -> Field:
        """The values just before a single chance to exercise."""
        return smooth_maximum(values, self.obstacle(spots))

    def stops_at(self, spot: Spots) -> Array | None:
        """Whether an American holder surely exercises on reaching `spot`, if that is known."""
        return None

    def placed(self, spots: Field) -> Field:
        """Move the nearer node onto each concave corner, where an American holder may stop."""
        breaks = self.breaks(spots)
        start, end = spots[:-1], spots[1:]
        top = self.payoff(breaks)
        drop = 2 * top - self.payoff(breaks * (1 - BUMP)) - self.payoff(breaks * (1 + BUMP))
        corner = self.is_american & (drop > 1e-3 * BUMP * jnp.abs(top)) & (drop > 0)
        # The middle node is today's spot, and stays unless the corner is already on it.
        cell, middle = jnp.arange(len(breaks))[:, None], len(breaks) // 2
        share = jnp.abs(breaks - start) / jnp.abs(end - start)
        limit = jnp.select([cell == middle, cell == middle - 1], [1e-5, 1 - 1e-5], 0.5)
        spots = spots.at[:-1].set(jnp.where(corner & (share < limit), breaks, start))
        return spots.at[1:].set(jnp.where(corner & (share >= limit), breaks, spots[1:]))

    def settled(self, spot: Spots, price: Spots) -> Spots:
        """Another name for `unless_decided`."""
        return self.unless_decided(spot, price)

    def settles(self, spot: Spots) -> Array | None:
        """Another name for `stops_at`."""
        return self.stops_at(spot)
