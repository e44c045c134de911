"""Inputs that differ from the last in size alone take the program that it took."""

import numpy as np
import polars as pl
import pytest

import jaxfd as fd
import references
from jaxfd._runtime import programs

MODEL, HESTON = fd.BlackScholes(0.25), fd.Heston(0.0625, 1.0, 0.0625, 1e-4, 0.0)


@pytest.fixture
def new_programs(monkeypatch):
    """`new_programs(work)` is its result, and the programs that no earlier work here has run."""
    seen, slot = {}, programs._slot

    def noting(*key):
        seen.setdefault(key, key[0].label)
        return slot(*key)

    def run(work, *arguments):
        before = len(seen)
        return work(*arguments), list(seen.values())[before:]

    monkeypatch.setattr(programs, "_slot", noting)
    return run


def curve(nodes):
    """It is 5% at one year, and 3% today."""
    return fd.ZeroCurve(times := np.linspace(0, 1, nodes), 0.03 + 0.02 * times)


def test_american_puts_in_any_number(new_programs):
    def puts(count):
        book = fd.Vanilla(np.linspace(90, 110, count), 1.0, "put", "american")
        return fd.price(book, fd.Market(100.0, 0.05), MODEL)[-1]

    assert new_programs(puts, 3)[1]
    exact = pytest.approx(references.american("put", 100, 110, 365, 0.25, 0.05), abs=1e-4)
    for count in (2, 33, 200, 512, 1500):
        assert new_programs(puts, count) == (exact, [])


@pytest.mark.parametrize("model", [MODEL, HESTON], ids=["formula", "fourier"])
def test_europeans_in_any_number_on_any_curve(new_programs, model):
    def calls(rate, count):
        return fd.price(
            fd.Vanilla(np.linspace(90, 110, count), 1.0), fd.Market(100.0, rate), model
        )[-1]

    assert new_programs(calls, 0.05, 3)[1]
    exact = pytest.approx(references.black_scholes("call", 100, 110, 1.0, 0.25, 0.05), abs=1e-4)
    for nodes, count in [(2, 3), (9, 200), (70, 5000)]:
        assert new_programs(calls, curve(nodes), count) == (exact, [])


def test_theta_on_a_curve_has_todays_rate(new_programs):
    def greeks(rate):
        return fd.greeks(fd.Vanilla([110.0], 1.0), fd.Market(100.0, rate), MODEL)

    flat, _ = new_programs(greeks, 0.05)
    curved, new = new_programs(greeks, curve(5))
    # A day later the curve has lost that day's 3%, where the flat rate has lost 5%.
    assert curved.theta == pytest.approx(flat.theta + 0.02 * flat.rho) and not new


def test_any_number_of_dividends(new_programs):
    def call(count):
        # Only the one on the expiry pays anything, and so the call is one at a higher strike.
        dividends = fd.Dividends(1 + np.arange(count), np.full(count, 3.0))
        return fd.price(fd.Vanilla([100.0], 1.0), fd.Market(100.0, 0.05, 0.0, dividends), MODEL)

    assert new_programs(call, 1)[1]
    exact = pytest.approx(references.black_scholes("call", 100, 103, 1.0, 0.25, 0.05), abs=1e-4)
    for count in (5, 12, 32):
        assert new_programs(call, count) == (exact, [])


def test_any_number_of_dates_and_periods_on_the_grid(new_programs):
    def call(rate, count):
        # Nobody exercises this call early.
        dates = np.arange(1, count + 1) / count
        bermudan = fd.Vanilla([100.0], 1.0, "call", "bermudan", exercise_times=dates)
        return fd.price(bermudan, fd.Market(100.0, rate), fd.TermVol(dates, 0.25 + 0 * dates))

    assert new_programs(call, 0.05, 2)[1]
    exact = pytest.approx(references.black_scholes("call", 100, 100, 1.0, 0.25, 0.05), abs=2e-4)
    for rate, count in [(0.05, 12), (curve(3), 5), (curve(11), 16)]:
        assert new_programs(call, rate, count) == (exact, [])


def test_a_users_model_sees_its_inputs_as_they_were_given():
    class LastVol(fd.Model):
        term: fd.TermVol

        def local_vol(self, spot, time):
            return self.term.times[..., -1] / 4 + 0 * spot

    found = fd.price(fd.Vanilla([100.0], 1.0), fd.Market(100.0), LastVol(fd.TermVol([1.0], [0.1])))
    assert found == pytest.approx(references.black_scholes("call", 100, 100, 1.0, 0.25), abs=2e-4)


@pytest.mark.thorough
def test_tomorrows_chain(new_programs):
    def morning(expiries, strikes, held):
        times = np.linspace(0.1, 1.0, expiries).repeat(strikes)
        terms = {"expiry": times, "strike": np.tile(np.linspace(90, 110, strikes), expiries)}
        table = pl.DataFrame(terms | {"kind": "call", "exercise": "european", "vol": 0.25})
        fit = fd.read_smiles(table, spot=100, rate=0.05).calibrate("local-vol")
        book = fd.Vanilla(np.full(held, 100.0), 1.0)
        prices = fd.price(book, fit.market, fit.model, method=fd.Dupire())
        return prices[0], fd.quote_risk(book, fit).vega.sum() / held

    assert new_programs(morning, 5, 7, 1)[1]
    up, here, down = (
        references.black_scholes("call", 100, 100, 1, x, 0.05) for x in (0.251, 0.25, 0.249)
    )
    assert new_programs(morning, 4, 9, 3) == (pytest.approx((here, (up - down) / 2e-3), 2e-3), [])
