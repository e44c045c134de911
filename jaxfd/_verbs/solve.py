"""The whole solution of the pricing equation."""

import math

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._markets.market import Market
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.theta.method import ThetaScheme
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.padding import padded
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import as_priced
from jaxfd._verbs.dispatch import dispatch
from jaxfd._verbs.routing import check_finite

_MAX_BYTES = 4e9

GridMethod = FiniteDifference | ThetaScheme


class Solution(eqx.Module, Tabular):
    """A price with the grid it came from. Every field starts with the batch's shape.

    Nodes may follow the forward, so each time has its own row of spots. An ex-date or exercise
    date has two rows, before and after. Options with fewer rows repeat their last one.

    With a second factor, `spots`, `values` and the boundaries have one more axis, along which
    it changes, and only every fourth time is kept.

    Attributes:
        price: The price, as `price` gives it with the same method.
        error: An estimate, on the high side, of its absolute error.
        times: Years from today, rising to expiry.
        spots: Rising spots at each time.
        values: The option's value there, on the finest grid and not extrapolated.
        boundary: The spot at which exercise starts, or NaN if there is none on the grid.
        second_boundary: Where it stops again, as it can at negative rates, or NaN.
        second_factor: The contract's state, such as the average so far; or else the model's factor
            or the second spot. It is shaped like `spots`, and `None` if there is none. Given both a
            state and a factor, the values are those at today's factor.
    """

    price: Float[Array, "*batch"]
    error: Float[Array, "*batch"]
    times: Float[Array, "*batch times"]
    spots: Float[Array, "*batch times nodes"]
    values: Float[Array, "*batch times nodes"]
    boundary: Float[Array, "*batch times"]
    second_boundary: Float[Array, "*batch times"]
    second_factor: Float[Array, "*batch times nodes levels"] | None = None

    def _columns(self) -> Columns:
        return {"price": self.price, "error": self.error}


def _solve(method: GridMethod, contract: Contract, market: Market, model: Model) -> tuple:
    return method.solve(contract, market, model)


_SOLVE = Task(_solve, "whole solutions", keeps_steps=True)


@standard_arithmetic
def solve(
    contract: Contract, market: Market, model: Model, *, method: GridMethod | None = None
) -> Solution:
    """Solve by finite differences, keeping the grid. The arguments are those of `price`."""
    contract, market, model = as_priced(contract, market, model)
    if not isinstance(method, GridMethod | None):
        raise ValueError(f"solve needs a grid, which {method!r} lacks: use FiniteDifference()")
    method = method or FiniteDifference()
    options = math.prod(batch_shape(leaves((contract, market, model))))
    grid = method.specialised(*Batch.of((contract, market, model)).inputs())
    inputs = padded((contract, market, model), sparing=True)
    # A small batch is padded to a whole chunk.
    options = max(options, grid.chunk_size(options))
    if (size := options * grid.surface_bytes(*inputs)) > _MAX_BYTES:
        raise ValueError(
            f"the grids would take {size / 1e9:.0f} GB, over the limit of {_MAX_BYTES / 1e9:.0f}: "
            "solve in smaller batches or on a coarser grid, or use price"
        )
    price, error, surface = dispatch(_SOLVE, contract, market, model, method)
    check_finite(price, method, contract, market, model)
    *fields, used, second = surface
    fields += [] if second is None else [second]
    if not is_traced(surface):
        rows, axis = int(np.asarray(used).sum(-1).max(initial=1)), price.ndim
        fields = [jax.device_put(np.take(np.asarray(x), range(rows), axis)) for x in fields]
    return Solution(price, error, *fields)
