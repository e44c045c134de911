"""Fast, differentiable option pricing by finite differences in JAX."""

import os
from typing import TYPE_CHECKING

from ._startup import uncollected

with uncollected():
    import jax

    from ._calibration.calibrate import Fit, calibrate
    from ._calibration.estimate import Estimate, estimate
    from ._calibration.likelihood import ModelEstimate, estimate_model
    from ._calibration.quotes import Quotes
    from ._calibration.starting_surface import starting_surface
    from ._contracts.asian import Asian
    from ._contracts.asian_payoff import AsianPayoff
    from ._contracts.barrier import Barrier
    from ._contracts.digital import Digital
    from ._contracts.payoff import Payoff
    from ._contracts.two_asset_payoff import TwoAssetPayoff
    from ._contracts.two_assets import TwoAsset
    from ._contracts.vanilla import Vanilla
    from ._files.chain import Chain, read_chain
    from ._files.history import History, read_history
    from ._files.saved_model import SavedModel, load_model, save_model
    from ._inputs.fields import parameter
    from ._markets.curves import ZeroCurve
    from ._markets.dividends import Dividends
    from ._markets.market import Market
    from ._markets.two_assets import TwoAssetMarket
    from ._methods.binomial_tree.method import BinomialTree
    from ._methods.boundary_integral import BoundaryIntegral
    from ._methods.closed_form import ClosedForm
    from ._methods.finite_difference.method import FiniteDifference
    from ._methods.forward_equation import Dupire
    from ._methods.fourier.method import Fourier
    from ._methods.greens_integral import GreensIntegral
    from ._methods.monte_carlo.european import MonteCarlo
    from ._methods.monte_carlo.longstaff_schwartz import LongstaffSchwartz
    from ._methods.theta.method import ThetaScheme
    from ._methods.two_factor.explicit import DecorrelatedExplicit
    from ._models.base import Model
    from ._models.black_scholes import BlackScholes
    from ._models.cev import CEV
    from ._models.heston import Heston
    from ._models.local_vol import LocalVol
    from ._models.spline_local_vol import SplineLocalVol
    from ._models.term_vol import TermVol
    from ._models.two_assets import TwoAssetBlackScholes
    from ._verbs.density import lognormal_density
    from ._verbs.greeks import greeks
    from ._verbs.greeks_result import Greeks
    from ._verbs.implied_vol.verb import ImpliedVol, implied_vol
    from ._verbs.price import price
    from ._verbs.sample_price import SampledPrice, sample_price
    from ._verbs.scenarios import scenarios
    from ._verbs.simulate import simulate
    from ._verbs.solve import Solution, solve
    from ._verbs.two_asset_greeks import TwoAssetGreeks

# Float32 ruins gamma without a sign of trouble.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__all__ = [
    "CEV",
    "Asian",
    "AsianPayoff",
    "Barrier",
    "BinomialTree",
    "BlackScholes",
    "BoundaryIntegral",
    "Chain",
    "ClosedForm",
    "DecorrelatedExplicit",
    "Digital",
    "Dividends",
    "Dupire",
    "Estimate",
    "FiniteDifference",
    "Fit",
    "Fourier",
    "Greeks",
    "GreensIntegral",
    "Heston",
    "History",
    "ImpliedVol",
    "LocalVol",
    "LongstaffSchwartz",
    "Market",
    "Model",
    "ModelEstimate",
    "MonteCarlo",
    "Payoff",
    "Quotes",
    "SampledPrice",
    "SavedModel",
    "Solution",
    "SplineLocalVol",
    "TermVol",
    "ThetaScheme",
    "TwoAsset",
    "TwoAssetBlackScholes",
    "TwoAssetGreeks",
    "TwoAssetMarket",
    "TwoAssetPayoff",
    "Vanilla",
    "ZeroCurve",
    "calibrate",
    "estimate",
    "estimate_model",
    "greeks",
    "implied_vol",
    "load_model",
    "lognormal_density",
    "parameter",
    "price",
    "read_chain",
    "read_history",
    "sample_price",
    "save_model",
    "scenarios",
    "simulate",
    "solve",
    "starting_surface",
]

if TYPE_CHECKING:
    from . import plot as plot
else:

    def __getattr__(name: str) -> object:
        # Loading `plot` loads matplotlib, which most programs never need.
        if name == "plot":
            import importlib

            return importlib.import_module("jaxfd.plot")
        raise AttributeError(f"module 'jaxfd' has no attribute {name!r}")


del TYPE_CHECKING, jax, os, uncollected
