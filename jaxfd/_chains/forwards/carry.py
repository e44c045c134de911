"""The spot, rate and yield that lead to each expiry's forward."""

from dataclasses import dataclass

import numpy as np

from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market

# The yield between later expiries is a guide to the yield before the first, to about this much.
_YIELD_DOUBT = 0.01
# One expiry gives no guide, and a share that is hard to borrow can cost this much.
_LONE_YIELD_DOUBT = 0.3
_NEWTON_STEPS = 12
# The smallest dividend, as a share of the spot, that forwards can show.
LEAST_DROP = 5e-4
# A drop can be placed only between expiries this close, in years.
_LONGEST_GAP = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class Carry:
    """A forward and a zero rate for each time, with one spot and one schedule of dividends.

    With `futures`, each forward is itself the underlying of its options, and has no drift.
    """

    time: np.ndarray
    forward: np.ndarray
    rate: np.ndarray
    spot: float
    dividends: Dividends | None
    futures: bool = False

    @property
    def discount(self) -> np.ndarray:
        return np.exp(-self.rate * self.time)

    @property
    def dividend_yield(self) -> np.ndarray:
        """The yield, on top of the cash dividends, that takes the spot to each forward."""
        growth = np.log(self.forward / self.spot) / self.time
        for _ in range(0 if self.dividends is None else _NEWTON_STEPS):
            dates, worth = discounted_dividends(self.dividends, self.time, growth)
            delivered = self.forward * np.exp(-growth * self.time)
            cost = delivered + worth.sum(-1)
            duration = (delivered * self.time + worth @ dates) / cost
            growth = growth + np.log(cost / self.spot) / duration
        return self.rate - growth

    def take(self, places: np.ndarray) -> "Carry":
        return Carry(
            time=self.time[places],
            forward=self.forward[places],
            rate=self.rate[places],
            spot=self.spot,
            dividends=self.dividends,
            futures=self.futures,
        )

    def market(self, expiry: np.ndarray) -> Market:
        """The market of options whose expiries are at these places in `time`."""
        if self.futures:
            return Market(self.forward[expiry], self.rate[expiry], self.rate[expiry])
        return Market(self.spot, self.rate[expiry], self.dividend_yield[expiry], self.dividends)


def discounted_dividends(
    dividends: Dividends | None, time: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ex-dates, and for each time a row with today's worth of the amounts paid by then."""
    if dividends is None:
        return np.zeros(0), np.zeros((len(time), 0))
    dates, amounts = np.asarray(dividends.times), np.asarray(dividends.amounts)
    return dates, np.where(dates <= time[:, None], amounts * np.exp(-rate[:, None] * dates), 0.0)


def prepaid(
    time: np.ndarray, forward: np.ndarray, rate: np.ndarray, dividends: Dividends | None
) -> np.ndarray:
    """What the spot would be if the cash dividends were all that the asset paid."""
    return forward * np.exp(-rate * time) + discounted_dividends(dividends, time, rate)[1].sum(-1)


def usual_growth(time: np.ndarray, values: np.ndarray) -> float:
    """The median growth rate from one time to the next, which skips the drops at ex-dates."""
    return float(np.median(np.diff(np.log(values)) / np.diff(time))) if len(time) > 1 else 0.0


def unexplained_drops(carry: Carry, errors: np.ndarray) -> np.ndarray:
    """The share by which each forward after the first falls short of the trend, or 0 if unclear.

    This does not use the rates, which a dividend that was not given would itself distort.
    """
    time, gap = carry.time, np.diff(carry.time)
    values = prepaid(time, carry.forward, np.zeros_like(time), carry.dividends)
    # Dividends only slow the growth, so the trend is the best that has surely been kept up so far.
    so_far = (np.log(values / values[0]) - 3 * np.hypot(errors, errors[0]))[1:] / np.cumsum(gap)
    earlier = np.r_[-np.inf, so_far][: len(gap)]
    drop = np.maximum(usual_growth(time, values), earlier) * gap - np.diff(np.log(values))
    noise = LEAST_DROP + 2 * np.hypot(errors[1:], errors[:-1]) + _YIELD_DOUBT * gap
    return np.where((drop > noise) & (gap < _LONGEST_GAP), drop, 0.0)


def matching_spot(
    quoted: float | None, time: np.ndarray, prepaid: np.ndarray, errors: np.ndarray
) -> float:
    """The `quoted` spot if the forwards allow it, and otherwise the one they lead back to.

    Over a few days even a slightly stale spot reads as a huge yield, which an American option
    would be exercised to collect. `errors` are the forwards' own, as fractions.
    """
    growth = usual_growth(time, prepaid)
    yield_doubt = _YIELD_DOUBT + abs(growth) if len(time) > 1 else _LONE_YIELD_DOUBT
    doubt = 3 * errors + yield_doubt * time
    best = np.argmin(doubt)
    implied = float(prepaid[best] * np.exp(-growth * time[best]))
    return quoted if quoted and abs(np.log(quoted / implied)) <= doubt[best] else implied


def forwards_between(known: Carry, time: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Forwards at any times: the income is linear between known ones, and the yield flat after."""
    if known.futures:
        return (
            np.interp(time, known.time, known.forward) if len(known.time) else known.spot + 0 * time
        )
    yields = np.zeros_like(time)
    if len(known.time):
        within = np.minimum(time, known.time[-1])
        income = np.r_[0.0, known.dividend_yield * known.time]
        yields = np.interp(within, np.r_[0.0, known.time], income) / within
    paid = discounted_dividends(known.dividends, time, rate - yields)[1].sum(-1)
    return (known.spot - paid) * np.exp((rate - yields) * time)
