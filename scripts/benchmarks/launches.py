"""What the compiler makes of jaxfd's programs for an H100. Nothing runs, so there are no times.

It needs JAX's CUDA plugin but no GPU. The plugin is installed apart, since beside JAX it would
complain of the missing driver in every process.
"""

import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxfd as fd
from benchmarks.timing import printed_by
from jaxfd._runtime.programs import Kind, Program

_PLUGIN = Path(sys.prefix) / f"cuda-plugin-{jax.__version__}"

# NVIDIA's published figures for the H100 SXM, under the names that XLA gives them.
_DEVICE = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 3_350 * 10**9,
    "cuda_compute_capability": "{ major: 9 }",
}

_LAUNCHES_NOTHING = re.compile(r"parameter|constant|tuple|get-tuple-element|bitcast|.*-done")


class Counts(NamedTuple):
    """Kernels launched, and waits for the host to read a flag and choose what comes next."""

    launches: int
    waits: int


class Module:
    """A compiled program's text, as the instructions of each computation."""

    def __init__(self, text: str) -> None:
        found = re.findall(r"^(ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text, re.S | re.M)
        self.bodies = {name: body.splitlines() for _, name, body in found}
        self.entry = next(name for entry, name, _ in found if entry)

    def _instructions(self, name: str) -> Iterator[tuple[str, str]]:
        for line in self.bodies[name]:
            if operation := re.search(r"[)\]}] ([a-z][a-z\-]*)\(", line):
                yield operation[1], line

    def _called(self, line: str) -> list[str]:
        after = line.split("metadata=")[0].rpartition(")")[2]
        return re.findall(r"%([\w.\-]+)", after.split("control-predecessors")[0])

    def counts(self, name: str | None = None) -> Counts:
        """For one run in which each branch takes its shorter side."""
        total = np.zeros(2, int)
        for operation, line in self._instructions(name or self.entry):
            if operation == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                once = np.array(self.counts(re.findall(r"body=%([\w.\-]+)", line)[0]))
                total += once * int(trips[1]) if trips else once + np.array([0, 1])
            elif operation == "conditional":
                total += np.array(min(map(self.counts, self._called(line)))) + np.array([0, 1])
            elif operation == "call":
                total += self.counts(self._called(line)[0])
            else:
                total[0] += not _LAUNCHES_NOTHING.fullmatch(operation)
        return Counts(*map(int, total))


class _Stopped(Exception):
    """It carries the first program that a call was about to run, and its arguments."""


def _compiled_for_an_h100(call: Callable[[], Any]) -> tuple[Any, float]:
    """The program that a plain call would run, and the CPU seconds taken to make it."""
    from jax.experimental.topologies import get_topology_desc  # noqa: TID251

    def stop(program: Program, *arguments: Any) -> None:
        raise _Stopped(program, arguments)

    Program.launch = stop  # type: ignore[method-assign, assignment]
    try:
        call()
    except _Stopped as stopped:
        program, arguments = stopped.args
    fields = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "H100"'
    gpu = get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]
    kind, arrays = Kind.of(arguments)
    there = jax.sharding.SingleDeviceSharding(gpu)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there) for x in arrays]
    start = time.process_time()
    whole = jax.jit(lambda *arrays: program.function(*kind.arguments(arrays)))
    return whole.lower(*shapes).compile(), time.process_time() - start


def _americans(count: int, model: fd.Model) -> tuple[Counts, float, float]:
    """The counts, the bytes of scratch memory for each option, and the seconds to compile."""
    book = fd.Vanilla(np.linspace(80, 120, count), 1.0, "put", "american")
    market, grid = fd.Market(100.0, 0.05), fd.FiniteDifference()
    code, seconds = _compiled_for_an_h100(lambda: fd.price(book, market, model, method=grid))
    return (
        Module(code.as_text()).counts(),
        code.memory_analysis().temp_size_in_bytes / count,
        seconds,
    )


def print_counts() -> None:
    """In a process that has the plugin, and takes an accelerator's paths."""
    rows, flat = {}, [_americans(count, fd.BlackScholes(0.25)) for count in (1, 128, 8192)]
    (launches, waits), memory, _ = flat[-1]
    # The default grid takes 48 steps, and 24 more on the grid that is half as fine.
    rows["8,192 flat Americans on the grid"] = (
        f"{launches:,} launches, or {launches / 72:.1f} a time step with the set-up; "
        f"{waits} waits; {memory / 1e3:.0f} kB an option; "
        f"{sum(x[2] for x in flat):.0f} CPU seconds to compile all three sizes of chunk"
    )
    for count in (64, 1024):
        (launches, waits), memory, _ = _americans(count, fd.Heston(0.04, 1.5, 0.04, 0.5, -0.7))
        rows[f"{count:,} Americans under Heston, for their first 14 blocks of steps"] = (
            f"{launches:,} launches; {waits} waits; {memory / 1e6:.1f} MB an option"
        )
    print(json.dumps(rows))


def figures() -> dict[str, str]:
    if not _PLUGIN.exists():
        wanted = [f"jax-cuda13-{part}=={jax.__version__}" for part in ("plugin", "pjrt")]
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        if subprocess.run([*pip, str(_PLUGIN), *wanted], check=False).returncode:
            return {"counts from a compiler": "not made: JAX's CUDA plugin could not be installed"}
    script = (
        f"import sys; sys.path += {[str(_PLUGIN), str(Path(__file__).parents[1])]}\n"
        "from benchmarks.launches import print_counts; print_counts()"
    )
    printed = printed_by(script, JAX_PLATFORMS="cpu", JAXFD_AS_ACCELERATOR="1")
    return {f"counts from a compiler, for an H100: {k}": x for k, x in json.loads(printed).items()}
