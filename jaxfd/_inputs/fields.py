"""Numeric fields that know their own rule and which of their axes are the batch."""

import dataclasses
import enum
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxfd._inputs.conversions import Numbers, as_names, as_numbers, first_failure
from jaxfd._inputs.shown import as_call
from jaxfd._numerics.arrays import is_traced, namespace


def may_be(flags: Numbers) -> bool:
    """Whether any flag is set, or cannot be known not to be."""
    return is_traced(flags) or bool(np.count_nonzero(flags))


def _same(value: Numbers) -> Numbers:
    return value


def on_host(value: Numbers) -> np.ndarray:
    """A concrete array in NumPy. If it spans processes, each must make the same call."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, jax.Array) and not value.is_fully_addressable:
        whole = NamedSharding(value.sharding.mesh, PartitionSpec())  # type: ignore[attr-defined]
        value = jax.jit(_same, out_shardings=whole)(value).addressable_data(0)
    return np.asarray(value)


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


def _one_of(*codes: float) -> Rule:
    """The rule of a field that stands for words."""

    def holds(x: Numbers) -> Numbers:
        return functools.reduce(operator.or_, [x == code for code in codes])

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
LIMIT = Rule("a number or infinite", lambda x: x == x, 0.0, None)
FLAG = _one_of(0.0, 1.0)._replace(requirement="True or False")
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


NEVER = 1e30
"""A time, in years, that only padding reaches."""


class Padding(enum.Enum):
    """How a field is made longer without changing any price."""

    ZEROS = enum.auto()  # a schedule, in which a zero is no event
    TIMES = enum.auto()  # the times of nodes, which gain more that are never reached
    ENDS = enum.auto()  # likewise for the ends of periods, of which the last went on for ever
    LAST = enum.auto()  # the values at such times, of which the last is repeated


def number(rule: Rule, *, axes: int | None = 0, padding: Padding | None = None) -> Any:
    """Declare a numeric field.

    Args:
        rule: What its values must be.
        axes: How many trailing axes belong to one option; the others are the batch. `None`
            shares the whole array among all options, as for fields not declared this way.
        padding: How its last axis, or a shared array's first, may be made longer.
    """
    return eqx.field(metadata={"number": {"rule": rule, "axes": axes, "padding": padding}})


def worded(argument: str, codes: dict[str, float]) -> Any:
    """Declare a field that holds the `codes` of the words given as `argument`."""
    declared = {"rule": _one_of(*codes.values()), "axes": 0}
    return eqx.field(metadata={"number": declared, "words": (argument, codes)})


class Leaf(NamedTuple):
    """One array of an input, with what its field declares."""

    name: str
    value: Numbers
    rule: Rule = ANYTHING
    axes: int | None = None
    padding: Padding | None = None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        if self.axes is None:
            return ()
        shape = self.value.shape if type(self.value) is np.ndarray else np.shape(self.value)
        return shape[: len(shape) - self.axes]

    def check(self, fetched: np.ndarray | None = None) -> None:
        """Raise on a concrete value that breaks the rule. It may have been `fetched` already."""
        if fetched is None and is_traced(self.value):
            return
        value = on_host(self.value) if fetched is None else fetched
        holds = np.asarray(self.rule.holds(value))
        if not holds.all():
            index, where = first_failure(holds)
            gap = self.axes is not None and where and np.isnan(value[index])
            raise ValueError(
                f"{self.name} must be {self.rule.requirement}, got {value[index]}{where}"
                + "; fd.price_book gives such a row a status, and prices the rest" * bool(gap)
            )


@functools.cache
def _declared(kind: Any) -> list[tuple[str, tuple]] | None:
    """The fields of an `Input` that hold leaves, and what each declares."""
    if not issubclass(kind, Input):
        return None
    fields = [field for field in dataclasses.fields(kind) if not field.metadata.get("static")]
    return [(x.name, Leaf("", None, **x.metadata.get("number", {}))[2:]) for x in fields]


def leaves(tree: Any, name: str = "", declared: tuple = ()) -> list[Leaf]:
    """The leaves of `tree`, in the order of `jax.tree.leaves`."""
    found = []
    if (fields := _declared(type(tree))) is not None:  # type: ignore[arg-type]
        for field, own in fields:
            value, path = getattr(tree, field), f"{name}.{field}" if name else field
            if type(value) is np.ndarray:
                found.append(Leaf(path, value, *own))
            elif value is not None:
                found += leaves(value, path, own)
    elif type(tree) is tuple:
        for node in tree:
            found += leaves(node, name, declared)
    else:
        for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Input)):
            found += (
                leaves(node, name) if isinstance(node, Input) else [Leaf(name, node, *declared)]
            )
    return found


def batch_shape(described: list[Leaf]) -> tuple[int, ...]:
    """The shape all batch axes broadcast to."""
    distinct = {leaf.batch_shape for leaf in described} - {()}
    try:
        return np.broadcast_shapes(*distinct) if len(distinct) > 1 else max(distinct, default=())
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

    def _with(self, **fields: object) -> Self:
        """A copy with other fields, unchecked, whatever a subclass's constructor takes."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **fields)
        return changed


def unchecked(kind: Any, *values: Any) -> Any:
    """An input made from the values of its fields, which have been checked already."""
    made = object.__new__(kind)
    vars(made).update(zip((field.name for field in dataclasses.fields(kind)), values, strict=True))
    return made


class _Shape:
    """A property that a subclass may replace with a field of the same name."""

    def __get__(self, instance: "Input | None", owner: type) -> tuple[int, ...]:
        if instance is None:
            raise AttributeError("only an instance has a shape")
        return batch_shape(leaves(instance))


class Input(Node):
    """An immutable pytree whose concrete values are checked when it is made.

    It is a batch, with a `shape`, and is indexed and masked as an array of that shape would be.
    """

    shape = _Shape()

    def __check_init__(self) -> None:
        if self._is_sound_scalars():
            return
        described = leaves(self)
        for leaf in described:
            leaf.check()
        batch_shape(described)

    def _is_sound_scalars(self) -> bool:
        """A quick test for a lone option, where the checks are much of what a price costs."""
        for name, (rule, _, _) in _declared(type(self)) or ():
            value = getattr(self, name)
            scalar = type(value) is np.ndarray and not value.ndim
            if value is not None and not (scalar and rule.holds(value.item())):
                return False
        return True

    def __getitem__(self, index: Any) -> Self:
        described = leaves(self)
        shape = batch_shape(described)
        if not shape:
            raise IndexError(f"this {type(self).__name__} is a single one, and not a batch")
        places = namespace(index).arange(math.prod(shape)).reshape(shape)[index]

        def taken(leaf: Leaf) -> Numbers:
            if not leaf.batch_shape:
                return leaf.value
            xp, own = namespace(leaf.value, places), np.shape(leaf.value)[len(leaf.batch_shape) :]
            flat = xp.broadcast_to(leaf.value, shape + own).reshape(math.prod(shape), *own)
            return xp.asarray(flat[places])

        return jax.tree.unflatten(jax.tree.structure(self), map(taken, described))

    def __len__(self) -> int:
        if not (shape := batch_shape(leaves(self))):
            raise TypeError(f"this {type(self).__name__} is a single one, and has no length")
        return shape[0]

    def __bool__(self) -> bool:
        return True

    def _arguments(self) -> dict[str, object]:
        """What its constructor was given: its fields, with words in place of their codes."""
        found = {}
        for field in (x for x in dataclasses.fields(self) if x.repr):
            name, value = field.name, getattr(self, field.name)
            # A gradient, or a tracer, is not a code.
            if "words" in field.metadata and not is_traced(value):
                argument, codes = field.metadata["words"]
                if np.isin(value, list(codes.values())).all():
                    name, value = argument, as_names(value, codes)
            found[name] = value
        return found

    def __repr__(self) -> str:
        return as_call(type(self), self._arguments())
