"""Greeks and scenarios with the smile held, against Black's formula and against refitting."""

import logging

import numpy as np
import polars as pl
import pytest
from mixture import chain, skewed

import jaxfd as fd
from references import black_scholes

RATE, YIELD = 0.04, 0.01
MARKET = fd.Market(100.0, RATE, YIELD)
KINDS, STRIKES, LIVES = ["put", "call", "put"], np.array([90, 108, 80.0]), np.array([0.3, 0.3, 1])
EUROPEANS = fd.Vanilla(STRIKES, LIVES, KINDS)


@pytest.fixture(scope="module")
def fit():
    return chain([4, 30, 91, 365], 21, skewed, half_spread=0.002).calibrate("local-vol")


@pytest.fixture
def ask(tmp_path):
    def saved(model, market=MARKET):
        fd.save_model(tmp_path / "model.json", model, market)
        return fd.load_model(tmp_path / "model.json")

    return saved


def black(fit, sticky, spot=100.0, shift=0.0, years=0.0):
    """The Europeans in a moved market, each at the vol that sticks to it."""
    growth = spot / 100 * np.exp(-(RATE - YIELD) * years)
    vols = fit.vol(LIVES, STRIKES / (growth if sticky == "moneyness" else 1.0))
    return black_scholes(KINDS, spot, STRIKES, LIVES - years, vols + shift, RATE, YIELD)


def blacks_greeks(fit, sticky):
    down, here, up = (black(fit, sticky, spot) for spot in (99.5, 100.0, 100.5))
    return {
        "delta": up - down,
        "gamma": (up - 2 * here + down) / 0.5**2,
        "theta": (black(fit, sticky, years=1e-4) - here) / 1e-4,
        "vega": (black(fit, sticky, shift=1e-5) - here) / 1e-5,
    }


def assert_blacks(fit, sticky, contract=EUROPEANS):
    found = fit.greeks(contract, sticky)
    for name, expected in blacks_greeks(fit, sticky).items():
        np.testing.assert_allclose(getattr(found, name), expected, rtol=0.02, err_msg=name)


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_europeans_have_blacks_greeks(fit, sticky):
    assert_blacks(fit, sticky)


def test_the_other_greeks_are_blacks_too(fit):
    vols, found = fit.vol(LIVES, STRIKES), fit.greeks(EUROPEANS)

    def price(spot=100.0, vol=0.0, rate=RATE, income=YIELD):
        return black_scholes(KINDS, spot, STRIKES, LIVES, vols + vol, rate, income)

    expected = {
        "rho": (price(rate=RATE + 1e-6) - price()) / 1e-6,
        "dividend_rho": (price(income=YIELD + 1e-6) - price()) / 1e-6,
        "vanna": (price(100.01, 1e-4) - price(100.01) - price(vol=1e-4) + price()) / 1e-6,
        "volga": (price(vol=1e-4) - 2 * price() + price(vol=-1e-4)) / 1e-8,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=0.03, err_msg=name)


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_a_ladder_is_blacks_as_days_pass(fit, sticky):
    spots, shifts = [-0.1, 0.0, 0.1], [-0.02, 0.03]
    found = fit.scenarios(EUROPEANS, spots, shifts, days=40, sticky=sticky)
    expected = [[black(fit, sticky, 100 + 100 * x, y, 40 / 365) for y in shifts] for x in spots]
    np.testing.assert_allclose(found, np.moveaxis(expected, -1, 0), atol=0.004)


def test_a_book_says_what_its_greeks_hold(fit, caplog):
    book = pl.DataFrame({"kind": KINDS, "strike": STRIKES, "expiry": LIVES, "exercise": "european"})
    with caplog.at_level(logging.WARNING, "jaxfd"):
        found = fd.price_book(
            book, greeks=True, sticky="strike", market=fit.market, model=fit.model
        )
    np.testing.assert_allclose(found["gamma"], blacks_greeks(fit, "strike")["gamma"], rtol=0.02)
    assert "the Greeks are sticky-strike" in caplog.text
    with pytest.raises(ValueError, match="one market and one model"):
        fd.price_book(book, greeks=True, sticky="strike", market=fit.market)


def steep_for_a_day(wings):
    """A flat vol, but for a first day on which the vol is this high 4% from the spot."""
    vols = [[wings, wings, 0.1, wings, wings], [0.2] * 5]
    return fd.SplineLocalVol([1 / 365, 2.0], [[90, 100, 111], [50, 100, 200]], [0.05, 0.3], vols)


def test_a_long_vol_feels_steep_first_days_when_asked_for_alone(ask):
    calls, model = fd.Vanilla([100.0, 150.0, 200.0], 2.0), steep_for_a_day(9.0)
    prices = fd.price(calls, MARKET, model, method=fd.FiniteDifference(nodes=3000, steps=1000))
    expected = fd.implied_vol(prices, calls, MARKET).vol
    np.testing.assert_allclose(ask(model).vol(2.0, calls.strike), expected, atol=1e-5)


def test_a_vol_that_the_grid_cannot_resolve_is_warned_of(ask):
    rough = np.tile([0.02, 0.9], (2, 100))
    model = fd.SplineLocalVol([1.0, 2.0], [[50, 100, 200]] * 2, [0.3, 0.3], rough)
    with pytest.warns(fd.AccuracyWarning, match="the vol of the option may be off"):
        ask(model).vol(2.0, 150.0)


def test_holding_a_surface_with_steep_first_days_is_warned_of(recwarn):
    put = fd.Vanilla(90.0, 0.5, "put")
    ladder = {"spot_shocks": [-0.005, 0, 0.005], "method": fd.FiniteDifference(nodes=400)}
    with pytest.warns(UserWarning, match=r"fit\.greeks"):
        steep = fd.scenarios(put, MARKET, steep_for_a_day(9.0), **ladder)
    recwarn.clear()
    calm = fd.scenarios(put, MARKET, steep_for_a_day(0.15), **ladder)
    assert not recwarn.list
    assert np.diff(np.ravel(steep), 2) > 2 * np.diff(np.ravel(calm), 2)


@pytest.mark.slow
def test_steep_first_days_do_not_rule_a_hedge(ask):
    assert_blacks(fit := ask(steep_for_a_day(9.0)), "strike")
    with pytest.warns(UserWarning, match=r"fit\.greeks"):
        held = fd.greeks(EUROPEANS, fit.market, fit.model, only=["gamma"])
    np.testing.assert_array_equal(fit.greeks(EUROPEANS, "model", ["gamma"]).gamma, held.gamma)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        fd.CEV(0.25, 0.5, 100.0),
        fd.Heston(0.04, 1.5, 0.06, 0.6, -0.7),
        fd.Merton(0.15, 0.5, -0.2, 0.15),
    ],
    ids=lambda model: type(model).__name__,
)
def test_europeans_have_blacks_greeks_under_any_model(ask, model):
    assert_blacks(ask(model), "strike")


@pytest.mark.slow
def test_jumps_whose_smile_cannot_be_held_are_warned_of(ask):
    fit = ask(fd.Merton(0.24, 0.02, -1.9, 0.55))
    with pytest.warns(fd.AccuracyWarning, match="cannot be held"):
        fit.greeks(fd.Vanilla(65.0, 0.5, "put"), only=["gamma"])
    book = pl.DataFrame({"kind": "put", "strike": [65, 100], "expiry": 0.5, "exercise": "european"})
    rows = fd.price_book(book, greeks=True, sticky="strike", market=fit.market, model=fit.model)
    assert rows["status"][0].startswith("doubtful: the smile cannot be held")
    assert rows["status"][1] == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("sticky", ["strike", "model"])
def test_dividends_age_with_the_contract(ask, sticky):
    def market(years):
        return fd.Market(
            100.0, RATE, YIELD, fd.Dividends(np.array([0.05, 0.2]) - years, [1.0, 2.0])
        )

    def put(years):
        return fd.Vanilla(100.0, 0.5 - years, "put", "american")

    fit = ask(model := fd.BlackScholes(0.25), market(0.0))
    found = fit.scenarios(put(0.0), days=36.5, sticky=sticky)
    # With the smile held, it is Black's vol that stays, and that differs a little from the model's.
    tolerance = 1e-3 if sticky == "model" else 0.05
    assert found[0, 0] == pytest.approx(
        float(fd.price(put(0.1), market(0.1), model)), abs=tolerance
    )


@pytest.mark.slow
def test_a_barrier_out_of_reach_has_blacks_greeks(fit):
    assert_blacks(fit, "strike", fd.Barrier(STRIKES, LIVES, KINDS, upper=5000.0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "exotic",
    [
        lambda years: fd.Barrier(100.0, 1.0 - years, "put", lower=80.0, knock="in"),
        lambda years: fd.Barrier(100.0, 0.5 - years, upper=120.0),
        lambda years: fd.Autocallable(np.arange(1, 5) / 4 - years, 100.0, 1.0, 0.02, 0.8, 0.75),
    ],
    ids=["knock-in", "knock-out", "autocallable"],
)
def test_exotics_agree_with_moving_the_market_and_refitting(fit, exotic):
    lives = np.array([[15], [30], [60], [91], [135], [182], [273], [365]]) / 365
    strikes = 100 * np.exp(0.2 * np.sqrt(lives) * np.linspace(-4.5, 3.0, 25))
    vols = fit.vol(lives, strikes)

    def refitted(spot=100.0, shift=0.0, years=0.0):
        market = fd.Market(spot, RATE, YIELD)
        quotes = fd.Quotes(fd.Vanilla(strikes, lives - years), vol=vols + shift)
        surface = fd.calibrate(fd.starting_surface(quotes, market), quotes, market).model
        return float(fd.price(exotic(years), market, surface))

    found, (down, here, up) = fit.greeks(exotic(0.0)), map(refitted, (99.0, 100.0, 101.0))
    assert found.delta == pytest.approx((up - down) / 2, rel=0.03)
    assert found.gamma == pytest.approx(up - 2 * here + down, rel=0.1)
    theta = (refitted(years=0.005) - refitted(years=-0.005)) / 0.01
    assert found.theta == pytest.approx(theta, rel=0.03)
    vega = (refitted(shift=0.002) - refitted(shift=-0.002)) / 0.004
    assert found.vega == pytest.approx(vega, rel=0.03)
