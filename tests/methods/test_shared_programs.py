"""A single option is solved by programs that contracts share, with the result of one program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
from jaxfd._runtime.programs import Program

MARKET = fd.Market(100.0, 0.04, 0.01, fd.Dividends([0.3, 0.75], [1.0, 1.5]))
TIMES = np.arange(1, 5) / 4
# No other test has a grid of this size, so each program is first needed here.
GRID = fd.FiniteDifference(nodes=104, steps=20)
MODEL = fd.LocalVol(times=[0, 0.4], spots=[80, 100, 120], vols=[[0.3, 0.25, 0.2], [0.3, 0.2, 0.2]])
NOTE = fd.Autocallable(TIMES, 100.0, 1.0, 0.02, 0.8, 0.65)


class Coupons(fd.Contract):
    trigger: float
    times: jax.Array

    def dates(self):
        return self.times

    def cash(self, spot, state, time):
        return 0.01 * (spot > self.trigger)

    def payoff(self, spot):
        return jnp.minimum(spot / 100, 1.0)


@pytest.fixture
def needed(monkeypatch):
    """The names of the programs that are not yet in memory when they are called."""
    names, find = [], Program._executable

    def noted(self, *arguments):
        names.append(self.function.__name__)
        return find(self, *arguments)

    monkeypatch.setattr(Program, "_executable", noted)
    return names


def test_a_second_contract_and_a_second_verb_share_the_layout_and_the_march(needed):
    price = float(fd.price(NOTE, MARKET, MODEL, method=GRID))
    assert {"_layout", "_march"} <= {*needed}
    needed.clear()
    fd.price(Coupons(expiry=0.8, trigger=95.0, times=TIMES), MARKET, MODEL, method=GRID)
    assert needed and not {"_layout", "_march"} & {*needed}
    needed.clear()
    greeks = fd.greeks(NOTE, MARKET, MODEL, method=GRID, only=["delta", "gamma", "theta"])
    assert needed == ["_on_solution"] and greeks.price == pytest.approx(price, abs=1e-14)


@pytest.mark.parametrize(
    "contract",
    [
        NOTE,
        pytest.param(
            fd.Barrier(100.0, 1.0, "put", "american", lower=80.0, upper=130.0, window=(0.2, 0.9)),
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_the_stages_agree_with_one_program_on_each_grids_own_shape(contract):
    spots = np.array([100.0, 92.0])
    market = fd.Market(spots, 0.04, 0.01, MARKET.dividends)
    whole = jax.jit(lambda market: fd.price(contract, market, MODEL, method=GRID))(market)
    assert_allclose(fd.price(contract, market, MODEL, method=GRID), whole, rtol=1e-11)


def test_a_few_options_slopes_wait_until_they_are_read():
    puts = fd.Vanilla([95.0, 105.0], 1.0, "put", "american")
    market = fd.Market(100.0, 0.04, 0.0, MARKET.dividends)
    greeks = fd.greeks(puts, market, fd.BlackScholes(0.25))
    assert "theta" in vars(greeks) and "vega" not in vars(greeks)
    up, down = (fd.price(puts, market, fd.BlackScholes(0.25 + x)) for x in (1e-4, -1e-4))
    assert_allclose(greeks.vega, (up - down) / 2e-4, rtol=1e-5)
    assert "rho" in vars(greeks) and "volga" not in vars(greeks)
