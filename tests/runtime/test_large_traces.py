"""Under `jit`, a large batch is handed back to the threads that a plain call uses."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import calling, check
from scipy.stats import norm

import jaxfd as fd
import references
from books import american_prices, flat_book
from jaxfd._numerics.backend import AS_ACCELERATOR

pytestmark = [pytest.mark.platform, pytest.mark.oldest, pytest.mark.both_paths]

STRIKES = np.linspace(80, 120, 40_000)
CALLS, MARKET = fd.Vanilla(STRIKES, 1.0), fd.Market(100.0, 0.05)


def calls(vol):
    return fd.price(CALLS, MARKET, fd.BlackScholes(vol))


def exact(vol):
    return references.black_scholes("call", 100.0, STRIKES, 1.0, vol, 0.05)


def test_only_a_large_batch_on_a_cpu_calls_back():
    def few(vol):
        return fd.price(CALLS[:100], MARKET, fd.BlackScholes(vol))

    texts = [jax.jit(f).lower(0.2).as_text() for f in (calls, few)]
    assert ["callback" in text for text in texts] == [not AS_ACCELERATOR, False]


def test_a_mixed_book_has_the_right_prices_and_slopes_and_a_bad_vol_spoils_no_other():
    book = flat_book(1100, seed=2)
    early = np.arange(1100) % 50 == 0
    styles = np.where(early, "american", "european")
    contract = fd.Vanilla(book.strike, book.days / 365, book.kind, styles)

    @jax.jit
    def priced(contract, vol):
        prices, pull = jax.vjp(lambda x: fd.price(contract, book.market, fd.BlackScholes(x)), vol)
        return prices, pull(jnp.ones(1100))[0]

    prices, vegas = priced(contract, np.where(np.arange(1100) == 1, -1.0, book.vol))
    assert np.flatnonzero(np.isnan(prices)).tolist() == [1] and vegas[1] == 0
    some = type(book)(**{k: x[early] for k, x in vars(book).items() if type(x) is np.ndarray})
    up, down = (american_prices(some, vol=bump) for bump in (1e-4, -1e-4))
    assert_allclose(prices[early], american_prices(some), atol=1e-4)
    assert_allclose(vegas[early], (up - down) / 2e-4, atol=2e-3)
    assert_allclose(prices[2:], fd.price(contract, book.market, book.model)[2:], rtol=1e-11)


def test_it_composes_with_vmap_loops_and_second_derivatives():
    vols = np.array([0.2, 0.3])
    both = np.stack([exact(vol) for vol in vols])
    assert_allclose(jax.jit(jax.vmap(jax.jit(calls)))(vols), both, atol=1e-12)
    assert_allclose(jax.lax.map(calls, vols), both, atol=1e-12)
    d1 = (np.log(100 / STRIKES) + 0.05) / 0.2 + 0.1
    volga = np.sum(100 * norm.pdf(d1) * d1 * (d1 - 0.2) / 0.2)
    hessian = jax.jit(jax.hessian(lambda vol: jax.jit(calls)(vol).sum()))
    assert float(hessian(0.2)) == pytest.approx(volga, rel=1e-10)


def test_an_exported_program_holds_no_python():
    exported = jax.export.export(jax.jit(calls))(jnp.float64(0.2))
    assert_allclose(exported.call(jnp.float64(0.3)), exact(0.3), atol=1e-12)


def crowd_and_leave():
    compiled, vols = jax.jit(calls), np.linspace(0.1, 0.5, 32)
    with ThreadPoolExecutor(8) as pool:
        for vol, prices in zip(vols, pool.map(compiled, vols), strict=True):
            assert_allclose(prices, exact(vol), atol=1e-12)
    compiled(0.2)


def test_more_callers_than_cores_finish_and_so_does_a_process_that_never_waits():
    check(calling(crowd_and_leave))
