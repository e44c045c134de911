"""Everything that depends on JAX's release or reaches into its internals.

Each feature is tried when it is first needed, and has a plain fallback with the same results. So a
new JAX can cost speed, but not an import or a right answer. `JAXFD_WITHOUT` switches features off
by name, with commas between, or all of them with `all`.
"""

import contextlib
import functools
import logging
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

T = TypeVar("T")

WITHOUT = frozenset(os.environ.get("JAXFD_WITHOUT", "").replace(",", " ").split())

FEATURES: dict[str, Callable[[], Any]] = {}
"""By name, a function that gives each feature, or `None` where its fallback is in use."""


def _feature(find: Callable[[], T]) -> Callable[[], T | None]:
    name = find.__name__.lstrip("_")

    @functools.cache
    def found() -> T | None:
        if WITHOUT & {name, "all"}:
            return None
        try:
            return find()
        except Exception as error:
            message = "jaxfd may be slower under JAX %s, where its feature %r fails: %r"
            logging.getLogger("jaxfd").warning(message, jax.__version__, name, error)
            return None

    FEATURES[name] = found
    return found


def outside_any_trace(work: Callable[[], T]) -> T:
    """`work()`, in a new thread, which has none of this thread's traces or settings."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


# Tracers.


@_feature
def _tracer_type() -> type:
    return jax.core.Tracer


def is_tracer(value: Any) -> bool:
    if (tracer := _tracer_type()) is not None:
        return isinstance(value, tracer)
    if not isinstance(value, jax.Array):
        return False
    try:
        value.devices()
    except jax.errors.JAXTypeError:
        return True
    return False


@_feature
def _unvmap() -> Callable[[Array], Array]:
    from equinox.internal import unvmap_any

    batched = jax.vmap(unvmap_any, out_axes=None)
    outside_any_trace(lambda: jax.eval_shape(batched, np.zeros(2, bool)))
    return unvmap_any


def any_across_vmaps(flags: Array) -> Array:
    """`any`, over the axes of enclosing `vmap`s too. The fallback leaves those axes."""
    return (_unvmap() or jnp.any)(jnp.any(flags))


@_feature
def _jaxpr_evaluation() -> Callable[..., Any]:
    return jax.core.eval_jaxpr


def closure_converted(function: Callable[..., Array], *examples: Array) -> tuple[Any, Any, list]:
    """A function as `pure(*arguments, *captured)`, with the arrays that it closes over brought out.

    Returns:
        `pure`, a key that is equal for functions that differ only in `captured`, and `captured`.
        In the fallback no two keys are equal, so each new function compiles again.
    """
    if (evaluate := _jaxpr_evaluation()) is None:
        # A function's conversion is cached, and a wrapper's is not.
        converted, captured = jax.closure_convert(lambda *x: function(*x), *examples)
        return converted, object(), captured
    traced = jax.make_jaxpr(function)(*examples)
    program, count = traced.jaxpr, len(examples)

    def pure(*arguments: Array) -> Array:
        return evaluate(program, arguments[count:], *arguments[:count])[0]

    return pure, str(program), list(traced.consts)


# A primitive of our own.


class PrimitiveRules(NamedTuple):
    """What JAX needs to know of a primitive. Each rule also takes its parameters, by keyword.

    Attributes:
        plain: The operation in ordinary JAX, which is also the fallback.
        on_cpu, on_accelerator: The same, as each platform should run it.
        shapes: From the inputs' shapes to those of the results, which have the first one's dtype.
        jvp: From inputs and their tangents to results and theirs. `None` stands for zero.
        transpose: From cotangents, the inputs, and the positions of those in which the operation
            is linear (given as zeros), to a cotangent or `None` for each input.
        batch: From inputs and their batch axes to results and theirs.
    """

    plain: Callable[..., Sequence[Array]]
    on_cpu: Callable[..., Sequence[Array]]
    on_accelerator: Callable[..., Sequence[Array]]
    shapes: Callable[..., Sequence[tuple[int, ...]]]
    jvp: Callable[..., tuple[Sequence[Array], Sequence[Array | None]]]
    transpose: Callable[..., Sequence[Array | None]]
    batch: Callable[..., tuple[Sequence[Array], Sequence[int]]]


def _registered(name: str, rules: PrimitiveRules) -> Callable[..., Sequence[Array]]:
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    def types(*inputs: Any, **parameters: Any) -> list[Any]:
        shapes = rules.shapes(*(x.shape for x in inputs), **parameters)
        return [inputs[0].update(shape=shape, weak_type=False) for shape in shapes]

    def jvp(inputs: Sequence[Array], tangents: Sequence[Any], **parameters: Any) -> tuple:
        moving = [None if isinstance(x, ad.Zero) else x for x in tangents]
        results, changes = rules.jvp(inputs, moving, **parameters)
        pairs = zip(results, changes, strict=True)
        return results, [ad.Zero(jax.typeof(x)) if dot is None else dot for x, dot in pairs]

    def transpose(cotangents: Sequence[Any], *inputs: Any, **parameters: Any) -> Any:
        linear = [k for k, x in enumerate(inputs) if ad.is_undefined_primal(x)]
        known = [
            jnp.zeros(x.aval.shape, x.aval.dtype) if k in linear else x
            for k, x in enumerate(inputs)
        ]
        cotangents = [ad.instantiate_zeros(x) for x in cotangents]
        return rules.transpose(cotangents, known, linear, **parameters)

    made = Primitive(name)
    made.multiple_results = True
    made.def_impl(rules.plain)
    made.def_abstract_eval(types)
    mlir.register_lowering(made, mlir.lower_fun(rules.on_accelerator))
    mlir.register_lowering(made, mlir.lower_fun(rules.on_cpu), platform="cpu")
    ad.primitive_jvps[made] = jvp
    ad.primitive_transposes[made] = transpose
    batching.primitive_batchers[made] = rules.batch
    return made.bind


@_feature
def _primitives() -> Callable[[str, PrimitiveRules], Callable[..., Sequence[Array]]]:
    """The trial is a primitive that copies its input, taken through every rule."""

    def same(x: Any) -> list[Any]:
        return [x]

    copy = _registered(
        "copy",
        PrimitiveRules(
            plain=same,
            on_cpu=same,
            on_accelerator=same,
            shapes=same,
            jvp=lambda inputs, tangents: (copy(*inputs), copy(*tangents)),
            transpose=lambda cotangents, *_: copy(*cotangents),
            batch=lambda inputs, axes: (copy(*inputs), axes),
        ),
    )
    trial = jax.jit(jax.vmap(jax.value_and_grad(lambda x: copy(x)[0])))
    outside_any_trace(lambda: trial.lower(np.zeros(2, np.float32)))
    return _registered


def primitive(name: str, rules: PrimitiveRules) -> Callable[..., Sequence[Array]]:
    """The operation that `rules` describe."""

    @functools.cache
    def operation() -> Callable[..., Sequence[Array]]:
        register = _primitives()
        return rules.plain if register is None else register(name, rules)

    return lambda *inputs, **parameters: operation()(*inputs, **parameters)


# Loops on a CPU.


@_feature
def _loop_marks() -> Callable[..., Any] | None:
    """JAX 0.10 dispatches each operation of a loop separately, unless the loop is marked.

    Later releases compile loops whole unasked. They get no marks, because XLA aborts the process
    on a mark that it cannot honour, and no trial survives that.
    """
    if jax.__version_info__[:2] != (0, 10):
        return None
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata


def arguments_read(function: Callable[..., Any], *examples: Any) -> list[bool]:
    """The arguments to pass into `as_one_kernel`, where a marked call may have no unused one."""
    if _loop_marks() is None:
        return [True] * len(examples)
    from jax.interpreters import partial_eval

    program = jax.make_jaxpr(function)(*examples).jaxpr
    return partial_eval.dce_jaxpr(program, [True] * len(program.outvars))[1]


def as_one_kernel(loop: Callable[[T], Sequence[Array]], inputs: T) -> Sequence[Array]:
    """`loop(inputs)`, a jitted function that holds a bare loop, compiled whole for a CPU."""
    if (mark := _loop_marks()) is None:
        return loop(inputs)
    # A marked call may hold no large constant, and the barrier keeps them out.
    first, *rest = loop(lax.optimization_barrier(inputs))
    return [mark(first, xla_cpu_small_call="true", inlineable="false"), *rest]


@_feature
def _fusion_barrier() -> Callable[[tuple], tuple] | None:
    if (mark := _loop_marks()) is not None:
        return lambda results: (mark(results[0], inlineable="false"), *results[1:])
    # Before that release, XLA drops the barrier and then fuses.
    return lax.optimization_barrier if jax.__version_info__[:2] >= (0, 12) else None


def fusion_barrier() -> Callable[[tuple], tuple] | None:
    """A function that keeps a jitted call's results from being fused into their uses, if any."""
    return _fusion_barrier()


# Compiling.


@_feature
def _compiler_options() -> Callable[[str, Any], bool]:
    """Whether XLA knows an option. They come and go with its releases."""

    @functools.cache
    def known(name: str, value: Any) -> bool:
        try:
            trial = jax.jit(lambda: None, compiler_options={name: value})
            outside_any_trace(lambda: trial.lower().compile())
        except Exception:
            return False
        return True

    return known


def compiler_options(compile_quickly: bool, alone: bool = False) -> dict[str, Any]:
    """Options for an outermost `jit`, which may be one that runs `alone` on its core."""
    wanted: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if compile_quickly:
        # The older code generator compiles a third faster. It vectorises less, which hardly
        # matters to a program that spends its time in recurrences.
        wanted["xla_cpu_use_fusion_emitters"] = False
    if alone:
        # Whole chunks keep every core busy, so splitting single operations among them only waits.
        wanted["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    known = _compiler_options()
    return {name: value for name, value in wanted.items() if known and known(name, value)}


@_feature
def _serialisation() -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    return serialize, deserialize_and_load


def serialised(compiled: Any) -> bytes | None:
    """Compiled code as bytes, if it can be had so."""
    with contextlib.suppress(Exception):
        return pickle.dumps(_serialisation()[0](compiled))  # type: ignore[index]
    return None


def deserialised(data: bytes) -> Any | None:
    """The inverse of `serialised`, for the first device."""
    with contextlib.suppress(Exception):
        load = _serialisation()[1]  # type: ignore[index]
        return load(*pickle.loads(data), execution_devices=jax.local_devices()[:1])
    return None


# Settings, which JAX keeps for each thread.


@_feature
def _thread_settings() -> dict[str, Callable[[Any], Any]]:
    """The public context manager of each setting that has one."""
    managers = {name: getattr(jax, name.removeprefix("jax_"), None) for name in jax.config.values}
    found = {name: manager for name, manager in managers.items() if callable(manager)}
    with found["jax_debug_infs"](not (before := jax.config.jax_debug_infs)):
        if jax.config.jax_debug_infs == before:
            raise RuntimeError("a setting's value cannot be read")
    return found


def current_settings() -> Callable[[], contextlib.AbstractContextManager] | None:
    """A way to enter this thread's settings later or elsewhere, if they can be read."""
    if (managers := _thread_settings()) is None:
        return None
    values = {name: getattr(jax.config, name) for name in managers}

    @contextlib.contextmanager
    def entered() -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name, value in values.items():
                if getattr(jax.config, name) != value:
                    stack.enter_context(managers[name](value))
            yield

    return entered
