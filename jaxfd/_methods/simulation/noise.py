"""The normals that drive a block of paths: Sobol's points, laid along a Brownian bridge.

A path's life is cut into at most 16 segments. The first Sobol coordinates fix where each Brownian
motion ends, the next where it is halfway, and so on, since the first ones are the most even. The
steps within a segment share out its move at random.
"""

import functools
from collections import deque
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float, Int, UInt32

from jaxfd._methods.simulation.layout import PathLayout, Streams
from jaxfd._methods.simulation.timetable import PathTimes
from jaxfd._numerics import safe, sobol
from jaxfd._numerics.normal import cdf

_SEGMENTS = 16
# Where one step is all, its first few normals are drawn this much wider and weighted back. Far
# tails, which are most of a long-dated call's error, are then well sampled.
_WIDENING, _WIDENED = 1.5, 4

Normals = Float[Array, "steps streams paths"]


@functools.cache
def _bisections(size: int) -> Int[np.ndarray, "size+1 size"]:
    """For each number of segments in use, the order in which their ends are fixed."""
    orders = np.tile(np.arange(size), (size + 1, 1))
    for count in range(1, size + 1):
        order, spans = [count - 1], deque([(-1, count - 1)])
        while spans:
            left, right = spans.popleft()
            if right - left > 1:
                order.append(middle := (left + right) // 2)
                spans += [(left, middle), (middle, right)]
        orders[count, :count] = order
    return orders


class Bridge(NamedTuple):
    """From independent normals to those of each step.

    Attributes:
        rotation: An orthogonal matrix, from normals in the bridge's order to the segments' own.
        segment: Each step's.
        share: Each step's share of the time that is left in its segment.
        opens: Whether a step is the first of its segment.
        widening: What the first few normals are multiplied by, if they may be.
    """

    rotation: Float[Array, "segments segments"]
    segment: Int[Array, " steps"]
    share: Float[Array, " steps"]
    opens: Array
    widening: Array | None

    @staticmethod
    def of(table: PathTimes, layout: PathLayout) -> "Bridge":
        table, size = lax.stop_gradient(table), min(layout.length, _SEGMENTS)
        steps, stops = table.live.sum(), table.is_stop.sum() + 1
        # Segments end on the contract's dates if it has about the right number of them.
        by_dates = (stops > _SEGMENTS // 2) & (stops <= _SEGMENTS)
        evenly = _SEGMENTS * (table.start + table.end) / (2 * table.end[-1])
        segment = jnp.where(by_dates, jnp.cumsum(table.is_stop) - table.is_stop, evenly.astype(int))
        segment = jnp.where(steps <= _SEGMENTS, jnp.arange(len(segment)), segment)
        count = jnp.where(steps <= _SEGMENTS, steps, jnp.where(by_dates, stops, _SEGMENTS))
        segment, length = jnp.minimum(segment, count - 1), table.end - table.start
        within = segment == jnp.arange(size)[:, None]
        spans = jnp.sum(within * length, axis=1)
        # Column k makes the motion at the kth end to be fixed, and QR leaves what is new in it.
        reaches = jnp.arange(size)[:, None] <= jnp.asarray(_bisections(size))[count]
        rotation, triangle = jnp.linalg.qr(jnp.sqrt(spans)[:, None] * reaches)
        closes = jnp.max(within * table.end, axis=1)[segment]
        return Bridge(
            rotation * jnp.where(jnp.diag(triangle) < 0, -1.0, 1.0),
            segment,
            jnp.minimum(safe.divide(length, closes - table.start), 1.0),
            jnp.diff(segment, prepend=-1) > 0,
            jnp.where(steps == 1, _WIDENING, 1.0) if layout.may_widen else None,
        )

    def normals(
        self, seed: UInt32[Array, " 2"], first: Array, count: int, streams: int
    ) -> tuple[Normals, Float[Array, " paths"]]:
        """Those of `count` paths from the `first`, in single precision; and each path's weight."""
        size, steps = len(self.rotation), len(self.segment)
        seed = sobol.folded(seed, first >> sobol.BITS)
        dimensions, first = np.arange(size * streams), first & (2**sobol.BITS - 1)
        seeds = sobol.folded(seed[:, None], dimensions)
        bits = sobol.sobol_bits(seeds[:, : sobol.MOST_DIMENSIONS], first, count)
        if len(dimensions) > len(bits):
            bits = jnp.concatenate([bits, sobol.random_bits(seeds[:, len(bits) :], first, count)])
        points, weight = sobol.as_normals(bits), jnp.ones(count)
        if self.widening is not None:
            widened = dimensions[:, None] < min(streams, _WIDENED)
            squares = sum(x.astype(weight.dtype) ** 2 for x in points[: widened.sum()])
            weight = jnp.exp((1 - self.widening**2) / 2 * squares)
            points *= jnp.where(widened, self.widening, 1.0).astype(points.dtype)
        coarse = jnp.tensordot(
            self.rotation.astype(points.dtype), points.reshape(size, streams, count), 1
        )
        if steps <= _SEGMENTS:
            return coarse, weight

        def step(left: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            """`left` is the rest of the segment's move, as a standard normal."""
            index, segment, opens, now, later = row
            left = jnp.where(opens, coarse[segment], left)
            own = sobol.folded(seed[:, None], (index + _SEGMENTS) * streams + np.arange(streams))
            fresh = sobol.as_normals(sobol.random_bits(own, first, count))
            return later * left - now * fresh, now * left + later * fresh

        roots = (jnp.sqrt(x).astype(points.dtype) for x in (self.share, 1 - self.share))
        rows = jnp.arange(steps), self.segment, self.opens, *roots
        return lax.scan(step, coarse[0], rows)[1], weight

    def for_blocks(
        self,
        seeds: UInt32[Array, "blocks 2"],
        firsts: Array,
        count: int,
        streams: int,
        mirror: bool,
    ) -> tuple[Normals, Float[Array, "sides blocks count"]]:
        """Several blocks side by side; and after them, if they `mirror`, their mirror images."""
        each = functools.partial(self.normals, count=count, streams=streams)
        if len(seeds) == 1:
            normals, weight = each(seeds[0], firsts[0])
        else:
            normals, weight = jax.vmap(each, out_axes=(2, 0))(seeds, firsts)
        signs = np.array([1, -1][: 1 + mirror], normals.dtype)[:, None]
        normals = normals.reshape(*normals.shape[:2], 1, -1) * signs
        shape = len(signs), len(seeds), count
        return normals.reshape(*normals.shape[:2], -1), jnp.broadcast_to(weight, shape)


def merged(normals: Normals, into: Array, lengths: Array, count: int) -> Normals:
    """Those of `count` longer steps along the same paths, `into` one of which each step goes."""
    into = jnp.minimum(into, count - 1)
    weights = safe.sqrt(safe.divide(lengths, jax.ops.segment_sum(lengths, into, count)[into]))
    matrix = (into == jnp.arange(count)[:, None]) * weights
    return jnp.tensordot(matrix.astype(normals.dtype), normals, 1)


def in_pairs(normals: Normals, streams: Streams) -> Normals:
    """Those of steps twice as long, along the same paths and with nearly the same jumps."""
    first, second = normals[::2], normals[1::2]
    both = (first + second) * np.float32(np.sqrt(0.5))
    for count in range(*streams.rows("jumps").indices(sum(streams))[:2], 2):
        # The larger of two uniforms, squared, is uniform, and brings a jump if either would.
        own = jnp.where(first[:, count, None] > second[:, count, None], first, second)
        tail = cdf(-own[:, count])
        both = both.at[:, count].set(-ndtri(jnp.minimum(tail * (2 - tail), 1 - 1e-7)))
        both = both.at[:, count + 1].set(own[:, count + 1])
    return both
