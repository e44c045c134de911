"""The command line, from arguments to exit code."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from jaxfd._cli.app import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "book.csv"
HEADER = "kind,exercise,spot,strike,days,vol,rate\n"
GOOD, BAD = "call,european,100,100,365,20%,0.05\n", "call,european,100,100,365,20,0.05\n"


@pytest.fixture
def jaxfd(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_example_book_with_greeks(jaxfd, tmp_path):
    code, out, err = jaxfd("price", EXAMPLE, "--greeks", "-o", tmp_path / "out.parquet")
    assert (code, out) == (0, "")
    assert "priced 10 of 10 rows" in err
    results = pl.read_parquet(tmp_path / "out.parquet")
    added = "price status delta gamma theta vega rho dividend_rho vanna volga"
    assert results.columns == pl.read_csv(EXAMPLE).columns + added.split()
    # The Black-Scholes call, and the same put with ever more chances to exercise.
    call = results.select("price", "delta", "vega").row(0)
    assert call == pytest.approx((10.450584, 0.636831, 37.52403), rel=1e-3)
    european, bermudan, american = results["price"][1:4]
    assert (european, american) == pytest.approx((5.573526, 6.09037), abs=1e-3)
    assert european + 0.3 < bermudan < american - 0.1


def test_a_bad_row_leaves_the_others_priced(jaxfd, saved):
    code, out, err = jaxfd("price", saved(HEADER + BAD + GOOD))
    _, bad, good = out.splitlines()
    assert code == 0
    assert "vol '20' looks like a percent" in bad
    assert float(good.split()[-2]) == pytest.approx(10.450584, abs=1e-3)
    assert "priced 1 of 2 rows\n  line 2: vol '20'" in err
    assert "yield is taken as 0" in err


def test_pricing_nothing_is_a_failure(jaxfd, saved):
    code, _, err = jaxfd("price", saved(HEADER + BAD))
    assert code == 1
    assert "priced 0 of 1 row" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "out.txt"], "must end in"),
        (["--column", "strike"], "ROLE=NAME"),
        (["--column", "strike=Level"], "no column 'Level'"),
        (["--column", "colour=kind"], "the roles are"),
        (["--date", "soon"], "not a date"),
        (["--encoding", "morse"], "no text encoding"),
        (["--decimal", "dot"], "point or comma"),
        (["--sheet", "first"], "no sheets"),
        (["--greks"], "--greeks"),
    ],
)
def test_mistakes_get_a_message(jaxfd, saved, arguments, message):
    code, out, err = jaxfd("price", saved(HEADER + GOOD), *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_as_a_module(tmp_path):
    command = [sys.executable, "-m", "jaxfd", "price", str(tmp_path / "none.csv")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: cannot read")


def test_the_chain_options_reach_the_reader(saved, tmp_path, capsys):
    path, out = saved("Level;Bid;Ask;Expiry\n90;1,5;2;73\n"), tmp_path / "vols.csv"
    flags = "--spot 99.5 --kind put --expiry-unit days --column strike=Level --exercise european"
    with pytest.raises(SystemExit):
        main(["iv", str(path), *flags.split(), "--rate", "0", "-o", str(out)])
    found = pl.read_csv(out).select("forward", "kind", "strike", "time_to_expiry")
    assert found.rows() == [(99.5, "put", 90.0, 0.2)]
    assert "note: numbers are read with a decimal comma" in capsys.readouterr().err
