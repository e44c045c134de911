"""Greeks, by forward-mode differentiation of the price."""

import dataclasses
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.several_assets import OnSeveralAssets
from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, dividend_count, escrow
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._methods.simulation.method import Simulation
from jaxfd._models.base import Model
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._numerics.derivatives import with_curvature, with_slope
from jaxfd._runtime.devices import Devices, spread_over
from jaxfd._runtime.threads import postponed
from jaxfd._runtime.work import Task
from jaxfd._verbs.dispatch import checked_dispatch
from jaxfd._verbs.doubts import warn, warn_of_first_days
from jaxfd._verbs.greeks_result import IN_SPOT, Greeks, JointGreeks, TwoAssetGreeks, deferred
from jaxfd._verbs.joint_greeks import joint_figures
from jaxfd._verbs.routing import check_finite
from jaxfd._verbs.simulated_greeks import simulated_figures

# As a share of the vol: enough to carry an exercise boundary across several nodes.
_VOLGA_BUMP = 0.05
# In vol: the change in a smooth vega over this gives six digits of volga, in double precision.
_NUDGE = 1e-7
_FEW = 8
_SLOPES = ("vega", "rho", "dividend_rho")


def _decay(method: Method, contract: Contract, market: Market, model: Model, gamma: Array) -> Array:
    """What a year's diffusion adds to the price, at today's pace."""
    spot, today = market.spot, jnp.zeros_like(market.spot)
    driven = safe.at_least(spot - escrow(market, today, contract.expiry), 0.0)
    positive = jnp.where(driven > 0, driven, 1.0)
    if not isinstance(model, StochasticVol):
        return (model.local_vol(positive, today) * driven) ** 2 / 2 * gamma

    def price(spot: Array, factor: Array) -> Array:
        moved = eqx.tree_at(lambda market: market.spot, market, spot)
        return method.price(contract, moved, model.with_factor_start(factor))

    factor = model.factor_start() + today
    _, (slope, cross), (bend, _) = with_curvature(
        lambda factor: with_slope(lambda spot: price(spot, factor), spot), factor
    )
    swing, noise = model.spot_vol(positive, factor, today) * driven, model.factor_vol(factor, today)
    diffusion = (
        swing**2 * gamma + noise**2 * bend
    ) / 2 + model.factor_correlation() * swing * noise * cross
    return diffusion + model.factor_drift(factor, today) * slope


def _theta(
    method: Method, contract: Contract, market: Market, model: Model, found: dict[str, Array]
) -> Array:
    """The pricing equation gives theta, except where the option is exercised or expired."""
    spot, price = market.spot, found["price"]
    held, delta, gamma = contract.with_initial_state(spot), found["delta"], found["gamma"]
    if held is not contract:
        _, delta, gamma = with_curvature(
            lambda spot: method.price(held, eqx.tree_at(lambda x: x.spot, market, spot), model),
            spot,
        )
    rate, dividend_yield = market._short_rates()
    theta = rate * price - (rate - dividend_yield) * spot * delta
    theta -= _decay(method, held, market, model, gamma)
    if model.jump_process() is not None:
        theta -= method._jump_gain(held, market, model)
    return jnp.where(contract.has_ended(spot, price), 0.0, theta)


def _without_noise(name: str, figure: Array, contract: Contract, market: Market) -> Array:
    """A vanilla is convex, so a negative gamma or vega is noise around zero.

    The exception is a put with cash dividends, which the floor under the spot can make concave.
    """
    if not behaves_as(contract, Vanilla) or name not in ("gamma", "vega"):
        return figure
    convex = (contract.sign > 0) | (dividend_count(market, contract.expiry) == 0)
    slight = figure * (market.spot**2 if name == "gamma" else 1) > -1e-6 * market.spot
    return jnp.where((figure < 0) & (convex | slight), 0.0, figure)


def _figures(
    wanted: Collection[str], method: Method, contract: Contract, market: Market, model: Model
) -> dict[str, Any]:
    """By name. `"checked"` is the price with its error, from the first solve that is needed."""
    zero = jnp.zeros_like(market.spot)

    def moved(shifts: dict[str, Array]) -> tuple[Market, Model]:
        changed = market._shifted(*map(shifts.get, ("rho", "dividend_rho", "vega")))
        return changed, model.with_vol_shift(shifts.get("vega", zero))

    def price(shifts: dict[str, Array]) -> Checked:
        return method._checked(contract, *moved(shifts))

    def expanded(f: Callable[[Array], Checked], x: Array) -> tuple[Checked, Array, Array]:
        value, slope, curvature = with_curvature(f, x)
        return value, slope.price, curvature.price

    def in_spot(shifts: dict[str, Array]) -> tuple[tuple, Any]:
        """Only the reading of the solution is differentiated in the spot. It is returned too."""
        base, shifted_model = moved(shifts)
        solution = method._solution(contract, base, shifted_model)

        def at(spot: Array) -> Checked:
            return method._given(solution)._checked(contract, base._with(spot=spot), shifted_model)

        return expanded(at, market.spot), solution

    def in_vol(shifts: dict[str, Array]) -> tuple[tuple, None]:
        return expanded(lambda shift: price(shifts | {"vega": shift}), zero), None

    def slopes_of(f: Callable[[dict[str, Array]], Any], names: Sequence[str]) -> tuple:
        """`f`'s two results; and by name the slopes of the first, which share its solve."""

        def along(direction: Array) -> tuple[Any, Any, Any]:
            dots = {name: share + zero for name, share in zip(names, direction, strict=True)}
            return jax.jvp(f, (dict.fromkeys(names, zero),), (dots,), has_aux=True)

        if not names:
            return *f({}), {}
        values, slopes, other = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(len(names)))
        slopes = slopes[0].price, *slopes[1:]
        return values, other, {name: [x[k] for x in slopes] for k, name in enumerate(names)}

    if "volga" in wanted and method.smooth_vega and zero.dtype == jnp.float64:
        rest = {*wanted, "vega"} - {"volga"}

        def nudged(shift: Array) -> dict[str, Array]:
            return _figures(rest, method, contract, *moved({"vega": shift + zero}))

        both = jax.lax.map(nudged, jnp.array([0.0, _NUDGE]))
        found = jax.tree.map(lambda figure: figure[0], both)
        return found | {"volga": (both["vega"][1] - found["vega"]) / _NUDGE}

    found, needs = {}, {*wanted, "vega"} if "vanna" in wanted else {*wanted}

    def left() -> list[str]:
        return [name for name in _SLOPES if name in needs and name not in found]

    if needs - {"price", "volga", *_SLOPES}:
        names = [name for name in left() if name == "vega" or method.mixes_with_rates]
        (value, delta, gamma), solution, slopes = slopes_of(in_spot, names)
        found = {name: changes[0] for name, changes in slopes.items()}
        found |= {"vanna": slopes["vega"][1]} if "vega" in slopes else {}
        found |= {"checked": value, "price": value.price, "delta": delta, "gamma": gamma}
        found["theta"] = _theta(method._given(solution), contract, market, model, found)
    if "volga" in needs:
        names = [name for name in left() if name != "vega" and method.mixes_with_rates]
        (value, vega, volga), _, slopes = slopes_of(in_vol, names)
        if method.exercises_at_nodes:
            bump = _VOLGA_BUMP * model.local_vol(market.spot, zero)
            bumped = jax.lax.map(lambda x: price({"vega": x}).price, jnp.stack([bump, -bump]))
            bend = safe.divide(sum(bumped) - 2 * value.price, bump**2)
            volga = jnp.where(contract.is_european, volga, bend)
        found = {"checked": value, "price": value.price, "vega": vega, "volga": volga} | found
        found |= {name: changes[0] for name, changes in slopes.items()}
    if left() or not found:
        (value,), _, slopes = slopes_of(lambda shifts: ((price(shifts),), None), left())
        found = {"checked": value, "price": value.price} | found
        found |= {name: x[0] for name, x in slopes.items()}
    return {name: _without_noise(name, x, contract, market) for name, x in found.items()}


def _named_figures(
    names: tuple[str, ...], checking: bool, method: Method, contract: Contract, *inputs: Any
) -> Any:
    """Those with these `names`, and when `checking`, the price with its error too."""
    figures: Any = joint_figures if contract._is_on_several_assets else _figures
    figures = simulated_figures if isinstance(method, Simulation) else figures
    found = figures(names, method, contract, *inputs)
    wanted = {name: found[name] for name in names}
    if isinstance(contract, OnTwoAssets):
        wanted = {name: x[:, 0, 1] if x.ndim == 3 else x for name, x in wanted.items()}
    return (wanted, found["checked"]) if checking else wanted


def wanted_names(only: Collection[str] | None, known: Sequence[str]) -> tuple[str, ...]:
    """The price, and the figures that `only` asks for."""
    wanted = known if only is None else [only] if isinstance(only, str) else only
    if unknown := [name for name in wanted if name not in known]:
        raise ValueError(f"only names {unknown[0]!r}, which is none of {', '.join(known)}")
    return tuple(sorted({"price", *wanted}))


@standard_arithmetic
def checked_greeks(
    contract: Contract,
    market: Market,
    model: Model,
    method: Method | None = None,
    only: Collection[str] | None = None,
    runs_once: bool = False,
    refine: bool = True,
) -> tuple[Greeks, Checked | None]:
    """As `greeks`, leaving a price that is no number in its place, and with its error if known.

    If the call `runs_once`, a few options get code that is sooner made and slower run.
    Unless it may `refine` them, doubtful options stay as they are, as under `jit`.
    """
    result: Any = JointGreeks if isinstance(contract, OnSeveralAssets) else Greeks
    result = TwoAssetGreeks if isinstance(contract, OnTwoAssets) else result
    known = [field.name for field in dataclasses.fields(result)]
    names = wanted_names(only, known)
    task = Task(
        _named_figures, "Greeks", runs_once=runs_once, takes_zero_spot=True, takes_groups=True
    )
    task = dataclasses.replace(task, reads_solution=result is Greeks and {*names} <= {*IN_SPOT})
    plain, checking = (dataclasses.replace(task, settings=(names, x)) for x in (False, True))
    inputs = contract, market, model, method
    found, checked = checked_dispatch(
        plain, checking if refine else None, *inputs, follows_dtype=True
    )
    return result(*map(found.get, known)), checked


def greeks(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    method: Method | None = None,
    only: Collection[str] | None = None,
    devices: Devices = None,
) -> Greeks:
    """Price a batch of options with their Greeks. The other arguments are those of `price`.

    A worst-of, a best-of or a basket gives `JointGreeks`, and a `TwoAsset` gives `TwoAssetGreeks`.

    Args:
        only: The Greeks wanted, such as `["delta", "vega"]`; the others are then `None`.
            Without it, `dividend_rho` and `volga` are left until one of them is read. For up to
            eight vanillas with dividends and a flat vol, so are `vega`, `rho` and `vanna`. On
            several assets it is the gammas that are left.

    Warns:
        UserWarning: If the first days of a fitted local vol make most of the gamma. The model is
            held here as the spot moves; `Fit.greeks` holds the implied vols.
    """
    result = greeks_of_model(contract, market, model, method, only, devices)
    if only is None or {"delta", "gamma", "theta"} & {*wanted_names(only, list(vars(result)))}:
        warn_of_first_days(contract, market, model, "fit.greeks(contract)")
    return result


def greeks_of_model(
    contract: Contract,
    market: Market,
    model: Model,
    method: Method | None,
    only: Collection[str] | None,
    devices: Devices,
) -> Greeks:
    """As `greeks`, for a caller that has chosen to hold the model."""

    def found(inputs: tuple[Any, Any, Any, Any], names: Collection[str] | None) -> tuple:
        with spread_over(devices):
            return checked_greeks(*inputs, only=names)

    inputs, later = (contract, market, model, method), None
    # Several processes must all do the same work together, so they put nothing off.
    if only is None and not isinstance(contract, OnTwoAssets) and jax.process_count() == 1:
        later = postponed(lambda *given: found(*given)[0], inputs)
    # For a few vanillas with dividends, compiling the slopes would be most of a first call.
    few = later is not None and behaves_as(contract, Vanilla) and model.constant_vol
    few = few and market.dividends is not None
    few = few and not under_trace(inputs) and math.prod(batch_shape(leaves(inputs[:3]))) <= _FEW
    usual = (JointGreeks if isinstance(contract, OnSeveralAssets) else Greeks)._usual
    result, checked = found(inputs, only if later is None else IN_SPOT if few else usual)
    check_finite(result.price, method, contract, market, model)
    warn(checked, contract, model, method)
    return result if later is None else deferred(result, later)
