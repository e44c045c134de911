"""A user's subclass is priced as written, or refused, and never as its parent."""

import jax.numpy as jnp
import pytest

import jaxfd as fd
from references import black_scholes

MARKET, CALL, FLAT = fd.Market(100.0, 0.05), fd.Vanilla(100.0, 1.0), fd.BlackScholes(0.2)


def call(strike=100.0, vol=0.2):
    return black_scholes("call", 100.0, strike, 1.0, vol, 0.05)


class Capped(fd.Vanilla):
    def payoff(self, spot):
        return jnp.minimum(super().payoff(spot), 5.0)


class CappedOnTheGrid(Capped):
    def averaged_payoff(self, spots):
        plain = super().averaged_payoff
        return plain(spots) - plain(spots - 5.0)


class Doubled(fd.Digital):
    def payoff(self, spot):
        return 2 * super().payoff(spot)


class Scaled(fd.Heston):
    def local_vol(self, spot, time):
        return 2 * super().local_vol(spot, time)


class Wilder(fd.BlackScholes):
    def local_vol(self, spot, time):
        return 2 * self.vol


class Labelled(fd.Vanilla):
    def label(self):
        return "mine"


@pytest.mark.parametrize(
    ("contract", "model", "member"),
    [
        (Capped(100.0, 1.0), FLAT, "payoff"),
        (CappedOnTheGrid(100.0, 1.0, "call", "american"), FLAT, "payoff"),
        (Doubled(100.0, 1.0), FLAT, "payoff"),
        (CALL, Scaled(0.04, 1.0, 0.04, 0.5, -0.5), "local_vol"),
    ],
)
@pytest.mark.parametrize("verb", [fd.price, fd.greeks, fd.solve, fd.scenarios])
def test_an_override_that_a_method_would_miss_is_refused(verb, contract, model, member):
    with pytest.raises(ValueError, match=f"overrides .*{member}"):
        verb(contract, MARKET, model)


def test_a_methods_subclass_is_the_one_that_runs():
    class Shy(fd.FiniteDifference):
        def price(self, contract, market, model):
            return super().price(contract, market, model) - 1

    assert fd.price(CALL, MARKET, FLAT, method=Shy()) == pytest.approx(call() - 1, abs=1e-4)


def test_the_rest_are_priced_as_written():
    capped = fd.price(CappedOnTheGrid(100.0, 1.0), MARKET, FLAT)
    assert capped == pytest.approx(call() - call(105.0), abs=1e-4)
    assert fd.price(Labelled(100.0, 1.0), MARKET, FLAT) == pytest.approx(call(), abs=1e-4)
    shocked = fd.scenarios(CALL, MARKET, Wilder(0.2), vol_shocks=[0, 0.05]).ravel()
    assert shocked.tolist() == pytest.approx([call(vol=0.4), call(vol=0.45)], abs=1e-4)
