"""Drift and vol from a history of prices."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfd._inputs.conversions import as_numbers
from jaxfd._inputs.fields import POSITIVE, Leaf
from jaxfd._inputs.tabular import Tabular

_FEWEST_PRICES = 4


@dataclass(frozen=True)
class Estimate(Tabular):
    """A geometric Brownian motion `dS = drift S dt + vol S dW`, estimated from its log returns.

    Attributes:
        drift: Per year.
        drift_error: Its standard error.
        vol: Per year, from the sample deviation.
        vol_error: Its standard error if the returns are normal; fat tails make the true one larger.
        shapiro_w: The Shapiro-Wilk statistic of the returns, near one if they are normal.
        shapiro_p: The chance of so low a statistic if they are; rough beyond 5000 returns.
        returns: How many returns there are.
    """

    drift: float
    drift_error: float
    vol: float
    vol_error: float
    shapiro_w: float
    shapiro_p: float
    returns: int


def series(history: Any, periods_per_year: float | None) -> tuple[np.ndarray, float]:
    """The checked prices of an array or a `History`, and the years between them."""
    if periods_per_year is None:
        periods_per_year = getattr(history, "periods_per_year", 252.0)
    prices = np.asarray(as_numbers("prices", getattr(history, "prices", history)))
    if prices.ndim != 1 or len(prices) < _FEWEST_PRICES:
        raise ValueError(
            f"an estimate needs {_FEWEST_PRICES} or more prices in a row, got shape {prices.shape}"
        )
    Leaf("prices", prices, POSITIVE).check()
    Leaf("periods_per_year", as_numbers("periods_per_year", periods_per_year), POSITIVE).check()
    if np.ptp(np.diff(np.log(prices))) < 1e-13:
        raise ValueError("every return is the same, so there is no vol to estimate")
    return prices, 1 / float(periods_per_year)


def shapiro_wilk(sample: np.ndarray) -> tuple[float, float]:
    from scipy.stats import shapiro  # Slow to load, and not needed for most work.

    with warnings.catch_warnings():
        # The result's documentation says so once, in place of a warning at every call.
        warnings.filterwarnings("ignore", ".*N > 5000")
        statistic, chance = shapiro(sample)
    return float(statistic), float(chance)


def estimate(history: Any, *, periods_per_year: float | None = None) -> Estimate:
    """Estimate a constant drift and vol, and test whether the log returns are normal.

    Args:
        history: A `History`, or evenly spaced prices, oldest first.
        periods_per_year: How many prices a year has: by default the `History`'s figure, or 252.
    """
    prices, dt = series(history, periods_per_year)
    returns = np.diff(np.log(prices))
    count = len(returns)
    vol = float(returns.std(ddof=1) / np.sqrt(dt))
    vol_error = vol / (2 * (count - 1)) ** 0.5
    drift = float(returns.mean() / dt + vol**2 / 2)
    # A normal sample's mean and deviation are independent, so their errors add in squares.
    drift_error = (vol**2 / (count * dt) + (vol * vol_error) ** 2) ** 0.5
    return Estimate(drift, drift_error, vol, vol_error, *shapiro_wilk(returns), count)
