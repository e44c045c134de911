import numpy as np
import pytest
from matplotlib.image import imread

import jaxfd as fd
from jaxfd._cli.app import main
from references import black_scholes

pytestmark = pytest.mark.platform

MARKET, MODEL = fd.Market(10.0, 0.03), fd.BlackScholes(0.35)
AMERICAN, EUROPEAN = (fd.Vanilla(10.0, 0.5, "put", style) for style in ("american", "european"))
TERMS = "--spot 10 --strike 10 --expiry 0.5 --vol 35% --rate 0.03 --kind put"


def test_value_curves():
    spots = [7.0, 8.0, 10.0, 12.0]
    today = fd.plot.values(AMERICAN, MARKET, MODEL, spots=spots).axes[0].lines[0]
    np.testing.assert_allclose(today.get_ydata(), [3.01173, 2.14002, 0.917, 0.32662], atol=1e-3)
    later = fd.plot.values(EUROPEAN, MARKET, MODEL, spots=spots, times=[0.3]).axes[0].lines[0]
    expected = black_scholes("put", np.array(spots), 10.0, 0.2, 0.35, 0.03)
    np.testing.assert_allclose(later.get_ydata(), expected, atol=1e-3)


def test_the_boundary_rises_to_the_strike():
    boundary = fd.plot.surface(AMERICAN, MARKET, MODEL).axes[1].lines[0].get_ydata()
    boundary = boundary[np.isfinite(boundary)]
    assert boundary[0] == pytest.approx(6.56, abs=0.05) and 9.5 < boundary[-1] <= 10
    assert not fd.plot.surface(EUROPEAN, MARKET, MODEL).axes[1].lines


def test_greeks():
    panel = fd.plot.greeks(EUROPEAN, MARKET, MODEL).axes[1]
    spots, delta = panel.lines[0].get_data()
    up, down = (black_scholes("put", spots + h, 10.0, 0.5, 0.35, 0.03) for h in (1e-5, -1e-5))
    assert panel.get_title() == "delta"
    np.testing.assert_allclose(delta, (up - down) / 2e-5, atol=1e-8)


def test_convergence_shows_the_order():
    trees = {"tree": {n: fd.BinomialTree(n) for n in (100, 400)}}
    line = fd.plot.convergence(EUROPEAN, MARKET, MODEL, methods=trees).axes[0].lines[0]
    assert float(line.get_label().removeprefix("tree: order")) == pytest.approx(1, abs=0.1)


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match="one option"):
        fd.plot.values(AMERICAN, MARKET, fd.BlackScholes([0.2, 0.3]))


def test_exotics_are_named_or_refused():
    setting = fd.Market(100.0), fd.BlackScholes(0.2)
    figure = fd.plot.greeks(fd.Barrier(100.0, 1.0, upper=120.0), *setting)
    assert "barrier call, strike 100, out at 120" in figure.get_suptitle()
    with pytest.raises(ValueError, match="more than the spot"):
        fd.plot.values(fd.Asian(100.0, 1.0), *setting)


def run(flags, path):
    with pytest.raises(SystemExit) as stop:
        main([*f"plot values {TERMS} {flags} -o".split(), str(path)])
    return stop.value.code


def test_the_command_writes_a_picture(tmp_path):
    assert run("--exercise american --expiry 180d", tmp_path / "put.png") == 0
    assert imread(tmp_path / "put.png").shape[:2] == (500, 800)
    assert [path.name for path in tmp_path.iterdir()] == ["put.png"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vol 35", "looks like a percent"),
        ("--rate 3", "looks like a percent"),
        ("--vol -5%", "not negative"),
        ("--expiry 180", "looks like days"),
        ("--spot nan", "not a positive number"),
        ("--dividend 90=0.5", "after the expiry"),
        ("--exercise bermudan", "--exercise-time"),
    ],
)
def test_the_command_refuses_and_keeps_the_old_file(flags, message, tmp_path, capsys):
    (path := tmp_path / "put.png").write_text("old")
    assert run(flags, path) == 2
    assert message in capsys.readouterr().err and path.read_text() == "old"
