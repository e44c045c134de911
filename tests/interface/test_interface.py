import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from books import flat_book

GRID = fd.FiniteDifference()
PUT, MARKET, MODEL = (
    fd.Vanilla(100, 1, "put", "american"),
    fd.Market(100, 0.05),
    fd.BlackScholes(0.2),
)


def test_fields_broadcast_as_in_numpy():
    strike, expiry, kind = (
        np.array([90, 100, 110]),
        np.array([[0.5], [1.0]]),
        [[["call"]], [["put"]]],
    )
    found = fd.price(fd.Vanilla(strike.tolist(), expiry, kind), MARKET, MODEL)
    assert isinstance(found, jax.Array) and found.dtype == np.float64
    assert_allclose(found, references.black_scholes(kind, 100, strike, expiry, 0.2, 0.05))
    assert fd.price(PUT, MARKET, MODEL).shape == ()
    assert fd.price(fd.Vanilla(np.ones((0, 3)), 1.0), MARKET, MODEL).shape == (0, 3)


def test_a_batch_equals_its_elements_and_needs_no_new_compilation():
    book = flat_book(300)

    def part(rows):
        inputs = jax.tree.map(lambda x: x[rows] if x.ndim else x, book.inputs)
        return np.asarray(fd.price(*inputs, method=GRID))

    whole, _ = part(slice(None)), part(0)
    compilations = []
    jax.monitoring.register_event_duration_secs_listener(
        listener := lambda event, *_, **__: compilations.append(event)
    )
    try:
        for size in (1, 7, 33, 131, 299):
            rows = np.random.default_rng(size).permutation(300)[:size]
            assert_allclose(part(rows), whole[rows], atol=1e-11)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert not [event for event in compilations if "backend_compile" in event]


@pytest.mark.thorough
def test_a_mixed_book_is_the_same_under_jit():
    book = flat_book(150)
    contract = fd.Vanilla(
        book.strike, book.days / 365, book.kind, ["european", "american", "american"] * 50
    )
    dividends = fd.Dividends([0.1], (np.arange(150) % 4 == 0)[:, None])
    inputs = (
        contract,
        fd.Market(100.0, book.rate - 0.02, book.dividend_yield - 0.02, dividends),
        book.model,
    )
    assert_allclose(jax.jit(fd.price)(*inputs), fd.price(*inputs), atol=1e-9)


def test_vmap_matches_the_batch():
    vols = np.array([0.1, 0.3, 0.9])
    mapped = jax.vmap(lambda vol: fd.price(PUT, MARKET, fd.BlackScholes(vol), method=GRID))(vols)
    assert_allclose(mapped, fd.price(PUT, MARKET, fd.BlackScholes(vols), method=GRID), rtol=1e-11)


def test_a_traced_bad_element_is_nan_and_spares_its_neighbours():
    def total(vols):
        prices = fd.price(PUT, MARKET, fd.BlackScholes(vols), method=GRID)
        return jax.numpy.nansum(prices), prices

    slopes = jax.jit(jax.grad(total, has_aux=True))
    clean_slopes, clean = slopes(np.array([0.2, 0.25, 0.3, 0.35]))
    bad_slopes, bad = slopes(np.array([0.2, -0.1, np.nan, 0.35]))
    assert np.isnan(bad[1:3]).all()
    assert_allclose(bad[::3], clean[::3], rtol=1e-13)
    assert_allclose(bad_slopes, clean_slopes * np.array([1, 0, 0, 1]), rtol=1e-13)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fd.ZeroCurve(np.arange(1, 30_000), 0.0), "limit is 20,000"),
        (
            lambda: fd.price(fd.Vanilla(np.ones((10**5, 1)), np.ones(10**5)), MARKET, MODEL),
            r"shape \(100000, 100000\), over the limit",
        ),
        (lambda: fd.Vanilla([100, -5], 1), r"strike must be positive.*-5.0 at index 1"),
        (lambda: fd.Vanilla(100, [[1, np.nan]]), r"expiry .*nan at index \(0, 1\)"),
        (lambda: fd.Vanilla(100, 1, ["call", "pot"]), "kind .*'pot' at index 1"),
        (lambda: fd.Vanilla(100, 1, exercise="asian"), "exercise .*'asian'"),
        (lambda: fd.Vanilla(100, 1, exercise="bermudan"), "needs exercise_times"),
        (lambda: fd.Vanilla(100, 1, exercise_times=[0.5]), "needs exercise='bermudan'"),
        (lambda: fd.Vanilla("100", 1), "strike must be a number"),
        (lambda: fd.Vanilla([1, 2], [1, 2, 3]), r"expiry \(3,\), strike \(2,\)"),
        (lambda: fd.Market(-1.0), "spot must be positive"),
        (lambda: fd.Market(100, np.inf), "rate must be finite"),
        (lambda: fd.BlackScholes(-0.2), "vol .*-0.2"),
        (lambda: fd.Dividends([0.5], [-1]), "amounts .*-1.0 at index 0"),
        (lambda: fd.Dividends([0.5, 1], [1]), "2 times and 1 amounts"),
        (lambda: fd.Dividends([[0.5, 1], [1]], [1]), "rectangular"),
        (lambda: fd.Dividends(np.ones(1001), np.ones(1001)), "limit is 1000"),
        (lambda: fd.ZeroCurve([1, 0.5], [0, 0]), "increasing, got 0.5 at index 1"),
        (lambda: fd.LocalVol(times=[0, 1], spots=[1], vols=[[1, 1]]), "row for each time"),
        (lambda: fd.FiniteDifference(nodes=10**9), "nodes must be an integer from"),
        (lambda: fd.price(fd.Vanilla([1, 2], 1), fd.Market([1, 2, 3]), MODEL), "do not broadcast"),
        (lambda: fd.price(PUT, MARKET, jax.tree.map(np.negative, MODEL)), "vol must be"),
        (lambda: fd.price(PUT, MARKET, MODEL, method=fd.ClosedForm()), "Use FiniteDifference"),
        (lambda: fd.solve(PUT, MARKET, MODEL, method=fd.ClosedForm()), "FiniteDifference"),
        (lambda: fd.solve(fd.Vanilla(np.ones(10**6), 1), MARKET, MODEL), "in smaller batches"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_inputs_are_immutable_copies():
    strikes = np.array([100.0])
    contract = fd.Vanilla(strikes, 1.0, "put")
    strikes[0] = 1.0
    assert contract.strike[0] == 100 and contract.kind == "put" and contract.exercise == "european"
    with pytest.raises(AttributeError):
        contract.strike = strikes


def test_import_only_turns_on_float64():
    script = (
        "import sys, jax, jaxfd; from jax._src import xla_bridge;"
        "print(jax.config.jax_enable_x64, xla_bridge.backends_are_initialized(),"
        "[name for name in ('polars', 'typer', 'rich', 'matplotlib') if name in sys.modules])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert printed.stdout.strip() == "True False []"


@pytest.mark.parametrize(
    "make",
    [
        fd.ClosedForm,
        fd.BoundaryIntegral,
        fd.ThetaScheme,
        fd.GreensIntegral,
        fd.BinomialTree,
        lambda: fd.LongstaffSchwartz(jax.random.key(0)),
    ],
)
def test_no_one_factor_method_prices_heston(make):
    heston = fd.Heston(v0=0.04, kappa=1.0, theta=0.04, vol_of_vol=0.5, correlation=-0.5)
    with pytest.raises(ValueError, match="FiniteDifference"):
        fd.price(fd.Vanilla(100, 1), MARKET, heston, method=make())
