"""Running one command as several cooperating processes."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from typing import Annotated

import jax
import typer

from jaxfd._cli.terminal import say
from jaxfd._files.errors import InputError, quoted
from jaxfd._runtime.devices import spread_over
from jaxfd._runtime.spread import LostProcess

# In seconds: for all to start, and for a silent process to be given up.
_STARTING, _SILENCE = 120, 30

Coordinator = Annotated[
    str | None,
    typer.Option("--coordinator", metavar="HOST:PORT", help="Where process 0 listens."),
]
Processes = Annotated[
    int | None, typer.Option("--processes", min=1, help="How many processes share the work.")
]
ProcessId = Annotated[
    int | None, typer.Option("--process-id", min=0, help="Which this is. Process 0 writes.")
]


def check(coordinator: str | None, processes: int | None, index: int | None) -> None:
    if coordinator is None and processes is None and index is None:
        return
    if coordinator is None or processes is None or index is None:
        raise InputError("--coordinator, --processes and --process-id go together")
    if not (port := re.fullmatch(r"\S+:(\d{1,5})", coordinator)) or not 0 < int(port[1]) < 2**16:
        raise InputError(f"--coordinator is {quoted(coordinator)}; write it as HOST:PORT")
    if index >= processes:
        raise InputError(f"--process-id must be from 0 to {processes - 1}, got {index}")


def _has_a_host_to_itself() -> bool:
    """Whether Slurm has started one task on each node.

    Under Slurm JAX gives each process one GPU, which would then leave a node's others idle.
    """
    nodes = os.environ.get("SLURM_STEP_NUM_NODES")
    return nodes is not None and nodes == os.environ.get("SLURM_NTASKS")


@contextlib.contextmanager
def joined(coordinator: str | None, processes: int | None, index: int | None) -> Iterator[None]:
    """Spread the work within over every device of every process."""
    if coordinator is None:
        several = jax.local_device_count() > 1
        with spread_over(jax.local_devices() if several else None):
            yield
        return
    jax.distributed.initialize(
        coordinator,
        processes,
        index,
        initialization_timeout=_STARTING,
        heartbeat_timeout_seconds=_SILENCE,
        shutdown_timeout_seconds=_SILENCE,
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate" if _has_a_host_to_itself() else None,
    )
    try:
        with spread_over(jax.devices()):
            say(f"process {index} of {processes} has joined")
            yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        lost = isinstance(error, LostProcess)
        say(f"error: {'another process has stopped; nothing was written' if lost else error}")
        sys.stderr.flush()
        # An orderly exit would wait for the others.
        os._exit(3 if lost else 2)
