"""Each scheme's order in time, and each operator's in space, on equations with known solutions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

from jaxfd._pde.diffusion import Diffusion
from jaxfd._pde.march import march
from jaxfd._pde.meshers.levels import Levels
from jaxfd._pde.meshers.sinh import sinh_grid
from jaxfd._pde.meshers.state_grid import StateGrid
from jaxfd._pde.meshers.time import graded_timeline
from jaxfd._pde.operators.correlated import CorrelatedOperator, Differences
from jaxfd._pde.operators.three_point import Operator, Spacing
from jaxfd._pde.schemes.adi import craig_sneyd, forward_euler
from jaxfd._pde.schemes.composite import strang
from jaxfd._pde.schemes.theta import ThetaStep, projection

ONE = jnp.ones(1)


def order(error, size):
    return np.log2(error(size) / error(2 * size))


def bell(x, variance):
    return np.exp(-(x**2) / (2 * variance)) / np.sqrt(variance)


def stepped(step, values, count):
    return jax.lax.fori_loop(0, count, lambda _, values: step(values), values)


def test_bdf2_on_a_sinh_mesh_and_graded_steps_is_second_order():
    def error(size):
        x = sinh_grid(16 * size, ONE, 8 * ONE, 9 * ONE)
        timeline = graded_timeline(ONE, jnp.array([[0.3]]), 4, ONE)
        grid = Spacing.of(x, relative=False)
        # The variance grows at the rate 2t.
        problem = Diffusion(timeline, grid, jnp.asarray(bell(x, 1.0)), lambda t: t, lambda t: 2 * t)
        return np.abs(march(problem, size)[0].values - bell(x, 2.0)).max()

    assert order(error, 8) == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize(("theta", "expected"), [(0.0, 1), (0.5, 2), (1.0, 1)])
def test_a_theta_scheme(theta, expected):
    x = np.linspace(0.0, np.pi, 9)[:, None]
    ends, mode = (x == 0) | (x == np.pi), np.sin(x)
    rate = 2 * (1 - np.cos(x[1])) / x[1] ** 2 + 0.3

    def error(steps):
        operator = Operator(Spacing.of(x, ends, relative=False), 2.0 / steps, 0.0)
        step = ThetaStep(operator, 0.3 / steps, theta, ends, 0.0, -1.0, None, projection)
        return np.abs(
            stepped(lambda v: step.advance(v, v), mode, steps) - np.exp(-rate) * mode
        ).max()

    assert order(error, 40) == pytest.approx(expected, abs=0.05)


def plane(nodes, length=1.0):
    """`u_xx / 2 + 0.6 u_xy + u_yy / 2 + 0.2 u_x`, over a step."""
    x, y = Differences.of(nodes, (1,)), Differences.of(nodes, (0,))
    mixed = 0.6 * length * x.slope * y.slope
    return CorrelatedOperator(
        [x.stencil(length, 0.2 * length), y.stencil(length, 0.0)], [mixed], 0.9
    )


def test_the_nine_point_operator_is_second_order_on_a_sinh_mesh():
    def error(intervals):
        nodes = sinh_grid(intervals, ONE, 2 * ONE, 3 * ONE)
        values = np.exp(0.5 * nodes[:, None] - 0.3 * nodes)
        exact = (0.5**2 / 2 - 0.6 * 0.5 * 0.3 + 0.3**2 / 2 + 0.2 * 0.5) * values
        return abs(plane(nodes).apply(values) - exact)[intervals // 4, intervals // 4, 0]

    assert order(error, 32) == pytest.approx(2.0, abs=0.05)


@pytest.mark.parametrize(
    ("scheme", "moves", "expected"),
    [(forward_euler, 0, 1), (craig_sneyd, 0, 2), (craig_sneyd, 1, 2)],
)
def test_a_step_in_two_dimensions(scheme, moves, expected):
    nodes = jnp.linspace(-3.0, 3.0, 9)[:, None]
    start, growth = bell(nodes[:, None], 1.0) * bell(nodes, 2.0), moves * 0.3 * nodes[:, None]
    generator = jax.jacfwd(lambda v: plane(nodes).apply(v) + growth * v)(start).reshape(81, 81)
    exact = expm(generator) @ start.ravel()

    def error(steps):
        def half(values):
            return jnp.exp(growth / (2 * steps)) * values

        change = strang(functools.partial(scheme, plane(nodes, 1 / steps)), half, half)
        return np.abs(stepped(lambda v: v + change(v, 0.0), start, steps).ravel() - exact).max()

    assert order(error, 32) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("low", [0.5, -1.0, 1.0])
def test_levels_are_read_at_fourth_order_and_keep_their_centre(low):
    levels = Levels.about(ONE, (low * ONE, 4 * ONE), 0.1, 512, 4)
    points = jnp.linspace(low, 4.0, 2000)[None, :, None, None]

    def error(factor):
        coarse = levels.coarser(factor)
        assert coarse.nodes[int(coarse.centre[0]), 0] == 1.0
        np.testing.assert_allclose(coarse.nodes[:: len(coarse.nodes) - 1, 0], [low, 4.0])
        grid = StateGrid((coarse,))
        straight = grid.read(3 * grid.nodes[0], [2 * points - 3])
        np.testing.assert_allclose(straight, 6 * points - 9, atol=1e-11)
        return np.abs(grid.read(jnp.exp(grid.nodes[0]), [points]) - np.exp(points)).max()

    assert order(error, 1) == pytest.approx(-4.0, abs=0.5)
