"""The value over spot and time, and the exercise boundary read from it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from jaxfd._description.process import Process
from jaxfd._description.times import JUST
from jaxfd._methods.finite_difference.fixed_axis import FixedAxis
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, Plane, pick
from jaxfd._pde.march import Values
from jaxfd._pde.timeline import Block

# Within this share of the nodes from either end, the grid's edge can fake exercise.
_EDGE = 1 / 16


class Surface(NamedTuple):
    """Rows of the solution. Those not `used` are padding."""

    times: Array
    spots: Array
    values: Array
    boundary: Array
    second_boundary: Array
    used: Array
    second_factor: Array | None = None


def boundaries(
    spots: Field,
    excess: Field,
    stopped: Bool[Array, "nodes lanes"],
    smooth: Array,
    margin: Array | int,
) -> tuple[Array, Array]:
    """The last and first edges of the exercise region on one row, or NaN.

    The value's `excess` over the payoff leaves the edge as a parabola under `smooth` pasting and
    as a line on a single exercise date; the edge is where the nodes beyond it say it starts.
    Edges within `margin` nodes of either end do not count.
    """
    cell = jnp.arange(len(spots) - 1).reshape(-1, *[1] * (spots.ndim - 1))
    edges = (stopped[:-1] != stopped[1:]) & (cell >= margin) & (cell < len(cell) - margin)
    rise = jnp.where(smooth, safe.sqrt(excess), excess)

    def locate(index: Array) -> Array:
        def at(field: Array, node: Array) -> Array:
            return jnp.take_along_axis(field, node[None], axis=0, mode="clip")[0]

        outward = jnp.where(at(stopped, index), 1, -1)
        inside = index + (outward < 0)
        near = inside + outward * jnp.where(smooth, 2, 3)
        far = near + outward
        run = safe.divide(at(spots, far) - at(spots, near), at(rise, far) - at(rise, near))
        ends = at(spots, inside - outward), at(spots, near)
        root = at(spots, near) - at(rise, near) * run
        return jnp.clip(root, jnp.minimum(*ends), jnp.maximum(*ends))

    count = edges.sum(0)
    last, first = len(cell) - 1 - jnp.argmax(edges[::-1], axis=0), jnp.argmax(edges, axis=0)
    return jnp.where(count > 0, locate(last), jnp.nan), jnp.where(count > 1, locate(first), jnp.nan)


def rows_of(
    problem: PricingProblem, today: Process, block: Block, geometry: Nodes, path: Values
) -> Surface:
    """What `solve` keeps of a block. Its spots start from the side of exercise."""
    if problem.claim.widened:
        snapshot = functools.partial(_snapshot, problem, today, block, geometry)
        return plane_rows(block, path, snapshot)
    terms, axis, times, unknowns = problem.claim.terms, problem.grid.axis, block.times[1:], path[0]
    nodes = geometry.at
    margin = jnp.asarray(max(int(_EDGE * len(nodes)), 4))
    if isinstance(axis, FixedAxis):
        falling = terms.side > 0
        nodes, unknowns = (jnp.where(falling, jnp.flip(x, -2), x) for x in (nodes, unknowns))
        # Where the grid starts at a barrier, the value is exact up to its edge.
        starts_at_barrier = jnp.where(falling, axis.in_play[1], axis.in_play[0])
        starts_at_barrier &= problem.is_watched(block.interval)
        margin = jnp.where(starts_at_barrier, 1, margin)
    spots, values = axis.spots(nodes, times[:, None]), unknowns / axis.discount(times[:, None])
    payoff = terms.payoff(spots)

    # The block's start has a row if an event or expiry is there, and each step's end has one.
    opening = (jnp.arange(len(times)) == 0)[:, None]
    at_expiry = opening & (block.interval == 0)
    values = jnp.where(at_expiry[:, None] & terms.path_independent, payoff, values)
    on_date, events = opening & ~at_expiry, problem.events
    if events is not None and len(events.times) > 0:
        on_date &= pick(events.exercise | (terms.american & events.value_jumps), block.interval - 1)
    allowed = (terms.american | on_date) & ~at_expiry & ~problem.claim.waiting
    allowed &= terms.allows_exercise(times)
    excess = values - payoff
    stopped = (
        allowed[:, None] & (excess <= 1e-14 * jnp.abs(payoff)) & (payoff != terms.payoff.floor)
    )
    smooth = jnp.broadcast_to(~on_date & (not terms.payoff.has_corners), times.shape)
    locate = functools.partial(boundaries, margin=margin)
    boundary, second = jax.vmap(locate)(spots, excess, stopped, smooth)
    used = jnp.where(opening, block.opens, block.live & (times < block.times[:-1]))
    return Surface(times, spots, values, boundary, second, used)


def _snapshot(
    problem: PricingProblem, today: Process, block: Block, nodes: Nodes, parts: Fields, time: Array
) -> "Snapshot":
    """The plane of spot and state, at today's factor; or with no state, of the first two axes.

    Of a state with several parts, the first varies and the others are today's.
    """
    claim, (axis, equation, timeline, *_) = problem.claim, problem.grid
    terms, state, spots = claim.terms, claim.states.nodes, claim.wide(axis.spots(nodes.at, time))
    opens, several = time == pick(timeline.knots, block.interval), isinstance(spots, tuple)
    inside = jnp.where(opens, time - JUST, time)
    values = problem.values(nodes, parts, time, ~opens | several)[0] / axis.discount(time)
    if len(state) > 1:
        first = claim.states.axes[0].nodes[None, :, None]
        state = first, *claim.starts(today.asset.market.spot)[1:]
        values = claim.states.read(values, state)
    payoff = terms.pays(spots, state, inside)
    at_expiry = (time == terms.expiry) & (block.interval == 0)
    values = jnp.where(at_expiry & (terms.path_independent or several), payoff, values)
    allowed = terms.american & terms.allows_exercise(inside) & ~claim.waiting
    if isinstance(axis, FixedAxis):
        allowed &= ~claim.wide(nodes.held)
    payoff = jnp.where(allowed & (payoff != terms.payoff.floor), payoff, jnp.nan)
    if several:
        spots, second = spots
    elif not claim.has_state and isinstance(equation, TwoFactors):
        second = equation.factors
    else:
        shown = claim.rules.sheet.shown_state(spots, claim.rules.joined(state), inside)
        second, values = jax.tree.leaves(shown)[0], equation.at_factor(values, today)
    fields = jnp.stack(jnp.broadcast_arrays(spots, second, values, payoff))
    if isinstance(axis, FixedAxis):
        fields = jnp.where(terms.side > 0, fields[:, ::-1], fields)
    return Snapshot(*fields.reshape(4, len(values), -1, values.shape[-1]))


def assembled(blocks: Surface, falling: Array, expiry: Array) -> Surface:
    """Join the blocks' rows into one surface per option, with time and spot increasing.

    Unused rows go last and repeat the row at expiry.
    """
    rows = jax.tree.map(lambda x: jnp.moveaxis(x.reshape(-1, *x.shape[2:])[::-1], -1, 0), blocks)

    def tidy(rows: Surface, falling: Array, expiry: Array) -> Surface:
        # An expired option keeps only the row of its payoff.
        kept = rows.used & ((expiry > 0) | (jnp.arange(len(rows.used)) == len(rows.used) - 1))
        rows = rows._replace(times=jnp.minimum(rows.times, expiry), used=kept)
        order = jnp.argsort(~rows.used, stable=True)
        position = jnp.arange(len(order))
        used = position < rows.used.sum()
        rows = jax.tree.map(lambda x: x[order[jnp.minimum(position, used.sum() - 1)]], rows)
        spots, values, second = jax.tree.map(
            lambda x: jnp.where(falling, x[:, ::-1], x),
            (rows.spots, rows.values, rows.second_factor),
        )
        return rows._replace(spots=spots, values=values, used=used, second_factor=second)

    return jax.vmap(tidy)(rows, falling, expiry)


class Snapshot(NamedTuple):
    """The solution at one time, in money of that time. The fields broadcast to a plane.

    Attributes:
        payoff: What exercise pays, and NaN where it is not allowed or pays nothing.
    """

    spots: Plane
    second_factor: Plane
    values: Plane
    payoff: Plane


def plane_rows(
    block: Block, path: Values, snapshot: Callable[[Values, Array], Snapshot]
) -> Surface:
    """A block's start, if an event or expiry is there, and its end."""

    def row(state: Values, time: Array) -> tuple[Array, ...]:
        spots, second, values, payoff = jnp.broadcast_arrays(*snapshot(state, time))
        excess = jnp.nan_to_num(values - payoff, nan=1.0)
        stopped = excess <= 1e-14 * jnp.abs(payoff)
        return spots, values, *boundaries(spots, excess, stopped, jnp.array(True), 4), second

    times = jnp.stack([block.times[1], block.times[-1]])
    ends = jax.tree.map(lambda x: jnp.stack([x[0], x[-1]]), path)
    spots, values, first, last, second = jax.vmap(row)(ends, times)
    used = jnp.stack([block.opens, block.live & (times[1] < times[0])])
    return Surface(times, spots, values, first, last, used, second)
