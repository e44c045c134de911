"""Backward induction through the tree."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.finite_difference.readout import expansion_of, price_of
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, gaps
from jaxfd._numerics.loops import if_any

# The tree starts this many steps before today, so that today has five nodes to read Greeks from.
_LEAD = 4
# No path of any weight goes this far in log spot, and further out the nodes would overflow.
_FARTHEST = 150.0


class _Step(NamedTuple):
    """One step back: the chance of a rise, and the discount factor."""

    chance: Array
    discount: Array

    def back(self, values: Field) -> Field:
        """The values one step earlier. The top node, which has left the tree, only fills space."""
        above = jnp.concatenate([values[1:], values[-1:]])
        return self.discount * (values + self.chance * (above - values))

    def part(self, values: Field, share: Array | float) -> Field:
        """The values `share` of a step earlier on the same nodes, which two steps return to."""
        below, above = gaps(values)
        moved = values + self.chance**2 * above - (1 - self.chance) ** 2 * below
        inner = (self.discount**2 * moved - values)[1:-1]
        return values + share / 2 * jnp.pad(inner, [(1, 1), (0, 0)])


def _exercise_dates(contract: Contract, life: Array, steps: int) -> tuple[Array, Array]:
    """Whether each step is the nearest to a Bermudan date, and by how many steps it is early."""
    place = jnp.asarray(contract.exercise_times) / life[:, None] * steps
    nearest = jnp.clip(jnp.round(place), 0, steps - 1).astype(int)
    lanes, counts = jnp.arange(len(life))[:, None], contract.exercise_dates()

    def total(x: Array) -> Array:
        return jnp.zeros((steps, len(life))).at[nearest, lanes].add(jnp.where(counts, x, 0.0))

    dates = total(jnp.ones_like(place))
    return dates > 0, safe.divide(total(place - nearest), dates)


def roll_back(contract: Contract, market: Market, vol: Array, steps: int, smooth: bool) -> Array:
    """The price, by backward induction on a tree that stays still when the spot is varied."""
    alive = contract.expiry > 0
    life, spot = jnp.where(alive, contract.expiry, 1e-6), lax.stop_gradient(market.spot)
    rise = jnp.where(alive, vol, 1.0) * jnp.sqrt(life / steps)
    times = jnp.linspace(0.0, 1.0, steps + 1)[:, None] * life

    def chance(growth: Array) -> Array:
        return (jnp.expm1(growth) - jnp.expm1(-rise)) / (2 * jnp.sinh(rise))

    def spots_at(index: Array | int) -> Field:
        net_rises = 2 * jnp.arange(steps + _LEAD + 1)[:, None] - (index + _LEAD)
        return spot * jnp.exp(jnp.clip(net_rises * rise, -_FARTHEST, _FARTHEST))

    def exercised(spots: Field, values: Field) -> Field:
        if smooth:
            return shape_of(contract).exercised(spots, values)
        return jnp.maximum(values, contract.payoff(spots))

    def earlier(values: Field, inputs: tuple) -> tuple[Field, None]:
        index, step, date = inputs

        def at_will(values: Field) -> Field:
            best = jnp.maximum(values, shape_of(contract).obstacle(spots_at(index)))
            return jnp.where(contract.is_american, best, values)

        def on_date(values: Field) -> Field:
            # Going to the date itself and back keeps the price smooth in the dates and expiry.
            due, early = date[0], date[1] * smooth
            taken = step.part(exercised(spots_at(index), step.part(values, -early)), early)
            return jnp.where(due, taken, values)

        values = step.back(values)
        if date is not None:
            values = if_any(date[0], on_date, values)
        if not shape_of(contract).has_corners:
            values = if_any(contract.is_american, at_will, values)
        return values, None

    moves = _Step(
        chance(jnp.diff(carry(market, times), axis=0)),
        jnp.exp(-jnp.diff(interest(market, times), axis=0)),
    )
    if smooth:
        # A hat two rises wide has the variance of two thirds of a step, which is taken out again.
        driftless = _Step(chance(jnp.zeros_like(rise)), jnp.ones_like(rise))
        values = driftless.part(shape_of(contract).averaged(spots_at(steps)), -2 / 3)
    else:
        values = contract.payoff(spots_at(steps))
    dates = None if contract.exercise_times is None else _exercise_dates(contract, life, steps)
    inputs = jnp.arange(steps), moves, dates
    values, _ = lax.scan(jax.checkpoint(earlier, prevent_cse=False), values, inputs, reverse=True)
    today = spots_at(0)[: _LEAD + 1], values[: _LEAD + 1]
    price = price_of(contract, expansion_of(contract._terms(), *today, spot), market.spot)
    # A search for an implied vol can try one that `supports` never saw.
    return price * jnp.where((abs(moves.chance - 0.5) <= 0.5 + 1e-9).all(0), 1.0, jnp.nan)
