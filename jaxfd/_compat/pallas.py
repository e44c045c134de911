"""Kernels of our own for NVIDIA GPUs, written in Pallas."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array, lax

from jaxfd._compat.features import feature

THREADS = 128
"""The threads in a block. Each has one lane."""

Body = Callable[..., None]
"""Given a block's lanes as a slice, and references to each input and then each result."""


@feature
def _pallas() -> Any:
    """Where one kernel does a sweep, XLA's prefix scans launch about twenty."""
    from jax.experimental import pallas
    from jax.experimental.pallas import mosaic_gpu

    return pallas, mosaic_gpu


def has_pallas() -> bool:
    return _pallas() is not None


def over_lanes(
    body: Body, inputs: Sequence[Array], results: Sequence[jax.ShapeDtypeStruct]
) -> Sequence[Array]:
    """Launch `body` on a GPU, for results whose last axis has whole blocks of lanes."""
    pallas, mosaic_gpu = _pallas()  # type: ignore[misc]

    def block(*references: Any) -> None:
        body(pallas.ds(lax.axis_index("block") * THREADS, THREADS), *references)

    blocks = results[0].shape[-1] // THREADS
    kernel = mosaic_gpu.kernel(block, out_type=list(results), grid=(blocks,), grid_names=("block",))
    return kernel(*inputs)


def interpreted(
    body: Body, inputs: Sequence[Array], results: Sequence[jax.ShapeDtypeStruct]
) -> Sequence[Array]:
    """As `over_lanes` on any device, in Pallas's interpret mode, with all lanes in one block."""
    pallas, _ = _pallas()  # type: ignore[misc]

    def block(*references: Any) -> None:
        body(slice(None), *references)

    return pallas.pallas_call(block, list(results), interpret=True)(*inputs)
