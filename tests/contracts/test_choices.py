"""Holders' and issuers' choices, against integrals of Black's prices on the day of the choice."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxfd as fd
from examples.chooser import Chooser
from examples.compound import Compound
from references import black_scholes

RATE, YIELD, VOL, DECISION = 0.05, 0.02, 0.3, 0.4
MARKET, MODEL = fd.Market(100.0, RATE, YIELD), fd.BlackScholes(VOL)


def expected(worth, spot=100.0, vol=VOL):
    """Today's value of `worth(spots, option)` on the day, where `option` prices what is left."""
    z = np.linspace(-9, 9, 360_001)
    spots = spot * np.exp((RATE - YIELD - vol**2 / 2) * DECISION + vol * DECISION**0.5 * z)

    def option(kind, strike):
        return black_scholes(kind, spots, strike, 1 - DECISION, vol, RATE, YIELD)

    return np.exp(-RATE * DECISION) * np.trapezoid(norm.pdf(z) * worth(spots, option), z)


def compound(outer, kind, premium=8.0):
    return lambda _, option: np.maximum(outer * (option(kind, 105.0) - premium), 0.0)


def chooser(_, option):
    return np.maximum(option("call", 105.0), option("put", 90.0))


def test_the_four_compound_options():
    terms = {"outer": [[1], [-1]], "inner": [1, -1]}
    options = Compound(expiry=1.0, strike=105.0, decision=DECISION, premium=8.0, **terms)
    exact = [[expected(compound(outer, kind)) for kind in ("call", "put")] for outer in (1, -1)]
    np.testing.assert_allclose(fd.price(options, MARKET, MODEL), exact, atol=1e-4)


def test_a_chooser_and_its_greeks():
    option = Chooser(expiry=1.0, call_strike=105.0, put_strike=90.0, decision=DECISION)
    found = fd.greeks(option, MARKET, MODEL, only=["delta", "gamma"])
    down, here, up = (expected(chooser, spot) for spot in (99.9, 100.0, 100.1))
    assert found.price == pytest.approx(here, abs=1e-4)
    assert found.delta == pytest.approx((up - down) / 0.2, abs=1e-5)
    assert found.gamma == pytest.approx((up - 2 * here + down) / 0.01, rel=1e-3)


@pytest.mark.slow
def test_slopes_see_the_choice_move():
    def price(premium, vol):
        option = Compound(expiry=1.0, strike=105.0, decision=DECISION, premium=premium)
        return fd.price(option, MARKET, fd.BlackScholes(vol))

    def exact(premium, vol):
        return expected(compound(1, "call", premium), vol=vol)

    by_premium, by_vol = jax.grad(price, (0, 1))(8.0, VOL)
    assert by_premium == pytest.approx((exact(8.01, VOL) - exact(7.99, VOL)) / 0.02, rel=1e-3)
    assert by_vol == pytest.approx((exact(8, VOL + 1e-3) - exact(8, VOL - 1e-3)) / 2e-3, rel=1e-4)


@pytest.mark.slow
def test_a_simple_chooser_is_a_call_and_a_shorter_put_under_heston():
    market, model = fd.Market(100.0, RATE), fd.Heston(0.06, 1.5, 0.08, 0.6, -0.7)
    strikes = [100.0, 100.0 * np.exp(-RATE * (1 - DECISION))]
    legs = fd.price(fd.Vanilla(strikes, [1.0, DECISION], ["call", "put"]), market, model)
    option = Chooser(expiry=1.0, call_strike=100.0, put_strike=100.0, decision=DECISION)
    assert fd.price(option, market, model) == pytest.approx(float(legs.sum()), abs=2e-3)


class Convertible(fd.Contract):
    """Repays 100 or a share. On one date its holder may take the share; and if the spot is at or
    above a `trigger`, its issuer may end it by paying `called`."""

    called: float
    date: float
    trigger: float

    def dates(self):
        return self.date[..., None]

    def payoff(self, spot):
        return jnp.maximum(spot, 100.0)

    def holder_choices(self, spot, state, time):
        return [fd.Choice(cash=spot, ends=True)]

    def issuer_choices(self, spot, state, time):
        return [fd.Choice(cash=self.called, ends=True, allowed=spot >= self.trigger)]


def test_the_holder_may_convert_before_the_issuer_calls():
    def worth(cap, trigger):
        def on_the_day(spots, option):
            running = 100 * np.exp(-RATE * (1 - DECISION)) + option("call", 100.0)
            return np.maximum(spots, np.where(spots >= trigger, np.minimum(running, cap), running))

        return expected(on_the_day)

    def call(strike):
        return black_scholes("call", 100.0, strike, 1.0, VOL, RATE, YIELD)

    # The last is decided at expiry, where it is worth a share or 95.
    terms = {"called": [115, 105, 95], "date": [DECISION, DECISION, 1.0], "trigger": [0, 108, 0]}
    exact = [worth(115.0, 0.0), worth(105.0, 108.0), 95 * np.exp(-RATE) + call(95.0)]
    found = fd.price(Convertible(expiry=1.0, **terms), MARKET, MODEL)
    np.testing.assert_allclose(found, exact, atol=3e-4)


def test_a_choice_is_never_left_out_in_silence():
    option = Compound(expiry=1.0, strike=105.0, decision=DECISION, premium=8.0)
    sampled = fd.price(option, MARKET, MODEL, method=fd.MonteCarlo(jax.random.key(0)))
    assert sampled == pytest.approx(float(fd.price(option, MARKET, MODEL)), abs=0.02)

    class Undated(Compound):
        def dates(self):
            return None

    with pytest.raises(ValueError, match="has no dates"):
        fd.price(Undated(expiry=1.0, strike=105.0, decision=0.4, premium=8.0), MARKET, MODEL)
