"""Immutable pytrees for the library's own use, which check nothing and so are quick to make."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(default: Any) -> Any:
    """Declare a field that is fixed at compilation."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True)
class Struct:
    """A subclass is a frozen dataclass and a pytree. Unlike a `NamedTuple`, it can be extended."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))

    def _with(self, **fields: object) -> Self:
        """A copy with other fields."""
        return type(self)(**vars(self) | fields)
