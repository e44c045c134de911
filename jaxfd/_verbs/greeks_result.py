"""What `greeks` returns for one asset."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
from jax import Array

from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._numerics.arrays import is_traced

ALL = ("price", "delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
IN_SPOT = ALL[:4]
"""These are read off the solution that gives the price."""
DEFERRED = ("dividend_rho", "volga")
"""These cost more than all the others together, and are seldom read."""
USUAL = tuple(name for name in ALL if name not in DEFERRED)


@dataclasses.dataclass(frozen=True, eq=False)
class Greeks(Tabular):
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

    def _read(self, names: Sequence[str]) -> dict[str, Array]:
        """The fields of these names, worked out now if they were deferred."""
        known = vars(self)
        if missing := [name for name in names if name not in known]:
            # A traced figure is not kept: it may belong to an inner trace, which this outlives.
            if is_traced(self.price):
                known = vars(known["_work_out"](missing)) | known
            else:
                wanted = USUAL if {*missing} <= {*USUAL} else ALL
                found = known["_work_out"](missing := [x for x in wanted if x not in known])
                known.update({name: getattr(found, name) for name in missing})
                known["_work_out"] = known["_work_out"] if wanted is USUAL else None
        return {name: known[name] for name in names}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name not in ALL:
                raise AttributeError(f"Greeks has no attribute {name!r}")
            return self._read([name])[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Greeks, tuple(self._read(ALL).values())

    def _columns(self) -> Columns:
        return self._read(ALL)


def _flatten(greeks: Greeks) -> tuple[list[tuple[Any, Array]], None]:
    fields = greeks._read(ALL).items()
    return [(jax.tree_util.GetAttrKey(name), value) for name, value in fields], None


jax.tree_util.register_pytree_with_keys(Greeks, _flatten, lambda _, fields: Greeks(*fields))


def deferred(usual: Greeks, work_out: Callable[[Sequence[str]], Greeks]) -> Greeks:
    """`usual`, taking its fields that are `None` from `work_out(names)` when they are read."""
    result = object.__new__(Greeks)
    known = {name: x for name, x in vars(usual).items() if x is not None}
    vars(result).update(known, _work_out=work_out)
    return result
