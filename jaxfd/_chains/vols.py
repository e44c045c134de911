"""A chain that is quoted in vols, with the prices that they stand for."""

from dataclasses import replace

import numpy as np

from jaxfd._chains.forwards.find import Forwards
from jaxfd._chains.quotes import LiveQuotes
from jaxfd._chains.table import options_of
from jaxfd._files.chains.result import Chain
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._verbs.price import unrefined_price


def priced(chain: Chain, quotes: LiveQuotes, forwards: Forwards) -> Chain:
    """Strikes that awaited a forward get it, and a vol with no kind is out of the money."""
    forward = np.full(len(chain), np.nan)
    forward[quotes.row] = forwards.forward[quotes.expiry]
    strike = np.where(np.isnan(chain.strike), chain.forward_moneyness * forward, chain.strike)
    outside = np.where(strike >= forward, "call", "put")
    kind = np.where((chain.kind == "") & np.isfinite(forward), outside, chain.kind)
    chain = replace(chain, strike=strike, kind=kind)

    vols = np.stack([chain.vol, chain.bid_vol, chain.ask_vol])[:, quotes.row]
    side, place = np.nonzero(vols > 0)
    options = options_of(chain, quotes.row[place], forwards, quotes.expiry[place])
    prices = np.full((3, len(chain)), np.nan)
    prices[side, quotes.row[place]] = unrefined_price(*options, BlackScholes(vols[side, place]))
    return replace(chain, mark=prices[0], bid=prices[1], ask=prices[2])
