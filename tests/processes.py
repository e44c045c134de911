"""Running a function of a test module in a new process, for settings that JAX reads once."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import traceback
from pathlib import Path

import jax

import jaxfd

TESTS = Path(__file__).parent


def started(*arguments, **settings):
    paths = os.pathsep.join(map(str, (TESTS, TESTS / "runtime", TESTS / "interface")))
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": paths} | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def calling(function, *arguments, **settings):
    name = function.__name__
    code = f"from {function.__module__} import {name}; {name}(*{arguments!r})"
    return started("-c", code, **settings)


def finished(process, timeout=400):
    """The exit code and the messages."""
    try:
        messages = process.communicate(timeout=timeout)[1]
    finally:
        process.kill()
    return process.returncode, messages


def check(*processes):
    for code, messages in [finished(process) for process in processes]:
        assert code == 0, messages[-3000:]


@contextlib.contextmanager
def compilations():
    """A list of what the package compiles meanwhile, and where. The test's own code is left out."""
    found, package = [], str(Path(jaxfd.__file__).parent)

    def heard(event, _, fun_name="", **__):
        if event.endswith("backend_compile_duration"):
            frames = [x for x in traceback.extract_stack() if x.filename.startswith(package)]
            if frames or threading.current_thread() is not threading.main_thread():
                found.append((fun_name, *(f"{x.filename}:{x.lineno}" for x in frames[-1:])))

    jax.monitoring.register_event_duration_secs_listener(heard)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(heard)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"
