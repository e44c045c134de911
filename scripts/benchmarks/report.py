"""The table and the plot."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import jax
from matplotlib.figure import Figure

from benchmarks.timing import Comparison, Run, duration
from jaxfd._numerics.backend import AS_ACCELERATOR

_START, _END = "<!-- scripts/benchmark writes from here -->", "<!-- to here -->"


def _error(error: float) -> str:
    return f"{error:.5g}" if error > 1 else f"{error:.1e}".replace("e-0", "e-")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "QuantLib", "lbriv"))
    processor, device = named[1] if named else platform.processor(), jax.devices()[0]
    where = "the CPU with all its cores"
    if device.platform != "cpu":
        where = f"one {device.device_kind} ({device.platform.upper()})"
    elif AS_ACCELERATOR:
        where = "the CPU, by the accelerator's path"
    return (
        f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}; "
        f"float64. jaxfd runs on {where}, and each peer on one thread."
    )


def table(comparisons: list[Comparison], own: dict[str, str]) -> str:
    lines = [
        _machine(),
        "",
        "| task | jaxfd | time | error | compiling | peer | time | error | times faster |",
        "|---|---|--:|--:|--:|---|--:|--:|--:|",
    ]
    for task, ours, peer in comparisons:
        cells = [
            task,
            ours.name,
            duration(ours.seconds),
            _error(ours.error),
            f"{ours.compiling:.1f} s",
        ]
        ratio = peer.seconds / ours.seconds
        cells += [
            peer.name,
            duration(peer.seconds),
            _error(peer.error),
            f"{ratio:.{int(ratio < 20) + int(ratio < 1)}f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    lines += ["", "| jaxfd alone | cost |", "|---|---|"]
    return "\n".join(lines + [f"| {what} | {figure} |" for what, figure in own.items()])


def write_table(page: Path, text: str) -> None:
    before, rest = page.read_text().split(_START)
    page.write_text(f"{before}{_START}\n{text}\n{_END}{rest.split(_END)[1]}")


def write_plot(path: Path, curves: dict[str, dict[str, list[Run]]]) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, len(curves), sharex=True, sharey=True)
    for axes, (book, solvers) in zip(panels, curves.items(), strict=True):
        for label, runs in solvers.items():
            style = ("C0" if label.startswith("jaxfd") else "C1") + (
                "o-" if "finite" in label else "s--"
            )
            axes.loglog(
                [run.seconds * 1e6 for run in runs], [run.error for run in runs], style, label=label
            )
        axes.set(title=f"Americans, {book} book", xlabel="microseconds per option")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("RMS error, on a spot of 100")
    for axes in panels:
        axes.legend(fontsize="small", loc="lower right")
    figure.savefig(path, dpi=110)
