"""What laying out a grid needs to know of the terms. It has the same form for every contract."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfd._description.events import Events
from jaxfd._description.joint_payoffs import OfSeveral
from jaxfd._description.observables import Observable
from jaxfd._description.terms import Terms
from jaxfd._description.times import is_among
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.records import Struct, static
from jaxfd._methods.finite_difference.sizes import Size


class Timetable(NamedTuple):
    """The events, and whether an American holder may exercise in each interval between them."""

    events: Events
    exercisable: Bool[Array, "intervals lanes"]

    @staticmethod
    def of(terms: Terms, events: Events) -> "Timetable":
        knots = lax.stop_gradient(knots_of(terms.expiry, events))
        allowed = terms.american & terms.allows_exercise((knots[:-1] + knots[1:]) / 2)
        return Timetable(events, jnp.broadcast_to(allowed, knots[1:].shape))


def knots_of(expiry: Array, events: Events) -> Float[Array, "intervals+1 lanes"]:
    """Expiry, the events from the latest to the earliest, and today."""
    return jnp.concatenate([expiry[None], events.times, jnp.zeros_like(expiry)[None]])


class Discontinuity(NamedTuple):
    """When the value first jumps, and how far from today's spot in its log: zero if unknown."""

    time: Array
    distance: Array

    @staticmethod
    def of(time: Array, spot: Array, levels: list[Numbers] | None) -> "Discontinuity":
        distance = jnp.full_like(spot, 0.0 if levels is None else jnp.inf)
        for level in levels or ():
            distance = jnp.minimum(distance, jnp.abs(jnp.log(jnp.maximum(level, 1e-300) / spot)))
        return Discontinuity(time, distance)


class BarrierOutline(NamedTuple):
    """Barriers, as they stand today.

    Attributes:
        levels: The lower and the upper. A mesh moves with them when derivatives are taken.
        end_the_axis: Whether nothing beyond them matters.
        first_look: When they are first watched on a date, or their window first opens or closes.
    """

    levels: Float[Array, "2 lanes"]
    untouched: Array
    end_the_axis: Array
    continuous: Array
    watched_today: Array
    first_look: Discontinuity


class Outline(Struct):
    """Each array has an element for each option.

    Attributes:
        side, american, path_independent: As in `Terms`.
        has_corners, level: As for its payoff; NaN stands for a level that is not known.
        soonest: The share of the life that passes before an event first leaves a kink.
        first_date: The first of the dates on which the rules apply.
        state_horizon: The time up to which a state with a range follows the spot, if there is one.
        ridge: As for a payoff of several spots.
        young_average: Whether there may be an American on a state that accrues.
    """

    expiry: Array
    side: Array
    american: Numbers
    path_independent: Numbers
    has_corners: Numbers
    level: Numbers
    soonest: Array
    first_date: Discontinuity
    barriers: BarrierOutline | None
    state_horizon: Array | None
    ridge: tuple[Numbers, Numbers] | None
    size: Size = static(None)
    young_average: bool = static(False)

    @staticmethod
    def of(terms: Terms, spot: Array, events: Events, size: Size, any_american: bool) -> "Outline":
        moving, (terms, spot, events) = terms, lax.stop_gradient((terms, spot, events))
        expiry, payoff, rules = terms.expiry, terms.payoff, terms.rules
        breaks, first_date = (
            is_among(events.times, terms.break_times),
            Discontinuity.of(expiry, spot, []),
        )
        kinks = events.exercise | breaks
        kinks |= terms.american & events.drops if terms.barriers is None else events.value_jumps
        if rules is not None and events.applies is not None:
            first = events.soonest(events.applies, expiry) * expiry
            first_date = Discontinuity.of(first, spot, rules.date_levels(rules.start(spot), first))
            if rules.breaks_on_dates():
                kinks |= events.applies

        def each(x: Numbers) -> Numbers:
            return (jnp if isinstance(x, jax.Array) else np).broadcast_to(x, expiry.shape)

        barriers = None
        if (knock := moving.barriers) is not None:
            levels = [each(knock.lower), each(knock.upper)]
            look = events.soonest(events.watches | breaks, expiry) * expiry
            barriers = BarrierOutline(
                levels=jnp.stack(levels),
                untouched=each(~knock.is_touched(spot)),
                end_the_axis=each(knock.is_watched_until(expiry) & ~knock.inward),
                continuous=each(knock.is_continuous),
                watched_today=each(knock.is_watched(0.0)),
                first_look=Discontinuity.of(look, spot, lax.stop_gradient(levels)),
            )
        level, several = payoff.level(), terms.observable or payoff
        return Outline(
            expiry=moving.expiry,
            side=terms.side,
            american=terms.american if any_american else each(False),
            path_independent=each(terms.path_independent),
            has_corners=each(payoff.has_corners),
            level=each(np.nan if level is None else level),
            soonest=events.soonest(kinks, expiry),
            first_date=first_date,
            barriers=barriers,
            state_horizon=_state_horizon(terms),
            ridge=several.ridge() if isinstance(several, OfSeveral | Observable) else None,
            size=size,
            young_average=any_american and terms.accrues,
        )

    @property
    def crowding(self) -> Array | float:
        """How much closer than usual the nodes are near today's spot and state.

        An average may be exercised when it is young, and has spread only as the root of its age.
        """
        return jnp.where(self.american, 0.2, 1.0) if self.young_average else 1.0


def _state_horizon(terms: Terms) -> Array | None:
    if all(values is not None for values in terms.state_values()):
        return None
    if terms.accrues or (seen := terms.observations()) is None:
        return terms.expiry
    return jnp.max(jnp.where(seen[1], seen[0], 0.0), axis=-1, initial=1e-6)
