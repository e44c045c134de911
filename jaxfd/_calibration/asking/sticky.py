"""Prices in a moved market in which the smile is held, by strike or by moneyness.

A `SmileTable` gives the local vol that has the held smile in the moved market. Under one factor,
that is the model refitted. With a second factor or jumps, a price has a premium over the local vol
of its own smile, which is zero for a European. That premium is measured too, and added.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxfd._calibration.asking.lots import Lot
from jaxfd._markets.ageing import with_late_curves, without_dividends_until
from jaxfd._markets.curves import shifted
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._models.retimed import Timing, retimed
from jaxfd._runtime import threads
from jaxfd._verbs.price import unrefined_price


class MarketMove(NamedTuple):
    """A change of the market.

    Attributes:
        spot: As a share of the spot.
        vol, rate, dividend_yield: What is added to every implied vol, and to each curve.
        years: The time that passes.
    """

    spot: float = 0.0
    vol: float = 0.0
    years: float = 0.0
    rate: float = 0.0
    dividend_yield: float = 0.0

    def applied_to(self, market: Market) -> Market:
        """Its dividends stay, even those of the time that passes."""
        rate, income = (
            shifted(market.rate, self.rate),
            shifted(market.dividend_yield, self.dividend_yield),
        )
        moved = Market(market.spot * (1 + self.spot), rate, income, market.dividends)
        return with_late_curves(moved, self.years)


def moved_prices(
    lot: Lot, model: Model, by_strike: bool, moves: Sequence[MarketMove], pause: float, pays: bool
) -> np.ndarray:
    """A row for each move. They are for differences: with no move, they are only near `price`.

    Args:
        pause: The time that passes in any move in which some does.
        pays: Whether the dividends of that time are gone, or are still to be paid.
    """
    table, old = lot.table.with_time(pause), lot.table.market

    def legs(move: MarketMove) -> Iterator[tuple[Market, Model]]:
        market = without_dividends_until(move.applied_to(old), move.years * pays)
        yield market, table.surface(market, by_strike, move.vol, move.years)
        if not model.one_factor:
            # On this clock the model's smile is today's, at the same tenor and moneyness and with
            # its vols scaled. So the local vol of today's smile, on the same clock, still has it.
            speed = (1 + move.vol / table.at_the_money(lot.contract.expiry)) ** 2
            start, origin, step = (np.asarray(x, float) for x in (move.years, 0.0, pause))
            timing = Timing(start, origin, np.asarray(speed), step, (old, market))
            yield from ((market, retimed(x, timing)) for x in (model, local_vol()))

    @functools.cache
    def local_vol() -> Model:
        same = model._europeans_model()
        return same if same.one_factor else lot.table.surface(old, True, 0.0, 0.0)

    def priced(inputs: tuple[Market, Model]) -> np.ndarray:
        return np.asarray(unrefined_price(lot.contract, *inputs))

    found = threads.mapped(priced, [x for move in moves for x in legs(move)], threads.cores())
    signs = [1.0] if model.one_factor else [1.0, 1.0, -1.0]
    return np.tensordot(signs, np.reshape(found, (len(moves), len(signs), -1)), (0, 1))


def aged_problem(market: Market, model: Model, years: float) -> tuple[Market, Model]:
    """The same market and model once `years` have passed, with their dates where they were."""
    start = np.asarray(years, float)
    aged = without_dividends_until(with_late_curves(market, years), years)
    return aged, retimed(model, Timing(start, start, np.ones(()), start))
