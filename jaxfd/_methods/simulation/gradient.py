"""A simulated price's slopes in every number of its market and its model, with nothing traced."""

import jax
import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._inputs.fields import leaves
from jaxfd._markets.market import Market
from jaxfd._methods.simulation.estimate import layout_of
from jaxfd._methods.simulation.method import Simulation
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._methods.simulation.slopes import row_of, taken_apart
from jaxfd._models.base import Model
from jaxfd._runtime.batch import Batch


def gradient(
    method: Simulation, contract: Contract, market: Market, model: Model, refine: bool = True
) -> tuple[float, tuple[Market, Model]]:
    """For one concrete option. Dates are held still, and their slopes are zero.

    Unless it may `refine` its sample, it meets the same paths whatever the market.
    """
    problem, described = (
        SimulatedOption(*Batch.of((contract, market, model)).inputs()),
        leaves((market, model)),
    )
    layout, first = layout_of(method.settings, problem), len(jax.tree.leaves(contract))
    moving = tuple(first + k for k, x in enumerate(described) if not x.name.endswith("times"))
    settings, given = (
        method.settings._replace(layout=None if refine else layout),
        (problem, method.seed),
    )
    found, slopes = taken_apart(row_of(settings, layout, moving, given), moving, given)
    whole = [np.zeros(np.shape(x.value)) for x in described]
    for place, slope in zip(moving, slopes, strict=True):
        whole[place - first] = np.reshape(slope, whole[place - first].shape)
    return float(found.price), jax.tree.unflatten(jax.tree.structure((market, model)), whole)
