"""Greeks and risk on several assets. A basket of one of them has that asset's own."""

import jax
import numpy as np
import pytest
from figures import near

import jaxfd as fd

MARKETS = fd.Market(100.0, 0.04, 0.01), fd.Market(50.0, 0.04, 0.0)
CALLS = fd.Vanilla(100.0, [0.5, 1.0]), fd.Vanilla(50.0, [0.5, 1.0])
VOLS = np.array([[0.2, 0.24], [0.35, 0.3]])


@pytest.fixture(scope="module")
def fits():
    start = fd.TermVol([0.5, 1.0], [0.2, 0.2])
    return [
        fd.calibrate(start, fd.Quotes(x, vol=v), m)
        for x, v, m in zip(CALLS, VOLS, MARKETS, strict=True)
    ]


def test_the_risk_of_a_swap_of_two_assets_goes_to_the_quotes_of_each(fits):
    """By Margrabe's formula, with a vol for each of the two periods."""

    def value(vols):
        periods = np.sqrt(np.diff(vols**2 * [0.5, 1.0], prepend=0.0))
        variance = (periods**2).sum() - 2 * 0.5 * periods.prod(0).sum()
        return 3 * fd.price(
            fd.Vanilla(100.0, 1.0), fd.Market(100.0, 0.0, 0.01), fd.BlackScholes(variance**0.5)
        )

    swap, method = (
        fd.Basket(fd.Vanilla(0.0, 1.0), [1.0, -2.0]),
        fd.MonteCarlo(jax.random.key(0), paths=2**16, steps=1),
    )
    risks = fd.quote_risk(swap, fd.JointFit(fits, 0.5), 3.0, method=method)
    expected = [
        (value(VOLS + x) - value(VOLS - x)) / 2e-4 for x in 1e-4 * np.eye(4).reshape(4, 2, 2)
    ]
    np.testing.assert_allclose(np.ravel([x.quotes for x in risks]), expected, atol=0.15)
    assert risks[0].value == risks[1].value == near(value(VOLS), abs=0.02)
    assert 100 * risks[0].market.spot + 50 * risks[1].market.spot == near(value(VOLS), abs=0.02)


@pytest.mark.parametrize(
    "paid",
    [pytest.param(False, marks=pytest.mark.thorough), pytest.param(True, marks=pytest.mark.slow)],
)
def test_with_the_smile_held_by_strike_a_european_has_black_s_greeks(tmp_path, monkeypatch, paid):
    from jaxfd._methods.simulation import estimate

    monkeypatch.setattr(estimate, "_USUAL_NORMALS", 2**22)
    first = fd.Quanto(MARKETS[0], 0.01, 0.0, 0.0) if paid else MARKETS[0]
    skewed = fd.CEV(0.25, 0.3, 100.0)
    fd.save_model(
        tmp_path / "m.json",
        fd.Correlated([skewed, fd.BlackScholes(0.3)], 0.5),
        fd.JointMarket([first, MARKETS[1]]),
    )
    saved, call = fd.load_model(tmp_path / "m.json"), fd.Vanilla(100.0, 1.0)
    names = ["delta", "vega", "theta", "rho", *["gamma"] * paid]
    found = saved.greeks(fd.Basket(call, [1.0, 0.0]), only=names)
    vol = fd.implied_vol(fd.price(call, MARKETS[0], skewed), call, MARKETS[0]).vol
    black = fd.greeks(call, first, fd.BlackScholes(vol))
    for name in names:
        assert np.ravel(getattr(found, name))[0] == near(getattr(black, name), rel=0.015), name
    assert found.delta[1] == found.vega[1] == 0
    assert (
        fd.greeks(
            call,
            first,
            skewed,
            only="delta",
            method=fd.MonteCarlo(jax.random.key(0), steps=8) if paid else None,
        ).delta
        < 0.97 * black.delta
    )


def test_a_file_holds_its_markets_and_models(fits, tmp_path):
    markets = [MARKETS[0], fd.Quanto(MARKETS[1], fd.ZeroCurve([1.0, 2.0], [0.01, 0.02]), 0.1, -0.3)]
    (joint := fd.JointFit(fits, 0.5, markets)).save(tmp_path / "joint.json")
    saved = fd.load_model(tmp_path / "joint.json")
    before, after = ((x.market, x.model) for x in (joint, saved))
    assert jax.tree.structure(before) == jax.tree.structure(after)
    assert all(map(np.array_equal, jax.tree.leaves(before), jax.tree.leaves(after)))
    with pytest.raises(ValueError, match="does not hold the quotes"):
        fd.quote_risk(fd.WorstOf(CALLS[0]), saved)


def test_refusals(fits):
    with pytest.raises(ValueError, match=r"markets\[1\] must be the market of fits\[1\]"):
        fd.JointFit(fits, 0.5, [MARKETS[0]] * 2)
    with pytest.raises(ValueError, match="ask each asset's own fit"):
        fd.JointFit(fits, 0.5).vol(1.0)
    heston = fd.SavedModel(fd.Heston(0.04, 1.0, 0.04, 0.5, -0.5), MARKETS[1], None)
    with pytest.raises(ValueError, match="asset 2 has Heston"):
        fd.JointFit([fits[0], heston], 0.5).greeks(fd.WorstOf(CALLS[0]))
