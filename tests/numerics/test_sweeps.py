"""Tridiagonal solves, with and without a lower bound, against dense linear algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfd._numerics.complementarity import solve_above
from jaxfd._numerics.half_line import Obstacle
from jaxfd._numerics.lazy import Affine
from jaxfd._numerics.tridiagonal import solve_free
from jaxfd._pde.operators.three_point import Operator, Spacing, Steady

pytestmark = [pytest.mark.both_paths, pytest.mark.oldest]
LOWER, UPPER, RHS = np.random.default_rng(0).uniform(0.1, 30.0, (3, 40, 1))
LOWER[0] = UPPER[-1] = 0.0


def matrix(lower):
    lower, upper = lower[:, 0], UPPER[:, 0]
    return jnp.diag(1 + lower + upper) - jnp.diag(lower[1:], -1) - jnp.diag(upper[:-1], 1)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jacfwd, jax.jacrev])
def test_a_sweep_and_its_derivatives(transform):
    found = jax.jit(transform(lambda lower: solve_free(Steady(lower, UPPER), Affine(RHS))))(LOWER)
    expected = jax.jit(transform(lambda lower: jnp.linalg.solve(matrix(lower), RHS)))(LOWER)
    np.testing.assert_allclose(found[..., 1:, :], expected[..., 1:, :], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("peak", [0, 20])
def test_a_bounded_solve_is_complementary(peak):
    bound = 40.0 - 3.0 * np.abs(np.arange(40.0) - peak)[:, None]
    obstacle = Obstacle(Affine(bound), None)
    values = solve_above(Steady(LOWER, UPPER), Affine(RHS), obstacle, np.array([peak > 0]))
    slack = np.stack([matrix(LOWER) @ values - RHS, values - bound])
    assert (slack[1] == 0).any() and (slack[1] > 1).any()
    np.testing.assert_allclose(slack.min(0), 0.0, atol=1e-10)


def test_the_point_of_contact_converges_at_second_order_between_nodes():
    """`v - v'' = -1` above zero, with contact at `edge`, is `cosh(x - edge) - 1`."""
    edges = np.linspace(0.3, 0.35, 7)

    def error(intervals):
        x = np.linspace(0.0, 1.0, intervals + 1)[:, None] + 0 * edges
        exact, last = np.cosh(np.maximum(x - edges, 0.0)) - 1, x == 1
        operator = Operator(Spacing.of(x, last, relative=False), 2.0, 0.0)
        obstacle = Obstacle(Affine(0 * x), Affine(1 + 0 * x), behind=0 * x)
        values = solve_above(operator, Affine(np.where(last, exact, -1.0)), obstacle, None)
        return np.abs(values - exact)[intervals // 2].max()

    assert error(80) < error(20) / 14


@pytest.mark.both_paths
@pytest.mark.parametrize("pushes", [False, True])
def test_an_operator_that_lanes_share_solves_as_a_copy_for_each_does(pushes):
    nodes, strikes = np.linspace(0.5, 1.5, 17)[:, None], np.array([0.9, 1.0, 1.2])
    behind = np.r_[nodes[:1], nodes[:-1]] if pushes else None
    push = Affine(nodes, 0.0, 0.01 * strikes) if pushes else None
    obstacle = Obstacle(Affine(nodes, -1.0, strikes), push, behind)
    held = Affine(np.maximum(strikes - nodes, 0.0) - 0.01 * strikes)

    @jax.jit
    def solved(variance):
        return solve_above(Steady.of(nodes, variance, 0.0), held, obstacle, None)

    shared = solved(np.full(1, 0.02))
    assert 0.1 < np.mean(shared == strikes - nodes) < 0.9
    np.testing.assert_allclose(shared, solved(np.full(3, 0.02)), atol=1e-13)
