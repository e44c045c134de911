"""What a release promises: its names, its support table, and the way its imports point."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest
import support

import jaxfd as fd

PACKAGE = Path(fd.__file__).parent
LAYERS = [
    {"_cli", "plot", "__main__"},
    {"__init__"},
    {"_warm"},
    {"_portfolio"},
    {"_plots"},
    {"_chains"},
    {"_calibration"},
    {"_files"},
    {"_verbs"},
    {"_methods"},
    {"_contracts", "_models"},
    {"_description"},
    {"_markets"},
    {"_pde"},
    {"_runtime"},
    {"_inputs"},
    {"_numerics"},
    {"_compat", "_scratch", "_sources", "_startup"},
]


def test_the_public_names_are_those_of_all():
    assert {name for name in dir(fd) if name[0] != "_"} - {"plot"} == set(fd.__all__)
    assert (PACKAGE / "py.typed").exists()


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (support.PAGE.parent / "api.md").read_text()))
    assert set(fd.__all__) <= listed


def test_no_two_classes_share_a_name():
    sources = (path.read_text() for path in PACKAGE.rglob("*.py"))
    names = Counter(
        x for source in sources for x in re.findall(r"^class (\w+)", source, re.MULTILINE)
    )
    assert [name for name, count in names.items() if count > 1] == []


def imported(path):
    """The top-level parts of the package that a file imports."""
    package = ["jaxfd", *path.relative_to(PACKAGE).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        modules = []
        if isinstance(node, ast.Import):
            modules = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            start += node.module.split(".") if node.module else []
            modules = [[*start, alias.name] for alias in node.names]
        yield from ([*x, "__init__"][1] for x in modules if x[0] == "jaxfd")


def test_imports_point_down_the_layers():
    depth = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    upward = [
        (str(path), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported(path)
        if depth[part] < depth[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    # Pictures are loaded only when they are asked for: by `fd.plot`, or by a fit's `report`.
    assert sorted(upward) == [
        (str(PACKAGE / "__init__.py"), "plot"),
        (str(PACKAGE / "_chains" / "fit.py"), "_plots"),
    ]


@pytest.mark.parametrize("engine", ["finite_difference", "monte_carlo"])
def test_no_engine_names_a_contract_or_a_model(engine):
    """A method's own file takes the abstract ones. The simulation's by regression lists its own."""
    named = {
        (path.name, module)
        for path in (PACKAGE / "_methods" / engine).glob("*.py")
        for module in re.findall(r"from jaxfd\.(_(?:contracts|models)\.\w+)", path.read_text())
    }
    assert named and {x for x, module in named if not module.endswith(".base")} <= {
        "longstaff_schwartz.py"
    }


def test_the_support_table_is_current():
    assert support.table() in support.PAGE.read_text()


@pytest.mark.parametrize("letter", support.METHODS)
def test_every_refusal_names_a_method_that_can(letter):
    problems = [support.inputs(*pair) for pair in support.pairs()]
    refused = [(support.refusal(support.METHODS[letter][0], x), x) for x in problems]
    assert any(message for message, _ in refused) == (letter not in "GM")
    assert [x for x, problem in refused if x and not support.names_a_way(x, problem)] == []
