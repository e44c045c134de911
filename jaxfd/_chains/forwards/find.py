"""A forward and a discount factor for every expiry, from the best evidence there is for it."""

from dataclasses import dataclass

import numpy as np

from jaxfd._chains.forwards.carry import (
    Carry,
    discounted_dividends,
    forwards_between,
    matching_spot,
    prepaid,
)
from jaxfd._chains.forwards.parity import Known, fit_parity
from jaxfd._chains.quotes import LiveQuotes, Pairs, find_pairs, groups
from jaxfd._files.chains.result import Chain
from jaxfd._files.errors import InputError, flag, missing

PARITY, FILE, NEIGHBOURS, SPOT = "parity", "file", "neighbours", "spot"
# The yield behind a forward that no quote confirms may be out by this much.
_UNSEEN_YIELD = 0.02
_TIGHTEST_PAIRS = 5
_DEEP = 0.15
_STATED = ("forward", "rate", "dividend_yield")
# Within an expiry, rates may differ by the first, and forwards by the second as a share.
_RATE_ROUNDING, _FORWARD_DRIFT = 1e-3, 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Forwards(Carry):
    """The carry of each expiry of a chain, in order of time.

    Attributes:
        name: The expiry's date, with its root if two expiries share the date.
        source: Where its forward is from: `"parity"`, `"file"`, `"neighbours"` or `"spot"`.
        forward_error, rate_error: Standard errors; the forward's is a fraction of it.
        forward_spread: The fraction by which a forward that can be traded may differ.
    """

    name: tuple[str, ...]
    source: np.ndarray
    forward_error: np.ndarray
    rate_error: np.ndarray
    forward_spread: np.ndarray


def find_forwards(chain: Chain, quotes: LiveQuotes, known: Known) -> Forwards:
    """Raises `InputError`, naming the flags to give, if the chain does not say enough."""
    time, pairs = quotes.times, find_pairs(quotes)
    if chain.exercise == "american":
        pairs = _short_of_exercise(pairs)
    stated, own_rate, own_yield = (_by_expiry(chain, quotes, name) for name in _STATED)
    _ask_for_unknowns(chain, pairs, stated, own_rate, known)

    forward, error, spread = np.full((3, len(time)), np.nan)
    rate, rate_error = np.full_like(time, known.rate or 0.0), np.zeros_like(time)
    # Without parity, the file's rates and yields are all that there is to go by.
    if not pairs.strike.size and known.rate is None:
        rate = np.interp(time, time[np.isfinite(own_rate)], own_rate[np.isfinite(own_rate)])
    by_yield = not (pairs.strike.size or known.futures) and np.isfinite(own_yield).any()
    if by_yield and known.spot:
        growth = rate - own_yield
        paid = discounted_dividends(known.dividends, time, growth)[1].sum(-1)
        stated = np.where(np.isnan(stated), (known.spot - paid) * np.exp(growth * time), stated)
    paired, renumbered = np.unique(pairs.expiry, return_inverse=True)
    if paired.size:
        pairs = pairs._replace(expiry=renumbered)
        fit = fit_parity(pairs, time[paired], known, chain.exercise == "american")
        forward[paired] = np.where(np.isfinite(fit.forward_error), fit.carry.forward, np.nan)
        error[paired] = fit.forward_error
        spread[paired] = _tightest_widths(pairs) / (fit.carry.forward * fit.carry.discount)
        rate = np.interp(time, time[paired], fit.carry.rate)
        rate_error = np.interp(time, time[paired], fit.rate_error)

    # The file's forward stands unless the quotes clearly disagree.
    from_file = np.isfinite(stated) & ~(np.abs(np.log(stated / forward)) > 4 * error)
    forward, error = np.where(from_file, stated, forward), np.where(from_file, 0.0, error)
    seen = np.isfinite(forward)
    spot = known.spot
    if seen.any() and known.futures:
        spot = float(forward[seen][0])
    elif seen.any() and not (spot and (chain.in_vols or by_yield)):
        values = prepaid(time, forward, rate, known.dividends)
        spot = matching_spot(spot, time[seen], values[seen], error[seen])
    if spot is None:
        raise InputError(f"the calls and puts fit no forward: give {flag('spot', 'PRICE')}")
    anchors = known.carry(time[seen], forward[seen], rate[seen], spot)
    forward = np.where(seen, forward, forwards_between(anchors, time, rate))
    if not (forward > 0).all():
        raise InputError(f"the dividends come to more than the spot, {spot:.10g}")
    error = np.where(seen, error, _UNSEEN_YIELD * time)
    return Forwards(
        time=time,
        forward=forward,
        rate=rate,
        spot=spot,
        dividends=known.dividends,
        futures=known.futures,
        name=quotes.names,
        source=np.select([from_file, seen], [FILE, PARITY], NEIGHBOURS if seen.any() else SPOT),
        forward_error=error,
        rate_error=rate_error,
        forward_spread=np.fmax(spread, error),
    )


def _short_of_exercise(pairs: Pairs) -> Pairs:
    """Leave out expiries with only deep pairs, where an American is priced off the spot."""
    gap = np.abs(pairs.call - pairs.put)
    deep = (gap > _DEEP * pairs.strike) & (np.minimum(pairs.call, pairs.put) < _DEEP * gap)
    return pairs.take(np.isin(pairs.expiry, pairs.expiry[~deep]))


def _by_expiry(chain: Chain, quotes: LiveQuotes, name: str) -> np.ndarray:
    """The median of what each expiry's rows state. Vols hold only in the market they are of."""
    medians = np.full(len(quotes.times), np.nan)
    for expiry, rows in enumerate(quotes.row[own] for own in groups(quotes.expiry)):
        if (rows := rows[np.isfinite(getattr(chain, name)[rows])]).size:
            values = getattr(chain, name)[rows]
            medians[expiry] = np.median(values)
            slack = _FORWARD_DRIFT * values[0] if name == "forward" else _RATE_ROUNDING
            differs = np.abs(values - values[0]) > slack
            if chain.in_vols and differs.any():
                place = chain.source[rows[differs][0]]
                raise InputError(f"{place} has another {name} than its expiry's first row")
    return medians


def _tightest_widths(pairs: Pairs) -> np.ndarray:
    widths = (np.sort(pairs.width[rows])[:_TIGHTEST_PAIRS] for rows in groups(pairs.expiry))
    return np.array([np.median(each) for each in widths])


def _ask_for_unknowns(
    chain: Chain, pairs: Pairs, stated: np.ndarray, own_rate: np.ndarray, known: Known
) -> None:
    questions = []
    if chain.exercise is None:
        questions.append(f"the exercise style: give {flag('exercise', 'european|american')}")
    if not pairs.strike.size:
        why = "as no strike near the money has both a call and a put quoted"
        why = "which vols do not imply" if chain.in_vols else why
        if known.spot is None and np.isnan(stated).all():
            questions.append(f"the forward, {why}: give {flag('spot', 'PRICE')}")
        if known.rate is None and np.isnan(own_rate).all():
            questions.append(f"the interest rate, {why}: give {flag('rate', 'RATE')}")
    if questions:
        raise missing("the chain", questions)
