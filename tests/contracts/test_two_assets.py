"""Two assets. The tables of Stulz and of Choi (2018) were read second-hand, from public code."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from quadrature import european

import jaxfd as fd
import references

MARKET = fd.TwoAssetMarket([100.0, 95.0], 0.05, [0.02, 0.04])
MODEL = fd.TwoAssetBlackScholes([0.2, 0.3], 0.4)


def table(name):
    path = Path(__file__).with_name(name)
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    spot, yields, vol = (
        np.stack([rows[f"{x}1"], rows[f"{x}2"]], -1) for x in ("spot", "dividend_yield", "vol")
    )
    payoff = rows["payoff_on"] if "payoff_on" in rows.dtype.names else "spread"
    return rows, (
        fd.TwoAsset(rows["strike"], rows["maturity"], rows["type"], payoff=payoff),
        fd.TwoAssetMarket(spot, rows["rate"], yields),
        fd.TwoAssetBlackScholes(vol, rows["correlation"]),
    )


def reference(payoff="max", kind="call", strike=98.0, **changes):
    terms = {"spot": [100.0, 95.0], "expiry": 1.0, "rate": 0.05, "yields": [0.02, 0.04]}
    terms |= {"vol": [0.2, 0.3], "correlation": 0.4, "second_strike": 90.0}
    return european(payoff, kind, strike=strike, **terms | changes)


def test_published_tables():
    rows, inputs = table("stulz.csv")
    precision = np.where(rows["source"] == "haug", 3e-4, 2e-3)
    assert (np.abs(fd.price(*inputs) - rows["value"]) <= precision).all()
    rows, inputs = table("spread_choi.csv")
    np.testing.assert_allclose(fd.price(*inputs), rows["value"], atol=3e-5, rtol=0)


@pytest.mark.parametrize("correlation", [-0.99, 0.99])
def test_every_named_payoff_at_extreme_correlations(correlation):
    strikes = {"max": 98.0, "min": 98.0, "dual": 98.0, "spread": -2.0, "basket": 200.0}
    kinds = [["call"], ["put"]]
    contract = fd.TwoAsset([*strikes.values()], 1.0, kinds, payoff=[*strikes], second_strike=90.0)
    expected = [
        [reference(name, kind, strike, correlation=correlation) for name, strike in strikes.items()]
        for (kind,) in kinds
    ]
    prices = fd.price(contract, MARKET, fd.TwoAssetBlackScholes([0.2, 0.3], correlation))
    np.testing.assert_allclose(prices, expected, atol=3e-4, rtol=0)


@pytest.mark.thorough
@pytest.mark.both_paths
def test_americans():
    # Broadie and Detemple's max call on nine dates, whose published bounds are 13.892 and 13.934.
    market = fd.TwoAssetMarket(100.0, 0.05, 0.1)
    contract = fd.TwoAsset(100.0, 3.0, "call", "bermudan", np.arange(1, 10) / 3, payoff="max")
    assert fd.price(contract, market, fd.TwoAssetBlackScholes(0.2, 0.0)) == pytest.approx(
        13.902, abs=3e-3
    )
    # In units of the second asset, an exchange option is a call on one.
    exchange = fd.TwoAsset(0.0, 1.0, "call", "american", payoff="spread")
    market = fd.TwoAssetMarket([100.0, 95.0], 0.05, [0.08, 0.02])
    vol = np.sqrt(0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3)
    expected = references.american("call", 100, 95, 365, vol, 0.02, 0.08)
    assert fd.price(exchange, market, MODEL) == pytest.approx(expected, abs=2e-3)


def test_a_users_payoff():
    spread = fd.TwoAssetPayoff(lambda a, b, k: jnp.maximum(a - b - k, 0), 1, parameters=[3.0])
    expected = reference("spread", strike=3.0)
    assert fd.price(spread, MARKET, MODEL) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_users_payoff_and_the_slope_of_its_jump():
    def price(level):
        pays = fd.TwoAssetPayoff(
            lambda a, b, k: jnp.where(a - b > k, 1.0, 0), 1, parameters=[level]
        )
        return fd.price(pays, MARKET, MODEL)

    down, middle, up = (reference("spread", strike=k) for k in (2.9, 3.0, 3.1))
    value, slope = jax.value_and_grad(price)(3.0)
    assert value == pytest.approx((down - up) / 0.2, abs=1e-4)
    assert slope == pytest.approx((2 * middle - down - up) / 0.01, rel=5e-2)


def test_greeks_match_bumps_of_the_integral():
    def slope(name, at, step, of=reference):
        return (of(**{name: at + step}) - of(**{name: at - step})) / (2 * np.max(step))

    spot, units = np.array([100.0, 95.0]), np.eye(2)

    def delta(k):
        return lambda spot: slope("spot", spot, 0.2 * units[k])

    expected = {
        "delta": [delta(k)(spot) for k in range(2)],
        "gamma": [slope("spot", spot, 0.2 * units[k], delta(k)) for k in range(2)],
        "cross_gamma": slope("spot", spot, 0.2 * units[0], delta(1)),
        "theta": -slope("expiry", 1.0, 1e-3),
        "vega": [slope("vol", np.array([0.2, 0.3]), 1e-3 * unit) for unit in units],
        "rho": slope("rate", 0.05, 1e-3),
        "dividend_rho": [slope("yields", np.array([0.02, 0.04]), 1e-3 * unit) for unit in units],
        "correlation_vega": slope("correlation", 0.4, 1e-3),
    }
    found = fd.greeks(fd.TwoAsset(98.0, 1.0, payoff="max"), MARKET, MODEL)
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=1e-3, err_msg=name)


def test_the_explicit_scheme_is_second_order_and_refuses_to_be_unstable():
    put = fd.TwoAsset(98.0, 1.0, "put", payoff="dual", second_strike=90.0)
    coarse, fine = (
        fd.price(put, MARKET, MODEL, method=fd.DecorrelatedExplicit(nodes=nodes))
        - reference("dual", "put")
        for nodes in (48, 96)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)
    with pytest.raises(ValueError, match=r"unstable.*steps=128"):
        fd.DecorrelatedExplicit(nodes=96, steps=127)


@pytest.mark.thorough
def test_simulation_and_the_error_estimate_hold_the_price():
    call = fd.TwoAsset(98.0, 1.0, payoff="max")
    sampled = fd.sample_price(call, MARKET, MODEL, method=fd.MonteCarlo(jax.random.key(1)))
    assert sampled.low < reference() < sampled.high < sampled.low + 0.3
    solution = fd.solve(call, MARKET, MODEL, method=fd.FiniteDifference(nodes=48, steps=16))
    assert abs(solution.price - reference()) < solution.error < 0.05
    final = np.maximum(np.maximum(solution.spots[-1], solution.second_factor[-1]) - 98, 0)
    np.testing.assert_allclose(solution.values[-1], final, atol=1e-9)


def test_one_asset_and_two_do_not_mix():
    with pytest.raises(ValueError, match="got Vanilla, TwoAssetMarket, TwoAssetBlackScholes"):
        fd.price(fd.Vanilla(100, 1), MARKET, MODEL)
    with pytest.raises(ValueError, match="last axis of 2"):
        fd.TwoAssetMarket([100, 90, 80])
