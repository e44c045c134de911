"""Damaged files give a result or a message, and never a crash."""

import contextlib
import datetime as dt
import io
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from whole_books import read_book

import jaxfd as fd
from jaxfd._files.books.lots import Setting, lots
from jaxfd._files.chains.symbols import parse_symbol
from jaxfd._files.errors import InputError

ROOT = Path(__file__).parents[2]
EXAMPLES = 60
SCRAPS = [
    *(b"", b",", b";", b'"', b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b"-", b"%", b"[", b"{"),
    *(b"0", b"-1", b"nan", b"inf", b"1e999", b"1e-320", b"9" * 400, b"null", b"true", b"=A1"),
    *(
        b"2031-02-30",
        b"9999-12-31",
        b"0001-01-01",
        b"01/02/03",
        b"25:61",
        b"put",
        b"1;2",
        b"\xd9\xa3",
    ),
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 40, "cell"]), st.sampled_from(SCRAPS)),
    min_size=1,
    max_size=4,
)


def damaged(data, edits):
    for share, length, scrap in edits:
        start = int(share * len(data))
        if length == "cell":
            start = max(data.rfind(mark, 0, start) for mark in (b",", b"\n", b" ")) + 1
            length = len(data[start:].replace(b"\n", b",").partition(b",")[0])
        data = data[:start] + scrap + data[start + length :]
    return data


def head(name, lines=12):
    return b"".join((ROOT / name).read_bytes().splitlines(keepends=True)[:lines])


def saved_as(writer):
    getattr(pl.read_csv(head("examples/book.csv")), writer)(file := io.BytesIO())
    return file.getvalue()


def book(path):
    """Whatever the reader lets through, the library must accept."""
    read = read_book(path)
    try:
        list(lots(read, Setting()))
    except ValueError as error:
        raise AssertionError(error) from error


READERS = {
    "book": (head("examples/book.csv"), book),
    "exotics": (head("examples/exotics.csv"), book),
    "json": (saved_as("write_json"), book),
    "parquet": (saved_as("write_parquet"), book),
    "workbook": (saved_as("write_excel"), book),
    "chain": (head("examples/chain.csv"), fd.read_chain),
    "vols": (head("examples/sx5e_vols.csv"), fd.read_chain),
    "history": (head("examples/prices.csv", 30), fd.read_history),
    "model": (head("tests/files/heston_version_1.json", 99), fd.load_model),
}


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=EXAMPLES)
@given(edits=EDITS)
def test_a_damaged_file_is_read_or_refused(name, edits, tmp_path):
    data, read = READERS[name]
    (path := tmp_path / "file").write_bytes(data)
    read(path)
    path.write_bytes(damaged(data, edits))
    with contextlib.suppress(InputError):
        read(path)


@given(
    root=st.from_regex(r"[A-Z]{1,5}[1-9]?", fullmatch=True),
    day=st.dates(dt.date(2010, 1, 1), dt.date(2099, 12, 31)),
    kind=st.sampled_from(["call", "put"]),
    thousandths=st.integers(1, 10**8 - 1),
    width=st.sampled_from([0, 6]),
)
def test_any_occ_symbol_is_read_back(root, day, kind, thousandths, width):
    terms = parse_symbol(f"{root:<{width}}{day:%y%m%d}{kind[0].upper()}{thousandths:08}")
    assert (terms.listing.root, *terms[1:]) == (root, day, kind, thousandths / 1000)


@settings(max_examples=EXAMPLES)
@given(edits=EDITS, symbol=st.sampled_from([b"SPXW  310314C04000000", b"BTC-14MAR31-72000-C"]))
def test_a_damaged_symbol_is_read_or_passed_over(edits, symbol):
    terms = parse_symbol(damaged(symbol, edits).decode(errors="replace"))
    assert terms is None or (terms.kind in ("call", "put") and terms.strike >= 0)
