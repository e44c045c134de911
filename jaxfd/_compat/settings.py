"""JAX's settings, which it keeps for each thread."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jaxfd._compat.features import feature


@feature
def _thread_settings() -> dict[str, Callable[[Any], Any]]:
    """The public context manager of each setting that has one."""
    managers = {name: getattr(jax, name.removeprefix("jax_"), None) for name in jax.config.values}
    found = {name: manager for name, manager in managers.items() if callable(manager)}
    with found["jax_debug_infs"](not (before := jax.config.jax_debug_infs)):
        if jax.config.jax_debug_infs == before:
            raise RuntimeError("a setting's value cannot be read")
    return found


def current_settings() -> Callable[[], contextlib.AbstractContextManager] | None:
    """A way to enter this thread's settings later or elsewhere, if they can be read."""
    if (managers := _thread_settings()) is None:
        return None
    values = {name: getattr(jax.config, name) for name in managers}

    @contextlib.contextmanager
    def entered() -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name, value in values.items():
                if getattr(jax.config, name) != value:
                    stack.enter_context(managers[name](value))
            yield

    return entered
