"""The questions that a local vol answers, once it is fitted to a chain of the size of SPX's."""

import numpy as np

import jaxfd as fd
from benchmarks.chains import SHAPES, made_up
from benchmarks.timing import duration, in_turns


def figures() -> dict[str, str]:
    shape = SHAPES["SPX"]
    smiles = fd.read_smiles(made_up(*shape), spot=shape.spot, exercise=shape.exercise)
    fit, levels = smiles.calibrate("local-vol"), shape.spot * np.linspace(0.8, 1.2, 41)
    questions = in_turns(
        lambda: fit.vol("3M", levels),
        lambda: fit.variance_vol("3M"),
        lambda: fit.density("3M", levels),
        fit.term_structure,
    )
    times = ", ".join(duration(question.warm) for question in questions)
    found = {"`vol`, `variance_vol`, `density` and `term_structure` of the fit like SPX's": times}
    contracts = {
        "a put": fd.Vanilla(0.9 * shape.spot, 0.25, "put"),
        "an autocallable": fd.Autocallable(np.arange(1, 9) / 4, shape.spot, 1.0, 0.02, 0.7, 0.6),
    }
    for name, contract in contracts.items():
        price, greeks = in_turns(
            lambda x=contract: fd.price(x, fit.market, fit.model),
            lambda x=contract: fit.greeks(x).vega,
        )
        found[f"its `greeks`, for {name}"] = (
            f"{greeks.warm / price.warm:.1f} prices for four, or {duration(greeks.warm)}"
        )
    return found
