"""Trying a feature once, and switching it off."""

import functools
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

T = TypeVar("T")

WITHOUT = frozenset(os.environ.get("JAXFD_WITHOUT", "").replace(",", " ").split())

FEATURES: dict[str, Callable[[], Any]] = {}
"""By name, a function that gives each feature, or `None` where its fallback is in use."""


def feature(find: Callable[[], T]) -> Callable[[], T | None]:
    name = find.__name__.lstrip("_")

    @functools.cache
    def tried() -> T | None:
        if WITHOUT & {name, "all"}:
            return None
        try:
            return find()
        except Exception as error:
            message = "jaxfd may be slower under JAX %s, where its feature %r fails: %r"
            logging.getLogger("jaxfd").warning(message, jax.__version__, name, error)
            return None

    lock = threading.Lock()

    @functools.cache
    def found() -> T | None:
        # Threads that ask at once must all get the same one.
        with lock:
            return tried()

    FEATURES[name] = found
    return found


def outside_any_trace(work: Callable[[], T]) -> T:
    """`work()`, in a new thread, which has none of this thread's traces or settings."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()
