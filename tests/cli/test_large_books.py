"""Books in parts, interrupted, and shared among processes."""

import errno
import signal

import numpy as np
import polars as pl
import pytest
from processes import check, finished, free_address, started

import references
from jaxfd._cli.app import main
from jaxfd._files import limits, parts, spool

pytestmark = pytest.mark.platform

HEADER = "id,note,kind,exercise,spot,strike,days,vol,rate\n"


def book(rows):
    return HEADER + "".join(
        f"{k},,call,european,100,{50 + k % 100},365,0.2,0.05\n" for k in range(rows)
    )


def priced(source, target):
    with pytest.raises(SystemExit) as stop:
        main(["price", str(source), "-o", str(target)])
    assert stop.value.code == 0
    return {".csv": pl.read_csv, ".json": pl.read_json, ".parquet": pl.read_parquet}[target.suffix](
        target, **({} if target.suffix == ".parquet" else {"infer_schema_length": None})
    )


@pytest.mark.parametrize(
    ("source", "target"),
    [("utf-8", "csv"), ("utf-16", "parquet"), ("cp1252", "json"), ("parquet", "parquet")],
)
def test_parts_give_what_the_whole_does(tmp_path, monkeypatch, capsys, source, target):
    text = (
        book(200).replace("\n90,,", '\n90,"caf\xe9\nau lait",').replace("\n150,,call", "\nx,,cal")
    )
    path = tmp_path / "book"
    if source == "parquet":
        pl.read_csv(text.encode(), infer_schema_length=None).write_parquet(path)
    else:
        path.write_text(f"My book\n{text}Source: me\n", encoding=source, newline="\r\n")
    whole = priced(path, tmp_path / f"whole.{target}")
    said = capsys.readouterr().err.splitlines()[-1]
    monkeypatch.setattr(parts, "PART_CHARACTERS", 700)
    monkeypatch.setattr(parts, "PART_ROWS", 30)
    assert priced(path, tmp_path / f"parts.{target}").equals(whole)
    messages = capsys.readouterr().err
    assert said in messages and "'cal' is not call" in said and "100%" in messages
    assert len(whole) == 200 and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    "row",
    [
        " 120 ,\t,call ,european,100,70,365,0.2, 5%",
        "120,caf\xe9\xa0,call,european,100,70,365,0.2,0.05",
        "120,,call,european,100,70,365,0.2",
        "120,,call,european,100,70,365,0.2\n121,,call,european,100,70,365,0.2,0.05,",
        "120,,call,european,100,70,365,0.2,0.05,extra",
        "120,=A1,call,european,100,seventy,365,0.2,0.05",
        ",,,,,,,,",
        "",
        HEADER.strip(),
    ],
)
def test_an_odd_row_in_a_middle_part_is_read_as_in_the_whole(tmp_path, monkeypatch, capsys, row):
    text = book(200).replace("\n120,", f"\n{row}\n120,").replace("\n3,,", '\n3,"=a,\n""b""",')
    (path := tmp_path / "book.csv").write_text(text, encoding="utf-8")

    def run():
        table = priced(path, target := tmp_path / "out.csv")
        said = capsys.readouterr().err.splitlines()
        return table, target.read_text("utf-8"), {x for x in said if not x.startswith("pricing")}

    whole, whole_text, whole_said = run()
    monkeypatch.setattr(parts, "PART_CHARACTERS", 700)
    pieces, pieces_text, pieces_said = run()
    assert pieces.select(whole.columns).equals(whole) and pieces_said >= whole_said
    assert pieces_text == whole_text or "extra" in row
    assert sorted(x.name for x in tmp_path.iterdir()) == ["book.csv", "out.csv"]


def test_a_book_past_the_size_limit_is_refused(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "book.csv").write_text(book(3))
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(SystemExit) as stop:
        main(["price", str(path)])
    assert stop.value.code == 2 and "limit is 10" in capsys.readouterr().err


def slowly(*arguments):
    code = "from jaxfd._files import parts; parts.PART_CHARACTERS = 500; import jaxfd._cli.app as a"
    return started("-c", f"{code}; a.run()", "price", *arguments)


def until(process, words):
    while words not in (line := process.stderr.readline()):
        assert line, "it ended too soon"


def test_an_interrupted_run_leaves_nothing(tmp_path):
    (tmp_path / "book.csv").write_text(book(50_000))
    (tmp_path / "out.csv").write_text("earlier")
    process = slowly(tmp_path / "book.csv", "-o", tmp_path / "out.csv")
    until(process, "pricing")
    process.send_signal(signal.SIGTERM)
    code, messages = finished(process)
    assert code != 0 and "Traceback" not in messages
    assert sorted(x.name for x in tmp_path.iterdir()) == ["book.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "earlier"


def pair(tmp_path, rows):
    (tmp_path / "book.csv").write_text(book(rows))
    common = "-o", tmp_path / "out.csv", "--coordinator", free_address(), "--processes", 2
    return [slowly(tmp_path / "book.csv", *common, "--process-id", k) for k in range(2)]


def test_two_processes_price_a_book(tmp_path):
    check(*pair(tmp_path, 101))
    rows = pl.read_csv(tmp_path / "out.csv")
    expected = references.black_scholes("call", 100, 50 + np.arange(101) % 100, 1, 0.2, 0.05)
    np.testing.assert_allclose(rows["price"], expected, rtol=1e-10)


@pytest.mark.parametrize("victim", [0, 1])
def test_when_one_dies_the_other_fails(tmp_path, victim):
    processes = pair(tmp_path, 50_000)
    until(processes[0], "pricing")
    processes[victim].kill()
    finished(processes[victim])
    code, messages = finished(processes[1 - victim], timeout=90)
    assert code != 0 and ("another process has stopped" in messages or "task died" in messages)
    assert not (tmp_path / "out.csv").exists()


def test_a_second_run_compiles_nothing_and_a_damaged_cache_is_harmless(tmp_path):
    (tmp_path / "book.csv").write_text(book(3))

    def run():
        settings = {"JAXFD_CACHE_DIR": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
        process = started("-m", "jaxfd", "price", tmp_path / "book.csv", **settings)
        table, messages = process.communicate(timeout=120)
        return table, "on_chunk" in messages

    first, compiled = run()
    assert compiled and "ok" in first and run() == (first, False)
    for kept in (tmp_path / "cache" / "compiled").iterdir():
        kept.write_bytes(kept.read_bytes()[:-9])
    assert run() == (first, True)


@pytest.mark.parametrize("failing", [1, 3])
def test_a_part_that_cannot_be_written_stops_the_run(tmp_path, monkeypatch, capsys, failing):
    written = []

    def as_csv(frame, header):
        written.append(frame)
        if len(written) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return b""

    (path := tmp_path / "book.csv").write_text(book(200))
    monkeypatch.setattr(parts, "PART_CHARACTERS", len(book(200)) * 3 // 10)
    monkeypatch.setattr(spool, "as_csv", as_csv)
    with pytest.raises(SystemExit, match="2"):
        main(["price", str(path), "-o", str(tmp_path / "out.csv")])
    assert "No space left" in capsys.readouterr().err and list(tmp_path.iterdir()) == [path]
