"""`calibrate` under a plain `jax.grad`, where the values are known though they are traced."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.result import Fit
from jaxfd._calibration.risk.sensitivity import Sensitivity
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced, under_trace

NOT_TRACEABLE = (
    "calibrate compiles its own loop: call it outside jit and vmap. "
    "A plain jax.grad differentiates it once, in its quotes and its market"
)


def summed_to(slopes: Numbers, value: Numbers) -> Numbers:
    """The slopes in `value`, from those in what it was broadcast to."""
    extra = np.ndim(slopes) - np.ndim(value)
    ones = (extra + axis for axis, size in enumerate(np.shape(value)) if size == 1)
    return slopes.sum((*range(extra), *ones)).reshape(np.shape(value))


def differentiable(fitting: Callable[[Quotes, Market], Fit], quotes: Quotes, market: Market) -> Fit:
    """The fit, with a model that has slopes. Those in a strike, an expiry or an ex-date are NaN."""
    found: list[Fit] = []

    def fitted(quotes: Quotes, market: Market) -> tuple[Any, tuple]:
        if under_trace(quotes, market):
            raise ValueError(NOT_TRACEABLE)
        found.append(fit := fitting(quotes, market))
        return jax.tree.map(jnp.asarray, (fit.model, (fit.loss, fit.values, fit.residuals)))

    @standard_arithmetic
    def backward(_: None, slopes: tuple[Any, tuple]) -> tuple[Quotes, Market]:
        if not is_traced(slopes[1]) and any(map(np.any, slopes[1])):
            raise ValueError("of a fit only the model can be differentiated: price with that")
        fit, sensitivity = found[-1], Sensitivity(found[-1])
        slope = sensitivity.family.parameters.pulled_back(sensitivity.x, slopes[0])
        by_quote, by_weight, by_market = sensitivity.pulled_back(slope)
        shares = {
            "vol": by_quote,
            "price": by_quote,
            "bid": by_quote / 2,
            "ask": by_quote / 2,
            "weights": by_weight,
        }

        def of_field(path: tuple, value: Numbers) -> Numbers:
            return (
                summed_to(shares[path[0].name], value) if path[0].name in shares else value * np.nan
            )

        if fit.market.dividends is not None:
            by_market = eqx.tree_at(
                lambda m: m.dividends.times, by_market, replace_fn=lambda x: x * np.nan
            )
        both = jax.tree.map_with_path(of_field, fit.quotes), by_market
        return jax.tree.map(lambda x, dtype: jnp.asarray(x, dtype), both, dtypes)

    dtypes = jax.tree.map(jnp.result_type, (quotes, market))
    traced = jax.custom_vjp(fitted)
    traced.defvjp(lambda *inputs: (fitted(*inputs), None), backward)
    model, (loss, values, residuals) = traced(quotes, market)
    return replace(
        found[-1],
        model=model,
        loss=loss,
        values=values,
        residuals=residuals,
        quotes=quotes,
        market=market,
    )
