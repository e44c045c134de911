"""What can be shown of the accelerator's paths without one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from processes import calling, check

import jaxfd as fd
import references
from jaxfd._numerics import backend, sweep_kernel
from jaxfd._runtime import plain

pytestmark = pytest.mark.platform

GRID = fd.FiniteDifference(nodes=48, steps=8)
CASH = fd.Market(100.0, 0.05, dividends=fd.Dividends(0.4, 2.0))


def figures():
    """One boundary with its vega, two boundaries, and two factors."""
    model = fd.BlackScholes(0.25)
    puts = fd.Vanilla(np.array([90.0, 110.0]), 1.0, "put", "american")
    with_vega = fd.greeks(puts, CASH, model, method=GRID, only="vega")
    others = [
        (puts, fd.Market(100.0, -0.01, -0.04), fd.BlackScholes(0.08)),
        (fd.Vanilla(100.0, 1.0, "put", "american"), fd.Market(100.0, 0.05), fd.Heston(*[0.1] * 5)),
    ]
    prices = [fd.price(*inputs, method=GRID) for inputs in others]
    return np.hstack([with_vega.price, with_vega.vega, *prices])


def agree(expected):
    np.testing.assert_allclose(figures(), expected, rtol=1e-8)


def test_prefix_scans_and_large_chunks_give_the_same_figures():
    check(calling(agree, figures().tolist(), JAXFD_AS_ACCELERATOR="1", JAXFD_WITHOUT="pallas"))


def every_sweep_has_a_kernel():
    """One that cannot be lowered would fall back to prefix scans."""
    sweep_kernel.in_parallel = None
    heston, negative = fd.Heston(*[0.1] * 5), fd.Market(100.0, -0.01, -0.04)

    def total(vol):
        prices = (
            fd.price(put(vol)[0], negative, fd.BlackScholes(vol), method=GRID),
            fd.price(put(vol)[0], fd.Market(100.0, vol), heston, method=GRID),
        )
        return sum(x.sum() for x in prices)

    lowered = jax.jit(jax.grad(total)).trace(0.1).lower(lowering_platforms=("cuda",))
    assert "mosaic_gpu" in lowered.as_text()


def test_every_sweep_and_its_transpose_lower_to_a_kernel():
    check(calling(every_sweep_has_a_kernel, JAXFD_AS_ACCELERATOR="1"))


def put(vol):
    return fd.Vanilla(np.linspace(90, 110, 3), 1.0, "put", "american"), CASH, fd.BlackScholes(vol)


VERBS = {
    "price": lambda x: fd.price(*put(x)),
    "greeks": lambda x: fd.greeks(*put(x), only="vega").vega,
    "solve": lambda x: fd.solve(*put(x)).price,
    "implied_vol": lambda x: fd.implied_vol(50 * x, *put(0.2)[:2]).vol,
    "integral": lambda x: fd.price(put(x)[0], fd.Market(100.0, 0.05), fd.BlackScholes(x)),
    "fourier": lambda x: fd.price(fd.Vanilla(100.0, 1), fd.Market(100.0), fd.Heston(x, 1, x, x, 0)),
}


@pytest.mark.parametrize("name", VERBS)
def test_each_verb_and_its_gradient_lower_for_cuda(name):
    both = jax.jit(jax.value_and_grad(lambda x: VERBS[name](x).sum()))
    text = jax.export.export(both, platforms=["cuda"])(jnp.float64(0.25)).mlir_module()
    assert "xla_cpu" not in text
    assert not re.findall(r"custom_call @\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)", text)


@pytest.mark.parametrize("method", [None, fd.FiniteDifference()])
def test_float32_follows_the_inputs(method):
    strikes, rest = (
        np.array([90, 100, 110], np.float32),
        (fd.Market(100, 0.05), fd.BlackScholes(0.3)),
    )
    single = fd.price(fd.Vanilla(strikes, 1, ["put"] * 3, "american"), *rest, method=method)
    exact = [references.american("put", 100, strike, 365, 0.3, 0.05) for strike in strikes]
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, exact, atol=1e-3)
    assert fd.price(fd.Vanilla(strikes, [1.0] * 3), *rest).dtype == np.float64


def test_matrix_products_ask_for_full_precision():
    both = jax.jit(jax.value_and_grad(lambda x: VERBS["integral"](x).sum()))
    text = jax.export.export(both, platforms=["cuda"])(jnp.float32(0.25)).mlir_module()
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert products and all("HIGHEST" in product for product in products)


def test_an_accelerator_pads_little_and_is_kept_busy(monkeypatch):
    monkeypatch.setattr(backend, "AS_ACCELERATOR", True)
    sizes = [fd.FiniteDifference().chunk_size(count) for count in (1, 5, 100, 4000)]
    assert sizes == [1, 128, 128, 8192]
    heston = fd.FiniteDifference().specialised(*put(0.2)[:2], fd.Heston(*[0.1] * 5))
    assert [heston.chunk_size(count) for count in (1, 5, 1000)] == [1, 8, 1024]
    launched = []
    results = plain._overlapped(lambda start: launched.append(start) or start, range(6))
    assert [(int(x), len(launched)) for x in results][:2] == [(0, 3), (1, 4)]
