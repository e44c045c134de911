"""Self-contained HTML pages, in which users' text stays text."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jaxfd._files.atomic import replacing

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
table { font-variant-numeric: tabular-nums; border-collapse: collapse; margin: 0.5em 0 }
th, td { padding: 1px 12px; text-align: left; border-bottom: 1px solid #ddd }
.figures th, .figures td { text-align: right; white-space: nowrap }
div { overflow-x: auto }
summary { cursor: pointer }
.warning { background: #fde3d0; padding: 0.6em 1em; font-weight: bold }
"""


def write_page(path: Path, title: str, body: Iterable[str]) -> None:
    """The `title` is text, and the `body` is HTML."""
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        '<meta name="viewport" content="width=device-width">',
        f"<style>{_STYLE}</style><h1>{escape(title)}</h1>",
        *body,
        "</html>",
    ]
    with replacing(path) as file:
        file.write("\n".join(parts).encode(errors="backslashreplace"))


def image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def folded(heading: str, body: str) -> str:
    """HTML that is hidden until its `heading` is clicked."""
    return f"<details><summary>{escape(heading)}</summary>{body}</details>"


def figures(values: Iterable[float | None], spec: str) -> list[str]:
    return ["" if x is None or np.isnan(x) else format(x, f"z{spec}") for x in values]


def table(columns: Mapping[str, Sequence], style: str = "") -> str:
    """With the `style` `"figures"`, its cells are aligned to the right."""

    def row(tag: str, cells: Iterable) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_text(cell))}" for cell in cells)

    body = (row("td", cells) for cells in zip(*columns.values(), strict=True))
    return f'''<div><table class="{style}">{row("th", columns)}{"".join(body)}</table></div>'''


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.8g}"
    return str(cell)
