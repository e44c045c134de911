"""Books of lookbacks, touches, cliquets and autocallables, and the columns of other models."""

import jax
import numpy as np
import polars as pl
import pytest

import jaxfd as fd
from jaxfd._files.books.lots import Setting, lots
from jaxfd._files.books.read import read_in_parts

MARKET = {"spot": "100", "rate": "0.05", "vol": "0.25"}
PUT = {"kind": "put", "exercise": "american", "strike": "100", "days": "365"}
NOTE = {"observation_days": "-73;146;365", "initial": "100", "autocall": "1"}
HESTON = {
    "vol": None,
    "v0": "0.04",
    "kappa": "1",
    "theta": "0.05",
    "vol_of_vol": "0.5",
    "correlation": "-0.5",
}
JUMPS = {"intensity": "0.5", "jump_mean": "-10%", "jump_vol": "0.2"}
FLAT, AMERICAN = fd.BlackScholes(0.25), fd.Vanilla(100.0, 1.0, "put", "american")
ROWS = [
    (
        {
            "contract": "touch",
            "days": "365",
            "barrier_type": "up_in",
            "barrier": "120",
            "paid": "touch",
        },
        fd.Touch(1.0, upper=120.0, paid="touch"),
    ),
    ({"contract": "lookback", "kind": "put", "days": "365"}, fd.Lookback(1.0, "put")),
    (
        {"kind": "call", "days": "365", "strike": "95", "extreme": "110", "monitoring_days": "73"},
        fd.Lookback(1.0, "call", 95.0, 110.0, [0.2]),
    ),
    (
        {
            "contract": "forward start",
            "kind": "call",
            "days": "365",
            "start_days": "73",
            "moneyness": "105%",
        },
        fd.ForwardStart(0.2, 1.0, "call", 1.05),
    ),
    (
        {"observation_days": "0;146;365", "local_cap": "5%", "global_floor": "0"},
        fd.Cliquet([0.0, 0.4, 1.0], local_cap=0.05, global_floor=0.0),
    ),
    (
        NOTE | {"autocall": "1;95%;0.9", "coupon": "2%", "knock_in": "0.7", "memory": "yes"},
        fd.Autocallable(
            [-0.2, 0.4, 1.0], 100.0, None, 0.02, None, 0.7, True, autocall_levels=[1, 0.95, 0.9]
        ),
    ),
    (
        PUT | {"exercise_from_days": "73"},
        fd.Vanilla(100.0, 1.0, "put", "american", exercise_from=0.2),
    ),
    (
        PUT | {"barrier_type": "down_out", "barrier": "80", "window_end": "0.5"},
        fd.Barrier(100.0, 1.0, "put", "american", lower=80.0, window=(0.0, 0.5)),
    ),
    (PUT | JUMPS, fd.Merton(0.25, 0.5, -0.1, 0.2)),
    (PUT | HESTON | JUMPS, fd.Bates(0.04, 1.0, 0.05, 0.5, -0.5, 0.5, -0.1, 0.2)),
    (
        PUT | {"beta": "0.5", "vol_of_vol": "0.4", "correlation": "-0.3"},
        fd.SABR(0.25, 0.5, 100.0, 0.4, -0.3),
    ),
    (
        PUT | {"dividend_days": "73;146", "dividend_fractions": "2%;0.01", "escrowed": "true"},
        fd.Market(100.0, 0.05, 0.0, fd.Dividends([0.2, 0.4], [0.0, 0.0], [0.02, 0.01], True)),
    ),
]


def frame(*rows):
    return pl.from_dicts([MARKET | row for row in rows], infer_schema_length=None)


def described(table):
    ((book, _),) = read_in_parts(table)
    assert set(book.status) == {"ok"}
    return {rows[0]: [x[0] for x in inputs] for rows, inputs in lots(book, Setting())}


def assert_same(found, expected):
    (own,) = (x for x in found if type(x) is type(expected))
    assert jax.tree.structure(own) == jax.tree.structure(expected)
    for pair in zip(jax.tree.leaves(own), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(*pair)


def test_each_row_is_read_as_its_own_contract_model_and_market_alone_and_among_others():
    together = described(frame(*(row for row, _ in ROWS)))
    for k, (row, expected) in enumerate(ROWS):
        assert_same(together[k], expected)
        assert_same(described(frame(row))[0], expected)


@pytest.mark.parametrize(
    ("row", "status"),
    [
        (NOTE | {"autocall": "100"}, "must be a share of initial"),
        (NOTE | {"autocall": "1;0.9"}, "has not one level for each date"),
        (NOTE | {"coupon": "2"}, "looks like a percent"),
        (NOTE | {"observation_days": "365;146"}, "does not rise"),
        (NOTE | {"days": "400"}, "its last date is not its expiry"),
        (NOTE | {"exercise": "american"}, "must be european"),
        (NOTE | {"strike": "100"}, "is no term of this contract"),
        (NOTE | {"memory": "maybe"}, "is not true or false"),
        (NOTE | {"local_cap": "0.1"}, "mixes cliquet and autocallable terms"),
        ({"observation_days": "-10;365", "local_cap": "0.1"}, "needs last_fixing"),
        (
            {"contract": "forward_start", "kind": "put", "days": "30", "start_days": "40"},
            "not before expiry",
        ),
        (PUT | {"jump_mean": "-0.1"}, "needs a column for jump_vol"),
        (PUT | JUMPS | {"intensity": "500"}, "at most 100 jumps expected"),
        (PUT | {"exercise_from_days": "400"}, "exercise_from is after expiry"),
    ],
)
def test_a_bad_row_gets_a_status(row, status):
    assert status in fd.price_book(frame(row))["status"][0]


def test_columns_with_everyday_names_change_nothing_in_a_plain_book():
    others = {
        "beta": "1.2",
        "start": "2020-01-01",
        "coupon": "5",
        "paid": "3.10",
        "moneyness": "ITM",
    }
    found = described(frame(PUT | others))[0]
    assert_same(found, AMERICAN)
    assert_same(found, FLAT)
