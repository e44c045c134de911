"""Prices from outside jaxfd: textbook formulas and QuantLib."""

import numpy as np
import QuantLib as ql
from scipy.stats import norm

TODAY = ql.Date(2, 1, 2024)
DAYS = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def black_scholes(kind, spot, strike, expiry, vol, rate=0.0, dividend_yield=0.0):
    sign = np.where(np.asarray(kind) == "call", 1.0, -1.0)
    forward, deviation = spot * np.exp((rate - dividend_yield) * expiry), vol * np.sqrt(expiry)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    undiscounted = forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation))
    return sign * np.exp(-rate * expiry) * undiscounted


def _curve(rate):
    """A flat rate, or `(days, zero rates)` starting at day zero."""
    if np.isscalar(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAYS))
    days, rates = rate
    return ql.YieldTermStructureHandle(ql.ZeroCurve([TODAY + d for d in days], rates, DAYS))


def process(spot, vol, rate=0.0, dividend_yield=0.0):
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(vol), DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(spot))),
        _curve(dividend_yield),
        _curve(rate),
        ql.BlackVolTermStructureHandle(vols),
    )


def option(kind, strike, exercise, payoff=ql.PlainVanillaPayoff, *terms):
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    return ql.VanillaOption(payoff(side, float(strike), *terms), exercise)


def american_exercise(days):
    return ql.AmericanExercise(TODAY, TODAY + int(days))


def american(kind, spot, strike, days, vol, rate=0.0, dividend_yield=0.0):
    """The boundary-integral engine at high precision, good to about 1e-6."""
    priced = option(kind, strike, american_exercise(days))
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    priced.setPricingEngine(ql.QdFpAmericanEngine(process(spot, vol, rate, dividend_yield), scheme))
    return priced.NPV()


def on_grid(priced, market, dividends=(), steps=1000, nodes=1200):
    """Finite differences, with their first-order error in time extrapolated away."""
    dates, amounts = [TODAY + int(day) for day, _ in dividends], [cash for _, cash in dividends]
    values = []
    for count in (steps, 2 * steps):
        schedule = ql.DividendVector(dates, amounts)
        priced.setPricingEngine(ql.FdBlackScholesVanillaEngine(market, schedule, count, nodes))
        values.append(priced.NPV())
    return 2 * values[1] - values[0]


def one_touch(kind, spot, strike, days, vol, rate=0.0, dividend_yield=0.0):
    priced = option(kind, strike, american_exercise(days), ql.CashOrNothingPayoff, 1.0)
    engine = ql.AnalyticDigitalAmericanEngine(process(spot, vol, rate, dividend_yield))
    priced.setPricingEngine(engine)
    return priced.NPV()


def up_and_out_call(spot, strike, barrier, days, vol, rate, rebate):
    payoff, exercise = (
        ql.PlainVanillaPayoff(ql.Option.Call, strike),
        ql.EuropeanExercise(TODAY + days),
    )
    priced = ql.BarrierOption(ql.Barrier.UpOut, barrier, rebate, payoff, exercise)
    priced.setPricingEngine(ql.AnalyticBarrierEngine(process(spot, vol, rate)))
    return priced.NPV()


def cev_call(spot, strike, expiry, scale, power):
    """`dS = scale S^power dW`, absorbed at zero."""
    priced = option("call", strike, ql.EuropeanExercise(TODAY + round(365 * expiry)))
    priced.setPricingEngine(ql.AnalyticCEVEngine(spot, scale, power, _curve(0.0)))
    return priced.NPV()


def valued(priced, engine):
    priced.setPricingEngine(engine)
    return priced.NPV()


def european_exercise(days):
    return ql.EuropeanExercise(TODAY + int(days))


def bates_model(spot, rate, dividend_yield, *parameters):
    """With jaxfd's parameters, in its order."""
    quote = ql.QuoteHandle(ql.SimpleQuote(float(spot)))
    return ql.BatesModel(ql.BatesProcess(_curve(rate), _curve(dividend_yield), quote, *parameters))


def sabr(kind, spot, strike, days, vol, beta, vol_of_vol, correlation, grid=(100, 400, 100)):
    """At a rate of zero, with `vol` at the spot."""
    terms = spot, vol * spot ** (1 - beta), beta, vol_of_vol, correlation, _curve(0.0)
    engine = ql.FdSabrVanillaEngine(*terms, *grid)
    return valued(option(kind, strike, european_exercise(days)), engine)
