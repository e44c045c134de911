"""A long compilation is announced and can be stopped, and a forked child does not hang."""

import io
import multiprocessing
import signal
import sys
import time
from unittest import mock

import pytest
from processes import calling, check, finished, started

import jaxfd as fd
from jaxfd._cli import cluster
from jaxfd._runtime import waiting

pytestmark = pytest.mark.platform

INPUTS = fd.Vanilla([100.0], 1.0), fd.Market(100.0), fd.BlackScholes(0.2)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "seconds", "told"),
    [(Terminal, 0, True), (Terminal, 60, False), (io.StringIO, 0, False)],
)
def test_a_terminal_is_told_of_a_long_compilation_once(
    monkeypatch, tmp_path, stream, seconds, told
):
    class Own(fd.ClosedForm):
        pass

    monkeypatch.setenv("JAXFD_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(waiting, "_QUIET_SECONDS", seconds)
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for _ in range(2):
        fd.price(*INPUTS, method=Own())
    line = "jaxfd: compiling prices (Vanilla, Market, BlackScholes) by Own. This happens once.\n"
    assert sys.stderr.getvalue() == line * told


# Hashing for ever is like compiling: it releases Python's lock, and heeds no signal.
STUCK = """
import hashlib, sys, jax
def compile(*_):
    print("compiling", file=sys.stderr, flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
jax.stages.Lowered.compile = compile
"""


def interrupted(process):
    assert process.stderr.readline() == "compiling\n"
    # Let it get inside.
    time.sleep(0.2)
    process.send_signal(signal.SIGINT)


def hear_ctrl_c():
    """A test that runs in the background inherits the order to ignore it."""
    return "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"


def test_ctrl_c_ends_a_command_that_is_compiling_and_leaves_no_file(tmp_path):
    rows = [f"put,{x},100,100,365,0.2,0.05" for x in ("american", "european")]
    (book := tmp_path / "book.csv").write_text(
        "\n".join(["kind,exercise,spot,strike,days,vol,rate", *rows])
    )
    script = f"{hear_ctrl_c()}{STUCK}from jaxfd._cli.app import run; run()"
    process = started("-c", script, "price", book, "-o", tmp_path / "out.csv", JAXFD_CACHE_DIR="")
    interrupted(process)
    code, messages = finished(process, timeout=60)
    assert code == 130 and "Traceback" not in messages and list(tmp_path.iterdir()) == [book]


def test_ctrl_c_gives_a_notebook_back_its_prompt():
    work = "import os, test_waiting as t\ntry: t.price()\nexcept KeyboardInterrupt: os._exit(7)"
    interrupted(process := started("-c", f"{hear_ctrl_c()}{STUCK}{work}", JAXFD_CACHE_DIR=""))
    assert finished(process, timeout=60)[0] == 7


def price():
    return float(fd.price(*INPUTS)[0])


def in_a_child():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(price).get(60)


def fork_before_and_after():
    assert in_a_child() == price()
    with pytest.raises(RuntimeError, match="spawn"):
        in_a_child()


def test_a_child_forked_after_a_price_names_spawn():
    check(calling(fork_before_and_after))


@pytest.mark.parametrize(("tasks", "detection"), [("2", "deactivate"), ("8", None)])
def test_under_slurm_a_process_alone_on_its_node_keeps_every_gpu(monkeypatch, tasks, detection):
    """Left to detect Slurm, JAX shows each process only the GPU with its number on the node."""
    monkeypatch.setenv("SLURM_STEP_NUM_NODES", "2")
    monkeypatch.setenv("SLURM_NTASKS", tasks)
    with (
        mock.patch("jax.distributed.initialize") as initialize,
        cluster.joined("a:1", int(tasks), 0),
    ):
        assert initialize.call_args.kwargs["cluster_detection_method"] == detection
