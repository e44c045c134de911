"""What a call less a put of the same strike should cost, given the forward and the rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfd._chains.forwards.carry import Carry, prepaid
from jaxfd._chains.quotes import Pairs
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import unrefined_price

# Slopes come from moving the yield or the rate by this much, which needs no further compilation.
_BUMP = 2e-3
_WEEK, _LARGEST_SHORT_YIELD = 0.02, 0.05
# An early-exercise premium depends on the model; this share of it is taken as unknown.
_PREMIUM_DOUBT = 0.2


class Gaps(NamedTuple):
    """Call less put for each pair, NaN where it cannot be told.

    Attributes:
        per_forward: Its slope in the log of the forward.
        per_rate: Its slope in the rate, at a fixed forward.
        doubt: How far the model alone may be out.
    """

    value: np.ndarray
    per_forward: np.ndarray
    per_rate: np.ndarray
    doubt: np.ndarray


def european_gaps(pairs: Pairs, carry: Carry) -> Gaps:
    discount, forward = carry.discount[pairs.expiry], carry.forward[pairs.expiry]
    value = discount * (forward - pairs.strike)
    return Gaps(value, discount * forward, -carry.time[pairs.expiry] * value, np.zeros_like(value))


def american_gaps(pairs: Pairs, carry: Carry) -> Gaps:
    """The dearer option of each pair is priced at the vol of the cheaper, which is the one less
    touched by early exercise."""
    # The market as it is, with a higher forward, and with a higher rate, all in one batch.
    markets = replace(
        carry,
        time=np.tile(carry.time, 3),
        forward=np.concatenate(
            [carry.forward, carry.forward * np.exp(_BUMP * carry.time), carry.forward]
        ),
        rate=np.concatenate([carry.rate, carry.rate, carry.rate + _BUMP]),
    )
    expiry = pairs.expiry + len(carry.time) * np.arange(3)[:, None]
    market = _steadied(markets, expiry)

    def options(is_call: np.ndarray) -> Vanilla:
        kind = np.where(is_call, "call", "put")
        return Vanilla(pairs.strike, markets.time[expiry], kind=kind, exercise="american")

    call_is_cheaper, cheaper = pairs.call < pairs.put, np.minimum(pairs.call, pairs.put)
    vol = np.asarray(implied_vol(cheaper, options(call_is_cheaper), market).vol)
    # Any vol will do for a pair that has none, as its price is then dropped.
    model = BlackScholes(np.nan_to_num(vol, nan=0.2))
    dearer = np.where(
        np.isnan(vol), np.nan, unrefined_price(options(~call_is_cheaper), market, model)
    )
    value, by_forward, by_rate = np.where(call_is_cheaper, cheaper - dearer, dearer - cheaper)
    european = european_gaps(pairs, carry)
    # The nearest forwards also set the spot, so an option close to exercise still moves with them.
    time = carry.time[pairs.expiry]
    per_forward = np.where(
        time < _WEEK, european.per_forward, (by_forward - value) / (_BUMP * time)
    )
    doubt = _PREMIUM_DOUBT * np.abs(value - european.value)
    return Gaps(value, per_forward, (by_rate - value) / _BUMP, doubt)


def _steadied(carry: Carry, expiry: np.ndarray) -> Market:
    """The market, except that within a week a large yield is read as an error in the spot.

    Otherwise the options in the money are exercised for it, and fit any forward at all.
    """
    if carry.futures:
        return carry.market(expiry)
    limit = np.where(carry.time < _WEEK, _LARGEST_SHORT_YIELD, np.inf)
    yields = np.clip(carry.dividend_yield, -limit, limit)
    spot = prepaid(carry.time, carry.forward, carry.rate - yields, carry.dividends)
    return Market(spot[expiry], carry.rate[expiry], yields[expiry], carry.dividends)
