"""Books with rows on several assets, quantos, issuers' calls and variance swaps."""

import jax
import numpy as np
import polars as pl
import pytest
from quadrature import european

import jaxfd as fd
from jaxfd._cli.app import main
from jaxfd._files.books.lots import Setting, lots
from jaxfd._files.books.read import read_in_parts

ONE = {"spot": "100", "vol": "0.25", "rate": "0.05"}
THREE = {
    "basket": "Worst of",
    "spots": "100;80;30",
    "vols": "20%;25%;30%",
    "correlations": "0.5;0.4;0.3",
    "rate": "0.05",
}
CALL = {"kind": "call", "exercise": "european", "strike": "1", "days": "365"}
NOTE = {
    "observation_days": "146;365",
    "coupon": "2%",
    "coupon_barrier": "0.8",
    "issuer_call": "yes",
}
SWAP = {"contract": "variance swap", "observation_days": "0;146;365", "strike": "20%"}
QUANTO = {"quanto_rate": "0.01", "fx_vol": "0.1", "fx_correlation": "-0.3"}
MARKETS = [fd.Market(x, 0.05) for x in (100.0, 80.0, 30.0)]
MODEL = fd.Correlated(
    list(map(fd.BlackScholes, [0.2, 0.25, 0.3])), [[1, 0.5, 0.4], [0.5, 1, 0.3], [0.4, 0.3, 1]]
)
SEVERAL, ALONE = (fd.JointMarket(MARKETS), MODEL), (MARKETS[0], fd.BlackScholes(0.25))
CALLABLE = fd.Autocallable(
    [0.4, 1.0], 1.0, coupon=0.02, coupon_barrier_levels=[0.8, 0.8], issuer_call=True
)
ROWS = [
    (THREE | NOTE | {"initials": "100;80;40"}, (fd.WorstOf(CALLABLE, [100, 80, 40]), *SEVERAL)),
    (
        THREE | CALL | {"basket": "basket", "weights": "1;-1;0.5"},
        (fd.Basket(fd.Vanilla(1.0, 1.0), [1, -1, 0.5]), *SEVERAL),
    ),
    (
        THREE
        | CALL
        | QUANTO
        | {
            "basket": "best",
            "fx_vol": "0;0.1;0.2",
            "rates": "0.05;0.02;0.03",
            "dividend_yields": "1%",
        },
        (
            fd.BestOf(fd.Vanilla(1.0, 1.0), [1, 1, 1]),
            fd.JointMarket(
                [
                    fd.Quanto(fd.Market(s, r, 0.01), 0.01, v, -0.3)
                    for s, r, v in ((100, 0.05, 0), (80, 0.02, 0.1), (30, 0.03, 0.2))
                ]
            ),
            MODEL,
        ),
    ),
    (ONE | CALL | QUANTO, (fd.Vanilla(1.0, 1.0), fd.Quanto(MARKETS[0], 0.01, 0.1, -0.3), ALONE[1])),
    (ONE | CALL, (fd.Vanilla(1.0, 1.0), *ALONE)),
    (ONE | SWAP | {"cap": "0.5"}, (fd.VarianceSwap([0, 0.4, 1.0], 0.2, 0.5), *ALONE)),
    (
        ONE | SWAP | {"observation_days": "-146;365", "last_fixing": "97", "accrued": "0.01"},
        (fd.VarianceSwap([-0.4, 1.0], 0.2, last_fixing=97.0, accrued=0.01), *ALONE),
    ),
]


def read(rows):
    ((book, _),) = read_in_parts(pl.DataFrame(rows))
    return book


def test_each_row_of_a_mixed_book_is_its_contract_market_and_model():
    book = read([row for row, _ in ROWS])
    assert list(book.status) == ["ok"] * len(ROWS)
    found = {int(rows[0]): inputs for rows, inputs in lots(book, Setting())}
    for k, (_, expected) in enumerate(ROWS):
        assert jax.tree.structure(found[k]) == jax.tree.structure(expected), k
        for ours, theirs in zip(*map(jax.tree.leaves, (found[k], expected)), strict=True):
            np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), err_msg=str(k))


@pytest.mark.parametrize(
    ("row", "status"),
    [
        (THREE | CALL | {"correlations": "-0.6"}, "lowest eigenvalue is -0.2"),
        (THREE | CALL | {"vols": "0.2;0.3"}, "must have 3 numbers"),
        (THREE | CALL | {"vols": "20;25;30"}, "looks like a percent"),
        (THREE | CALL | {"spots": "100"}, "must list 2 to 50"),
        (THREE | CALL | {"spots": "100;0;3"}, "is not positive"),
        (THREE | CALL | {"basket": None}, "nothing in basket"),
        (THREE | CALL | {"basket": "basket"}, "weights"),
        (THREE | CALL | {"weights": "1;2;3"}, "a basket has weights"),
        (THREE | CALL | {"dividend_days": "30", "dividend_amounts": "1"}, "saved model for cash"),
        (ONE | CALL | QUANTO | {"fx_correlation": None}, "fx_correlation"),
        (ONE | CALL | {"contract": "vanilla", "issuer_call": "yes"}, "no term of this contract"),
        (ONE | SWAP | {"strike": "20"}, "looks like a percent"),
        (ONE | SWAP | {"observation_days": "-5;365"}, "needs last_fixing and accrued"),
    ],
)
def test_a_bad_row_gets_a_status_and_spares_the_others(row, status):
    book = read([row, THREE | CALL, ONE | CALL])
    assert status in book.status[0]
    assert list(book.status[1:]) == ["ok", "ok"]


@pytest.mark.thorough
def test_the_command_prices_a_book_under_a_saved_model_of_two_assets(tmp_path, capsys):
    model = fd.Correlated(MODEL.models[:2], 0.5)
    fd.save_model(tmp_path / "pair.json", model, fd.JointMarket(MARKETS[:2]))
    rows = [CALL | {"strike": "90", "basket": x, "quantity": "2"} for x in ("best_of", None)]
    pl.DataFrame(rows).write_csv(tmp_path / "book.csv")
    paths = [str(tmp_path / x) for x in ("book.csv", "pair.json", "out.csv")]
    with pytest.raises(SystemExit, match="0"):
        main(["price", paths[0], "--model", paths[1], "--greeks", "-o", paths[2]])
    assert "delta" not in capsys.readouterr().err.splitlines()[-1]
    first, second = pl.read_csv(paths[2]).iter_rows(named=True)

    def value(spot):
        terms = {
            "expiry": 1.0,
            "rate": 0.05,
            "yields": [0, 0],
            "vol": [0.2, 0.25],
            "correlation": 0.5,
        }
        return european("max", "call", strike=90.0, spot=np.add([100, 80], spot), **terms)

    assert first["price"] == pytest.approx(value(0), abs=1e-3)
    deltas = [(value(x) - value(-x)) / 0.2 for x in 0.1 * np.eye(2)]
    np.testing.assert_allclose(np.array(first["deltas"].split(";"), float), deltas, atol=1e-4)
    assert "the market is of several assets" in second["status"]
