"""Primitives of our own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._compat.features import feature, outside_any_trace


class PrimitiveRules(NamedTuple):
    """What JAX needs to know of a primitive. Each rule also takes its parameters, by keyword.

    Attributes:
        plain: The operation in ordinary JAX, which is also the fallback.
        on_cpu, on_cuda, elsewhere: The same, as each platform should run it.
        shapes: From the inputs' shapes to those of the results, which have the first one's dtype.
        jvp: From inputs and their tangents to results and theirs. `None` stands for zero.
        transpose: From cotangents, the inputs, and the positions of those in which the operation
            is linear (given as zeros), to a cotangent or `None` for each input.
        batch: From inputs and their batch axes to results and theirs.
    """

    plain: Callable[..., Sequence[Array]]
    on_cpu: Callable[..., Sequence[Array]]
    on_cuda: Callable[..., Sequence[Array]]
    elsewhere: Callable[..., Sequence[Array]]
    shapes: Callable[..., Sequence[tuple[int, ...]]]
    jvp: Callable[..., tuple[Sequence[Array], Sequence[Array | None]]]
    transpose: Callable[..., Sequence[Array | None]]
    batch: Callable[..., tuple[Sequence[Array], Sequence[int]]]


def defined(name: str, plain: Any, types: Any, jvp: Any, batch: Any) -> Any:
    """A primitive with several results, from rules in JAX's own form. It has no lowering yet."""
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching

    made = Primitive(name)
    made.multiple_results = True
    made.def_impl(plain)
    made.def_abstract_eval(types)
    ad.primitive_jvps[made] = jvp
    batching.primitive_batchers[made] = batch
    return made


def _registered(name: str, rules: PrimitiveRules) -> Callable[..., Sequence[Array]]:
    from jax.interpreters import ad, mlir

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

    made = defined(name, rules.plain, types, jvp, rules.batch)
    mlir.register_lowering(made, mlir.lower_fun(rules.elsewhere))
    mlir.register_lowering(made, mlir.lower_fun(rules.on_cuda), platform="cuda")
    mlir.register_lowering(made, mlir.lower_fun(rules.on_cpu), platform="cpu")
    ad.primitive_transposes[made] = transpose
    return made.bind


@feature
def _primitives() -> Callable[[str, PrimitiveRules], Callable[..., Sequence[Array]]]:
    """With our own rules for the sweeps' derivatives, Greeks on the grid are 1.6 times as fast.

    The trial is a primitive that copies its input, taken through every rule.
    """

    def same(x: Any) -> list[Any]:
        return [x]

    copy = _registered(
        "copy",
        PrimitiveRules(
            plain=same,
            on_cpu=same,
            on_cuda=same,
            elsewhere=same,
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
