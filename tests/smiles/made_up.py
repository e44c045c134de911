"""Chains from a known smile, priced outside jaxfd."""

import datetime as dt

import numpy as np
import polars as pl

import jaxfd as fd
import references

TODAY = dt.date(2031, 6, 2)
SPOT = 100.0


def day(days):
    return str(TODAY + dt.timedelta(days=int(days)))


def smile(strike, days):
    moneyness = np.log(np.asarray(strike) / SPOT)
    return 0.24 + 0.02 * np.sqrt(np.asarray(days) / 365) - 0.15 * moneyness + 0.2 * moneyness**2


def european(rate=lambda days: 0.04, dividend_yield=0.015):
    def price(kind, strike, days):
        terms = days / 365, smile(strike, days), rate(days), dividend_yield
        return float(references.black_scholes(kind, SPOT, strike, *terms))

    return price


def american(rate=0.05, dividend_yield=0.0, dividends=()):
    def price(kind, strike, days):
        vol = smile(strike, days)
        paid = [each for each in dividends if each[0] <= days]
        if not paid:
            return references.american(kind, SPOT, strike, days, vol, rate, dividend_yield)
        option = references.option(kind, strike, references.american_exercise(days))
        market = references.process(SPOT, vol, rate, dividend_yield)
        return references.on_grid(option, market, paid, steps=100, nodes=300)

    return price


def quotes(price, expiries=(2, 30, 91, 182, 365), count=21, half_spread=0.02):
    """Strikes over two deviations either side, with mids at the model's price."""
    rows = []
    for days in expiries:
        strikes = SPOT * np.exp(np.linspace(-2, 2, count) * 0.24 * np.sqrt(days / 365))
        for strike in strikes.round(1):
            for kind in ("call", "put"):
                mid = price(kind, strike, days)
                half = min(half_spread, mid / 2)
                rows.append((day(days), days, strike, kind, mid - half, mid + half))
    names = ["expiry", "life", "strike", "kind", "bid", "ask"]
    return pl.DataFrame(rows, schema=names, orient="row")


def moved(frame, rows, by):
    """With the bids and asks of `rows` moved together."""
    shift = np.zeros(len(frame))
    shift[rows] = by
    return frame.with_columns(pl.col("bid", "ask") + pl.Series(shift))


def chain(frame, exercise="european", spot=SPOT):
    return fd.read_chain(frame.drop("life"), date=TODAY, spot=spot, exercise=exercise)


def vol_errors(smiles, frame):
    return np.abs(smiles.iv - smile(frame["strike"], frame["life"]))
