"""Changes to the market and the model of any number of assets, whose slopes are the Greeks."""

from collections.abc import Collection

import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import FINITE, Input, number, unchecked
from jaxfd._markets.market import Market
from jaxfd._models.base import Model


class Moves(Input):
    """Any may be left out. The first three have the assets along a last axis.

    Attributes:
        spot: What each spot is multiplied by.
        vol, income: Parallel shifts of each asset's vol, and of its yield.
        rate: A parallel shift of the rate of the currency paid.
        correlation: What is added to that of each pair, in the order of `numpy.triu_indices`.
        delay: The time until which nothing moves. Only the simulation reads it.
    """

    spot: Numbers | None = number(FINITE, axes=1)
    vol: Numbers | None = number(FINITE, axes=1)
    income: Numbers | None = number(FINITE, axes=1)
    rate: Numbers | None = number(FINITE)
    correlation: Numbers | None = number(FINITE, axes=1)
    delay: Numbers | None = number(FINITE)

    def __init__(self) -> None:
        self.spot = self.vol = self.income = self.rate = self.correlation = self.delay = None

    @staticmethod
    def of(options: int, assets: int, names: Collection[str]) -> "Moves":
        """Those with these `names`, each of no size."""
        each, pairs = np.zeros((options, assets)), np.zeros((options, assets * (assets - 1) // 2))
        none = {"spot": each + 1, "vol": each, "income": each, "rate": each[:, 0]}
        none |= {"correlation": pairs if assets > 1 else None, "delay": each[:, 0]}
        return unchecked(Moves, *(x if name in names else None for name, x in none.items()))

    def given(self) -> list[str]:
        """The names of those that are not left out, in the order of its leaves."""
        return [name for name in Moves.__dataclass_fields__ if getattr(self, name) is not None]

    def applied(self, market: Market, model: Model) -> tuple[Market, Model]:
        if not self.given():
            return market, model
        markets, models = [], []
        for k, (own, its) in enumerate(zip(market._assets(), model._assets(), strict=True)):
            spot, vol, income = (
                x if x is None else x[..., k] for x in (self.spot, self.vol, self.income)
            )
            own = own._shifted(self.rate, income, vol)
            markets.append(own if spot is None else own._with(spot=own.spot * spot))
            models.append(its if vol is None else its.with_vol_shift(vol))
        change = None if self.correlation is None else as_matrix(self.correlation)
        return market._with_assets(markets), model._with_assets(models, change)


def as_matrix(pairs: Numbers) -> Numbers:
    """From a number for each pair of assets to a symmetric matrix with zeros on its diagonal."""
    count = round((1 + np.sqrt(1 + 8 * pairs.shape[-1])) / 2)
    place = np.zeros((count, count), int)
    place[np.triu_indices(count, 1)] = np.arange(pairs.shape[-1])
    return pairs[..., place + place.T] * (1 - np.eye(count))
