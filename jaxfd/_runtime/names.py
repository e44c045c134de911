"""The name under which a compiled program is kept. Equal names must mean equal programs.

A program made only of our own code is named by a description of its arguments and a hash of our
source, and so is found again without being traced. Users' code may have been edited, or may read
anything at all, so a program that holds any is traced, and named by what it lowers to.
"""

import dataclasses
import enum
import functools
import hashlib
import os
import platform
import re
import sys
from fractions import Fraction
from pathlib import Path
from types import FunctionType
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import PyTreeDef

from jaxfd import _compat, _sources
from jaxfd._numerics import backend

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy")
_LITERALS = (type(None), bool, int, float, str, Fraction)
# Settings of JAX's that say only where it writes things down. Any other may change a program.
_BOOKKEEPING = re.compile("_log_|logging|cache|traceback|dump|locations|_color")


class _UsersCode(Exception):
    """Something was met that our source does not define."""


def _qualified(code: Any) -> str:
    """The name of a class or function of ours that is defined at the top of its module."""
    # A function that wraps another takes its name, but not its globals.
    modules = (
        code.__module__,
        getattr(code, "__globals__", {"__name__": code.__module__}).get("__name__"),
    )
    if not all(str(module).startswith("jaxfd.") for module in modules) or "<" in code.__qualname__:
        raise _UsersCode
    return f"{code.__module__}.{code.__qualname__}"


def _described(value: Any) -> Any:
    """All that there is to say of `value`, in lists, numbers and text."""
    kind = type(value)
    if kind in _LITERALS or isinstance(value, np.dtype | np.generic | jax.Device):
        return repr(value)
    if kind is FunctionType:
        return _qualified(value)
    if kind is PyTreeDef:
        return _described(value.unflatten([0] * value.num_leaves))
    if kind is Mesh:
        return repr(value), value.device_ids.tolist()
    if kind is dict:
        return "dict", _described(sorted(value.items()))
    if kind in (tuple, list):
        return kind.__name__, *map(_described, value)
    name = "Partial" if kind is eqx.Partial else _qualified(kind)
    if isinstance(value, enum.Enum):
        return name, value.name
    if isinstance(value, tuple):
        return name, *map(_described, value)
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value)]
        return name, _described({x: getattr(value, x) for x in fields if hasattr(value, x)})
    raise _UsersCode


@functools.lru_cache(256)
def is_ours(*parts: Any) -> bool:
    """Whether these hold none of the user's code."""
    try:
        _described(parts)
    except _UsersCode:
        return False
    return True


@functools.cache
def _processor() -> list[str]:
    info = Path("/proc/cpuinfo")
    features = re.findall(r"(?:flags|Features).*", info.read_text()) if info.exists() else []
    return features[:1] or [platform.node(), platform.machine()]


def _name(program: Any, devices: list[jax.Device]) -> str:
    """A hash of `program`, with everything else that its compiled code depends on."""
    hardware = [(x.id, x.device_kind, x.client.platform_version) for x in devices], _processor()
    releases = [sys.modules[name].__version__ for name in _LIBRARIES], sys.version
    settings = sorted(x for x in jax.config.values.items() if not _BOOKKEEPING.search(x[0]))
    switches = os.environ.get("XLA_FLAGS"), backend.AS_ACCELERATOR, sorted(_compat.WITHOUT)
    whole = program, hardware, releases, settings, switches
    return hashlib.sha256(repr(whole).encode()).hexdigest()


def by_description(parts: tuple, shapes: Any, devices: list[jax.Device]) -> str | None:
    """For a function and its fixed arguments, with arrays of these `shapes`, if all are ours."""
    if _sources.AT_IMPORT is None or not is_ours(*parts):
        return None
    return _name((_sources.AT_IMPORT, _described(parts), shapes), devices)


def by_lowering(lowered: Any, options: Any, devices: list[jax.Device]) -> str | None:
    """For any program that another process could run, compiled with these `options`."""
    digest = _compat.lowered_digest(lowered)
    return digest and _name((digest, options), devices)
