"""Time steps between events, grouped in blocks of equal step count.

Each lane has its own events. Giving every interval a whole number of blocks lets all lanes share
one loop, with events only between blocks, and a finer grid is the same blocks with more steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Real

from jaxfd._numerics.grids import pick
from jaxfd._runtime.padding import rounded_up


class Block(NamedTuple):
    """A run of steps within one interval. Lanes that have finished take steps of no length.

    Attributes:
        interval: The index of the interval.
        opens: Whether this is the interval's first block.
        live: Whether the lane is still marching.
        times: One time before the block's start, its start, and the end of each step.
    """

    interval: Int[Array, " lanes"]
    opens: Bool[Array, " lanes"]
    live: Bool[Array, " lanes"]
    times: Float[Array, "steps+2 lanes"]


class Timeline(NamedTuple):
    """Intervals in marching order.

    Attributes:
        knots: Interval `k` runs from `knots[k]` to `knots[k + 1]`.
        blocks: How many blocks each has. Half a block is one whose later steps have no length.
        grading: Time covered grows as this power of the steps taken; one gives equal steps.
        most_blocks: A bound on any lane's total. Blocks that no lane needs are skipped.
        closing: If given, the time left then shrinks as this power.
        usual_blocks: A total that most lanes reach. An accelerator takes so many without asking
            whether they are needed, since to ask it must wait for the host.
    """

    knots: Float[Array, "intervals+1 lanes"]
    blocks: Real[Array, "intervals lanes"]
    grading: Float[Array, "intervals lanes"]
    most_blocks: int
    closing: Float[Array, "intervals lanes"] | None = None
    usual_blocks: int = 0

    def middle(self, interval: Array) -> Array:
        return (pick(self.knots, interval) + pick(self.knots, interval + 1)) / 2

    def totals(self) -> Int[Array, "intervals lanes"]:
        """How many blocks have passed at the end of each interval."""
        return jnp.cumsum(jnp.ceil(self.blocks).astype(int), axis=0)

    def block(self, index: Array, steps: int, totals: Array) -> Block:
        """Block number `index`, cut into `steps` steps, given its `totals`."""
        finished = totals <= index
        live = ~finished[-1]
        interval = jnp.minimum(finished.sum(0), len(self.blocks) - 1)
        within = index - jnp.max(totals * finished, axis=0)
        count = jnp.maximum(pick(self.blocks, interval), 0.5)
        taken = within * steps + jnp.arange(-1, steps + 1)[:, None]
        share = jnp.where(
            live & (taken < count * steps), jnp.maximum(taken, 0) / (count * steps), 1.0
        )
        share **= pick(self.grading, interval)
        left = 1 - share if self.closing is None else (1 - share) ** pick(self.closing, interval)
        start, end = pick(self.knots, interval), pick(self.knots, interval + 1)
        # Events are told apart by their times, so rounding must not move an interval's start.
        times = jnp.where(left == 1, start, end + (start - end) * left)
        return Block(interval, live & (within == 0), live, times)


def padded_intervals(knots: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """One lane's knots, blocks and `most_blocks`, in sizes that other dates will share."""
    extra = 0, rounded_up(len(blocks), 16, 4) - len(blocks)
    return np.pad(knots, extra, "edge"), np.pad(blocks, extra), rounded_up(int(blocks.sum()), 64)
