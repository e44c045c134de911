"""Every contract, model, method and verb. `scripts/support` runs them all and rewrites the tables.

Each model is Black-Scholes in disguise, so every way of pricing a contract has the same answer.
"""

import multiprocessing
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxfd as fd
from jaxfd._methods import catalogue
from jaxfd._verbs.checks import prepare
from jaxfd._verbs.routing import routes_of

PAGE = Path(__file__).parents[2] / "docs" / "methods.md"
START, END = "<!-- scripts/support writes from here -->", "<!-- to here -->"
PUT, VOL = (100.0, 1.0, "put"), 0.25

CONTRACTS = {
    "European `Vanilla`": fd.Vanilla(*PUT),
    "Bermudan `Vanilla`": fd.Vanilla(*PUT, "bermudan", [0.5]),
    "American `Vanilla`": fd.Vanilla(*PUT, "american"),
    "European `Digital`": fd.Digital(*PUT, payout=15.0),
    "American `Digital`": fd.Digital(90.0, 1.0, "put", "american", payout=10.0),
    "European `Payoff`": fd.Payoff(lambda s: jnp.maximum(100 - s, 0), 1.0),
    "American `Payoff`": fd.Payoff(lambda s: jnp.maximum(100 - s, 0), 1.0, "american"),
    "European `Barrier`": fd.Barrier(*PUT, upper=120.0),
    "American `Barrier`": fd.Barrier(*PUT, "american", upper=120.0),
    "European `Asian`": fd.Asian(*PUT),
    "the same, geometric": fd.Asian(*PUT, average="geometric"),
    "American `Asian`": fd.Asian(*PUT, "american"),
    "European `AsianPayoff`": fd.AsianPayoff(lambda s, a: jnp.maximum(100 - a, 0), 1.0),
    "`Touch`": fd.Touch(1.0, upper=120.0, payout=10.0),
    "`Lookback`": fd.Lookback(1.0, "put", 100.0),
    "`ForwardStart`": fd.ForwardStart(0.5, 1.0, "put"),
    "`Cliquet`": fd.Cliquet([0.0, 0.5, 1.0], 0.0, 0.2),
    "`Autocallable`": fd.Autocallable([0.5, 1.0], 100.0, 1.0, 0.03, 0.8, 0.7),
    "European `TwoAsset`": fd.TwoAsset(*PUT, payoff="min"),
    "American `TwoAsset`": fd.TwoAsset(*PUT, "american", payoff="min"),
    "European `TwoAssetPayoff`": fd.TwoAssetPayoff(lambda a, b: jnp.maximum(a - b, 0), 1.0),
}
MODELS = {
    "`BlackScholes`": fd.BlackScholes(VOL),
    "`TermVol`": fd.TermVol([0.5, 1.0], [VOL, VOL]),
    "a local vol": fd.CEV(VOL, 1.0, 100.0),
    "`Heston`": fd.Heston(VOL**2, 1.0, VOL**2, 0.0, 0.0),
    "`Merton`": fd.Merton(VOL, 0.5, 0.0, 0.0),
    "`Bates`": fd.Bates(VOL**2, 1.0, VOL**2, 0.0, 0.0, 0.5, 0.0, 0.0),
    "another stochastic vol": fd.SABR(VOL, 1.0, 100.0, 0.0, 0.0),
    "two assets": fd.TwoAssetBlackScholes(VOL, 0.3),
}
# Each method's letter, and how far it may be off, as a share of the price.
METHODS = {
    "C": (fd.ClosedForm(), 1e-4),
    "I": (fd.BoundaryIntegral(), 1e-4),
    "X": (fd.DividendIntegral(), 1e-4),
    "F": (fd.Fourier(), 1e-4),
    "G": (fd.FiniteDifference(), 1e-3),
    "D": (fd.Dupire(), 1e-3),
    "θ": (fd.ThetaScheme(rannacher=2), 3e-3),
    "Q": (fd.GreensIntegral(), 1e-4),
    "T": (fd.BinomialTree(400), 3e-3),
    "M": (fd.MonteCarlo(jax.random.key(0), paths=40_000), 3e-2),
    "L": (fd.LongstaffSchwartz(jax.random.key(0), paths=40_000, steps=32), 3e-2),
    "E": (fd.DecorrelatedExplicit(), 1e-3),
}
VERBS = ("price", "greeks", "solve", "implied_vol")


def inputs(contract, model):
    pair = "TwoAsset" in contract
    return (
        CONTRACTS[contract],
        (fd.TwoAssetMarket if pair else fd.Market)(100.0, 0.05),
        MODELS[model],
    )


def pairs():
    return [(c, m) for c in CONTRACTS for m in MODELS if ("TwoAsset" in c) == (m == "two assets")]


def refusal(method, problem):
    """Why `price` would not run, found without running it."""
    try:
        if isinstance(method, fd.Dupire):
            jax.eval_shape(lambda: fd.price(*problem, method=method))
        else:
            routes_of(*prepare(*problem, method))
    except ValueError as error:
        return str(error)
    return None


def names_a_way(message, problem):
    """Whether a refusal names a method that takes the problem, or rightly says that none does."""
    able = [x for x, _ in METHODS.values() if refusal(x, problem) is None]
    named = any(re.search(rf"{type(x).__name__}\(", message) for x in able)
    return named if able else "no method" in message


def coverage():
    """What each method says that it prices, which also routes options and words refusals."""
    letters = {type(way): letter for letter, (way, _) in METHODS.items()}
    automatic = [type(way) for way in catalogue.AUTOMATIC]
    yield from (["", "method", "runs", "takes"], ["---"] * 4)
    for way in catalogue.METHODS:
        runs = "by default" if way in automatic else "if named"
        for k, row in enumerate(way.coverage):
            name = [""] * 3 if k else [letters[way], f"`{way.__name__}`", runs]
            yield [*name, re.sub(r"\b(?!European|American)([A-Z]\w+)", r"`\1`", str(row))]


def table():
    def cell(contract, model):
        if (contract, model) not in pairs():
            return ""
        problem = inputs(contract, model)
        return " ".join(x for x, (way, _) in METHODS.items() if refusal(way, problem) is None)

    rows = [["contract", *MODELS], ["---"] * (1 + len(MODELS))]
    rows += [[contract, *(cell(contract, model) for model in MODELS)] for contract in CONTRACTS]
    return "\n\n".join("\n".join(f"| {' | '.join(row)} |" for row in x) for x in (coverage(), rows))


def figures(verb, problem, method, price):
    """The price that a verb gives or implies, and the deltas if it has any."""
    if verb == "greeks":
        found = fd.greeks(*problem, method=method, only=["delta", "gamma", "theta"])
        return found.price, found.delta
    if verb == "implied_vol":
        vol = fd.implied_vol(price, *problem[:2], method=method).vol
        if isinstance(problem[0], fd.Vanilla):
            return price * vol / VOL, None
        # Another vol may fit too.
        return fd.price(*problem[:2], fd.BlackScholes(np.nan_to_num(vol))), None
    found = getattr(fd, verb)(*problem, method=method)
    return getattr(found, "price", found), None


def faults(contract):
    """What goes wrong with one contract, and how many calls gave an answer."""
    found, answers = [], 0
    models = [model for named, model in pairs() if named == contract]
    exact = fd.greeks(*inputs(contract, models[0]), only="delta")
    for model, (method, slack), verb in (
        (m, x, v) for m in models for x in METHODS.values() for v in VERBS
    ):
        problem = inputs(contract, model)
        if verb == "implied_vol" and model != models[0]:
            continue
        where = f"{contract}, {model}, {type(method).__name__}, {verb}"
        try:
            price, delta = figures(verb, problem, method, exact.price)
        except ValueError as error:
            if not (
                names_a_way(str(error), problem) or re.search("has two vols|many grids", str(error))
            ):
                found.append(f"{where}: {error}")
            continue
        except Exception as error:
            found.append(f"{where}: {error!r:.200}")
            continue
        answers += 1
        if not abs(price / exact.price - 1) <= 2 * slack:
            found.append(f"{where}: {price}, not {exact.price}")
        if delta is not None and not np.allclose(delta, exact.delta, rtol=0, atol=3 * slack):
            found.append(f"{where}: a delta of {delta}, not {exact.delta}")
    print(f"{contract}: {answers} answers", *found, sep="\n  ", flush=True)
    return found


if __name__ == "__main__":
    before, rest = PAGE.read_text().split(START)
    PAGE.write_text(f"{before}{START}\n{table()}\n{END}{rest.split(END)[1]}")
    chosen = [name for name in CONTRACTS if all(word in name for word in sys.argv[1:])]
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
        sys.exit(any([bool(found) for found in pool.map(faults, chosen)]))
