"""Proportional and escrowed dividends."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references

MODEL, GRID, STRIKES = fd.BlackScholes(0.25), fd.FiniteDifference(), np.array([85.0, 100.0, 115.0])
DAYS, CASH, SHARES = np.array([73, 219]), [2.0, 3.0], [0.03, 0.02]
EITHER = pytest.mark.parametrize(("method", "error"), [(fd.ClosedForm(), 1e-11), (GRID, 1e-4)])


def market(*sizes, **words):
    return fd.Market(100.0, 0.05, 0.0, fd.Dividends(DAYS / 365, *sizes, **words))


@EITHER
def test_fractions_rescale_the_spot(method, error):
    found = fd.price(fd.Vanilla(STRIKES, 1.0), market([0, 0], SHARES), MODEL, method=method)
    expected = references.black_scholes("call", 100 * 0.97 * 0.98, STRIKES, 1.0, 0.25, 0.05)
    np.testing.assert_allclose(found, expected, atol=error)


@EITHER
def test_an_escrow_comes_off_the_spot(method, error):
    found = fd.price(fd.Vanilla(STRIKES, 1.0), market(CASH, escrowed=True), MODEL, method=method)
    rest = 100 - CASH @ np.exp(-0.05 * DAYS / 365)
    np.testing.assert_allclose(
        found, references.black_scholes("call", rest, STRIKES, 1.0, 0.25, 0.05), atol=error
    )


@pytest.mark.parametrize("kind", ["call", "put"])
def test_escrowed_americans_match_quantlib(kind):
    schedule = ql.DividendVector([references.TODAY + int(day) for day in DAYS], CASH)

    def peer(strike, steps):
        settings = (
            0,
            ql.FdmSchemeDesc.Douglas(),
            False,
            -1.0,
            ql.FdBlackScholesVanillaEngine.Escrowed,
        )
        engine = ql.FdBlackScholesVanillaEngine(
            references.process(100.0, 0.25, 0.05), schedule, steps, 800, *settings
        )
        return references.valued(
            references.option(kind, strike, references.american_exercise(365)), engine
        )

    found = fd.price(fd.Vanilla(STRIKES, 1.0, kind, "american"), market(CASH, escrowed=True), MODEL)
    np.testing.assert_allclose(
        found, [2 * peer(x, 2000) - peer(x, 1000) for x in STRIKES], atol=3e-4
    )


@pytest.mark.slow
def test_a_fraction_just_after_today_is_a_lower_spot_and_one_at_expiry_a_higher_strike():
    def price(spot, strike, day=None):
        dividends = None if day is None else fd.Dividends([day], [0.0], [0.04])
        barrier = fd.Barrier(strike, 1.0, lower=85.0)
        return float(fd.price(barrier, fd.Market(spot, 0.05, 0.0, dividends), MODEL))

    assert price(100.0, 100.0, 1e-6) == pytest.approx(price(96.0, 100.0), abs=2e-4)
    assert price(100.0, 100.0, 1.0) == pytest.approx(0.96 * price(100.0, 100 / 0.96), abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("escrowed", [False, True])
@pytest.mark.parametrize(
    "contract", [fd.Vanilla(100.0, 1.0, "put"), fd.Barrier(100.0, 1.0, lower=88.0)]
)
@pytest.mark.parametrize("model", [fd.CEV(0.25, 0.5, 100.0), fd.Heston(0.06, 1.5, 0.06, 0.4, -0.6)])
def test_the_grid_agrees_with_simulation(model, contract, escrowed):
    inputs = contract, market(CASH, SHARES, escrowed), model
    sampled = fd.sample_price(*inputs, method=fd.MonteCarlo(jax.random.key(0), paths=200_000))
    assert (
        abs(fd.price(*inputs, method=GRID) - sampled.price + sampled.bias)
        < 4 * sampled.standard_error
    )


def test_they_save_and_other_markets_are_saved_as_before(tmp_path):
    fd.save_model(path := tmp_path / "model.json", MODEL, market(CASH, SHARES, True))
    loaded = fd.load_model(path).market.dividends
    assert (loaded.fractions.tolist(), loaded.escrowed) == (SHARES, True)
    fd.save_model(path, MODEL, market(CASH))
    assert "escrowed" not in path.read_text() and "fractions" not in path.read_text()
