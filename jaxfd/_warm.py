"""Compiling the usual programs ahead of time, by doing the usual work on made-up inputs."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxfd._calibration.risk.verb import quote_risk
from jaxfd._chains.smiles import Smiles, read_smiles
from jaxfd._contracts.autocallable import Autocallable
from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._portfolio.book import price_book
from jaxfd._runtime import store, threads
from jaxfd._verbs.greeks import greeks, greeks_of_model
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price

Job = Callable[[], Any]

_SPOT, _VOL = 100.0, 0.25
# With such a yield, an American that has dividends takes the grid.
_HARD_TO_BORROW = 0.06
_DIVIDENDS = Dividends(0.1 + np.arange(8) / 4, np.full(8, 0.4))
_RATES, _BORROW = ZeroCurve([0.5, 2.0], [0.05, 0.04]), ZeroCurve([0.5, 2.0], [0.002, 0.004])
# The exercise, the expiries and the strikes of chains that are shaped like SPX's and SPY's.
_INDEX, _FUND = ("european", 58, 80), ("american", 30, 40)


def _smile(exercise: str, market: Market, count: int) -> None:
    strike = np.linspace(90, 110, count) if count > 1 else _SPOT
    inputs = Vanilla(strike, 1.0, "put", exercise), market, BlackScholes(_VOL)
    # A few options leave their slopes until one is read.
    jax.block_until_ready(greeks(*inputs).vega)
    implied_vol(price(*inputs), *inputs[:2])


def _prices(exercise: str, market: Market, count: int) -> None:
    """With a vol for each option, as a book has, so that they do not share a solve."""
    spread = np.linspace(0.9, 1.1, count)
    price(Vanilla(_SPOT * spread, 1.0, "put", exercise), market, BlackScholes(_VOL * spread))


def _book(exercise: str, market: Market, count: int) -> None:
    terms = {"strike": np.linspace(90, 110, count), "days": 365, "kind": "put", "vol": _VOL}
    price_book(pl.DataFrame(terms), market=market, exercise=exercise, greeks=True)


def _mixed_book(styles: tuple[str, ...], copies: int) -> None:
    """Each style with and without dividends, in a book that brings its own markets."""
    terms = {"kind": "put", "spot": _SPOT, "strike": _SPOT, "days": 365, "vol": _VOL}
    terms |= {"rate": 0.05, "dividend_yield": 0.0}
    rows = [
        terms
        | {"exercise": style, "dividend_days": days, "dividend_amounts": amounts}
        | ({"exercise_days": "90;180"} if style == "bermudan" else {})
        for style in styles
        for days, amounts in [("40;130", "0.4;0.4"), (None, None)]
    ]
    price_book(pl.DataFrame(rows * copies), greeks=True)


def _vanillas() -> Iterator[Job]:
    kinds = [
        ("european", Market(_SPOT, 0.05)),
        ("american", Market(_SPOT, 0.05)),
        ("american", Market(_SPOT, 0.05, 0.0, _DIVIDENDS)),
        ("american", Market(_SPOT, 0.05, _HARD_TO_BORROW, _DIVIDENDS)),
        ("american", Market(_SPOT, _RATES, _BORROW, _DIVIDENDS)),
    ]
    for kind in kinds:
        many = 10_000 if kind[0] == "european" else 600
        yield from (functools.partial(_smile, *kind, count) for count in (1, 3, many))
        yield from (functools.partial(_book, *kind, count) for count in (3, many))
    listed = "european", "american"
    carries = [(0.05, 0.01), (_RATES, 0.01), (_RATES, _HARD_TO_BORROW), (_RATES, _BORROW)]
    for exercise, carry, dividends in itertools.product(listed, carries, (None, _DIVIDENDS)):
        market = Market(_SPOT, *carry, dividends)
        yield from (functools.partial(_prices, exercise, market, count) for count in (3, 600))
    for styles, copies in [(listed, 1), (listed, 600), ((*listed, "bermudan"), 1)]:
        yield functools.partial(_mixed_book, styles, copies)


def _smiles(exercise: str, expiries: int, strikes: int) -> Smiles:
    days = (np.arange(expiries) + np.geomspace(2, 600, expiries).round())[:, None]
    deviations, kind = np.linspace(-2.0, 1.5, strikes), np.array(["call", "put"])[:, None, None]
    strike = (_SPOT * np.exp(_VOL * np.sqrt(days / 365) * deviations)).round(3)
    market = Market(_SPOT, _RATES, _BORROW, _DIVIDENDS if exercise == "american" else None)
    skewed = BlackScholes(_VOL * np.exp(-0.08 * deviations))
    mid = np.asarray(price(Vanilla(strike, days / 365, kind, exercise), market, skewed))
    columns = {"days": days, "strike": strike, "kind": kind, "bid": 0.99 * mid, "ask": 1.01 * mid}
    table = {name: np.broadcast_to(x, mid.shape).ravel() for name, x in columns.items()}
    return read_smiles(pl.DataFrame(table), spot=_SPOT, exercise=exercise)


def _fit(*chain: Any) -> None:
    (fit := _smiles(*chain).calibrate("local-vol")).to_polars()
    fit.term_structure()


def _chains() -> Iterator[Job]:
    return (functools.partial(_fit, *chain) for chain in (_FUND, _INDEX, ("european", 6, 20)))


def _hedge(contract: Any, *chain: Any) -> None:
    fit = _smiles(*chain).calibrate("local-vol")
    greeks_of_model(contract, fit.market, fit.model, None, None, None)
    fit.greeks(contract)
    quote_risk(contract, fit)


def _exotics() -> Iterator[Job]:
    note = Autocallable(np.arange(1, 7) / 4, _SPOT, 1.0, 0.02, 0.7, 0.6)
    for contract, chain in itertools.product(
        (note, Barrier(_SPOT, 1.0, upper=130.0)), (_INDEX, _FUND)
    ):
        yield functools.partial(_hedge, contract, *chain)


PARTS = {"vanillas": _vanillas, "chains": _chains, "exotics": _exotics}
USUAL = ("vanillas", "chains")


def warm(*parts: str) -> Path:
    """Compile the usual programs and keep them, so that later processes need not wait.

    Args:
        parts: Any of these; by default the first two. `"vanillas"` is the prices, Greeks and
            implied vols of Europeans and Americans under a flat vol. `"chains"` is `read_smiles`
            and a local-vol fit. `"exotics"` is the Greeks and `quote_risk` of an autocallable and
            a barrier under such a fit.

    Returns:
        The folder that holds them.

    Raises:
        ValueError: If there is no folder to keep them in.
    """
    if unknown := [part for part in parts if part not in tuple(PARTS)]:
        raise ValueError(f"there is no part {unknown[0]!r:.80} to warm: take {', '.join(PARTS)}")
    if (folder := store.folder()) is None or not store.is_writable(folder):
        raise ValueError(
            "compiled code cannot be kept: set JAXFD_CACHE_DIR to a folder that you can write, "
            "and nobody else can"
        )
    jobs = [job for part in parts or USUAL for job in PARTS[part]()]
    threads.mapped(operator.call, jobs, threads.cores())
    return folder.parent
