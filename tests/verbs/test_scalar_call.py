"""One option given as plain numbers, which takes a shorter way than a batch."""

import jax
import numpy as np
import pytest

import jaxfd as fd
import references
from jaxfd._verbs.scalar_call import scalar_price

pytestmark = [pytest.mark.oldest, pytest.mark.both_paths]

PUT, MARKET, MODEL = (
    fd.Vanilla(105, 1, "put", "american"),
    fd.Market(100, 0.05),
    fd.BlackScholes(0.2),
)
EXACT = references.american("put", 100, 105, 365, 0.2, 0.05)


def test_each_option_goes_to_its_own_method():
    european = fd.Vanilla(105, 1, "put")
    exact = references.black_scholes("put", 100, 105, 1, 0.2, 0.05)
    assert float(scalar_price((PUT, MARKET, MODEL), None)) == pytest.approx(EXACT, abs=2e-5)
    assert float(scalar_price((european, MARKET, MODEL), None)) == pytest.approx(exact, abs=1e-12)
    two_boundaries = fd.Market(100, -0.005, -0.01)
    assert scalar_price((PUT, two_boundaries, MODEL), None) is None
    assert scalar_price((PUT, MARKET, MODEL), fd.FiniteDifference()) is None
    assert scalar_price((PUT, MARKET, MODEL), fd.ClosedForm()) is None


def test_it_gives_what_a_batch_gives():
    alone, batch = (fd.price(PUT, MARKET, fd.BlackScholes(vol)) for vol in (0.2, [0.2]))
    assert float(alone) == pytest.approx(float(batch[0]), rel=1e-13)
    assert alone.shape == () and alone.dtype == batch.dtype and alone.devices() == batch.devices()
    assert not alone.committed and not alone.weak_type


def test_a_bad_value_that_no_constructor_saw_is_still_refused():
    with pytest.raises(ValueError, match=r"vol must be finite and not negative, got -0\.2"):
        fd.price(PUT, MARKET, jax.tree.map(lambda x: np.array(-x), MODEL))


def test_arguments_out_of_order_are_shown_as_they_were_given():
    with pytest.raises(TypeError, match=r"contract must be .* got Market\(spot=100"):
        fd.price(MARKET, PUT, MODEL)


def test_a_subclass_of_a_quick_method_sees_a_batch():
    class Doubled(fd.ClosedForm):
        def supports(self, contract, market, model):
            return np.ones(len(contract.expiry), bool)

        def price(self, contract, market, model):
            return 2 * market.spot

    assert fd.price(PUT, MARKET, MODEL, method=Doubled()) == 200


def test_a_subclass_with_a_loop_of_its_own_still_has_a_gradient():
    class Looping(fd.BoundaryIntegral):
        def price(self, contract, market, model):
            return jax.lax.while_loop(lambda x: (x < 300).all(), lambda x: 2 * x, market.spot)

    slope = jax.grad(lambda spot: fd.price(PUT, fd.Market(spot, 0.05), MODEL, method=Looping()))
    assert float(slope(100.0)) == 4


def test_it_can_be_a_constant_under_jit():
    doubled = jax.jit(lambda size: size * fd.price(PUT, MARKET, MODEL))(2.0)
    assert float(doubled) == pytest.approx(2 * EXACT, abs=4e-5)
