"""Compiled code that the library keeps between processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxfd as fd
import references
from jaxfd import _compat

pytestmark = pytest.mark.platform

SCRIPT = """
import sys, jax, jaxfd as fd
class Own(fd.Method):
    def price(self, contract, market, model):
        return float(sys.argv[1]) * market.spot
settings, inputs = dict(jax.config.values), (fd.Vanilla(100.0, 1.0), fd.Market(100.0))
price = fd.price(*inputs, fd.BlackScholes(0.25))
own = fd.price(*inputs, fd.BlackScholes(0.25), method=Own())
print(price, fd.implied_vol(price, *inputs).vol, own)
assert jax.config.values == settings
"""


def started(folder, factor=1, **more):
    settings = os.environ | {"JAXFD_CACHE_DIR": str(folder), "JAX_LOG_COMPILES": "1"} | more
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, str(factor)], env=settings, text=True, **pipes
    )


def compilations(process, factor=1):
    printed, messages = process.communicate(timeout=120)
    expected = [references.black_scholes("call", 100.0, 100.0, 1.0, 0.25), 0.25, 100 * factor]
    assert list(map(float, printed.split())) == pytest.approx(expected) and process.returncode == 0
    return messages.count("Finished XLA compilation of jit(on_chunk")


def test_two_processes_fill_it_and_a_third_compiles_only_its_own_code(tmp_path):
    for process in [started(tmp_path / "cache") for _ in range(2)]:
        compilations(process)
    assert compilations(started(tmp_path / "cache", 2), 2) == 1


def test_it_is_not_filled_from_the_cache_that_jax_keeps(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    # The second process finds only JAX's entries, as it does after an upgrade of the package.
    counts = [compilations(started(tmp_path / name, **theirs)) for name in ("old", "new", "new")]
    assert counts == [3, 3, 1]


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    (tmp_path / "file").write_text("")
    assert [compilations(x) for x in (started(shared), started(tmp_path / "file" / "cache"))] == [
        3,
        3,
    ]
    assert list(shared.iterdir()) == []


def test_code_that_an_upgrade_has_replaced_is_not_kept_under_the_new_name(tmp_path):
    package = shutil.copytree(Path(fd.__file__).parent, tmp_path / "jaxfd")
    with open(package / "_methods" / "formulas" / "method.py", "a") as source:
        source.write("ClosedForm.price = lambda self, contract, market, model: market.spot\n")
    settings = os.environ | {"JAXFD_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": ""}

    def price(meanwhile):
        pricing = "print(fd.price(fd.Vanilla([100.0], 1), fd.Market(100), fd.BlackScholes(0.2))[0])"
        script = f"import shutil, jaxfd as fd; {meanwhile}; {pricing}"
        return float(
            subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=settings)
        )

    upgrade = f"shutil.copytree({str(Path(fd.__file__).parent)!r}, 'jaxfd', dirs_exist_ok=True)"
    assert price(upgrade) == 100.0
    assert price("pass") == pytest.approx(references.black_scholes("call", 100, 100, 1, 0.2))


def test_results_that_another_process_could_not_rebuild_are_not_kept():
    def kept(function):
        return _compat.serialised(jax.jit(function).lower(1.0).compile()) is not None

    assert kept(lambda spot: {"spot": (spot, None)})
    assert not kept(fd.Market)
