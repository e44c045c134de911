"""The documented interface as data. `released.json` is that of the last release, and only grows.

To record a release, run this file and send its output there.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer.main

import jaxfd as fd
from jaxfd._cli.app import app


def _parameters(thing):
    """Each one's name, whether it can go by position, and its default."""
    if inspect.isclass(thing) and not dataclasses.is_dataclass(thing):
        thing = thing.__init__
    return [
        [x.name, x.kind != x.KEYWORD_ONLY, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(thing).parameters.values()
        if x.name != "self" and x.name[0] != "_" and x.kind != x.VAR_KEYWORD
    ]


def _members(thing, words):
    """Those that are among the `words` of the manual's code."""
    if not inspect.isclass(thing):
        return []
    fields = [x.name for x in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return sorted(name for name in {*dir(thing), *fields} if name[0] != "_" and name in words)


def _flags(command):
    """By spelling, how many values each takes; an argument goes by its position."""
    return {
        spelling: [0 if getattr(x, "is_flag", False) else x.nargs, x.multiple, x.required]
        for position, x in enumerate(command.params)
        for spelling in (
            [*x.opts, *x.secondary_opts] if x.opts[0][0] == "-" else [f"argument {position}"]
        )
    }


def documented():
    """Every word that the manual sets as code."""
    pages = Path(fd.__file__).parents[1].glob("docs/*.md")
    code = (x for page in pages for x in re.findall(r"(?s)```.*?```|`.*?`", page.read_text()))
    return {word for passage in code for word in re.findall(r"\w+", passage)}


def interface(words):
    things = {name: getattr(fd, name) for name in fd.__all__}
    things |= {f"plot.{name}": getattr(fd.plot, name) for name in fd.plot.__all__}
    program = typer.main.get_command(app)
    return {
        "parameters": {name: _parameters(thing) for name, thing in things.items()},
        "members": {
            name: found for name, thing in things.items() if (found := _members(thing, words))
        },
        "flags": {name: _flags(x) for name, x in {"jaxfd": program, **program.commands}.items()},
    }


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n' + ",\n".join(f'"{k}": {json.dumps(x)}' for k, x in part.items()) + "\n}"
        for title, part in interface(documented()).items()
    ]
    print("{" + ",\n".join(sections) + "}")
