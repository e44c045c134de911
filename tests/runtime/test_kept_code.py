"""Compiled code that the library keeps between processes."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from processes import calling, check, compilations

import jaxfd as fd
import references
from jaxfd._runtime import programs

pytestmark = pytest.mark.platform

MARKET, CALLS = fd.Market(100.0), fd.Vanilla([90.0, 110.0], 1.0)


def price_and_fit(compiles):
    settings = dict(jax.config.values)
    with compilations() as compiled:
        prices = fd.price(CALLS, MARKET, fd.BlackScholes(0.25))
        # A fit calls LAPACK, which JAX starts only when it lowers a program that does.
        fit = fd.calibrate(fd.BlackScholes(0.4), fd.Quotes(CALLS, price=prices), MARKET)
    np.testing.assert_allclose(prices, references.black_scholes("call", 100, CALLS.strike, 1, 0.25))
    assert fit.model.vol == pytest.approx(0.25) and jax.config.values == settings
    assert compiles is None or bool(compiled) == compiles, compiled


def process(folder, compiles, **settings):
    return calling(price_and_fit, compiles, JAXFD_CACHE_DIR=str(folder), **settings)


@pytest.mark.oldest
def test_two_processes_fill_it_at_once_and_a_third_compiles_nothing(tmp_path):
    check(process(tmp_path, None), process(tmp_path, None))
    check(process(tmp_path, False, JAX_LOG_COMPILES="1"))


def test_it_is_not_filled_from_the_cache_that_jax_keeps(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    # The second process finds only JAX's entries, as it does after an upgrade of the package.
    for name, compiles in [("old", True), ("new", True), ("new", False)]:
        check(process(tmp_path / name, compiles, **theirs))


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """`anew(work)` is its result in a process with nothing loaded, and whether that compiled."""
    monkeypatch.setenv("JAXFD_CACHE_DIR", str(tmp_path / "cache"))

    def run(work):
        programs._slot.cache_clear()
        with compilations() as compiled:
            return np.asarray(work()).tolist(), bool(compiled)

    return run


def priced_by(formula):
    class Own(fd.Method):
        def price(self, contract, market, model):
            return formula(contract, market)

    return lambda: fd.price(CALLS, MARKET, fd.BlackScholes(0.2), method=Own())


def from_table(last):
    table = np.r_[np.zeros(9999), last]
    return lambda contract, _: jnp.take(table, 100 * contract.strike.astype(int), mode="clip")


@pytest.mark.oldest
@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (lambda _, market: 2 * market.spot, lambda _, market: 3 * market.spot, [300, 300]),
        (lambda _, market: 2 * market.spot, lambda call, _: 2 * call.strike, [180, 220]),
        (from_table(1.0), from_table(2.0), [0, 2]),
    ],
    ids=["a number", "which input is read", "a large array"],
)
def test_a_users_class_is_kept_until_it_is_edited(anew, before, after, expected):
    first, compiled = anew(priced_by(before))
    assert compiled and anew(priced_by(before)) == (first, False)
    assert anew(priced_by(after)) == (expected, True)


def test_a_users_code_that_calls_python_is_not_kept(anew):
    def calling_back(factor):
        return lambda call, _: jax.pure_callback(
            lambda x: factor * np.asarray(x), call.strike, call.strike
        )

    assert anew(priced_by(calling_back(1))) == ([90, 110], True)
    assert anew(priced_by(calling_back(2))) == ([180, 220], True)


def formula():
    return fd.price(CALLS, MARKET, fd.BlackScholes(0.25))


def test_a_setting_that_changes_the_numbers_has_its_own_code(anew):
    def paths():
        return fd.simulate(1.0, MARKET, fd.BlackScholes(0.2), key=key, paths=4)

    key = jax.random.key(0)
    usual, _ = anew(paths)
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        assert paths().tolist() != usual and anew(paths)[0] != usual


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(anew, tmp_path, monkeypatch):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    (tmp_path / "file").write_text("")
    for folder in (shared, tmp_path / "file" / "cache"):
        monkeypatch.setenv("JAXFD_CACHE_DIR", str(folder))
        assert anew(formula)[1] and anew(formula)[1]
        with pytest.raises(ValueError, match="cannot be kept"):
            fd.warm()
    assert list(shared.iterdir()) == []


def test_a_failed_write_leaves_no_file(anew, tmp_path, monkeypatch):
    def half_written(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", half_written)
    expected = references.black_scholes("call", 100, CALLS.strike, 1, 0.25)
    assert anew(formula)[0] == pytest.approx(expected)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_jax_can_still_free_the_memory():
    formula()
    assert programs._slot.cache_info().currsize
    jax.clear_caches()
    assert not programs._slot.cache_info().currsize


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


@pytest.mark.oldest
def test_results_that_are_modules_are_rebuilt_whole(anew):
    def slope():
        fit = fd.calibrate(fd.BlackScholes(0.4), fd.Quotes(CALLS, vol=0.25), MARKET)
        return fd.quote_risk(CALLS, fit).market.spot

    first, _ = anew(slope)
    deltas = [
        references.black_scholes("call", 100 + x, CALLS.strike, 1, 0.25) for x in (1e-4, -1e-4)
    ]
    assert first == pytest.approx(np.subtract(*deltas).sum() / 2e-4)
    assert anew(slope) == (first, False)
