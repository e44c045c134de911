"""Refusing to work in a child that was forked after JAX's threads had started.

Those threads are not copied into the child, which would wait for them for ever.
"""

import os

_owner: int | None = None


def check_process() -> None:
    """A verb that reads a table asks first, since the threads of polars are lost likewise."""
    if _owner is not None and _owner != os.getpid():
        raise RuntimeError(
            "jaxfd cannot run in a process that was forked after its parent had priced, since "
            "JAX's threads do not survive a fork. Start processes with spawn, as in "
            "multiprocessing.get_context('spawn'), or price the whole batch in one call"
        )


def claim_process() -> None:
    """Note that JAX is about to run here."""
    global _owner
    check_process()
    _owner = os.getpid()
