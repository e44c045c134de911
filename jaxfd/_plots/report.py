"""A fit as one self-contained HTML page."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np

from jaxfd._chain_fits.fitting import FittedRows
from jaxfd._inputs.fields import leaves
from jaxfd._plots import fit as pictures
from jaxfd._plots.page import bullets, image, table, write_page


def write_report(path: Path, fitted: FittedRows, source: str, notes: Sequence[str]) -> None:
    banded = np.isfinite(fitted.chain.bid[fitted.used]).any()
    key = "Blue dots are the quotes' vols, and the black line is the model's."
    key += " Bands run from bid to ask, and quotes that the model misses are orange." * int(banded)
    parts = [
        "" if fitted.fit.converged else '<p class="warning">This fit has not converged.</p>',
        bullets(fitted.summary()),
        _parameters(fitted),
        f"<h2>Smiles</h2><p>{key}</p>{image(pictures.smiles_figure(fitted), 'smiles')}",
        f"<h2>Residuals</h2>{image(pictures.residuals_figure(fitted), 'residuals')}",
        f"<h2>Surface</h2>{image(pictures.surface_figure(fitted), 'the surface')}",
        f"<h2>Loss history</h2>{image(pictures.loss_figure(fitted), 'the loss at each step')}",
        f"<h2>Quotes left out</h2>{_left_out(fitted) or '<p>None.</p>'}",
        f"<h2>What was inferred</h2>{bullets(notes)}" if notes else "",
    ]
    write_page(path, f"{fitted.name} fitted to {source}", parts)


def _parameters(fitted: FittedRows) -> str:
    found = leaves(getattr(fitted.fit.model, "heston", fitted.fit.model))
    if any(np.ndim(leaf.value) for leaf in found):
        return ""
    return table({"parameter": [x.name for x in found], "value": [float(x.value) for x in found]})


def _left_out(fitted: FittedRows) -> str:
    chain, parts = fitted.chain, []
    columns = chain.labels | {
        name: getattr(chain, name) for name in ("expiry", "strike", "kind", "bid", "ask")
    }
    unused = np.flatnonzero(~fitted.used)
    reasons, which = np.unique(fitted.status[unused].astype(str), return_inverse=True)
    for group in np.argsort(-np.bincount(which), kind="stable"):
        rows = unused[which == group]
        shown = table({name: values[rows] for name, values in columns.items()})
        heading = f"{escape(reasons[group])}: {len(rows):,}"
        parts.append(f"<details><summary>{heading}</summary>{shown}</details>")
    return "\n".join(parts)
