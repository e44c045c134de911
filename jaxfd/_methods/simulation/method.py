"""The simulation as a method. `MonteCarlo` hands it whatever is more than a plain European."""

import functools
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.choices import Decision
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import leaves
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.checked import SAMPLED_ACCURACY, Checked
from jaxfd._methods.coverage import FEW_JUMPS, Coverage, Requirement
from jaxfd._methods.simulation.estimate import SampleEstimate, Settings
from jaxfd._methods.simulation.layout import PathLayout, branches
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._methods.simulation.slopes import simulated
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._runtime.one_at_a_time import one_at_a_time


def _changes_state(decision: Decision) -> bool:
    nested = isinstance(decision.otherwise, Decision) and _changes_state(decision.otherwise)
    return nested or any(offer.then is not None for offer in decision.offers)


def _choices_keep_the_state(contract: Contract, *_: Any) -> bool:
    if not contract._has_choices() or branches(terms := contract._terms(), True) > 1:
        return True
    rules, one = terms.rules, np.ones(terms.expiry.shape)
    assert rules is not None
    return not _changes_state(
        jax.eval_shape(lambda: rules.decision(jnp.asarray(one), rules.start(one), jnp.asarray(one)))
    )


REQUIREMENTS = (
    FEW_JUMPS,
    Requirement("state_values for any state that a choice changes", _choices_keep_the_state),
)


class Simulation(Method):
    """Any contract on up to 50 assets, under any models.

    Attributes:
        seed: Two words from which all its random numbers follow.
    """

    seed: Numbers = eqx.field(default_factory=lambda: np.zeros(2, np.uint32))
    settings: Settings = eqx.field(static=True, default=Settings())

    coverage: ClassVar = (Coverage(requirements=REQUIREMENTS),)
    chunk_sizes: ClassVar[tuple[int, int]] = (1, 1)
    batches_itself: ClassVar[bool] = True
    steps_in_time: ClassVar[bool] = True
    takes_zeros: ClassVar[bool] = True
    _takes_quantos: ClassVar[bool] = True
    _runs_on_host: ClassVar[bool] = True

    def with_settings(self, **changes: Any) -> Self:
        return self._with(settings=self.settings._replace(**changes))

    def specialised(self, contract: Contract, market: Market, model: Model) -> Self:
        """Later every number will be traced, so the layout is found now, from any that are not."""
        if not under_trace():
            return self
        values, structure = jax.tree.flatten(inputs := (contract, market, model))
        own = [leaf.axes is not None for leaf in leaves(inputs)]
        known = [x for x, each in zip(values, own, strict=True) if each and not is_traced(x)]
        table = np.hstack(
            [np.zeros((len(contract.expiry), 1)), *(x.reshape(len(x), -1) for x in known)]
        )

        def layout(row: int) -> PathLayout:
            cut = [x[row : row + 1] if each else x for x, each in zip(values, own, strict=True)]
            problem = SimulatedOption(*jax.tree.unflatten(structure, cut))
            return PathLayout.of(problem.described(), self.settings.steps)

        rows = np.unique(table, axis=0, return_index=True)[1]
        return self.with_settings(layout=functools.reduce(PathLayout.joined, map(layout, rows)))

    def estimate(self, contract: Contract, market: Market, model: Model) -> SampleEstimate:
        def one(method: Self, *inputs: Any) -> SampleEstimate:
            return simulated(method.settings, (SimulatedOption(*inputs), method.seed))

        return one_at_a_time(lambda *x: one(x[-1], *x[:-1]), 1, contract, market, model, self)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self.estimate(contract, market, model).price

    @property
    def _checks_itself(self) -> bool:
        """A sample that the user has sized runs as it is."""
        return self.settings.paths is None

    def _checked(self, contract: Contract, market: Market, model: Model) -> Checked:
        return self.as_checked(self.estimate(contract, market, model))

    def as_checked(self, found: SampleEstimate) -> Checked:
        doubt = found.doubt * self._checks_itself
        return Checked(found.price, doubt, found.notional).held_to(SAMPLED_ACCURACY)
