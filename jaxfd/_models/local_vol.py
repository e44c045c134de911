"""Volatility that depends on spot and time."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import NumberLike, Numbers, as_events, as_series
from jaxfd._inputs.fields import INCREASING, NON_NEGATIVE, number
from jaxfd._inputs.functions import Function
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.interpolation import bilinear


class LocalVol(Model):
    """A local volatility, given as a function or as a grid. All options in a batch share it.

    ```python
    fd.LocalVol(lambda spot, time: 0.2 * (spot / 100) ** -0.5)
    fd.LocalVol(times=[0, 1], spots=[80, 100, 120], vols=[[0.3, 0.2, 0.18], [0.25, 0.2, 0.19]])
    ```

    Args:
        function: `sigma(spot, time)` for scalars, written with `jax.numpy`.
        times: Increasing times in years: the grid's rows, or where `function` jumps in time.
        spots: Increasing spots, the grid's columns.
        vols: The grid, read linearly between nodes and flat outside.
    """

    function: Function | None
    times: Numbers = number(INCREASING, axes=None)
    spots: Numbers | None = number(INCREASING, axes=None)
    vols: Numbers | None = number(NON_NEGATIVE, axes=None)

    def __init__(
        self,
        function: Callable[[Array, Array], Any] | None = None,
        *,
        times: NumberLike | None = None,
        spots: NumberLike | None = None,
        vols: NumberLike | None = None,
    ):
        self.times = np.zeros(0) if times is None else as_events("times", times)
        if self.times.ndim != 1:
            raise ValueError(f"times must have one axis, got shape {self.times.shape}")
        if function is not None and spots is None and vols is None:
            self.function, self.spots, self.vols = Function("function", function, 2), None, None
            return
        if function is not None or any(part is None for part in (times, spots, vols)):
            raise ValueError("LocalVol takes either a function, or times, spots and vols")
        self.function = None
        self.spots, self.vols = as_series("spots", spots), as_series("vols", vols)
        expected = (*self.times.shape, *self.spots.shape)
        if self.vols.shape != expected or self.vols.ndim != 2 or self.vols.size == 0:
            raise ValueError(
                f"vols needs a row for each time and a column for each spot, {expected}, "
                f"got shape {self.vols.shape}"
            )

    @standard_arithmetic
    def local_vol(self, spot: Array, time: Array) -> Array:
        if self.function is None:
            given = time, spot, self.times, self.spots, self.vols
            return bilinear(*map(namespace(given).asarray, given))
        vol = self.function(spot, time)
        # Only its square enters the equation, which would hide a negative vol.
        return jnp.where(vol < 0, jnp.nan, vol)

    def break_times(self) -> Numbers:
        return self.times

    def may_escape(self) -> bool:
        return self.function is not None
