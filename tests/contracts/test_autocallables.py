"""Autocallables, against a simulation in NumPy and strips of digitals."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

import jaxfd as fd

RATE, VOL, TIMES = 0.04, 0.3, np.arange(1, 7) / 2
MARKET, MODEL = fd.Market(100.0, RATE, 0.01), fd.BlackScholes(VOL)
TERMS = {"times": TIMES, "initial": 105.0, "coupon": 0.03, "knock_in": 0.65}
STEPPING = np.linspace(1.05, 0.8, 6)


def simulated(memory=False, continuous=False, watched=(), missed=0, knocked_in=False):
    shocks = norm.ppf(qmc.Sobol(6, seed=0).random_base2(20))
    logs = np.cumsum((0.03 - VOL**2 / 2) / 2 + VOL * np.sqrt(0.5) * shocks, 1) + np.log(100 / 105)
    before = np.c_[np.full(len(logs), np.log(100 / 105)), logs[:, :-1]]
    alive, owed, paid, safe = 1.0, missed, 0.0, 1.0 - knocked_in
    for k, (start, end) in enumerate(zip(before.T - np.log(0.65), logs.T, strict=True)):
        above = end - np.log(0.65)
        if continuous:
            safe *= (above > 0) * -np.expm1(-np.maximum(4 * start * above / VOL**2, 0.0))
        safe *= above > 0 if k in (*watched, 5) else 1.0
        earns, ends = end >= np.log(0.8), end >= np.log(STEPPING[k])
        paid += alive * np.exp(-RATE * TIMES[k]) * (0.03 * (1 + owed) * earns + ends)
        alive, owed = alive * ~ends, memory * ~earns * (owed + 1)
    repaid = safe + (1 - safe) * np.minimum(np.exp(end), 1.0)
    return np.mean(paid + alive * np.exp(-RATE * 3) * repaid)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"memory": True, "continuous": True}, {"memory": True, "continuous": True}),
        ({}, {}),
        slow({"memory": True, "missed_coupons": 2}, {"memory": True, "missed": 2}),
        slow({"monitoring_times": TIMES[[1, 3]]}, {"watched": (1, 3)}),
        slow({"continuous": True, "knocked_in": True}, {"knocked_in": True}),
        slow({"knocked_in": True}, {"knocked_in": True}),
    ],
)
def test_it_matches_a_simulation(terms, words):
    note = fd.Autocallable(**TERMS, coupon_barrier=0.8, autocall_levels=STEPPING, **terms)
    assert fd.price(note, MARKET, MODEL) == pytest.approx(simulated(**words), abs=1e-4)


def above(level, times, power=0, spot=100.0):
    """What `(spot / initial) ** power` is worth, if paid at or above a level."""
    mean, deviation = np.log(spot / 105) + (0.03 - VOL**2 / 2) * times, VOL * np.sqrt(times)
    chance = norm.cdf((mean - np.log(level)) / deviation + power * deviation)
    return np.exp(-RATE * times + power * (mean + deviation**2 / 2)) * chance


def strip(times, barrier, spot=100.0):
    loss = above(1e-9, times[-1], 1, spot) - above(0.65, times[-1], 1, spot)
    coupons = 0.03 * sum(above(barrier, time, 0, spot) for time in times)
    return coupons + above(0.65, times[-1], 0, spot) + loss


def test_one_that_is_never_called_is_a_strip_of_digitals():
    """The coupon's barrier is on the knock-in, in the same cell as it, and far from it."""
    barriers = np.array([0.65, 0.651, 0.9])
    found = fd.price(
        fd.Autocallable(**TERMS, autocall=np.inf, coupon_barrier=barriers), MARKET, MODEL
    )
    np.testing.assert_allclose(found, strip(TIMES, barriers), atol=2e-6)


@pytest.mark.slow
def test_delta_and_gamma_are_smooth_a_day_before_a_date():
    times, spots = TIMES - 0.5 + 1 / 365, np.linspace(98.0, 112.0, 57)
    note = fd.Autocallable(**TERMS | {"times": times}, autocall=np.inf, coupon_barrier=1.0)
    found = fd.greeks(note, fd.Market(spots, RATE, 0.01), MODEL, only=["delta", "gamma"])
    down, level, up = (strip(times, 1.0, spots + bump) for bump in (-0.01, 0.0, 0.01))
    for figure, exact in [
        (found.delta, (up - down) / 0.02),
        (found.gamma, (up - 2 * level + down) / 1e-4),
    ]:
        np.testing.assert_allclose(figure, exact, atol=5e-3 * np.abs(exact).max())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "needs autocall or autocall_levels"),
        ({"autocall_levels": [1.0, 0.9]}, "a level for each of the 6 times"),
        ({"autocall": 1.0, "missed_coupons": 1}, "zero without memory"),
        ({"autocall": 1.0, "times": [-0.5]}, "the last of times must be after today"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        fd.Autocallable(**TERMS | terms)
