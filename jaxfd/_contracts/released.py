"""Members of a contract that earlier releases had, kept for the programs that use them.

A contract now states only terms. What concerns meshes and kinks belongs to the shape of its payoff,
in `_description/payoffs.py`. Each old member here passes to that shape, or to its new name. A
subclass that overrides one is still followed.
"""

import functools
from collections.abc import Callable
from typing import Any

from jaxfd._description.joint_payoffs import FUNCTION_SAMPLES, LEG_SAMPLES, TwoLegs
from jaxfd._description.payoffs import PayoffShape

_OF_THE_SHAPE = {
    "level": "level",
    "payoff_breaks": "kinks",
    "breaks": "breaks",
    "averaged_payoff": "averaged",
    "averaged_path_payoff": "averaged_over",
    "line": "line",
    "obstacle": "obstacle",
    "exercised": "exercised",
    "stops_at": "stops_at",
    "placed": "nodes_on_corners",
}
_RENAMED = {
    "bounded": "clip_to_bounds",
    "begun": "with_initial_state",
    "date_breaks": "_date_levels",
}


class _OfTheClass:
    """Reads another attribute, from a class or from an instance of it."""

    def __init__(self, name: str):
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner, self._name)


class ReleasedMembers:
    """A base of `Contract`."""

    plain = _OfTheClass("path_independent")

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        for old, new in (_RENAMED | {"plain": "path_independent"}).items():
            if old in vars(cls):
                setattr(cls, new, vars(cls)[old])

    @property
    def has_corners(self: Any) -> bool:
        return self._payoff_shape().has_corners

    def settled(self: Any, spot: Any, price: Any) -> Any:
        return self.unless_decided(spot, price)

    def settles(self: Any, spot: Any) -> Any:
        return self.stops_at(spot)


class ReleasedOfAverages:
    def averaged(self: Any, cells: Any) -> Any:
        return self._payoff_shape().of_spot_and_average(cells)


class ReleasedOfTwoAssets:
    @property
    def samples(self: Any) -> int:
        return LEG_SAMPLES if isinstance(self._payoff_shape(), TwoLegs) else FUNCTION_SAMPLES

    def sampled(self: Any, first: Any, second: Any, cell: Any) -> Any:
        shape = self._payoff_shape()
        legs = isinstance(shape, TwoLegs)
        return shape.rounded(first, second, cell) if legs else shape((first, second))

    def ridge(self: Any) -> Any:
        return self._payoff_shape().ridge()


class _Overriding(PayoffShape):
    """The shape of a contract that overrides some of the old members. Each goes through it."""

    contract: Any

    def __call__(self, spot: Any) -> Any:
        return self.contract.payoff(spot)

    def __getattr__(self, name: str) -> Any:
        """The fields of its parent's shape, which that shape's members read."""
        if name.startswith("__") or name == "contract":
            raise AttributeError(name)
        return getattr(self.contract._payoff_shape(), name)

    @property
    def floor(self) -> float:
        return self.contract.floor

    @property
    def has_corners(self) -> bool:  # type: ignore[override]
        return self.contract.has_corners


@functools.cache
def _overrides_any(kind: type) -> bool:
    names = (*_OF_THE_SHAPE, "has_corners")
    return any(getattr(kind, name) is not getattr(ReleasedMembers, name) for name in names)


def shape_of(contract: Any) -> PayoffShape:
    """The shape of its payoff."""
    return _Overriding(contract) if _overrides_any(contract.__class__) else contract._payoff_shape()


def _to_the_shape(name: str) -> Callable[..., Any]:
    return lambda contract, *given: getattr(type(contract._payoff_shape()), name)(
        shape_of(contract), *given
    )


def _to_the_contract(name: str) -> Callable[..., Any]:
    return lambda shape, *given: getattr(shape.contract, name)(*given)


def _to_the_new_name(name: str) -> Callable[..., Any]:
    """That of our own nearest class, since a subclass's may be what has called this."""

    def member(contract: Any, *given: Any, **named: Any) -> Any:
        ours = next(x for x in type(contract).__mro__ if x.__module__.startswith("jaxfd."))
        return getattr(ours, name)(contract, *given, **named)

    return member


for _old, _new in _OF_THE_SHAPE.items():
    setattr(ReleasedMembers, _old, _to_the_shape(_new))
    setattr(_Overriding, _new, _to_the_contract(_old))
for _old, _new in _RENAMED.items():
    setattr(ReleasedMembers, _old, _to_the_new_name(_new))
