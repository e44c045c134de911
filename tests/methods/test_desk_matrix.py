"""The path-dependent notes and options under every kind of model, with dividends and curves."""

import functools

import jax
import numpy as np
import pytest
from test_matrix import MARKET, WORDS

import jaxfd as fd

pytestmark = pytest.mark.slow

QUARTERS = np.arange(1, 5) / 4
CONTRACTS = {
    "lookback": fd.Lookback(1.0, "put", extreme=104.0),
    "dated lookback": fd.Lookback(1.0, "call", 102.0, 99.0, QUARTERS[:3]),
    "touch": fd.Touch(1.0, 85.0, 125.0, payout=10.0, paid="touch", window=(0.2, 0.8)),
    "knock-in": fd.Barrier(102.0, 1.0, "put", lower=88.0, knock="in", rebate=1.0),
    "asian": fd.Asian(102.0, 1.0, "put"),
    "forward start": fd.ForwardStart(0.4, 1.0, "call", 1.03),
    "cliquet": fd.Cliquet(QUARTERS - 0.1, -0.04, 0.06, last_fixing=98.0, accrued=0.01),
    "limited cliquet": fd.Cliquet([0.0, *QUARTERS], -0.04, 0.06, 0.01, 0.15),
    "autocallable": fd.Autocallable(QUARTERS, 101.0, 1.02, 0.02, 0.85, 0.75, True, continuous=True),
}
HESTON = 0.0625, 1.5, 0.07, 0.4, -0.6
MODELS = {
    "term": lambda: fd.TermVol([0.45, 1.0], [0.3, 0.2]),
    "cev": lambda: fd.CEV(0.25, 0.5, 100.0),
    "heston": lambda: fd.Heston(*HESTON),
    "merton": lambda: fd.Merton(0.2, 0.8, -0.12, 0.15),
    "bates": lambda: fd.Bates(*HESTON, 0.8, -0.12, 0.15),
    "sabr": lambda: fd.SABR(0.25, 0.6, 100.0, 0.5, -0.4),
    "slv": functools.cache(
        lambda: fd.StochasticLocalVol.matching(MODELS["cev"](), fd.Heston(*HESTON), MARKET, 1.0)
    ),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", CONTRACTS)
def test_the_grid_agrees_with_simulation(name, model):
    inputs = CONTRACTS[name], MARKET, MODELS[model]()
    sampled = fd.sample_price(
        *inputs, method=fd.MonteCarlo(jax.random.key(1), paths=100_000, steps=128)
    )
    assert abs(fd.price(*inputs) - sampled.price + sampled.bias) < 4 * sampled.standard_error


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("lookback", "cev"),
        ("dated lookback", "term"),
        ("touch", "merton"),
        ("forward start", "sabr"),
        ("cliquet", "bates"),
        ("limited cliquet", "cev"),
        ("autocallable", "merton"),
    ],
)
def test_the_gradient_in_every_term_matches_a_bump(name, model):
    named, structure = jax.tree.flatten_with_path((CONTRACTS[name], MARKET, MODELS[model]()))
    values = [np.asarray(value) for _, value in named]
    held = (*WORDS, "at_touch", "memory", "continuous", "times", "monitoring_times", "expiry")
    free = [k for k, (path, _) in enumerate(named) if getattr(path[-1], "name", "") not in held]

    def price(scales):
        scaled = {k: values[k] * scale for k, scale in zip(free, scales, strict=True)}
        return fd.price(*structure.unflatten([scaled.get(k, x) for k, x in enumerate(values)]))

    ones = np.ones(len(free))
    bumped = [
        (price(ones + step) - price(ones - step)) / 0.004 for step in 0.002 * np.eye(len(free))
    ]
    np.testing.assert_allclose(
        jax.grad(price)(ones), bumped, rtol=0.01, atol=2e-3 * float(price(ones))
    )
