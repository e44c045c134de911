"""Timing, and the rows it gives."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    result: Any
    first: float
    warm: float


def timed(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """The seconds of the first call, and of the fastest of the next `repeats`."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return Timing(result, seconds[0], min(seconds[1:] or seconds))


def in_turns(*works: Callable[[], Any], rounds: int = 15) -> list[Timing]:
    """As `timed`, for a ratio: taking turns, each meets the same spells of a busy machine."""
    firsts = [timed(work, 0) for work in works]
    warm = np.min([[timed(work, 0).first for work in works] for _ in range(rounds)], axis=0)
    return [x._replace(warm=float(seconds)) for x, seconds in zip(firsts, warm, strict=True)]


def printed_by(script: str, **settings: str) -> str:
    """What a new process prints, given these environment variables."""
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, check=True
    ).stdout


class Run(NamedTuple):
    """One solver on one task: seconds per item, its error, and seconds spent compiling."""

    name: str
    seconds: float
    error: float
    compiling: float = 0.0


class Comparison(NamedTuple):
    task: str
    ours: Run
    peer: Run


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def duration(seconds: float) -> str:
    for unit, size in [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)]:
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"
