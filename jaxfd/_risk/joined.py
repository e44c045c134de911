"""A stochastic local vol as a function of the free parameters of its two fits."""

import equinox as eqx

from jaxfd._calibration.adjoint import Family
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._models.matching import Steps, tabulate
from jaxfd._models.stochastic_local_vol import StochasticLocalVol


class Matched(eqx.Module):
    """`mixing` is the share of Heston's vol of vol that is kept."""

    surface: Family
    heston: Family
    mixing: float
    steps: Steps

    def __call__(self, x: tuple[Numbers, Numbers], market: Market) -> StochasticLocalVol:
        surface, whole = self.surface(x[0], market), self.heston(x[1], market)
        heston = eqx.tree_at(lambda x: x.vol_of_vol, whole, replace_fn=lambda x: self.mixing * x)
        return StochasticLocalVol(surface, heston, *tabulate(surface, heston, market, self.steps))
