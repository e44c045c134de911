"""A model's implied vols as a smooth table, and the local vol that gives them in a moved market."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxfd._calibration.asking.europeans import Strips, around_middle, black_vols
from jaxfd._markets.market import Market, forward, growth, paid
from jaxfd._models.base import Model
from jaxfd._models.implied_surface import ImpliedSurface
from jaxfd._numerics.interpolation import spline_weights

_KNOTS = 65
# Knots are nearly even within this many of the first smile's deviations, and reach this many of the
# last one's, or this far in log strike.
_CORE, _DEVIATIONS, _REACH = 2.0, 8.0, 3.0
# No smile is later than this many times the one before.
_LONGEST_RATIO = 1.25
# A smile is known where an option is worth this share of one at the money, and this of the strike.
_LEAST_VALUE, _LOWEST_STRIKE = 1e-6, 0.02
# The weight of third differences of the log variance, against its misses at the knots.
_STIFFNESS = 0.1
# Beyond where it is known, its slope dies away over about this many knots.
_LEVELLING = 2.0
# Before a smile has any life, it keeps this share of its variance, so that it still has a shape.
_TRACE = 1e-10

_PLACES = np.arange(_KNOTS) - (_KNOTS - 1) / 2


def _spline(controls: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Each row's B-spline, at that row's positions."""
    terms = spline_weights(position, _KNOTS)
    return sum(weight * np.take_along_axis(controls, knot, 1) for knot, weight in terms)


@functools.cache
def _to_controls() -> np.ndarray:
    """From a row of values at the knots to the control values of the spline through them."""
    return np.linalg.inv(
        _spline(np.eye(_KNOTS), np.tile(np.arange(_KNOTS, dtype=float), (_KNOTS, 1)))
    )


def _smoothed(knots: np.ndarray, moneyness: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """A smile's log variances at the `knots`, by Whittaker's smoother; level in the far wings."""
    from scipy.interpolate import CubicSpline

    values = CubicSpline(moneyness, logs, extrapolate=False)(knots)
    known = np.isfinite(values)
    first, third = (np.diff(np.eye(_KNOTS), order, axis=0) for order in (1, 3))
    beyond = first[~(known[1:] | known[:-1])]
    matrix = np.diag(1.0 * known) + _STIFFNESS * (
        third.T @ third + beyond.T @ beyond / _LEVELLING**4
    )
    return np.linalg.solve(matrix, np.nan_to_num(values))


def _in_frame(moneyness: np.ndarray, cash: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the log of a strike over the forward: `y`, and the vol of `X` over Black's vol.

    `cash` is the share of the spot that goes in dividends. The ratio is that of short expiries.
    """
    y = np.log1p((1 - cash) * np.expm1(moneyness))
    near = np.abs(moneyness) < 1e-8
    return y, np.where(near, 1 - cash, y / np.where(near, 1.0, moneyness))


def _cash(market: Market, times: np.ndarray) -> np.ndarray:
    return np.minimum(paid(market, times) / market.spot, 0.95)[:, None]


class Span(NamedTuple):
    """The times for which a table follows its model.

    The smiles of the next few days bend within a fraction of a percent of the spot, so holding
    them as the spot moves would call for wild local vols, or none.

    Attributes:
        earliest: Before this, the variance grows evenly.
        first: Before this, the model gives only the variance at the money, and the smile has the
            shape that it has here.
    """

    earliest: float
    first: float
    last: float


class SmileTable(NamedTuple):
    """Smiles in the frame of `ImpliedSurface`, where a cash dividend leaves no jump in them.

    Attributes:
        times: The time of each, after today.
        variances: A row for each: its total variances at the knots.
        width, pitch: The knots are at `width sinh(pitch k)`, for whole `k` either side of zero.
        doubted: The Greeks in which its local vols have been seen to miss Black's.
    """

    market: Market
    times: np.ndarray
    variances: np.ndarray
    width: float
    pitch: float
    doubted: tuple[str, ...] = ()

    @staticmethod
    def of(market: Market, model: Model, span: Span) -> "SmileTable":
        times = _times(market, model._europeans_model(), span)
        strips, cash = Strips.of(times, market, model), _cash(market, times)
        y = _in_frame(strips.moneyness, cash)[0]
        values = strips.values / strips.forward * (1 - cash)
        totals = black_vols(values, np.exp(y), np.ones(1), np.ones(1)) ** 2
        at_money, start = totals[:, y.shape[1] // 2], np.searchsorted(times, span.first)
        if not np.all(at_money[start:] > 0):
            raise ValueError("the model has no vol, and so no smile to hold: give sticky='model'")

        width = _CORE * np.sqrt(at_money[start])
        reach = max(_REACH, _DEVIATIONS * np.sqrt(at_money[-1]))
        pitch = np.arcsinh(reach / width) / _PLACES[-1]
        known = (values > _LEAST_VALUE * values[:, y.shape[1] // 2, None]) & (totals > 0)
        known &= strips.moneyness > np.where(cash > 0, np.log(_LOWEST_STRIKE), -np.inf)
        rows = []
        for row in range(start, len(times)):
            own = row, around_middle(known[row])
            rows.append(
                np.exp(_smoothed(width * np.sinh(pitch * _PLACES), y[own], np.log(totals[own])))
            )
        early = np.outer(np.fmax(at_money[:start] / at_money[start], _TRACE), rows[0])
        return SmileTable(market, times, np.vstack([early, rows]), width, pitch)

    def with_time(self, time: float) -> "SmileTable":
        """With a smile at `time` too, so that a surface can stand still until then."""
        if time <= 0 or time >= self.times[-1] or time in self.times:
            return self
        place, times = np.searchsorted(self.times, time), np.r_[0.0, self.times]
        before, after = np.vstack([np.zeros(_KNOTS), self.variances])[place : place + 2]
        row = before + (after - before) * (time - times[place]) / (times[place + 1] - times[place])
        variances = np.insert(self.variances, place, row, axis=0)
        return self._replace(times=np.insert(self.times, place, time), variances=variances)

    def at_the_money(self, time: np.ndarray) -> np.ndarray:
        """The vol."""
        return np.interp(time, self.times, np.sqrt(self.variances[:, _KNOTS // 2] / self.times))

    def lowest_vol(self, time: np.ndarray) -> np.ndarray:
        """The least of any smile up to `time`, within three of its deviations."""
        knots = self.width * np.sinh(self.pitch * _PLACES)
        near = knots**2 <= 9 * self.variances[:, _KNOTS // 2, None]
        vols = np.sqrt(np.where(near, self.variances, np.inf).min(1) / self.times)
        return np.interp(time, self.times, np.minimum.accumulate(vols))

    def surface(
        self, market: Market, by_strike: bool, shift: float, years: float
    ) -> ImpliedSurface:
        """The model under which each date has its smile in `market`, once `years` have passed.

        Args:
            by_strike: Whether each strike keeps its vol, or else each strike over the forward.
            shift: What is added to each of Black's vols.
        """
        old, times = self.market, self.times
        centre = np.log(old.spot / market.spot) if by_strike else 0.0
        knots, cash = centre + self.width * np.sinh(self.pitch * _PLACES), _cash(market, times)
        lowest = np.where(cash > 0, _LOWEST_STRIKE, 0.0)
        moneyness = np.log(np.maximum((np.exp(knots) - cash) / (1 - cash), lowest))
        moved = np.log(forward(market, times) / forward(old, times))[:, None] if by_strike else 0.0
        y, ratio = _in_frame(moneyness + moved, _cash(old, times))
        position = np.arcsinh(y / self.width) / self.pitch + _PLACES[-1]
        totals = _spline(self.variances @ _to_controls(), position)
        vols = np.sqrt(np.maximum(totals, 0.0) / times[:, None]) / ratio
        vols = np.maximum(vols + shift, vols / 100) * _in_frame(moneyness, cash)[1]

        lives = np.maximum(times - years, _TRACE * times)[:, None]
        controls = np.maximum(vols**2 * lives @ _to_controls(), _TRACE * vols**2 * lives)
        # Where a smile would have more variance than a later one, the later one is believed.
        controls = np.minimum.accumulate(np.vstack([_TRACE * controls[0], controls])[::-1])[::-1]
        starts = np.r_[0.0, times[:-1]]
        growths = growth(market, starts), growth(market, times, before_drop=True)
        frames = np.stack([*np.log(growths), paid(market, starts)], axis=1)
        mesh = np.array([market.spot, centre, self.width, self.pitch], float)
        return ImpliedSurface(np.r_[0.0, times], controls, np.vstack([frames, frames[-1]]), mesh)


def _times(market: Market, model: Model, span: Span) -> np.ndarray:
    """The span's ends, the model's breaks and the ex-dates, with more where they are far apart."""
    (earliest, first, last), breaks = span, np.ravel(model.break_times())
    ex_dates = () if market.dividends is None else market.dividends.times
    dates = np.r_[first, last, breaks[breaks >= earliest], ex_dates]
    dates = np.unique(dates[(dates > 0) & (dates <= last)])
    later = dates[dates >= first]
    counts = np.ceil(np.diff(np.log(later)) / math.log(_LONGEST_RATIO)).astype(int)
    between = (
        np.geomspace(*ends, n + 1)[1:-1]
        for *ends, n in zip(later[:-1], later[1:], counts, strict=True)
    )
    return np.unique(np.concatenate([dates, *between]))
