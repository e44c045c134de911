"""One option given as plain numbers, which a quick method prices sooner than a batch is made."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import AUTOMATIC, automatic
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import devices
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.names import is_ours
from jaxfd._runtime.programs import is_debugging, program
from jaxfd._verbs.checks import check_problem, without_zeros

_FLOAT = np.dtype(float)


@program("the price of one option", one_core=True)
@standard_arithmetic
def _price(structure: Any, method: Method, numbers: Array) -> Array:
    """The inputs are checked in the compiled code, where a bad one or a doubt gives NaN."""

    def priced(_: object) -> tuple[Array, Array]:
        batch = Batch.of(structure.unflatten(list(numbers)), without_zeros)
        found = method._checked(*batch.inputs())
        sound = batch.valid & ~(found.is_doubtful[0] & method._checks_itself)
        return jnp.array(False), jnp.where(sound, found.price[0], jnp.nan)

    # This loop runs once, which XLA cannot foresee. It makes one kernel of a small loop, where
    # it would wake other threads to share loose operations.
    start = ~jnp.isnan(numbers[0]), jnp.array(jnp.nan, numbers.dtype)
    return lax.while_loop(lambda state: state[0], priced, start)[1]


@program("the price of one option")
def _put(_: jax.Device, price: Any) -> Array:
    return price


@functools.cache
def _as_jax(dtype: np.dtype) -> Callable[[np.ndarray], list[Array]]:
    """It is five times as quick as `device_put`."""
    return _put.code(jax.local_devices()[0], np.zeros((), dtype))


@functools.lru_cache(64)
def _is_usual(structure: Any) -> bool:
    """Whatever `check_problem` refuses in plain numbers, it refuses by their classes."""
    try:
        check_problem(*(inputs := jax.tree.unflatten(structure, np.ones(structure.num_leaves))))
    except (TypeError, ValueError):
        return False
    return is_ours(structure) and automatic(*inputs) is AUTOMATIC


def scalar_price(inputs: tuple, method: Method | None) -> Array | None:
    """The price that a batch of one would get. `None` leaves anything at all unusual to a batch."""
    values, structure = jax.tree.flatten(inputs)
    if not all([type(x) is np.ndarray and not x.ndim and x.dtype is _FLOAT for x in values]):
        return None
    if under_trace() or devices.given_mesh() or not jax.sharding.get_abstract_mesh().empty:
        return None
    if is_debugging() or jax.config.jax_default_device or not _is_usual(structure):
        return None
    # NumPy is ten times as quick on a scalar as on an array that holds one.
    scalars = jax.tree.unflatten(structure, numbers := np.array(values))
    for way in AUTOMATIC if method is None else (method,):
        if not (isinstance(way, Method) and way.quick):
            break
        if way.supports(*scalars):
            price = np.asarray(_price.launch(structure, way.specialised(*scalars), numbers))
            return _as_jax(price.dtype)(price)[0] if math.isfinite(price) else None
    return None
