"""Every code block of the manual runs, and every link leads somewhere."""

import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import nbclient
import nbformat
import pytest
import walkthrough

import jaxfd as fd
from jaxfd._cli.app import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# These build the environment, run these very tests, or need a cluster.
NOT_RUN = (
    "scripts/test",
    "scripts/experiments",
    "scripts/benchmark",
    "scripts/support",
    "scripts/sweep",
    "scripts/plant",
    "scripts/site",
    ".ci/run",
    "pip",
    "srun",
)


def blocks(page, slow):
    """Those that follow `<!-- slow -->` compile for too long to run on every change."""
    pattern = r"^(<!-- slow -->\n)?```(python|sh)\n(.*?)^```"
    found = re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)
    return [block for marked, *block in found if slow or not marked]


# CI runs the README's code from the wheel, as a user would.
MARKS = {"README": pytest.mark.slow}
RUNS = [
    pytest.param(x, False, id=x.stem, marks=MARKS.get(x.stem, pytest.mark.platform))
    for x in PAGES
    if blocks(x, False)
] + [
    pytest.param(x, True, id=f"{x.stem}-whole", marks=pytest.mark.slow)
    for x in PAGES
    if blocks(x, True) != blocks(x, False)
]


@pytest.mark.parametrize(("page", "slow"), RUNS)
def test_the_code_runs(page, slow, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, code in blocks(page, slow):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program not in NOT_RUN:
                assert program in ("jaxfd", "scripts/jaxfd")
                with pytest.raises(SystemExit) as stop:
                    main(arguments)
                assert stop.value.code == 0, line


def test_the_docstrings_examples_run():
    texts = [inspect.getdoc(getattr(fd, name)) or "" for name in fd.__all__]
    examples = re.findall(r"^```python\n(.*?)^```", "\n".join(texts), re.DOTALL | re.MULTILINE)
    assert examples
    for code in examples:
        exec(code, {"fd": fd, "jnp": jnp})


def test_the_notebook_is_the_walkthrough():
    assert nbformat.read(walkthrough.PATH, 4) == walkthrough.from_the_manual()


@pytest.mark.platform
def test_the_notebook_runs_and_shows_its_tables_and_its_picture(tmp_path):
    shutil.copy(ROOT / "examples" / "chain.csv", tmp_path)
    run = nbclient.execute(nbformat.read(walkthrough.PATH, 4), cwd=tmp_path, timeout=600)
    shown = [cell.outputs[-1].data for cell in run.cells if cell.cell_type == "code"]
    assert ["image/png" if "image/png" in x else "<table" in x["text/html"] for x in shown] == [
        True,
        "image/png",
        *[True] * 5,
    ]


@pytest.mark.platform
def test_the_site_builds_with_every_page_and_every_public_name(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    reference = (tmp_path / "api.html").read_text()
    assert [name for name in fd.__all__ if f'id="jaxfd.{name}"' not in reference] == []


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)}


def test_the_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, name, anchor))
    assert broken == []
