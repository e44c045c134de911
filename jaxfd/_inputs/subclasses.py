"""Users' subclasses: their fields, and what they change of a class that methods rely on."""

import dataclasses
import datetime as dt
import functools
import inspect
import types
from collections.abc import Collection
from typing import TypeGuard, TypeVar

from jax.typing import ArrayLike

from jaxfd._inputs.conversions import as_numbers
from jaxfd._inputs.fields import FINITE

T = TypeVar("T")

# No price depends on these members.
_UNPRICED = {"penalty", "usual_ranges", "with_vol_shift"}


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("jaxfd.")


@functools.cache
def overridden(kind: type) -> tuple[type, frozenset[str]]:
    """The nearest jaxfd class, and the members of it that `kind` replaces.

    An abstract class is there to be filled in, so nothing of it counts.
    """
    parent = next(filter(_is_ours, kind.__mro__))
    if inspect.isabstract(parent):
        return parent, frozenset()
    own = {name for base in kind.__mro__[: kind.__mro__.index(parent)] for name in vars(base)}
    own -= {"_abc_impl", *_UNPRICED}
    return parent, frozenset(name for name in own if name[:2] != "__" and hasattr(parent, name))


def behaves_as(value: object, kind: type[T]) -> TypeGuard[T]:
    """Whether `value` is a `kind`, with none of its members replaced."""
    own: type = type(value)
    return isinstance(value, kind) and not overridden(own)[1]


def withdraw_shortcuts(kind: type, names: Collection[str]) -> None:
    """If `kind` changes a concrete class, give it the general form of the members `names`.

    The parent's are right for the parent's equations alone.
    """
    parent, changed = overridden(kind)
    if not changed:
        return
    general = next(filter(inspect.isabstract, parent.__mro__))
    own = kind.__mro__[: kind.__mro__.index(parent)]
    for name in names:
        if hasattr(general, name) and not any(name in vars(base) for base in own):
            setattr(kind, name, getattr(general, name))


def _converted(name: str, value: object) -> object:
    numeric = isinstance(value, list | tuple | dt.timedelta | dt.date | ArrayLike)
    return as_numbers(name, value) if numeric or hasattr(value, "__array__") else value


def declare_fields(kind: type) -> None:
    """Read a user's annotations.

    A `float` is one number for each option, and broadcasts. An `int`, `bool` or `str` is fixed at
    compilation. Any other array is shared whole.
    """
    if _is_ours(kind):
        return
    for name, annotation in inspect.get_annotations(kind).items():
        given, word = (
            vars(kind).get(name, dataclasses.MISSING),
            getattr(annotation, "__name__", annotation),
        )
        if "ClassVar" in str(annotation):
            continue
        field = given if isinstance(given, dataclasses.Field) else dataclasses.field(default=given)
        metadata = dict(field.metadata)
        if word in ("int", "bool", "str") and not metadata:
            metadata["static"] = True
        elif not metadata.get("static"):
            metadata.setdefault("converter", functools.partial(_converted, name))
            shape = {"axes": 0 if word == "float" else None}
            metadata["number"] = {"rule": FINITE} | shape | metadata.get("number", {})
        field.metadata = types.MappingProxyType(metadata)
        setattr(kind, name, field)
