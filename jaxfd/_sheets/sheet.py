"""A chain or a table of vols as rows to fit, in one market."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files.errors import InputError
from jaxfd._files.statuses import OK
from jaxfd._files.vol_table import VolTable
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._smiles.carry import Carry
from jaxfd._smiles.smiles import Smiles

_BISECTIONS = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Sheet:
    """Arrays have an element for each option of the file, and NaN where it gives no figure.

    Attributes:
        labels: The columns that identify a row, by name.
        expiry: Dates if they are known, and otherwise years.
        iv, iv_bid, iv_ask: Vols under the exercise style.
        status: `"ok"` where there is an `iv`, or else the reason.
    """

    labels: dict[str, np.ndarray]
    expiry: np.ndarray
    time: np.ndarray
    strike: np.ndarray
    kind: np.ndarray
    forward: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    iv: np.ndarray
    iv_bid: np.ndarray
    iv_ask: np.ndarray
    status: np.ndarray
    exercise: str
    market: Market
    date: dt.date | None

    def contract(self, rows: np.ndarray) -> Vanilla:
        return Vanilla(
            self.strike[rows], self.time[rows], self.kind[rows].astype(object), self.exercise
        )


def of_smiles(smiles: Smiles) -> Sheet:
    chain = smiles.chain
    if smiles.forwards is None or chain.exercise is None:
        raise InputError("there is nothing to fit to: no option has a live quote")
    labels = {"source": chain.source, "symbol": chain.symbol, "root": chain.root}
    return Sheet(
        labels={name: texts for name, texts in labels.items() if (texts != "").any()},
        expiry=chain.time_to_expiry if np.isnat(chain.expiry).all() else chain.expiry,
        time=chain.time_to_expiry,
        **{name: getattr(chain, name) for name in ("strike", "kind", "bid", "ask")},
        **{name: getattr(smiles, name) for name in ("forward", "iv", "iv_bid", "iv_ask", "status")},
        exercise=chain.exercise,
        market=_market(smiles.forwards),
        date=chain.valuation_time,
    )


def of_vols(table: VolTable, exercise: str) -> Sheet:
    usable = table.status == OK
    if not usable.any():
        raise InputError(f"there is nothing to fit to; in the first row, {table.status[0]}")
    times, first, which = np.unique(table.time[usable], return_index=True, return_inverse=True)
    curves = []
    for name, rates in [("rate", table.rate), ("dividend_yield", table.dividend_yield)]:
        nodes = rates[usable][first]
        if (differs := rates[usable] != nodes[which]).any():
            raise InputError(
                f"{table.source[usable][differs][0]} has another {name} than its expiry's first row"
            )
        curves.append(_curve(times, nodes))
    forward = table.spot * np.exp((table.rate - table.dividend_yield) * table.time)
    outside = np.where(table.strike >= forward, "call", "put")
    absent = np.full_like(forward, np.nan)
    return Sheet(
        labels={"source": table.source},
        expiry=table.time,
        time=table.time,
        strike=table.strike,
        kind=outside if table.kind is None else table.kind,
        forward=forward,
        iv=table.vol,
        **dict.fromkeys(("bid", "ask", "iv_bid", "iv_ask"), absent),
        status=table.status,
        exercise=exercise,
        market=Market(table.spot, curves[0], curves[1]),
        date=table.date,
    )


def _curve(times: np.ndarray, rates: np.ndarray) -> ZeroCurve | float:
    return float(rates[0]) if np.ptp(rates) < 1e-14 else ZeroCurve(times, rates)


def _market(carry: Carry) -> Market:
    """One market whose curves give every expiry its forward and discount factor."""
    growth = np.log(carry.forward / carry.spot) / carry.time
    if carry.dividends is not None:
        for node in range(len(growth)):
            growth[node] = _growth_to(node, growth, carry, carry.dividends)
    yields = _curve(carry.time, carry.rate - growth)
    return Market(carry.spot, _curve(carry.time, carry.rate), yields, carry.dividends)


def _growth_to(node: int, growth: np.ndarray, carry: Carry, dividends: Dividends) -> float:
    """The zero rate of growth that, after the earlier ones and the dividends, gives the forward."""
    time, low, high = carry.time[node], -5 / carry.time[node], 5 / carry.time[node]
    paid = (dividends.times > 0) & (dividends.times <= time)
    dates, amounts = dividends.times[paid], dividends.amounts[paid]
    for _ in range(_BISECTIONS):
        trial = (low + high) / 2
        until = np.interp(dates, carry.time[: node + 1], [*growth[:node], trial])
        forward = (carry.spot - amounts @ np.exp(-until * dates)) * np.exp(trial * time)
        low, high = (trial, high) if forward < carry.forward[node] else (low, trial)
    return low
