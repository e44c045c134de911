"""Contracts whose state is a tuple."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import jaxfd as fd
from references import black_scholes

RATE, VOL, FIRST, SECOND = 0.05, 0.25, 0.3, 0.6
MARKET, MODEL = fd.Market(100.0, RATE), fd.BlackScholes(VOL)


class Seen(NamedTuple):
    fixing: jax.Array
    was_high: jax.Array


class Boosted(fd.Contract):
    """A call struck at the spot of the second date, doubled if the first date's was high."""

    trigger: float

    def dates(self):
        return np.array([FIRST, SECOND])

    def state_start(self, spot):
        return Seen(spot, 0.0)

    def state_values(self):
        return None, [0.0, 1.0]

    def fix(self, spot, state, time):
        first = self.date_index(time) == 0
        return spot, jnp.where(first, spot >= self.trigger, state.was_high)

    def path_payoff(self, spot, state, time):
        return (1 + state.was_high) * jnp.maximum(spot - state.fixing, 0.0)


def boosted(trigger, spot=100.0):
    d1 = (np.log(spot / trigger) + (RATE + VOL**2 / 2) * FIRST) / (VOL * FIRST**0.5)
    return spot * (1 + norm.cdf(d1)) * black_scholes("call", 1.0, 1.0, 1 - SECOND, VOL, RATE)


def test_a_fixing_beside_a_flag():
    found = fd.price(Boosted(expiry=1.0, trigger=[95.0, 110.0]), MARKET, MODEL)
    np.testing.assert_allclose(found, boosted(np.array([95.0, 110.0])), atol=5e-4)


def test_the_simulation_reads_the_same_state():
    method = fd.MonteCarlo(jax.random.key(0), paths=100_000, steps=4)
    found = fd.price(Boosted(expiry=1.0, trigger=110.0), MARKET, MODEL, method=method)
    assert found == pytest.approx(boosted(110.0), abs=0.15)


@pytest.mark.slow
def test_slopes_and_the_whole_solution():
    def price(trigger, spot):
        return fd.price(Boosted(expiry=1.0, trigger=trigger), fd.Market(spot, RATE), MODEL)

    by_trigger, delta = jax.grad(price, (0, 1))(110.0, 100.0)
    assert by_trigger == pytest.approx((boosted(110.01) - boosted(109.99)) / 0.02, rel=1e-3)
    assert delta == pytest.approx((boosted(110, 100.01) - boosted(110, 99.99)) / 0.02, rel=1e-3)
    solution = fd.solve(Boosted(expiry=1.0, trigger=110.0), MARKET, MODEL)
    assert abs(solution.price - boosted(110.0)) < solution.error < 0.02
    # At expiry the plane is that of the fixing, with today's flag.
    spots, fixings = np.asarray(solution.spots[-1]), np.asarray(solution.second_factor[-1])
    paying = (spots > 1.3 * fixings) & (spots < spots.max())
    np.testing.assert_allclose(solution.values[-1][paying], (spots - fixings)[paying], rtol=0.01)


class Flags(fd.Contract):
    """Pays 1 for a high spot on the first date, 10 for one on the second, and 100 more for both."""

    def dates(self):
        return np.array([FIRST, SECOND])

    def state_start(self, spot):
        return 0.0, 0.0

    def state_values(self):
        return np.arange(2.0), np.arange(3.0)

    def fix(self, spot, state, time):
        return tuple(x + (spot >= 105) * (self.date_index(time) == k) for k, x in enumerate(state))

    def path_payoff(self, spot, state, time):
        return state[0] + 10 * state[1] + 100 * state[0] * state[1] + 0 * spot


@pytest.mark.slow
def test_two_flags():
    times = np.array([FIRST, SECOND])
    d2 = (np.log(100 / 105) + (RATE - VOL**2 / 2) * times) / (VOL * times**0.5)
    correlation = (FIRST / SECOND) ** 0.5
    both = multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0).cdf(d2)
    exact = np.exp(-RATE) * (norm.cdf(d2) @ [1, 10] + 100 * both)
    assert fd.price(Flags(expiry=1.0), MARKET, MODEL) == pytest.approx(exact, abs=2e-3)


class Remembering(fd.Contract):
    """A call struck at a weighted geometric mean of the spots on two dates, kept apart."""

    def dates(self):
        return np.array([FIRST, SECOND])

    def state_start(self, spot):
        return spot, spot

    def fix(self, spot, state, time):
        return state[1], spot

    def path_payoff(self, spot, state, time):
        return jnp.maximum(spot - state[0] ** 0.75 * state[1] ** 0.25, 0.0)


@pytest.mark.slow
def test_two_ranges_match_margrabes_formula():
    mean_time, variance = 0.75 * FIRST + 0.25 * SECOND, FIRST + 0.25**2 * (SECOND - FIRST)
    strike = 100 * np.exp((RATE - VOL**2 / 2) * mean_time + VOL**2 * variance / 2)
    vol = VOL * (1 - 2 * mean_time + variance) ** 0.5
    exact = black_scholes("call", 100.0, strike, 1.0, vol, RATE)
    assert fd.price(Remembering(expiry=1.0), MARKET, MODEL) == pytest.approx(exact, abs=2e-3)


class Averaged(fd.Contract):
    """A put on the continuous average, which a high spot on either date cancels."""

    def dates(self):
        return np.array([FIRST, SECOND])

    def state_start(self, spot):
        return 1.0, spot

    def state_values(self):
        return [0.0, 1.0], None

    def accrue(self, spot, state, start, end):
        return state[0], spot + (state[1] - spot) * start / jnp.maximum(end, 1e-12)

    def fix(self, spot, state, time):
        return state[0] * (spot < 105), state[1]

    def path_payoff(self, spot, state, time):
        return state[0] * jnp.maximum(102 - state[1], 0.0) + 0 * spot


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (Averaged(expiry=1.0), MODEL),
        (Boosted(expiry=1.0, trigger=105.0), fd.Heston(0.06, 1.5, 0.08, 0.5, -0.6)),
    ],
    ids=["accruing", "heston"],
)
def test_the_grid_agrees_with_simulation(contract, model):
    method = fd.MonteCarlo(jax.random.key(1), paths=1_000_000, steps=50)
    simulated = fd.price(contract, MARKET, model, method=method)
    assert fd.price(contract, MARKET, model) == pytest.approx(float(simulated), rel=5e-3)


def test_mistakes_are_named():
    class Three(Remembering):
        def state_start(self, spot):
            return spot, spot, spot

    with pytest.raises(ValueError, match=r"at most two states with a range. MonteCarlo"):
        fd.price(Three(expiry=1.0), MARKET, MODEL)
    with pytest.raises(ValueError, match="3 parts, so fix must give a tuple of as many"):
        fd.price(Three(expiry=1.0), MARKET, MODEL, method=fd.MonteCarlo(jax.random.key(0)))
