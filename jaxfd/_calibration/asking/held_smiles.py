"""Greeks on several assets, with each one's smile held.

Each asset moves by the local vol of its table of smiles. One backward pass gives the price's slopes
in those local vols and in the markets, and so its slope in any move that changes them.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfd._calibration.asking.doubts import Misses
from jaxfd._calibration.asking.held_smile import HeldSmile
from jaxfd._calibration.asking.lots import Lot, next_jump
from jaxfd._calibration.asking.sticky import MarketMove
from jaxfd._contracts.base import Contract
from jaxfd._contracts.several_assets import OnSeveralAssets
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import require
from jaxfd._markets.curves import shifted, zero_rate
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import Quanto, own_market
from jaxfd._methods.simulation.gradient import gradient
from jaxfd._methods.simulation.method import Simulation
from jaxfd._models.base import Model
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.threads import postponed
from jaxfd._verbs.checks import check_problem, check_types
from jaxfd._verbs.greeks import wanted_names
from jaxfd._verbs.greeks_result import JointGreeks, deferred
from jaxfd._verbs.price import price

# Slopes in a move are central differences of the inputs, over moves of this size.
_NUDGE = 1e-6
# Gammas are differences of deltas, over this share of the deviation up to the next date.
_BUMP = 0.15


class _Option(NamedTuple):
    """One contract, with a table of smiles for each asset."""

    contract: Contract
    market: Market
    model: Model
    lots: list[Lot]
    by_strike: bool

    def _inputs(self, moves: Sequence[MarketMove]) -> tuple[Market, Model]:
        """Time that passes changes only the local vols here."""
        markets, models = [], []
        for given, lot, move in zip(self.market._assets(), self.lots, moves, strict=True):
            own, paid = lot.table.market, isinstance(given, Quanto)
            inner = move._replace(rate=0.0) if paid else move
            table = lot.table.with_time(float(next_jump(self.contract._parts()[-1])))
            models.append(
                table.surface(inner.applied_to(own), self.by_strike, move.vol, move.years)
            )
            own = own._shifted(inner.rate, move.dividend_yield)._with(
                spot=own.spot * (1 + move.spot)
            )
            markets.append(
                given._with(market=own, rate=shifted(given.rate, move.rate)) if paid else own
            )
        return self.market._with_assets(markets), self.model._with_assets(models)

    def first(self, spots: np.ndarray, refine: bool) -> dict[str, np.ndarray]:
        """The first slopes, once the spots have moved by these shares."""
        base, count = [MarketMove(spot=x) for x in spots], len(spots)
        market, model = self._inputs(base)
        value, slopes = gradient(Simulation(), self.contract, market, model, refine=refine)

        def slope(name: str, assets: Collection[int]) -> float:
            def leaves(size: float) -> list[np.ndarray]:
                moves = [
                    x._replace(**{name: getattr(x, name) + size * (k in assets)})
                    for k, x in enumerate(base)
                ]
                return jax.tree.leaves(self._inputs(moves))

            ends = leaves(_NUDGE), leaves(-_NUDGE * (name != "years")), jax.tree.leaves(slopes)
            change = sum(np.sum((up - down) * x) for up, down, x in zip(*ends, strict=True))
            return float(change) / (_NUDGE * (1 + (name != "years")))

        def each(name: str) -> np.ndarray:
            return np.array([slope(name, [k]) for k in range(count)])

        found = {"delta": each("spot") / self.market.spot}
        if not refine:
            return found
        theta = slope("years", range(count)) + zero_rate(market.rate, 0.0) * value
        for given, by, lot in zip(market._assets(), slopes[0]._assets(), self.lots, strict=True):
            growth = np.subtract(*own_market(given)._short_rates())
            if isinstance(given, Quanto):
                # The other half of this drift goes with the variance that has passed.
                growth -= (
                    given.correlation * given.fx_vol * lot.table.at_the_money(np.zeros(())) / 2
                )
            theta -= growth * given.spot * by.spot
        pairs = slopes[1].correlation  # type: ignore[attr-defined]
        found |= {"vega": each("vol"), "dividend_rho": each("dividend_yield"), "theta": theta}
        return found | {"rho": slope("rate", range(count)), "correlation_vega": pairs + pairs.T}

    def second(self) -> dict[str, np.ndarray]:
        soon = np.asarray(
            max(float(next_jump(self.contract._parts()[-1])), self.lots[0].scale / 16)
        )
        bumps = np.array(
            [_BUMP * min(x.table.at_the_money(soon) * soon**0.5, 0.25) for x in self.lots]
        )
        rows = [
            self.first(x, False)["delta"] - self.first(-x, False)["delta"] for x in np.diag(bumps)
        ]
        hessian = np.array(rows) / (2 * bumps * self.market.spot)[:, None]
        return {"gamma": np.diag(hessian), "cross_gamma": (hessian + hessian.T) / 2}


class HeldSmiles:
    """As `HeldSmile`, for a `JointMarket` and a `Correlated`."""

    def __init__(self, market: Market, model: Model):
        self.market, self.model = market, model
        self._each = list(map(HeldSmile, map(own_market, market._assets()), model._assets()))

    def _option(self, contract: Contract, sticky: str) -> _Option:
        """Each asset's table is that of a contract with the same dates on it alone."""
        lots = [x.lots(contract._parts()[-1])[0] for x in self._each]
        for lot, smile in zip(lots, self._each, strict=True):
            at_the_money = Vanilla(smile.market.spot, lot.contract.expiry)
            trial = lot._replace(contract=Batch.of(at_the_money).inputs())
            Misses.of([trial], smile.model, (), ["gamma", "vega"]).warn(smile.model)
        return _Option(contract, self.market, self.model, lots, sticky == "strike")

    def _figures(self, contract: Contract, sticky: str, names: Collection[str]) -> JointGreeks:
        flat, rows = Batch.of(contract).inputs(), []
        for row in range(len(flat)):
            option, found = self._option(flat[row], sticky), dict[str, Any]()
            if {*names} - {"price", "gamma", "cross_gamma"}:
                found |= option.first(np.zeros(len(self._each)), True)
            rows.append(found | (option.second() if {*names} & {"gamma", "cross_gamma"} else {}))
        stacked: dict[str, Any] = jax.tree.map(
            lambda *x: np.reshape(x, contract.shape + np.shape(x[0])), *rows
        )
        stacked["price"] = price(contract, self.market, self.model) if "price" in names else None
        fields: Any = [stacked[x] if x in names else None for x in JointGreeks._names()]
        return JointGreeks(*jax.device_put(fields))

    def greeks(self, contract: Contract, sticky: str, only: Collection[str] | None) -> JointGreeks:
        check_types(
            contract=(contract, OnSeveralAssets, "WorstOf(...), BestOf(...) or Basket(...)")
        )
        check_problem(contract, self.market, self.model, quantos=True)
        require(
            "expiry", contract.expiry, contract.expiry > 0, "after today, for a smile to be held"
        )
        for k, model in enumerate(self.model._assets()):
            if not model.one_factor:
                raise ValueError(
                    "on several assets a smile is held only under a model of one factor, and "
                    f"asset {k + 1} has {type(model).__name__}: give sticky='model', or use "
                    "quote_risk"
                )
        later = (
            postponed(lambda x, names: self._figures(x, sticky, names), contract)
            if only is None
            else None
        )
        names = wanted_names(only, JointGreeks._names()) if later is None else JointGreeks._usual
        result = self._figures(contract, sticky, names)
        return result if later is None else deferred(result, later)
