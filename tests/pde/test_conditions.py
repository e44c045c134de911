"""A kink or a jump on a grid must carry its true weight, wherever in a cell it falls."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from jaxfd._pde.conditions.breaks import across_break, breaks_at, cells, find_break, hat_average
from jaxfd._pde.conditions.cut import cut
from jaxfd._pde.conditions.maximum import smooth_maximum

LEVELS = np.linspace(0.41, 0.6, 9)
ABOVE = norm.sf(LEVELS)
EXCESS = norm.pdf(LEVELS) - LEVELS * ABOVE


def step(x):
    return jnp.where(x >= LEVELS, 1.0, 0.0)


def by_search(f):
    return lambda x: hat_average(f, x, find_break(f, *cells(x)))


def by_trading(x):
    inside = step(x[1:]) - step(x[:-1])
    return step(x) + across_break(x, breaks_at([LEVELS], x), inside, inside)


@pytest.mark.parametrize(
    ("values", "exact"),
    [
        (lambda x: smooth_maximum(x - LEVELS, 0.0), EXCESS),
        (by_search(lambda x: jnp.maximum(x - LEVELS, 0.0)), EXCESS),
        (by_search(step), ABOVE),
        (by_trading, ABOVE),
        (lambda x: cut(x, jnp.ones_like(x), LEVELS, 1, True), ABOVE),
    ],
)
def test_the_mean_under_a_smooth_density_is_second_order(values, exact):
    def error(intervals):
        x = jnp.linspace(-8.0, 8.0, intervals + 1)[:, None] + 0 * LEVELS
        return np.sum(values(x) * norm.pdf(x), axis=0) * 16 / intervals - exact

    np.testing.assert_allclose(np.log2(error(128) / error(256)), 2.0, atol=0.1)
