"""An input written as the call that would make it."""

import inspect
import sys
from collections.abc import Mapping

import jax
import numpy as np

from jaxfd._numerics.arrays import is_traced

_MOST_SHOWN = 24


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    # A tracer, or an array spread over several hosts, has no values to show here.
    if is_traced(value) or not getattr(value, "is_fully_addressable", True):
        return repr(value)
    if not isinstance(value, np.ndarray | jax.Array):
        return repr(value)
    formats = {"float_kind": lambda x: repr(float(f"{x:.10g}")), "str_kind": lambda x: repr(str(x))}
    text = np.array2string(
        np.asarray(value),
        max_line_width=sys.maxsize,
        separator=", ",
        formatter=formats,
        threshold=_MOST_SHOWN,
    )
    return " ".join(text.split())


def as_call(kind: type, arguments: Mapping[str, object]) -> str:
    """`kind(name=value, ...)` in the constructor's order, without what is absent."""
    order = list(inspect.signature(kind).parameters)
    names = sorted(arguments, key=lambda name: order.index(name) if name in order else len(order))
    given = (f"{name}={_text(arguments[name])}" for name in names if arguments[name] is not None)
    return f"{kind.__name__}({', '.join(given)})"
