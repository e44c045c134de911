"""Seeded books of options."""

from types import SimpleNamespace

import numpy as np

import jaxfd as fd
import references


def flat_book(size, seed=0, exercise="american"):
    """Ordinary options on a spot of 100."""
    rng = np.random.default_rng(seed)
    book = SimpleNamespace(
        kind=rng.choice(["call", "put"], size),
        strike=rng.uniform(70, 130, size),
        days=rng.integers(7, 731, size),
        vol=rng.uniform(0.1, 0.6, size),
        rate=rng.uniform(0.005, 0.08, size),
        dividend_yield=rng.uniform(0.0, 0.05, size),
    )
    book.contract = fd.Vanilla(book.strike, book.days / 365, book.kind, exercise)
    book.market = fd.Market(100.0, book.rate, book.dividend_yield)
    book.model = fd.BlackScholes(book.vol)
    book.inputs = book.contract, book.market, book.model
    return book


def american_prices(book, spot=0.0, vol=0.0, rate=0.0, dividend_yield=0.0, days=0):
    """QuantLib's prices for a flat book, with its inputs moved by the given bumps."""
    return np.vectorize(references.american)(
        book.kind,
        100.0 + spot,
        book.strike,
        book.days + days,
        book.vol + vol,
        book.rate + rate,
        book.dividend_yield + dividend_yield,
    )


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def fitted_order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]
