import numpy as np
import pandas as pd
import pytest

import jaxfd as fd

DAYS = pd.bdate_range("2024-01-10", periods=5)
PRICES = [50.5, 51.25, 49.75, 50.125, 52.0]


@pytest.fixture
def read(tmp_path):
    def read(header, row="{d:%Y-%m-%d},{p}", days=DAYS, prices=PRICES, order=1, **settings):
        rows = [row.format(d=d, p=p) for d, p in zip(days, prices, strict=True)][::order]
        path = tmp_path / "history.csv"
        path.write_text("\n".join([header, *rows]))
        return fd.read_history(path, **settings)

    return read


TWO = "{d:%Y-%m-%d},9.5,{p},1,2"


@pytest.mark.parametrize(
    ("header", "row", "settings"),
    [
        ("Date,Open,Close,Adj Close,Volume", "{d:%Y-%m-%d},1,2,{p},100", {}),
        ("Date,Close/Last,Volume,Open", "{d:%m/%d/%Y},${p},100,$1", {"order": -1}),
        ("Price,Close,Adj Close,High,Low\nTicker,AB,AB,AB,AB\nDate,,,,", TWO, {}),
        ("Price,Open,Close,High,Low\nTicker,7203.T,7203.T,7203.T,7203.T\nDate,,,,", TWO, {}),
        ("Price,Close,Close,Low,Low\nTicker,AB,CD,AB,CD\nDate,,,,", TWO, {"underlying": "cd"}),
        ("Ticker,AB,CD,AB,CD\nPrice,Close,Close,Low,Low\nDate,,,,", TWO, {"underlying": "CD"}),
        ("Date,AB,CD,EF,GH", TWO, {"underlying": "CD"}),
        ("Index,AB.Close,AB.Adjusted,AB.Low,AB.High", TWO, {}),
        ("Date,Close,Mid,A,B", TWO, {"columns": {"price": "Mid"}}),
        ("Symbol,Date,Close", "AB,{d:%Y%m%d},9\nCD,{d:%Y%m%d},{p}", {"underlying": "CD"}),
        ("observation_date,IDX500\n2024-01-09,.", "{d:%Y-%m-%d},{p}", {}),
        ("Date,Close\n2024-01-10,50.5\n2024-01-15,null", "{d:%Y-%m-%d} 00:00:00-05:00,{p}", {}),
    ],
)
def test_layouts(read, header, row, settings):
    history = read(header, row, **settings)
    assert history.prices.tolist() == PRICES and history.periods_per_year == 252
    np.testing.assert_array_equal(history.dates, DAYS.to_numpy("datetime64[D]"))


def test_a_frame_with_dates_as_its_index():
    frame = pd.DataFrame({"Close": PRICES}, index=DAYS.rename("Date"))[::-1]
    assert fd.read_history(frame).prices.tolist() == PRICES


@pytest.mark.parametrize(("spacing", "periods"), [("D", 365), ("B", 252), ("W", 52), ("ME", 12)])
def test_the_spacing_gives_the_periods(read, spacing, periods):
    days = pd.date_range("2022-01-01", periods=30, freq=spacing)
    assert read("Date,Close", days=days, prices=range(100, 130)).periods_per_year == periods


def test_hourly_prices_need_their_periods(read):
    hours = {"row": "{d},{p}", "days": pd.date_range("2024-01-10 09:00", periods=5, freq="h")}
    with pytest.raises(ValueError, match="--periods-per-year"):
        read("Date,Close", **hours)
    assert read("Date,Close", **hours, periods_per_year=8760).prices.tolist() == PRICES


def test_splits_and_holes_are_noted(read):
    notes = "\n".join(read("Date,Close\n2023-11-01,101").notes)
    assert "jumps from 101 to 50.5 at line 3" in notes and "2023-11-01 to 2024-01-10" in notes


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Date,Close\n2024-01-09,0", "{d:%F},{p}", "line 2: '0' .* not a positive price"),
        ("Date,Close\n2024-01-09,5O.1", "{d:%F},{p}", "line 2: '5O.1'"),
        ("Date,Close\n2024-13-45,50", "{d:%F},{p}", "line 2: .* not a date"),
        ("Date,Close\n2024-01-11,7", "{d:%F},{p}", "line 2 and line 4 give different prices"),
        ("Date,Close\n2024-01-09,1,050.5", "{d:%F},{p}", "more cells than the header"),
        ("Price,Close,Close,Low,Low\nTicker,AB,CD,AB,CD", TWO, "AB, CD; choose with --underlying"),
        ("Date,Open,High,Low,Volume", TWO, "--column price=NAME"),
        ("2024-01-09,50", "{d:%F},{p}", "add a header"),
        ("Open,Close", "1,{p}", "no column holds dates"),
    ],
)
def test_refusals(read, header, row, message):
    with pytest.raises(ValueError, match=message):
        read(header, row)
