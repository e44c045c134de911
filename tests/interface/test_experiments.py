"""Each worked example at a small size: its tables must hold the right numbers."""

import numpy as np
import pytest

import references
from experiments.__main__ import EXAMPLES
from experiments.report import Report

pytestmark = pytest.mark.platform


@pytest.fixture
def tables(tmp_path):
    def run(name):
        report = Report(tmp_path)
        EXAMPLES[name].run(report, small=True)
        assert list(tmp_path.glob(f"{name.lower()}_*.png"))
        return report.tables

    return run


def test_a_half_is_the_most_accurate_theta_and_less_blows_up(tables):
    found = tables("A")
    prices = found["spot"]
    errors = [np.abs(prices[f"ours, theta {x}"] - prices["true"]).max() for x in (0.5, 0.75, 1)]
    assert errors[0] < errors[1] < errors[2] and errors[0] < 5e-3
    assert found["order in time"]["European"] == pytest.approx([2, 1, 1], abs=0.2)
    assert found["order in time"]["American, grading 2"][0] == pytest.approx(2, abs=0.2)
    race = found["RMS error at most"]
    assert "100 x 50" in race["Crank-Nicolson"][0] and "100 steps" in race["tree"][0]
    assert race["Longstaff-Schwartz"][0] == "not reached"


def test_b_the_heat_equation_converges(tables):
    found = tables("B")
    for name in ("explicit", "Crank-Nicolson", "heat equation"):
        np.testing.assert_allclose(
            found["price"][f"ours, {name}"], found["price"]["true"], atol=6e-3
        )
    assert found["order in space"]["heat"] == pytest.approx([2, 2, 2], abs=0.2)


def test_c_holds_at_2300_steps_and_blows_up_at_2200(tables, capsys):
    found = tables("C")
    assert found["explicit, vol 0.5"]["2300 steps"][2] < 0.1
    assert found["explicit, vol 0.5"]["2200 steps"][2] > 1e10
    prices = [row[0] for row in found["vol 0.2, spot 50"].values()]
    assert (np.abs(np.subtract(prices, 9.81494)) < [0.01, 0.01, 0.3, 1e-5]).all()
    printed = capsys.readouterr().out
    assert "limit at 2238." in printed and "needs 2501 steps" in printed


def test_d_the_error_estimate_and_the_boundary(tables):
    found = tables("D")
    errors = np.abs(found["spot"]["ours"] - found["spot"]["true"])
    assert (errors < found["spot"]["its estimated error"] + 1e-5).all()
    assert (found["spot"]["its estimated error"] < 2 * errors + 1e-5).all()
    boundary = found["time"]["exercise boundary"]
    assert (np.diff(boundary) > 0).all() and 9 < boundary[-1] < 10
    # QuantLib's put is worth its payoff just below today's boundary, and more just above.
    below, above = (
        references.american("put", s, 10, 365, 0.35 / 2**0.5, 0.015) - (10 - s)
        for s in boundary[0] + np.array([-0.03, 0.03])
    )
    assert below < 1e-7 and above > 1e-6


def test_e_the_smile(tables):
    printed, ours, true = np.array([row[1:] for row in tables("E")["strike"].values()]).T
    np.testing.assert_allclose(ours, true, atol=1e-12)
    np.testing.assert_allclose(ours, printed, atol=1e-7)
