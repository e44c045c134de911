"""Pricing under `jit`, with the choice of methods made beforehand."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import GENERAL
from jaxfd._models.base import Model
from jaxfd._runtime import chunks, devices
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import check_problem
from jaxfd._verbs.routing import routes_of


class Routing(NamedTuple):
    """Which method takes which option, settled while the inputs are still concrete.

    Under `jit` that is unknown, and every method that might be needed would be compiled.
    """

    routes: list[tuple[Method, Numbers]]
    effort: Numbers
    mesh: Any

    @staticmethod
    def of(method: Method | None, *inputs: Any) -> "Routing":
        batch = Batch.of(inputs)
        check_problem(*inputs[:3])
        routes = routes_of(batch, GENERAL if method is None else (method,))
        return Routing(routes, routes[-1][0].effort(*batch.inputs()[:3]), devices.given_mesh())

    def run(self, task: Task, *inputs: Any) -> Any:
        def work(given: tuple) -> Any:
            batch, routes, effort = Batch.of(given[0]), *given[1:]
            if len(routes) == 1:
                routes = [(routes[0][0], np.ones(batch.size, bool))]
            return chunks.run(task, batch, routes, effort)

        with devices.spread_over(self.mesh):
            return devices.on_every_device(work, (inputs, self.routes, self.effort), None, ())


def _price(method: Method, contract: Contract, market: Market, model: Model, *_: Any) -> Array:
    return method.price(contract, market, model)


PRICES = Task(_price, "prices")
