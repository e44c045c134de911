"""What depends on JAX's release is in use on this one, and nothing needs it."""

import os
import tempfile
from unittest import mock

import jax
import numpy as np
import pytest
from processes import calling, check, started

import jaxfd as fd
import references
from jaxfd import _compat
from jaxfd._numerics.recurrence import linear
from jaxfd._numerics.recurrence_spec import Recurrence
from jaxfd._numerics.sweep_kernel import by_kernel
from jaxfd._runtime import programs

pytestmark = [pytest.mark.platform, pytest.mark.oldest]

MARKET, GRID = fd.Market(100.0, 0.05), fd.FiniteDifference(nodes=64, steps=16)
STRIKES = np.linspace(90, 110, 40)


def calls(vol, strikes=STRIKES):
    return references.black_scholes("call", 100.0, strikes, 1.0, vol, 0.05)


def sweeps():
    puts = fd.Vanilla(STRIKES, 1.0, "put", "american")
    exact = [references.american("put", 100, strike, 365, 0.25, 0.05) for strike in STRIKES]
    found = fd.price(puts, MARKET, fd.BlackScholes(0.25), method=GRID)
    np.testing.assert_allclose(found, exact, atol=2e-3)


def gradients():
    def put(vol):
        return fd.price(
            fd.Vanilla(100, 1, "put", "american"), MARKET, fd.BlackScholes(vol), method=GRID
        )

    low, high = (references.american("put", 100, 100, 365, vol, 0.05) for vol in (0.249, 0.251))
    assert jax.vmap(jax.grad(put))(np.array([0.25])) == pytest.approx((high - low) / 2e-3, rel=2e-3)


def functions():
    def call(vol):
        model = fd.LocalVol(lambda spot, time: vol + 0 * spot)
        return fd.price(fd.Vanilla(100.0, 1.0), MARKET, model, method=GRID)

    for vol in (0.2, 0.3):
        assert call(vol) == pytest.approx(calls(vol, 100.0), abs=2e-3)
    vega = (calls(0.2501, 100.0) - calls(0.2499, 100.0)) / 2e-4
    assert jax.grad(call)(0.25) == pytest.approx(vega, rel=1e-3)


def tracing():
    traced = jax.jit(lambda vol: fd.price(fd.Vanilla(STRIKES, 1.0), MARKET, fd.BlackScholes(vol)))
    np.testing.assert_allclose(traced(0.25), calls(0.25), atol=1e-12)
    assert np.isnan(traced(-0.25)).all()


def threads():
    strikes = np.linspace(80, 120, 100_000)
    with jax.enable_x64(False):
        found = fd.greeks(fd.Vanilla(strikes, 1.0), MARKET, fd.BlackScholes(0.25))
    assert found.price.dtype == found.volga.dtype == np.float32
    np.testing.assert_allclose(found.price, calls(0.25, strikes), atol=1e-4)


def many_under_jit():
    strikes = np.linspace(80, 120, 40_000)
    traced = jax.jit(lambda vol: fd.price(fd.Vanilla(strikes, 1.0), MARKET, fd.BlackScholes(vol)))
    np.testing.assert_allclose(traced(0.25), calls(0.25, strikes), atol=1e-12)


def kept_code():
    class Own(fd.ClosedForm):
        pass

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, JAXFD_CACHE_DIR=folder),
    ):
        for method in (None, None, Own(), Own()):
            programs._slot.cache_clear()
            found = fd.price(fd.Vanilla(STRIKES, 1.0), MARKET, fd.BlackScholes(0.25), method=method)
            np.testing.assert_allclose(found, calls(0.25), atol=1e-12)


def gpu_sweeps():
    weights, sources = np.random.default_rng(0).uniform(0, 1, (2, 9, 3))
    rule = Recurrence(linear, jax.tree.structure((0, 0)))
    (found,) = by_kernel(
        _compat.interpreted, *map(jax.numpy.asarray, (weights, sources)), rule=rule
    )
    np.testing.assert_allclose(found[1:], weights[1:] * found[:-1] + sources[1:], rtol=1e-14)


USES = {
    "pallas": gpu_sweeps,
    "tracer_type": tracing,
    "unvmap": gradients,
    "jaxpr_evaluation": functions,
    "primitives": gradients,
    "inline_device": many_under_jit,
    "callbacks": many_under_jit,
    "loop_marks": sweeps,
    "fusion_barrier": sweeps,
    "compiler_options": kept_code,
    "serialisation": kept_code,
    "lowered_digest": kept_code,
    "thread_settings": threads,
}


def without(name):
    assert _compat.FEATURES[name]() is None
    USES[name]()


def without_any():
    assert [find() for find in _compat.FEATURES.values()] == [None] * len(USES)
    for use in dict.fromkeys(USES.values()):
        use()


def test_this_release_has_every_feature():
    assert set(USES) == set(_compat.FEATURES)
    unneeded = set() if jax.__version_info__[:2] == (0, 10) else {"loop_marks"}
    assert {name for name, find in _compat.FEATURES.items() if find() is None} == unneeded


def test_this_release_heeds_every_compiler_option():
    """One that XLA does not know is dropped in silence."""
    assert len(_compat.compiler_options(one_core=True, unoptimised=True)) == 3


@pytest.mark.parametrize("name", USES)
def test_each_switched_off(name):
    if _compat.FEATURES[name]() is None:
        return USES[name]()
    check(calling(without, name, JAXFD_WITHOUT=name))


@pytest.mark.slow
def test_all_switched_off():
    check(calling(without_any, JAXFD_WITHOUT="all"))


def test_a_release_that_has_lost_its_internals():
    lost = [
        "jax.experimental.serialize_executable",
        "jax.experimental.xla_metadata",
        "jax.extend.core",
        "equinox.internal",
    ]
    script = (
        f"import sys, jax, equinox; sys.modules.update(dict.fromkeys({lost}));"
        "import test_fallbacks as t; t.sweeps(); t.kept_code();"
        "assert t._compat.FEATURES['primitives']() is None"
    )
    check(started("-c", script))
