"""Greeks and scenarios of any batch, under a model whose smile is held."""

import datetime as dt
import functools
import itertools
from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np

from jaxfd._calibration.asking.bumped_greeks import bumped_greeks
from jaxfd._calibration.asking.doubts import Misses, tried_table
from jaxfd._calibration.asking.lots import Lot, lots
from jaxfd._calibration.asking.smile_table import SmileTable, Span
from jaxfd._calibration.asking.sticky import MarketMove, aged_problem, moved_prices
from jaxfd._contracts.base import Contract
from jaxfd._files.errors import InputError
from jaxfd._inputs.conversions import DAYS_PER_YEAR, as_numbers, require
from jaxfd._markets.market import Market, is_escrowed
from jaxfd._methods.checked import Checked
from jaxfd._models.base import Model
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.threads import postponed
from jaxfd._verbs.checks import check_problem
from jaxfd._verbs.doubts import warn
from jaxfd._verbs.greeks import checked_greeks, wanted_names
from jaxfd._verbs.greeks_result import ALL, Greeks, deferred
from jaxfd._verbs.price import checked_price, price
from jaxfd._verbs.routing import check_finite
from jaxfd._verbs.scenarios import check_vol_shocks, checked_shocks, scenarios_of_model

STICKY = {
    "strike": "each strike keeps its implied vol",
    "moneyness": "each strike over the forward keeps its implied vol",
    "model": "the model stays as it is",
}
"""What each choice holds as the spot moves."""

_FIRST = ("price", "delta", "gamma", "theta", "vega")
_MOST_MOVES = 10_000


def check_sticky(sticky: Any) -> str:
    if not isinstance(sticky, str) or sticky.lower() not in STICKY:
        raise InputError(f"sticky must be {' or '.join(map(repr, STICKY))}, got {sticky!r:.80}")
    return sticky.lower()


class HeldSmile:
    """One model in one market. It keeps the tables of their smiles, which no contract changes."""

    def __init__(self, market: Market, model: Model):
        self.market, self.model = market, model
        self._tables: dict[tuple[Span, float], SmileTable] = {}

    def _table(self, span: Span, scale: float) -> SmileTable:
        if (span, scale) not in self._tables:
            self._tables[span, scale] = tried_table(self.market, self.model, span, scale)
        return self._tables[span, scale]

    def lots(self, contract: Contract) -> list[Lot]:
        if is_escrowed(self.market):
            raise ValueError(
                "with escrowed dividends no one local vol has every expiry's smile, so the smile "
                "cannot be held: give sticky='model'"
            )
        return list(lots(Batch.of(contract).inputs(), self._table))

    def _figures(
        self, contract: Contract, sticky: str, names: Collection[str]
    ) -> tuple[dict[str, Any], Misses]:
        """Greeks by name. Those of a contract that has expired are the same under any model."""
        found = {name: np.zeros(contract.shape) for name in names if name != "price"}
        parts = self.lots(contract) if found else []
        for lot in parts:
            for name, values in bumped_greeks(lot, self.model, sticky == "strike", found).items():
                found[name].flat[lot.rows] = values
        flat = Batch.of(contract).inputs()
        if found and (rows := np.flatnonzero(flat.expiry <= 0)).size:
            ended = checked_greeks(flat[rows], self.market, self.model, only=list(found))[0]
            for name, values in found.items():
                values.flat[rows] = getattr(ended, name)
        # A delta comes from the same prices as a gamma, and is doubted with it.
        doubted = [*found, *["gamma"] * ("delta" in found)]
        return jax.device_put(found), Misses.of(parts, self.model, contract.shape, doubted)

    def checked_greeks(
        self, contract: Contract, sticky: str, names: Collection[str]
    ) -> tuple[Greeks, Checked | None, Misses]:
        """The Greeks, with the doubts about their prices and about the held smile."""
        prices, checked = checked_price(contract, self.market, self.model)
        check_finite(prices)
        found, misses = self._figures(contract, sticky, names)
        return Greeks(*map((found | {"price": prices}).get, ALL)), checked, misses  # type: ignore[arg-type]

    def greeks(self, contract: Contract, sticky: str, only: Collection[str] | None) -> Greeks:
        def others(contract: Contract, names: Sequence[str]) -> Greeks:
            return Greeks(*map(self._figures(contract, sticky, names)[0].get, ALL))  # type: ignore[arg-type]

        later = postponed(others, contract) if only is None else None
        names = wanted_names(only, ALL) if later is None else _FIRST
        result, checked, misses = self.checked_greeks(contract, sticky, names)
        misses.warn(self.model)
        warn(checked, contract, self.model, None)
        return result if later is None else deferred(result, later)

    def scenarios(
        self, contract: Contract, spot_shocks: Any, vol_shocks: Any, days: Any, sticky: str
    ) -> np.ndarray:
        check_problem(contract, self.market, self.model)
        years = _years(days)
        if sticky == "model":
            market, model = self.market, self.model
            ageing = functools.partial(aged_problem, years=years) if years else None
            shocks = spot_shocks, vol_shocks
            return np.asarray(scenarios_of_model(contract, market, model, *shocks, ageing=ageing))
        spots, vols = checked_shocks(contract.shape, spot_shocks, vol_shocks)
        if len(spots) * len(vols) > _MOST_MOVES:
            raise ValueError(f"there are over {_MOST_MOVES:,} pairs of shocks: split them")
        moves = [MarketMove(spot, vol, years) for spot, vol in itertools.product(spots, vols)]
        flat, parts = Batch.of(contract).inputs(), self.lots(contract)
        lowest = np.full(len(flat.expiry), np.inf)
        for lot in parts:
            lowest[lot.rows] = lot.table.lowest_vol(lot.contract.expiry)
        check_vol_shocks(lowest.reshape(contract.shape), vols)

        shocked = {"gamma": spots.any(), "vega": vols.any(), "theta": years > 0}
        doubted = [name for name, matters in shocked.items() if matters]
        Misses.of(parts, self.model, contract.shape, doubted).warn(self.model)
        today = np.ravel(price(contract, self.market, self.model))
        prices = np.zeros((len(today), len(spots), len(vols)))
        for lot in parts if moves else ():
            distinct = list(dict.fromkeys([MarketMove(), *moves]))
            found = moved_prices(lot, self.model, sticky == "strike", distinct, years, pays=True)
            moved = found[[distinct.index(move) for move in moves]]
            moved += (today[lot.rows] - found[0]) * self._still_open(lot, moves, moved, found[0])
            prices[lot.rows] = np.maximum(moved, contract.floor).T.reshape(-1, *prices.shape[1:])
        if (rows := np.flatnonzero(flat.expiry <= 0)).size:
            prices[rows] = np.asarray(
                scenarios_of_model(flat[rows], self.market, self.model, spots, [0.0])
            )
        return prices.reshape(*contract.shape, *prices.shape[1:])

    def _still_open(
        self, lot: Lot, moves: list[MarketMove], moved: np.ndarray, unmoved: np.ndarray
    ) -> np.ndarray:
        """After each move, the share that is left of today's small gap from `price`.

        All of it stays near today's market, and none once a contract is worthless or decided.
        """
        sizes = moved**2 + unmoved**2
        alike = np.divide(2 * moved * unmoved, sizes, out=np.ones_like(sizes), where=sizes > 0)
        shares = alike**2 * np.maximum(1 - moves[0].years / lot.contract.expiry, 0.0)
        if (knock := lot.contract.barriers()) is None:
            return shares
        spots = self.market.spot * (1 + np.array([[move.spot] for move in moves]))
        return shares * (knock.is_touched(spots) == knock.is_touched(self.market.spot))


def _years(days: Any) -> float:
    days = days / dt.timedelta(1) if isinstance(days, dt.timedelta) else days
    if (given := np.asarray(as_numbers("days", days), float)).ndim:
        raise ValueError(f"days must be one number, got shape {given.shape}")
    require("days", given, (given >= 0) & (given < np.inf), "finite and not negative")
    return float(given) / DAYS_PER_YEAR
