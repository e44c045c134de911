"""Everything that depends on JAX's release or reaches into its internals.

Each feature is tried when it is first needed, and has a plain fallback with the same results. So a
new JAX can cost speed, but not an import or a right answer. `JAXFD_WITHOUT` switches features off
by name, with commas between, or all of them with `all`.
"""

from jaxfd._compat.callbacks import called_back, inline_device
from jaxfd._compat.compiling import (
    cleared_with_jax,
    compiler_options,
    deserialised,
    lowered_digest,
    serialised,
)
from jaxfd._compat.features import FEATURES, WITHOUT, outside_any_trace
from jaxfd._compat.kernels import arguments_read, as_one_kernel, fusion_barrier
from jaxfd._compat.pallas import THREADS, has_pallas, interpreted, over_lanes
from jaxfd._compat.primitives import PrimitiveRules, primitive
from jaxfd._compat.settings import current_settings
from jaxfd._compat.tracers import any_across_vmaps, closure_converted, is_tracer

__all__ = [
    "FEATURES",
    "THREADS",
    "WITHOUT",
    "PrimitiveRules",
    "any_across_vmaps",
    "arguments_read",
    "as_one_kernel",
    "called_back",
    "cleared_with_jax",
    "closure_converted",
    "compiler_options",
    "current_settings",
    "deserialised",
    "fusion_barrier",
    "has_pallas",
    "inline_device",
    "interpreted",
    "is_tracer",
    "lowered_digest",
    "outside_any_trace",
    "over_lanes",
    "primitive",
    "serialised",
]
