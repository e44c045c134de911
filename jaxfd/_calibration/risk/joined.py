"""A stochastic local vol as a function of the free parameters of its two fits."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxfd._calibration.risk.adjoint import Fitted, Slopes, holding_dates, summed
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._models.heston import Heston
from jaxfd._models.matching import MatchingSteps, VarianceTable, padded_table, tabulate
from jaxfd._models.stochastic_local_vol import StochasticLocalVol
from jaxfd._runtime.padding import padded, trimmed
from jaxfd._runtime.programs import program


@program("the slopes of a stochastic local vol's leverage")
def _through_table(
    parts: tuple[Model, Heston, Market], steps: MatchingSteps, slopes: VarianceTable
) -> tuple:
    """From the slopes in a table to those in the `parts` that it is made from."""

    def table(surface: Model, heston: Heston, market: Market) -> VarianceTable:
        return padded_table(surface, heston, holding_dates(market), steps)

    found, pull = jax.vjp(table, *parts)
    return pull(slopes._replace(times=0 * found.times))


class Matched(NamedTuple):
    """`mixing` is the share of Heston's vol of vol that is kept."""

    surface: Fitted
    heston: Fitted
    mixing: float
    steps: MatchingSteps

    def _mixed(self, heston: Heston) -> Heston:
        return eqx.tree_at(
            lambda x: x.vol_of_vol, heston, np.asarray(self.mixing * heston.vol_of_vol)
        )

    def _parts(self, x: tuple[Numbers, Numbers], market: Market) -> tuple:
        heston = self._mixed(self.heston.parameters(x[1]))
        return self.surface.parameters(x[0]), heston, market

    def model(self, x: tuple[Numbers, Numbers], market: Market) -> StochasticLocalVol:
        surface, heston, _ = self._parts(x, market)
        return StochasticLocalVol(surface, heston, *tabulate(surface, heston, market, self.steps))

    def moving(self) -> tuple[bool, ...]:
        return (
            *self.surface.moving(),
            *self.heston.moving(),
            *map(bool, VarianceTable(False, True, True, True)),
        )

    def pulled_back(self, x: tuple[Numbers, Numbers], market: Market, slopes: Slopes) -> Slopes:
        own, parts = slopes.model, self._parts(x, market)
        extra = [(0, 2 * (self.steps.most_blocks - self.steps.blocks.sum())), (0, 0)]
        frames, logs = (np.pad(rows, extra) for rows in (own.frames, own.logs))
        table = VarianceTable(None, own.mesh, frames, logs)
        through = trimmed(_through_table(padded(parts), self.steps, table), parts)
        surface, heston, by_market = summed(through, (own.surface, own.heston, slopes.market))
        by_surface = self.surface.parameters.pulled_back(x[0], surface)
        by_heston = self.heston.parameters.pulled_back(x[1], self._mixed(heston))
        return Slopes(slopes.value, (by_surface, by_heston), by_market)
