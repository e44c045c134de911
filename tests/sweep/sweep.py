"""Every contract under every model, over wide ranges. `scripts/sweep --help` says how to run it.

Each price must be within the manual's accuracy of its reference, or be warned of, or be refused.
Every second draw disguises a flat vol as the model, which gives an exotic a formula to meet.
"""

import argparse
import json
import multiprocessing
import warnings
import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np
import simulation
import term_sheets
import worlds

import jaxfd as fd

ACCURACY = 1e-4
"""As the manual states it, as a share of the notional or of the price if that is larger."""

# A simulation's paths and steps. The second has the last word on a price that the first doubts.
SAMPLES = (16_000, 96), (60_000, 768)
STANDARD_ERRORS = 4.5


class Outcome(NamedTuple):
    """The `verdict` is `within`, `warned`, `refused` or `wrong`. `miss` is a share of the scale."""

    contract: str
    model: str
    draw: int
    verdict: str
    price: float = np.nan
    reference: float = np.nan
    miss: float = np.nan
    simulated: bool = False
    about: str = ""


def simulated(case, world, count, steps, rng):
    """The mean and its standard error, drawn a few paths at a time."""
    terms = worlds.SPOT, world.rate, world.dividend_yield, (*case.dates, world.life), steps
    paid = np.concatenate(
        [
            case.pays(simulation.paths(world.dynamics, *terms, 4000, rng, world.jumps))
            for _ in range(count // 4000)
        ]
    )
    # What no path has met may still happen about once in so many.
    return paid.mean(), np.hypot(paid.std() / np.sqrt(count), case.notional / count)


def judge(contract, model, draw):
    rng = np.random.default_rng([zlib.crc32(f"{contract} {model}".encode()), draw])
    world, name = worlds.drawn(rng, is_flat=draw % 2 == 0), (contract, model, draw)
    try:
        worlds.MODELS[model](rng, world)
        case = term_sheets.CONTRACTS[contract](rng, world)
        inputs = case.contract, case.market or world.curved, case.model or world.model
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fd.AccuracyWarning)
            price = float(fd.price(*inputs, method=case.method))
    except ValueError as error:
        return Outcome(*name, "refused", about=str(error))
    warned = any(each.category is fd.AccuracyWarning for each in caught)
    scale, reference, noise = max(case.notional, abs(price)), case.formula, 0.0
    for count, steps in SAMPLES if case.formula is None else ():
        reference, error = simulated(case, world, count, steps, rng)
        if warned or abs(price - reference) <= ACCURACY * scale + (
            noise := STANDARD_ERRORS * error
        ):
            break
    within = abs(price - reference) <= ACCURACY * scale + noise
    verdict = "warned" if warned else "within" if within else "wrong"
    figures = price, float(reference), float(abs(price - reference) / scale)
    about = " ".join(f"{inputs[0]!r} {world.market!r} {inputs[2]!r:.300}".split())
    return Outcome(*name, verdict, *figures, case.formula is None, about)


def _of_a_pair(work):
    contract, model, draws = work
    return [judge(contract, model, draw) for draw in draws]


def main():
    parser = argparse.ArgumentParser(description=__doc__.split(".")[0])
    parser.add_argument("--contracts", nargs="+", default=list(term_sheets.CONTRACTS))
    parser.add_argument("--models", nargs="+", default=list(worlds.MODELS))
    parser.add_argument("--draws", type=int, default=8, help="for each pair; 10 times that if flat")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first draw")
    parser.add_argument("--output", type=argparse.FileType("w", 1), help="for every outcome")
    given, counts = parser.parse_args(), Counter()
    work = [
        (x, model, range(given.first, given.first + given.draws * (10 if model == "flat" else 1)))
        for model in given.models
        for x in given.contracts
        if model == "flat" or term_sheets.CONTRACTS[x] in term_sheets.UNDER_ANY_MODEL
    ]
    # A process that has compiled too many programs runs out of memory mappings.
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=4) as pool:
        for outcomes in pool.imap_unordered(_of_a_pair, work):
            counts.update(found := Counter(each.verdict for each in outcomes))
            print(*outcomes[0][:2], dict(found), flush=True)
            for each in outcomes:
                if each.verdict == "wrong":
                    print(" ", each, flush=True)
                if given.output:
                    print(json.dumps(each._asdict()), file=given.output)
    print(", ".join(f"{counts[x]} {x}" for x in ("within", "warned", "refused", "wrong")))
    raise SystemExit(counts["wrong"] > 0)


if __name__ == "__main__":
    main()
