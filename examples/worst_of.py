"""From three made-up chains to a worst-of note's Greeks, par coupon and chances of a call."""

import numpy as np

import jaxfd as fd

EX_DATES = np.arange(0.2, 3.0, 0.5)
# Each asset's spot, cash dividend, vol at the money and skew.
ASSETS = [(250.0, 2.0, 0.20, -0.12), (80.0, 1.0, 0.25, -0.10), (31.5, 0.2, 0.30, -0.08)]


def made_up_fit(spot: float, cash: float, vol: float, skew: float) -> fd.Fit:
    """A local vol fitted to five expiries of eleven strikes."""
    market = fd.Market(spot, 0.05, dividends=fd.Dividends(EX_DATES, cash + 0 * EX_DATES))
    years, deviations = np.array([[0.25], [0.5], [1], [2], [3]]), np.arange(-3, 2.1, 0.5)
    strikes = market.forward(years) * np.exp(vol * np.sqrt(years) * deviations)
    vols = vol * np.sqrt(1 + 2 * skew * deviations + 0.02 * deviations**2)
    quotes = fd.Quotes(fd.Vanilla(strikes, years), vol=vols)
    return fd.calibrate(fd.starting_surface(quotes, market), quotes, market)


joint = fd.JointFit([made_up_fit(*asset) for asset in ASSETS], correlation=0.5)
dates, days = np.arange(1, 13) * 91 / 365, np.arange(1, 757) * (1092 / 756) / 365
terms = fd.Autocallable(dates, 1.0, 1.0, 0.02, 0.8, 0.7, monitoring_times=days)
note = fd.WorstOf(terms, initial=joint.market.spot)

if __name__ == "__main__":
    greeks = fd.greeks(note, joint.market, joint.model)
    print(f"price {greeks.price:.4f}, deltas {greeks.delta}, vegas {greeks.vega}")
    print(f"par coupon {fd.solve_for('coupon', note, joint.market, joint.model):.4%} a quarter")
    print(fd.cashflows(note, joint.market, joint.model).to_polars())
