"""What no arbitrage demands of every engine, on seeded random markets."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfd as fd

STRIKES, KINDS = np.linspace(80.0, 120.0, 5), np.array([["call"], ["put"]])
TERMS = st.fixed_dictionaries(
    {
        "expiry": st.floats(0.05, 2.0),
        "rate": st.floats(0.0, 0.08),
        "income": st.floats(0.0, 0.05),
        "vol": st.floats(0.12, 0.6),
    }
)
SMALL = fd.FiniteDifference(nodes=64, steps=16)


def flat(vol):
    return fd.BlackScholes(vol)


def heston(vol):
    return fd.Heston(vol**2, 1.5, vol**2, 0.5, -0.6)


# Each engine's method, model and exercise style, and its error on a spot of 100.
ENGINES = {
    "formula": (fd.ClosedForm(), flat, "european", 1e-10),
    "integral": (fd.BoundaryIntegral(), flat, "american", 1e-4),
    "grid": (fd.FiniteDifference(), flat, "american", 1e-3),
    "fourier": (fd.Fourier(), heston, "european", 1e-7),
    "adi": (SMALL, heston, "european", 2e-2),
    "theta": (fd.ThetaScheme(rannacher=2, nodes=200, steps=50), flat, "european", 2e-2),
    "green": (fd.GreensIntegral(), flat, "european", 1e-9),
    "tree": (fd.BinomialTree(100), flat, "american", 2e-2),
}


def smile(engine, terms, strikes=STRIKES, spot=100.0, kinds=KINDS):
    method, model, style, _ = ENGINES[engine]
    contract = fd.Vanilla(strikes, terms["expiry"], kinds, style)
    market = fd.Market(spot, terms["rate"], terms["income"])
    return np.asarray(fd.price(contract, market, model(terms["vol"]), method=method))


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=6)
@given(terms=TERMS, order=st.permutations(range(10)), scale=st.sampled_from([1e-3, 7.0, 1e4]))
def test_a_smile_is_free_of_arbitrage(engine, terms, order, scale):
    style, slack = ENGINES[engine][2:]
    calls, puts = prices = smile(engine, terms)
    asset = 100 * np.exp(-terms["income"] * terms["expiry"])
    cash = STRIKES * np.exp(-terms["rate"] * terms["expiry"])
    assert (prices >= np.maximum([asset - cash, cash - asset], 0) - slack).all()
    assert (calls <= 100).all() and (puts <= STRIKES).all()
    if style == "european":
        np.testing.assert_allclose(calls - puts, asset - cash, atol=slack)
    else:
        assert (calls - puts >= asset - STRIKES - slack).all()
        assert (calls - puts <= 100 - cash + slack).all()
    assert (np.diff(calls) <= slack).all() and (np.diff(puts) >= -slack).all()
    assert (np.diff(prices, 2) >= -slack).all()
    scaled = smile(engine, terms, scale * STRIKES, scale * 100)
    np.testing.assert_allclose(scaled / scale, prices, atol=1e-7)
    strikes, kinds = (x.ravel()[order] for x in np.broadcast_arrays(STRIKES, KINDS))
    np.testing.assert_allclose(
        smile(engine, terms, strikes, kinds=kinds), prices.ravel()[order], atol=1e-10
    )
    alone = smile(engine, terms, strikes[0], kinds=kinds[0])
    np.testing.assert_allclose(alone, prices.ravel()[order[0]], atol=1e-9)


@settings(max_examples=6)
@given(terms=TERMS, cash=st.floats(0.0, 3.0))
def test_more_chances_to_exercise_are_worth_more(terms, cash):
    expiry, styles = terms["expiry"], np.array(["european", "bermudan", "american"])
    contract = fd.Vanilla(100.0, expiry, KINDS, styles, expiry * np.array([0.25, 0.5, 0.75]))
    market = fd.Market(100.0, terms["rate"], terms["income"], fd.Dividends(0.6 * expiry, cash))
    prices = fd.price(contract, market, flat(terms["vol"]), method=fd.FiniteDifference())
    assert (np.diff(prices) > -5e-4).all()


@settings(max_examples=6)
@given(terms=TERMS, level=st.floats(70.0, 99.0))
def test_exotics_keep_their_parities(terms, level):
    setting = fd.Market(100.0, terms["rate"], terms["income"]), flat(terms["vol"])
    common = STRIKES, terms["expiry"]
    barriers = fd.Barrier(*common, lower=level, knock=[["in"], ["out"]])
    vanillas = fd.price(fd.Vanilla(*common), *setting)
    np.testing.assert_allclose(fd.price(barriers, *setting).sum(0), vanillas, atol=1e-9)
    geometric, arithmetic = fd.price(
        fd.Asian(*common, average=[["geometric"], ["arithmetic"]]), *setting
    )
    assert (geometric <= arithmetic + 1e-5).all() and (np.diff(arithmetic, 2) > -1e-5).all()


@pytest.mark.parametrize("engine", ["formula", "integral", "grid", "fourier"])
def test_gradients_are_finite_at_the_extremes(engine):
    method, model, style, _ = ENGINES[engine]
    # Expired, about to be, still, wild, and far in and out of the money.
    expiry, vol = np.array([0, 1e-6, 1, 1, 1, 1]), np.array([0.2, 0.2, 1e-4, 3, 0.2, 0.2])
    contract = fd.Vanilla([100, 100, 100, 100, 1, 1e4], expiry, "put", style)

    def total(spot, vol):
        return fd.price(contract, fd.Market(spot, 0.05), model(vol), method=method).sum()

    assert all(np.isfinite(x).all() for x in jax.grad(total, (0, 1))(100.0, vol))
