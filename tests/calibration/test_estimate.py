import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxfd as fd
from jaxfd._cli.app import main

DT = 1 / 252


def euler_path(drift, vol, count=4000):
    prices = [100.0]
    for k, shock in enumerate(np.random.default_rng(7).normal(size=count)):
        spot = prices[-1]
        prices.append(spot * (1 + drift(k * DT) * DT + vol(spot) * DT**0.5 * shock))
    return np.array(prices)


PRICES = euler_path(lambda time: 0.08, lambda spot: 0.2)


def test_a_small_sample_by_the_formulas():
    # The log returns have a mean of 0.005 and a sample variance of 0.0013 / 3.
    prices = 100 * np.exp(np.cumsum([0, 0.01, -0.02, 0.03, 0.0]))
    found = fd.estimate(prices, periods_per_year=12)
    assert (found.vol, found.drift, found.returns) == pytest.approx((0.0052**0.5, 0.0626, 4))


def test_standard_errors_match_the_spread_over_many_histories():
    returns = np.random.default_rng(1).normal(0.0, 0.3 * DT**0.5, (600, 100))
    found = [fd.estimate(np.exp(np.cumsum(row))) for row in returns]
    for name in ("drift", "vol"):
        claimed = np.mean([getattr(each, f"{name}_error") for each in found])
        assert np.std([getattr(each, name) for each in found]) == pytest.approx(claimed, rel=0.08)


def test_fat_tails_fail_the_normality_test():
    fat = np.exp(np.cumsum(0.01 * np.random.default_rng(2).standard_t(3, 6000)))
    assert fd.estimate(fat).shapiro_p < 1e-10 and fd.estimate(PRICES).shapiro_p > 0.05


def test_likelihood_of_a_flat_vol_has_a_closed_form():
    fit, moves = fd.estimate_model(PRICES, fd.BlackScholes(0.5)), np.diff(PRICES) / PRICES[:-1]
    vol, count = moves.std() / DT**0.5, len(moves)
    assert fit.converged
    assert (fit.drift, fit.model.vol) == pytest.approx((moves.mean() / DT, vol), rel=1e-4)
    errors = vol / (count * DT) ** 0.5, vol / (2 * count) ** 0.5
    assert (fit.drift_error, fit.model_error.vol) == pytest.approx(errors, rel=1e-5)
    densities = stats.norm.logpdf(moves, moves.mean(), moves.std()) - np.log(PRICES[:-1])
    assert fit.log_likelihood == pytest.approx(densities.sum(), abs=1e-6)


class Seasonal(eqx.Module):
    size: float

    def __call__(self, time):
        return self.size * jnp.sin(2 * jnp.pi * time)


def test_cev_and_a_seasonal_drift_are_recovered():
    prices = euler_path(lambda t: np.sin(2 * np.pi * t), lambda spot: 0.2 * (spot / 100) ** -0.5)
    fit = fd.estimate_model(prices, fd.CEV(0.4, 1.0, 100), drift=Seasonal(0.0))
    assert fit.converged and fit.model.level == 100 and fit.model_error.level == 0
    assert abs(fit.model.beta - 0.5) < 3 * fit.model_error.beta < 0.2
    assert abs(fit.model.vol - 0.2) < 3 * fit.model_error.vol < 0.03
    assert abs(fit.drift.size - 1) < 3 * fit.drift_error.size < 0.5


def test_a_parameter_that_the_history_never_reaches_is_reported():
    fit = fd.estimate_model(PRICES, fd.TermVol([50, 60], [0.3, 0.3]))
    assert not fit.converged and "does not determine" in fit.message


@pytest.mark.parametrize(
    ("prices", "message"),
    [([1, 2, np.nan, 3], "got nan at index 2"), ([1, 2], "4 or more"), ([5] * 9, "no vol")],
)
def test_bad_prices(prices, message):
    with pytest.raises(ValueError, match=message):
        fd.estimate(prices)


def test_the_command(tmp_path, capsys):
    source, output = tmp_path / "history.csv", tmp_path / "out.csv"
    days = pd.bdate_range("2005-01-03", periods=len(PRICES))
    pd.DataFrame({"Date": days, "Close": PRICES})[::-1].to_csv(source, index=False)
    vol = np.diff(np.log(PRICES)).std(ddof=1) / DT**0.5
    for arguments in ([], ["--model", "cev", "--trend", "-o", str(output)]):
        with pytest.raises(SystemExit) as stop:
            main(["estimate", str(source), *arguments])
        assert stop.value.code == 0
    assert f"vol  {vol:.6f}" in capsys.readouterr().out
    row = pd.read_csv(output).iloc[0]
    assert row["vol"] == pytest.approx(vol) and row["converged"]
    assert abs(row["model_beta"] - 1) < 3 * row["model_beta_error"] < 0.2
    assert abs(row["model_trend"]) < 3 * row["model_trend_error"] < 0.05
