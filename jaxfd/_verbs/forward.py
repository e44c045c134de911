"""Pricing a whole batch by one forward solve."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.catalogue import refusal
from jaxfd._methods.forward_equation import Dupire
from jaxfd._models.base import Model
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import check_problem, without_zeros


def price_forward(method: Dupire, contract: Contract, market: Market, model: Model) -> Array:
    """The market and the model reach the method as they are, and not once for each option."""
    check_problem(contract, market, model)
    options, shared = Batch.of(contract, without_zeros), Batch.of((market, model), without_zeros)
    if not np.all(method.supports(contract, market, model)):
        raise ValueError(refusal(method, contract, market, model))
    if options.size == 0:
        return jax.device_put(np.zeros(options.shape))
    prices = method.price(options.inputs(), market, model).reshape(options.shape)
    return jnp.where(options.valid & shared.valid, prices, jnp.nan)
