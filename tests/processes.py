"""Running a function of a test module in a new process, for settings that JAX reads once."""

import os
import socket
import subprocess
import sys
from pathlib import Path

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


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"
