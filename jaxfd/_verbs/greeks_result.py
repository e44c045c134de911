"""What `greeks` returns for one asset."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
from jax import Array
from jax.extend.core import set_current_trace, take_current_trace

USUAL = ("price", "delta", "gamma", "theta", "vega", "rho")
DEAR = ("dividend_rho", "vanna", "volga")
"""These cost twice as much as all the usual ones, and are seldom read."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Greeks:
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

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name not in DEAR:
                raise AttributeError(f"Greeks has no attribute {name!r}")
            dear = self._work_out()
            vars(self).update({name: getattr(dear, name) for name in DEAR}, _work_out=None)
            return getattr(dear, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Greeks, tuple(getattr(self, field.name) for field in dataclasses.fields(self))


def deferred(usual: Greeks, work_out: Callable[[], Greeks]) -> Greeks:
    """`usual`, taking the `DEAR` fields from `work_out()` when one is first read."""
    with take_current_trace() as trace:
        pass

    def in_this_trace() -> Greeks:
        # The reader may be inside a `jit` or a loop that these results must outlive.
        with set_current_trace(trace):
            return work_out()

    result = object.__new__(Greeks)
    vars(result).update({name: getattr(usual, name) for name in USUAL}, _work_out=in_this_trace)
    return result
