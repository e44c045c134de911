"""The quick part of the sweep: its first draws, for pairs that compile soon."""

import pytest
from sweep import judge

pytestmark = pytest.mark.thorough

PAIRS = [
    *((contract, "flat", 24) for contract in ("european", "american", "digital", "cash_dividend")),
    ("autocallable", "flat", 12),
    ("barrier", "cev", 4),
    ("european", "heston", 4),
]


@pytest.mark.parametrize(("contract", "model", "draws"), PAIRS)
def test_each_price_is_right_or_loud(contract, model, draws):
    outcomes = [judge(contract, model, draw) for draw in range(draws)]
    assert [each for each in outcomes if each.verdict == "wrong"] == []
    assert sum(each.verdict == "within" for each in outcomes) > draws / 2
