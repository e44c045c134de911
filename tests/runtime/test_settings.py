"""JAX's settings and transformations, as a caller may have them."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfd as fd
import references
from jaxfd._runtime import names, threads

pytestmark = [pytest.mark.platform, pytest.mark.oldest]

MARKET, MODEL = fd.Market(100.0, 0.05), fd.BlackScholes(0.25)
GRID = fd.FiniteDifference()
PUT = fd.Vanilla(100.0, 1.0, "put", "american")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("enable_x64", False),
        ("debug_nans", True),
        ("disable_jit", True),
        ("default_device", jax.devices()[-1]),
    ],
)
def test_worker_threads_have_the_callers_settings(name, value):
    together = threading.Barrier(2, timeout=60)

    def read(_):
        together.wait()
        return getattr(jax.config, f"jax_{name}")

    with getattr(jax, name)(value):
        assert threads.mapped(read, range(4), workers=2) == [value] * 4


def test_an_error_in_any_thread_reaches_the_caller():
    together, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def work(_):
        together.wait()
        return 1 / (threading.current_thread() is caller)

    with pytest.raises(ZeroDivisionError):
        threads.mapped(work, range(2), workers=2)


def test_a_book_of_many_chunks_follows_enable_x64():
    strikes = np.linspace(80, 120, 100_000)
    with jax.enable_x64(False):
        prices = fd.price(fd.Vanilla(strikes, 1.0), MARKET, MODEL)
    assert prices.dtype == np.float32
    exact = references.black_scholes("call", 100.0, strikes, 1.0, 0.25, 0.05)
    np.testing.assert_allclose(prices, exact, atol=1e-4)


@pytest.mark.slow
def test_volga_with_cash_dividends_survives_single_precision():
    def volga():
        market = fd.Market(100.0, 0.05, dividends=fd.Dividends(0.2, 0.8))
        return fd.greeks(fd.Vanilla([90.0, 110.0], 0.5), market, MODEL, only="volga").volga

    with jax.enable_x64(False):
        single = volga()
    np.testing.assert_allclose(single, volga(), rtol=2e-3)


def test_greeks_read_late_survive_donation_and_a_change_of_settings():
    strikes = jnp.array([90.0, 110.0])
    expected = fd.greeks(fd.Vanilla(strikes, 1.0), MARKET, MODEL, only="volga").volga
    found = fd.greeks(fd.Vanilla(strikes, 1.0), MARKET, MODEL)
    jax.jit(lambda x: x + 1, donate_argnums=0)(strikes)
    assert strikes.is_deleted()
    with jax.enable_x64(False):
        volga = found.volga
    np.testing.assert_allclose(volga, expected, rtol=1e-12)


def on_a_curve(x):
    market = fd.Market(100.0, fd.ZeroCurve([0.5, 1.0], [0.04, 0.05]), 0.0, fd.Dividends(0.4, 2.0))
    return fd.price(PUT, market, fd.BlackScholes(x), method=GRID)


FIGURES = {
    "formula": lambda x: fd.price(fd.Vanilla([90, 110], 1), MARKET, fd.BlackScholes(x)).sum(),
    "integral": lambda x: fd.price(PUT, MARKET, fd.BlackScholes(x)),
    "grid": on_a_curve,
    "fourier": lambda x: fd.price(fd.Vanilla(100.0, 1), MARKET, fd.Heston(x, 1, 0.1, 0.3, -0.5)),
    "greeks": lambda x: fd.greeks(fd.Vanilla(100.0, 1), MARKET, fd.BlackScholes(x)).vanna,
    "implied_vol": lambda x: fd.implied_vol(50 * x, fd.Vanilla(100.0, 1), MARKET).vol,
    "curve": lambda x: fd.ZeroCurve([1, 2], jnp.stack([x, 2 * x]))(np.ones((2, 3)) + 0.5).sum(),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.slow) if x in ("grid", "fourier") else x for x in FIGURES],
)
def test_gradients_under_strict_promotion_and_leak_checks(name):
    figure = FIGURES[name]
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.checking_leaks(),
    ):
        slope = jax.grad(figure)(0.25)
        bumped = (figure(0.25 + 1e-5) - figure(0.25 - 1e-5)) / 2e-5
    np.testing.assert_allclose(slope, bumped, rtol=2e-3)


@pytest.mark.parametrize("library", ["jax", "jaxlib", "equinox"])
def test_kept_code_is_keyed_by_each_librarys_release(library, monkeypatch):
    before = names.by_description((), (), jax.devices())
    monkeypatch.setattr(f"{library}.__version__", "99.0")
    assert names.by_description((), (), jax.devices()) != before
