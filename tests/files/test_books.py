"""Books: columns by meaning, a status for each bad row, and nothing assumed in silence."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from whole_books import read_book

from jaxfd._files.errors import InputError
from jaxfd._files.settings import TableSettings

ROW = {
    **{"kind": "put", "exercise": "american", "spot": "100", "strike": "90", "days": "73"},
    **{"vol": "0.25", "rate": "0.04", "dividend_yield": "0.01"},
    **{"dividend_days": "", "dividend_amounts": "", "exercise_days": ""},
}


@pytest.fixture
def book_of(saved):
    """Read a book whose rows are changes to `ROW`; `None` removes a column."""

    def read(*changes, **options):
        rows = [{k: v for k, v in (ROW | each).items() if v is not None} for each in changes]
        return read_book(saved(pl.DataFrame(rows).write_csv()), **options)

    return read


def said(book):
    return "\n".join(book.table.notes.all())


def test_synonyms_units_and_a_european_locale(saved):
    book = read_book(
        saved(
            "Call/Put;Type;Underlying;Spot Price;Strike (EUR);Maturity;Volatility (%);r;"
            "dividend_times;Dividend Amounts\n"
            'C;European;DAX;18.000;17.500;0,5;22,5;3%;"0,1;0,3";"1,5;2"\n'
        )
    )
    assert (book.kind[0], book.exercise[0]) == ("call", "european")
    figures = (book.spot, book.strike, book.expiry, book.vol, book.rate, book.dividend_yield)
    assert np.concatenate(figures).tolist() == [18000, 17500, 0.5, 0.225, 0.03, 0]
    assert book.dividend_times.tolist() == [[0.1, 0.3]]
    assert book.dividend_amounts.tolist() == [[1.5, 2]]
    assert "yield is taken as 0" in said(book)


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"kind": "straddle"}, "kind 'straddle' is not call or put"),
        ({"exercise": "asian"}, "exercise 'asian' is not"),
        ({"spot": "0"}, "spot '0' is not positive"),
        ({"strike": "inf"}, "strike 'inf' is not a number"),
        ({"strike": "95%"}, "strike '95%' is not a number"),
        ({"days": "-1"}, "days '-1' is in the past"),
        ({"days": "47921"}, "days '47921' is over 50 years"),
        ({"vol": "25"}, "vol '25' looks like a percent"),
        ({"vol": "-0.2"}, "vol '-0.2' is negative"),
        ({"rate": "-0.618873"}, "rate '-0.618873' looks like a percent"),
        ({"rate": "5"}, "rate '5' looks like a percent"),
        ({"rate": ""}, "rate is empty"),
        ({"dividend_yield": "#N/A"}, "dividend_yield '#N/A' is not a number"),
        ({"dividend_days": "9;40", "dividend_amounts": "1"}, "dividend_amounts '1' does not"),
        ({"dividend_days": "9"}, "dividend_amounts is empty"),
        ({"dividend_days": "9", "dividend_amounts": "-1"}, "dividend_amounts '-1' has a neg"),
        ({"dividend_days": "9,40", "dividend_amounts": "1,1"}, "dividend_days '9,40' is not"),
        ({"dividend_days": "1;" * 1001, "dividend_amounts": "1;" * 1001}, "over 1000 entries"),
        ({"exercise": "bermudan"}, "exercise_days is empty"),
        ({"exercise": "bermudan", "exercise_days": "30;90"}, "has a date after expiry"),
    ],
)
def test_a_bad_row_names_its_cause_and_leaves_the_others(book_of, change, status):
    book = book_of({"strike": "80"}, change, {})
    assert book.status[::2].tolist() == ["ok", "ok"]
    assert status in book.status[1]
    assert book.strike.tolist() == [80, 90]
    assert book.dividend_times is None


def test_extreme_but_real_figures_pass(book_of):
    book = book_of({"vol": "3.0", "rate": "0.2"}, {"vol": "600%", "rate": "-0.62%", "days": "0"})
    assert book.vol.tolist() == [3, 6]
    assert book.rate.tolist() == pytest.approx([0.2, -0.0062])


def test_schedules_are_padded(book_of):
    book = book_of(
        {"dividend_days": "36.5", "dividend_amounts": "1", "exercise_days": "10"},
        {"dividend_amounts": "0", "exercise": "bermudan", "exercise_days": "-5;36.5;73"},
        {"dividend_days": "[36.5, 73]", "dividend_amounts": "2; 3;"},
    )
    assert book.dividend_times.tolist() == [[0.1, 0], [0, 0], [0.1, 0.2]]
    assert book.dividend_amounts.tolist() == [[1, 0], [0, 0], [2, 3]]
    assert book.exercise_times.tolist() == [[0, 0, 0], [0, 0.1, 0.2], [0, 0, 0]]


def test_expiry_as_years_or_dates(book_of):
    rows = [{"days": None, "expiry": text} for text in ("0.2", "14 Mar 2031", "47921", "20310314")]
    assert book_of(*rows, date="2030-12-31").expiry.tolist() == [0.2] * 4
    dated = [row | {"Valuation Date": "2030-03-14"} for row in rows]
    assert book_of(*dated).expiry.tolist() == [0.2, 1, 1, 1]
    with pytest.raises(InputError, match="--date"):
        book_of(*rows)


def test_typed_dates_and_lists(workbook):
    row = ROW | {"days": None, "expiry": dt.date(2031, 3, 14)}
    lists = row | {"dividend_days": [36.5], "dividend_amounts": [1.125]}
    sheet = [list(row), list((row | {"dividend_days": 36.5, "dividend_amounts": 1.125}).values())]
    for source in (pl.DataFrame([lists]), pd.DataFrame([lists]), workbook({"book": sheet})):
        book = read_book(source, date=dt.date(2030, 12, 31))
        assert book.expiry.tolist() == [0.2]
        assert (book.dividend_times.tolist(), book.dividend_amounts.tolist()) == (
            [[0.1]],
            [[1.125]],
        )


def test_everything_lacking_is_asked_for_at_once(book_of):
    row = {"rate": None, "exercise": None, "strike": None, "strik": "95"}
    with pytest.raises(InputError, match=r"(?s)--exercise.*'strik'.*--column strike=.*--rate"):
        book_of(row)
    settings = TableSettings(columns={"strike": "Strik"})
    book = book_of(row, rate="5%", exercise="European", settings=settings)
    assert (book.strike[0], book.rate[0], book.exercise[0]) == (95, 0.05, "european")
    with pytest.raises(InputError, match="rate '5' looks like a percent"):
        book_of({}, rate="5")


@pytest.mark.parametrize("name", ["divident_yeild", "dividend"])
def test_a_misspelt_optional_column_does_not_become_a_default(book_of, name):
    row = {"dividend_yield": None, name: "0.03"}
    with pytest.raises(InputError, match=f"whether '{name}' is the dividend_yield"):
        book_of(row)
    for column, expected in ((name, 0.03), ("", 0)):
        book = book_of(row, settings=TableSettings(columns={"dividend_yield": column}))
        assert book.dividend_yield.tolist() == [expected]


def test_two_columns_or_sheets_for_one_purpose_are_asked_about(book_of, workbook):
    with pytest.raises(InputError, match="'vol' or 'Vol'"):
        book_of({"Vol": "0.3"})
    path = workbook({name: [list(ROW), list((ROW | {"spot": name}).values())] for name in "12"})
    with pytest.raises(InputError, match="--sheet"):
        read_book(path)
    assert read_book(path, settings=TableSettings(sheet="2")).spot.tolist() == [2]


def test_results_keep_the_input_and_never_call_a_nan_ok(book_of):
    extra = {"price": "7", "id": "007"}
    book = book_of(extra, extra | {"vol": "25"}, extra)
    figures = {"price": np.array([1.5, 2.5]), "delta": np.array([-0.5, np.inf])}
    results = book.results(figures)
    results = results.cast(book.number_types(results))
    assert results.columns == [*ROW, "input_price", "id", "price", "status", "delta"]
    assert results["price"].to_list() == [1.5, None, None]
    assert results["status"][2] == "the solver found no finite delta"
    assert results.select("input_price", "id", "vol").row(0) == (7, "007", 0.25)
