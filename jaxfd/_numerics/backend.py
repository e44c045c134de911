"""Settings that reach into XLA's CPU backend."""

from typing import Any

import jax

TUNED = jax.__version_info__[:2] == (0, 10)
"""The settings are internal to XLA, so other releases run without them: slower, but safely."""


def compiler_options() -> dict[str, Any]:
    """Options for an outermost `jit` made of many small operations."""
    if not TUNED or jax.default_backend() != "cpu":
        return {}
    # The older code generator compiles these programs a third faster, and they run no slower.
    return {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
