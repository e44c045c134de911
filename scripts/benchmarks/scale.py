"""What has no peer: Greeks, scenarios, large batches, and whole processes."""

import dataclasses
import functools
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

import jaxfd as fd
from benchmarks.books import Book
from benchmarks.pricing import BOOKS
from benchmarks.timing import duration, in_turns, printed_by, timed
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._methods.finite_difference.solver import assemble
from jaxfd._runtime.batch import Batch

GRID = fd.FiniteDifference()
ROOT = Path(__file__).parents[2]
_USUAL = ("price", "delta", "gamma", "theta", "vega", "rho")
# In kB, on Linux. `getrusage` would count the parent's memory too.
_PEAK = r"import re; print(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"


def _per_node_and_step() -> dict[str, str]:
    """The default grid has 192 nodes and 12 blocks of steps, and a second grid half as fine."""
    inputs = Batch.of(BOOKS["flat"].inputs()).inputs()
    blocks = assemble(GRID.specialised(*inputs)._posed(*inputs)).timeline.blocks.sum()
    seconds = timed(lambda: fd.price(*inputs, method=GRID), 9).warm / (blocks * BLOCK_STEPS)
    each = duration(float(seconds) / (193 + 97 / 2))
    return {"flat book on the grid, per node and step, all cores together": each}


def _greeks() -> dict[str, str]:
    def read(inputs: tuple, method: Any, names: tuple[str, ...]) -> list[jax.Array]:
        found = fd.greeks(*inputs, method=method)
        return [getattr(found, name) for name in names]

    rows = {}
    for name, method in [("flat", None), ("flat", GRID), ("dividend", None), ("dividend", GRID)]:
        jax.clear_caches()
        inputs = BOOKS[name].inputs()
        (_, _, price), (_, first, usual), (_, _, every) = in_turns(
            functools.partial(fd.price, *inputs, method=method),
            functools.partial(read, inputs, method, _USUAL),
            functools.partial(read, inputs, method, (*_USUAL, "volga")),
        )
        rows[f"`greeks`, {name} book, `method={method and 'FiniteDifference()'}`"] = (
            f"{usual / price:.1f} prices for the first six, after {first - usual:.0f} s "
            f"of compiling; {every / price:.1f} for all nine"
        )
    return rows


def _in_prices() -> dict[str, str]:
    """What other work costs, in plain calls of `price` on the same book."""
    rows = {}
    contract, market, _ = inputs = BOOKS["dividend"].inputs()
    for method, label in [(None, "None"), (GRID, "FiniteDifference()")]:
        priced = functools.partial(fd.price, *inputs, method=method)
        solved = functools.partial(fd.implied_vol, priced(), contract, market, method=method)
        (_, _, price), vols = in_turns(priced, solved)
        rows[f"`implied_vol`, dividend book, `method={label}`"] = (
            f"{vols.warm / price:.1f} prices, or {duration(vols.warm / len(contract))}"
        )
    for name, method in [("flat", None), ("flat", GRID), ("dividend", None)]:
        inputs, plain = BOOKS[name].inputs(), functools.partial(fd.price, method=method)
        jitted, bare = in_turns(*(functools.partial(f, *inputs) for f in (jax.jit(plain), plain)))
        rows[f"`jit` of `price`, {name} book, `method={method and 'FiniteDifference()'}`"] = (
            f"{jitted.warm / bare.warm:.1f} plain calls"
        )
    return rows


def _scenarios() -> dict[str, str]:
    contract, market, model = BOOKS["dividend"].head(256).inputs()
    shocks = np.linspace(-0.2, 0.2, 21)
    shocked = dataclasses.replace(market, spot=100 * (1 + shocks[:, None]))
    together = timed(lambda: fd.scenarios(contract, market, model, spot_shocks=shocks), 2).warm
    apart = timed(lambda: fd.price(contract, shocked, model), 2).warm
    return {"`scenarios`, 21 spot shocks, dividend book": f"{together / apart:.2f} of repricing"}


def _first_and_later(script: str, folder: Path) -> str:
    """The fastest of three whole processes with an empty cache, and of three with its own."""
    caches = [tempfile.mkdtemp(dir=folder) for _ in range(3)]
    runs = [timed(functools.partial(printed_by, script, JAXFD_CACHE_DIR=x), 1) for x in caches]
    return f"{duration(min(x.first for x in runs))}, then {duration(min(x.warm for x in runs))}"


def _command(book: Path, folder: Path, *options: str) -> str:
    """A script that runs `jaxfd price`, and prints its peak memory."""
    arguments = ["jaxfd", "price", str(book), "-o", str(folder / f"priced-{book.name}"), *options]
    return (
        f"import atexit, sys; sys.argv = {arguments!r};"
        f"atexit.register(exec, {_PEAK!r}, {{}});"
        "from jaxfd._cli.app import run; run()"
    )


def _first_calls(folder: Path) -> dict[str, str]:
    example = (ROOT / "README.md").read_text().split("```python\n")[1].split("```")[0]
    command = _command(ROOT / "examples" / "book.csv", folder, "--greeks")
    bare = timed(lambda: printed_by("import jax"), 3).warm
    return {
        "the README's example, in a new process": (
            f"{_first_and_later(example, folder)}; `import jax` alone takes {duration(bare)}"
        ),
        "`jaxfd price examples/book.csv --greeks`": _first_and_later(command, folder),
    }


def _large_batch(size: int) -> str:
    seconds, peak = printed_by(
        "import jaxfd as fd; from benchmarks.scale import GRID, Book, timed;"
        f"inputs = Book.drawn({size}, False).inputs();"
        f"print(timed(lambda: fd.price(*inputs, method=GRID), 2).warm); {_PEAK}"
    ).split()
    return f"{duration(float(seconds))}, in {int(peak) / 1e6:.2f} GB"


def _table(book: Book) -> pl.DataFrame:
    columns = {name: x for name, x in vars(book).items() if x.ndim == 1}
    for name in ("dividend_days", "dividend_amounts") if book.dividend_days.size else ():
        columns[name] = [";".join(map(str, row)) for row in getattr(book, name)]
    return pl.DataFrame(columns).with_columns(spot=100.0, exercise=pl.lit("american"))


def _commands(folder: Path) -> dict[str, str]:
    def run(book: Path) -> list[str]:
        return printed_by(_command(book, folder), JAXFD_CACHE_DIR=str(folder / "cache")).split()

    rows = {}
    tenth = Book.drawn(10**6, False).inputs()
    alone = 10 * timed(lambda: fd.price(*tenth), 2).warm
    large = pl.concat([_table(Book.drawn(10**5, False))] * 100).lazy()
    large.sink_csv(folder / "large.csv", float_precision=6)
    large.sink_parquet(folder / "large.parquet")
    for name, kind in [("large.csv", "CSV"), ("large.parquet", "Parquet")]:
        (peak,), seconds, _ = timed(functools.partial(run, folder / name), 0)
        figures = f"{duration(seconds)}, or {seconds / alone:.1f} times the pricing, "
        figures += f"in {int(peak) / 1e6:.2f} GB"
        rows[f"`jaxfd price`, ten million flat-book rows of {kind}"] = figures
    return rows


def figures() -> dict[str, str]:
    rows = _per_node_and_step() | _greeks() | _in_prices() | _scenarios()
    for size in (10**5, 10**6):
        rows[f"{size:,} flat-book options on the grid"] = _large_batch(size)
    with tempfile.TemporaryDirectory() as folder:
        return rows | _first_calls(Path(folder)) | _commands(Path(folder))
