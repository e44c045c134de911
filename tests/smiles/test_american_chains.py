"""American chains priced by QuantLib, on which European parity would be wrong."""

import numpy as np
import polars as pl
import pytest
from made_up import SPOT, american, chain, day, moved, quotes, vol_errors

from jaxfd._chains.find import find_smiles

DAYS = (7, 30, 91, 182, 365)
YEARS = np.array(DAYS) / 365
DIVIDENDS = [(45, 1.0), (136, 1.0)]


@pytest.fixture(scope="module")
def with_yield():
    return quotes(american(0.06, 0.01), DAYS, count=15)


@pytest.fixture(scope="module")
def with_dividends():
    return quotes(american(0.05, dividends=DIVIDENDS), (7, 30, 60, 182), count=9)


@pytest.mark.parametrize("spot", [SPOT, 100.8, 99.3, None])
def test_forwards_allow_for_early_exercise(with_yield, spot):
    stale = np.arange(4, len(with_yield), 13)
    smiles = find_smiles(chain(moved(with_yield, stale, 0.4), "american", spot))
    assert smiles.forwards.forward == pytest.approx(SPOT * np.exp(0.05 * YEARS), rel=1e-4)
    assert smiles.forwards.rate == pytest.approx(0.06, abs=5e-4)
    errors = np.delete(np.where(smiles.out_of_the_money, vol_errors(smiles, with_yield), 0), stale)
    assert errors.max() < 2e-4
    assert not any("priced for a dividend" in note for note in smiles.notes)


@pytest.mark.slow
def test_given_dividends_are_paid_in_cash(with_dividends):
    given = [(day(days), amount) for days, amount in [(-3, 1.0), *DIVIDENDS]]
    smiles = find_smiles(chain(with_dividends, "american"), dividends=given)
    assert smiles.forwards.dividend_yield == pytest.approx(0, abs=1e-3)
    assert vol_errors(smiles, with_dividends)[smiles.out_of_the_money].max() < 5e-4
    assert any("is ignored" in note for note in smiles.notes)
    assert not any("not given" in note for note in smiles.notes)


def test_a_dividend_that_was_ruled_out_is_pointed_out(with_dividends):
    smiles = find_smiles(chain(with_dividends, "american"), dividends=[])
    assert any(f"between {day(30)} and {day(60)}" in note for note in smiles.notes)
    assert smiles.forwards.rate == pytest.approx(0.05, abs=0.01)
    assert np.median(vol_errors(smiles, with_dividends)[smiles.out_of_the_money]) < 2e-3


@pytest.mark.parametrize("given", [[], [(day(1), 2.0)]])
def test_the_eve_of_an_ex_date(given):
    held = quotes(american(0.05), (2, 30, 91))
    exercised = (pl.col("kind") == "call") * (SPOT + 2 - pl.col("strike"))
    frame = held.with_columns(
        bid=pl.max_horizontal("bid", exercised - 0.02),
        ask=pl.max_horizontal("ask", (exercised + 0.02) * (exercised > 0)),
    )
    smiles = find_smiles(chain(frame, "american", SPOT + 2), dividends=given)
    raised = (frame["bid"] > held["bid"]).to_numpy()
    assert smiles.forwards.spot == pytest.approx(SPOT, abs=0.005)
    assert raised.sum() > 10 and set(smiles.status[raised]) == {"not determined"}
    assert vol_errors(smiles, frame)[smiles.out_of_the_money & ~raised].max() < 1e-3
    assert any("about 2 that was not given" in note for note in smiles.notes) == (not given)


def test_pairs_deep_in_the_money_give_no_forward(with_yield):
    deep = with_yield.filter(pl.col("strike") < 70)
    with pytest.raises(ValueError, match=r"(?s)--spot.*--rate"):
        find_smiles(chain(deep, "american", None))


def test_arbitrage_follows_the_exercise_style(with_yield):
    assert (find_smiles(chain(with_yield, "american")).arbitrage == "").all()
    # A deep put just under its exercise value is still well above the European's bound.
    row = len(with_yield) - 1
    flags = find_smiles(chain(moved(with_yield, row, -0.5), "american")).arbitrage
    assert "bounds" in flags[row]
