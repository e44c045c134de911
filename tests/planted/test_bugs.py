"""The list of bugs keeps up with the code. Planting them is left to `scripts/plant`."""

from bugs import BUGS
from plant import ROOT


def test_each_has_one_place_to_go_and_tests_to_run():
    stale = [
        bug.name
        for bug in BUGS
        if (ROOT / "jaxfd" / bug.source).read_text().count(bug.right) != 1
        or not (ROOT / "tests" / bug.tests.split("::")[0]).exists()
    ]
    assert stale == []
