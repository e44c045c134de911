"""Fit forwards and rates to put-call parity, by Gauss-Newton steps that shrug off stale quotes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfd._chains.forwards import robust
from jaxfd._chains.forwards.carry import (
    Carry,
    matching_spot,
    prepaid,
    unexplained_drops,
    usual_growth,
)
from jaxfd._chains.forwards.gaps import Gaps, american_gaps, european_gaps
from jaxfd._chains.forwards.rates import smooth_rates
from jaxfd._chains.quotes import Pairs, evenly, groups
from jaxfd._markets.dividends import Dividends
from jaxfd._numerics.minimise.gauss_newton import GaussNewton, Step

_MOST_STEPS = 8
# A step is not worth taking once it is below this share of the estimate's error.
_SETTLED = 0.25
# Steps in the rate, and in the log of the forward, stay where the slopes still hold.
_LONGEST_RATE_STEP, _LONGEST_FORWARD_STEP = 0.1, 0.1
# Quotes of neighbouring strikes lean the same way, so a slope is less sure than its scatter says.
_SHARED_ERROR = 3.0
# How far the rate may be from the growth of the forwards, before any slope is seen.
_PRIOR_ERROR, _CLEAN_PRIOR_ERROR = 0.04, 0.01
# A pair is left out if it is this many times as wide as each of the tightest few.
_WIDEST, _TIGHT_PAIRS = 3.0, 8
# How far a dividend not given can move a fitted discount factor, as a multiple of its size.
_TILT_PER_DROP = 3.0
# Futures grow at no rate, and so give no first guess of it.
_USUAL_RATE = 0.03
_SPOT_JITTER = 2e-4
_CENTRAL_PAIRS, _FEWEST_PAIRS = 7, 3
# American pairs count while the cheaper option is worth this share of one at the money.
_AMERICAN_REACH, _AMERICAN_PAIRS = 0.15, 24


class Known(NamedTuple):
    """What is known before looking at the quotes. `spot` is net of the `imminent` dividend."""

    spot: float | None
    rate: float | None
    dividends: Dividends | None
    imminent: float
    futures: bool = False

    def carry(self, time: np.ndarray, forward: np.ndarray, rate: np.ndarray, spot: float) -> Carry:
        return Carry(
            time=time,
            forward=forward,
            rate=rate,
            spot=spot,
            dividends=self.dividends,
            futures=self.futures,
        )


class ParityFit(NamedTuple):
    """The expiries that have pairs. The forwards' errors are fractions of them."""

    carry: Carry
    forward_error: np.ndarray
    rate_error: np.ndarray


def fit_parity(pairs: Pairs, time: np.ndarray, known: Known, american: bool) -> ParityFit:
    """Fit the expiries at `time`, each of which has at least one pair."""
    expiries = groups(pairs.expiry)
    if known.futures:
        known = known._replace(spot=None)
    if american:
        expiries = [_near_money(pairs, rows, known) for rows in expiries]
    most = _AMERICAN_PAIRS if american else len(pairs.strike)
    expiries = [evenly(tight(pairs, rows), most) for rows in expiries]
    forward = np.array([_rough_forward(pairs.take(rows)) for rows in expiries])
    pairs = pairs.take(np.concatenate(expiries))
    errors = np.zeros_like(time)
    rate = _growth(time, forward, known) if known.rate is None else known.rate
    fit = ParityFit(_carry(time, forward, np.full_like(time, rate), errors, known), errors, errors)
    if not american:
        return _refined(fit, pairs, european_gaps, known)
    # Early exercise bends the slope in strike, so the European start leaves the rate alone.
    fit = _refined(fit, pairs, european_gaps, known._replace(rate=rate))
    return _refined(fit, pairs, american_gaps, known)


def _central(pairs: Pairs) -> np.ndarray:
    return np.argsort(np.abs(pairs.call - pairs.put))[:_CENTRAL_PAIRS]


def _rough_forward(pairs: Pairs) -> float:
    """Where calls and puts cost the same, discounting does not matter."""
    forwards = np.maximum(pairs.strike + pairs.call - pairs.put, 1e-3 * pairs.strike)
    return float(np.median(forwards[_central(pairs)]))


def _near_money(pairs: Pairs, rows: np.ndarray, known: Known) -> np.ndarray:
    """Those of one expiry's `rows` that are not yet near being exercised."""
    # A call at its exercise value tells the spot, which on the eve of a dividend is no guide.
    spot = (known.spot or 0.0) * (1 + _SPOT_JITTER) + known.imminent
    held = (pairs.call - 2 * pairs.width > spot - pairs.strike)[rows]
    rows = rows[held] if held.sum() >= _FEWEST_PAIRS else rows
    cheaper = np.minimum(pairs.call, pairs.put)[rows]
    return rows[cheaper >= _AMERICAN_REACH * np.median(cheaper[_central(pairs.take(rows))])]


def tight(pairs: Pairs, rows: np.ndarray) -> np.ndarray:
    """Mids of wide quotes are often lopsided alike, and can outnumber the good ones."""
    widths = pairs.width[rows]
    return rows[widths <= _WIDEST * np.sort(widths)[:_TIGHT_PAIRS].max()]


def _growth(time: np.ndarray, forward: np.ndarray, known: Known) -> float:
    """The rate if the asset had no yield: a first guess, kept to what rates have usually been."""
    if known.futures:
        return _USUAL_RATE
    values = prepaid(time, forward, np.zeros_like(time), known.dividends)
    if known.spot:
        time, values = np.r_[0.0, time], np.r_[known.spot, values]
    return float(np.clip(usual_growth(time, values), 0.0, 0.1))


def _carry(
    time: np.ndarray, forward: np.ndarray, rate: np.ndarray, errors: np.ndarray, known: Known
) -> Carry:
    spot = matching_spot(known.spot, time, prepaid(time, forward, rate, known.dividends), errors)
    return known.carry(time, forward, rate, spot)


def _refined(
    fit: ParityFit, pairs: Pairs, model: Callable[[Pairs, Carry], Gaps], known: Known
) -> ParityFit:
    drops = np.zeros(len(fit.carry.time) - 1)

    def step(fit: ParityFit, _: float) -> Step[ParityFit]:
        before = fit.carry
        if model is american_gaps and not known.futures:
            # A drop once seen is kept, or the steps would swing between two readings.
            drops[:] = np.maximum(drops, unexplained_drops(before, fit.forward_error))
        fit = _step(before, pairs, model(pairs, before), known, drops)
        moves = np.log(fit.carry.forward / before.forward), fit.carry.rate - before.rate
        errors = np.stack([fit.forward_error, fit.rate_error])
        return Step(fit, is_last=bool(np.all(np.abs(moves) <= _SETTLED * errors)))

    return GaussNewton(step, fit).run(_MOST_STEPS)


def _step(carry: Carry, pairs: Pairs, gaps: Gaps, known: Known, drops: np.ndarray) -> ParityFit:
    """Each pair asks for a move of the log forward: `miss - lean * (the move of the rate)`.

    `drops` are dividends that were not given. Calls exercised for them tilt the slope of later
    expiries, whose rates therefore lean on the growth of the earlier forwards.
    """
    time = carry.time
    # Once one of its options is exercised, a pair hardly feels the forward.
    telling = gaps.per_forward > 0.2 * european_gaps(pairs, carry).per_forward
    telling &= np.isfinite(gaps.per_rate)
    scale = np.where(telling, gaps.per_forward, np.nan)
    miss, lean = (pairs.call - pairs.put - gaps.value) / scale, gaps.per_rate / scale
    width = np.hypot(pairs.width, gaps.doubt) / scale
    expiries = [rows[telling[rows]] for rows in groups(pairs.expiry)]

    rate_move = rate_error = np.zeros_like(time)
    if known.rate is None:
        own, errors = np.transpose([_slope(lean[i], miss[i], width[i]) for i in expiries])
        prior = robust.Measurement(_growth(time, carry.forward, known), _PRIOR_ERROR)
        if drops.any():
            clean = np.flatnonzero(drops)[0] + 1
            errors[clean:] = np.hypot(errors[clean:], _TILT_PER_DROP * drops.max() / time[clean:])
            if clean > 1:
                growth = _growth(time[:clean], carry.forward[:clean], known)
                prior = robust.Measurement(growth, _CLEAN_PRIOR_ERROR)
        rate, rate_error = smooth_rates(time, carry.rate + own, errors, prior)
        rate_move = np.clip(rate - carry.rate, -_LONGEST_RATE_STEP, _LONGEST_RATE_STEP)

    miss = miss - lean * rate_move[pairs.expiry]
    move, error = np.transpose(
        [robust.level(miss[i], width[i]) if i.size else (0.0, np.inf) for i in expiries]
    )
    forward = carry.forward * np.exp(np.clip(move, -_LONGEST_FORWARD_STEP, _LONGEST_FORWARD_STEP))
    return ParityFit(_carry(time, forward, carry.rate + rate_move, error, known), error, rate_error)


def _slope(lean: np.ndarray, miss: np.ndarray, width: np.ndarray) -> tuple[float, float]:
    # The widest quotes are at the far strikes, where a lopsided mid would tilt the whole line.
    if width.size:
        width = width * np.maximum(width / np.quantile(width, 0.25), 1.0)
    value, error = robust.slope(lean, miss, width)
    return value, _SHARED_ERROR * error
