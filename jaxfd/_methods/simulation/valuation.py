"""What each path is worth, from expiry back to today through the stops at which anything happens.

A contract is valued in all its listed states at once, and a knock-in both as it is and once in. So
each path knows what lies on the other side of any jump, and of any choice. Values are in today's
money.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.choices import Decision, Parts
from jaxfd._description.listed_states import Values, in_state, listed_states
from jaxfd._description.smoothing import Jump, across_jumps
from jaxfd._description.terms import Terms
from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.ledger import Sample, Watch
from jaxfd._methods.simulation.regression import Continuation, Features, hedged

Policy = list[Continuation]
"""One for each branch, with a row for each stop."""


class StopDates(NamedTuple):
    """A row for each stop, and a last for expiry. The flags are as in `PathTimes`.

    Attributes:
        jumps: Those of the date's terms, and those of the payoff.
    """

    time: Float[Array, "stops 1"]
    discount: Float[Array, "stops 1"]
    applies: Array
    exercisable: Array
    jumps: tuple[list[Jump], list[Jump]]


class Visits(NamedTuple):
    """The same rows for a block of paths.

    Attributes:
        parts: Any state that the paths carry, before the date.
        lost: How much the chance of being untouched has fallen since the stop before.
        surprise: The sum of `Seen.surprise` since then.
    """

    spot: Sample
    parts: Parts
    watch: Watch | None
    lost: Sample | None
    features: Features | None
    surprise: Sample


class Prospect(NamedTuple):
    """What the regression expects, and what the path goes on to get."""

    expected: Values
    realised: Values

    def unless(self, condition: Array, other: "Prospect") -> "Prospect":
        return jax.tree.map(lambda x, y: jnp.where(condition, y, x), self, other)


def _followed(
    decision: Decision,
    running: Callable[[Parts], Prospect],
    paying: Callable[[Array], Prospect],
    side: int = 1,
) -> Prospect:
    """As `Decision.worth`, with each side taking what it expects to be best for it."""

    def after(then: Decision | Parts) -> Prospect:
        return (
            _followed(then, running, paying, -side) if isinstance(then, Decision) else running(then)
        )

    best = unchanged = after(decision.otherwise)
    for cash, ends, allowed, then in decision.offers:
        later = unchanged if then is None else after(then)
        taken = jax.tree.map(lambda x, y: x + jnp.where(ends > 0.5, 0.0, y), paying(cash), later)  # noqa: B023
        best = best.unless((allowed > 0.5) & (side * (taken.expected - best.expected) > 0), taken)
    return best


class Valuation(NamedTuple):
    """A contract has one or two branches. Without barriers, or once knocked in, it is `active`.

    Until a barrier is touched it is `watched`, and its values are multiplied by the chance of that.
    """

    terms: Terms
    layout: PathLayout

    @property
    def _branches(self) -> list[str]:
        if self.terms.barriers is None:
            return ["active"]
        return ["active"] * self.layout.knocks_in + ["watched"]

    def _parts(self, visit: Visits) -> Parts:
        return visit.parts or listed_states(self.terms)

    def _standing(self, branch: str, visit: Visits) -> tuple[Array | float, Array | bool]:
        """What its values are multiplied by, and whether it is a knock-in that is not in."""
        if branch == "active":
            return 1.0, False
        assert visit.watch is not None and self.terms.barriers is not None
        return visit.watch.untouched, self.terms.barriers.inward

    def _at_expiry(self, branch: str, date: StopDates, visit: Visits) -> Values:
        terms, parts, (weight, waits) = (
            self.terms,
            self._parts(visit),
            self._standing(branch, visit),
        )

        def pays(spot: Sample) -> Values:
            if terms.rules is None:
                return terms.payoff(spot)
            final = terms.rules.at_expiry(spot, parts)
            if branch == "active" or not self.layout.knocks_in:
                return final
            never_in = terms.rules.at_expiry(spot, parts, terms.barriers.rebate)  # type: ignore[union-attr]
            return jnp.where(waits, never_in, final)

        paid = (
            weight
            * date.discount
            * across_jumps(pays, visit.spot, [*date.jumps[0], *date.jumps[1]])
        )
        return jnp.broadcast_to(paid, (self.layout.states, len(visit.spot)))

    def _before_date(self, branch: str, date: StopDates, visit: Visits, later: Prospect) -> Values:
        terms, layout, time = self.terms, self.layout, date.time
        rules, parts, (weight, waits) = (
            terms.rules,
            self._parts(visit),
            self._standing(branch, visit),
        )

        def running(state: Parts) -> Prospect:
            return Prospect(*(in_state(terms, x, state) for x in later))

        def paying(cash: Array) -> Prospect:
            return Prospect(date.discount * cash, weight * date.discount * cash)

        def worth(spot: Sample) -> Values:
            dated = rules is not None and terms.dates is not None
            state = rules.fixed(spot, parts, time, date.applies) if rules and dated else parts
            best = running(state)
            if rules and layout.choices:
                decided = _followed(rules.decision(spot, state, time), running, paying)
                best = best.unless(date.applies, decided)
            if layout.american or layout.bermudan:
                taken = paying(payoff := terms.pays(spot, state, time))
                may = date.exercisable & ~jnp.asarray(waits) & terms.allows_exercise(time)
                may &= payoff != terms.payoff.floor
                best = best.unless(may & (taken.expected > best.expected), taken)
            if not (rules and dated):
                return best.realised
            cash, ends = rules.on_date(spot, parts, time)
            paid = paying(jnp.where(date.applies, cash, 0.0)).realised
            return paid + jnp.where(date.applies & (ends > 0.5), 0.0, best.realised)

        jumps = date.jumps[0] + date.jumps[1] * (layout.american or layout.bermudan)
        return jnp.broadcast_to(across_jumps(worth, visit.spot, jumps), later.realised.shape)

    def _since_last_stop(
        self, date: StopDates, visit: Visits, values: list[Values]
    ) -> list[Values]:
        """With what a touch on the way to this stop brings."""
        if (knock := self.terms.barriers) is None:
            return values
        assert visit.watch is not None
        brought = knock.rebate * visit.watch.rebates
        if self.layout.american and self.layout.bridged and self.layout.knocks_out:
            # An American holder may exercise just before the knock, at the nearer barrier.
            lower = (knock.lower > 0) & (2 * visit.spot < knock.lower + knock.upper)
            level = jnp.where(
                lower, knock.lower, jnp.where(knock.upper < jnp.inf, knock.upper, 1.0)
            )
            gain = self.terms.pays(level, self._parts(visit), date.time) - knock.rebate
            may = self.terms.american & self.terms.allows_exercise(date.time) & (gain > 0)
            brought += jnp.where(may, gain, 0.0) * visit.watch.grazes
        if self.layout.knocks_in:
            brought = jnp.where(knock.inward, visit.lost * values[0], brought)
        return [*values[:-1], values[-1] + brought]

    def _fitted(self, branch: str, date: StopDates, visit: Visits, later: Values) -> Continuation:
        """Where exercise is the only right, paths that it would pay nothing are left out."""
        assert visit.features is not None
        matters = jnp.ones_like(visit.spot)
        if not self.layout.choices and self.terms.dates is None:
            payoff = self.terms.pays(visit.spot, self._parts(visit), date.time) + 0 * later
            matters *= jnp.any(payoff != self.terms.payoff.floor, axis=0)
        weight = self._standing(branch, visit)[0]
        return Continuation.fitted(visit.features, weight * matters, later * matters)

    def _at_last(self, dates: StopDates, visits: Visits) -> list[Values]:
        """Each branch's values just after the last stop."""
        date, visit = jax.tree.map(lambda x: x[-1], (dates, visits))
        return self._since_last_stop(
            date, visit, [self._at_expiry(x, date, visit) for x in self._branches]
        )

    def _earlier(
        self, date: StopDates, visit: Visits, values: list[Values], rules: Policy
    ) -> list[Values]:
        """From the values just after a stop to those just after the one before."""
        expected = [rule(visit.features) for rule in rules] or values  # type: ignore[arg-type]
        each = zip(self._branches, map(Prospect, expected, values), strict=True)
        return self._since_last_stop(
            date, visit, [self._before_date(x, date, visit, y) for x, y in each]
        )

    def today(self, dates: StopDates, visits: Visits, spot: Array, policy: Policy) -> Sample:
        """Each path's worth at today's `spot`."""

        def earlier(values: list[Values], row: tuple) -> tuple[list[Values], None]:
            return self._earlier(row[0], row[1], values, row[2]), None

        values = self._at_last(dates, visits)
        if self.layout.stops:
            rows = *jax.tree.map(lambda x: x[:-1], (dates, visits)), policy
            values = lax.scan(
                jax.checkpoint(earlier, prevent_cse=False), values, rows, reverse=True
            )[0]
        start = self.terms.state_start(spot) if self.layout.states > 1 else ()
        return in_state(self.terms, values[-1], start)[0]

    def policy(self, dates: StopDates, visits: Visits) -> Policy:
        """It is fitted to what these paths get once hedged, which is far less noisy."""

        def earlier(values: list[Values], row: tuple) -> tuple[list[Values], Policy]:
            date, visit, surprise = row
            weights = (self._standing(x, visit)[0] + 0 * surprise for x in self._branches)
            values = [
                hedged(visit.features, *x, surprise) for x in zip(weights, values, strict=True)
            ]
            rules = [
                self._fitted(x, date, visit, y) for x, y in zip(self._branches, values, strict=True)
            ]
            return self._earlier(date, visit, values, rules), rules

        rows = *jax.tree.map(lambda x: x[:-1], (dates, visits)), visits.surprise[1:]
        return lax.scan(earlier, self._at_last(dates, visits), rows, reverse=True)[1]
