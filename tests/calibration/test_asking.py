"""The vols, variance swaps, densities and term structure that a fit implies."""

import datetime as dt
import json

import numpy as np
import pytest
from mixture import chain, skewed
from scipy.optimize import brentq
from scipy.stats import lognorm, norm

import jaxfd as fd
import references

YEARS = 91 / 365
FORWARD = 100 * np.exp(0.03 * YEARS)
# The share, the forward over the whole one, and the vol of each lognormal in the mixture.
PARTS = [(0.8, 1 + 0.025 * YEARS**0.5, 0.17), (0.2, 1 - 0.1 * YEARS**0.5, 0.35)]


@pytest.fixture(scope="module")
def smiles():
    return chain([4, 30, 91, 365], 21, skewed, half_spread=0.002)


@pytest.fixture(scope="module")
def fit(smiles):
    return smiles.calibrate("local-vol")


def true_vol(strike):
    price = skewed("call", strike, YEARS)
    return brentq(
        lambda v: references.black_scholes("call", 100, strike, YEARS, v, 0.04, 0.01) - price,
        0.1,
        1,
    )


def true_vol_at(call_delta):
    def delta(strike):
        deviation = true_vol(strike) * YEARS**0.5
        return norm.cdf(np.log(FORWARD / strike) / deviation + deviation / 2)

    return true_vol(brentq(lambda strike: delta(strike) - call_delta, 80, 120))


def saved(tmp_path, model, market):
    fd.save_model(tmp_path / "model.json", model, market)
    return fd.load_model(tmp_path / "model.json")


def test_vols_by_strike_and_by_delta(fit):
    strikes = [85.0, FORWARD, 112.0]
    np.testing.assert_allclose(fit.vol(YEARS, strikes), list(map(true_vol, strikes)), atol=3e-4)
    assert fit.vol(YEARS) == pytest.approx(true_vol(FORWARD), abs=2e-4)
    expected = [true_vol_at(0.25), true_vol_at(0.75)]
    np.testing.assert_allclose(fit.vol(YEARS, delta=[0.25, -0.25]), expected, atol=2e-4)


def test_an_expiry_is_years_a_tenor_or_a_date(fit):
    given = fit.vol([YEARS, "91D", "2031-09-01", dt.date(2031, 9, 1)])
    np.testing.assert_allclose(given, true_vol(FORWARD), atol=2e-4)


def test_the_density_is_that_of_the_mixture(fit):
    spots = np.linspace(75, 120, 10)
    expected = sum(
        share
        * lognorm.pdf(spots, vol * YEARS**0.5, scale=FORWARD * shift / np.exp(vol**2 * YEARS / 2))
        for share, shift, vol in PARTS
    )
    np.testing.assert_allclose(fit.density(YEARS, spots), expected, atol=0.01 * expected.max())


def test_the_term_structure(fit):
    terms = fit.term_structure()
    row, call, put = terms.row(2, named=True), true_vol_at(0.25), true_vol_at(0.75)
    variance = sum(share * (vol**2 - 2 * np.log(shift) / YEARS) for share, shift, vol in PARTS)
    assert len(terms) == 4 and row["forward"] == pytest.approx(FORWARD, rel=1e-5)
    assert row["discount"] == pytest.approx(np.exp(-0.04 * YEARS), rel=1e-4)
    assert row["risk_reversal"] == pytest.approx(call - put, abs=2e-4)
    assert row["butterfly"] == pytest.approx((call + put) / 2 - true_vol(FORWARD), abs=2e-4)
    assert row["variance_vol"] == pytest.approx(variance**0.5, abs=1e-3)
    assert fit.variance_vol(YEARS) == pytest.approx(variance**0.5, abs=1e-3)
    gained = terms["forward_vol"] ** 2 * np.diff(terms["time_to_expiry"], prepend=0.0)
    assert gained[:3].sum() == pytest.approx(row["atm_vol"] ** 2 * YEARS)


@pytest.mark.parametrize(
    ("model", "variance"),
    [
        (fd.TermVol([0.5, 1.0], [0.2, 0.3]), 0.065),
        pytest.param(
            fd.Heston(0.03, 2.0, 0.06, 0.5, -0.7),
            0.06 - 0.03 * (1 - np.exp(-2)) / 2,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            fd.Merton(0.2, 0.5, -0.15, 0.1), 0.04 + 0.5 * (0.15**2 + 0.1**2), marks=pytest.mark.slow
        ),
    ],
)
def test_variance_swaps_with_a_formula(tmp_path, model, variance):
    found = saved(tmp_path, model, fd.Market(100.0, 0.03)).variance_vol(1.0)
    assert found == pytest.approx(variance**0.5, abs=1e-4)


def test_an_event_has_its_implied_move():
    def price(kind, strike, years):
        vol = np.sqrt(0.2**2 + 0.05**2 * (years > 25 / 365) / years)
        return references.black_scholes(kind, 100, strike, years, vol, 0.04, 0.01)

    fit = chain([10, 20, 30, 40], 9, price, 0.002).calibrate("local-vol", earnings=[25 / 365])
    moves = fit.term_structure()["implied_move"].to_list()
    assert moves == [None, None, pytest.approx(0.05, abs=0.002), None]


def test_a_saved_fit_answers_alike_and_so_does_one_saved_without_its_quotes(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    assert fd.load_model(path).term_structure().equals(fit.term_structure())
    fields = json.loads(path.read_text())
    path.write_text(json.dumps({name: x for name, x in fields.items() if name != "fit"}))
    bare = fd.load_model(path)
    np.testing.assert_allclose(bare.term_structure()["atm_vol"], fit.term_structure()["atm_vol"])
    with pytest.raises(ValueError, match="quotes"):
        fd.quote_risk(fd.Vanilla(100.0, 0.5), bare)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["local-vol", "heston"])
def test_a_saved_fit_serves_quote_risk(smiles, name, tmp_path):
    (fit := smiles.calibrate(name)).save(path := tmp_path / "fit.json")
    own, loaded = (fd.quote_risk(fd.Vanilla(95.0, 0.5), x) for x in (fit, fd.load_model(path)))
    np.testing.assert_allclose(loaded.vega, own.vega, atol=1e-6 * np.abs(own.vega).max())


def test_min_expiry_leaves_out_the_first_week_and_says_so(smiles):
    fit = smiles.calibrate("local-vol", min_expiry="1W")
    soon = fit.to_polars()["status"] == "expires before min_expiry"
    assert soon.to_list() == (smiles.chain.time_to_expiry < 7 / 365).tolist()
    assert len(fit.model.times) == len(fit.term_structure()) == 3
    with pytest.raises(ValueError, match="730 days or more"):
        smiles.calibrate("local-vol", min_expiry=2)


def test_a_surface_laid_out_for_vols_is_smoothed_as_prices_need(fit):
    contract, market = fit.quotes.contract, fit.market
    vols = fd.Quotes(contract, vol=fit.vol(contract.expiry, contract.strike))
    prices = fd.Quotes(contract, price=fit.values)
    weighted = fd.Quotes(contract, vol=vols.vol, weights=0.25)
    starts = [fd.starting_surface(x, market, knots=28) for x in (prices, vols, weighted)]
    own, other, kept = (fd.calibrate(x, prices, market, max_steps=0) for x in starts)
    assert other.model.smoothing == own.model.smoothing > 5 * starts[1].smoothing
    assert "smoothing" not in own.message and "was for vols" in other.message
    assert kept.model.smoothing == starts[2].smoothing and "is light" in kept.message


def test_the_report_opens_as_a_morning_sheet(fit, tmp_path):
    fit.report(path := tmp_path / "fit.html")
    page = path.read_text()
    places = [page.index(f"<h2>{x}") for x in ("Notes", "Term structure", "Implied div", "Smiles")]
    assert places == sorted(places) and f"<td>{fit.vol(YEARS):.2%}" in page


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda fit: fit.vol("soon"), "a tenor like"),
        (lambda fit: fit.vol(-1.0), "after today"),
        (lambda fit: fit.vol(1.0, 100.0, delta=0.25), "not both"),
        (lambda fit: fit.vol(1.0, delta=25), "between -1 and 1"),
        (lambda fit: fit.greeks(fd.Vanilla(100, 1), sticky="delta"), "sticky must be"),
        (lambda fit: fit.scenarios(fd.Vanilla(100, 1), days=-1), "not negative"),
    ],
)
def test_mistakes_are_named(fit, question, message):
    with pytest.raises(ValueError, match=message):
        question(fit)
