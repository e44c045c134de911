"""The walkthrough as a notebook. Run this file to write it again."""

import re
from pathlib import Path

import nbformat

ROOT = Path(__file__).parents[2]
PATH = ROOT / "examples" / "walkthrough.ipynb"


def from_the_manual():
    """It runs in its own folder, beside the example files."""
    text = (ROOT / "docs" / "walkthrough.md").read_text().split("## The same from a shell")[0]
    text = re.sub(r" This page is also\n.*", "", text)
    text = re.sub(r"\]\((?=[\w-]+\.md)", "](../docs/", re.sub(r"(\.\./)?examples/", "", text))
    kinds = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
    parts = enumerate(re.split(r"```(?:python)?\n", text))
    cells = [kinds[k % 2](part.strip(), id=f"cell-{k}") for k, part in parts if part.strip()]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    nbformat.write(from_the_manual(), PATH)
