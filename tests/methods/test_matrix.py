"""Every contract under every model of one asset, on the grid, with dividends and curves."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import own
import pytest

import jaxfd as fd

GRID = fd.FiniteDifference()
MARKET = fd.Market(
    100.0,
    fd.ZeroCurve([0.35, 1.2], [0.03, 0.05]),
    fd.ZeroCurve([0.45, 1.3], [0.02, 0.01]),
    fd.Dividends([0.3, 0.65], [2.0, 3.0]),
)
DATES, CHANCES = np.array([0.2, 0.55, 0.9]), [0.4, 0.75]
CONTRACTS = {
    "vanilla": functools.partial(fd.Vanilla, 102.0, kind="put"),
    "digital": functools.partial(fd.Digital, 85.0, kind="put", payout=20.0),
    "payoff": functools.partial(
        fd.Payoff, lambda s, k: jnp.maximum(k - s, 0) ** 2 / 20, parameters=[102.0]
    ),
    "knock-out": functools.partial(fd.Barrier, 102.0, kind="put", upper=118.0, rebate=1.0),
    "knock-in": functools.partial(
        fd.Barrier, 102.0, kind="put", lower=88.0, knock="in", rebate=1.0, monitoring_times=DATES
    ),
    "asian": functools.partial(fd.Asian, 102.0, kind="put", past_average=99.0, past_years=0.2),
    "dated asian": functools.partial(fd.Asian, payoff="average_strike", fixing_times=DATES),
    "asian payoff": functools.partial(
        fd.AsianPayoff, lambda s, a, cap: jnp.clip(a - s, 0, cap), parameters=[15.0]
    ),
    "own count": functools.partial(own.Fader, strike=95.0, trigger=97.0, times=DATES),
    "own maximum": functools.partial(own.BestOf, strike=104.0, times=DATES),
    "own note": functools.partial(
        own.Note, coupon=2.0, protection=80.0, times=DATES, levels=[110.0, 104.0, 98.0]
    ),
}
# Each model is Black-Scholes in disguise when `x` is zero.
MODELS = {
    "flat": lambda x: fd.BlackScholes(0.25 + 0.05 * x),
    "term": lambda x: fd.TermVol([0.5, 1.0], [0.25 + 0.05 * x, 0.25 - 0.05 * x]),
    "cev": lambda x: fd.CEV(0.25, 1 - 0.5 * x, 100.0),
    "table": lambda x: fd.LocalVol(
        times=[0.1, 1.5], spots=[40, 250], vols=0.25 + x * np.array([[0.1, -0.1], [0.05, -0.05]])
    ),
    "spline": lambda x: fd.SplineLocalVol(
        [1.0], [[60, 100, 160]], [0.3], [0.25 + x * np.array([0.05, 0.0, -0.03])]
    ),
    "heston": lambda x: fd.Heston(0.0625, 1.5, 0.0625 + 0.01 * x, 0.4 * x, -0.6),
    "own": lambda x: own.MeanRevertingVol(np.log(0.25), 2.0, np.log(0.25) - 0.1 * x, 0.6 * x, -0.5),
}


def cases(all_of_them, quick, in_ci=()):
    marks = dict.fromkeys(in_ci, pytest.mark.thorough) | dict.fromkeys(quick, ())
    return [pytest.param(*x, marks=marks.get(x, pytest.mark.slow)) for x in all_of_them]


STYLES = ["european", "bermudan", "american"]
# A grid of three axes can be refined only by half, which leaves these doubtful.
DOUBTED = {("dated asian", "heston"): ["bermudan"]}
# An American on an average is refined once, which may not settle one with a cap.
MAY_BE_DOUBTED = {("asian payoff", model): ["american"] for model in MODELS}
# With a cap and three axes, other styles stay doubtful too.
MAY_BE_DOUBTED |= {("asian payoff", "heston"): STYLES, ("asian payoff", "own"): STYLES[1:]}


def of_each_style(name):
    return CONTRACTS[name](expiry=1.0, exercise=STYLES, exercise_times=CHANCES)


@functools.cache
def on_the_grid(name, model, x):
    """The price of each style, and the styles that are warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.AccuracyWarning)
        prices = fd.price(of_each_style(name), MARKET, MODELS[model](x), method=GRID)
    doubts = [each.message for each in caught if each.category is fd.AccuracyWarning]
    return prices, [STYLES[k] for each in doubts for k in np.flatnonzero(each.doubtful)]


IN_CI = [("knock-in", "cev"), ("knock-out", "heston")]


@pytest.mark.parametrize(
    ("name", "model"),
    cases([(c, m) for c in CONTRACTS for m in MODELS], [("own note", "flat")], IN_CI),
)
def test_the_grid_agrees_with_simulation(name, model):
    prices, doubted = on_the_grid(name, model, 1.0)
    excused = set(MAY_BE_DOUBTED.get((name, model), []))
    assert [x for x in doubted if x not in excused] == DOUBTED.get((name, model), [])
    paths = fd.MonteCarlo(jax.random.key(1), paths=100_000, steps=48)
    sampled = fd.sample_price(CONTRACTS[name](expiry=1.0), MARKET, MODELS[model](1.0), method=paths)
    assert abs(prices[0] - sampled.price + sampled.bias) < 4 * sampled.standard_error
    assert (np.diff(prices) > -2e-3).all()
    # No simulation gives early exercise so closely, but the same numbers must come out of every
    # model's code.
    disguised, doubted = on_the_grid(name, model, 0.0)
    assert set(doubted) <= excused
    np.testing.assert_allclose(disguised, on_the_grid(name, "flat", 0.0)[0], rtol=1e-3)


WORDS = ("style", "sign", "inward", "geometric", "floats")
DIFFERENTIATED = [
    ("vanilla", "own", "american"),
    ("vanilla", "table", "bermudan"),
    ("digital", "term", "american"),
    ("payoff", "spline", "bermudan"),
    ("knock-out", "heston", "american"),
    ("knock-in", "cev", "bermudan"),
    ("asian", "heston", "european"),
    ("dated asian", "term", "american"),
    ("asian payoff", "flat", "european"),
    ("own count", "flat", "european"),
    ("own maximum", "cev", "bermudan"),
    ("own note", "flat", "european"),
]


@pytest.mark.parametrize(("name", "model", "style"), cases(DIFFERENTIATED, DIFFERENTIATED[1:2]))
def test_the_gradient_in_every_leaf_matches_a_bump(name, model, style):
    chances = CHANCES if style == "bermudan" else None
    contract = CONTRACTS[name](expiry=1.0, exercise=style, exercise_times=chances)
    named, structure = jax.tree.flatten_with_path((contract, MARKET, MODELS[model](1.0)))
    values = [np.asarray(value) for _, value in named]
    free = [k for k, (path, _) in enumerate(named) if getattr(path[-1], "name", "") not in WORDS]

    @jax.jit
    def price(changed):
        """Under `jit` no price is refined, so the bumps and the gradient are of one function."""
        inputs = structure.unflatten([changed.get(k, x) for k, x in enumerate(values)])
        return fd.price(*inputs, method=GRID)

    def bumped(k, place, share):
        """Per unit of relative change, so that one tolerance serves every leaf."""
        bump = share * values[k] * (np.arange(values[k].size) == place).reshape(values[k].shape)
        up, down = (price(start | {k: values[k] + x}) for x in (bump, -bump))
        return float(up - down) / (2 * share)

    gradient = jax.jit(jax.grad(price))(start := {k: values[k] for k in free})
    misses = {}
    for k in free:
        for place in np.flatnonzero(np.isfinite(values[k]) & (values[k] != 0)):
            found = float(np.ravel(gradient[k])[place] * values[k].flat[place])
            # The bump is wide, to hide the grid's noise, and of fourth order, to follow a bend.
            slope = (4 * bumped(k, place, 0.004) - bumped(k, place, 0.008)) / 3
            if abs(found - slope) > 0.005 * abs(slope) + 0.02:
                misses[jax.tree_util.keystr(named[k][0]), place] = found, slope
    assert misses == {}
