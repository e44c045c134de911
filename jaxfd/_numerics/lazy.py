"""Fields that a sweep works out one row at a time, so that they never go through memory."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfd._numerics.grids import Field


class Lazy(Protocol):
    @property
    def value(self) -> Field: ...

    @property
    def spare(self) -> Field | None:
        """A field of its own that nothing needs after the sweep."""


class Affine(NamedTuple):
    """`scale * field + offset`."""

    field: Field
    scale: Array | float = 1.0
    offset: Array | float = 0.0

    @property
    def value(self) -> Field:
        return self.scale * self.field + self.offset

    @property
    def spare(self) -> None:
        return None


class Extrapolation(NamedTuple):
    """`now + memory (now - before)`."""

    now: Field
    before: Field
    memory: Array

    @property
    def value(self) -> Field:
        return self.now + self.memory * (self.now - self.before)

    @property
    def spare(self) -> Field:
        return self.before


class Change(NamedTuple):
    """The derivative of whatever is worked out from `point`, given those of its moving leaves."""

    point: Any
    dots: dict[int, Array]

    @staticmethod
    def of(point: Any, tangent: Any) -> "Change":
        dots = enumerate(jax.tree.leaves(tangent))
        return Change(point, {k: dot for k, dot in dots if not isinstance(dot, SymbolicZero)})

    def through(self, f: Callable[[Any], Any]) -> Any:
        values, structure = jax.tree.flatten(self.point)

        def vary(varied: dict[int, Array]) -> Any:
            return f(
                jax.tree.unflatten(structure, [varied.get(k, x) for k, x in enumerate(values)])
            )

        return jax.jvp(vary, ({k: values[k] for k in self.dots},), (self.dots,))[1]

    @property
    def value(self) -> Field:
        return self.through(lambda lazy: lazy.value)

    @property
    def spare(self) -> Field | None:
        values = jax.tree.leaves(self.point)
        return next((dot for k, dot in self.dots.items() if values[k] is self.point.spare), None)
