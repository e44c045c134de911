"""Whole chunks under XLA's full optimiser, which the other tests do without."""

import os
import re

import jax
import numpy as np
import pytest
from processes import calling, check

import jaxfd as fd
import references

pytestmark = [pytest.mark.platform, pytest.mark.oldest]


def optimised():
    assert "level" not in os.environ["XLA_FLAGS"]
    rng = np.random.default_rng(0)
    terms = rng.choice(["call", "put"], 128), rng.uniform(70, 130, 128), rng.integers(7, 729, 128)
    vols = rng.uniform(0.1, 0.6, 128)

    def inputs(shift=0.0):
        book = fd.Vanilla(terms[1], terms[2] / 365, terms[0], "american")
        return book, fd.Market(100.0, 0.05, 0.02), fd.BlackScholes(vols + shift)

    def exact(shift):
        rows = zip(*terms, vols + shift, strict=True)
        return np.array([references.american(k, 100, *row, 0.05, 0.02) for k, *row in rows])

    grid = fd.FiniteDifference()
    assert np.sqrt(np.mean((fd.price(*inputs(), method=grid) - exact(0.0)) ** 2)) < 1e-4
    vegas = jax.jit(lambda x: fd.greeks(*inputs(x), method=grid, only=["vega", "rho"]))
    compiled = vegas.lower(0.0).compile()
    errors = np.abs(compiled(0.0).vega - (exact(1e-4) - exact(-1e-4)) / 2e-4)
    assert np.percentile(errors, 95) < 2e-2
    # A sweep that copies a whole array for each row is right, and fifty times too slow.
    sweeps = [
        x for x in compiled.as_text().split("\n}") if "update-slice" in x and "_next_state" in x
    ]
    bodies = set(re.findall(r"body=(%[\w.-]+)", compiled.as_text()))
    rows = [x for x in sweeps if x.split()[0] in bodies]
    assert rows and not [x for x in rows if re.search(r"193,128\]\S* copy\(", x)]
    # Constants must stay out of the native kernels, where they would abort the process.
    np.testing.assert_allclose(
        jax.jit(lambda: fd.price(*inputs(), method=grid))(), compiled(0.0).price, atol=1e-9
    )


def test_the_optimised_build():
    check(calling(optimised, XLA_FLAGS=""))
