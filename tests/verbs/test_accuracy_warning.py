"""A default price checks itself. If it is doubtful it is refined, and if it stays so it warns."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import books
import jaxfd as fd
import references

MARKET, MODEL = fd.Market(100.0, 0.05), fd.BlackScholes(0.25)
HESTON = fd.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
# Its axes are cut short, which no comparison of a coarse grid with a fine one would show.
NARROW = fd.FiniteDifference()._with(_width=Fraction(1, 6))


def ripples(spot, frequency):
    return 50 + 50 * jnp.sin(frequency * spot)


def test_a_doubtful_price_is_refined_and_the_rest_are_as_under_jit():
    """In the second, the drift leaves a time value only within cents of the strike."""
    puts, model = fd.Vanilla(100.124, 15.0, "put", "american"), fd.BlackScholes([0.2, 0.011])
    market = fd.Market(100.0, 0.042)
    plain, traced = fd.price(puts, market, model), jax.jit(lambda: fd.price(puts, market, model))()
    # So thin a layer is the perpetual put's.
    power = 2 * 0.042 / 0.011**2
    boundary = 100.124 * power / (1 + power)
    exact = (100.124 - boundary) * (100 / boundary) ** -power
    assert plain[0] == pytest.approx(float(traced[0]), abs=1e-10)
    assert abs(plain[1] - exact) < 2e-4 and abs(traced[1] - exact) > 1e-3
    delta = fd.greeks(puts, market, model, only="delta").delta
    assert delta[1] == pytest.approx(-power * exact / 100, rel=0.05)


def test_one_that_stays_doubtful_is_named_with_its_error():
    options = fd.Payoff(ripples, 1.0, parameters=[[0.01, 40.0]])
    message = r"Payoff at index 1 under BlackScholes is doubtful: .* off by about .* tolerance="
    with pytest.warns(fd.AccuracyWarning, match=message) as caught:
        prices = fd.price(options, MARKET, MODEL)
    (warning,) = caught
    assert warning.filename == __file__ and warning.message.doubtful.tolist() == [False, True]
    # So many ripples cancel.
    assert abs(prices[1] - 50 * np.exp(-0.05)) < 3 * warning.message.error[1]


def test_an_ordinary_book_is_not_in_doubt():
    book = books.flat_book(120, seed=8)
    plain = fd.price(*book.inputs, method=fd.FiniteDifference())
    sized = fd.price(*book.inputs, method=fd.FiniteDifference(nodes=192, steps=48))
    np.testing.assert_allclose(plain, sized, rtol=0, atol=1e-10)


@pytest.mark.thorough
def test_the_error_of_solve_counts_the_ends_of_the_axes():
    put = fd.Vanilla(100.0, 1.0, "put")
    solution = fd.solve(put, MARKET, HESTON, method=NARROW)
    assert 0.01 < abs(solution.price - fd.price(put, MARKET, HESTON)) < solution.error


@pytest.mark.slow
def test_a_tolerance_counts_them_too():
    put, model = fd.Vanilla(50.0, 3.0, "put"), fd.SABR(0.2, 1.0, 100.0, 1.0, 0.5)
    assert fd.price(put, fd.Market(100.0), model, tolerance=1e-3) == pytest.approx(1.819, abs=5e-3)


@pytest.mark.thorough
def test_a_grid_that_the_user_has_sized_runs_as_it_is():
    call, coarse = fd.Vanilla(100.0, 1.0), fd.FiniteDifference(nodes=32, steps=4)
    exact = references.black_scholes("call", 100.0, 100.0, 1.0, 1.5, 0.05)
    assert abs(fd.price(call, MARKET, fd.BlackScholes(1.5), method=coarse) - exact) > 2e-3


@pytest.mark.parametrize("terms", [{}, {"past_average": 99.0, "past_years": 0.2}])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_an_asian_is_held_to_a_share_of_its_spot_and_not_of_its_price(kind, terms):
    for payoff in ("average_price", "average_strike"):
        option = fd.Asian(102.0, 1.0, kind, payoff=payoff, **terms)
        assert 80 < option._notional(jnp.array([100.0]))[0] <= 102
