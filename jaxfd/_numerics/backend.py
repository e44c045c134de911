"""What depends on the platform, and settings that reach into XLA's CPU backend."""

import os
from typing import Any

import jax

TUNED = jax.__version_info__[:2] == (0, 10)
"""The settings are internal to XLA, so other releases run without them: slower, but safely."""

AS_ACCELERATOR = os.environ.get("JAXFD_AS_ACCELERATOR") == "1"
"""Whether a CPU takes an accelerator's paths, to test them."""


def on_accelerator() -> bool:
    return AS_ACCELERATOR or jax.default_backend() != "cpu"


def compiler_options(compile_quickly: bool, alone: bool = False) -> dict[str, Any]:
    """Options for an outermost `jit`, which may be one that runs `alone` on its core.

    The older code generator compiles a third faster. It vectorises less, which hardly matters to
    a program that spends its time in recurrences.
    """
    if not TUNED or jax.default_backend() != "cpu":
        return {}
    options = {
        "xla_cpu_use_fusion_emitters": not compile_quickly,
        "xla_cpu_prefer_vector_width": 512,
    }
    # Whole chunks keep every core busy, so splitting single operations among them only waits.
    return options | ({"xla_disable_hlo_passes": "cpu-parallel-task-assigner"} if alone else {})
