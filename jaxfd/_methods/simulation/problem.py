"""One option as the simulation takes it, with the small moves whose slopes are its Greeks."""

from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from jaxfd._contracts.base import Contract
from jaxfd._description.observables import Extremum, OwnPayoff
from jaxfd._description.payoffs import AnyPayoff
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._methods.lowering import Description, lowered
from jaxfd._methods.moves import Moves
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import namespace


class SimulatedOption(NamedTuple):
    """Each field of these is a batch of one."""

    contract: Contract
    market: Market
    model: Model
    moves: Moves = Moves()

    def described(self) -> Description:
        """With an observable and a correlation in every case."""
        moved = self.moves.applied(self.market._under(self.model), self.model)
        terms, process = lowered(self.contract, *moved)
        if process.correlation is None:
            process = process._replace(correlation=np.ones((1, 1, 1)))
        if terms.observable is None and len(process.assets) == 1:
            terms = terms._with(observable=Extremum(np.ones(1)))
        if terms.observable is None:
            whole = AnyPayoff(Partial(_itself), terms.american, least=terms.payoff.floor)
            terms = terms._with(observable=OwnPayoff(terms.payoff), payoff=whole)
        return Description(terms, process)

    @property
    def spot(self) -> Numbers:
        """Today's, in the form that the contract's members take."""
        spot, moved = self.market.spot, self.moves.spot
        return spot if moved is None else spot * namespace(moved).reshape(moved, spot.shape)


def _itself(observed: Numbers) -> Numbers:
    return observed
