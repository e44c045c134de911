"""Running on the caller's thread, and leaving a compiled program for Python."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from jaxfd._compat.features import feature, outside_any_trace
from jaxfd._compat.primitives import defined

T = TypeVar("T")


@feature
def _inline_device() -> jax.Device:
    """`called_back` needs it, so it gains what that does."""
    from jaxlib.xla_client import make_cpu_client

    def trial() -> jax.Device:
        client: Any = make_cpu_client(asynchronous=False, num_devices=1)
        with jax.default_device(device := client.devices()[0]):
            jax.jit(lambda x: x).lower(np.zeros(1, np.float32))
        return device

    return outside_any_trace(trial)


def inline_device() -> jax.Device | None:
    """A CPU of our own, whose work is done by the thread that asks for it.

    JAX's hands it to other threads, which take longer to wake than a small chunk takes to run, and
    which may all be waiting in `called_back`.
    """
    return _inline_device()


@feature
def _callbacks() -> Callable[..., Sequence[Array]]:
    """A large batch under `jit` then uses every core: on two, it is twice as fast."""
    from jax._src.callback import emit_python_callback
    from jax.interpreters import ad, mlir

    def plain(*inputs: Array, inside: Any, **_: Any) -> Any:
        return inside(*inputs)

    def staged(context: Any, *inputs: Any, inside: Any, **_: Any) -> Any:
        return mlir.lower_fun(inside)(context, *inputs)

    def on_cpu(context: Any, *inputs: Any, inside: Any, outside: Any, **_: Any) -> Any:
        module = context.module_context
        # An exported program can hold no Python, and one on several devices has the cores already.
        if (
            module.lowering_parameters.for_export
            or getattr(module.axis_context, "num_devices", 0) != 1
        ):
            return staged(context, *inputs, inside=inside)
        types = context.avals_in, context.avals_out
        return emit_python_callback(
            context, outside, None, inputs, *types, has_side_effect=False, returns_token=False
        )[0]

    def jvp(inputs: Sequence[Array], tangents: Sequence[Any], *, inside: Any, **_: Any) -> Any:
        moving = {k: x for k, x in enumerate(tangents) if not isinstance(x, ad.Zero)}

        def varied(own: dict[int, Array]) -> Any:
            return inside(*(own.get(k, x) for k, x in enumerate(inputs)))

        return jax.jvp(varied, ({k: inputs[k] for k in moving},), (moving,))

    def batch(inputs: Sequence[Array], axes: Sequence[Any], *, inside: Any, **_: Any) -> Any:
        return (results := jax.vmap(inside, tuple(axes))(*inputs)), [0] * len(results)

    made = defined("called_back", plain, lambda *_, types, **__: types, jvp, batch)
    mlir.register_lowering(made, staged)
    mlir.register_lowering(made, on_cpu, platform="cpu", cacheable=False)

    def copy(x: Array) -> Array:
        return made.bind(x, inside=lambda x: [x], outside=lambda x: (x,), types=(jax.typeof(x),))[0]

    trial = jax.jit(lambda x: (copy(x), jax.vmap(jax.grad(copy))(x)))
    outside_any_trace(lambda: trial.lower(np.zeros(2, np.float32)))
    return made.bind


def called_back(inside: Callable[[Any], T], outside: Callable[[Any, Any], T], inputs: Any) -> T:
    """`inside(inputs)`, which a program compiled for one CPU gets by calling `outside` on NumPy.

    `outside` is given the inputs and the results' shapes, and may run nothing on JAX's own devices.
    Derivatives and `vmap` are those of `inside`.
    """
    if (bind := _callbacks()) is None:
        return inside(inputs)
    values, given = jax.tree.flatten(inputs)
    program, shapes = jax.make_jaxpr(inside, return_shape=True)(inputs)
    types = tuple(program.out_avals)

    def flat_inside(*values: Array) -> list[Array]:
        return jax.tree.leaves(inside(jax.tree.unflatten(given, values)))

    def flat_outside(*values: np.ndarray) -> tuple[np.ndarray, ...]:
        results = jax.tree.leaves(outside(jax.tree.unflatten(given, values), shapes))
        return tuple(np.asarray(x, like.dtype) for x, like in zip(results, types, strict=True))

    results = bind(*values, inside=flat_inside, outside=flat_outside, types=types)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
