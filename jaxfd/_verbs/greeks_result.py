"""What `greeks` returns."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import equinox as eqx
import jax
from jax import Array
from jaxtyping import Float

from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._numerics.arrays import is_traced

ALL = ("price", "delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
IN_SPOT = ALL[:4]
"""These are read off the solution that gives the price."""
DEFERRED = ("dividend_rho", "volga")
"""These cost more than all the others together, and are seldom read."""
USUAL = tuple(name for name in ALL if name not in DEFERRED)

MOVES = {
    "delta": "spot",
    "vega": "vol",
    "dividend_rho": "income",
    "rho": "rate",
    "correlation_vega": "correlation",
    "theta": "delay",
}
"""For each first slope, the field of `Moves` that it is the slope in."""


class _Deferring(Tabular):
    """A result, some of whose fields may be left until they are read."""

    _usual: ClassVar[tuple[str, ...]]
    """The fields that are worked out together, unless another is read."""

    @classmethod
    def _names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]

    def _read(self, names: Sequence[str]) -> dict[str, Array]:
        """The fields of these names, worked out now if they were deferred."""
        known = vars(self)
        if missing := [name for name in names if name not in known]:
            # A traced figure is not kept: it may belong to an inner trace, which this outlives.
            if is_traced(known["price"]):
                known = vars(known["_work_out"](missing)) | known
            else:
                wanted = self._usual if {*missing} <= {*self._usual} else self._names()
                found = known["_work_out"](missing := [x for x in wanted if x not in known])
                known.update({name: getattr(found, name) for name in missing})
                known["_work_out"] = known["_work_out"] if wanted is self._usual else None
        return {name: known[name] for name in names}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name not in self._names():
                raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
            return self._read([name])[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._read(self._names()).values())

    def _columns(self) -> Columns:
        return self._read(self._names())


@dataclasses.dataclass(frozen=True, eq=False)
class Greeks(_Deferring):
    """A price and its sensitivities, per unit (1.0 is 100%) and per year.

    Curves and local vols are shifted in parallel. Under `Heston`, the vol that moves is both
    `sqrt(v0)` and `sqrt(theta)`; the other Greeks, theta included, hold today's variance still.

    Attributes:
        price: The price.
        delta: Its slope in spot.
        gamma: Its curvature in spot.
        theta: Its change as today moves forward, with the spot and every date fixed.
        vega: Its slope in vol.
        rho: Its slope in the rate.
        dividend_rho: Its slope in the dividend yield.
        vanna: The slope of delta in vol.
        volga: The slope of vega in vol.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    dividend_rho: Array
    vanna: Array
    volga: Array

    _usual: ClassVar = USUAL


@dataclasses.dataclass(frozen=True, eq=False)
class JointGreeks(_Deferring):
    """Those of a contract on several assets, in the units of `Greeks`.

    As a table, its columns for each asset are numbered from 1: `delta_1`, `cross_gamma_1_2`.

    Attributes:
        price, theta: As in `Greeks`.
        delta, gamma, vega, dividend_rho: One for each asset, along a last axis.
        cross_gamma: The slope of each delta in each spot: a matrix, with `gamma` on its diagonal.
        rho: The slope in the rate of the currency paid, in every market that has it.
        correlation_vega: The slope in the correlation of each pair: a symmetric matrix, with zeros
            on its diagonal. Where the correlations are singular, a simulation gives NaN.
    """

    price: Array
    delta: Float[Array, "*batch assets"]
    gamma: Float[Array, "*batch assets"]
    cross_gamma: Float[Array, "*batch assets assets"]
    theta: Array
    vega: Float[Array, "*batch assets"]
    rho: Array
    dividend_rho: Float[Array, "*batch assets"]
    correlation_vega: Float[Array, "*batch assets assets"]

    _usual: ClassVar = (
        "price",
        "delta",
        "theta",
        "vega",
        "rho",
        "dividend_rho",
        "correlation_vega",
    )

    def _columns(self) -> Columns:
        columns = {}
        for name, values in super()._columns().items():
            if values is not None:
                axes = values.ndim - self.price.ndim
                for place in itertools.combinations(range(values.shape[-1] if axes else 0), axes):
                    columns["_".join([name, *(str(k + 1) for k in place)])] = values[(..., *place)]
        return columns


class TwoAssetGreeks(eqx.Module, Tabular):
    """A price and its sensitivities, in the units of `Greeks`.

    Attributes:
        price, theta, rho: As in `Greeks`.
        delta, gamma, vega, dividend_rho: One for each asset, along a last axis of 2.
        cross_gamma: The slope of either delta in the other spot.
        correlation_vega: The slope of the price in the correlation.
    """

    price: Array
    delta: Float[Array, "*batch 2"]
    gamma: Float[Array, "*batch 2"]
    cross_gamma: Array
    theta: Array
    vega: Float[Array, "*batch 2"]
    rho: Array
    dividend_rho: Float[Array, "*batch 2"]
    correlation_vega: Array

    def _columns(self) -> Columns:
        columns = {}
        for name, values in vars(self).items():
            if values is not None and name in ("delta", "gamma", "vega", "dividend_rho"):
                columns[name], columns[f"{name}2"] = values[..., 0], values[..., 1]
            else:
                columns[name] = values
        return columns


def _register(kind: Any) -> None:
    def flatten(greeks: _Deferring) -> tuple[list[tuple[Any, Array]], None]:
        fields = greeks._read(kind._names()).items()
        return [(jax.tree_util.GetAttrKey(name), value) for name, value in fields], None

    jax.tree_util.register_pytree_with_keys(kind, flatten, lambda _, fields: kind(*fields))


_register(Greeks)
_register(JointGreeks)

Result = TypeVar("Result", bound=_Deferring)


def deferred(usual: Result, work_out: Callable[[Sequence[str]], Result]) -> Result:
    """`usual`, taking its fields that are `None` from `work_out(names)` when they are read."""
    result = object.__new__(type(usual))
    known = {name: x for name, x in vars(usual).items() if x is not None}
    vars(result).update(known, _work_out=work_out)
    return result
