"""Several CPU devices, and several processes, against one."""

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from processes import calling, check, free_address

import jaxfd as fd

pytestmark = pytest.mark.platform

MARKET, MODEL = fd.Market(100.0, 0.05), fd.BlackScholes(0.25)
GRID = fd.FiniteDifference(nodes=32, steps=8)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


def fitted_vol(**settings):
    smile = fd.Vanilla(np.linspace(80, 120, 11), 1.0)
    quotes = fd.Quotes(
        smile, price=fd.price(smile, MARKET, fd.BlackScholes(np.linspace(0.3, 0.2, 11)))
    )
    return fd.calibrate(MODEL, quotes, MARKET, **settings).model.vol


def spread_over_devices():
    devices = jax.devices()
    book = fd.Vanilla(np.linspace(80, 120, 7), 1.0, "put", "american")
    prices = fd.price(book, MARKET, MODEL, method=GRID)
    spread = fd.price(book, MARKET, MODEL, method=GRID, devices=devices)
    close(spread, prices)
    assert spread.devices() == set(devices)

    def total(vol, **settings):
        return fd.price(book, MARKET, fd.BlackScholes(vol), method=GRID, **settings).sum()

    vega = fd.greeks(book, MARKET, MODEL, method=GRID, only="vega", devices=devices[:3]).vega
    close(jax.jit(jax.grad(lambda vol: total(vol, devices=devices)))(0.25), vega.sum())
    calls = fd.Vanilla(np.linspace(80, 120, 7), 1.0)
    close(fd.implied_vol(fd.price(calls, MARKET, MODEL), calls, MARKET, devices=devices).vol, 0.25)
    close(fitted_vol(devices=devices), fitted_vol())


def keep_the_sharding():
    def price(strikes):
        return fd.price(fd.Vanilla(strikes, 1.0), MARKET, MODEL, method=fd.ClosedForm())

    strikes = np.linspace(80, 120, 24).reshape(2, 12)
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((2, 2), ("a", "b"), axis_types=(kind, kind))
        sharding = NamedSharding(mesh, PartitionSpec("a", "b"))
        for function in (price, jax.jit(price)):
            found = function(jax.device_put(strikes, sharding))
            assert found.sharding.is_equivalent_to(sharding, 2), (kind, function, found.sharding)
            close(found, price(strikes))
        with jax.set_mesh(mesh):
            slopes = jax.grad(lambda x: price(x).sum())(jax.device_put(strikes, sharding))
            close(price(jax.device_put(strikes, sharding)), found)
        close(slopes, jax.grad(lambda x: price(x).sum())(strikes))
    assert price(jax.device_put(strikes, jax.devices()[2])).devices() == {jax.devices()[2]}


def cooperate(address, index):
    jax.distributed.initialize(address, 2, index, coordinator_bind_address=address)
    import optax

    book = fd.Vanilla(np.linspace(80, 120, 7), 1.0)
    close(fd.price(book, MARKET, MODEL, devices=jax.devices()), fd.price(book, MARKET, MODEL))
    alone = fitted_vol()
    close(fitted_vol(devices=jax.devices()), alone)
    np.testing.assert_allclose(
        fitted_vol(devices=jax.devices(), optimizer=optax.lbfgs()), alone, 1e-5
    )


def test_any_length_is_spread_over_the_devices_given():
    check(calling(spread_over_devices, JAX_NUM_CPU_DEVICES="4"))


def test_sharded_inputs_keep_their_sharding():
    check(calling(keep_the_sharding, JAX_NUM_CPU_DEVICES="4"))


def test_two_processes_share_prices_and_a_calibration():
    address = free_address()
    check(*[calling(cooperate, address, index) for index in range(2)])
