"""The GPU's kernel for sweeps, run by Pallas's interpreters, against loops in NumPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfd import _compat
from jaxfd._numerics import sweep_kernel
from jaxfd._numerics.recurrence import linear
from jaxfd._numerics.recurrence_spec import Recurrence

pytestmark = pytest.mark.platform

PAIR = jax.tree.structure((0, 0))
RANDOM = np.random.default_rng(1)


def looped(weights, sources, axis, reverse):
    weights, sources = (np.moveaxis(x, axis, 0) for x in np.broadcast_arrays(weights, sources))
    states, state = np.empty(weights.shape), 0.0
    for row in range(len(states))[:: -1 if reverse else 1]:
        states[row] = state = weights[row] * state + sources[row]
    return np.moveaxis(states, 0, axis)


def swept(launch, rule, *inputs):
    return jax.jit(functools.partial(sweep_kernel._by_kernel, launch, rule=rule))(*inputs)


@pytest.mark.parametrize(
    ("weights", "sources", "axis"),
    [
        ((7, 1), (7, 130), 0),
        ((1, 1), (7, 1), 0),
        ((3, 1, 1), (1, 7, 2), 1),
        ((7, 4, 1), (7, 1, 5), 0),
    ],
)
@pytest.mark.parametrize("reverse", [False, True])
def test_inputs_of_any_shape(weights, sources, axis, reverse):
    inputs = RANDOM.uniform(size=weights), RANDOM.uniform(size=sources)
    rule = Recurrence(linear, PAIR, reverse=reverse, axis=axis)
    (found,) = swept(_compat.interpreted, rule, *inputs)
    np.testing.assert_allclose(found, looped(*inputs, axis, reverse), rtol=1e-14)


def with_largest(state, largest, weight, source):
    return (after := weight * state + source), jnp.maximum(largest, after)


def test_blocks_of_threads_in_the_gpu_interpreter():
    from jax.experimental.pallas import mosaic_gpu

    inputs = RANDOM.uniform(size=(5, 1)), RANDOM.uniform(size=(5, 200))
    rule = Recurrence(with_largest, PAIR, parts=2, tallies=1, reverse=True)
    with mosaic_gpu.force_gpu_interpret_mode():
        states, largest = swept(_compat.over_lanes, rule, *inputs)
    expected = looped(*inputs, 0, True)
    np.testing.assert_allclose(states, expected, rtol=1e-14)
    np.testing.assert_allclose(largest[0], expected.max(0), rtol=1e-14)


def slightly_wrong(*arguments):
    return [x * 1.000001 for x in _compat.interpreted(*arguments)]


def broken(*arguments):
    raise NotImplementedError


@pytest.mark.parametrize("launch", [slightly_wrong, broken])
def test_a_kernel_that_fails_its_trial_is_not_used(launch, caplog):
    inputs = RANDOM.uniform(size=(2, 9, 3))
    (found,) = sweep_kernel.by_kernel(launch, *jnp.asarray(inputs), rule=Recurrence(linear, PAIR))
    np.testing.assert_allclose(found, looped(*inputs, 0, False), rtol=1e-14)
    assert "failed its trial" in caplog.text
