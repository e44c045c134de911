"""A book's risk to the quotes, against bumping each and refitting."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest

import jaxfd as fd
import references
from jaxfd._cli.app import main

slow = pytest.mark.slow

TIMES = np.array([[0.25], [0.6], [1.2]])
STRIKES = 100 * np.exp(0.2 * np.sqrt(TIMES) * np.linspace(-2, 1.5, 7))
KINDS, LOGS = np.where(STRIKES < 100, "put", "call"), np.log(STRIKES / 100)
SMOOTH = 0.22 - 0.25 * LOGS / (1 + 2 * TIMES) + 0.3 * LOGS**2 + 0.01 * TIMES
# No model of a few parameters comes near these, so Gauss-Newton's matrix is not the Hessian.
ROUGH = SMOOTH + 0.006 * np.cos(2.3 * np.arange(21)).reshape(3, 7)
MARKET, QUOTED = (
    fd.Market(100.0, fd.ZeroCurve([0.5, 1.5], [0.04, 0.05]), 0.01),
    fd.Vanilla(STRIKES, TIMES, KINDS),
)
PAYING = dataclasses.replace(MARKET, dividends=fd.Dividends([0.4, 0.9], [1.0, 1.5]))
TERM, HESTON = fd.TermVol(TIMES[:, 0], [0.2] * 3), fd.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
DIGITAL, BARRIER = fd.Digital(105.0, 0.9, payout=10.0), fd.Barrier(100.0, 1.0, upper=135.0)
SURFACE = fd.starting_surface(fd.Quotes(QUOTED, vol=SMOOTH), MARKET, knots=10)


def steady(model):
    return 0.3 * jnp.diff(model.vols)


CASES = {
    "term": (TERM, DIGITAL, ROUGH, {"robust": 0.01, "penalty": steady}, {"weights": 1 + TIMES}),
    "heston": (HESTON, DIGITAL, ROUGH, {"frozen": "kappa"}, {}),
    "heston by price": (HESTON, DIGITAL, ROUGH, {"frozen": "kappa"}, {"by_price": True}),
    "local vol": (SURFACE, BARRIER, SMOOTH, {}, {}),
    "local vol by price": (None, BARRIER, SMOOTH, {}, {"by_price": True, "market": PAYING}),
    "term, American": (
        TERM,
        BARRIER,
        ROUGH,
        {},
        {"by_price": True, "market": PAYING, "style": "american"},
    ),
}


def quotes_at(vols, market, style="european", by_price=False, weights=None):
    contract = fd.Vanilla(STRIKES, TIMES, KINDS, style)
    if not by_price:
        return fd.Quotes(contract, vol=vols, weights=weights)
    return fd.Quotes(contract, price=fd.price(contract, market, fd.BlackScholes(vols)))


MARKS = {"term": (), "heston": pytest.mark.thorough, "local vol": pytest.mark.thorough}


@pytest.mark.parametrize("name", [pytest.param(x, marks=MARKS.get(x, slow)) for x in CASES])
def test_it_agrees_with_bumping_and_refitting(name):
    start, book, vols, settings, terms = CASES[name]
    market = (terms := dict(terms)).pop("market", MARKET)
    start = start or fd.starting_surface(quotes_at(vols, market, **terms), market, knots=10)

    def fitted(vols, market):
        return fd.calibrate(start, quotes_at(vols, market, **terms), market, **settings)

    def slope(moved, size):
        up, down = (fd.price(book, x[1], fitted(*x).model) for x in (moved(size), moved(-size)))
        return 3 * float(up - down) / (2 * size)

    risk, places = fd.quote_risk(book, fitted(vols, market), quantity=3.0), [0, 3, 10, 15, 18, 20]
    units = np.eye(21)[places].reshape(-1, 3, 7)
    bumped = [slope(lambda x, unit=unit: (vols + x * unit, market), 5e-4) for unit in units]
    np.testing.assert_allclose(risk.vega.flat[places], bumped, atol=0.003 * np.abs(risk.vega).max())
    moves = [
        (risk.market.spot, 0.05, lambda x: {"spot": 100 + x}),
        (
            risk.market.rate.rates[0],
            1e-3,
            lambda x: {"rate": fd.ZeroCurve([0.5, 1.5], [0.04 + x, 0.05])},
        ),
    ]
    if market.dividends is not None:
        cash = lambda x: {"dividends": fd.Dividends([0.4, 0.9], [1.0 + x, 1.5])}  # noqa: E731
        moves.append((risk.market.dividends.amounts[0], 0.05, cash))
    for found, size, change in moves:
        expected = slope(
            lambda x, change=change: (vols, dataclasses.replace(market, **change(x))), size
        )
        assert found == pytest.approx(expected, rel=0.01, abs=1e-6 / size)


@pytest.mark.thorough
def test_plain_grad_goes_through_the_fit():
    calls = fd.Vanilla(100.0, TIMES[:, 0])

    def value(vols, spot):
        market = fd.Market(spot, 0.03)
        fit = fd.calibrate(TERM, fd.Quotes(calls, vol=vols), market)
        return fd.price(fd.Vanilla(105.0, 0.6), market, fit.model)

    def exact(vol=0.24, spot=100.0):
        return references.black_scholes("call", spot, 105.0, 0.6, vol, 0.03)

    vols = np.array([0.2, 0.24, 0.25])
    vega, delta = jax.grad(value, (0, 1))(vols, 100.0)
    np.testing.assert_allclose(vega, [0, (exact(0.2401) - exact(0.2399)) / 2e-4, 0], atol=1e-4)
    assert delta == pytest.approx((exact(spot=100.01) - exact(spot=99.99)) / 0.02, abs=1e-6)
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(value)(vols, 100.0)
    with pytest.raises(ValueError, match="only the model"):
        jax.grad(lambda x: fd.calibrate(TERM, fd.Quotes(calls, vol=x), MARKET).loss)(vols)


@pytest.mark.thorough
def test_a_fit_that_is_no_single_minimum_gets_a_message():
    quotes = fd.Quotes(QUOTED, vol=ROUGH)
    with pytest.raises(ValueError, match="not converged"):
        fd.quote_risk(DIGITAL, fd.calibrate(TERM, quotes, MARKET, max_steps=1))
    idle = fd.calibrate(fd.TermVol([1.2, 2.0, 3.0], [0.2] * 3), quotes, MARKET)
    with pytest.raises(ValueError, match=r"vols\[1\] is not determined"):
        fd.quote_risk(DIGITAL, idle)


@pytest.mark.thorough
def test_a_fit_to_prices_gives_the_risk_to_each_vol():
    calls, vols = fd.Vanilla(100.0, TIMES[:, 0]), np.array([0.2, 0.24, 0.25])

    def exact(vols):
        return references.black_scholes("call", 100.0, 100.0, TIMES[:, 0], vols, 0.03)

    fit = fd.calibrate(TERM, fd.Quotes(calls, price=exact(vols)), fd.Market(100.0, 0.03))
    vegas = (exact(vols + 1e-4) - exact(vols - 1e-4)) / 2e-4
    np.testing.assert_allclose(fd.quote_risk(calls[1], fit).vega, vegas * [0, 1, 0], atol=1e-4)


@slow
@pytest.mark.parametrize("banded", [False, True])
def test_a_quoted_vanilla_hedges_itself_and_exotics_are_hedged(banded):
    def quotes(vols):
        mids = np.asarray(fd.price(QUOTED, MARKET, fd.BlackScholes(vols)))
        return (
            fd.Quotes(QUOTED, bid=mids - 0.002, ask=mids + 0.002)
            if banded
            else fd.Quotes(QUOTED, vol=vols)
        )

    start = fd.starting_surface(quotes(SMOOTH), MARKET)
    fit = fd.calibrate(start, quotes(SMOOTH), MARKET)
    own = fd.quote_risk(QUOTED[1, 3], fit)
    vega = float(fd.greeks(QUOTED[1, 3], MARKET, fd.BlackScholes(SMOOTH[1, 3])).vega)
    np.testing.assert_allclose(own.vega.ravel(), vega * np.eye(21)[10], atol=0.02 * vega)
    assert own.vega.sum() == pytest.approx(vega, rel=2e-3)
    assert own.buckets()["vega"].sum() == pytest.approx(own.vega.sum())
    assert (own.vega != 0).all()

    move = 0.003 * (1 - 2 * LOGS + 0.5 * TIMES)
    moved = fd.calibrate(start, quotes(SMOOTH + move), MARKET).model
    for exotic in (BARRIER, fd.Autocallable([0.4, 0.8, 1.2], 100.0, 1.0, 0.03, 0.85, 0.8)):
        risk = fd.quote_risk(exotic, fit)
        change = fd.price(exotic, MARKET, moved) - risk.value
        assert abs(change - np.sum(risk.vega * move)) < 0.1 * abs(change)


@slow
def test_a_vanillas_vega_under_stochastic_local_vol_is_its_own():
    market = fd.Market(100.0, 0.03)
    vols = np.asarray(fd.implied_vol(fd.price(QUOTED, market, HESTON), QUOTED, market).vol)
    table = {"strike": STRIKES.ravel(), "expiry": np.repeat(TIMES, 7), "vol": vols.ravel()}
    fit = fd.read_smiles(pl.DataFrame(table), spot=100, rate=0.03).calibrate("stochastic-local-vol")
    risk = fd.quote_risk(QUOTED[1, 3], fit)
    vega = float(fd.greeks(QUOTED[1, 3], fit.market, fd.BlackScholes(vols[1, 3])).vega)
    assert risk.vega[10] == pytest.approx(vega, rel=0.03)
    assert risk.vega.sum() == pytest.approx(vega, rel=0.01)


def test_the_command_writes_its_tables_and_report_and_names_rows_left_out(tmp_path, capsys):
    (chain := tmp_path / "vols.csv").write_text(
        "spot,rate,strike,days,iv\n100,0.03,100,73,.2\n100,0.03,100,365,.25\n"
    )
    rows = "4,call,european,100,365\n-1,put,european,100,73\n2,<b>,european,100,73\n"
    (book := tmp_path / "book.csv").write_text(f"quantity,kind,exercise,strike,days\n{rows}")
    files = (
        "-o",
        tmp_path / "vega.csv",
        "--quotes",
        tmp_path / "each.csv",
        "--report",
        tmp_path / "risk.html",
    )
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, ("risk", book, "--chain", chain, "--model", "term", *files))))
    said = capsys.readouterr().err
    assert stop.value.code == 1 and "line 4: kind '<b>'" in said and "sticky-strike" in said

    def vega(life, vol):
        prices = references.black_scholes(
            "call", 100.0, 100.0, life, vol + np.array([1e-4, -1e-4]), 0.03
        )
        return (prices[0] - prices[1]) / 2e-4

    expected = [-vega(0.2, 0.2), 4 * vega(1.0, 0.25)]
    np.testing.assert_allclose(pl.read_csv(tmp_path / "each.csv")["vega"], expected, rtol=1e-5)
    assert pl.read_csv(tmp_path / "vega.csv")["vega"].sum() == pytest.approx(
        sum(expected), rel=1e-5
    )
    with pytest.raises(SystemExit):
        main(["risk", str(book), "--chain", str(chain), "--model", "term"])
    heading, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    assert heading == ["tenor", "100%"] and [row[0] for row in rows] == ["1M", "3M", "6M", "1Y"]
    assert float(rows[-1][1]) == pytest.approx(expected[1] / 100, abs=1e-3)
    page = (tmp_path / "risk.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page and f"{sum(expected) / 100:.2f}" in page
