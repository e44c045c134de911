"""Whether a local vol can hold a smile, as Europeans show.

Jumps, or a day with wild vols, give an early smile a second hump of density. Held as the spot
moves, such a smile has an arbitrage, and Dupire's formula has no local vol for it. So has a wing
that gains no variance from one expiry to the next, once time passes.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxfd._calibration.asking.bumped_greeks import bumped_greeks, stencils
from jaxfd._calibration.asking.europeans import black_vols, european_prices, out_of_the_money
from jaxfd._calibration.asking.lots import Lot
from jaxfd._calibration.asking.smile_table import SmileTable, Span
from jaxfd._calibration.asking.sticky import MarketMove
from jaxfd._calibration.black import Black
from jaxfd._contracts.released import shape_of
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import first_failure
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._verbs.doubts import warn_of_doubt

CHECKED = ("gamma", "theta", "vega")
# A Greek is doubtful if it is off by this share of itself. One that is under the second share of
# its size at the money counts as that large.
_MOST_MISS, _LEAST_SIZE = 0.03, 0.05
# A table is tried on Europeans at this share of its time scale and at these deviations from the
# forward. The last is too far out to decide which table is used.
_TRIAL_SHARE, _TRIAL_STRIKES = 0.55, np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


class Misses(NamedTuple):
    """For each contract, the Greek that a European like it misses most, and by what share."""

    names: np.ndarray
    shares: np.ndarray

    @staticmethod
    def of(
        lots: list[Lot], model: Model, shape: tuple[int, ...], names: Collection[str]
    ) -> "Misses":
        """`shape` is that of the whole batch. Lots whose tables passed their trial miss nothing."""
        shares = np.zeros((len(CHECKED), int(np.prod(shape))))
        for lot in lots:
            tried = [name for name in lot.table.doubted if name in names]
            for name, share in _misses(lot, model, tried).items():
                shares[CHECKED.index(name), lot.rows] = share
        return Misses(
            np.take(CHECKED, shares.argmax(0)).reshape(shape), shares.max(0).reshape(shape)
        )

    @property
    def is_doubtful(self) -> np.ndarray:
        return np.asarray(self.shares > _MOST_MISS)

    def describe(self, index: int | tuple[int, ...]) -> str:
        return f"a European like it has a {self.names[index]} that is {self.shares[index]:.0%} off"

    def warn(self, model: Model) -> None:
        if self.is_doubtful.any():
            index, where = first_failure(~self.is_doubtful)
            message = (
                f"the smile of this {type(model).__name__} cannot be held accurately for the "
                f"contract{where}: {self.describe(index)}. "
                "Fit a smoother model, or give sticky='model'"
            )
            warn_of_doubt(message, self.is_doubtful, np.nan)


def tried_table(market: Market, model: Model, span: Span, scale: float) -> SmileTable:
    """If the table for `span` misses Black's gammas, one whose first smile is as late as can be."""
    expiry = np.asarray(_TRIAL_SHARE * scale)
    for first in dict.fromkeys([span.first, max(span.first, scale / 2)]):
        table = SmileTable.of(market, model, span._replace(first=first))
        deviation = table.at_the_money(expiry) * np.sqrt(expiry)
        strikes = market.forward(expiry) * np.exp(_TRIAL_STRIKES * deviation)
        trial = Lot(np.arange(len(strikes)), Vanilla(strikes, expiry + 0 * strikes), scale, table)
        if (misses := _misses(trial, model, CHECKED))["gamma"][:-1].max() <= _MOST_MISS:
            break
    # Other expiries and strikes than the trial's may miss by somewhat more.
    return table._replace(doubted=tuple(x for x in CHECKED if misses[x].max() > 2 / 3 * _MOST_MISS))


def _misses(lot: Lot, model: Model, names: Collection[str]) -> dict[str, np.ndarray]:
    """Against Black's, for a European with each contract's expiry and strike, or at the money."""
    if not names:
        return {}
    market, level = lot.table.market, shape_of(lot.contract).level()
    expiry = np.minimum(lot.contract.expiry, lot.scale)
    forward = market.forward(expiry)
    strike = forward if level is None else np.where(level > 0, level, forward)
    european = out_of_the_money(strike, expiry, market)
    values = european_prices(european, market, model) / market.discount(expiry)
    vols = np.nan_to_num(black_vols(values, strike, forward, expiry), nan=1e-4)

    def black_price(move: MarketMove) -> np.ndarray:
        black = Black.of(european, move.applied_to(market))
        return black._replace(expiry=expiry - move.years).prices(vols + move.vol)

    local_vol = lot.table.surface(market, True, 0.0, 0.0)
    found = bumped_greeks(lot._replace(contract=european), local_vol, True, names)
    # Carry can cancel a theta, so no Greek is smaller than it would be from the vega alone.
    at_the_money = 0.4 * market.discount(expiry) * forward * np.sqrt(expiry)
    vega = np.maximum(Black.of(european, market).vegas(vols), _LEAST_SIZE * at_the_money)
    vol = np.maximum(vols, lot.table.at_the_money(expiry) / 2)
    sizes = {
        "gamma": vega / (vol * expiry * market.spot**2),
        "theta": vega * vol / (2 * expiry),
        "vega": vega,
    }
    misses = {}
    for name in names:
        exact = sum(x * black_price(move) for move, x in stencils(lot, 0)[name].items())
        misses[name] = np.abs(found[name] - exact) / np.maximum(np.abs(exact), sizes[name])
    return misses
