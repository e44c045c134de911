"""Fast, differentiable option pricing by finite differences in JAX."""

import os
from typing import TYPE_CHECKING

from jaxfd import _sources  # noqa: F401  (it notes the source files before any other is loaded)
from jaxfd._startup import uncollected

with uncollected():
    import jax

    from jaxfd._calibration.calibrate import calibrate
    from jaxfd._calibration.estimate import Estimate, estimate
    from jaxfd._calibration.joint import JointFit
    from jaxfd._calibration.likelihood import ModelEstimate, estimate_model
    from jaxfd._calibration.quotes import Quotes
    from jaxfd._calibration.result import Fit
    from jaxfd._calibration.risk.result import QuoteRisk
    from jaxfd._calibration.risk.verb import quote_risk
    from jaxfd._calibration.saved import SavedModel, load_model
    from jaxfd._calibration.surface.start import starting_surface
    from jaxfd._contracts.asian import Asian
    from jaxfd._contracts.asian_payoff import AsianPayoff
    from jaxfd._contracts.autocallable import Autocallable
    from jaxfd._contracts.barrier import Barrier
    from jaxfd._contracts.base import Contract
    from jaxfd._contracts.cliquet import Cliquet
    from jaxfd._contracts.digital import Digital
    from jaxfd._contracts.forward_start import ForwardStart
    from jaxfd._contracts.lookback import Lookback
    from jaxfd._contracts.payoff import Payoff
    from jaxfd._contracts.several_assets import Basket, BestOf, WorstOf
    from jaxfd._contracts.touch import Touch
    from jaxfd._contracts.two_asset_payoff import TwoAssetPayoff
    from jaxfd._contracts.two_assets import TwoAsset
    from jaxfd._contracts.vanilla import Vanilla
    from jaxfd._contracts.variance_swap import VarianceSwap
    from jaxfd._description.choices import Choice
    from jaxfd._description.knock import Knock
    from jaxfd._files.chain import read_chain
    from jaxfd._files.chains.result import Chain
    from jaxfd._files.histories.result import History
    from jaxfd._files.history import read_history
    from jaxfd._files.saved_model import save_model
    from jaxfd._inputs.fields import parameter
    from jaxfd._markets.curves import ZeroCurve
    from jaxfd._markets.dividends import Dividends
    from jaxfd._markets.joint import JointMarket
    from jaxfd._markets.market import Market
    from jaxfd._markets.quanto import Quanto
    from jaxfd._markets.two_assets import TwoAssetMarket
    from jaxfd._methods.base import Method
    from jaxfd._methods.binomial_tree.method import BinomialTree
    from jaxfd._methods.boundary_integral import BoundaryIntegral
    from jaxfd._methods.decorrelated_explicit import DecorrelatedExplicit
    from jaxfd._methods.dividend_integral.method import DividendIntegral
    from jaxfd._methods.finite_difference.method import FiniteDifference
    from jaxfd._methods.formulas.method import ClosedForm
    from jaxfd._methods.fourier.method import Fourier
    from jaxfd._methods.greens_integral import GreensIntegral
    from jaxfd._methods.monte_carlo.longstaff_schwartz import LongstaffSchwartz
    from jaxfd._methods.monte_carlo.method import MonteCarlo
    from jaxfd._methods.shared.dupire import Dupire
    from jaxfd._methods.theta.method import ThetaScheme
    from jaxfd._models.base import Model
    from jaxfd._models.bates import Bates
    from jaxfd._models.black_scholes import BlackScholes
    from jaxfd._models.cev import CEV
    from jaxfd._models.correlated import Correlated
    from jaxfd._models.heston import Heston
    from jaxfd._models.local_vol import LocalVol
    from jaxfd._models.merton import Merton
    from jaxfd._models.sabr import SABR
    from jaxfd._models.spline_local_vol import SplineLocalVol
    from jaxfd._models.stochastic_local_vol import StochasticLocalVol
    from jaxfd._models.stochastic_vol import StochasticVol
    from jaxfd._models.term_vol import TermVol
    from jaxfd._models.two_assets import TwoAssetBlackScholes
    from jaxfd._verbs.cashflows import CashFlows, cashflows
    from jaxfd._verbs.density import lognormal_density
    from jaxfd._verbs.doubts import AccuracyWarning
    from jaxfd._verbs.greeks import greeks
    from jaxfd._verbs.greeks_result import Greeks, JointGreeks, TwoAssetGreeks
    from jaxfd._verbs.implied_vol.verb import ImpliedVol, implied_vol
    from jaxfd._verbs.price import price
    from jaxfd._verbs.sample_price import SampledPrice, sample_price
    from jaxfd._verbs.scenarios import scenarios
    from jaxfd._verbs.simulate import simulate
    from jaxfd._verbs.solve import Solution, solve
    from jaxfd._verbs.solve_for import solve_for

# Float32 ruins gamma without a sign of trouble.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"

__all__ = [
    "CEV",
    "SABR",
    "AccuracyWarning",
    "Asian",
    "AsianPayoff",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bates",
    "BestOf",
    "BinomialTree",
    "BlackScholes",
    "BoundaryIntegral",
    "CashFlows",
    "Chain",
    "ChainFit",
    "Choice",
    "Cliquet",
    "Clock",
    "ClosedForm",
    "Contract",
    "Correlated",
    "DecorrelatedExplicit",
    "Digital",
    "DividendIntegral",
    "Dividends",
    "Dupire",
    "Estimate",
    "FiniteDifference",
    "Fit",
    "ForwardStart",
    "Fourier",
    "Greeks",
    "GreensIntegral",
    "Heston",
    "History",
    "ImpliedVol",
    "JointFit",
    "JointGreeks",
    "JointMarket",
    "Knock",
    "LocalVol",
    "LongstaffSchwartz",
    "Lookback",
    "Market",
    "Merton",
    "Method",
    "Model",
    "ModelEstimate",
    "MonteCarlo",
    "Payoff",
    "Quanto",
    "QuoteRisk",
    "Quotes",
    "SampledPrice",
    "SavedModel",
    "Smiles",
    "Solution",
    "SplineLocalVol",
    "StochasticLocalVol",
    "StochasticVol",
    "TermVol",
    "ThetaScheme",
    "Touch",
    "TwoAsset",
    "TwoAssetBlackScholes",
    "TwoAssetGreeks",
    "TwoAssetMarket",
    "TwoAssetPayoff",
    "Vanilla",
    "VarianceSwap",
    "WorstOf",
    "ZeroCurve",
    "calibrate",
    "cashflows",
    "estimate",
    "estimate_model",
    "greeks",
    "implied_vol",
    "load_model",
    "lognormal_density",
    "parameter",
    "price",
    "price_book",
    "quote_risk",
    "read_chain",
    "read_history",
    "read_smiles",
    "sample_price",
    "save_model",
    "scenarios",
    "simulate",
    "solve",
    "solve_for",
    "starting_surface",
    "warm",
]

# These load polars or matplotlib, which most programs never need.
_LATER = {
    "warm": "_warm",
    "ChainFit": "_chains.fit",
    "Clock": "_files.clock",
    "Smiles": "_chains.smiles",
    "price_book": "_portfolio.book",
    "read_smiles": "_chains.smiles",
}

if TYPE_CHECKING:
    from jaxfd import plot as plot
    from jaxfd._chains.fit import ChainFit
    from jaxfd._chains.smiles import Smiles, read_smiles
    from jaxfd._files.clock import Clock
    from jaxfd._portfolio.book import price_book
    from jaxfd._warm import warm
else:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "plot":
            return import_module("jaxfd.plot")
        if name in _LATER:
            return getattr(import_module(f"jaxfd.{_LATER[name]}"), name)
        raise AttributeError(f"module 'jaxfd' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER, "plot"})


del TYPE_CHECKING, jax, os, uncollected
