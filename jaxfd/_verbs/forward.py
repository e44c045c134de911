"""Pricing a whole batch by one forward solve."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.catalogue import refusal
from jaxfd._methods.checked import Checked
from jaxfd._methods.forward_equation import Dupire
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import check_problem, without_zeros


def price_forward(
    method: Dupire, contract: Contract, market: Market, model: Model
) -> tuple[Array, Checked | None]:
    """The prices; and with their errors, unless they are traced.

    The market and the model reach the method as they are, and not once for each option.
    """
    check_problem(contract, market, model)
    options, shared = Batch.of(contract, without_zeros), Batch.of((market, model), without_zeros)
    if not np.all(method.supports(contract, market, model)):
        raise ValueError(refusal(method, contract, market, model))
    if options.size == 0:
        return jax.device_put(np.zeros(options.shape)), None
    found = method._checked(options.inputs(), market, model)
    found = Checked(*(x.reshape(options.shape) for x in found))
    if is_traced(found):
        return jnp.where(options.valid & shared.valid, found.price, jnp.nan), None
    return jax.device_put(found.price), found if found.price.dtype == np.float64 else None
