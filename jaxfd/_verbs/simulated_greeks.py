"""Greeks by simulation: every first slope from one backward pass, and the rest by bumping those."""

from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.moves import Moves, as_matrix
from jaxfd._methods.simulation.estimate import layout_of
from jaxfd._methods.simulation.method import Simulation
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._methods.simulation.slopes import bumped, row_of, taken_apart
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace
from jaxfd._runtime.one_at_a_time import one_at_a_time
from jaxfd._verbs.greeks_result import MOVES

# For each second slope: the move whose first slope is bumped, and the move that bumps it.
_SECOND = {
    "gamma": ("spot", "spot"),
    "cross_gamma": ("spot", "spot"),
    "vanna": ("vol", "spot"),
    "volga": ("vol", "vol"),
}


def _of_one(wanted: Collection[str], method: Simulation, *inputs: Any) -> dict[str, Any]:
    spot, settings = inputs[1].spot.reshape(1, -1), method.settings
    layout = layout_of(settings, SimulatedOption(*inputs))
    names = {MOVES[x] for x in wanted if x in MOVES} | {
        y for x in wanted for y in _SECOND.get(x, ())
    }
    # More slopes add little to a backward pass, and all of them make one program for any Greeks.
    if names and not layout.differenced and {*wanted} != {"price", "delta"}:
        names = {*MOVES.values()}
    moves = Moves.of(1, spot.size, names)
    given = SimulatedOption(*inputs)._replace(moves=moves), method.seed
    places = dict(zip(moves.given(), np.arange(6) + len(jax.tree.leaves(inputs)), strict=False))
    moving = tuple(map(int, places.values()))
    row = row_of(settings, layout, moving, given)
    estimate, slopes = taken_apart(row, moving, given)
    first, xp = dict(zip(places, slopes, strict=True)), namespace(row, spot)
    per_spot, checked = (
        safe.divide(1.0, spot, xp),
        method.as_checked(jax.tree.map(xp.atleast_1d, estimate)),
    )
    found = {name: first[move] for name, move in MOVES.items() if move in first}

    def second(move: str) -> dict[str, Any]:
        """The slopes in it of each first slope, with its assets on their last axis."""
        inner = (
            moving
            if not layout.differenced
            else tuple(int(places[x]) for x in ("spot", "vol") if x in places)
        )
        row_slopes = bumped(settings, layout, inner, (int(places[move]),), given, row)[0][:, 0]
        by_place = dict(zip(inner, taken_apart(row_slopes, inner, given)[1], strict=True))
        return {name: by_place.get(place) for name, place in places.items()}

    bumps = {move: second(move) for move in sorted({_SECOND[x][1] for x in wanted if x in _SECOND})}
    if "spot" in bumps:
        hessian = bumps["spot"]["spot"] * per_spot * per_spot.T
        found["cross_gamma"] = (hessian + xp.swapaxes(hessian, 1, 2)) / 2
        found["gamma"] = xp.diagonal(hessian, axis1=1, axis2=2)
    if "vanna" in wanted:
        found["vanna"] = bumps["spot"]["vol"][:, 0] * per_spot
    if "volga" in wanted:
        found["volga"] = bumps["vol"]["vol"][:, 0]
    if "delta" in found:
        found["delta"] = found["delta"] * per_spot
    if not inputs[0]._is_on_several_assets:
        found = {name: x.reshape(1) for name, x in found.items()}
    pairs = found.get("correlation_vega")
    found["correlation_vega"] = np.zeros((1, 1, 1)) if pairs is None else as_matrix(pairs)
    return {name: found[name] for name in wanted if name != "price"} | {
        "checked": checked,
        "price": checked.price,
    }


def simulated_figures(
    wanted: Collection[str], method: Simulation, contract: Contract, market: Market, model: Model
) -> dict[str, Any]:
    """By the names of `Greeks`, or of `JointGreeks`. `"checked"` is the price with its error."""
    return one_at_a_time(
        lambda *x: _of_one(wanted, x[-1], *x[:-1]), 1, contract, market, model, method
    )
