"""The vols, variance swaps and densities that a model implies in its market."""

import numpy as np

from jaxfd._calibration.asking.calendar import Calendar
from jaxfd._calibration.asking.europeans import (
    LEAST_VALUE,
    Strips,
    around_middle,
    black_vols,
    european_prices,
    out_of_the_money,
    prices_and_errors,
    rough_deviations,
)
from jaxfd._calibration.black import Black
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import first_failure
from jaxfd._inputs.tabular import Columns
from jaxfd._markets.market import Market, growth, is_escrowed, paid
from jaxfd._models.base import Model
from jaxfd._verbs.doubts import warn_of_doubt

# A density is a butterfly over strikes this many deviations apart.
_BUTTERFLY_WIDTH = 0.03
# A variance is doubtful if another factor of e in strike would add this share to it.
_LONG_TAIL = 0.01
# A vol is doubtful if its likely error is over this.
_MOST_VOL_ERROR = 1e-3


def _flagged(vols: np.ndarray) -> np.ndarray:
    if (unknown := np.isnan(vols)).any():
        where = first_failure(~unknown)[1]
        small = f"the option{where} is worth under {LEAST_VALUE:g} of the forward"
        warn_of_doubt(f"{small}, so its vol is NaN", unknown, np.inf)
    return vols


def vols_at_strikes(
    expiry: np.ndarray, strike: np.ndarray, market: Market, model: Model
) -> np.ndarray:
    contract = out_of_the_money(strike, expiry, market)
    prices, errors = prices_and_errors(contract, market, model)
    vols = black_vols(prices / market.discount(expiry), strike, market.forward(expiry), expiry)
    errors = errors / np.maximum(Black.of(contract, market).vegas(vols), np.finfo(float).tiny)
    if (doubtful := np.asarray(errors > _MOST_VOL_ERROR)).any():
        index, where = first_failure(~doubtful)
        miss = f"the vol of the option{where} may be off by about {errors[index]:.1g}"
        warn_of_doubt(f"{miss}: take implied_vol of a price with tolerance=", doubtful, errors)
    return _flagged(vols)


def _at_deltas(strips: Strips, vols: np.ndarray, row: int, delta: np.ndarray) -> np.ndarray:
    """A call's forward delta is `N(d1)`, and `d1` falls as the strike rises (Fukasawa, 2012)."""
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtri

    deviation = vols[row] * np.sqrt(strips.expiry[row])
    minus_d1 = strips.moneyness[row] / deviation - deviation / 2
    known = around_middle(np.diff(minus_d1, prepend=-np.inf) > 0)
    if len(minus_d1[known]) < 2:
        return np.full(np.shape(delta), np.nan)
    smile = CubicSpline(minus_d1[known], vols[row, known], extrapolate=False)
    return smile(-np.sign(delta) * ndtri(np.abs(delta)))


def vols_at_deltas(
    expiry: np.ndarray, delta: np.ndarray, market: Market, model: Model
) -> np.ndarray:
    times, rows = np.unique(expiry, return_inverse=True)
    strips, found = Strips.of(times, market, model), np.empty(expiry.shape)
    vols = strips.vols()
    for row in range(len(times)):
        found[rows == row] = _at_deltas(strips, vols, row, delta[rows == row])
    return _flagged(found)


def _variances(
    strips: Strips, at_forward: np.ndarray, market: Market, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """The expected sum of squared log returns to each expiry, and what its lowest strikes add.

    Without jumps or cash dividends that is `-2 E log(S / F)`, or twice the integral of the options
    out of the money over the squared strike. Black's prices at the forward's vol are taken out
    first, which removes the kink at the forward, and their own integral is added back.
    """
    expiry, strike = strips.expiry[:, 0], strips.strike
    flat = Black(strike, strips.expiry, strips.forward, np.ones(1), np.zeros(1))
    integrand = 2 * (strips.values - flat.prices(at_forward[:, None])) / strike
    total = at_forward**2 * expiry + np.sum(integrand * strips.widths, axis=1)
    if market.dividends is not None and not is_escrowed(market):
        # A cash drop is a larger share of a lower spot, which spreads the spot but is no return.
        dates = np.unique(market.dividends.times[market.dividends.times > 0])
        cash = np.diff(paid(market, dates), prepend=0.0) * growth(market, dates)
        drops, shares = cash / np.maximum(market.forward(dates), cash), dates / expiry[:, None]
        total /= 1 + 2 * np.where(shares <= 1, shares, 0.0) @ drops
    if (jumps := model.jump_process()) is not None:
        # A jump J adds J^2 to the sum, and 2 (exp(J) - 1 - J) to the integral.
        total += expiry * (
            jumps.variance - 2 * jumps.intensity * (np.expm1(jumps.growth) - jumps.mean)
        )
    return total, 2 * strips.values[:, 0] / strike[:, 0]


def _variance_vols(
    strips: Strips, at_forward: np.ndarray, market: Market, model: Model, rows: np.ndarray
) -> np.ndarray:
    """For these `rows` of the strips."""
    total, tail = (x[rows] for x in _variances(strips, at_forward, market, model))
    vols = np.sqrt(total / strips.expiry[rows, 0])
    if (doubtful := np.asarray(tail > _LONG_TAIL * total)).any():
        errors, first = vols * tail / total / 2, strips.expiry[rows, 0][doubtful].min()
        warn_of_doubt(
            f"from {first:.3g} years on, the model can take the spot below a thousandth of the "
            f"forward, where a variance vol's strikes end: lower ones would add "
            f"{100 * errors.max():.2g} points or more",
            doubtful,
            errors,
        )
    return vols


def _at_forwards(strips: Strips, vols: np.ndarray) -> np.ndarray:
    return vols[:, strips.values.shape[1] // 2]


def variance_vols(expiry: np.ndarray, market: Market, model: Model) -> np.ndarray:
    times, rows = np.unique(expiry, return_inverse=True)
    strips = Strips.of(times, market, model)
    return _variance_vols(strips, _at_forwards(strips, strips.vols()), market, model, rows)


def densities(expiry: np.ndarray, spots: np.ndarray, market: Market, model: Model) -> np.ndarray:
    """Breeden and Litzenberger: the curvature of the undiscounted prices in the strike."""
    positive = np.where(spots > 0, spots, market.spot)
    times, rows = np.unique(expiry, return_inverse=True)
    deviation = rough_deviations(times, market, model._europeans_model())[rows]
    width = positive * _BUTTERFLY_WIDTH * np.minimum(deviation, 1.0)
    strikes = np.stack([positive - width, positive, positive + width])
    kind = out_of_the_money(positive, expiry, market).kind
    low, middle, high = european_prices(Vanilla(strikes, expiry, kind), market, model)
    found = (low - 2 * middle + high) / (width**2 * market.discount(expiry))
    return np.where(spots > 0, np.maximum(found, 0.0), 0.0)


def term_structure(calendar: Calendar, market: Market, model: Model) -> Columns:
    times = calendar.times
    starts, ends = model._europeans_model()._event_periods()
    # The last hours of an expiry are a short period too, but no event.
    event = ~((starts == 0) & np.isin(ends, times)) & (ends <= times[-1])
    starts, ends = starts[event], ends[event]
    solved = np.union1d(times, np.r_[starts[starts > 0], ends])
    strips, rows = Strips.of(solved, market, model), np.searchsorted(solved, times)
    at_forward = _at_forwards(strips, vols := strips.vols())

    def variance(until: np.ndarray) -> np.ndarray:
        return np.interp(until, np.r_[0.0, solved], np.r_[0.0, at_forward**2 * solved])

    gained = np.diff(variance(times), prepend=0.0) / np.diff(times, prepend=0.0)
    call, put = np.transpose(
        [_at_deltas(strips, vols, row, np.array([0.25, -0.25])) for row in rows]
    )
    moves = np.bincount(np.searchsorted(times, ends), variance(ends) - variance(starts), len(times))
    return {
        "expiry": times if np.isnat(calendar.dates).all() else calendar.dates,
        "time_to_expiry": times,
        "forward": market.forward(times),
        "discount": market.discount(times),
        "atm_vol": at_forward[rows],
        "forward_vol": np.sqrt(np.where(gained >= 0, gained, np.nan)),
        "risk_reversal": call - put,
        "butterfly": (call + put) / 2 - at_forward[rows],
        "variance_vol": _variance_vols(strips, at_forward, market, model, rows),
        "implied_move": np.sqrt(np.where(moves > 0, moves, np.nan)),
    }
