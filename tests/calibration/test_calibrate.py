import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize_scalar

import jaxfd as fd
from jaxfd._calibration.levenberg_marquardt import least_squares
from jaxfd._numerics.minimise.outcome import Outcome
from references import black_scholes

MARKET = fd.Market(100.0, 0.03)
STRIKES, EXPIRIES = np.array([85.0, 100.0, 115.0]), np.array([[0.5], [1.0]])
CALLS = fd.Vanilla(STRIKES, EXPIRIES)
FLAT = fd.BlackScholes(0.4)
COARSE = fd.FiniteDifference(nodes=64, steps=16, extrapolate=False)


def calls(vol):
    return black_scholes("call", 100.0, STRIKES, EXPIRIES, vol, 0.03)


@contextmanager
def no_compiling():
    events = []

    def listen(event, seconds, **_):
        events.extend([event] if "/compile/" in event else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not events


@pytest.fixture(scope="module")
def dax():
    """Sepp's DAX vols, read second-hand from QuantLib's test suite."""
    path = Path(__file__).parents[2] / "scripts/benchmarks/data/dax_2002_07_05_sepp.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    market = fd.Market(
        4468.17, fd.ZeroCurve(table["days"][:8] / 365, table["zero_rate_at_days"][:8])
    )
    contract = fd.Vanilla(table["strike"], table["days_rounded_to_weeks"] / 365)
    return fd.Quotes(contract, vol=table["implied_vol"]), market


def test_heston_on_the_dax_from_near_and_far(dax):
    starts = [(0.1, 1, 0.1, 0.5, -0.5), (0.01, 0.2, 0.02, 0.1, 0.5), (0.9, 8, 0.5, 3, -0.95)]
    fit = fd.calibrate([fd.Heston(*start) for start in starts], *dax)
    assert len(fit.others) == 2
    for each in (fit, *fit.others):
        assert each.converged
        assert np.sum((100 * each.residuals) ** 2) == pytest.approx(177.23, abs=0.005)
        assert each.history[-1] == pytest.approx(np.sum(each.residuals**2))
        assert (np.diff(each.history) <= 0).all()


def test_heston_is_recovered_without_recompiling(dax):
    quotes, market = dax
    truth = fd.Heston(0.05, 2.0, 0.08, 0.7, -0.6)
    vols = fd.implied_vol(fd.price(quotes.contract, market, truth), quotes.contract, market).vol
    fd.calibrate(truth, quotes, market, max_steps=1)
    with no_compiling():
        start = fd.Heston(0.1, 1, 0.1, 0.5, -0.5)
        fit = fd.calibrate(start, fd.Quotes(quotes.contract, vol=vols), market)
    assert fit.converged
    np.testing.assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(truth), rtol=1e-6)


@pytest.mark.parametrize("optimizer", [lambda: None, optax.lbfgs, lambda: optax.adam(0.05)])
def test_each_optimizer_recovers_a_term_structure(optimizer):
    # Enough parameters for Optax's gradients to be taken in reverse mode.
    times, vols = np.arange(1, 10) / 4, 0.2 + 0.05 * np.cos(np.arange(9))
    implied = np.sqrt(np.cumsum(vols**2) / 4 / times)
    prices = black_scholes("call", 100.0, 105.0, times, implied, 0.03)
    quotes, start = fd.Quotes(fd.Vanilla(105, times), price=prices), fd.TermVol(times, [0.3] * 9)
    short = fd.calibrate(start, quotes, MARKET, optimizer=optimizer(), max_steps=1)
    assert not short.converged and "raise max_steps" in short.message and len(short.history) == 2
    with no_compiling():
        fit = fd.calibrate(short.model, quotes, MARKET, optimizer=optimizer())
    assert fit.converged
    np.testing.assert_allclose(fit.model.vols, vols, rtol=1e-6)
    np.testing.assert_array_equal(fit.model.times, times)


def test_a_tiny_learning_rate_is_not_convergence():
    quotes = fd.Quotes(CALLS, vol=0.2)
    assert fd.calibrate(FLAT, quotes, MARKET, optimizer=optax.sgd(0.1)).converged
    assert not fd.calibrate(FLAT, quotes, MARKET, optimizer=optax.sgd(1e-11)).converged


@pytest.mark.slow
def test_cev_is_recovered_from_american_vols():
    puts, market = fd.Vanilla(STRIKES, EXPIRIES, "put", "american"), fd.Market(100.0, 0.06)
    prices = fd.price(puts, market, fd.CEV(0.3, 0.4, 100), method=COARSE)
    quotes = fd.Quotes(puts, vol=fd.implied_vol(prices, puts, market).vol)
    # At the start, the deepest puts are exercised and have no implied vol.
    fit = fd.calibrate(fd.CEV(0.1, 1.0, 100), quotes, market, method=COARSE)
    assert fit.converged
    assert jax.tree.leaves(fit.model) == pytest.approx([0.3, 0.4, 100], rel=1e-6)


class AtTheStrike(fd.Method):
    """A stand-in for a grid solver that compiles at once."""

    def price(self, contract, market, model):
        return model.local_vol(contract.strike, contract.expiry)


class Skew(fd.Model):
    base: float = fd.parameter(0.0, 0.25)
    slope: float
    width: float = 0.5

    def local_vol(self, spot, time):
        return self.base * (1 + self.slope * jnp.tanh(jnp.log(spot / 100) / self.width))


def test_a_users_model_with_a_range_and_a_frozen_field():
    def fitted(prices):
        quotes = fd.Quotes(CALLS, price=prices)
        return fd.calibrate(Skew(0.1, 0), quotes, MARKET, method=AtTheStrike(), frozen="width")

    fit = fitted(0.2 * (1 - 0.3 * np.tanh(2 * np.log(STRIKES / 100))))
    assert fit.converged
    assert jax.tree.leaves(fit.model) == pytest.approx([0.2, -0.3, 0.5], rel=1e-6)
    pressed = fitted([0.28] * 3)
    assert pressed.converged and 0.2499 < pressed.model.base <= 0.25


def test_a_grid_keeps_its_axes_and_masked_values():
    axes, vols = {"times": [0.0], "spots": [80.0, 100.0, 120.0]}, [[0.3, 0.22, 0.18]]
    quotes = fd.Quotes(CALLS, price=np.interp(STRIKES, axes["spots"], vols[0]))
    start, frozen = fd.LocalVol(**axes, vols=[[0.3, 0.3, 0.3]]), {"vols": [True, False, False]}
    fit = fd.calibrate(start, quotes, MARKET, method=AtTheStrike(), frozen=frozen)
    assert fit.converged and fit.model.vols[0, 0] == 0.3
    np.testing.assert_allclose(fit.model.vols, vols, rtol=1e-6)
    np.testing.assert_array_equal(fit.model.spots, axes["spots"])


def test_weights_penalty_and_the_sign_of_residuals():
    vols, weights = np.array([0.3, 0.2, 0.9]), np.array([1.0, 3.0, 0.0])
    quotes = fd.Quotes(CALLS, vol=vols, weights=weights)
    fit = fd.calibrate(FLAT, quotes, MARKET)
    np.testing.assert_allclose(fit.residuals, [0.225 - vols] * 2, atol=1e-5)
    pulled = fd.calibrate(FLAT, quotes, MARKET, penalty=lambda model: 8**0.5 * (model.vol - 0.1))
    assert pulled.model.vol == pytest.approx((0.225 + 0.1) / 2, abs=1e-5)


def test_a_robust_loss_resists_an_outlier():
    vols = np.array([[0.2, 0.2, 0.2], [0.2, 0.2, 0.8]])
    fit = fd.calibrate(FLAT, fd.Quotes(CALLS, vol=vols), MARKET, robust=0.01)
    best = minimize_scalar(lambda v: np.sum(2e-4 * (np.hypot(1, (v - vols) / 0.01) - 1)))
    assert fit.converged and fit.loss == pytest.approx(best.fun, rel=1e-7)
    assert fit.model.vol == pytest.approx(0.202, abs=1e-4)


def test_bands():
    def fitted(bid, ask):
        return fd.calibrate(FLAT, fd.Quotes(CALLS, bid=bid, ask=ask), MARKET)

    prices = calls(0.2)
    assert fitted(prices - 0.1, prices + 0.1).model.vol == pytest.approx(0.2, rel=1e-7)
    # A fit to the mids would be dragged out of the tight bands by the lopsided wide ones.
    assert not fitted(prices - 0.05, prices + np.array([2.0, 0.05, 2.0])).residuals.any()
    apart = calls(np.array([0.3, 0.2, 0.1]))
    fit = fitted(apart - 0.01, apart + 0.01)
    np.testing.assert_allclose(fit.values, calls(fit.model.vol), rtol=1e-12)
    np.testing.assert_allclose(fit.residuals[:, ::2], (fit.values - apart)[:, ::2] + [0.01, -0.01])


def test_a_plateau_is_not_a_minimum_and_another_start_escapes_it():
    strikes = STRIKES + 60
    prices = black_scholes("call", 100.0, strikes, EXPIRIES, 0.3, 0.03)
    quotes = fd.Quotes(fd.Vanilla(strikes, EXPIRIES), price=prices)
    fit = fd.calibrate([fd.BlackScholes(0.002), FLAT], quotes, MARKET)
    assert fit.converged and fit.model.vol == pytest.approx(0.3)
    assert not fit.others[0].converged and "does not respond" in fit.others[0].message


def test_progress(capsys):
    quotes, seen = fd.Quotes(CALLS, price=calls(0.2)), []
    fit = fd.calibrate(FLAT, quotes, MARKET, progress=lambda *point: seen.append(point))
    assert seen[-1] == (len(fit.history) - 1, fit.loss) and capsys.readouterr().err == ""
    fd.calibrate(FLAT, quotes, MARKET, progress=True)
    assert f"step {len(fit.history) - 1}, loss" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vol": [0.2, np.nan, 0.2]}, "vol must be positive and finite, got nan at index 1"),
        ({"vol": [0.2, 0.2, 25]}, r"a fraction .* got 25.0 at index 2"),
        ({"price": [1, -1, 1]}, "price must be at least 0, got -1.0 at index 1"),
        ({"bid": [1, 3, 1], "ask": 2}, "no higher than the ask, got 3.0 at index 1"),
        ({"bid": 1, "ask": [2, 2, np.nan]}, "ask must be finite, got nan at index 2"),
        ({"bid": 1}, "or bid and ask; got bid"),
        ({"vol": 0.2, "price": 1}, "got vol and price"),
        ({"vol": [0.2, 0.2]}, "do not broadcast"),
        ({"vol": 0.2, "weights": [1, -1, 1]}, "weights must be .* at index 1"),
    ],
)
def test_a_bad_quote_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        fd.Quotes(CALLS, **given)


@pytest.mark.parametrize(
    ("start", "settings", "message"),
    [
        (FLAT, {"frozen": "vol"}, "nothing to fit"),
        (FLAT, {"frozen": ["sigma"]}, "'sigma', which is not one of vol"),
        (fd.Heston(0.1, 1, 0.1, 0.5, -1), {}, "correlation starts at -1.0"),
        (FLAT, {"robust": 0}, "robust must be a positive error"),
        (FLAT, {"penalty": lambda model: jnp.log(-model.vol)}, "no finite penalty"),
    ],
)
def test_a_bad_request_is_refused(start, settings, message):
    with pytest.raises(ValueError, match=message):
        fd.calibrate(start, fd.Quotes(CALLS, vol=0.2), MARKET, **settings)


def test_levenberg_marquardt_with_more_parameters_than_one_pass_takes():
    def rosenbrock(x):
        return jnp.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x]), x.sum()

    found = least_squares(rosenbrock, np.zeros(41), 200, lambda *_: None)
    assert found.outcome == Outcome.CONVERGED and found.aux == pytest.approx(41)
    np.testing.assert_allclose(found.x, 1, atol=1e-7)


def test_importing_loads_no_optimiser_or_table_library():
    script = "import sys, jaxfd; print({'optax', 'rich', 'polars', 'scipy.stats'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
