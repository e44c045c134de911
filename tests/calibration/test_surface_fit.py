"""Fitting a smooth local vol, from Python and from the command line."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from jaxfd._cli.app import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def test_the_euro_stoxx_table_end_to_end(tmp_path):
    """Andreasen and Huge's vols; the backward equation reprices them from the saved model."""
    saved, residuals, report = (tmp_path / name for name in ("m.json", "r.csv", "fit.html"))
    outputs = "-o", saved, "--residuals", residuals, "--report", report
    assert run("calibrate", EXAMPLES / "sx5e_vols.csv", "--model", "local-vol", *outputs) == 0
    rows = pl.read_csv(residuals)
    misses = (rows["model_iv"] - rows["iv"]).abs()
    assert len(rows) == 155 and misses.mean() < 1.4e-5 and misses.max() < 2e-3

    book = rows.select("kind", "strike", "expiry", vol=pl.lit("junk"))
    book.write_csv(tmp_path / "book.csv")
    pricing = "--model", saved, "--exercise", "european", "-o", tmp_path / "priced.csv"
    assert run("price", tmp_path / "book.csv", *pricing) == 0
    prices = pl.read_csv(tmp_path / "priced.csv")["price"]
    contract = fd.Vanilla(rows["strike"], rows["expiry"], rows["kind"])
    backward = np.abs(
        fd.implied_vol(prices, contract, fd.Market(2772.7)).vol - rows["iv"].to_numpy()
    )
    assert backward.mean() < 1e-4 and backward.max() < 2e-3

    anywhere = fd.load_model(saved).model.local_vol(
        np.geomspace(1e-3, 1e8, 99), np.array([[0.0], [50.0]])
    )
    assert (anywhere > 0.05).all() and (anywhere < 5).all()
    page = report.read_text()
    assert page.count("data:image/png") == 6 and not re.search("https?:|<script", page)


@pytest.mark.slow
def test_american_bands_with_dividends_recover_a_known_local_vol():
    truth = fd.CEV(0.3, 0.3, 100.0)
    market = fd.Market(100.0, 0.08, dividends=fd.Dividends([0.4], [3.0]))
    strikes = np.linspace(75, 125, 21)
    contract = fd.Vanilla(
        strikes, [[0.5], [1.0]], np.where(strikes > 105, "call", "put"), "american"
    )
    prices = np.asarray(fd.price(contract, market, truth))
    quotes = fd.Quotes(contract, bid=prices - 0.005, ask=prices + 0.005)
    fit = fd.calibrate(fd.starting_surface(quotes, market, knots=10), quotes, market)
    assert fit.converged and (fit.residuals == 0).all()
    assert_allclose(fit.values, fd.price(contract, market, fit.model), rtol=1e-12)
    spots = np.array([85.0, 100, 115])
    assert_allclose(
        fit.model.local_vol(spots, np.array([[0.25], [0.75]])) / truth.local_vol(spots, 0),
        1,
        atol=0.03,
    )


def test_a_chain_keeps_every_row_and_its_text_stays_text(tmp_path, capsys):
    chain = pl.read_csv(EXAMPLES / "chain.csv", infer_schema=False)
    source = tmp_path / "<img src=x>.csv"
    chain.write_csv(source)
    outputs = "--residuals", tmp_path / "r.csv", "--report", tmp_path / "fit.html"
    assert run("calibrate", source, "--model", "flat", *outputs) == 0
    rows = pl.read_csv(tmp_path / "r.csv")
    used = rows.filter(status="ok")
    assert len(rows) == len(chain) and rows["model_price"].count() == rows["forward"].count()
    assert rows["forward"].count() > len(used) > 20
    assert "in the money" in rows["status"]
    vol = float(capsys.readouterr().out.split()[-1])
    assert used["iv"].min() < vol < used["iv"].max()
    terms = [used[name].to_numpy() for name in ("strike", "time_to_expiry")]
    expected = references.black_scholes(used["kind"], 100, *terms, vol, 0.04, 0.015)
    assert_allclose(used["model_price"], expected, atol=0.01)
    assert "<img src=x>" not in (tmp_path / "fit.html").read_text()


def test_an_unfinished_fit_says_so(tmp_path, capsys):
    table, report = EXAMPLES / "sx5e_vols.csv", tmp_path / "fit.html"
    assert (
        run("calibrate", table, "--model", "local-vol", "--max-steps", 1, "--report", report) == 1
    )
    assert "not converged" in capsys.readouterr().err
    assert "has not converged" in report.read_text()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("strike,days,iv\n100,30,0.2\n", [], r"(?s)--spot.*--rate"),
        ("spot,strike,days,iv,rate\n100,100,30,20,0\n", [], "looks like a percent"),
        ("spot,strike,days,iv,rate\n100,90,30,.2,0\n100,99,30,.2,.01\n", [], "another rate"),
        ("spot,strike,days,iv,rate\n100,100,30,.2,0\n", ["--model", "kou"], "local-vol"),
        ("spot,strike,days,iv,rate\n100,100,30,.2,0\n", ["-o", "m.pickle"], r"\.json"),
    ],
)
def test_mistakes_are_named(tmp_path, capsys, text, flags, message):
    (tmp_path / "vols.csv").write_text(text)
    assert run("calibrate", tmp_path / "vols.csv", "--model", "flat", *flags) == 2
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.thorough
def test_a_heston_without_mean_reversion_keeps_finite_parameters(tmp_path, capsys):
    assert (
        run("calibrate", EXAMPLES / "chain.csv", "--model", "heston", "-o", tmp_path / "m.json")
        == 0
    )
    model = fd.load_model(tmp_path / "m.json").model
    assert "kappa is held at 0.1" in capsys.readouterr().err
    assert model.kappa == 0.1 and model.theta < 1


def test_a_saved_heston_prices_a_book(tmp_path):
    model = fd.Heston(v0=0.04, kappa=1.0, theta=0.04, vol_of_vol=0.0, correlation=0.0)
    fd.save_model(tmp_path / "m.json", model, fd.Market(100.0, 0.03), date="2031-01-01")
    (tmp_path / "book.csv").write_text(
        "kind,exercise,strike,expiry\nput,european,90,2032-01-01\nput,american,90,2032-01-01\n"
    )
    assert (
        run(
            "price", tmp_path / "book.csv", "--model", tmp_path / "m.json", "-o", tmp_path / "p.csv"
        )
        == 0
    )
    rows = pl.read_csv(tmp_path / "p.csv")
    assert rows["price"][0] == pytest.approx(references.black_scholes("put", 100, 90, 1, 0.2, 0.03))
    american = references.american("put", 100, 90, 365, 0.2, 0.03)
    assert rows["price"][1] == pytest.approx(american, abs=1e-3)
