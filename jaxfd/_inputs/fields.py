"""Numeric fields that know their own rule and which of their axes are the batch."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from jaxfd._compat import is_tracer

Numbers = Any
"""A NumPy array, a JAX array or a tracer. Constructors also take scalars and lists."""

NumberLike = ArrayLike | Sequence["NumberLike"]
"""What a constructor takes for a numeric field."""

Words = str | Sequence["Words"] | np.ndarray
"""A word such as `"call"`, or an array of them."""

MAX_EVENTS = 1000


def is_traced(tree: Any) -> bool:
    if type(tree) is np.ndarray:
        return False
    return any(type(leaf) is not np.ndarray and is_tracer(leaf) for leaf in jax.tree.leaves(tree))


@jax.jit
def _probe() -> bool:
    return True


def under_trace(*trees: Any) -> bool:
    """Whether any of `trees` is traced, or this is inside `jit`, where even constants will be."""
    return is_traced(trees) or is_traced(_probe())


def may_be(flags: Numbers) -> bool:
    """Whether any flag is set, or cannot be known not to be."""
    return is_traced(flags) or bool(flags.any())


def _same(value: Numbers) -> Numbers:
    return value


def on_host(value: Numbers) -> np.ndarray:
    """A concrete array in NumPy. If it spans processes, each must make the same call."""
    if isinstance(value, jax.Array) and not value.is_fully_addressable:
        whole = NamedSharding(value.sharding.mesh, PartitionSpec())  # type: ignore[attr-defined]
        value = jax.jit(_same, out_shardings=whole)(value).addressable_data(0)
    return np.asarray(value)


def namespace(*arrays: Any) -> Any:
    """NumPy for concrete arrays, so that bookkeeping compiles nothing; otherwise `jax.numpy`."""
    return jnp if is_traced(arrays) else np


class Rule(NamedTuple):
    """What a field must be, the test for it, and a harmless stand-in for values that fail.

    A fit keeps the field strictly between its `bounds`, and leaves it alone if they are `None`.
    A `coded` field stands for words.
    """

    requirement: str
    holds: Callable[[Numbers], Numbers]
    stand_in: float
    bounds: tuple[float, float] | None = (-np.inf, np.inf)
    coded: bool = False


def one_of(*codes: float) -> Rule:
    """The rule of a field that stands for words."""

    def holds(x: Numbers) -> Numbers:
        return functools.reduce(operator.or_, (x == code for code in codes))

    return Rule(" or ".join(f"{code:g}" for code in codes), holds, codes[0], coded=True)


def _increasing(x: Numbers) -> Numbers:
    rises = namespace(x).diff(x, axis=-1, prepend=-np.inf) > 0
    return rises & (x >= 0) & (x < np.inf)


FINITE = Rule("finite", lambda x: abs(x) < np.inf, 0.0)
POSITIVE = Rule("positive and finite", lambda x: (x > 0) & (x < np.inf), 1.0, (0.0, np.inf))
NON_NEGATIVE = Rule(
    "finite and not negative", lambda x: (x >= 0) & (x < np.inf), 1.0, (0.0, np.inf)
)
LEVEL = NON_NEGATIVE._replace(requirement="positive or zero, and finite")
"""A spot or a strike. Only some contracts and methods take zero: for others it is `POSITIVE`."""
INCREASING = Rule("finite, not negative and strictly increasing", _increasing, 1.0, None)
ANYTHING = Rule("a number", lambda x: (x == x) | (x != x), 0.0)


def between(lower: float, upper: float) -> Rule:
    """Finite, and from `lower` to `upper` inclusive."""
    if not lower < upper:
        raise ValueError(f"lower must be below upper, got {lower} and {upper}")
    return Rule(
        f"finite and from {lower:g} to {upper:g}",
        lambda x: (x >= lower) & (x <= upper) & (abs(x) < np.inf),
        float(np.clip(0.0, lower, upper)),
        (lower, upper),
    )


def parameter(lower: float = -np.inf, upper: float = np.inf) -> Any:
    """Declare a field of your own model or contract, with the range that it must lie in.

    `calibrate` keeps it there. All options in a batch share an array given to a one-factor `Model`.
    """
    return eqx.field(
        converter=lambda value: as_numbers("a parameter", value),
        metadata={"number": {"rule": between(lower, upper)}},
    )


def number(rule: Rule, *, axes: int | None = 0, events: bool = False) -> Any:
    """Declare a numeric field.

    Args:
        rule: What its values must be.
        axes: How many trailing axes belong to one option; the others are the batch. `None`
            shares the whole array among all options, as for fields not declared this way.
        events: Whether the last axis is a schedule that zeros may be added to.
    """
    return eqx.field(metadata={"number": {"rule": rule, "axes": axes, "events": events}})


def as_numbers(name: str, value: Any) -> Numbers:
    """`value` as an immutable floating-point array."""
    if isinstance(value, list | tuple) and is_traced(value):
        value = jnp.asarray(value)
    if isinstance(value, jax.Array):
        return value if value.dtype in (jnp.float32, jnp.float64) else value.astype(float)
    try:
        given = np.asarray(value)
        if value is None or given.dtype.kind not in "biufO":
            raise TypeError
        numbers = given.astype(np.float32 if given.dtype == np.float32 else float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number or a rectangular array of numbers, got {value!r:.80}"
        ) from None
    numbers.flags.writeable = False
    return numbers


def as_series(name: str, value: Any) -> Numbers:
    """As `as_numbers`, with at least one axis."""
    numbers = as_numbers(name, value)
    return numbers[None] if numbers.ndim == 0 else numbers


def as_events(name: str, value: Any) -> Numbers:
    """As `as_series`, for a schedule of events: each costs time steps, so they are limited."""
    events = as_series(name, value)
    if events.shape[-1] > MAX_EVENTS:
        raise ValueError(f"{name} has {events.shape[-1]} entries; the limit is {MAX_EVENTS}")
    return events


def check_integer(name: str, value: Any, least: int, most: int) -> None:
    """Raise unless a setting is a whole number within its limits."""
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise ValueError(f"{name} must be an integer from {least} to {most}, got {value!r}")


def first_failure(holds: np.ndarray) -> tuple[tuple[int, ...], str]:
    """The index of the first false element, and the words that point to it."""
    index = tuple(int(i) for i in np.unravel_index(np.argmin(holds), holds.shape))
    if not index:
        return index, ""
    return index, f" at index {index[0] if len(index) == 1 else index}"


def as_codes(name: str, value: Any, codes: dict[str, float]) -> np.ndarray:
    """Names as floating-point codes, which JAX can batch and trace."""
    if is_traced(value):
        raise ValueError(f"{name} holds text and cannot be traced; pass the whole contract instead")
    given = np.asarray(value).astype(str)
    result = np.full(given.shape, np.nan)
    for word, code in codes.items():
        result[given == word] = code
    if np.isnan(result).any():
        index, where = first_failure(~np.isnan(result))
        choices = " or ".join(map(repr, codes))
        raise ValueError(f"{name} must be {choices}, got {str(given[index])!r}{where}")
    result.flags.writeable = False
    return result


def as_names(value: Numbers, codes: dict[str, float]) -> Any:
    """The inverse of `as_codes`: a string, or an array of them."""
    names = np.select([np.asarray(value) == code for code in codes.values()], list(codes), "")
    return names.item() if names.ndim == 0 else names


class Leaf(NamedTuple):
    """One array of an input, with what its field declares."""

    name: str
    value: Numbers
    rule: Rule = ANYTHING
    axes: int | None = None
    events: bool = False

    @property
    def batch_shape(self) -> tuple[int, ...]:
        shape = np.shape(self.value)
        return () if self.axes is None else shape[: len(shape) - self.axes]

    def check(self) -> None:
        """Raise on a concrete value that breaks the rule."""
        if is_traced(self.value):
            return
        value = on_host(self.value)
        holds = np.asarray(self.rule.holds(value))
        if not holds.all():
            index, where = first_failure(holds)
            raise ValueError(
                f"{self.name} must be {self.rule.requirement}, got {value[index]}{where}"
            )


@functools.cache
def _declared(kind: Any) -> list[tuple[str, Any]]:
    """The fields that hold leaves, and what each declares."""
    fields = [field for field in dataclasses.fields(kind) if not field.metadata.get("static")]
    return [(field.name, field.metadata.get("number")) for field in fields]


def leaves(tree: Any, name: str = "", declared: Any = None) -> Iterator[Leaf]:
    """The leaves of `tree`, in the order of `jax.tree.leaves`."""
    if type(tree) is np.ndarray:
        yield Leaf(name, tree, **(declared or {}))
    elif isinstance(tree, Input):
        for field, own in _declared(type(tree)):
            yield from leaves(getattr(tree, field), f"{name}.{field}" if name else field, own)
    elif tree is not None:
        for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Input)):
            if isinstance(node, Input):
                yield from leaves(node, name)
            else:
                yield Leaf(name, node, **(declared or {}))


def batch_shape(described: list[Leaf]) -> tuple[int, ...]:
    """The shape all batch axes broadcast to."""
    try:
        return np.broadcast_shapes(*(leaf.batch_shape for leaf in described))
    except ValueError:
        shapes = ", ".join(f"{x.name} {x.batch_shape}" for x in described if x.batch_shape)
        raise ValueError(f"these shapes do not broadcast together: {shapes}") from None


def is_single(described: list[Leaf]) -> bool:
    """Whether some numbers are float32, and no array of them is float64. Scalars do not count."""
    numbers = [leaf.value for leaf in described if not leaf.rule.coded]
    singles = [getattr(x, "dtype", None) == np.float32 for x in numbers]
    return any(singles) and all(
        own or np.ndim(x) == 0 for own, x in zip(singles, numbers, strict=True)
    )


class Node(eqx.Module):
    """An immutable pytree with ordinary methods."""

    # Equinox would make a pytree of each method looked up, which is most of a small call's time.
    __getattribute__ = object.__getattribute__


class Input(Node):
    """An immutable pytree whose concrete values are checked when it is made."""

    def __check_init__(self) -> None:
        described = list(leaves(self))
        for leaf in described:
            leaf.check()
        batch_shape(described)


FLAG = one_of(0.0, 1.0)
