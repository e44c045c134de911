"""The market for two assets."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, POSITIVE, number, unchecked
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market
from jaxfd._markets.pairs import as_pair
from jaxfd._numerics.arrays import namespace


def _as_yields(yields: Any) -> Numbers | tuple[ZeroCurve, ...]:
    if isinstance(yields, ZeroCurve):
        return yields, yields
    if not (isinstance(yields, list | tuple) and any(isinstance(y, ZeroCurve) for y in yields)):
        return as_pair("dividend_yield", yields)
    if len(yields) != 2:
        raise ValueError(f"dividend_yield must have one entry for each asset, got {len(yields)}")
    return tuple(y if isinstance(y, ZeroCurve) else _flat_curve(y) for y in yields)


def _flat_curve(flat: Any) -> ZeroCurve:
    return ZeroCurve(1.0, as_numbers("dividend_yield", flat)[..., None])


class TwoAssetMarket(Market):
    """Two assets in one currency. They pay yields, and no cash dividends.

    Args:
        spot: Their prices, along a last axis of 2.
        rate: The continuously compounded interest rate, or a `ZeroCurve`.
        dividend_yield: Their yields along a last axis of 2, or a pair of `ZeroCurve`s. One number
            or curve serves both.
    """

    spot: Numbers = number(POSITIVE, axes=1)
    dividend_yield: Any = number(FINITE, axes=1)

    _is_of_several_assets: ClassVar[bool] = True

    def __init__(
        self,
        spot: NumberLike,
        rate: NumberLike | ZeroCurve = 0.0,
        dividend_yield: NumberLike | ZeroCurve = 0.0,
    ):
        self.spot = as_pair("spot", spot)
        self.rate = rate if isinstance(rate, ZeroCurve) else as_numbers("rate", rate)
        self.dividend_yield = _as_yields(dividend_yield)
        self.dividends = None

    def forward(self, times: NumberLike) -> Numbers:
        """Both assets' forwards, along a last axis of 2."""
        each = [asset.forward(times) for asset in assets(self)]
        return namespace(each).stack(each, axis=-1)

    def _assets(self) -> list[Market]:
        return assets(self)

    def _with_assets(self, markets: Sequence[Market]) -> Self:
        xp, yields = namespace(markets), tuple(x.dividend_yield for x in markets)
        income = yields if isinstance(yields[0], ZeroCurve) else xp.stack(yields, -1)
        spot = xp.stack([x.spot for x in markets], -1)
        return self._with(spot=spot, rate=markets[0].rate, dividend_yield=income)


def assets(market: Market) -> list[Market]:
    """Each asset of a `TwoAssetMarket` in a market of its own."""
    yields: Any = market.dividend_yield
    yields = yields if isinstance(yields, tuple) else (yields[..., 0], yields[..., 1])
    return [unchecked(Market, market.spot[..., k], market.rate, yields[k], None) for k in range(2)]
