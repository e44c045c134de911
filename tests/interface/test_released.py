"""Programs written against the last release still run. Saved models have their own tests."""

import json
from pathlib import Path

import pytest
from released import interface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
TODAY = interface({name for names in RELEASED["members"].values() for name in names})


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_every_call_still_binds_alike(name):
    then, now = RELEASED["parameters"][name], TODAY["parameters"][name]
    positional = [x for x in then if x[1]]
    assert now[: len(positional)] == positional
    # A keyword that had to be given may gain a default.
    assert [
        x for x in then if x not in now and not (x[2] is None and x[:2] in [y[:2] for y in now])
    ] == []
    assert [x for x in now if x not in then and x[2] is None] == []


def test_every_member_is_still_there():
    lost = {name: {*then} - {*TODAY["members"][name]} for name, then in RELEASED["members"].items()}
    assert {name: members for name, members in lost.items() if members} == {}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_flag_is_still_taken(command):
    then, now = RELEASED["flags"][command], TODAY["flags"][command]
    assert {flag: now.get(flag) for flag in then} == then
    assert [flag for flag in now if flag not in then and now[flag][2]] == []
