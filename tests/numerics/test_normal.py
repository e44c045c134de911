"""The quick forms of the normal distribution."""

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import norm

from jaxfd._numerics.normal import quick_cdf, quick_pdf

X = np.concatenate([np.linspace(-12, 12, 4801), [-1e9, 1e9]])


def test_they_are_as_close_as_they_say():
    assert_allclose(quick_cdf(X), norm.cdf(X), rtol=0, atol=1e-10)
    assert_allclose(quick_pdf(X), norm.pdf(X), rtol=0, atol=1e-10)
    assert (quick_cdf(X) > 0).all() and (np.diff(quick_cdf(X[:-2])) >= 0).all()


def test_so_are_their_derivatives_however_far_out():
    slope = jax.grad(quick_cdf)
    assert_allclose(jax.vmap(slope)(X), norm.pdf(X), rtol=0, atol=1e-10)
    assert_allclose(X * jax.vmap(jax.grad(slope))(X), -(X**2) * norm.pdf(X), rtol=0, atol=1e-9)
