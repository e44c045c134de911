"""The market an option is priced in."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, LEVEL, Input, number
from jaxfd._markets.curves import ZeroCurve, as_times, shifted, zero_rate
from jaxfd._markets.dividends import Dividends
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import namespace


def _as_rate(name: str, rate: NumberLike | ZeroCurve) -> Numbers | ZeroCurve:
    return rate if isinstance(rate, ZeroCurve) else as_numbers(name, rate)


class Market(Input):
    """Today's spot, and what it costs and pays to hold the asset.

    Args:
        spot: The asset's price.
        rate: The continuously compounded interest rate, or a `ZeroCurve`.
        dividend_yield: The continuous yield (or foreign rate, or borrow fee), or a `ZeroCurve`.
        dividends: Dividends on known dates, on top of the yield.
    """

    spot: Numbers = number(LEVEL)
    rate: Numbers | ZeroCurve = number(FINITE)
    dividend_yield: Numbers | ZeroCurve = number(FINITE)
    dividends: Dividends | None = None

    _is_of_several_assets: ClassVar[bool] = False

    def __init__(
        self,
        spot: NumberLike,
        rate: NumberLike | ZeroCurve = 0.0,
        dividend_yield: NumberLike | ZeroCurve = 0.0,
        dividends: Dividends | None = None,
    ):
        if not isinstance(dividends, Dividends | None):
            raise ValueError(f"dividends must be Dividends(times, amounts), got {dividends!r:.80}")
        self.spot = as_numbers("spot", spot)
        self.rate = _as_rate("rate", rate)
        self.dividend_yield = _as_rate("dividend_yield", dividend_yield)
        self.dividends = dividends

    @standard_arithmetic
    def discount(self, times: NumberLike) -> Numbers:
        """What one unit of cash at `times` is worth today."""
        times = as_times(times)
        return namespace(self, times).exp(-interest(self, times))

    @standard_arithmetic
    def forward(self, times: NumberLike) -> Numbers:
        """The price agreed today for delivery at `times`, after any dividend that goes ex then."""
        return forward(self, as_times(times))

    def _short_rates(self) -> tuple[Numbers, Numbers]:
        """The rate and the yield over the next instant."""
        return zero_rate(self.rate, 0.0), zero_rate(self.dividend_yield, 0.0)

    def _assets(self) -> Sequence["Market"]:
        """Each asset in a market of its own."""
        return (self,)

    def _with_assets(self, markets: Sequence["Market"]) -> "Market":
        """The inverse of `_assets`."""
        return markets[0]

    def _under(self, model: Any) -> "Market":
        """Itself, with whatever depends on the model worked in."""
        return self

    def _quanto_covariance(self) -> Numbers | None:
        """What the asset's growth loses for each unit of its vol, if the yield leaves any out."""
        return None

    def _shifted(self, rate: Any = None, income: Any = None, vol: Any = None) -> Self:
        """With its rate, its yield and the model's vol each moved in parallel, where given."""
        curves = {"rate": rate, "dividend_yield": income}
        return self._with(
            **{name: shifted(getattr(self, name), x) for name, x in curves.items() if x is not None}
        )


def interest(market: Market, time: Numbers) -> Numbers:
    """The rate integrated up to `time`: minus the log of the discount factor."""
    return zero_rate(market.rate, time) * time


def income(market: Market, time: Numbers) -> Numbers:
    """The dividend yield integrated up to `time`."""
    return zero_rate(market.dividend_yield, time) * time


def carry(market: Market, time: Numbers) -> Numbers:
    """The log of the forward's growth up to `time`, before the drops on ex-dates."""
    return (zero_rate(market.rate, time) - zero_rate(market.dividend_yield, time)) * time


def _by_date(market: Market, time: Numbers, schedule: Numbers) -> Numbers:
    """A schedule on a first axis, clear of all those of the batch and of `time`."""
    xp = namespace(schedule)
    return xp.moveaxis(
        schedule[(None,) * (1 + max(len(market.shape), np.ndim(time)) - schedule.ndim)], -1, 0
    )


def _is_past(dates: Numbers, time: Numbers, before_drop: bool) -> Numbers:
    return (dates > 0) & (dates < time if before_drop else dates <= time)


def growth(market: Market, time: Numbers, before_drop: bool = False) -> Numbers:
    """What carry and proportional dividends make of one unit of the spot by `time`."""
    xp, logs = namespace(market, time), carry(market, time)
    if (dividends := market.dividends) is not None and dividends.fractions is not None:
        dates, shares = (_by_date(market, time, x) for x in (dividends.times, dividends.fractions))
        logs = logs + xp.sum(xp.log1p(-shares) * _is_past(dates, time, before_drop), axis=0)
    return xp.exp(logs)


def paid(market: Market, time: Numbers, before_drop: bool = False) -> Numbers:
    """The part of today's spot that grows into the cash dividends paid by `time`."""
    xp = namespace(market, time)
    if (dividends := market.dividends) is None:
        return xp.zeros_like(time)
    dates, amounts = (_by_date(market, time, x) for x in (dividends.times, dividends.amounts))
    return xp.sum(amounts / growth(market, dates) * _is_past(dates, time, before_drop), axis=0)


def forward(market: Market, time: Numbers, before_drop: bool = False) -> Numbers:
    """Where the spot goes with no vol; `time` broadcasts against the batch."""
    spot = market.spot
    if market.dividends is not None:
        left = spot - paid(market, time, before_drop)
        spot = namespace(left).where(left < 0, 0.0, left)
    return spot * growth(market, time, before_drop)


def is_escrowed(market: Market) -> bool:
    return market.dividends is not None and market.dividends.escrowed


def escrow(market: Market, time: Numbers, expiry: Numbers) -> Numbers:
    """The part of the spot at `time` that is set aside for dividends up to `expiry`."""
    if not is_escrowed(market):
        return 0.0
    return growth(market, time) * (paid(market, expiry) - paid(market, time))


def dividend_count(market: Market, expiry: Numbers) -> Numbers:
    """How many ex-dates fall between today and `expiry`."""
    return 0 if market.dividends is None else market.dividends.paid_by(expiry).sum(-1)


def is_flat(market: Market) -> bool:
    """Whether neither the rate nor the yield is a curve."""
    return not any(isinstance(rate, ZeroCurve) for rate in (market.rate, market.dividend_yield))
