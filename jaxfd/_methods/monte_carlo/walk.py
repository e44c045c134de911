"""Paths of the spot, with the likelihood ratios that make their averages differentiable.

Each step is lognormal at the vol of its starting spot: exact if the vol is constant, and
otherwise Euler's scheme in the log of the spot. A stochastic vol takes its own `simulated_step`.

Differentiating a sample misses whatever crosses a kink or jump of the payoff. So when an input
moves, a steered path is bent back to end where it did, and is weighted by how much likelier the
bent path has become. The weight is one, but its derivatives give unbiased Greeks of any order.
Spreading the bend over the whole life keeps their variance from growing with the steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.process import Asset
from jaxfd._markets.market import Market
from jaxfd._methods.monte_carlo.schedule import Steps
from jaxfd._methods.simulation.walk import poisson
from jaxfd._numerics import safe
from jaxfd._numerics.loops import if_any
from jaxfd._numerics.normal import cdf

Sample = Float[Array, "paths lanes"]
Noise = Callable[[Array], Float[Array, "paths 1"]]
"""From a step's index to its standard normals, which all options share."""

# A path this low in log spot has been absorbed at zero.
ABSORBED = -50.0
# Each further source of noise is that of a step with an index this much higher again.
_STREAM = 2**20
FACTOR, JUMP_COUNT, JUMP_SIZE = range(1, 4)
# A local vol can be unbounded near zero. The cap on one step's deviation fades as steps shrink.
_MOST_DEVIATION = 2.0


class Paths(NamedTuple):
    """Where the paths stand.

    Attributes:
        x: The log of each spot in units of `Walk.unit`.
        log_weight: The log of each path's weight.
        factor: The model's second factor, if it has one.
    """

    x: Sample
    log_weight: Sample
    factor: Any = None


class Walk(NamedTuple):
    """How one chunk of options moves. A `steered` path ends on a fixed multiple of `unit`.

    `split` is how many of its steps make one of the method's own.
    """

    asset: Asset
    steps: Steps
    unit: Array
    split: int = 1
    steered: bool = False

    @property
    def market(self) -> Market:
        return self.asset.market

    def spots(self, x: Sample) -> Sample:
        return jnp.where(x <= ABSORBED, 0.0, self.unit * jnp.exp(x))

    def draw(self, noise: Noise, index: Array, stream: int) -> Array:
        return noise(index + stream * _STREAM * self.split)

    def _deviation(self, x: Sample, step: Steps) -> Array:
        root, time = safe.sqrt(step.end - step.start), (step.start + step.end) / 2
        if self.asset.constant_vol:
            return root * self.asset.local_vol(self.unit, time)
        # A vol read from a grid has corners too, whose curvature autodiff would miss. So its
        # derivatives in the spot are differences over a fraction of the step's own reach.
        spot = self.unit * jnp.exp(x)
        constant = lax.stop_gradient(spot)
        vol = self.asset.local_vol(constant, time)
        reach = lax.stop_gradient(jnp.clip(jnp.abs(vol) * root / 2, 1e-4, 0.1))
        down, up = (self.asset.local_vol(constant * (1 + h), time) for h in (-reach, reach))
        move = (spot - constant) / (constant * reach)
        vol += move * ((up - down) / 2 + move * (up - 2 * vol + down) / 2)
        return jnp.where(vol * root > _MOST_DEVIATION, _MOST_DEVIATION, vol * root)

    def _after_dividend(self, x: Sample, cash: Array) -> Sample:
        left = 1 - cash / (self.unit * jnp.exp(x))
        return jnp.where(left > 0, x + jnp.log(jnp.where(left > 0, left, 1.0)), ABSORBED)

    def _pull(self, x: Sample, deviation: Array, step: Steps) -> Array:
        """The share of a path's displacement to undo in this step."""
        # Near zero a displacement is magnified without bound, so none may be carried there.
        near_zero = deviation > 0.5
        if self.market.dividends is not None:
            near_zero |= self.unit * jnp.exp(x - 5 * deviation) < step.next_cash
        return jnp.where(deviation > 0, jnp.where(near_zero, 1.0, step.share), 0.0)

    def _today(self, count: int) -> Paths:
        zeros = jnp.zeros((count, len(self.unit)))
        factor = None if self.asset.factor is None else self.asset.factor.factor_start() + zeros
        return Paths(zeros + jnp.log(self.market.spot / self.unit), zeros, factor)

    def _advance(self, paths: Paths, step: Steps, noise: Noise, index: Array) -> Paths:
        x, log_weight, z = paths.x, paths.log_weight, noise(index)
        if self.market.dividends is not None:
            x = x if step.kept is None else x + jnp.log(step.kept)
            x = self._after_dividend(x, step.cash + (0.0 if step.escrow is None else step.escrow))
        absorbed = x <= ABSORBED
        x = jnp.where(absorbed, 0.0, x)
        if self.asset.factor is not None:
            spots, shared = self.unit * jnp.exp(x), self.draw(noise, index, FACTOR)
            at = spots, paths.factor, step.start, step.end - step.start
            shock, spent, factor = self.asset.factor.simulated_step(*at, z, shared)
        else:
            deviation = self._deviation(x, step)
            shock, spent, factor = deviation * z, deviation**2, None
        moved = x + step.growth + shock - spent / 2
        if (jumps := self.asset.jumps) is not None:
            length = step.end - step.start
            count = poisson(jumps.intensity * length, cdf(self.draw(noise, index, JUMP_COUNT)))
            leap = count * jumps.mean + jnp.sqrt(count) * jumps.vol * self.draw(
                noise, index, JUMP_SIZE
            )
            moved += leap - jumps.compensator * length
        if self.steered:
            pull = self._pull(x, deviation, step)
            bend = pull * (moved - lax.stop_gradient(moved))
            shift = safe.divide(bend, deviation)
            squeeze = pull * safe.divide(lax.stop_gradient(deviation) - deviation, deviation)
            # The normal density at z - shift over that at z, and the map's Jacobian.
            log_ratio = shift * (z - shift / 2) + jnp.log1p(squeeze)
            moved, log_weight = moved - bend, log_weight + jnp.where(absorbed, 0.0, log_ratio)
        moved = jnp.where(absorbed | (moved < ABSORBED), ABSORBED, moved)
        if step.escrow is not None:
            whole = jnp.exp(moved) + step.escrow * jnp.exp(step.growth) / self.unit
            moved = jnp.where(step.escrow == 0, moved, jnp.log(whole))
        return Paths(moved, log_weight, factor)

    def run(
        self,
        noise: Noise,
        count: int,
        visit: Callable[[Any, Array, Sample, Paths], Any] = lambda *_: None,
        seen: Any = None,
        keep: bool = False,
    ) -> tuple[Paths, Any, Array]:
        """Walk `count` paths, updating `seen = visit(seen, index, spots, paths)` each step.

        Returns the paths at the end, what was seen, and if `keep` the spots after every step.
        """

        def one(state: tuple[Paths, Any], inputs: tuple[Array, Steps]) -> tuple[Any, Any]:
            index, step = inputs

            def advance(state: tuple[Paths, Any]) -> tuple[Paths, Any]:
                paths = self._advance(state[0], step, noise, index)
                return paths, visit(state[1], index, self.spots(paths.x), paths)

            state = if_any(step.live, advance, state)
            return state, self.spots(state[0].x) if keep else None

        inputs = jnp.arange(len(self.steps.live)), self.steps
        (paths, seen), spots = lax.scan(
            jax.checkpoint(one, prevent_cse=False), (self._today(count), seen), inputs
        )
        return paths, seen, spots
