"""A forward and a discount factor for every expiry, from the best evidence there is for it."""

from dataclasses import dataclass

import numpy as np

from jaxfd._files.chain import Chain
from jaxfd._files.errors import InputError, flag, missing
from jaxfd._smiles.carry import Carry, forwards_between, matching_spot, prepaid
from jaxfd._smiles.parity import Known, fit_parity
from jaxfd._smiles.quotes import LiveQuotes, Pairs, find_pairs, groups

PARITY, FILE, NEIGHBOURS, SPOT = "parity", "file", "neighbours", "spot"
# The yield behind a forward that no quote confirms may be out by this much.
_UNSEEN_YIELD = 0.02
_TIGHTEST_PAIRS = 5
_DEEP = 0.15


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
    stated = np.array([_median(chain.forward[quotes.row[rows]]) for rows in groups(quotes.expiry)])
    _ask_for_unknowns(chain, pairs, stated, known)

    forward, error, spread = np.full((3, len(time)), np.nan)
    rate, rate_error = np.full_like(time, known.rate or 0.0), np.zeros_like(time)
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
    if seen.any():
        values = prepaid(time, forward, rate, known.dividends)
        spot = matching_spot(spot, time[seen], values[seen], error[seen])
    if spot is None:
        raise InputError(f"the calls and puts fit no forward: give {flag('spot', 'PRICE')}")
    anchors = Carry(
        time=time[seen],
        forward=forward[seen],
        rate=rate[seen],
        spot=spot,
        dividends=known.dividends,
    )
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


def _median(values: np.ndarray) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _tightest_widths(pairs: Pairs) -> np.ndarray:
    widths = (np.sort(pairs.width[rows])[:_TIGHTEST_PAIRS] for rows in groups(pairs.expiry))
    return np.array([np.median(each) for each in widths])


def _ask_for_unknowns(chain: Chain, pairs: Pairs, stated: np.ndarray, known: Known) -> None:
    questions = []
    if chain.exercise is None:
        questions.append(f"the exercise style: give {flag('exercise', 'european|american')}")
    if not pairs.strike.size:
        why = "as no strike near the money has both a call and a put quoted"
        if known.spot is None and np.isnan(stated).all():
            questions.append(f"the forward, {why}: give {flag('spot', 'PRICE')}")
        if known.rate is None:
            questions.append(f"the interest rate, {why}: give {flag('rate', 'RATE')}")
    if questions:
        raise missing("the chain", questions)
