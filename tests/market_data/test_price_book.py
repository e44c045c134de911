from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxfd as fd
from jaxfd._cli.app import main
from references import black_scholes

BOOK = pd.DataFrame(
    {
        "desk": pd.Categorical(["a", "b", "a"]),
        "kind": ["Call", "P", "put"],
        "exercise": "European",
        "spot": 100,
        "strike": [95.0, np.nan, 110.0],
        "expiry": pd.to_timedelta([73, 73, 146], "D"),
        "vol": 0.3,
        "rate": 0.04,
        "price": [1, 2, 3],
    },
    index=pd.Index([30, 10, 30], name="trade"),
)


def expected(spot=100.0, vol=0.3, rate=0.04):
    call, put = (
        black_scholes(*x, vol, rate) for x in [("call", spot, 95, 0.2), ("put", spot, 110, 0.4)]
    )
    return [call, np.nan, put]


def test_pandas_keeps_its_index_and_columns_and_a_bad_row_its_place(caplog):
    priced = fd.price_book(BOOK)
    pd.testing.assert_frame_equal(priced.iloc[:, :9], BOOK.rename(columns={"price": "input_price"}))
    np.testing.assert_allclose(priced["price"], expected())
    assert list(priced)[9:] == ["price", "status"]
    assert [text.split()[0] for text in priced["status"]] == ["ok", "strike", "ok"]
    assert "no dividend_yield column" in caplog.text


def test_polars_and_files_give_the_commands_table(tmp_path):
    frame = pl.DataFrame({name: BOOK[name].to_numpy() for name in list(BOOK)[1:-1]})
    priced = fd.price_book(frame.lazy())
    assert priced.select(frame.columns).equals(frame)
    np.testing.assert_allclose(priced["price"], expected())
    frame.with_columns(expiry=pl.Series([0.2, 0.2, 0.4])).write_csv(book := tmp_path / "book.csv")
    with pytest.raises(SystemExit):
        main(["price", str(book), "--greeks", "-o", str(tmp_path / "out.parquet")])
    assert fd.price_book(book, greeks=True).equals(pl.read_parquet(tmp_path / "out.parquet"))


def test_a_market_or_a_model_or_both_stand_in_for_columns(tmp_path, caplog):
    market, model = fd.Market(105.0, 0.01), fd.BlackScholes(0.2)
    fd.save_model(saved := Path(tmp_path, "model.json"), model, market)
    for given, prices in [
        ({"market": market}, expected(105.0, rate=0.01)),
        ({"model": model}, expected(vol=0.2)),
        ({"market": market, "model": model}, expected(105.0, 0.2, 0.01)),
        ({"model": saved}, expected(105.0, 0.2, 0.01)),
    ]:
        np.testing.assert_allclose(fd.price_book(BOOK, **given)["price"], prices)
    assert "the model is used in place of 'vol'" in caplog.text
    with pytest.raises(ValueError, match="cannot go with"):
        fd.price_book(BOOK, market=market, spot=90)
    with pytest.raises(ValueError, match=r"batch of shape \(2,\)"):
        fd.price_book(BOOK, model=fd.BlackScholes([0.1, 0.2]))
