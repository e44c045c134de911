"""The market an option is priced in."""

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, LEVEL, Input, number
from jaxfd._markets.curves import ZeroCurve, as_times, zero_rate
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
        dividends: Cash dividends, on top of the yield.
    """

    spot: Numbers = number(LEVEL)
    rate: Numbers | ZeroCurve = number(FINITE)
    dividend_yield: Numbers | ZeroCurve = number(FINITE)
    dividends: Dividends | None = None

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


def interest(market: Market, time: Numbers) -> Numbers:
    """The rate integrated up to `time`: minus the log of the discount factor."""
    return zero_rate(market.rate, time) * time


def income(market: Market, time: Numbers) -> Numbers:
    """The dividend yield integrated up to `time`."""
    return zero_rate(market.dividend_yield, time) * time


def carry(market: Market, time: Numbers) -> Numbers:
    """The log of the forward's growth up to `time`, before cash dividends."""
    return (zero_rate(market.rate, time) - zero_rate(market.dividend_yield, time)) * time


def forward(market: Market, time: Numbers, before_drop: bool = False) -> Numbers:
    """Where the spot goes with no vol; `time` broadcasts against the batch."""
    xp, spot = namespace(market, time), market.spot
    if (dividends := market.dividends) is not None:
        # The schedule goes on a first axis, clear of all those of the batch.
        rank = 1 + max(len(market.shape), xp.ndim(time))
        dates, amounts = (
            xp.moveaxis(x[(None,) * (rank - x.ndim)], -1, 0)
            for x in (dividends.times, dividends.amounts)
        )
        worth = xp.where(dates > 0, amounts * xp.exp(-carry(market, dates)), 0.0)
        left = spot - xp.sum(worth * (dates < time if before_drop else dates <= time), axis=0)
        spot = xp.where(left < 0, 0.0, left)
    return spot * xp.exp(carry(market, time))


def dividend_count(market: Market, expiry: Numbers) -> Numbers:
    """How many cash dividends fall between today and `expiry`."""
    return 0 if market.dividends is None else market.dividends.paid_by(expiry).sum(-1)


def is_flat(market: Market) -> bool:
    """Whether neither the rate nor the yield is a curve."""
    return not any(isinstance(rate, ZeroCurve) for rate in (market.rate, market.dividend_yield))
