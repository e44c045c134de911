"""Sample paths of the spot."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, as_events
from jaxfd._inputs.fields import INCREASING, Input, batch_shape, leaves, number
from jaxfd._markets.market import Market
from jaxfd._methods.coverage import FEW_JUMPS, Coverage
from jaxfd._methods.lowering import lowered
from jaxfd._methods.monte_carlo.method import MonteCarlo
from jaxfd._methods.monte_carlo.sampler import Sampler, check_work, normals
from jaxfd._methods.monte_carlo.schedule import steps_of
from jaxfd._methods.monte_carlo.walk import Walk
from jaxfd._models.base import Model
from jaxfd._models.merton import Merton
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.refusals import no_slope
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import check_types
from jaxfd._verbs.dispatch import dispatch

_MAX_SPOTS = 10**8
_COUNTED = "a path has no slope in the intensity of jumps, since it has a whole number of them"


class _Dates(Input):
    times: Numbers = number(INCREASING, axes=None)


class _Paths(MonteCarlo):
    """Paths that land on a Bermudan's dates. With no error to estimate, one path is enough."""

    coverage: ClassVar = (Coverage(requirements=(FEW_JUMPS,)),)
    fewest_paths: ClassVar[int] = 1

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return Sampler.supports(self, contract, market, model)


def _paths(
    method: _Paths, contract: Contract, market: Market, model: Model, dates: _Dates
) -> Array:
    count = method.steps_under(model)
    terms, process = lowered(contract, market, model)
    steps = steps_of(terms, process.asset, count, count)
    walk = Walk(process.asset, steps, lax.stop_gradient(market.spot))
    noise = normals(method.key, method.paths, method.antithetic)
    spots = walk.run(noise, method.paths, keep=True)[2]
    taken = jnp.sum(steps.live & (steps.end <= dates.times[:, None, None]), axis=1)[:, None]
    at_dates = jnp.take_along_axis(spots, jnp.maximum(taken - 1, 0), axis=0)
    if (jumps := model.jump_process()) is not None:
        at_dates += no_slope(_COUNTED, jumps.intensity)
    return jnp.where(taken > 0, at_dates, market.spot).T


@standard_arithmetic
def simulate(
    times: Any,
    market: Market,
    model: Model,
    *,
    key: Array,
    paths: int,
    steps: int | None = None,
    antithetic: bool = False,
) -> Array:
    """Risk-neutral paths of the spot, stepped as by `MonteCarlo`.

    For real-world paths, give the drift as the market's rate. Derivatives follow each path.

    Args:
        times: Up to 1,000 increasing times in years at which to report the spot. On an ex-date it
            has already dropped.
        market: The spot, rates and dividends.
        model: How the spot moves.
        key: A JAX random key. Every element of a batch meets the same random numbers.
        paths: How many paths.
        steps: The fewest steps to the last time: by default 1 under `BlackScholes`, and else 64.
        antithetic: Whether the second half of the paths mirrors the first.

    Returns:
        Spots, shaped `(*batch, paths, times)`.
    """
    check_types(market=(market, Market, "Market(...)"), model=(model, Model, "BlackScholes(...)"))
    if not (model.one_factor or isinstance(model, Merton | StochasticVol)):
        raise ValueError(
            f"simulate needs a model of one asset, which {type(model).__name__} is not"
        )
    dates = _Dates(as_events("times", times))
    if dates.times.ndim != 1 or dates.times.size == 0:
        raise ValueError(f"times must be a list of one or more, got shape {dates.times.shape}")
    method = _Paths(key, paths=paths, steps=steps, antithetic=antithetic)
    check_work(paths, method.steps_under(model))
    size = math.prod(batch_shape(leaves((market, model))))
    if (spots := size * paths * (dates.times.size + method.steps_under(model))) > _MAX_SPOTS:
        raise ValueError(
            f"the paths and their steps would hold {spots:,} spots, over the limit of "
            f"{_MAX_SPOTS:,}: simulate fewer at a time, with a new key for each lot"
        )
    contract = Vanilla(1.0, dates.times[-1], exercise="bermudan", exercise_times=dates.times)
    result = dispatch(Task(_paths, "paths"), contract, market, model, method, dates)
    if not is_traced(result) and not np.isfinite(result).all():
        raise ValueError("a path is not finite: the vol is negative or no number at some spot")
    return result
