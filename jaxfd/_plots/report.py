"""A fit as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jaxfd._chain_fits.fitting import FittedRows
from jaxfd._files.atomic import replacing
from jaxfd._inputs.fields import leaves
from jaxfd._plots import fit as pictures

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
table { border-collapse: collapse; margin: 0.5em 0 }
th, td { padding: 1px 12px; text-align: left; border-bottom: 1px solid #ddd }
summary { cursor: pointer }
.warning { background: #fde3d0; padding: 0.6em 1em; font-weight: bold }
"""


def write_report(path: Path, fitted: FittedRows, source: str, notes: Sequence[str]) -> None:
    title = escape(f"{fitted.name} fitted to {source}")
    banded = np.isfinite(fitted.chain.bid[fitted.used]).any()
    key = "Blue dots are the quotes' vols, and the black line is the model's."
    key += " Bands run from bid to ask, and quotes that the model misses are orange." * int(banded)
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width">',
        f"<style>{_STYLE}</style><h1>{title}</h1>",
        "" if fitted.fit.converged else '<p class="warning">This fit has not converged.</p>',
        _list(fitted.summary()),
        _parameters(fitted),
        f"<h2>Smiles</h2><p>{key}</p>{_image(pictures.smiles_figure(fitted), 'smiles')}",
        f"<h2>Residuals</h2>{_image(pictures.residuals_figure(fitted), 'residuals')}",
        f"<h2>Surface</h2>{_image(pictures.surface_figure(fitted), 'the surface')}",
        f"<h2>Loss history</h2>{_image(pictures.loss_figure(fitted), 'the loss at each step')}",
        f"<h2>Quotes left out</h2>{_left_out(fitted) or '<p>None.</p>'}",
        f"<h2>What was inferred</h2>{_list(notes)}" if notes else "",
        "</html>",
    ]
    with replacing(path) as file:
        file.write("\n".join(parts).encode(errors="backslashreplace"))


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _table(columns: dict[str, Sequence]) -> str:
    def row(tag: str, cells: Iterable) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_text(cell))}" for cell in cells)

    body = (row("td", cells) for cells in zip(*columns.values(), strict=True))
    return f"<table>{row('th', columns)}{''.join(body)}</table>"


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.8g}"
    return str(cell)


def _parameters(fitted: FittedRows) -> str:
    found = list(leaves(getattr(fitted.fit.model, "heston", fitted.fit.model)))
    if any(np.ndim(leaf.value) for leaf in found):
        return ""
    return _table({"parameter": [x.name for x in found], "value": [float(x.value) for x in found]})


def _left_out(fitted: FittedRows) -> str:
    chain, parts = fitted.chain, []
    columns = chain.labels | {
        name: getattr(chain, name) for name in ("expiry", "strike", "kind", "bid", "ask")
    }
    unused = np.flatnonzero(~fitted.used)
    reasons, which = np.unique(fitted.status[unused].astype(str), return_inverse=True)
    for group in np.argsort(-np.bincount(which), kind="stable"):
        rows = unused[which == group]
        table = _table({name: values[rows] for name, values in columns.items()})
        heading = f"{escape(reasons[group])}: {len(rows):,}"
        parts.append(f"<details><summary>{heading}</summary>{table}</details>")
    return "\n".join(parts)
