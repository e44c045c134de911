import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxfd as fd
import references
from books import fitted_order, rms

GRID = fd.FiniteDifference()
MARKET, MODEL = fd.Market(100.0, 0.05, 0.02), fd.BlackScholes(0.3)
STRIKES = np.array([81.3, 95.0, 100.0, 100 * np.exp(0.03), 107.7, 131.0])
D2 = (np.log(100 / STRIKES) + 0.03) / 0.3 - 0.15
DIGITAL_CALLS = np.exp(-0.05) * norm.cdf(D2)


def step(spot, strike):
    return jnp.where(spot > strike, 1.0, 0.0)


def calls(strike):
    return references.black_scholes("call", 100, strike, 1, 0.3, 0.05, 0.02)


@pytest.mark.parametrize(("method", "tolerance"), [(GRID, 1e-6), (None, 1e-14)])
def test_european_digitals(method, tolerance):
    contract = fd.Digital(STRIKES, 1.0, [["call"], ["put"]], payout=2.0)
    expected = 2 * np.stack([DIGITAL_CALLS, np.exp(-0.05) - DIGITAL_CALLS])
    assert_allclose(
        fd.price(contract, MARKET, MODEL, method=method), expected, atol=tolerance, rtol=0
    )


@pytest.mark.parametrize("rate", [0.05, -0.01])
def test_american_digitals_pay_at_the_touch(rate):
    kind, strike = ["call", "call", "put", "put", "put"], [100.1, 120, 99, 70, 105]
    found = fd.price(fd.Digital(strike, 1.0, kind, "american"), fd.Market(100, rate, 0.02), MODEL)
    expected = np.vectorize(references.one_touch)(kind, 100, strike, 365, 0.3, rate, 0.02)
    assert_allclose(found, expected, atol=1e-5)


def test_a_bermudan_digital_with_one_date():
    """It pays on the date if in the money then, and is a European digital otherwise."""
    z = np.linspace(-9, (np.log(1.1) + 0.015 * 0.5) / (0.3 * 0.5**0.5), 200_001)
    d2 = (np.log(1 / 1.1) - 0.015 + 0.3 * 0.5**0.5 * z) / (0.3 * 0.5**0.5)
    expected = np.exp(-0.025) * norm.sf(z[-1]) + np.exp(-0.05) * np.trapezoid(
        norm.pdf(z) * norm.cdf(d2), z
    )
    found = fd.price(fd.Digital(110, 1.0, "call", "bermudan", [0.5]), MARKET, MODEL)
    assert found == pytest.approx(expected, abs=2e-5)


def test_a_jump_in_an_own_payoff_keeps_second_order():
    contract, sizes = fd.Payoff(step, 1.0, parameters=[STRIKES]), [48, 96, 192]
    methods = [fd.FiniteDifference(nodes=n, steps=n // 4, extrapolate=False) for n in sizes]
    errors = np.array(
        [fd.price(contract, MARKET, MODEL, method=m) - DIGITAL_CALLS for m in methods]
    )
    assert fitted_order(sizes, [rms(row) for row in errors]) == pytest.approx(2, abs=0.2)


def test_own_payoffs_match_their_replication():
    def mixed(spot, strike):
        return (
            jnp.maximum(10 - jnp.abs(spot - strike), 0)
            + spot**2 / 100
            - 3 * step(spot, strike)
            - 200
        )

    butterfly = calls(STRIKES - 10) - 2 * calls(STRIKES) + calls(STRIKES + 10)
    expected = (
        butterfly + 100 * np.exp(0.06 + 0.09 - 0.05) - 3 * DIGITAL_CALLS - 200 * np.exp(-0.05)
    )
    assert_allclose(
        fd.price(fd.Payoff(mixed, 1.0, parameters=[STRIKES]), MARKET, MODEL), expected, atol=2e-5
    )


@pytest.mark.slow
def test_gradients_see_a_jump_move():
    def total(strikes, rate):
        contract = fd.Payoff(step, 1.0, parameters=[strikes])
        return fd.price(contract, fd.Market(100.0, rate, 0.02), MODEL).sum()

    in_strike, in_rate = jax.grad(total, (0, 1))(STRIKES, 0.05)
    density = np.exp(-0.05) * norm.pdf(D2) / 0.3
    assert_allclose(in_strike, -density / STRIKES, rtol=1e-3)
    assert in_rate == pytest.approx(np.sum(density - DIGITAL_CALLS), rel=1e-3)


def test_american_own_payoffs():
    """One function serves as a put, a call, a one-touch and a capped call."""

    def payoff(spot, sign, cap, touch):
        return jnp.where(touch > 0, spot >= touch, jnp.clip(sign * (spot - 100), 0, cap))

    parameters = [[-1, 1, 1, 1], [1e6, 1e6, 1, 17.3], [0, 0, 117.3, 0]]
    market = fd.Market(100, 0.05, [0.02, 0.08, 0.02, 0.0])
    found = fd.price(fd.Payoff(payoff, 1.0, "american", parameters=parameters), market, MODEL)
    # With no yield a capped call is exercised exactly at the cap.
    capped = references.up_and_out_call(100, 100, 117.3, 365, 0.3, 0.05, rebate=17.3)
    expected = [
        references.american("put", 100, 100, 365, 0.3, 0.05, 0.02),
        references.american("call", 100, 100, 365, 0.3, 0.05, 0.08),
        references.one_touch("call", 100, 117.3, 365, 0.3, 0.05, 0.02),
        capped,
    ]
    assert_allclose(found, expected, atol=2e-4)


def test_a_payoff_written_with_numpy_is_refused_with_the_fix():
    with pytest.raises(ValueError, match=r"jax\.numpy"):
        fd.Payoff(lambda spot: max(spot - 100, 0), 1.0)
