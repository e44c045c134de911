"""Made-up chains, and a skewed market whose prices are known exactly."""

import datetime as dt

import numpy as np
import polars as pl

import jaxfd as fd
import references

TODAY = dt.date(2031, 6, 2)


def quoted(days, count, price, half_spread=0.01):
    """`price` takes the kinds, strikes and years."""
    days, z, kind = (
        x.ravel() for x in np.meshgrid(days, np.linspace(-2.5, 2, count), ["call", "put"])
    )
    strike = (100 * np.exp(0.25 * z * np.sqrt(days / 365))).round(2)
    mid = np.asarray(price(kind, strike, days / 365))
    columns = {"days": days, "strike": strike, "kind": kind}
    return pl.DataFrame(
        columns | {"bid": np.maximum(mid - half_spread, 0), "ask": mid + half_spread}
    )


def chain(days, count, price, half_spread=0.01, **keywords):
    frame = quoted(days, count, price, half_spread)
    return fd.read_smiles(frame, **{"spot": 100, "date": TODAY, "exercise": "european"} | keywords)


def skewed(kind, strike, years):
    """A mixture of lognormals, which holds no arbitrage."""
    parts = [(0.8, 1 + 0.025 * np.sqrt(years), 0.17), (0.2, 1 - 0.1 * np.sqrt(years), 0.35)]
    return sum(
        share * references.black_scholes(kind, 100 * shift, strike, years, vol, 0.04, 0.01)
        for share, shift, vol in parts
    )
