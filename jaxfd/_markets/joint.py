"""The market for several assets."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

from jaxfd._inputs.conversions import NumberLike, Numbers
from jaxfd._markets.market import Market
from jaxfd._numerics.arrays import namespace

MOST_ASSETS = 50


def _stacked(each: Sequence[Numbers]) -> Numbers:
    xp = namespace(each)
    return xp.stack(xp.broadcast_arrays(*each), axis=-1)


class JointMarket(Market):
    """Several assets, each with its own spot, curves and dividends. The first one's rate discounts.

    Args:
        markets: A `Market` for each asset, up to 50. An asset whose own currency is not the one
            paid is a `Quanto`.
    """

    spot: ClassVar = property(lambda self: _stacked([x.spot for x in self.markets]))  # type: ignore[misc]
    rate: ClassVar = property(lambda self: self.markets[0].rate)  # type: ignore[misc]
    # Each asset has its own, in `markets`.
    dividend_yield: ClassVar = None  # type: ignore[misc]
    dividends: ClassVar = None  # type: ignore[misc]

    markets: tuple[Market, ...] = ()

    _is_of_several_assets: ClassVar[bool] = True

    def __init__(self, markets: Sequence[Market]):
        if not isinstance(markets, list | tuple):
            raise ValueError(f"markets must be a list of Markets, got {markets!r:.80}")
        if not 1 <= len(markets) <= MOST_ASSETS:
            raise ValueError(f"markets must hold 1 to {MOST_ASSETS} assets, got {len(markets)}")
        for place, market in enumerate(markets):
            if not isinstance(market, Market) or market._is_of_several_assets:
                raise ValueError(
                    f"markets[{place}] must be a Market of one asset, got {market!r:.80}"
                )
        self.markets = tuple(markets)

    def forward(self, times: NumberLike) -> Numbers:
        """Each asset's forward, along a last axis."""
        return _stacked([x.forward(times) for x in self.markets])

    def _assets(self) -> Sequence[Market]:
        return self.markets

    def _with_assets(self, markets: Sequence[Market]) -> Self:
        return self._with(markets=tuple(markets))

    def _under(self, model: Any) -> Self:
        if len(models := model._assets()) != len(self.markets):
            return self
        pairs = zip(self.markets, models, strict=True)
        return self._with(markets=tuple(market._under(own) for market, own in pairs))
