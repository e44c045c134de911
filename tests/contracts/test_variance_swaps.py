import jax
import numpy as np
import pytest
from figures import near
from scipy.stats import ncx2

import jaxfd as fd

MARKET, MODEL = fd.Market(100.0, 0.04, 0.01), fd.BlackScholes(0.25)
TIMES, DRIFT = np.arange(5) / 4, 0.03 - 0.25**2 / 2
METHODS = {
    "grid": fd.FiniteDifference(),
    "simulation": fd.MonteCarlo(jax.random.key(0), paths=2**16),
}


def realised():
    """Four equal normal returns have a sum of squares that is a noncentral chi-square."""
    return ncx2(4, DRIFT**2 / 0.25**2, scale=0.25**2 / 4)


@pytest.mark.parametrize("method", METHODS)
def test_a_cap_on_a_chi_square(method):
    caps = np.array([0.2, 0.35, 5.0])
    expected = [
        realised().expect(lambda x, cap=cap: min(x, cap**2), ub=2.0, points=[min(cap**2, 1.0)])
        for cap in caps
    ]
    found = fd.price(fd.VarianceSwap(TIMES, 0.2, caps), MARKET, MODEL, method=METHODS[method])
    np.testing.assert_allclose(found, np.exp(-0.04) * (np.array(expected) - 0.04), atol=3e-5)


def test_one_under_way_counts_the_move_since_its_last_fixing():
    swap = fd.VarianceSwap(TIMES - 0.35, 0.2, last_fixing=92.0, accrued=0.01)
    first = (np.log(100 / 92) + DRIFT * 0.15) ** 2 + 0.25**2 * 0.15
    expected = 0.01 + first + realised().mean() / 2 - 0.04
    assert fd.price(swap, MARKET, MODEL) == near(np.exp(-0.04 * 0.65) * expected, abs=1e-6)


@pytest.mark.slow
def test_daily_fixings_under_heston_give_the_mean_variance():
    swap, model = fd.VarianceSwap(np.arange(64) / 252), fd.Heston(0.09, 2.0, 0.04, 0.5, -0.7)
    mean = 0.04 + 0.05 * (1 - np.exp(-0.5)) / 0.5
    assert fd.price(swap, fd.Market(100.0), model) == near(mean, abs=1e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"times": [1.0]}, "followed by another"),
        ({"times": [-0.1, 1.0]}, "unless last_fixing is given"),
        ({"times": [0.0, 1.0], "accrued": 0.01}, "zero unless the first of times is past"),
        ({"times": [0.0, 1.0], "cap": 0.0}, "cap must be positive"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(ValueError, match=message):
        fd.VarianceSwap(**terms)
