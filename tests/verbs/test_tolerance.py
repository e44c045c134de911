"""Prices to a tolerance. Batches stay small and alike, so that each grid compiles once."""

from dataclasses import replace

import jax
import numpy as np
import polars as pl
import pytest

import books
import jaxfd as fd
import references
from jaxfd._cli.app import main
from jaxfd._verbs import tolerance as refinement

BOOK = books.flat_book(48, seed=3)
GRID = fd.FiniteDifference()


@pytest.mark.parametrize("method", [None, GRID], ids=["default", "grid"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_the_true_error_is_within_it(method, tolerance):
    prices = fd.price(*BOOK.inputs, method=method, tolerance=tolerance)
    assert np.abs(prices - books.american_prices(BOOK)).max() < tolerance


def test_only_the_options_that_need_it_are_refined(monkeypatch):
    counts, step_up = {}, refinement._step_up

    def counted(level, method, batch, climb):
        counts[level] = batch.size
        return step_up(level, method, batch, climb)

    monkeypatch.setattr(refinement, "_step_up", counted)
    fd.price(*BOOK.inputs, method=GRID, tolerance=1e-4)
    assert 0 < counts[1] < counts[0] == 48 and 3 not in counts


def test_the_domain_widens_until_its_edge_does_not_matter(monkeypatch):
    # Start from a domain that is far too narrow, which no finer spacing would cure.
    step_up = refinement._step_up

    def narrowed(level, method, batch, climb):
        kept = np.minimum(0.2 * climb.width, 1.0) * climb.kept
        estimates, after = step_up(level, method, batch, replace(climb, kept=kept))
        return estimates, replace(after, kept=climb.kept)

    monkeypatch.setattr(refinement, "_step_up", narrowed)
    inputs = fd.Vanilla(100, 1.0), fd.Market(100, 0.05), fd.BlackScholes(0.3)
    true = references.black_scholes("call", 100, 100, 1.0, 0.3, 0.05)
    assert fd.price(*inputs, method=GRID, tolerance=1e-3) == pytest.approx(true, abs=1e-3)
    monkeypatch.setattr(refinement, "_MOST_WIDENINGS", 1)
    prices, errors = refinement.refine(1e-3, *inputs, GRID)
    assert 1e-3 < abs(prices - true) < errors


def test_a_tolerance_out_of_reach_names_the_option_and_the_limit():
    inputs = (
        fd.Vanilla([1, 1e9], 1.0, "put", "american"),
        fd.Market([1, 1e9], 0.05),
        fd.BlackScholes(0.3),
    )
    with pytest.raises(ValueError, match=r"index 1, the tolerance of 0.0001 .* 6144 grid nodes"):
        fd.price(*inputs, method=GRID, tolerance=1e-4)


def test_a_closed_form_meets_any_tolerance_above_rounding():
    inputs = fd.Vanilla(100, 1.0), fd.Market(100, 0.05), fd.BlackScholes(0.2)
    assert fd.price(*inputs, tolerance=1e-12) == pytest.approx(10.450583572185565, abs=1e-12)
    with pytest.raises(ValueError, match="out of reach"):
        fd.price(*inputs, tolerance=1e-16)


def test_what_cannot_be_refined_says_so():
    with pytest.raises(ValueError, match="cannot run under jit"):
        jax.jit(lambda: fd.price(*BOOK.inputs, tolerance=1e-3))()
    with pytest.raises(ValueError, match=r"cannot refine ThetaScheme.*FiniteDifference"):
        fd.price(*BOOK.inputs, method=fd.ThetaScheme(), tolerance=1e-3)
    for bad in (0, -1e-3, np.nan, np.inf, "1e-3", [1e-3]):
        with pytest.raises(ValueError, match="tolerance must be"):
            fd.price(*BOOK.inputs, tolerance=bad)


@pytest.mark.parametrize("flags", [[], ["--tolerance", "1e-5"]])
def test_no_row_stops_the_command(flags, tmp_path):
    book, output = tmp_path / "book.csv", tmp_path / "out.csv"
    book.write_text(
        "kind,exercise,spot,strike,days,vol,rate\n"
        "put,american,100,100,365,0.3,0.05\n"
        "call,european,1e305,100,18000,0.3,50%\n"
        "put,american,100,-5,365,0.3,0.05\n"
        "call,european,1e12,1e12,365,0.3,0.05\n"
    )
    with pytest.raises(SystemExit) as stop:
        main(["price", str(book), "-o", str(output), *flags])
    results = pl.read_csv(output)
    good, overflowing, bad, huge = results["status"]
    assert (stop.value.code, good, overflowing) == (0, "ok", "the solver found no finite price")
    assert "strike" in bad and ("out of reach" in huge if flags else huge == "ok")
    assert results["price"].null_count() == 2 + bool(flags)
    true = references.american("put", 100, 100, 365, 0.3, 0.05)
    assert results["price"][0] == pytest.approx(true, abs=1e-5 if flags else 1e-3)


def test_the_command_refuses_a_bad_tolerance(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["price", "book.csv", "--tolerance", "0"])
    assert stop.value.code == 2 and "--tolerance must be positive" in capsys.readouterr().err
