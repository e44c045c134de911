"""The theta schemes. Each grid compiles afresh, so these and the examples share a few."""

import functools
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import books
import jaxfd as fd
import references

COORDINATES = ["spot", "log", "heat"]
SCHEME = fd.ThetaScheme(coordinates="log", nodes=100, steps=50, s_max=400.0, rannacher=2)
SPOTS = np.array([80.0, 90.0, 100.0, 115.0])
PUT, MARKET, MODEL = (
    fd.Vanilla(100, 1.0, "put", "american"),
    fd.Market(SPOTS, 0.06),
    fd.BlackScholes(0.3),
)
TERMS = 1.0, 0.25, 0.08, 0.02


def european_error(strikes, **settings):
    """The RMS error of a call and a put, per unit of each strike."""
    kinds, strikes = [["call"], ["put"]], np.asarray(strikes, float)
    inputs = (
        fd.Vanilla(strikes, TERMS[0], kinds),
        fd.Market(strikes, *TERMS[2:]),
        fd.BlackScholes(TERMS[1]),
    )
    prices = np.asarray(fd.price(*inputs, method=replace(SCHEME, **settings)))
    return (prices - references.black_scholes(kinds, strikes, strikes, *TERMS)) / strikes


@pytest.mark.parametrize("theta", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("coordinates", COORDINATES)
def test_second_order_in_space(coordinates, theta):
    # Under one s_max, a smaller strike is the same option on a coarser grid.
    strikes = np.array([40, 60, 120] if coordinates == "spot" else [5, 20, 80])
    fineness = strikes if coordinates == "spot" else 1 / np.log(400 / strikes)
    for errors in european_error(strikes, coordinates=coordinates, theta=theta, steps=4000):
        assert books.fitted_order(fineness, errors) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("coordinates", COORDINATES)
def test_orders_in_time(coordinates):
    error = functools.partial(european_error, [100], coordinates=coordinates)
    in_space = error(steps=4000)

    def in_time(theta, steps, rannacher):
        return books.rms(error(theta=theta, steps=steps, rannacher=rannacher) - in_space)

    for theta, rannacher, order in [
        (0.5, 2, 2),
        (0.5, 0, 2),
        (0.75, 0, 1),
        (1.0, 0, 1),
        (1.0, 2, 1),
    ]:
        errors = [in_time(theta, steps, rannacher) for steps in (25, 50)]
        assert books.fitted_order([25, 50], errors) == pytest.approx(order, abs=0.2)
    # The leading error is proportional to theta - 1/2, so explicit continues the implicit line.
    errors = in_time(1.0, 50, 0), in_time(0.0, 4000, 0)
    assert books.fitted_order([50, 4000], errors) == pytest.approx(1, abs=0.05)


def test_it_is_the_textbook_scheme_to_rounding():
    vol, rate, theta, steps = 0.3, 0.06, 0.7, 10
    i, spots = np.arange(41.0), np.linspace(0, 200, 41)
    diffusion, drift = (vol * i) ** 2 / 2, rate * i / 2
    operator = np.diag(-2 * diffusion - rate)
    operator += np.diag((diffusion + drift)[:-1], 1) + np.diag((diffusion - drift)[1:], -1)
    operator[[0, -1]] = 0
    sign, american = np.array([1, -1, -1]), np.array([False, False, True])
    payoff = np.maximum(sign * (spots[:, None] - 100), 0)
    values, life = payoff + (spots[:, None] == 100) * 5 / 6, 0.0
    for share, dt in [(1, 0.5 / steps)] * 2 + [(theta, 1 / steps)] * (steps - 1):
        life += dt
        rhs = values + (1 - share) * dt * operator @ values
        rhs[0] = payoff[0] * np.exp(-rate * life)
        values = np.linalg.solve(np.eye(41) - share * dt * operator, rhs)
        values = np.where(american, np.maximum(values, payoff), values)

    method = fd.ThetaScheme(
        theta=theta,
        rannacher=1,
        nodes=40,
        steps=steps,
        s_max=200,
        far_boundary="payoff",
        early_exercise="projection",
    )
    options = fd.Vanilla(100, 1.0, ["call", "put", "put"], ["european", "european", "american"])
    prices = fd.price(options, fd.Market([[100], [190]], rate), fd.BlackScholes(vol), method=method)
    np.testing.assert_allclose(prices, values[[20, 38]], rtol=1e-9)


def test_psor_agrees_with_brennan_schwartz_to_its_tolerance():
    # The last put has two exercise boundaries.
    options = fd.Vanilla(100, 1.0, ["put", "call", "put", "put"], "american")
    market = fd.Market(SPOTS, [0.06, 0.02, 0.1, -0.01], [0, 0.08, 0.02, -0.06])
    direct = fd.price(options, market, MODEL, method=SCHEME)
    for tolerance in (1e-3, 1e-6, 1e-10):
        psor = replace(SCHEME, early_exercise="psor", psor_tolerance=tolerance)
        gap = np.abs(fd.price(options, market, MODEL, method=psor) - direct).max()
        assert tolerance / 1e4 < gap < tolerance


POINT = {"strike": 101.0, "expiry": 1.0, "spot": 93.0, "rate": 0.06, "vol": 0.3}
# A grid in the spot stays put when the strike is bumped, as it does for the gradient.
IN_SPOT = replace(SCHEME, coordinates="spot")


def put_prices(x, method, scales=1.0):
    put = fd.Vanilla(x["strike"], x["expiry"], "put", "american")
    model = fd.BlackScholes(x["vol"] * scales)
    return fd.price(put, fd.Market(x["spot"], x["rate"]), model, method=method)


@jax.jit
@functools.partial(jax.grad, has_aux=True)
def slopes_of_two(x, method, scales):
    prices = put_prices(x, method, scales)
    return jnp.nansum(prices), prices


def check_slopes(slopes, method, scale):
    for name, value in POINT.items():
        bumped = POINT | {name: value + np.array([1e-6, -1e-6])}
        up, down = np.asarray(put_prices(bumped, method, scale))
        assert slopes[name] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6), name


def test_psor_gradients_match_bumps_of_brennan_schwartz():
    slopes, _ = slopes_of_two(POINT, replace(IN_SPOT, early_exercise="psor"), np.ones(2))
    check_slopes({name: float(x) / 2 for name, x in slopes.items()}, IN_SPOT, 1.0)


def test_an_unstable_traced_option_is_nan_and_spares_shared_gradients():
    # A theta of 0.48 is stable on this grid at a vol of 0.3, and at 30 it is not.
    method = replace(IN_SPOT, theta=0.48)
    slopes, prices = slopes_of_two(
        POINT, replace(method, early_exercise="psor"), np.array([1, 100.0])
    )
    assert np.isnan(prices).tolist() == [False, True]
    check_slopes(jax.tree.map(float, slopes), method, 1.0)


@pytest.mark.thorough
def test_american_greeks_match_quantlib():
    found = fd.greeks(PUT, MARKET, MODEL, method=replace(SCHEME, nodes=400, steps=400))

    def true(spot=0.0, vol=0.0, rate=0.0):
        return np.vectorize(references.american)(
            "put", SPOTS + spot, 100, 365, 0.3 + vol, 0.06 + rate
        )

    for name, h, slope, bend in [
        ("spot", 0.2, "delta", "gamma"),
        ("vol", 2e-3, "vega", "volga"),
        ("rate", 1e-3, "rho", None),
    ]:
        up, down = true(**{name: h}), true(**{name: -h})
        np.testing.assert_allclose(getattr(found, slope), (up - down) / (2 * h), rtol=2e-3)
        if bend:
            slack = 0.5 if bend == "volga" else 1e-5
            expected = (up - 2 * true() + down) / h**2
            np.testing.assert_allclose(getattr(found, bend), expected, rtol=0.02, atol=slack)


def test_implied_vols_invert_prices_on_the_same_grid():
    prices = fd.price(PUT, MARKET, MODEL, method=SCHEME)
    np.testing.assert_allclose(
        fd.implied_vol(prices, PUT, MARKET, method=SCHEME).vol, 0.3, atol=1e-7
    )


def test_digitals_need_rannacher_and_a_touch_can_fall_between_nodes():
    method, market = fd.ThetaScheme(nodes=800, steps=25, s_max=400.0), fd.Market(100.7, 0.05)
    options = fd.Digital(
        [100.2, 110.3, 90.1], 1.0, ["call", "call", "put"], ["european", "american", "american"]
    )
    true = [
        (
            references.black_scholes("call", 100.7, 100.2 + np.array([-1e-3, 1e-3]), 1, 0.3, 0.05)
            @ [500, -500]
        ),
        references.one_touch("call", 100.7, 110.3, 365, 0.3, 0.05),
        references.one_touch("put", 100.7, 90.1, 365, 0.3, 0.05),
    ]
    smooth, ringing = (
        fd.price(options, market, MODEL, method=replace(method, rannacher=n)) for n in (2, 0)
    )
    np.testing.assert_allclose(smooth, true, atol=1e-4)
    assert abs(ringing[0] - true[0]) > 1e-2


def test_a_payoff_under_a_local_vol_and_a_curve():
    # With the rate equal to the yield, this is CEV on a changed clock, discounted.
    curve, scale = fd.ZeroCurve([0.2, 2.0], [0.01, 0.1]), 2.5
    model = fd.LocalVol(lambda spot, time: scale * jnp.sqrt((0.5 + time) / spot))
    straddle = fd.Payoff(lambda spot: jnp.abs(spot - 105), 1.0)
    method = fd.ThetaScheme(steps=100, rannacher=2)
    market = fd.Market(100, curve, curve)
    price = fd.price(straddle, market, model, method=method)
    true = np.exp(-0.05) * (2 * references.cev_call(100, 105, 1.0, scale, 0.5) + 5)
    assert price == pytest.approx(true, abs=5e-3)
    with pytest.raises(ValueError, match="default s_max leaves under 4 intervals"):
        fd.price(eqx.tree_at(lambda x: x.expiry, straddle, 9.0), market, model, method=method)


def test_an_unstable_option_is_refused_unless_run_anyway():
    explicit, market = replace(IN_SPOT, theta=0.0, steps=4000), fd.Market(100, 0.2)
    with pytest.raises(ValueError, match=r"index 1: theta=0 on 100 intervals needs 40001 steps"):
        fd.price(PUT, market, fd.BlackScholes([0.5, 2.0]), method=explicit)
    anyway = replace(explicit, allow_unstable=True)
    assert (
        not abs(fd.price(fd.Vanilla(100, 1.0), market, fd.BlackScholes(2.0), method=anyway)) < 1e9
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"market": fd.Market([100, 500])}, r"index 1: its spot, 500, is not inside .* 25 to 400"),
        ({"contract": fd.Vanilla(450, 1.0)}, "its strike, 450"),
        ({"market": fd.Market(100, dividends=fd.Dividends([0.5], [1]))}, "cash dividends"),
        ({"contract": fd.Vanilla(100, 1.0, "put", "bermudan", [0.5])}, "European or American"),
        ({"market": fd.Market(100, fd.ZeroCurve([1], [0.05]))}, "heat coordinates need"),
        ({"model": fd.BlackScholes(0.01)}, "too low for heat"),
    ],
)
def test_refusals_name_a_method_that_can(change, message):
    inputs = {"contract": PUT, "market": MARKET, "model": MODEL} | change
    with pytest.raises(ValueError, match=f"{message}.*FiniteDifference"):
        fd.price(**inputs, method=replace(SCHEME, coordinates="heat"))


@pytest.mark.parametrize(
    "setting",
    [
        *({"theta": 1.5}, {"theta": np.nan}, {"theta": [0.5, 1]}, {"rannacher": 9}, {"nodes": 3}),
        *(
            {"steps": 0},
            {"grading": 0.5},
            {"s_max": -1},
            {"coordinates": "S"},
            {"far_boundary": None},
        ),
        *({"early_exercise": "sor"}, {"psor_relaxation": 2}, {"psor_tolerance": 0}),
    ],
)
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=f"^{next(iter(setting))} must be"):
        fd.ThetaScheme(**setting)
