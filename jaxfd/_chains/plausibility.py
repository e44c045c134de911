"""Whether what was inferred from a chain makes sense. A misread file mostly does not."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxfd._chains.forwards.find import Forwards
from jaxfd._chains.forwards.parity import Known
from jaxfd._chains.quotes import find_pairs, groups, live_quotes
from jaxfd._chains.table import ChainVols
from jaxfd._files.chains.units import PARITY_BEND
from jaxfd._files.errors import InputError, Notes, flag

_RATES = (-0.25, 0.5)
# In logs: how far a spot can be stale, and then how fast a forward can leave it, per year.
_STALEST, _FASTEST_CARRY = 0.1, 0.5
_FARTHEST_STRIKE = np.log(2.5)
# As shares of the forward: how far out of bounds a quote can be stale, and a last trade.
_STALE_QUOTE, _STALE_TRADE = 0.02, 0.1
_VOLS = (0.003, 5.0)
# Days taken for years give vols 19 times too low, and the reverse gives vols as much too high.
_DECADE, _DECADE_VOL = 10.0, 0.04
_DAYS, _DAYS_VOL = 3 / 365, 2.0
# Four times the life doubles a deviation, unless one event holds most of the risk.
_LONGER, _LEAST_GROWTH = 4.0, 1.2
# Prices within this factor of each other are level, if no spread is wider than this share of them.
_LEVEL, _TIGHT = 1.5, 0.25

_STRIKES = f"the strikes are scaled: give {flag('strike_scale', 'FACTOR')}"
_RATIOS = "the strikes are ratios to the spot: give --column moneyness=NAME"
_QUOTES = f"the quotes are vols or in coins: give {flag('quoted_in', 'vols|vol-points|coins')}"
_LOTS = "the prices are for a whole contract, or in another currency than the strikes"
_SPOT = "the spot is wrong, or of another day or underlying"
_FUTURES = "the options are on futures: give --futures (futures= in Python)"
_KINDS = "calls and puts are mixed up"
_TIMES = f"the date is wrong, or the unit of the expiries: see {flag('expiry_unit', 'days|years')}"

Doubt = tuple[str, list[str]]
"""What is implausible, and the likely causes."""

MISREADINGS = [_QUOTES, _SPOT, _TIMES, _STRIKES, _LOTS]
"""The likely causes of a symptom that points to none in particular."""


def check(smiles: ChainVols, known: Known, accept: bool, notes: Notes) -> None:
    assert smiles.forwards is not None
    in_market = _in_market(smiles, smiles.forwards, known)
    report([*_in_quotes(smiles), *in_market, *_in_vols(smiles), *_in_strips(smiles)], accept, notes)


def report(doubts: Iterable[Doubt], accept: bool, notes: Notes) -> None:
    """Raise `InputError` for the first doubt, or if told to `accept` them, note them all."""
    for symptom, causes in doubts:
        if not accept:
            raise InputError(
                "\n  - ".join([f"the result is implausible: {symptom}. Most likely", *causes])
                + "\nIf the figures are real, give --accept-implausible."
            )
        notes.add(f"accepted, though implausible: {symptom}")


def _in_quotes(smiles: ChainVols) -> Iterator[Doubt]:
    """A call is cheaper at a higher strike, and a put dearer."""
    chain = smiles.chain
    for kind, sign in [] if chain.in_vols else [("call", -1), ("put", 1)]:
        rows = np.flatnonzero((chain.kind == kind) & (smiles.mid > 0))
        rows = rows[np.argsort(chain.strike[rows])]
        strips = [smiles.mid[rows[own]] for own in groups(smiles.expiry_index[rows])]
        ends = [(x[: len(x) // 3], x[-(len(x) // 3) :]) for x in strips if len(x) >= 3]
        wrong = [sign * (np.median(high) - np.median(low)) <= 0 for low, high in ends]
        if sum(wrong) > len(wrong) / 2:
            way = "fall" if sign < 0 else "rise"
            yield f"the {kind}s' prices do not {way} as the strike rises", [_QUOTES, _KINDS]


def _in_market(smiles: ChainVols, forwards: Forwards, known: Known) -> Iterator[Doubt]:
    chain, rate = smiles.chain, forwards.rate[np.argmax(np.abs(forwards.rate))]
    if forwards.rate_error.any() and not _RATES[0] < rate < _RATES[1]:
        real = f"the rate is indeed so far out: give {flag('rate', 'RATE%')}"
        yield (
            f"put-call parity asks for a rate of {rate:.0%} or beyond",
            [_STRIKES, _QUOTES, _LOTS, _TIMES, real],
        )
    elif (
        not chain.in_vols
        and not 1 / PARITY_BEND < (slope := _slope_of_parity(smiles, forwards)) < PARITY_BEND
    ):
        symptom = f"a call less a put moves {slope:.3g} times as fast with the strike as it should"
        yield symptom, [_STRIKES, _QUOTES, _LOTS, _TIMES]
    if known.spot and not chain.futures:
        lead = np.abs(np.log(forwards.forward[0] / known.spot)) - _FASTEST_CARRY * forwards.time[0]
        if max(lead, abs(np.log(forwards.spot / known.spot))) > _STALEST:
            symptom = (
                f"the first forward is {forwards.forward[0]:.6g}, and the spot {known.spot:.6g}"
            )
            yield symptom, [_SPOT, _STRIKES, _FUTURES, _TIMES]
    distances = np.abs(np.log(chain.strike / smiles.forward))[np.isfinite(smiles.mid)]
    if distances.size > 2 and distances.min() > _FARTHEST_STRIKE:
        yield (
            f"no strike is near the forward, {forwards.forward[0]:.6g}",
            [_SPOT, _STRIKES, _RATIOS],
        )


def _slope_of_parity(smiles: ChainVols, forwards: Forwards) -> float:
    """As a multiple of what the discount factors say; one where the quotes do not show it."""
    pairs, ratios = find_pairs(live_quotes(smiles.chain)), []
    for rows in groups(pairs.expiry):
        low, high = rows[: len(rows) // 2], rows[len(rows) - len(rows) // 2 :]
        gaps, spans = (x[low] - x[high] for x in (pairs.call - pairs.put, -pairs.strike))
        if len(low) > 1 and np.median(spans) > np.median(pairs.width[rows]):
            ratios.append(np.median(gaps / spans) / forwards.discount[pairs.expiry[rows[0]]])
    return float(np.median(ratios)) if ratios else 1.0


def _in_vols(smiles: ChainVols) -> Iterator[Doubt]:
    chain, priced = smiles.chain, np.isfinite(smiles.mid)
    is_call, strike = chain.kind == "call", chain.strike
    intrinsic = smiles.discount * np.where(is_call, 1, -1) * (smiles.forward - strike)
    slack = smiles.forward * np.where(np.isnan(chain.ask), _STALE_TRADE, _STALE_QUOTE)
    # Deep in the money, a sound mid is often a little too low.
    low = (smiles.status == "too low") & (np.fmax(chain.ask, smiles.mid) < intrinsic - slack)
    outside, deep = low | (smiles.status == "too high"), priced & (intrinsic > 2 * slack)
    if outside.sum() > max(priced.sum() / 2, 1) or low.sum() > max(deep.sum() / 2, 2):
        symptom = f"{outside.sum():,} of {priced.sum():,} quotes are far outside what any vol gives"
        yield symptom, [_SPOT, _QUOTES, _STRIKES, _LOTS, _KINDS, _TIMES]

    solved = np.flatnonzero(np.isfinite(smiles.iv))
    if not solved.size:
        return
    distances = np.abs(np.log(strike / smiles.forward))[solved]
    vol = np.median(smiles.iv[solved[distances <= np.median(distances)]])
    times = chain.time_to_expiry[solved]
    # Years taken for days crowd the expiries together.
    crowded = times.max() < _DAYS and (chain.date is None or np.ptp(times) > 0)
    lowest = _DECADE_VOL if times.max() > _DECADE and not chain.in_vols else _VOLS[0]
    if not lowest < vol < (_DAYS_VOL if crowded else _VOLS[1]):
        causes = (
            ["the vols are in another unit than their header says"]
            if chain.in_vols
            else [_TIMES, _QUOTES, _STRIKES, _LOTS]
        )
        yield f"the vols near the money are about {vol:.2%}", causes
    if not chain.in_vols and _ignores_time(smiles, solved, distances):
        yield "the prices near the money hardly grow with the time to expiry", [_QUOTES]


def _in_strips(smiles: ChainVols) -> Iterator[Doubt]:
    """Vols that are read as prices are about level across strikes where no prices could be.

    This needs only three quotes, and no tolerance that is a share of the forward.
    """
    chain, verdicts = smiles.chain, []
    for kind, sign in [] if chain.in_vols else [("call", 1), ("put", -1)]:
        rows = np.flatnonzero((chain.kind == kind) & (smiles.mid > 0))
        for strip in (rows[own] for own in groups(smiles.expiry_index[rows]) if len(own) >= 3):
            mid, vols = smiles.mid[strip], smiles.iv[strip]
            intrinsic = (smiles.discount * sign * (smiles.forward - chain.strike))[strip]
            vols = vols[(intrinsic <= 0) & np.isfinite(vols)]
            wide = (chain.ask - chain.bid)[strip] > _TIGHT * mid
            level = mid.max() < _LEVEL * mid.min() and not wide.any()
            # Only a vol that grows with the distance can keep a price level out of the money.
            steep = vols.size > 1 and vols.max() > _LEVEL * vols.min()
            verdicts.append(level and (steep or (intrinsic > 2 * mid).any()))
    if sum(verdicts) > len(verdicts) / 2:
        yield "the prices hardly change with the strike", [_QUOTES]


def _ignores_time(smiles: ChainVols, solved: np.ndarray, distances: np.ndarray) -> bool:
    """Vols that are read as prices give every expiry about the same total deviation."""
    nearest = [
        solved[own[np.argmin(distances[own])]] for own in groups(smiles.expiry_index[solved])
    ]
    times = smiles.chain.time_to_expiry[nearest]
    deviations = smiles.iv[nearest] * np.sqrt(times)
    return bool(times[-1] > _LONGER * times[0] and deviations[-1] < _LEAST_GROWTH * deviations[0])
