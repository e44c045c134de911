"""The grid takes a description with three factors that diffuse, and the simulation any number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfd as fd
from jaxfd._description.joint_payoffs import AnyOfSeveral
from jaxfd._description.process import Process
from jaxfd._description.terms import Terms
from jaxfd._inputs.fields import Input
from jaxfd._methods.finite_difference.readout import extrapolated
from jaxfd._methods.finite_difference.sizes import Axes, Plan, size_of
from jaxfd._methods.finite_difference.solver import Grids, Posed, assemble
from jaxfd._methods.lowering import Description

SPOTS, VOLS, YIELDS = np.array([[95.0, 100.0, 110.0], [0.2, 0.25, 0.35], [0.0, 0.01, 0.03]])
CORRELATION = np.array([[1.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 1.0]])
ONE = np.ones(1)


class GeometricPut(Input):
    def __call__(self, *spots):
        return jnp.maximum(100.0 - jnp.cbrt(spots[0] * spots[1] * spots[2]), 0.0)


def described(american):
    assets = (
        fd.BlackScholes(vol * ONE)._process(fd.Market(spot * ONE, 0.05 * ONE, income * ONE)).asset
        for spot, vol, income in zip(SPOTS, VOLS, YIELDS, strict=True)
    )
    terms = Terms(ONE, AnyOfSeveral(GeometricPut()), -ONE, american == ONE)
    return Description(terms, Process(tuple(assets), CORRELATION[None]))


def as_one_asset(exercise):
    """The geometric mean of lognormal spots is lognormal."""
    variance = VOLS @ CORRELATION @ VOLS / 9
    market = fd.Market(np.cbrt(SPOTS.prod()), 0.05, np.mean(YIELDS + VOLS**2 / 2) - variance / 2)
    put = fd.Vanilla(100.0, 1.0, "put", exercise)
    return float(fd.price(put, market, fd.BlackScholes(variance**0.5)))


@jax.jit
def on_the_grid(description):
    plan = Plan(Axes.of(description))
    problem = assemble(Posed(description, size_of(description, plan, 32, 16), plan))
    return extrapolated(*Grids(2).solved(problem).read(description.process)).terms[0, 0]


@pytest.mark.thorough
@pytest.mark.parametrize(("exercise", "error"), [("european", 4e-4), ("american", 2e-3)])
def test_a_put_on_the_geometric_mean_of_three(exercise, error):
    found = float(on_the_grid(described(exercise == "american")))
    assert found == pytest.approx(as_one_asset(exercise), abs=error)
