"""Many options on one market and model, which `method=None` prices together."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from jaxfd._runtime import groups

GRID = fd.FiniteDifference()
FLAT = fd.Market(100.0, 0.05, 0.02)
CURVE = fd.ZeroCurve([0.25, 2.0], [0.06, 0.03])
PAYING = fd.Market(100.0, CURVE, 0.005, fd.Dividends([0.1, 0.35, 0.6], [0.7, 0.7, 0.9]))
HESTON = fd.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
TERM = fd.TermVol([0.2, 0.6, 1.0], [0.35, 0.2, 0.25])
SKEW = fd.LocalVol(
    times=[0, 1], spots=[60, 100, 150], vols=[[0.36, 0.22, 0.17], [0.33, 0.25, 0.21]]
)
KINDS = np.array(["call", "put"])[:, None, None]
# Theta holds gamma times half the variance of the spot, which is about 250 here.
LIMITS = {"price": 1e-4, "delta": 2e-5, "gamma": 2e-5, "theta": 5e-3, "vega": 2e-2, "rho": 3e-2}


def chain(exercise, expiries=(0.1, 1.0), strikes=32):
    return fd.Vanilla(np.linspace(70, 130, strikes), np.array(expiries)[:, None], KINDS, exercise)


@pytest.fixture
def solves(monkeypatch):
    """Fills with the name of the method and the number of options, for each shared solve."""
    seen, run = [], groups.run

    def noted(task, worker, batch, index):
        rows = np.arange(batch.size) if index is None else np.sort(index)
        seen.extend((type(worker).__name__, len(x)) for x in groups.groups_of(worker, batch, rows))
        return run(task, worker, batch, index)

    monkeypatch.setattr(groups, "run", noted)
    return seen


def test_europeans_under_a_local_vol_have_the_greeks_of_the_cev_formula(solves):
    strikes, expiries = np.linspace(70, 140, 15), np.array([[18 / 365], [1.0]])

    def exact(spot=100.0):
        return np.vectorize(references.cev_call)(spot, strikes, expiries, 3.0, 0.5)

    found = fd.greeks(fd.Vanilla(strikes, expiries), fd.Market(100.0), fd.CEV(0.3, 0.5, 100.0))
    assert solves == [("Dupire", 30)]
    up, down = exact(100.05), exact(99.95)
    assert_allclose(found.price, exact(), atol=5e-5, rtol=0)
    assert_allclose(found.delta, (up - down) / 0.1, atol=2e-5, rtol=0)
    gamma = (up - 2 * exact() + down) / 0.05**2
    assert_allclose(found.gamma, gamma, atol=1e-5, rtol=0)
    assert_allclose(found.theta, -(30.0**2) / 2 * gamma, atol=5e-3, rtol=0)


@pytest.mark.parametrize(
    ("exercise", "market", "model", "expected"),
    [
        ("european", PAYING, SKEW, [("Dupire", 128)]),
        ("american", PAYING, SKEW, [("OneOperator", 32)] * 4),
        ("american", fd.Market(100.0, CURVE, 0.02), TERM, [("EveryStrike", 32)] * 4),
    ],
    ids=["forward", "one operator", "every strike"],
)
def test_prices_are_those_of_a_grid_for_each(exercise, market, model, expected, solves):
    options = chain(exercise)
    found = fd.price(options, market, model)
    assert solves == expected
    assert_allclose(found, fd.price(options, market, model, method=GRID), atol=1e-4, rtol=0)


def test_every_strike_and_expiry_of_ikonen_and_toivanen_s_puts(solves):
    """Their spots of 8 to 12 on a strike of 10 are here strikes on one spot."""
    spots, published = np.arange(8.0, 13), [2.0, 1.10763, 0.52004, 0.21368, 0.08205]
    puts = fd.Vanilla(100 / spots, np.array([[0.05], [0.25], [0.5]]), "put", "american")
    market, model = fd.Market(10.0, 0.1), fd.Heston(0.0625, 5.0, 0.16, 0.9, 0.1)
    found = fd.price(puts, market, model)
    assert solves == [("EveryStrike", 15)]
    assert_allclose(found[1] * spots / 10, published, atol=1e-4, rtol=0)
    assert_allclose(found, fd.price(puts, market, model, method=GRID), atol=3e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exercise", "market", "model", "looser"),
    [
        ("european", PAYING, SKEW, 1),
        ("european", PAYING, fd.SABR(0.2, 0.7, 100.0, 0.5, -0.4), 2),
        ("american", PAYING, SKEW, 1),
        ("american", fd.Market(100.0, CURVE, 0.02), TERM, 1),
        ("american", FLAT, fd.Merton(0.2, 0.5, -0.1, 0.15), 5),
        ("american", FLAT, HESTON, 20),
    ],
    ids=["local vol", "sabr", "one operator", "term vol", "merton", "heston"],
)
def test_greeks_are_those_of_a_grid_for_each(exercise, market, model, looser, solves):
    """These strikes are clear of the exercise boundary, where gamma jumps."""
    options, some = chain(exercise), np.s_[..., 10:19:4]
    found = fd.greeks(options, market, model)
    assert sum(count for _, count in solves) == 128
    alone = fd.greeks(options[some], market, model, method=GRID)
    for name, limit in LIMITS.items():
        actual, desired = getattr(found, name)[some], getattr(alone, name)
        assert_allclose(actual, desired, atol=looser * limit, rtol=0, err_msg=name)


def test_only_options_with_the_same_market_share_a_solve(solves):
    """Two spots have many options each, the third has few, and one option has expired."""
    spots, expiries = np.repeat([100.0, 90.0, 110.0], [30, 30, 3]), np.full(63, 0.5)
    expiries[0] = 0.0
    options = fd.Vanilla(np.linspace(80, 120, 63), expiries)
    market = fd.Market(spots, CURVE, 0.005, PAYING.dividends)
    found = fd.price(options, market, SKEW)
    assert sorted(solves) == [("Dupire", 29), ("Dupire", 30)]
    assert_allclose(found, fd.price(options, market, SKEW, method=GRID), atol=1e-4, rtol=0)


def test_a_price_that_the_shared_solve_doubts_is_the_grid_s(solves):
    """A normal spot that has paid cash reaches zero between the forward equation's nodes."""
    market = fd.Market(100.0, -0.02, 0.056, fd.Dividends([0.04, 0.3, 0.7], [1.8, 4.0, 5.0]))
    puts, model = fd.Vanilla(np.linspace(80, 120, 24), 1.2, "put"), fd.CEV(0.47, 0.0, 100.0)
    found = fd.price(puts, market, model)
    assert solves == [("Dupire", 24)]
    assert_allclose(found, fd.price(puts, market, model, method=GRID), atol=2e-3, rtol=0)
    with pytest.warns(fd.AccuracyWarning, match="Dupire cannot be refined"):
        fd.price(puts, market, model, method=fd.Dupire())


@pytest.mark.thorough
def test_a_traced_input_is_shared_only_if_its_shape_says_so(solves):
    puts = fd.Vanilla(np.linspace(80, 120, 32), 0.75, "put", "american")

    def total(spot, vols):
        return fd.price(puts, fd.Market(spot, 0.05), fd.TermVol([0.3, 1.0], vols)).sum()

    vols, step = np.array([0.3, 0.2]), np.array([0.0, 1e-3])
    slopes = jax.jit(jax.grad(total, (0, 1)))(100.0, vols)
    assert solves == [("EveryStrike", 32)]
    assert_allclose(slopes[0], (total(100.05, vols) - total(99.95, vols)) / 0.1, rtol=1e-4)
    vega = (total(100.0, vols + step) - total(100.0, vols - step)) / 2e-3
    assert_allclose(slopes[1][1], vega, rtol=1e-3)
    solves.clear()
    jax.eval_shape(total, np.full(32, 100.0), vols)
    assert solves == []
