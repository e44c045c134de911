"""`jaxfd iv`, from arguments to files."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from made_up import TODAY, chain, european, quotes, smile
from matplotlib.image import imread

from jaxfd._chains.find import find_smiles
from jaxfd._cli.app import main
from jaxfd._plots.smile import smile_figure

EXAMPLE = Path(__file__).parents[2] / "examples" / "chain.csv"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["iv", *map(str, arguments)])
    return stop.value.code


def test_the_example_chain(tmp_path, capsys):
    assert run(EXAMPLE, "-o", tmp_path / "vols.parquet", "--plot", tmp_path / "smile.png") == 0
    vols = pl.read_parquet(tmp_path / "vols.parquet")
    assert len(vols) == len(pl.read_csv(EXAMPLE))
    assert (vols["iv"].is_not_null() == (vols["status"] == "ok")).all()
    years = vols["time_to_expiry"].to_numpy()
    assert vols["forward"].to_numpy() == pytest.approx(100 * np.exp(0.025 * years), abs=0.01)
    assert vols["discount"].to_numpy() == pytest.approx(np.exp(-0.04 * years), abs=3e-4)
    near = vols.filter(pl.col("strike").is_between(95, 105))
    expected = smile(near["strike"], 365 * near["time_to_expiry"])
    assert near["iv"].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert vols.filter(status="no bid")["iv_ask"].min() > 0.2
    assert "forwards are from put-call parity" in capsys.readouterr().err
    assert imread(tmp_path / "smile.png").std() > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rate", "5"], "looks like a percent"),
        (["--dividend", "1.5"], "DATE:AMOUNT"),
        (["--dividend", "soon:1.5"], "'soon'"),
        (["--dividend", "2031-07-01:-1"], "cash amount"),
        (["--dividend", "2031-07-01:150"], "not below the spot"),
        (["--plot", "smile.bmp"], "must end in .png"),
    ],
)
def test_refusals(arguments, message, capsys):
    assert run(EXAMPLE, *arguments) == 2
    out, err = capsys.readouterr()
    assert not out and message in err


def test_a_chain_with_nothing_live_keeps_its_rows(tmp_path):
    vols, plot = tmp_path / "vols.csv", tmp_path / "smile.png"
    assert run(EXAMPLE, "--date", TODAY.replace(year=2035), "-o", vols, "--plot", plot) == 1
    assert set(pl.read_csv(vols)["status"]) == {"expired"}
    assert not plot.exists()


def test_each_expiry_has_a_panel_of_its_out_of_the_money_vols():
    panels = smile_figure(find_smiles(chain(quotes(european(), (30, 91))))).axes
    assert [axes.get_title() for axes in panels] == ["2031-07-02 (30 d)", "2031-09-01 (91 d)"]
    strikes, vols = panels[1].lines[0].get_data()
    assert len(strikes) == 11 and vols == pytest.approx(smile(strikes, 91), abs=1e-5)
