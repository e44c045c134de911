"""Scrambled Sobol points and pseudo-random ones, as normals, each a function of its index alone."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, UInt32

MOST_DIMENSIONS, BITS = 256, 18
"""The sequence is given in so many dimensions, and for two to this power of points."""


def _reversed(bits: Array) -> Array:
    """Each number with its 32 bits in the opposite order."""
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        bits = ((bits >> width) & np.uint32(mask)) | ((bits & np.uint32(mask)) << width)
    return (bits >> 16) | (bits << 16)


@functools.cache
def _directions(dimensions: int) -> UInt32[np.ndarray, "bits dimensions"]:
    """Joe and Kuo's direction numbers with their bits reversed, read off SciPy's own points."""
    from scipy.stats.qmc import Sobol  # Slow to load, and not needed for most work.

    engine, rows = Sobol(dimensions, scramble=False), []
    for bit in range(BITS):
        # In Gray's order, the last of the first 2^(bit + 1) points is that bit's number alone.
        engine.fast_forward(max(2 ** (bit + 1) - 1 - engine.num_generated, 0))
        rows.append(engine.random(1)[0])
    return _reversed((np.array(rows) * 2**32).astype(np.uint32))


def _combined(directions: np.ndarray, index: Array | np.ndarray) -> Array:
    """The exclusive or of the direction numbers of the bits that are set in each `index`."""
    terms = (row[:, None] * ((index >> bit) & 1) for bit, row in enumerate(directions))
    return functools.reduce(lambda x, y: x ^ y, terms)


def sobol_bits(
    seeds: UInt32[Array, "2 dimensions"], first: Array, count: int
) -> UInt32[Array, "dimensions count"]:
    """The `count` points from index `first`, which is a multiple of that power of two.

    Owen's scrambling flips each bit at random, as a function of the bits above it. With the bits
    reversed, multiplication does just that (Laine and Karras, 2011).
    """
    directions = _directions(seeds.shape[1])
    within = _combined(directions, np.arange(count, dtype=np.uint32))
    bits = within ^ _combined(directions, first.astype(jnp.uint32)[None])
    shift, factor = seeds[..., None]
    bits ^= bits * np.uint32(0x3D20ADEA)
    bits = (bits + shift) * (factor | 1)
    bits ^= bits * np.uint32(0x05526C56)
    bits ^= bits * np.uint32(0x53A22864)
    return _reversed(bits)


def _mixed(bits: Array) -> Array:
    """MurmurHash3's last stage, in which each bit given changes each bit returned."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def folded(seeds: UInt32[Array, "2 ..."], data: Array | np.ndarray) -> UInt32[Array, "2 ..."]:
    """Other seeds, independent for each whole number in `data`."""
    first = _mixed(_mixed(data.astype(np.uint32) ^ seeds[0] ^ np.uint32(0x9E3779B9)) + seeds[1])
    return jnp.stack([first, _mixed(_mixed(first ^ seeds[1]) + seeds[0] + np.uint32(0x7F4A7C15))])


def random_bits(
    seeds: UInt32[Array, "2 *dimensions"], first: Array, count: int
) -> UInt32[Array, "*dimensions count"]:
    """Independent points, by a hash that takes a tenth of the time of JAX's generator on a CPU."""
    index = first.astype(jnp.uint32) + np.arange(count, dtype=np.uint32)
    return _mixed(_mixed(index ^ seeds[0, ..., None]) + seeds[1, ..., None])


def as_normals(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """Standard normals in single precision, which reach 5.4 deviations."""
    odd = (bits >> 7).astype(jnp.int32) | 1
    centred = (odd - 2**24).astype(jnp.float32) * np.float32(2.0**-24)
    return lax.erf_inv(centred) * np.float32(math.sqrt(2))
