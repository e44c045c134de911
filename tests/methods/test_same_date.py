"""Events of one date happen in the stated order: drop, watch or fixing, then exercise."""

import itertools

import numpy as np
import pytest

import jaxfd as fd

MODEL = fd.BlackScholes(0.25)


def market(date, cash=4.0):
    return fd.Market(100, 0.05, dividends=fd.Dividends(np.reshape(date, (-1, 1)), [cash]))


def dates():
    """For the drop, the look and the exercise: every way to share a date, then a moment apart."""
    shared = np.array([x for x in itertools.product([0.4, 0.5], repeat=3) if len(set(x)) < 3])
    return np.concatenate([shared, shared + np.array([-1e-7, 0, 1e-7])]).T[..., None]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "call", "upper": 110, "knock": "in"},
        {"kind": "call", "upper": 110, "knock": "out"},
        {"kind": "put", "lower": 92, "knock": "in"},
        {"kind": "put", "lower": 92, "knock": "out"},
    ],
    ids=lambda terms: f"{terms['kind']} {terms['knock']}",
)
def test_each_pair_for_a_barrier(terms):
    drop, look, exercise = dates()
    contract = fd.Barrier(
        100, 1, exercise="bermudan", exercise_times=exercise, monitoring_times=look, **terms
    )
    together, apart = np.split(fd.price(contract, market(drop), MODEL), 2)
    np.testing.assert_allclose(together, apart, atol=5e-3)


@pytest.mark.slow
def test_each_pair_for_an_average():
    drop, fixing, exercise = dates()
    fixings = np.hstack([fixing * 0 + 0.2, fixing, fixing * 0 + 1])
    contract = fd.Asian(100, 1, "put", "bermudan", exercise, fixing_times=fixings)
    together, apart = np.split(fd.price(contract, market(drop), MODEL), 2)
    np.testing.assert_allclose(together, apart, atol=5e-3)


def test_a_knock_in_cannot_be_exercised_before_the_drop_that_lets_it_in():
    """The first is the European. The figures are from a separate solver."""
    watched = [[1.0], [0.5], [0.0]]
    contract = fd.Barrier(
        [100, 100, 80],
        1,
        "call",
        "american",
        upper=[110, 110, np.inf],
        lower=[0, 0, 90],
        knock="in",
        monitoring_times=watched,
    )
    paying = fd.Market(100, 0.05, dividends=fd.Dividends([[1.0], [0.5], [0.5]], [[4], [4], [5]]))
    np.testing.assert_allclose(
        fd.price(contract, paying, MODEL), [9.79146, 6.41478, 8.98965], atol=2e-4
    )
