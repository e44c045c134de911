"""Asians. Linetsky's (2004) values were read second-hand, from public code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references

GRID = fd.FiniteDifference()
SPOT, EXPIRY, RATE, VOL, VALUE = np.array(
    [
        [2.0, 1, 0.02, 0.1, 0.0559860415],
        [2.0, 1, 0.18, 0.3, 0.2183875466],
        [2.0, 2, 0.0125, 0.25, 0.1722687410],
        [1.9, 1, 0.05, 0.5, 0.1931737903],
        [2.0, 1, 0.05, 0.5, 0.2464156905],
        [2.1, 1, 0.05, 0.5, 0.3062203648],
        [2.0, 2, 0.05, 0.5, 0.3500952190],
    ]
).T
MARKET, MODEL = fd.Market(100.0, 0.06, 0.02), fd.BlackScholes(0.3)
FOUR = {"kind": ["call", "put"] * 2, "payoff": ["average_price"] * 2 + ["average_strike"] * 2}
DAYS = [73, 146, 219, 292, 365]
DATES = np.array(DAYS) / 365


def test_linetsky_by_the_reduction():
    prices = fd.price(fd.Asian(2.0, EXPIRY), fd.Market(SPOT, RATE), fd.BlackScholes(VOL))
    np.testing.assert_allclose(prices, VALUE, atol=2e-6, rtol=0)


def test_linetsky_as_a_users_payoff_on_the_plane():
    contract = fd.AsianPayoff(lambda s, a, k: jnp.maximum(a - k, 0), EXPIRY, parameters=[2.0])
    prices = fd.price(contract, fd.Market(SPOT, RATE), fd.BlackScholes(VOL))
    np.testing.assert_allclose(prices, VALUE, atol=2e-5, rtol=0)


@pytest.mark.parametrize("dividend_yield", [0.02, 0.06])
def test_parity_with_an_average_running(dividend_yield):
    contract = fd.Asian(95.0, 1.0, **FOUR, past_average=110.0, past_years=0.5)
    prices = fd.price(contract, fd.Market(100.0, 0.06, dividend_yield), MODEL)
    growth = 0.06 - dividend_yield
    mean = (0.5 * 110 + 100 * (np.expm1(growth) / growth if growth else 1.0)) / 1.5
    expected = np.exp(-0.06) * np.array([mean - 95, 100 * np.exp(growth) - mean])
    np.testing.assert_allclose(prices[::2] - prices[1::2], expected, atol=1e-8)


def quantlib(average, engine, running=1.0, past=0):
    payoff, dates = (
        ql.PlainVanillaPayoff(ql.Option.Call, 98.0),
        [references.TODAY + d for d in DAYS],
    )
    exercise = ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(average, running, past, dates, payoff, exercise)
    option.setPricingEngine(engine(references.process(100, 0.3, 0.06, 0.02)))
    return option.NPV()


def test_geometric_formulas_match_quantlib():
    contract = fd.Asian(
        98.0, 1.0, average="geometric", fixing_times=DATES, past_average=90.0, past_fixings=[0, 2]
    )
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine
    expected = [quantlib(ql.Average.Geometric, engine, 90.0**n, n) for n in (0, 2)]
    np.testing.assert_allclose(fd.price(contract, MARKET, MODEL), expected, rtol=1e-10)


def test_dated_arithmetic_matches_quantlib():
    price = fd.price(fd.Asian(98.0, 1.0, fixing_times=DATES), MARKET, MODEL)
    assert price == pytest.approx(
        quantlib(ql.Average.Arithmetic, ql.ChoiAsianEngine, 0.0), abs=1e-4
    )


@pytest.mark.thorough
@pytest.mark.parametrize("terms", [{"past_years": 0.3}, {"fixing_times": DATES, "past_fixings": 2}])
def test_the_plane_agrees_with_the_geometric_formulas_under_a_curve(terms):
    contract = fd.Asian(98.0, 1.0, **FOUR, average="geometric", past_average=93.0, **terms)
    market = fd.Market(100.0, fd.ZeroCurve([0.3, 0.7], [0.01, 0.08]), 0.02)
    exact = fd.price(contract, market, MODEL, method=fd.ClosedForm())
    np.testing.assert_allclose(fd.price(contract, market, MODEL, method=GRID), exact, atol=4e-4)


@pytest.mark.parametrize("dates", [None, DATES])
@pytest.mark.slow
def test_local_vol_and_dividends_agree_with_simulation(dates):
    inputs = (
        fd.Asian(98.0, 1.0, **FOUR, fixing_times=dates),
        fd.Market(100.0, 0.06, dividends=fd.Dividends([DATES[1], 0.7], [6.0, 4.0])),
        fd.CEV(0.2, 0.6, 100.0),
    )
    method = fd.MonteCarlo(jax.random.key(0), paths=40_000, steps=32)
    sampled = fd.sample_price(*inputs, method=method, confidence=0.999)
    prices = fd.price(*inputs)
    assert (sampled.low < prices).all() and (prices < sampled.high).all()


@pytest.mark.thorough
def test_early_exercise():
    market, model = fd.Market(100.0, 0.1), fd.BlackScholes(0.4)
    # Zvan, Forsyth and Vetzal's (1998) case, which 768 x 640 nodes put at 12.50938.
    american = fd.price(fd.Asian(100.0, 1.0, exercise="american"), market, model)
    assert american == pytest.approx(12.50938, abs=5e-4)
    # With one fixing, at expiry, there is no average to exercise on before it.
    styles = ["european", "bermudan", "american"]
    fixings = np.array([[[1.0, 0, 0, 0, 0]], [DATES]])
    contract = fd.Asian(100.0, 1.0, "put", styles, DATES, fixing_times=fixings)
    single, five = fd.price(contract, market, model)
    np.testing.assert_allclose(
        single, references.black_scholes("put", 100, 100, 1, 0.4, 0.1), atol=3e-4
    )
    assert (np.diff(five) > 0.2).all()


def test_greeks_match_bumps():
    def price(spot=100.0, vol=0.3, rate=0.06, later=0.0):
        past = {"past_years": 0.5 + later, "past_average": (45 + 100 * later) / (0.5 + later)}
        contract = fd.Asian(98.0, 1 - later, **past)
        return fd.price(contract, fd.Market(spot, rate, 0.02), fd.BlackScholes(vol))

    found = fd.greeks(fd.Asian(98.0, 1.0, past_years=0.5, past_average=90.0), MARKET, MODEL)
    expected = {
        "delta": (price(spot=100.1) - price(spot=99.9)) / 0.2,
        "gamma": (price(spot=100.5) - 2 * price() + price(spot=99.5)) / 0.25,
        "theta": (price(later=1e-3) - price(later=-1e-3)) / 2e-3,
        "vega": (price(vol=0.301) - price(vol=0.299)) / 2e-3,
        "rho": (price(rate=0.061) - price(rate=0.059)) / 2e-3,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=1e-3, err_msg=name)


@pytest.mark.thorough
def test_gradients_on_the_plane_match_the_formula():
    def gradient(method):
        def price(x):
            contract = fd.Asian(x[0], 1.0, average="geometric")
            return fd.price(contract, fd.Market(x[1], 0.06), fd.BlackScholes(x[2]), method=method)

        return jax.grad(price)(jnp.array([98.0, 100.0, 0.3]))

    np.testing.assert_allclose(
        gradient(fd.FiniteDifference(nodes=64, steps=24)), gradient(None), rtol=1e-3
    )


def test_expired_and_fully_fixed():
    contract = fd.Asian(100.0, [0.0, 0.5], fixing_times=0.0, past_average=107.0, past_fixings=4)
    np.testing.assert_allclose(fd.price(contract, MARKET, MODEL), 7 * np.exp([0, -0.03]))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fixing_times": [0, 0.5, 1]}, "a fixing today belongs in past_fixings"),
        ({"fixing_times": [[0.5, 1], [0.5, 2]]}, "at index 1 has a time after expiry"),
        ({"fixing_times": [0.0]}, "is empty"),
        ({"past_average": 100}, "needs both past_average and past_years"),
        ({"past_average": 100, "past_fixings": 3}, "counts its past in past_years"),
        ({"average": "harmonic"}, "'arithmetic' or 'geometric'"),
    ],
)
def test_unclear_terms_are_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        fd.Asian(100.0, 1.0, **terms)
