"""From a chain to a fitted model, in Python."""

import datetime as dt
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from mixture import TODAY, chain, quoted, skewed
from processes import check, started

import jaxfd as fd
import references

EXAMPLES = Path(__file__).parents[2] / "examples"


@contextmanager
def compilations():
    seen = []

    def listen(event, *_, **__):
        seen.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="module")
def smiles():
    return chain([0.2, 7, 29.75, 30, 91, 365], 21, skewed)


@pytest.fixture(scope="module")
def fit(smiles):
    return smiles.calibrate("local-vol")


def test_the_market_and_the_quotes_are_ready_to_price(smiles):
    table = smiles.to_polars().filter(smiles.usable)
    years = table["time_to_expiry"].to_numpy()
    np.testing.assert_allclose(smiles.market.forward(years), 100 * np.exp(0.03 * years), rtol=1e-6)
    prices = fd.price(smiles.contract, smiles.market, fd.BlackScholes(table["iv"]))
    np.testing.assert_allclose(prices, (smiles.quotes.bid + smiles.quotes.ask) / 2, atol=1e-8)
    assert any("parity" in note for note in smiles.notes)
    assert len(fd.plot.smiles(smiles).axes) == 6


def test_every_live_option_is_priced_inside_its_band_whether_fitted_or_not(smiles, fit):
    table = fit.to_polars()
    assert fit.converged and len(table) == len(smiles.chain)
    assert set(table["status"]) >= {"ok", "in the money"}
    assert table.filter(status="ok")["time_to_expiry"].min() < 0.3 / 365
    assert table["model_price"].is_between(table["bid"], table["ask"]).all()
    some = table[::13]
    contract = fd.Vanilla(some["strike"], some["time_to_expiry"], some["kind"])
    np.testing.assert_allclose(
        fd.price(contract, fit.market, fit.model), some["model_price"], atol=2e-4
    )


def test_strikes_between_those_fitted_are_inside_too_and_hold_no_arbitrage(fit):
    strikes, years = np.linspace(88, 110, 89), np.array([[30], [60], [91], [365]]) / 365
    calls = np.asarray(
        fd.price(fd.Vanilla(strikes, years), fit.market, fit.model, method=fd.Dupire())
    )
    quoted = [0, 2, 3]
    assert np.abs(calls - skewed("call", strikes, years))[quoted].max() < 0.01
    assert (np.diff(calls, 2) > 0).all() and (np.diff(calls, axis=0) > 0).all()
    # The density has one peak, so the surface has no ripples to pass on to Greeks.
    assert (np.abs(np.diff(np.sign(np.diff(calls, 3)))).sum(1) <= 2).all()


def test_another_size_compiles_nothing_and_a_refit_is_short(smiles, fit):
    with compilations() as seen:
        other = chain([3, 20, 45, 100, 200, 300, 700], 30, skewed).calibrate("local-vol")
        later = chain([6.9, 29.65, 29.9, 90.9, 364.9], 25, skewed).calibrate(fit.model)
    assert seen == [] and other.converged and later.converged
    assert (later.residuals == 0).all() and len(later.history) < len(fit.history)


def test_the_variance_jumps_on_an_earnings_date():
    def with_earnings(kind, strike, years):
        vol = np.sqrt(0.25**2 + 0.08**2 * (years > 20 / 365) / years)
        return references.black_scholes(kind, 100, strike, years, vol, 0.04)

    smiles = chain([7, 14, 42, 91], 15, with_earnings, 0.005)
    fit = smiles.calibrate("local-vol", earnings=TODAY + dt.timedelta(20))
    years = np.array([19.9, 20.1, 30]) / 365
    prices = fd.price(fd.Vanilla(100.0, years), fit.market, fit.model)
    np.testing.assert_allclose(prices, with_earnings("call", 100.0, years), atol=0.02)
    with pytest.raises(ValueError, match="2035-01-01 are not between"):
        smiles.calibrate("local-vol", earnings="2035-01-01")


def test_a_frame_keeps_its_index_and_columns(tmp_path):
    frame = pd.read_csv(EXAMPLES / "chain.csv").assign(iv=0.5)[::-1].set_axis(np.arange(92) * 3)
    smiles = fd.read_smiles(frame)
    fit = smiles.calibrate("flat")
    for result in (smiles, fit):
        table = result.to_pandas()
        assert table.index.equals(frame.index) and table["symbol"].equals(frame["symbol"])
        assert (table["input_iv"] == 0.5).all() and table["date"].equals(frame["date"])
        assert result.to_polars().columns == list(table)
    fit.save(tmp_path / "model.json")
    saved = fd.load_model(tmp_path / "model.json")
    assert saved.model.vol == fit.model.vol and saved.date.date() == TODAY
    again = fd.read_smiles(smiles.chain).to_polars()
    assert again.equals(smiles.to_polars().select(again.columns))


def test_a_frames_expiries_may_be_timedeltas():
    frame = pd.DataFrame({"expiry": pd.to_timedelta([73, 146], "D"), "strike": 100, "iv": 0.2})
    smiles = fd.read_smiles(frame, spot=100, rate=0)
    np.testing.assert_allclose(smiles.contract.expiry, [0.2, 0.4])


def american(dividends, rate=0.05, borrow=0.01):
    def price(kinds, strikes, years):
        def one(kind, strike, days):
            option = references.option(kind, strike, references.american_exercise(days))
            market = references.process(100.0, 0.25 - 0.1 * np.log(strike / 100), rate, borrow)
            paid = [each for each in dividends if each[0] <= days]
            return references.on_grid(option, market, paid, steps=200, nodes=400)

        return list(map(one, kinds, strikes, np.round(365 * years).astype(int).tolist()))

    return price


@pytest.mark.parametrize(
    "dividends",
    [
        pytest.param([(45, 1.0), (136, 1.15)], marks=pytest.mark.thorough),
        pytest.param([(10, 0.8), (101, 0.8)], marks=pytest.mark.slow),
        pytest.param([(60, 0.6), (151, 0.6)], marks=pytest.mark.slow),
    ],
)
def test_an_american_chain_gives_its_dividends_and_its_borrowing_fee(dividends):
    days = [14, 30, 60, 120, 182]
    smiles = chain(days, 13, american(dividends), exercise="american")
    found, (dates, amounts) = smiles.market.dividends, np.transpose(dividends)
    np.testing.assert_allclose(found.amounts, amounts, rtol=0.03)
    assert (np.searchsorted(days, 365 * found.times) == np.searchsorted(days, dates)).all()
    assert smiles.market.dividend_yield(0.4) == pytest.approx(0.01, abs=1e-3)
    assert any("imply 2 dividends" in note for note in smiles.notes)

    fit = smiles.calibrate("local-vol")
    table = fit.to_polars()
    assert fit.converged and (fit.residuals == 0).all()
    prices = fd.price(smiles.contract[::9], fit.market, fit.model)
    np.testing.assert_allclose(prices, table.filter(smiles.usable)["model_price"][::9], atol=2e-3)


@pytest.mark.thorough
def test_an_american_chain_reads_the_same_in_a_second_process(tmp_path):
    frame = quoted([14, 30, 60, 120, 182], 13, american([(45, 1.0), (136, 1.15)]))
    frame.write_csv(given := tmp_path / "chain.csv")
    first = fd.read_smiles(given, spot=100, date=TODAY, exercise="american").to_polars()
    flags = f"--spot 100 --date {TODAY} --exercise american -o".split()
    check(started("-m", "jaxfd", "iv", given, *flags, tmp_path / "vols.parquet"))
    assert pl.read_parquet(tmp_path / "vols.parquet")["iv"].equals(first["iv"])


@pytest.mark.slow
def test_a_date_without_an_amount_is_kept_and_an_empty_list_means_none():
    days, price, date = [14, 30, 60, 120], american([(45, 1.0)]), TODAY + dt.timedelta(45)
    dated = chain(days, 13, price, exercise="american", dividends=[date]).market.dividends
    assert dated.amounts == pytest.approx([1.0], rel=0.03)
    assert 365 * dated.times == pytest.approx([45 - 6.5 / 24])
    assert chain(days, 13, price, exercise="american", dividends=[]).market.dividends is None


def test_a_surface_with_no_smoothing_and_an_idle_period_fits_what_it_can():
    start = fd.SplineLocalVol([1.0, 2.0], [[70, 100, 140]] * 2, [0.3] * 2, np.full((2, 28), 0.3))
    quotes = fd.Quotes(fd.Vanilla([90, 100, 110], 0.5), vol=[0.24, 0.2, 0.18])
    found = fd.calibrate(start, quotes, fd.Market(100.0))
    assert np.abs(found.residuals).max() < 1e-6 and found.model.vols[1] == pytest.approx(0.3)


@pytest.mark.slow
def test_one_american_expiry_with_given_dividends():
    given = pd.DataFrame({"ex date": [TODAY + dt.timedelta(45)], "amount": [1.0]})
    smiles = chain([91], 13, american([(45, 1.0)]), exercise="american", rate=0.05, dividends=given)
    fit = smiles.calibrate("local-vol")
    assert fit.market.dividends.amounts.tolist() == [1.0] and (fit.residuals == 0).all()
