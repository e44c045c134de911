"""The value over spot and time, and the exercise boundary read from it."""

import functools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ..._contracts.base import Contract
from ..._numerics import safe
from ..._numerics.grids import Field
from ..._numerics.timeline import Block
from .schedule import Events

# Within this share of the nodes from either end, the grid's edge can fake exercise.
_EDGE = 1 / 16


class Solved(Protocol):
    """What a problem must tell for its rows to be read."""

    @property
    def contract(self) -> Contract: ...

    @property
    def events(self) -> Events: ...

    def scales(self, time: Array) -> tuple[Array, Array]: ...

    def exercisable_at(self, event: Array) -> Array: ...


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
    problem: Solved,
    block: Block,
    nodes: Field,
    path: Float[Array, "rows nodes lanes"],
    walled: Array | bool = False,
) -> Surface:
    """One block's rows: its start if an event or expiry is there, and the end of each step.

    In lanes that are `walled`, the grid starts at a barrier, where the value is exact.
    """
    contract, times = problem.contract, block.times[1:]
    growth, discount = problem.scales(times[:, None])
    spots, values = growth * nodes, path / discount
    payoff = contract.payoff(spots)
    opening = (jnp.arange(len(times)) == 0)[:, None]
    at_expiry = opening & (block.interval == 0)
    values = jnp.where(at_expiry[:, None], payoff, values)
    on_date = opening & ~at_expiry
    if len(problem.events.times) > 0:
        on_date &= problem.exercisable_at(block.interval - 1)
    allowed = (contract.is_american | on_date) & ~at_expiry
    excess = values - payoff
    stopped = allowed[:, None] & (excess <= 1e-14 * jnp.abs(payoff)) & (payoff != contract.floor)
    smooth = jnp.broadcast_to(~on_date & (not contract.has_corners), times.shape)
    locate = functools.partial(
        boundaries, margin=jnp.where(walled, 1, max(int(_EDGE * len(nodes)), 4))
    )
    boundary, second = jax.vmap(locate)(spots, excess, stopped, smooth)
    used = jnp.where(opening, block.opens, block.live & (times < block.times[:-1]))
    return Surface(times, spots, values, boundary, second, used)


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
