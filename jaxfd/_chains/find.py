"""The implied vols of a whole chain."""

from dataclasses import replace

import numpy as np

from jaxfd._chains import plausibility
from jaxfd._chains.arbitrage import find_arbitrage
from jaxfd._chains.dividends.imminent import unannounced_dividend, worth_exercising
from jaxfd._chains.dividends.implied import with_dividends
from jaxfd._chains.forwards.find import Forwards, find_forwards
from jaxfd._chains.forwards.parity import Known
from jaxfd._chains.quotes import LiveQuotes, find_pairs, live_quotes
from jaxfd._chains.remarks import remarks
from jaxfd._chains.table import ChainVols, options_of
from jaxfd._chains.vols import priced
from jaxfd._files.chains.dividends import GivenDividends, dividend_schedule
from jaxfd._files.chains.result import Chain
from jaxfd._files.errors import InputError, Notes
from jaxfd._files.fractions import given_fraction
from jaxfd._files.statuses import OK
from jaxfd._markets.dividends import Dividends
from jaxfd._verbs.implied_vol.verb import implied_vol


def find_smiles(
    chain: Chain,
    *,
    rate: float | str | None = None,
    dividends: GivenDividends | None = None,
    day_first: bool | None = None,
    accept_implausible: bool = False,
) -> ChainVols:
    """Find a chain's forwards, vols and arbitrage.

    Args:
        chain: As from `read_chain`.
        rate: One rate for every expiry, as `0.05` or `"5%"`, in place of what parity gives.
        dividends: As for `read_smiles`.
        day_first: Whether an ex-date of 01/02/2024 is the first of February.
        accept_implausible: Whether to go on, with a note, from a result that suggests a misread.

    Raises:
        InputError: Naming the flags to give, if the chain does not say enough or makes no sense.
    """
    notes, american = Notes(), chain.exercise == "american"
    schedule = dividend_schedule(chain, () if dividends is None else dividends, day_first, notes)
    if chain.futures and (schedule.times or schedule.imminent or schedule.unsized):
        raise InputError("a future pays no dividends: leave out --dividend, or give --no-futures")
    known = Known(
        spot=chain.spot - schedule.imminent if chain.spot else None,
        rate=_rate(chain, rate, notes),
        dividends=Dividends(schedule.times, schedule.amounts) if any(schedule.amounts) else None,
        imminent=schedule.imminent,
        futures=chain.futures,
    )
    quotes = live_quotes(chain)
    if not quotes.row.size:
        return _blank(chain)

    forwards, given = find_forwards(chain, quotes, known), known
    if american and not (known.imminent or chain.futures):
        known = _with_unannounced_dividend(known, quotes, forwards, notes)
    none = dividends is not None and np.size(np.array(dividends, object)) == 0
    if american and not (chain.futures or chain.in_vols or none):
        forwards = with_dividends(forwards, find_pairs(quotes), known, schedule.unsized)
    elif schedule.unsized:
        notes.add("ex-dates without amounts are not used: only American prices imply the amounts")
    if known.imminent:
        notes.add(f"a dividend goes ex before the next trade: {known.imminent:.3g} is off the spot")
    for remark in remarks(chain, forwards, known):
        notes.add(remark)
    if known.dividends is not None and not american:
        notes.add("European vols are Black's, so dividends count only through the forwards")
        forwards = replace(forwards, dividends=None)
    if chain.in_vols:
        chain = priced(chain, quotes, forwards)
        quotes = live_quotes(chain)
    smiles = replace(_blank(chain), forwards=forwards, imminent=known.imminent)
    _fill_forwards(smiles, quotes, forwards)
    _fill_vols(smiles, quotes, forwards, notes)
    plausibility.check(smiles, given, accept_implausible, notes)
    if american and known.imminent and not chain.in_vols:
        _withdraw_vols(smiles, quotes, forwards.spot + known.imminent)
    for name, flagged in find_arbitrage(quotes, forwards, american).items():
        rows = quotes.row[flagged]
        smiles.arbitrage[rows] = np.strings.lstrip(smiles.arbitrage[rows] + f";{name}", ";")
    if smiles.is_american_on_several_futures:
        notes.add(
            "one market cannot hold several futures, so the options are fitted as Europeans of "
            "the same vols; the saved market gives each future as a forward, for Europeans only"
        )
    return replace(smiles, notes=notes.all())


def _rate(chain: Chain, given: float | str | None, notes: Notes) -> float | None:
    rate = None if given is None else given_fraction("rate", given)
    if not chain.undiscounted:
        return rate
    unused = ", and --rate is not used" if rate else ""
    notes.add(f"the prices are undiscounted, so the discount factor is 1{unused}")
    return 0.0


def _with_unannounced_dividend(
    known: Known, quotes: LiveQuotes, forwards: Forwards, notes: Notes
) -> Known:
    amount = unannounced_dividend(quotes, forwards, known.spot)
    if not amount:
        return known
    notes.add(f"the calls are priced for a dividend of about {amount:.3g} that was not given")
    return known._replace(spot=forwards.spot, imminent=amount)


def _blank(chain: Chain) -> ChainVols:
    figures = ("forward", "discount", "mid", "iv", "iv_bid", "iv_ask")
    return ChainVols(
        chain=chain,
        forwards=None,
        expiry_index=np.full(len(chain), -1),
        status=chain.status.copy(),
        arbitrage=np.zeros(len(chain), np.dtypes.StringDType()),
        notes=(),
        imminent=0.0,
        **{name: np.full(len(chain), np.nan) for name in figures},
    )


def _fill_forwards(smiles: ChainVols, quotes: LiveQuotes, forwards: Forwards) -> None:
    chain, expiry = smiles.chain, smiles.expiry_index
    expiry[quotes.row] = quotes.expiry
    # An option that only lacks a usable quote still has its expiry's forward.
    idle = np.flatnonzero((chain.status == "no quote") | (chain.status == "crossed"))
    idle = idle[np.isin(chain.time_to_expiry[idle], forwards.time)]
    expiry[idle] = np.searchsorted(forwards.time, chain.time_to_expiry[idle])
    rows = expiry >= 0
    smiles.forward[rows] = forwards.forward[expiry[rows]]
    smiles.discount[rows] = forwards.discount[expiry[rows]]


def _fill_vols(smiles: ChainVols, quotes: LiveQuotes, forwards: Forwards, notes: Notes) -> None:
    chain, rows = smiles.chain, quotes.row
    if chain.in_vols:
        smiles.mid[rows], smiles.iv[rows] = chain.mark[rows], chain.vol[rows]
        smiles.iv_bid[rows], smiles.iv_ask[rows] = chain.bid_vol[rows], chain.ask_vol[rows]
        return
    bid, ask = chain.bid[rows], chain.ask[rows]
    if (np.isnan(bid) & np.isnan(ask)).any():
        notes.add("with no bid or ask, iv is of the file's mark, or else of its last price")
    prices = np.stack([quotes.mid, bid, ask])
    side, place = np.nonzero(prices > 0)
    options = options_of(chain, rows[place], forwards, quotes.expiry[place])
    found = implied_vol(prices[side, place], *options)
    vols = np.full_like(prices, np.nan)
    vols[side, place] = found.vol
    smiles.mid[rows] = quotes.mid
    smiles.iv[rows], smiles.iv_bid[rows], smiles.iv_ask[rows] = vols
    smiles.status[rows[place[side == 0]]] = np.asarray(found.status)[side == 0]


def _withdraw_vols(smiles: ChainVols, quotes: LiveQuotes, spot_before: float) -> None:
    smiles.iv_ask[worth_exercising(quotes, quotes.ask, spot_before)] = np.nan
    rows = worth_exercising(quotes, quotes.bid, spot_before)
    smiles.iv[rows] = smiles.iv_bid[rows] = np.nan
    smiles.status[rows[smiles.status[rows] == OK]] = "not determined"
