import csv

import polars as pl
import pytest

from jaxfd._cli.terminal import deliver
from jaxfd._files.atomic import replacing
from jaxfd._files.errors import InputError
from jaxfd._files.writer import check_output, write_table


@pytest.mark.parametrize(
    ("name", "read"),
    [("a.csv", pl.read_csv), ("a.PARQUET", pl.read_parquet), ("a.json", pl.read_json)],
)
def test_files_keep_every_digit(tmp_path, name, read):
    frame = pl.DataFrame({"price": [0.1 + 0.2, -1e-300, None], "status": ["ok", "ok", "a, 'b'"]})
    write_table(frame, tmp_path / name)
    assert read(tmp_path / name).equals(frame)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_formulas_are_disarmed_and_negative_figures_are_not(tmp_path):
    formulas = ["=1+1", "+A1", "-2+A1", "@SUM(A1)", "-E1", "+e5", "-$E1", "\tA1"]
    figures = ["-0.5", "-0,5%", "-1e-3", "-5;30", "-"]
    write_table(pl.DataFrame({"=name": formulas + figures}), tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        cells = [cell for (cell,) in csv.reader(file)]
    assert cells == ["'=name", *("'" + each for each in formulas), *figures]


@pytest.mark.parametrize("separator", ";\t\n")
def test_no_other_separator_uncovers_a_formula(tmp_path, separator):
    texts = [separator.join(pieces) for pieces in (["a", "=1+1", "-5"], ["1", ' "@A1', "-E1"])]
    write_table(pl.DataFrame({"id": texts}), tmp_path / "a.csv")
    pieces = [text.split(separator) for text in pl.read_csv(tmp_path / "a.csv")["id"]]
    assert pieces == [["a", "'=1+1", "-5"], ["1", "' \"@A1", "'-E1"]]


def test_an_interrupted_write_leaves_the_old_file(saved, tmp_path):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.xlsx", "must end in"),
        ("nowhere/out.csv", "no folder"),
        ("folder.csv", "not a writable file"),
        ("table.csv", "is the input"),
        ("link.csv", "is the input"),
    ],
)
def test_unusable_outputs(saved, tmp_path, name, message):
    source = saved("data")
    (tmp_path / "link.csv").symlink_to(source)
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [source])


def test_the_terminal_shows_text_as_text(capsys):
    deliver(pl.DataFrame({"status": ["ok"], "id": ["[red]\x1b[2J\n"], "price": [1.25]}), None)
    header, row = capsys.readouterr().out.splitlines()
    assert header.split() == ["id", "price", "status"]
    assert row.split() == ["[red]\\x1b[2J\\n", "1.250000", "ok"]


def test_a_formula_after_a_leading_tab_is_disarmed_either_way(tmp_path):
    write_table(pl.DataFrame({"id": ["\t=A1"]}), tmp_path / "a.csv")
    assert pl.read_csv(tmp_path / "a.csv")["id"][0] == "'\t'=A1"
