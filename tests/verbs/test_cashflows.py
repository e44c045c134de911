import jax
import numpy as np
import pytest
from figures import near
from scipy.stats import multivariate_normal, norm

import jaxfd as fd

MARKET, MODEL = fd.Market(100.0, 0.04), fd.BlackScholes(0.25)
TIMES = np.array([0.25, 0.5, 1.0])
SAMPLER = fd.MonteCarlo(jax.random.key(0), paths=2**16)
BOTH = pytest.mark.parametrize(
    "method", [None, pytest.param(SAMPLER, marks=pytest.mark.thorough)], ids=["grid", "simulation"]
)


def stays_below(level, count):
    """The chance of that on each of the first so many dates."""
    times = TIMES[:count]
    logs = multivariate_normal(
        (0.04 - 0.25**2 / 2) * times, 0.25**2 * np.minimum.outer(times, times), seed=0
    )
    return logs.cdf(np.full(count, np.log(level / 100)))


@BOTH
def test_a_note_s_chances_of_a_call_are_those_of_a_normal(method):
    note = fd.Autocallable(TIMES, 100.0, 1.05, 0.02, coupon_barrier=0.0, knock_in=0.7)
    flows = fd.cashflows(note, MARKET, MODEL, method=method)
    reaches = np.array([1.0, stays_below(105, 1), stays_below(105, 2)])
    ends = -np.diff(reaches, append=0.0)
    np.testing.assert_array_equal(flows.times, TIMES)
    np.testing.assert_allclose(flows.end_probability, ends, atol=5e-4)
    np.testing.assert_allclose(flows.expected[:2], (0.02 * reaches + ends)[:2], atol=5e-4)
    assert flows.expected_life == near(ends @ TIMES, abs=5e-4)
    assert flows.expected @ MARKET.discount(TIMES) == near(fd.price(note, MARKET, MODEL), abs=1e-4)
    assert flows.to_polars().columns == ["time", "expected", "end_probability"]


@pytest.mark.thorough
def test_a_knock_out_ends_and_pays_its_rebate_on_its_looks():
    option = fd.Barrier(
        100.0, 1.0, "put", upper=110.0, rebate=3.0, monitoring_times=[TIMES, [0.5, 0, 0]]
    )
    flows = fd.cashflows(option, MARKET, MODEL)
    early = -np.diff([1.0, stays_below(110, 1), stays_below(110, 2)])
    np.testing.assert_allclose(flows.end_probability[0], [*early, 1 - early.sum()], atol=2e-4)
    np.testing.assert_allclose(flows.expected[0, :2], 3 * early, atol=5e-4)
    np.testing.assert_array_equal(flows.times[1], [0.5, 1.0, 0.0])
    values = (flows.expected * MARKET.discount(flows.times)).sum(-1)
    np.testing.assert_allclose(values, fd.price(option, MARKET, MODEL), atol=1e-3)


@pytest.mark.slow
@BOTH
def test_a_bermudan_digital_ends_when_it_first_pays(method):
    flows = fd.cashflows(
        fd.Digital(110.0, 1.0, "call", "bermudan", TIMES), MARKET, MODEL, method=method
    )
    paid = -np.diff([1.0, *(stays_below(110, x) for x in (1, 2, 3))])
    np.testing.assert_allclose(flows.expected, paid, atol=1e-3)
    np.testing.assert_allclose(flows.end_probability[:2], paid[:2], atol=1e-3)


def test_a_european_pays_once():
    flows = fd.cashflows(fd.Digital(100.0, [1.0, 4.0]), MARKET, MODEL)
    np.testing.assert_allclose(
        flows.expected[:, 0], norm.cdf((0.04 - 0.25**2 / 2) / 0.25 * np.array([1, 2]))
    )
    np.testing.assert_array_equal(flows.expected_life, [1.0, 4.0])
    with pytest.raises(ValueError, match="an American may end at any time"):
        fd.cashflows(fd.Vanilla(100.0, 1.0, "put", "american"), MARKET, MODEL)
