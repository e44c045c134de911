"""Stochastic local vol, and the forward equation in two factors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import simulation

import jaxfd as fd
import references

HESTON = fd.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
MARKET = fd.Market(
    100.0, fd.ZeroCurve([1.0, 2.0], [0.03, 0.05]), 0.01, fd.Dividends([0.6], [2.0], [0.01])
)
SURFACE = fd.LocalVol(
    times=[0.0, 2.0], spots=[40, 100, 200], vols=[[0.4, 0.22, 0.2], [0.35, 0.26, 0.2]]
)
EXPIRIES = np.array([[1 / 12], [0.5], [2.0]])
CALLS = fd.Vanilla(100 * np.exp(0.23 * np.sqrt(EXPIRIES) * np.linspace(-2, 2, 5)), EXPIRIES)

slow = pytest.mark.slow


def test_it_has_cevs_vanillas_and_its_own_barriers():
    """The far barrier leaves a vanilla, which tests the leverage. The near one tests the rest."""
    market, terms = fd.Market(100.0), (0.04, 1.5, 0.05, 0.6, -0.7)
    surface, strikes = fd.CEV(0.25, 0.5, 100.0), np.array([85.0, 100.0, 120.0])
    model = fd.StochasticLocalVol.matching(surface, fd.Heston(*terms), market, horizon=1.0)
    found = fd.price(fd.Barrier([*strikes, 100.0], 1.0, upper=[400.0] * 3 + [130.0]), market, model)
    expected = [references.cev_call(100.0, strike, 1.0, 2.5, 0.5) for strike in strikes]
    np.testing.assert_allclose(found[:3], expected, atol=5e-3)

    leverage = jax.jit(model.leverage)
    dynamics = simulation.heston(*terms, lambda *at: np.asarray(leverage(*at)))
    paths = simulation.paths(dynamics, 100.0, 0, 0, [1.0], 100, 50_000, np.random.default_rng(0))
    paid = np.maximum(paths.spots[-1] - 100, 0) * paths.survival(130.0, -1)
    assert found[3] == pytest.approx(paid.mean(), abs=4 * paid.std() / np.sqrt(len(paid)))


@pytest.fixture(scope="module")
def model():
    return fd.StochasticLocalVol.matching(SURFACE, HESTON, MARKET, horizon=2.0)


@pytest.mark.thorough
def test_it_has_the_local_vols_vanillas(model):
    found, wanted = (
        fd.implied_vol(fd.price(CALLS, MARKET, x), CALLS, MARKET).vol for x in (model, SURFACE)
    )
    np.testing.assert_allclose(found, wanted, atol=3e-4)


@slow
def test_hestons_own_surface_needs_no_leverage():
    """Dupire's formula on Heston's prices gives the surface."""
    market, heston = fd.Market(100.0), fd.Heston(0.04, 1.5, 0.05, 0.4, -0.6)
    times, spots = (
        np.linspace(0.1, 1.0, 31)[:, None] ** 2,
        100 * np.exp(0.08 * np.sinh(np.linspace(-3.2, 3.2, 121))),
    )
    strikes = np.clip(spots, *100 * np.exp(np.array([-1.2, 0.8])[:, None, None] * np.sqrt(times)))

    def calls(strike, life):
        return np.asarray(
            fd.price(
                fd.Vanilla(strike, life, np.where(strikes > 100, "call", "put")), market, heston
            )
        )

    ageing = (calls(strikes, 1.001 * times) - calls(strikes, 0.999 * times)) / (0.002 * times)
    bend = (
        calls(1.001 * strikes, times) - 2 * calls(strikes, times) + calls(0.999 * strikes, times)
    ) / 1e-6
    surface = fd.LocalVol(times=times[:, 0], spots=spots, vols=np.sqrt(2 * ageing / bend))
    model = fd.StochasticLocalVol.matching(surface, heston, market, horizon=1.0)
    when = np.array([[0.1], [0.4], [0.95]])
    leverage = model.leverage(100 * np.exp(0.2 * np.sqrt(when) * np.linspace(-2, 1.5, 8)), when)
    np.testing.assert_allclose(leverage, 1.0, atol=0.01)


@pytest.mark.thorough
def test_it_saves_and_refuses_what_is_past_its_horizon(model, tmp_path):
    fd.save_model(tmp_path / "model.json", model, MARKET)
    saved = fd.load_model(tmp_path / "model.json")
    np.testing.assert_array_equal(
        fd.price(CALLS, saved.market, saved.model), fd.price(CALLS, MARKET, model)
    )
    with pytest.raises(ValueError, match="within the horizon"):
        fd.price(fd.Vanilla(100.0, 3.0), MARKET, model)


@slow
def test_matching_is_differentiable():
    market, barrier = fd.Market(100.0, 0.03), fd.Barrier(100.0, 1.0, upper=130.0)

    def price(x):
        parts = fd.CEV(x[0], 0.5, 100.0), fd.Heston(0.04, 1.5, 0.05, x[1], -0.5)
        return fd.price(
            barrier, market, fd.StochasticLocalVol.matching(*parts, market, horizon=1.0)
        )

    x = jnp.array([0.25, 0.4])
    bumped = [(price(x + step) - price(x - step)) / 0.01 for step in 0.005 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(price)(x), bumped, rtol=0.01)


@slow
def test_dynamics_that_cannot_give_the_surface_are_refused():
    wild = fd.Heston(0.04, 0.5, 0.04, 2.0, -0.9)
    with pytest.raises(ValueError, match="no leverage was found"):
        fd.StochasticLocalVol.matching(fd.BlackScholes(0.25), wild, fd.Market(100.0), horizon=2.0)


@pytest.mark.thorough
def test_the_forward_equation_gives_hestons_prices():
    market = fd.Market(100.0, 0.05, 0.01, fd.Dividends([0.3], [0.0], [0.02]))
    found = fd.price(CALLS, market, HESTON, method=fd.Dupire())
    np.testing.assert_allclose(found, fd.price(CALLS, market, HESTON), atol=1e-3)
