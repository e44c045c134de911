"""The simulation of contracts on one asset, against the grid and against formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from figures import near

import jaxfd as fd
import references
from jaxfd._runtime import threads

QUARTERS, DAYS = np.arange(1, 5) / 4, np.arange(1, 253) / 252
FLAT, VOL = fd.Market(100.0, 0.04, 0.01), fd.BlackScholes(0.25)
DIVIDENDS = fd.Dividends([0.3, 0.75], [2.0, 2.0], [0.0, 0.01])
SETTINGS = {
    "flat": (FLAT, VOL),
    "local": (
        fd.Market(100.0, fd.ZeroCurve([0.5, 2.0], [0.03, 0.05]), 0.01, DIVIDENDS),
        fd.LocalVol(lambda spot, time: 0.25 * (spot / 100) ** -0.6 * (1 + 0.1 * time)),
    ),
    "escrow": (
        fd.Market(100.0, 0.04, 0.0, fd.Dividends([0.3, 0.75], [3.0, 3.0], escrowed=True)),
        VOL,
    ),
    "heston": (FLAT, fd.Heston(0.05, 1.5, 0.06, 0.6, -0.7)),
    "bates": (FLAT, fd.Bates(0.04, 2.0, 0.04, 0.3, -0.5, 0.7, -0.1, 0.15)),
    "merton": (FLAT, fd.Merton(0.2, 0.7, -0.1, 0.15)),
}


class Undeclared(fd.Contract):
    """A note that does not say where its terms jump."""

    level: float

    def dates(self):
        return QUARTERS

    def cash(self, spot, state, time):
        return 0.03 * (spot >= 0.8 * self.level) + (spot >= self.level)

    def ends(self, spot, state, time):
        return spot >= self.level

    def payoff(self, spot):
        return jnp.where(spot < 65, spot / 100, 1.0)


class Target(fd.Contract):
    """It ends once its gains reach 30, which is a jump in a state with a range."""

    def dates(self):
        return QUARTERS

    def state_start(self, spot):
        return 0.0

    def state_range(self, spot, low, high):
        return 0.0, 30.0

    def fix(self, spot, state, time):
        return state + jnp.maximum(spot - 100, 0.0)

    def cash(self, spot, state, time):
        return jnp.maximum(spot - 100, 0.0) - 2.0 * (spot < 90)

    def ends(self, spot, state, time):
        return self.fix(spot, state, time) >= 30

    def path_payoff(self, spot, state, time):
        return 0 * spot


def note(times=QUARTERS, autocall=1.0, **terms):
    return fd.Autocallable(times, 100.0, autocall, 0.02, 0.8, 0.7, **terms)


CONTRACTS = {
    "note": note(memory=True),
    "a day before a date": note(QUARTERS - 0.25 + 1 / 365),
    "daily knock-in": note(monitoring_times=DAYS),
    "continuous knock-in": note(continuous=True),
    "issuer's call": note(autocall=None, issuer_call=True),
    "undeclared": Undeclared(expiry=1.0, level=100.0),
    "target": Target(expiry=1.0),
    "rebate": fd.Barrier(100.0, 1.0, lower=90.0, rebate=2.0),
    "dated rebate": fd.Barrier(
        100.0, 1.0, "put", upper=115.0, rebate=2.0, monitoring_times=QUARTERS
    ),
    "american": fd.Vanilla(100.0, 1.0, "put", "american"),
    "american knock-out": fd.Barrier(100.0, 1.0, "call", "american", upper=125.0),
    "bermudan digital": fd.Digital(110.0, 1.0, "call", "bermudan", QUARTERS[:3]),
    "asian": fd.Asian(100.0, 1.0),
    "lookback": fd.Lookback(1.0),
    "capped variance": fd.VarianceSwap(np.r_[0, QUARTERS], 0.2, 0.3),
}


def sampler(power=16, key=0, **settings):
    return fd.MonteCarlo(jax.random.key(key), paths=2**power, **settings)


QUICK = [("a day before a date", "flat"), ("issuer's call", "flat"), ("note", "local")]
THOROUGH = [("undeclared", "merton"), ("dated rebate", "escrow"), ("continuous knock-in", "flat")]
OTHERS = [(x, "flat") for x in CONTRACTS] + [
    (x, y) for x in ("note", "rebate", "issuer's call") for y in SETTINGS
]


@pytest.mark.parametrize(
    ("contract", "setting", "power"),
    [
        *((*x, 16) for x in QUICK),
        *(pytest.param(*x, 16, marks=pytest.mark.thorough) for x in THOROUGH),
        *(
            pytest.param(*x, 18, marks=pytest.mark.slow)
            for x in dict.fromkeys(OTHERS)
            if x not in QUICK + THOROUGH
        ),
    ],
)
def test_prices_and_first_slopes_are_the_grid_s(contract, setting, power):
    problem, names = (CONTRACTS[contract], *SETTINGS[setting]), ["delta", "vega", "rho"]
    found = fd.greeks(*problem, method=sampler(power), only=names)
    grid = fd.FiniteDifference(nodes=192, steps=48)
    expected = fd.greeks(*problem, method=grid, only=names)
    size = float(problem[0]._notional(np.array(100.0)).sum())
    assert found.price == near(expected.price, abs=1.2e-3 * size)
    for name, floor in zip(names, (1e-4, 1e-2, 1e-2), strict=True):
        assert getattr(found, name) == near(getattr(expected, name), rel=0.03, abs=floor * size), (
            name
        )


def on_one_asset(contract, market=FLAT, model=VOL):
    """The default simulation takes it in this form."""
    return fd.WorstOf(contract), fd.JointMarket([market]), fd.Correlated([model], 0.0)


def test_second_slopes_and_theta_are_a_formula_s():
    problem = fd.Asian(100.0, 1.0, fixing_times=QUARTERS, average="geometric"), FLAT, VOL
    found, expected = fd.greeks(*problem, method=sampler()), fd.greeks(*problem)
    for name in ("gamma", "theta", "dividend_rho"):
        assert getattr(found, name) == near(getattr(expected, name), rel=0.01), name
    assert found.vanna == near(expected.vanna, abs=0.01)
    assert found.volga == near(expected.volga, abs=0.5)


@pytest.mark.parametrize("contract", ["note", pytest.param("undeclared", marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_slopes_in_levels_see_their_jumps_move(contract):
    name = "knock_in" if contract == "note" else "level"
    terms = CONTRACTS[contract]

    def price(level, method):
        return fd.price(terms._with(**{name: level}), FLAT, VOL, method=method)

    level = jnp.asarray(getattr(terms, name))
    expected = (price(level * 1.001, None) - price(level * 0.999, None)) / (0.002 * level)
    assert jax.grad(price)(level, sampler(16 if contract == "note" else 21)) == near(
        expected, rel=0.03
    )


@pytest.mark.thorough
def test_it_composes_with_jit_vmap_and_hessian():
    def price(spot):
        return fd.price(
            *on_one_asset(fd.Vanilla(100.0, 1.0), fd.Market(spot, 0.04)), method=sampler(14)
        )

    spots = jnp.array([90.0, 100.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(price))(spots), price(spots), rtol=1e-6)
    gamma = fd.greeks(fd.Vanilla(100.0, 1.0), fd.Market(100.0, 0.04), VOL).gamma
    assert jax.jit(jax.hessian(price))(100.0) == near(gamma, rel=0.01)


def test_the_interval_holds_the_price_as_often_as_it_says_and_sobol_s_points_narrow_it():
    problem = fd.Asian(100.0, 1.0, fixing_times=QUARTERS, average="geometric"), FLAT, VOL
    exact = fd.price(*problem)
    found = [fd.sample_price(*problem, method=sampler(12, key)) for key in range(60)]
    assert sum(x.low < exact < x.high for x in found) >= 51
    misses, errors = np.array([(x.price - exact, x.standard_error) for x in found]).T
    assert np.std(misses) == near(errors.mean(), rel=0.3)
    # Independent paths would leave about 0.13.
    assert errors.mean() < 0.03
    assert (found[0].bias, found[0].paths, found[0].steps) == (0.0, 2**12, 1)


@pytest.mark.both_paths
def test_no_path_depends_on_the_cores_or_on_the_batch(monkeypatch):
    method = fd.MonteCarlo(jax.random.key(3), paths=5002)
    asians = fd.Asian([100.0, 90.0], 1.0, fixing_times=QUARTERS, average="geometric")
    both = fd.price(asians, FLAT, VOL, method=method)
    monkeypatch.setattr(threads, "cores", lambda: 5)
    assert fd.price(asians[1], FLAT, VOL, method=method) == near(both[1], rel=1e-13)


def test_a_tolerance_is_met_or_warned_of():
    problem = fd.Asian(100.0, 1.0, fixing_times=QUARTERS, average="geometric"), FLAT, VOL
    found = fd.sample_price(*problem, method=sampler(12), tolerance=2e-3)
    assert found.paths > 2**16 and found.high - found.price <= 2e-3
    assert found.price == near(fd.price(*problem), abs=3e-3)
    assert fd.price(*problem, method=sampler(12), tolerance=2e-3) == near(found.price, abs=3e-3)
    with pytest.warns(fd.AccuracyWarning, match="tolerance of 1e-09 is out of reach"):
        fd.price(*problem, method=sampler(12), tolerance=1e-9)
    with pytest.raises(ValueError, match="over the limit"):
        fd.sample_price(*problem, method=sampler(12), tolerance=1e-9)


@pytest.mark.thorough
def test_steps_under_a_local_vol_are_of_second_order_and_their_bias_is_seen():
    model, exact = (
        fd.CEV(0.5, 0.3, 100.0),
        references.cev_call(100.0, 100.0, 1.0, 0.5 * 100**0.7, 0.3),
    )
    problem = on_one_asset(fd.Vanilla(100.0, 1.0), fd.Market(100.0), model)
    rough = fd.sample_price(*problem, method=sampler(18, steps=1))
    fine = fd.price(*problem, method=sampler(18, steps=4))
    assert abs(fine - exact) < abs(rough.price - exact) / 8
    assert 1 < rough.bias / (rough.price - exact) < 2.2


@pytest.mark.thorough
def test_frequent_looks_are_priced_on_two_levels_with_no_bias(monkeypatch):
    """Without its shift, the rough level's barrier is far from right, and must be corrected."""
    from jaxfd._methods.simulation import estimate, plan

    monkeypatch.setattr(estimate, "_USUAL_NORMALS", 2**22)
    monkeypatch.setattr(plan, "_OVERSHOOT", 0.0)
    monkeypatch.setenv("JAXFD_CACHE_DIR", "")
    contract = fd.Autocallable(QUARTERS, 100.0, 1.1, 0.02, 0.8, 0.8, monitoring_times=DAYS)
    expected = fd.price(contract, FLAT, VOL)
    assert fd.price(*on_one_asset(contract)) == near(expected, abs=2.5e-4)


@pytest.mark.thorough
def test_no_vol_no_life_and_a_barrier_touched_already():
    option = fd.Barrier(100.0, [1.0, 0.0, 1.0], lower=[90.0, 90.0, 101.0], rebate=2.0)
    market, model = fd.Market([100.0, 105.0, 100.0], 0.04), fd.BlackScholes([0.0, 0.2, 0.2])
    found = fd.price(option, market, model, method=sampler(8))
    np.testing.assert_allclose(found, [100 * (1 - np.exp(-0.04)), 5.0, 2.0], rtol=1e-12)


def test_a_choice_that_changes_a_state_with_a_range_is_refused():
    class Restruck(Target):
        def holder_choices(self, spot, state, time):
            return [fd.Choice(state=state + 1)]

    with pytest.raises(ValueError, match="state_values for any state that a choice changes"):
        fd.price(Restruck(expiry=1.0), FLAT, VOL, method=sampler())
