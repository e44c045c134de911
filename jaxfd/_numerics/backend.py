"""Settings that reach into XLA's CPU backend."""

from typing import Any

import jax

TUNED = jax.__version_info__[:2] == (0, 10)
"""The settings are internal to XLA, so other releases run without them: slower, but safely."""


def compiler_options(compile_quickly: bool) -> dict[str, Any]:
    """Options for an outermost `jit`.

    The older code generator compiles a third faster. It vectorises less, which hardly matters to
    a program that spends its time in recurrences.
    """
    if not TUNED or jax.default_backend() != "cpu":
        return {}
    return {"xla_cpu_use_fusion_emitters": not compile_quickly, "xla_cpu_prefer_vector_width": 512}
