"""Each verb, method and command against a formula, and again in a second process.

This is what the oldest JAX, and the oldest of every other dependency, must pass.
"""

import inspect
import re
from pathlib import Path

import jax
import numpy as np
import optax
import pandas as pd
import polars as pl
import pytest
from processes import calling, check, compilations
from scipy.stats import lognorm

import jaxfd as fd
import references
from jaxfd import _warm as warm
from jaxfd._cli.app import app, main
from jaxfd._runtime import programs

pytestmark = [pytest.mark.platform, pytest.mark.oldest]

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKET, MODEL, KEY = fd.Market(100.0, 0.05), fd.BlackScholes(0.25), jax.random.key(0)
CALL, PUT = fd.Vanilla(100.0, 1.0), fd.Vanilla(100.0, 1.0, "put", "american")


def call(spot=100.0, vol=0.25):
    return references.black_scholes("call", spot, 100.0, 1.0, vol, 0.05)


EUROPEAN = CALL, MARKET, MODEL, call()
AMERICAN = PUT, MARKET, MODEL, references.american("put", 100, 100, 365, 0.25, 0.05)
# With no vol of vol to speak of, and with a second asset that has no weight.
STILL_HESTON = CALL, MARKET, fd.Heston(0.0625, 1.0, 0.0625, 1e-4, 0.0), call()
ONE_OF_TWO = (
    fd.TwoAsset(100.0, 1.0, payoff="max"),
    fd.TwoAssetMarket([100.0, 1.0], 0.05),
    fd.TwoAssetBlackScholes(0.25, 0.3),
    call(),
)
# It is exercised just before a drop on its expiry.
PAYING = (
    fd.Vanilla(100.0, 1.0, "call", "american"),
    fd.Market(100.0, 0.05, dividends=fd.Dividends([1.0], [3.0])),
    MODEL,
    call(),
)
PRICED = [
    (fd.ClosedForm(), EUROPEAN, 1e-12),
    (fd.BoundaryIntegral(), AMERICAN, 1e-4),
    (fd.DividendIntegral(), PAYING, 1e-4),
    (fd.FiniteDifference(), AMERICAN, 1e-4),
    (fd.FiniteDifference(), STILL_HESTON, 2e-3),
    (fd.ThetaScheme(rannacher=2), AMERICAN, 1e-2),
    (fd.BinomialTree(), AMERICAN, 2e-3),
    (fd.GreensIntegral(), EUROPEAN, 1e-4),
    (fd.Dupire(), EUROPEAN, 2e-3),
    (fd.Fourier(), STILL_HESTON, 1e-5),
    (fd.DecorrelatedExplicit(), ONE_OF_TWO, 2e-2),
    (fd.MonteCarlo(KEY), EUROPEAN, 0.15),
    (fd.LongstaffSchwartz(KEY, paths=20_000), AMERICAN, 0.2),
]


@pytest.mark.parametrize(("method", "case", "error"), PRICED, ids=lambda x: type(x).__name__)
def test_each_method(method, case, error):
    assert fd.price(*case[:3], method=method) == pytest.approx(case[3], abs=error)


def test_the_pricing_verbs():
    vega = (call(vol=0.2501) - call(vol=0.2499)) / 2e-4
    found = fd.greeks(CALL, MARKET, MODEL, method=fd.FiniteDifference(), only="vega")
    assert found.vega == pytest.approx(vega, abs=1e-3)
    assert fd.solve(*AMERICAN[:3]).price == pytest.approx(AMERICAN[3], abs=1e-3)
    assert fd.implied_vol(AMERICAN[3], PUT, MARKET).vol == pytest.approx(0.25, abs=1e-5)
    assert fd.scenarios(CALL, MARKET, MODEL, spot_shocks=0.1) == pytest.approx(call(110.0))
    sampled = fd.sample_price(CALL, MARKET, MODEL, method=fd.MonteCarlo(KEY))
    assert abs(sampled.price - call()) < 4 * sampled.standard_error
    density = lognorm.pdf(90.0, 0.25, scale=100 * np.exp(0.05 - 0.25**2 / 2))
    sampled = fd.sample_price(CALL, MARKET, MODEL, method=fd.MonteCarlo(KEY), tolerance=0.2)
    assert sampled.price == pytest.approx(call(), abs=0.4)
    assert fd.price(*AMERICAN[:3], tolerance=1e-5) == pytest.approx(AMERICAN[3], abs=2e-5)
    own = fd.Payoff(lambda spot: jax.numpy.maximum(spot - 100, 0), 1.0)
    assert fd.price(own, MARKET, MODEL) == pytest.approx(call(), abs=1e-3)
    spread = fd.price(CALL, MARKET, MODEL, devices=jax.devices())
    assert spread == pytest.approx(call())
    assert fd.solve_for("strike", CALL, MARKET, MODEL, price=call()) == pytest.approx(100.0)
    assert fd.cashflows(CALL, MARKET, MODEL).expected[0] == pytest.approx(call() * np.exp(0.05))
    several = fd.JointMarket([MARKET] * 4), fd.Correlated([MODEL] * 4, 1.0)
    found = fd.greeks(fd.Basket(CALL, 0.25), *several, method=fd.MonteCarlo(KEY, paths=2**16))
    assert (found.price, np.sum(np.asarray(found.vega))) == pytest.approx((call(), vega), rel=0.01)
    assert fd.lognormal_density(90.0, 1.0, MARKET, MODEL) == pytest.approx(density)


def test_the_fitting_verbs(tmp_path):
    quotes = fd.Quotes(fd.Vanilla([90.0, 100.0, 110.0], 1.0), vol=0.25)
    fit = fd.calibrate(fd.BlackScholes(0.4), quotes, MARKET)
    fd.save_model(tmp_path / "fit.json", fit.model, MARKET)
    assert fd.load_model(tmp_path / "fit.json").model.vol == pytest.approx(0.25)
    assert fd.quote_risk(CALL, fit).vega.sum() == pytest.approx(
        (call(vol=0.2501) - call(vol=0.2499)) / 2e-4
    )
    descent = fd.calibrate(fd.BlackScholes(0.4), quotes, MARKET, optimizer=optax.lbfgs())
    assert descent.model.vol == pytest.approx(0.25, abs=1e-4)
    assert fd.starting_surface(quotes, MARKET).vols == pytest.approx(0.25, abs=1e-3)
    path = np.ravel(fd.simulate(np.arange(1, 1001) / 252, MARKET, MODEL, key=KEY, paths=1))
    assert fd.estimate(path, periods_per_year=252).vol == pytest.approx(0.25, abs=0.02)
    likeliest = fd.estimate_model(path, MODEL, periods_per_year=252)
    assert likeliest.model.vol == pytest.approx(0.25, abs=0.02)


def test_the_readers():
    assert len(fd.read_history(EXAMPLES / "prices.csv").prices) == 260
    assert (fd.read_chain(EXAMPLES / "chain.csv").status == "ok").any()


def test_the_market_data_verbs():
    terms = {"kind": "call", "exercise": "european", "strike": [90.0, 100.0, 110.0], "expiry": 1.0}
    table = pl.DataFrame(terms | {"vol": 0.25})
    fit = fd.read_smiles(table, spot=100, rate=0.05).calibrate("local-vol")
    assert fit.to_polars()["model_price"][1] == pytest.approx(call(), abs=1e-4)
    assert fd.price_book(table, market=fit.market)["price"][1] == pytest.approx(call())
    frame = pd.DataFrame(table.to_dict(as_series=False))
    assert fd.price_book(frame, market=fit.market)["price"][1] == pytest.approx(call())


def test_the_commands(tmp_path):
    def run(command, *arguments, output="out.csv"):
        with pytest.raises(SystemExit) as stop:
            main([command, *map(str, arguments), "-o", str(tmp_path / output)])
        assert stop.value.code == 0
        return pl.read_csv(tmp_path / output) if output.endswith(".csv") else tmp_path / output

    terms = {"kind": "call", "exercise": "european", "strike": [100.0], "days": 365}
    table = pl.DataFrame(terms | {"spot": 100.0, "rate": 0.05, "vol": 0.25})
    table.write_excel(book := tmp_path / "book.xlsx")
    table.write_parquet(vols := tmp_path / "vols.parquet")
    assert run("price", book, "--greeks")["price"][0] == pytest.approx(call())
    assert run("iv", vols, "--plot", tmp_path / "smile.png")["mid"][0] == pytest.approx(call())
    fit = run(
        "calibrate", vols, "--model", "flat", "--report", tmp_path / "a.html", output="a.json"
    )
    assert fd.load_model(fit).model.vol == pytest.approx(0.25)
    vega = run("risk", book, "--chain", vols, "--model", "flat")["vega"].sum()
    assert vega == pytest.approx((call(vol=0.2501) - call(vol=0.2499)) / 2e-4)
    assert 0.1 < run("estimate", EXAMPLES / "prices.csv")["vol"][0] < 0.5
    option = "--spot 10 --strike 10 --expiry 0.5 --vol 35% --rate 3% --kind put"
    assert run("plot", "surface", *option.split(), output="a.png").read_bytes()[1:4] == b"PNG"


def everything(folder):
    for case in PRICED:
        test_each_method(*case)
    for test in (test_the_pricing_verbs, test_the_readers, test_the_market_data_verbs):
        test()
    for test in (test_the_fitting_verbs, test_the_commands):
        test(Path(folder))


def everything_without_compiling(folder):
    with compilations() as compiled:
        everything(folder)
    assert not compiled, compiled


def test_a_second_process_on_this_ones_cache_compiles_nothing(tmp_path):
    everything(tmp_path)
    check(calling(everything_without_compiling, str(tmp_path)))


def test_warming_compiles_ahead(tmp_path, monkeypatch, capsys):
    """A smile and a book stand for all its jobs, which take minutes."""
    monkeypatch.setitem(warm.PARTS, "vanillas", lambda: list(warm._vanillas())[1:4:2])
    monkeypatch.setenv("JAXFD_CACHE_DIR", str(tmp_path))
    with pytest.raises(ValueError, match="no part 'all'"):
        fd.warm("all")
    programs._slot.cache_clear()
    with pytest.raises(SystemExit, match="0"):
        main(["warm", "vanillas"])
    assert "note:" not in capsys.readouterr().err
    programs._slot.cache_clear()
    with compilations() as compiled:
        found = fd.greeks(fd.Vanilla([100.0] * 7, 1.0), MARKET, MODEL).price
    assert found[0] == pytest.approx(call()) and compiled == []


def test_none_is_left_out():
    public = {name: getattr(fd, name) for name in fd.__all__}
    methods = {x for x in public.values() if inspect.isclass(x) and issubclass(x, fd.Method)}
    assert methods == {fd.Method, *(type(method) for method, *_ in PRICED)}
    verbs = {name for name, x in public.items() if inspect.isfunction(x)} - {"parameter"}
    assert verbs <= set(re.findall(r"fd\.(\w+)\(", Path(__file__).read_text()))
    commands = {command.callback.__name__ for command in app.registered_commands}
    assert commands == set(re.findall(r'(?:run\(|main\(\[)\s*"(\w+)"', Path(__file__).read_text()))
