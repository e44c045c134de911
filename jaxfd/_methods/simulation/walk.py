"""The spots of a block of paths, step by step, and what the contract sees of them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.jumps import Jumps
from jaxfd._description.observables import Observable
from jaxfd._description.process import Asset, Process, SecondFactor
from jaxfd._markets.market import carry, escrow, forward, is_escrowed
from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.local_steps import Spots, VolTable, local_step
from jaxfd._methods.simulation.noise import Normals
from jaxfd._methods.simulation.timetable import PathTimes
from jaxfd._numerics import safe
from jaxfd._numerics.correlation import correlated, loadings
from jaxfd._numerics.normal import cdf

Column = Float[Array, "steps assets 1"]

# A second factor is never asked about a spot lower than this share of today's.
_RUIN = 1e-20
# With more steps than this, the backward pass works each one out again, and so stays in cache.
_MOST_KEPT = 32


class Coefficients(NamedTuple):
    """Each step's, for each asset. Whatever no asset needs is left out.

    Attributes:
        growth: The log of the forward's growth.
        deviation: That of the log spot; only a guide to scale, unless the vol is deterministic.
        forward: Where the spot is at the step's end, with no vol.
        kept, cash: The share of the spot that dividends at its end leave, and the cash then taken.
        aside: What is in escrow at its end: before the dividends then due, and after.
        quanto: Times the deviation, this is what an exchange rate takes from the growth.
    """

    growth: Column
    deviation: Column
    forward: Column
    table: VolTable | None
    kept: Column | None
    cash: Column | None
    aside: tuple[Column, Column] | None
    quanto: Column | None


def _needs_table(asset: Asset) -> bool:
    return asset.factor is None and not (asset.deterministic_vol or asset._diffuses_evenly)


def _coefficients(process: Process, table: PathTimes, start: Array, asset: Asset) -> Coefficients:
    """One asset's, in the form that all those of the `process` share."""
    market, start, end = asset.market, start[:, None], table.end[:, None]
    time, length, expiry = (start + end) / 2, end - start, end[-1]
    growth, root = carry(market, end) - carry(market, start), safe.sqrt(length)
    ahead = jnp.maximum(forward(market, end), 1e-6 * market.spot) + 0 * end
    centre = jnp.concatenate([market.spot[None], ahead[:-1]]) - escrow(market, start, expiry)
    centre, ahead = lax.stop_gradient((jnp.maximum(centre, 1e-6 * market.spot + 1e-30), ahead))
    vol = asset.local_vol(centre, time)
    if asset.factor is not None:
        vol = lax.stop_gradient(jnp.sqrt(asset.factor.variance_process(market.spot, expiry).mean))
    found = Coefficients(growth, jnp.abs(vol) * root, ahead, *[None] * 5)
    markets, none = [x.market for x in process.assets], jnp.zeros_like(end)
    if any(map(_needs_table, process.assets)):
        found = found._replace(table=VolTable.of(asset, centre, time, length, growth))
    if any(x.dividends is not None for x in markets):
        found = found._replace(kept=1 + none, cash=none)
    if (dividends := market.dividends) is not None:
        due = table.due(dividends.times) & table.live[:, None]
        if dividends.fractions is not None:
            logs = jnp.sum(due * jnp.log1p(-dividends.fractions), 1, keepdims=True)
            found = found._replace(kept=jnp.exp(logs))
        if not dividends.escrowed:
            found = found._replace(cash=jnp.sum(due * dividends.amounts, 1, keepdims=True))
    if any(map(is_escrowed, markets)):
        # What is set aside follows the steps' ends as `due` does, rounding aside.
        before, after = (escrow(market, x + 1e-9 * (x > 0), expiry) + none for x in (start, end))
        found = found._replace(aside=(before * jnp.exp(growth), after))
    if any(x.quanto is not None for x in process.assets):
        found = found._replace(quanto=none if asset.quanto is None else asset.quanto * root)
    return found


def _each(work: Callable[[Asset], Any], assets: Sequence[Asset]) -> Any:
    """The results along a second axis. Assets of the same form share their code."""
    groups: dict[Any, list[int]] = {}
    for k, asset in enumerate(assets):
        values, structure = jax.tree.flatten(asset)
        groups.setdefault((structure, *map(np.shape, values)), []).append(k)
    stacked = (
        jax.tree.map(lambda *x: jnp.stack(x), *(assets[k] for k in x)) for x in groups.values()
    )
    found = [jax.vmap(work, out_axes=1)(group) for group in stacked]
    order = np.argsort(np.concatenate(list(groups.values())))
    return jax.tree.map(lambda *x: x[0] if len(x) == 1 else jnp.concatenate(x, 1)[:, order], *found)


class Seen(NamedTuple):
    """The observable at the end of each step. The compiler drops whatever is not read.

    Attributes:
        diffused: Before any jumps, which come at the step's end.
        before_drop: After those, and before any dividends.
        variance: That of its move, as `Observable.variance` gives it.
        spots, deviations: Each asset's spot, and the deviation of its log over the step.
        surprise: About its move over the step. Its mean is exactly zero, whatever came before.
        log_weight: Zero, but its slopes are those of the likelihood of the step's jumps.
    """

    spot: Float[Array, "steps paths"]
    diffused: Float[Array, "steps paths"]
    before_drop: Float[Array, "steps paths"]
    variance: Float[Array, "steps paths"]
    spots: Float[Array, "steps assets paths"]
    deviations: Float[Array, "steps assets paths"]
    surprise: Float[Array, "steps paths"]
    log_weight: Float[Array, "steps paths"] | None


class JointWalk(NamedTuple):
    """The process on a timetable. Its factors and jumps are by the place of their asset.

    Attributes:
        driven: The part of each of today's spots that the model moves: all but any escrow.
    """

    spots: Float[Array, "assets 1"]
    driven: Float[Array, "assets 1"]
    correlation: Float[Array, "assets assets"]
    loadings: Float[Array, "assets assets"]
    start: Float[Array, " steps"]
    length: Float[Array, " steps"]
    coefficients: Coefficients
    factors: dict[int, SecondFactor]
    jumps: dict[int, Jumps]

    @staticmethod
    def of(process: Process, table: PathTimes, delay: Array) -> "JointWalk":
        """Nothing moves until the `delay` has passed."""
        assert process.correlation is not None
        assets, start = process.assets, jnp.concatenate([delay, table.start[1:]])

        def today(asset: Asset) -> tuple[Array, Array]:
            spot = asset.market.spot[None]
            return spot, safe.at_least(spot - escrow(asset.market, delay, table.end[-1:]), 0.0)

        spots, driven = _each(today, assets)
        return JointWalk(
            spots[0],
            driven[0],
            process.correlation[0],
            loadings(process.correlation[0]),
            start,
            table.end - start,
            _each(functools.partial(_coefficients, process, table, start), assets),
            {k: x.factor for k, x in enumerate(assets) if x.factor is not None},
            {k: x.jumps for k, x in enumerate(assets) if x.jumps is not None},
        )

    def _diffusion(self, state: tuple, row: tuple, layout: PathLayout) -> tuple[Spots, Spots, dict]:
        """What it adds to each log spot, the deviation of that, and the factors after it."""
        (spots, factors), (normals, start, length, step) = state, row
        shocks = correlated(self.loadings, normals[layout.streams.rows("spots")])
        if step.table is None:
            deviation, move = step.deviation, step.deviation * (shocks - step.deviation / 2)
        else:
            deviation, skew = step.table.at(spots)
            move = local_step(deviation, skew, shocks)
        if not factors:
            return move, deviation, factors
        apart = correlated(self.loadings, normals[layout.streams.rows("factors")])
        # A step of no length is taken as a short one and then ignored, which keeps slopes finite.
        live, after, moves, deviations = length > 0, {}, list(move), list(deviation + 0 * move)
        when = start[None], jnp.where(live, length, 1e-3)[None]
        for k, model in self.factors.items():
            along = model.factor_correlation()
            across = safe.sqrt(1 - along**2)
            own, shared = (
                across * shocks[k] - along * apart[k],
                along * shocks[k] + across * apart[k],
            )
            spot = jnp.maximum(spots[k], _RUIN * self.spots[k])
            shock, spent, factor = model.simulated_step(spot, factors[k], *when, own, shared)
            moves[k], deviations[k] = live * (shock - spent / 2), live * safe.sqrt(spent + 0 * spot)
            after[k] = jnp.where(live, factor, factors[k])
        return jnp.stack(moves), jnp.stack(deviations), after

    def _leaps(self, row: tuple, layout: PathLayout) -> tuple[Spots, Spots, Array]:
        """What jumps add to each log spot, what their compensator takes, and a log weight."""
        normals, start, length, _ = row
        draws = normals[layout.streams.rows("jumps")].reshape(-1, 2, normals.shape[-1])
        leaps, log_weight = [0 * normals[0]] * len(self.spots), jnp.zeros(())
        drifts = [jnp.zeros(1)] * len(self.spots)
        for (k, jumps), (first, second) in zip(self.jumps.items(), draws, strict=True):
            exposure = jumps.exposure(start, length)
            # No path has a jump if none is expected, so the slope there is unknown, and is NaN.
            mean = jnp.sqrt(jumps.intensity) ** 2 * exposure
            held = lax.stop_gradient(mean)
            count = poisson(held, cdf(first))
            leaps[k] = count * jumps.mean + jnp.sqrt(count) * jumps.vol * second
            drifts[k] = jumps.compensator * exposure
            log_weight += count * jnp.log1p(safe.divide(mean - held, held)) - (mean - held)
        return jnp.stack(leaps), jnp.stack(drifts), log_weight

    def run(self, observable: Observable, normals: Normals, layout: PathLayout) -> Seen:
        def advance(state: tuple, row: tuple) -> tuple[tuple, Seen]:
            # Fused with the slicing of its inputs, a step's arithmetic would not be vectorised.
            row = lax.optimization_barrier((row[0].astype(self.spots.dtype), *row[1:]))
            step, log_weight, leaps = row[-1], None, None
            move, deviation, factors = self._diffusion(state, row, layout)
            move += step.growth if step.quanto is None else step.growth - step.quanto * deviation
            if self.jumps:
                leaps, drifts, log_weight = self._leaps(row, layout)
                move -= drifts
            smooth = state[0] * jnp.exp(move)
            driven = jumped = smooth if leaps is None else smooth * jnp.exp(leaps)
            if step.kept is not None:
                driven = safe.at_least(jumped * step.kept - step.cash, 0.0)
            spots, deviation = driven, deviation + jnp.zeros_like(driven)
            if step.aside is not None:
                deviation *= safe.divide(smooth, smooth + step.aside[0])
                smooth, jumped = smooth + step.aside[0], jumped + step.aside[0]
                spots = driven + step.aside[1]
            shocks = correlated(self.loadings, row[0][layout.streams.rows("spots")])
            surprise = jax.jvp(observable, state[:1], (state[0] * step.deviation * shocks,))[1]
            variance = observable.variance(smooth, deviation, self.correlation)
            held = lax.stop_gradient((spots, deviation, surprise))
            seen: Any = *map(observable, (spots, smooth, jumped)), variance, *held, log_weight
            return (driven, factors), Seen(*seen)

        zeros = jnp.zeros(normals.shape[-1], self.spots.dtype)
        today = self.driven + zeros, {k: x.factor_start() + zeros for k, x in self.factors.items()}
        body = jax.checkpoint(advance, prevent_cse=False) if len(normals) > _MOST_KEPT else advance
        return lax.scan(body, today, (normals, self.start, self.length, self.coefficients))[1]


def poisson(mean: Array, uniform: Array) -> Array:
    """How many events come, by inverting their distribution."""
    mean, uniform = lax.stop_gradient(mean), jnp.minimum(uniform, 1 - 1e-12)

    def more(state: tuple) -> tuple:
        count, chance, total, found = state
        chance *= mean / (count + 1)
        return count + 1, chance, total + chance, found + (uniform > total)

    start = jnp.zeros(()), jnp.exp(-mean), jnp.exp(-mean), 0 * (mean + uniform)
    return lax.while_loop(lambda x: jnp.any((uniform > x[2]) & (x[1] > 0)), more, start)[3]
