"""Tables, figures and measurements that the examples share."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array
from matplotlib.figure import Figure


@dataclass
class Report:
    """Prints tables as Markdown and keeps their rows; saves figures in `folder`."""

    folder: Path
    tables: dict[str, Mapping[str, Any]] = field(default_factory=dict)

    def table(
        self, title: str, columns: Iterable[Any], rows: Mapping[str, Any], style: str = ".5f"
    ) -> None:
        self.tables[title] = rows
        header = [title, *map(str, columns)]
        lines = [header, ["---"] * len(header)]
        for name, cells in rows.items():
            lines.append([name, *(x if isinstance(x, str) else format(x, style) for x in cells)])
        print(*(f"| {' | '.join(line)} |" for line in lines), sep="\n", end="\n\n", flush=True)

    def save(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=80)
        print(f"Drew {self.folder / name}.png\n")


def panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.6 * count, 3.6), layout="constrained")
    return figure, figure.subplots(1, count)


def timed(work: Callable[..., Array], *args: Any, **settings: Any) -> tuple[np.ndarray, float]:
    """The result, and the milliseconds of the fastest call after the one that compiles."""
    result = work(*args, **settings).block_until_ready()
    seconds: list[float] = []
    while len(seconds) < 20 and sum(seconds) < 0.3:
        start = time.perf_counter()
        work(*args, **settings).block_until_ready()
        seconds.append(time.perf_counter() - start)
    return np.asarray(result), 1e3 * min(seconds)


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def order(sizes: Any, errors: Any) -> float:
    """The power of the size at which the errors fall, by least squares."""
    return -np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]
