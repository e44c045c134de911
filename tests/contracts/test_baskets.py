"""Worst-ofs, best-ofs, baskets and quantos.

The tables are those of Choi (2018), and of Andersen and Broadie (2004), read second-hand.
"""

import csv
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from figures import near
from quadrature import european

import jaxfd as fd
import references

QUARTERS = np.arange(1, 5) / 4
NOTE = fd.Autocallable(QUARTERS, 1.0, 1.0, 0.02, 0.8, 0.7)
PAIR = (
    fd.JointMarket([fd.Market(100.0, 0.05, 0.02), fd.Market(95.0, 0.05, 0.04)]),
    fd.Correlated([fd.BlackScholes(0.2), fd.BlackScholes(0.3)], 0.4),
)
SMALL_GRID = fd.FiniteDifference(nodes=64, steps=16)


def sampler(power=15):
    return fd.MonteCarlo(jax.random.key(1), paths=2**power)


def flat(spots, vols, correlation, rate=0.05, income=0.0):
    market = fd.JointMarket([fd.Market(x, rate, income) for x in spots])
    return market, fd.Correlated(list(map(fd.BlackScholes, vols)), correlation)


def table(name):
    return list(csv.DictReader(Path(__file__).with_name(name).read_text().splitlines()))


@pytest.mark.parametrize(
    "rows", [[16, 20], pytest.param(range(23), marks=pytest.mark.slow)], ids=["two", "all"]
)
def test_choi_s_baskets_and_spreads(rows):
    for row in np.take(table("basket_choi.csv"), rows):
        spots, vols, pairs, weights = (
            np.array(row[x].split(";"), float) for x in ("spots", "vols", "correlations", "weights")
        )
        matrix = np.zeros((len(spots),) * 2)
        matrix[np.triu_indices(len(spots), 1)] = pairs
        option = fd.Vanilla(float(row["strike"]), float(row["maturity"]), row["type"])
        problem = flat(spots, vols, matrix + matrix.T + np.eye(len(spots)), float(row["rate"]))
        assert fd.price(fd.Basket(option, weights), *problem) == near(float(row["value"]), abs=1e-3)


@pytest.mark.parametrize(
    ("assets", "method"),
    [
        (2, None),
        *(pytest.param(x, None, marks=pytest.mark.slow) for x in (3, 5)),
        *(pytest.param(x, sampler(22), marks=pytest.mark.slow) for x in (2, 3)),
    ],
)
def test_andersen_and_broadie_s_bermudans(assets, method):
    rows = [x for x in table("andersen_broadie.csv") if int(x["assets"]) == assets]
    spots, low, high = (
        np.array([float(x[k]) for x in rows]) for k in ("spot", "lower_95", "upper_95")
    )
    option = fd.BestOf(fd.Vanilla(100.0, 3.0, "call", "bermudan", np.arange(1, 10) / 3))
    prices = fd.price(
        option, *flat([spots] * assets, [0.2] * assets, 0.0, income=0.1), method=method
    )
    assert ((low < prices) & (prices < high)).all()


@pytest.mark.slow
def test_an_american_basket_of_three_is_quantlib_s():
    spots, vols = [100.0, 90.0, 110.0], [0.2, 0.3, 0.25]
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]])
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), 3)
    option = ql.BasketOption(payoff, references.american_exercise(365))
    processes = [references.process(*x, 0.05) for x in zip(spots, vols, strict=True)]
    option.setPricingEngine(
        ql.FdndimBlackScholesVanillaEngine(processes, ql.Matrix(correlation.tolist()), 60, 100)
    )
    basket = fd.Basket(fd.Vanilla(100.0, 1.0, "put", "american"), 1 / 3)
    assert fd.price(basket, *flat(spots, vols, correlation)) == near(option.NPV(), abs=0.02)


@pytest.mark.parametrize(
    ("method", "accuracy"),
    [pytest.param(SMALL_GRID, 2e-3, marks=pytest.mark.thorough), (sampler(17), 1e-2)],
    ids=["grid", "simulation"],
)
def test_every_greek_of_a_best_of_call_is_that_of_a_quadrature(method, accuracy):
    terms = {"spot": np.array([100.0, 95.0]), "expiry": 1.0, "rate": 0.05}
    terms |= {"yields": np.array([0.02, 0.04]), "vol": np.array([0.2, 0.3]), "correlation": 0.4}

    def moved(**changes):
        return european(
            "max", "call", strike=98.0, **terms | {k: terms[k] + x for k, x in changes.items()}
        )

    def slope(name, step):
        return (moved(**{name: step}) - moved(**{name: -step})) / (2 * np.sum(step))

    one, two = np.eye(2)
    expected = {
        "price": moved(),
        "delta": [slope("spot", 0.1 * x) for x in (one, two)],
        "gamma": [moved(spot=x) - 2 * moved() + moved(spot=-x) for x in (one, two)],
        "vega": [slope("vol", 1e-3 * x) for x in (one, two)],
        "dividend_rho": [slope("yields", 1e-3 * x) for x in (one, two)],
        "rho": slope("rate", 1e-3),
        "theta": -slope("expiry", 1e-3),
        "correlation_vega": slope("correlation", 1e-3) * (1 - np.eye(2)),
    }
    found = fd.greeks(fd.BestOf(fd.Vanilla(98.0, 1.0)), *PAIR, method=method)
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=accuracy, err_msg=name)
    cross = sum(a * b * moved(spot=np.array([a, b])) for a in (1, -1) for b in (1, -1)) / 4
    assert found.cross_gamma[0, 1] == found.cross_gamma[1, 0] == near(cross, rel=3 * accuracy)
    assert found.to_polars().columns[:6] == [
        "price",
        "delta_1",
        "delta_2",
        "gamma_1",
        "gamma_2",
        "cross_gamma_1_2",
    ]


@pytest.mark.both_paths
@pytest.mark.oldest
@pytest.mark.parametrize("power", [17, pytest.param(None, marks=pytest.mark.slow)])
def test_a_note_on_three_assets(power):
    """The deltas are those of dal-python on 2^22 paths, which are good to 1e-3."""
    note = fd.WorstOf(fd.Autocallable(np.arange(1, 13) * 91 / 365, 1.0, 1.0, 0.02, 0.8, 0.7))
    problem = flat([1.0] * 3, [0.2, 0.25, 0.3], 0.5)
    found = fd.greeks(note, *problem, method=power and sampler(power), only="delta")
    assert found.price == near(0.88940, abs=6e-4 if power else 2e-4)
    np.testing.assert_allclose(
        found.delta, [0.2238, 0.2802, 0.3302], atol=1.2e-2 if power else 4e-3
    )


def test_identical_assets_that_move_as_one_are_one_asset():
    alone = fd.price(NOTE, fd.Market(1.0, 0.05), fd.BlackScholes(0.25))
    together = fd.price(
        fd.WorstOf(NOTE, 80.0), *flat([80.0] * 3, [0.25] * 3, 1.0), method=sampler()
    )
    assert together == near(alone, abs=2e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {"autocall": 1.0, "memory": True},
        pytest.param({"issuer_call": True}, marks=pytest.mark.slow),
        pytest.param(
            {"autocall": 1.1, "issuer_call": True, "memory": True}, marks=pytest.mark.slow
        ),
    ],
    ids=["memory", "issuer", "both"],
)
def test_the_grid_and_the_simulation_agree_on_a_worst_of_note(terms):
    note = fd.Autocallable(QUARTERS, 1.0, coupon=0.03, coupon_barrier=0.85, knock_in=0.7, **terms)
    problem = fd.WorstOf(note, [100.0, 90.0]), *PAIR
    on_grid = fd.price(*problem, method=SMALL_GRID)
    assert on_grid == near(fd.price(*problem, method=sampler(17)), abs=4e-4)


@pytest.mark.thorough
def test_fifty_assets_under_three_kinds_of_model_keep_their_forwards():
    """A call struck at zero is worth the basket's discounted forward."""
    kinds = fd.BlackScholes(0.3), fd.Merton(0.2, 1.0, -0.1, 0.1), fd.TermVol([0.5, 1.0], [0.2, 0.3])
    markets = [fd.Market(50.0 + k, 0.03, 0.001 * k) for k in range(49)]
    market = fd.JointMarket([*markets, fd.Market(70.0, 0.03, 0.0, fd.Dividends([0.5], [9.0]))])
    model = fd.Correlated([kinds[0]] * 25 + [kinds[1]] + [kinds[2]] * 24, 0.3)
    weights = np.linspace(0.5, 1.5, 50)
    method = fd.MonteCarlo(jax.random.key(0), paths=2**13, steps=2)
    found = fd.price(fd.Basket(fd.Vanilla(0.0, 1.0), weights), market, model, method=method)
    assert found == near(market.discount(1.0) * market.forward(1.0) @ weights, rel=1e-3)


@pytest.mark.parametrize("flat_vol", [True, False])
def test_a_quanto_is_quantlib_s(flat_vol):
    option = ql.QuantoVanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 105.0), references.european_exercise(365)
    )
    exchange = references.process(1.0, 0.15, 0.06)
    parts = exchange.riskFreeRate(), exchange.blackVolatility(), ql.QuoteHandle(ql.SimpleQuote(0.4))
    option.setPricingEngine(
        ql.QuantoEuropeanEngine(references.process(100.0, 0.25, 0.02, 0.01), *parts)
    )
    market = fd.Quanto(fd.Market(100.0, 0.06, 0.01), rate=0.02, fx_vol=0.15, correlation=0.4)
    model = fd.BlackScholes(0.25) if flat_vol else fd.TermVol([1.0], [0.25])
    method = None if flat_vol else fd.MonteCarlo(jax.random.key(0), paths=2**16, steps=1)
    found = fd.greeks(
        fd.Vanilla(105.0, 1.0), market, model, method=method, only=["delta", "vega", "rho", "theta"]
    )
    expected = option.NPV(), option.delta(), option.vega(), option.rho()
    np.testing.assert_allclose(
        [found.price, found.delta, found.vega, found.rho], expected, rtol=1e-9 if flat_vol else 2e-3
    )


@pytest.mark.parametrize(
    "option",
    [fd.Vanilla(100.0, 1.0), fd.Vanilla(100.0, 1.0, "put", "american")],
    ids=["european", "american"],
)
def test_a_quanto_s_second_slopes_see_its_drift_move_with_the_vol(option):
    market = fd.Quanto(fd.Market(100.0, 0.06, 0.01), 0.05, 0.3, 0.6)
    down, middle, up = (fd.price(option, market, fd.BlackScholes(x)) for x in (0.24, 0.25, 0.26))
    found = fd.greeks(option, market, fd.BlackScholes(0.25), only=["vega", "volga"])
    assert found.vega == near((up - down) / 0.02, rel=1e-3)
    assert found.volga == near((up - 2 * middle + down) / 1e-4, abs=0.1)


def test_a_quanto_s_curves_keep_their_own_nodes():
    own = fd.Market(
        100.0, fd.ZeroCurve([0.5, 2.0], [0.03, 0.06]), fd.ZeroCurve([1.0, 2.0], [0.0, 0.02])
    )
    paid, times = fd.ZeroCurve([0.25, 1.5], [0.01, 0.02]), np.array([0.3, 0.8, 1.7, 3.0])
    forwards = own.forward(times) * np.exp(0.5 * 0.1 * 0.2 * times)
    found = fd.price(fd.Vanilla(0.0, times), fd.Quanto(own, paid, 0.1, -0.5), fd.BlackScholes(0.2))
    np.testing.assert_allclose(found, forwards * paid.discount(times), rtol=1e-9)


def test_scenarios_move_every_spot_and_every_vol():
    call, method = fd.BestOf(fd.Vanilla(98.0, 1.0)), sampler(17)
    found = fd.scenarios(call, *PAIR, spot_shocks=[-0.1], vol_shocks=[0.05], method=method)
    terms = {"spot": [90.0, 85.5], "vol": [0.25, 0.35], "yields": [0.02, 0.04], "correlation": 0.4}
    assert found[0, 0] == near(
        european("max", "call", strike=98.0, expiry=1.0, rate=0.05, **terms), abs=0.01
    )


ONE, THREE = (fd.Market(100.0), fd.BlackScholes(0.2)), flat([1.0] * 3, [0.2] * 3, 0.5)
CALL = fd.Vanilla(1.0, 1.0)
QUANTO = fd.Quanto(ONE[0], 0.01, 0.1, 0.5)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: flat([1.0] * 3, [0.2] * 3, -0.6),
            "semidefinite, but its lowest eigenvalue is -0.2",
        ),
        (lambda: flat([1.0] * 2, [0.2] * 2, [[1, 0.5], [0.4, 1]]), "symmetric"),
        (lambda: flat([1.0] * 3, [0.2] * 3, np.eye(2)), "3 by 3 for 3 models"),
        (lambda: flat([1.0] * 51, [0.2] * 51, 0.0), "1 to 50 assets, got 51"),
        (
            lambda: fd.price(fd.WorstOf(CALL), THREE[0], PAIR[1]),
            "3 markets, but the Correlated has 2 models",
        ),
        (
            lambda: fd.price(fd.Basket(CALL, [1, 1]), *THREE),
            "2 numbers in weights, but the JointMarket has 3",
        ),
        (lambda: fd.price(fd.BestOf(CALL, [1, 1]), *THREE), "2 numbers in initial"),
        (lambda: fd.price(CALL, *THREE), "several assets need a WorstOf"),
        (lambda: fd.WorstOf(fd.WorstOf(CALL)), "takes a contract on one asset"),
        (lambda: fd.solve(fd.WorstOf(CALL), *PAIR), "solve keeps no grid"),
        (lambda: fd.implied_vol(0.1, CALL, QUANTO), "depends on the vol"),
        (lambda: fd.starting_surface(fd.Quotes(CALL, vol=0.2), QUANTO), "depends on the vol"),
        (lambda: fd.calibrate(ONE[1], fd.Quotes(CALL, vol=0.2), QUANTO), "depends on the vol"),
        (
            lambda: fd.price(CALL, QUANTO, fd.CEV(0.2, 0.5, 100.0), method=SMALL_GRID),
            "constant vol. MonteCarlo",
        ),
        (
            lambda: fd.price(fd.WorstOf(fd.Asian(1.0, 1.0)), *PAIR, method=SMALL_GRID),
            "no state with a range.*MonteCarlo",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.thorough
def test_a_traced_correlation_that_is_none_gives_nan_and_spares_its_neighbours():
    def price(correlation):
        model = fd.Correlated(THREE[1].models, correlation)
        return fd.price(fd.WorstOf(CALL), THREE[0], model, method=sampler(12))

    found = jax.jit(price)(jnp.array([0.5, -0.6, 1.2]))
    assert found[0] == near(price(0.5), rel=1e-6)
    assert np.isnan(found[1:]).all()
