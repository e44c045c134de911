"""A user's whole morning, and each command, in a first process and in a second."""

import functools
import tempfile
from pathlib import Path

from benchmarks import chains
from benchmarks.timing import duration, printed_by, timed

# Each script runs its `work` once, or three times, and prints how long each took.
_REPEATED = """
import time
for _ in range({repeats}):
    began = time.perf_counter()
    work()
    print(time.perf_counter() - began)
"""

_MORNING = """
import numpy as np
import jaxfd as fd

def work():
    fit = fd.read_smiles({path!r}, spot={spot}, exercise={exercise!r}).calibrate("local-vol")
    note = fd.Autocallable(np.arange(1, 9) / 4, {spot}, 1.0, 0.02, 0.7, 0.6, memory=True)
    fd.greeks(note, fit.market, fit.model)
    fd.quote_risk(note, fit)
"""

_COMMAND = """
import contextlib, sys
from jaxfd._cli.app import run

def work():
    sys.argv = ["jaxfd", *{arguments!r}]
    with contextlib.suppress(SystemExit):
        run()
"""


def _first_second_and_warm(script: str, cache: Path) -> str:
    def run(repeats: int) -> str:
        return printed_by(script + _REPEATED.format(repeats=repeats), JAXFD_CACHE_DIR=str(cache))

    _, first, second = timed(functools.partial(run, 1), 2)
    warm = min(map(float, run(3).split()[-2:]))
    return f"{duration(first)}, then {duration(second)}; {duration(warm)} warm"


def figures() -> dict[str, str]:
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, shape in chains.SHAPES.items():
            path = folder / f"{name}.csv"
            chains.made_up(*shape).write_csv(path)
            script = _MORNING.format(path=str(path), spot=shape.spot, exercise=shape.exercise)
            rows[f"the morning, on a chain like {name}'s"] = _first_second_and_warm(
                script, folder / name
            )
        given = [
            str(folder / "SPX.csv"),
            "--spot",
            str(chains.SHAPES["SPX"].spot),
            "--exercise",
            "european",
        ]
        for command, output in [
            (["iv"], "vols.csv"),
            (["calibrate", "--model", "local-vol"], "model.json"),
        ]:
            script = _COMMAND.format(arguments=[*command, *given, "-o", str(folder / output)])
            rows[f"`jaxfd {' '.join(command)}`, on the chain like SPX's"] = _first_second_and_warm(
                script, folder / command[0]
            )
    return rows
