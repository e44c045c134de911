"""A simulated price with its confidence interval, and sampling to a given accuracy."""

import dataclasses
import math
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers, first_failure
from jaxfd._inputs.fields import may_be
from jaxfd._inputs.tabular import Tabular
from jaxfd._markets.market import Market
from jaxfd._methods.checked import SAMPLED_ACCURACY
from jaxfd._methods.monte_carlo.longstaff_schwartz import LongstaffSchwartz
from jaxfd._methods.monte_carlo.method import MonteCarlo
from jaxfd._methods.monte_carlo.sampler import EULER_STEPS, MAX_PATHS, MAX_STEPS, MAX_WORK, Sampler
from jaxfd._methods.simulation.estimate import SampleEstimate
from jaxfd._methods.simulation.method import Simulation
from jaxfd._methods.simulation.sums import SCRAMBLES
from jaxfd._methods.simulation.timetable import has_bias
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import namespace, under_trace
from jaxfd._runtime.programs import Program
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import as_priced, check_types, prepare
from jaxfd._verbs.dispatch import dispatch
from jaxfd._verbs.doubts import describe, warn_of_doubt
from jaxfd._verbs.routing import check_finite, routes_of

# A smaller first sample could stop early on a variance that is low by chance.
_LEAST_ROUND = 2**16
# The sample grows by at most this factor between looks, so that a bias shows before much is spent.
_GROWTH = 8


class SampledPrice(eqx.Module, Tabular):
    """A simulated price and how far to trust it. The arrays are shaped like the batch.

    Attributes:
        price: The sample's mean.
        standard_error: Its standard deviation over random keys.
        low, high: The confidence interval, which allows for sampling error and not for bias.
        bias: An estimate of what finite steps add to the price. It is zero for exact steps, and
            NaN for `LongstaffSchwartz`, whose bias is negative but not known. It leaves out what
            a holder or an issuer loses by a policy that is not the best.
        paths: How many paths each option took.
        steps: How many steps each path took, events aside.
    """

    price: Array
    standard_error: Array
    low: Array
    high: Array
    bias: Array
    paths: int = eqx.field(static=True)
    steps: int = eqx.field(static=True)


class _Round(NamedTuple):
    price: Numbers
    error: Numbers
    bias: Numbers
    bias_error: Numbers
    by_scrambles: Numbers = 0.0


def _round(method: Any, contract: Contract, market: Market, model: Model) -> _Round:
    if isinstance(method, Simulation):
        found = method.with_settings(with_bias=True).estimate(contract, market, model)
        bias, ones = found.bias, np.ones(len(found.price))
        return _Round(found.price, found.error, bias, 0 * ones, ones)
    price, error = method.estimate(contract, market, model)
    zeros = jnp.zeros_like(price)
    if isinstance(method, MonteCarlo) and method.has_bias(model, contract):
        return _Round(
            price, error, *method.bias(*lax.stop_gradient((contract, market, model))), zeros
        )
    bias = jnp.full_like(price, 0.0 if isinstance(method, MonteCarlo) else jnp.nan)
    return _Round(price, error, bias, bias, zeros)


def _estimate(
    method: Simulation, contract: Contract, market: Market, model: Model
) -> SampleEstimate:
    return method.estimate(contract, market, model)


_ROUND = Task(_round, "simulated prices")


_ESTIMATE = Task(_estimate, "simulated prices")


def _next_key(key: Array, index: Numbers) -> Array:
    return jax.random.key_data(jax.random.fold_in(key, index))


def _quantile(confidence: float, draws: int) -> float:
    from scipy.special import stdtrit  # Slow to load, and not needed for most work.

    return float(stdtrit(draws - 1, (1 + confidence) / 2))


def _to_tolerance(
    problem: tuple[Contract, Market, Model], method: MonteCarlo, confidence: float, tolerance: float
) -> tuple[_Round, int, int]:
    """Pool rounds of fresh paths, and start again with more steps if the bias takes over half."""
    paths, steps = max(method.paths, _LEAST_ROUND), method.steps_under(problem[2], problem[0])
    quantile = _quantile(confidence, paths // 2)
    done, wanted, drawn, sums = 0, 1, 0, np.zeros(())
    while True:
        while done < wanted:
            bits = Program(_next_key, "random keys")(method.key, np.uint32(drawn))
            key = jax.random.wrap_key_data(bits, impl=jax.random.key_impl(method.key))
            fresh = dataclasses.replace(method, key=key, paths=paths, steps=steps)
            found = jax.tree.map(np.asarray, dispatch(_ROUND, *problem, fresh))
            check_finite(found.price)
            sums = sums + np.stack([found.price, found.error**2, found.bias, found.bias_error**2])
            done, drawn = done + 1, drawn + 1
        pooled = _Round(*(x / done for x in (sums[0], sums[1] ** 0.5, sums[2], sums[3] ** 0.5)))
        noise, bias = quantile * (pooled.error + pooled.bias_error), np.abs(pooled.bias)
        if np.all(noise + bias <= tolerance):
            return pooled, done * paths, steps
        needed = 1.05 * done * np.max(noise / (tolerance - np.minimum(bias, tolerance / 2))) ** 2
        least = np.max(noise / tolerance) ** 2 * done * paths
        # A bias counts once it stands clear of its own noise, or once more paths cannot help.
        doubt = np.where(noise > tolerance / 2, quantile * pooled.bias_error, 0.0)
        if (excess := np.max(bias - doubt) / (tolerance / 2)) > 1:
            steps *= 2 ** math.ceil(math.log2(min(excess, MAX_STEPS)))
            done, wanted, sums = 0, 1, np.zeros(())
        else:
            wanted = max(math.ceil(min(needed, _GROWTH * done)), done + 1)
        total = max(least, wanted * paths)
        if total > MAX_PATHS or steps > MAX_STEPS or total * steps > MAX_WORK:
            raise ValueError(
                f"a tolerance of {tolerance:g} needs at least {total:.2g} paths and steps={steps}, "
                f"over the limit of {MAX_PATHS:.0e} paths, {MAX_STEPS} steps or {MAX_WORK:.0e} "
                "steps in all: raise the tolerance, or use FiniteDifference()"
            )


def _refined(
    problem: tuple[Contract, Market, Model],
    method: MonteCarlo | None,
    confidence: float,
    tolerance: float | None,
) -> tuple[_Round, int, int]:
    """Sobol's points are extended in place. A miss raises if the user has named the method."""
    chosen = Simulation() if method is None else method._simulation()
    chosen = chosen.with_settings(tolerance=tolerance, quantile=_quantile(confidence, SCRAMBLES))
    found = jax.tree.map(np.asarray, dispatch(_ESTIMATE, *problem, chosen))
    check_finite(found.price)
    allowed = SAMPLED_ACCURACY * found.notional if tolerance is None else tolerance
    if not (met := found.doubt <= allowed).all():
        index, where = first_failure(met)
        doubt = f"{describe(found.price[index], found.doubt[index])}{where}"
        if method is not None:
            raise ValueError(
                f"a tolerance of {tolerance:g} is over the limit of {MAX_PATHS:.0e} paths, "
                f"{MAX_STEPS} steps or {MAX_WORK:.0e} steps in all, and {doubt}: raise it"
            )
        warn_of_doubt(f"the simulation has met its limits, and {doubt}", ~met, found.doubt)
    usual = EULER_STEPS if may_be(has_bias(problem[0]._terms(), problem[2]._assets())) else 1
    steps = (chosen.settings.steps or usual) * int(found.split.max(initial=1))
    return (
        _Round(found.price, found.error, found.bias, 0.0, 1.0),
        int(found.paths.max(initial=SCRAMBLES)),
        steps,
    )


@standard_arithmetic
def sample_price(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    method: MonteCarlo | LongstaffSchwartz | None = None,
    confidence: float = 0.95,
    tolerance: float | None = None,
) -> SampledPrice:
    """Price by simulation, with the error. The first arguments are those of `price`.

    Args:
        method: A `MonteCarlo` or a `LongstaffSchwartz`. By default it is the simulation that
            `price` uses for several assets, which chooses its own paths and so cannot be traced.
        confidence: The share of random keys for which the interval should hold the true mean.
        tolerance: If given, `MonteCarlo` adds paths and steps until, for every option, half the
            interval plus the bias is within it. That loop cannot be traced.

    Raises:
        ValueError: As `price` does, or as soon as `tolerance` is seen to be beyond the limits of
            a `method` that is named.

    Warns:
        AccuracyWarning: If the default simulation misses its accuracy, or the `tolerance`.
    """
    check_types(method=(method, Sampler | None, "MonteCarlo(key) or LongstaffSchwartz(key)"))
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, got {confidence!r}")
    problem = as_priced(contract, market, model)
    if tolerance is None and method is not None:
        found = dispatch(_ROUND, *problem, method)
        check_finite(found.price)
        paths, steps = method.paths, method.steps_under(model, contract)
    elif not (tolerance is None or (isinstance(tolerance, Real) and 1e-100 < tolerance < math.inf)):
        raise ValueError(f"tolerance must be a positive number, got {tolerance!r}")
    elif not isinstance(method, MonteCarlo | None):
        raise ValueError(
            "LongstaffSchwartz cannot meet a tolerance, since its bias is not known: "
            "use FiniteDifference()"
        )
    elif under_trace(problem, method):
        what = "a sample that chooses its own size" if tolerance is None else "tolerance"
        raise ValueError(f"{what} cannot be used under jit, vmap or grad: fix paths and steps")
    elif (
        method and tolerance and all(x is method for x, _ in routes_of(*prepare(*problem, method)))
    ):
        found, paths, steps = _to_tolerance(problem, method, confidence, tolerance)
    else:
        found, paths, steps = _refined(problem, method, confidence, tolerance)
    xp, draws = namespace(found), paths // (1 + (method is not None and method.antithetic))
    price, error, bias = map(xp.asarray, found[:3])
    quantiles = (_quantile(confidence, x) for x in (min(draws, SCRAMBLES), draws))
    margin = xp.where(xp.asarray(found.by_scrambles) > 0, *quantiles) * error
    figures = price, error, price - margin, price + margin, bias
    return SampledPrice(*jax.device_put(figures), paths=paths, steps=steps)
