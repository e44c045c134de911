"""A user's `StochasticVol`, on the default range, mesh and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references

MARKET, PUTS = fd.Market(100.0, 0.04, 0.01), fd.Vanilla([85.0, 100.0, 120.0], 1.0, "put")
# The Feller condition holds in the first, and fails in the others.
TERMS = np.array(
    [[0.05, 2.0, 0.06, 0.3, -0.5], [0.04, 1.0, 0.09, 0.9, -0.7], [0.0, 8.0, 0.05, 1.0, 0.3]]
)


class SquareRoot(fd.StochasticVol):
    v0: float
    kappa: float
    theta: float
    noise: float
    rho: float

    def factor_start(self):
        return self.v0

    def factor_correlation(self):
        return self.rho

    def spot_vol(self, spot, factor, time):
        return jnp.sqrt(factor)

    def factor_drift(self, factor, time):
        return self.kappa * (self.theta - factor)

    def factor_vol(self, factor, time):
        return self.noise * jnp.sqrt(factor)


class Sabr(fd.StochasticVol):
    alpha: float
    beta: float
    nu: float
    rho: float

    def factor_start(self):
        return self.alpha

    def factor_correlation(self):
        return self.rho

    def spot_vol(self, spot, factor, time):
        return factor * spot ** (self.beta - 1)

    def factor_drift(self, factor, time):
        return 0.0

    def factor_vol(self, factor, time):
        return self.nu * factor


def test_hestons_equations_give_hestons_prices():
    terms = TERMS.T[..., None]
    exact = fd.price(PUTS, MARKET, fd.Heston(*terms))
    np.testing.assert_allclose(fd.price(PUTS, MARKET, SquareRoot(*terms)), exact, atol=1e-3)


@pytest.mark.slow
def test_and_his_greeks():
    names = ["delta", "gamma", "theta", "rho"]
    found, exact = (
        fd.greeks(PUTS, MARKET, kind(*TERMS[1]), only=names) for kind in (SquareRoot, fd.Heston)
    )
    for name in names:
        np.testing.assert_allclose(
            getattr(found, name), getattr(exact, name), rtol=3e-3, err_msg=name
        )


def test_a_lognormal_factor_and_a_local_part_match_quantlib():
    curve = ql.YieldTermStructureHandle(ql.FlatForward(references.TODAY, 0.0, ql.Actual365Fixed()))
    engine = ql.FdSabrVanillaEngine(100.0, 0.6, 0.8, 0.6, -0.3, curve, 100, 400, 100)
    expected = []
    for strike in PUTS.strike:
        exercise = ql.EuropeanExercise(references.TODAY + 365)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
        option.setPricingEngine(engine)
        expected.append(option.NPV())
    prices = fd.price(PUTS, fd.Market(100.0), Sabr(0.6, 0.8, 0.6, -0.3))
    np.testing.assert_allclose(prices, expected, atol=2e-3)


def test_paths_have_the_models_variance():
    model = SquareRoot(*TERMS[0])
    spots = fd.simulate(
        [1.0], fd.Market(100.0), model, key=jax.random.key(0), paths=40_000, antithetic=True
    )
    total = 0.06 - 0.01 * (1 - np.exp(-2.0)) / 2
    assert -2 * np.log(spots / 100).mean() == pytest.approx(total, rel=0.02)


def test_a_subclass_of_heston_is_priced_by_its_own_equations():
    class Doubled(fd.Heston):
        def spot_vol(self, spot, factor, time):
            return 2 * jnp.sqrt(factor)

    exact = fd.price(PUTS, MARKET, fd.Heston(0.08, 2.0, 0.08, 0.4, -0.5))
    prices = fd.price(PUTS, MARKET, Doubled(0.02, 2.0, 0.02, 0.2, -0.5))
    np.testing.assert_allclose(prices, exact, atol=1e-3)
