"""An asset whose payments are made in another currency, at a fixed rate of exchange."""

from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, between, number, unchecked
from jaxfd._markets.curves import ZeroCurve, shifted, zero_rate
from jaxfd._markets.market import Market
from jaxfd._numerics.arrays import namespace

Rate = Numbers | ZeroCurve


def _of_the_asset(name: str) -> Any:
    return property(lambda self: getattr(self.market, name))


class Quanto(Market):
    """A `market` whose payments are made in another currency, one for one.

    The asset grows as in `market`, less `correlation x its vol x fx_vol`, and payments are
    discounted at `rate`. Under a local or stochastic vol, that is its vol at each moment.

    Args:
        market: The asset, with the rate of its own currency.
        rate: That of the currency paid: a number or a `ZeroCurve`.
        fx_vol: The vol of the exchange rate, which is the price of the asset's currency in the
            currency paid.
        correlation: Between the asset and that exchange rate.
    """

    spot: ClassVar = _of_the_asset("spot")  # type: ignore[misc]
    dividend_yield: ClassVar = _of_the_asset("dividend_yield")  # type: ignore[misc]
    dividends: ClassVar = _of_the_asset("dividends")  # type: ignore[misc]

    market: Market = eqx.field(default=None)
    rate: Rate = number(FINITE)
    fx_vol: Numbers = number(NON_NEGATIVE)
    correlation: Numbers = number(between(-1.0, 1.0))

    def __init__(
        self,
        market: Market,
        rate: NumberLike | ZeroCurve,
        fx_vol: NumberLike,
        correlation: NumberLike,
    ):
        of_one = isinstance(market, Market) and not market._is_of_several_assets
        if not of_one or isinstance(market, Quanto):
            raise ValueError(
                f"Quanto takes the Market of one asset in its own currency, got {market!r:.80}"
            )
        self.market = market
        self.rate = rate if isinstance(rate, ZeroCurve) else as_numbers("rate", rate)
        self.fx_vol = as_numbers("fx_vol", fx_vol)
        self.correlation = as_numbers("correlation", correlation)

    def forward(self, times: NumberLike) -> Numbers:
        raise ValueError(
            "a Quanto's forward depends on the model: price a call with a strike of zero, "
            "or take the forward of its market"
        )

    def _under(self, model: Any) -> "InPaidCurrency":
        own, covariance = self.market, self.correlation * self.fx_vol
        income = _signed_sum((1, own.dividend_yield), (1, self.rate), (-1, own.rate))
        if model.constant_vol:
            income = shifted(income, covariance * model.local_vol(own.spot, np.zeros(())))
        fields = own.spot, self.rate, income, own.dividends, covariance, model.constant_vol
        return unchecked(InPaidCurrency, *fields)


def own_market(market: Market) -> Market:
    """That of the asset in its own currency."""
    return market.market if isinstance(market, Quanto) else market


class InPaidCurrency(Market):
    """A `Quanto` under a model. Its yield makes up the gap between the two currencies' rates.

    Attributes:
        covariance: Times the asset's vol, this is what the exchange rate takes from its growth.
        in_yield: Whether the yield holds that too, as it can if the vol is constant.
    """

    covariance: Numbers = number(FINITE)
    in_yield: bool = eqx.field(static=True, default=False)

    def _quanto_covariance(self) -> Numbers | None:
        return None if self.in_yield else self.covariance

    def _shifted(self, rate: Any = None, income: Any = None, vol: Any = None) -> Self:
        """The rate is that of the currency paid, and so leaves the asset's growth as it is."""
        by_vol = self.covariance * vol if self.in_yield and vol is not None else None
        moves = [x for x in (rate, income, by_vol) if x is not None]
        return super()._shifted(rate, sum(moves) if moves else None)


def _signed_sum(*terms: tuple[int, Any]) -> Rate:
    """A sum of rates, which is a curve on all their nodes if any of them is one."""
    nodes = [x.times for _, x in terms if isinstance(x, ZeroCurve)]
    if not nodes:
        return sum(sign * x for sign, x in terms)
    xp = namespace(terms)
    shape = np.broadcast_shapes(*(x.shape for _, x in terms))
    times = xp.concatenate([xp.broadcast_to(x, (*shape, x.shape[-1])) for x in nodes], -1)
    # A node that two curves share must still come twice in rising order.
    times = xp.sort(times, -1) + 1e-12 * np.arange(times.shape[-1])
    at = xp.moveaxis(times, -1, 0)
    rates = sum(sign * zero_rate(x, at) for sign, x in terms)
    return unchecked(ZeroCurve, times, xp.moveaxis(rates, 0, -1))
