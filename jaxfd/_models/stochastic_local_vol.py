"""Heston's dynamics with a local vol's vanillas."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._description.process import Options, Points, SimulatedStep, VarianceProcess
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, require
from jaxfd._inputs.fields import (
    FINITE,
    INCREASING,
    NEVER,
    POSITIVE,
    Padding,
    batch_shape,
    leaves,
    number,
)
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, is_escrowed
from jaxfd._models.base import Model
from jaxfd._models.heston import Heston
from jaxfd._models.matching import MatchingSteps, tabulate, worst_miss
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced, namespace, under_trace
from jaxfd._runtime.padding import padded

_FIXED = FINITE._replace(bounds=None)
# It serves this much longer than it was matched for, so that a rounded expiry is not refused.
_GRACE = 1.01
# Matching takes so many blocks of steps, and more if the vols miss by more than the first of these.
_BLOCKS, _GOOD_MISS, _WORST_MISS = (48, 144), 5e-4, 5e-3
# A simulated step's deviation is capped where a local vol has no bound.
_MOST_DEVIATION = 2.0


class NoLeverage(ValueError):
    """The dynamics are too far from the surface for matching to join them."""


class StochasticLocalVol(StochasticVol):
    """The spot's vol is `leverage(spot, time) sqrt(v)`, where `v` is Heston's variance.

    Make one with `matching`. Vega moves the local vol.

    Attributes:
        surface, heston: The two models that it joins.
        times, mesh, frames, logs: A table of the mean of `v` given the spot.
    """

    surface: Model
    heston: Heston
    times: Numbers = number(INCREASING, axes=None, padding=Padding.TIMES)
    mesh: Numbers = number(POSITIVE._replace(bounds=None), axes=None)
    frames: Numbers = number(_FIXED, axes=None, padding=Padding.LAST)
    logs: Numbers = number(_FIXED, axes=None, padding=Padding.LAST)

    def __init__(
        self,
        surface: Model,
        heston: Heston,
        times: NumberLike,
        mesh: NumberLike,
        frames: NumberLike,
        logs: NumberLike,
    ):
        _check_parts(surface, heston)
        self.surface, self.heston = surface, heston
        self.times, self.mesh = as_numbers("times", times), as_numbers("mesh", mesh)
        self.frames, self.logs = as_numbers("frames", frames), as_numbers("logs", logs)
        rows, columns = max(self.times.size, 2), max((*self.logs.shape[-1:], 3))
        shapes = [x.shape for x in (self.times, self.mesh, self.frames, self.logs)]
        if shapes != [(rows,), (3,), (rows - 1, 3), (rows, columns)]:
            raise ValueError(f"these shapes are not those of a table from matching: {shapes}")

    @classmethod
    @standard_arithmetic
    def matching(cls, local_vol: Model, heston: Heston, market: Market, horizon: float) -> Self:
        """The model with `heston`'s variance whose Europeans are those of `local_vol`.

        It can be differentiated in all three, though not in their dates.

        Args:
            local_vol: Any one-factor model, such as a fitted `SplineLocalVol`.
            heston: The dynamics. With a `vol_of_vol` of zero, the result is the local vol.
            market: The one in which the two are to agree.
            horizon: The longest expiry that it must price, in years.

        Raises:
            ValueError: If the two models' vols would differ by half a point.
        """
        _check_parts(local_vol, heston)
        if not isinstance(market, Market) or is_escrowed(market):
            raise ValueError("matching needs a Market, with dividends that are not escrowed")
        if shape := batch_shape(leaves((local_vol, heston, market))):
            raise ValueError(
                f"matching takes one local_vol, heston and market, got a batch {shape}"
            )
        dates = horizon, local_vol.break_times(), market.dividends and market.dividends.times
        if is_traced(dates):
            raise ValueError("matching lays its steps on dates, which cannot be traced")
        life = np.asarray(as_numbers("horizon, in years", horizon))
        require(
            "horizon", life, (life > 0) & (life <= 100) & (life.ndim == 0), "one time up to 100"
        )
        for name, value in (("heston.v0", heston.v0), ("spot", market.spot)):
            require(name, value, value > 0, "positive")
        for blocks in _BLOCKS:
            steps = MatchingSteps.of(local_vol, market, float(life), blocks)
            table = tabulate(local_vol, heston, market, steps)
            if not (traced := under_trace(table)) and not np.isfinite(table.logs).all():
                raise ValueError("the leverage is not finite: the local vol is no number somewhere")
            model = cls(local_vol, heston, *table)
            parts = model, local_vol, heston, market
            miss = worst_miss(*(lax.stop_gradient(parts) if traced else padded(parts)), steps)
            if traced:
                doubtful = model.logs * jnp.where(miss < _WORST_MISS, 1.0, jnp.nan)
                return eqx.tree_at(lambda model: model.logs, model, doubtful)
            if miss < _GOOD_MISS:
                break
        if not miss < _WORST_MISS:
            raise NoLeverage(
                f"no leverage was found that gives the local vol's vanillas: their vols miss by "
                f"{100 * miss:.2g} points. Take a lower vol_of_vol, or a weaker correlation"
            )
        return model

    @standard_arithmetic
    def leverage(self, spot: NumberLike, time: NumberLike) -> Array:
        """The local vol over the root of the mean variance at that spot."""
        spot, time = jnp.asarray(spot, float), jnp.asarray(time, float)
        times, frames, logs = map(jnp.asarray, (self.times, self.frames, self.logs))
        row = jnp.clip(jnp.searchsorted(times, time, side="right") - 1, 0, self._last_row() - 1)
        later = safe.divide(time - times[row], times[row + 1] - times[row])
        early, late, paid = jnp.moveaxis(frames[row], -1, 0)
        centre, core, pitch = self.mesh
        offset = jnp.log((spot / (early + later * (late - early)) + paid) / centre) / core
        last = logs.shape[1] - 1
        place = jnp.clip(jnp.arcsinh(offset) / pitch + last / 2, 0, last)
        node = jnp.minimum(place.astype(int), last - 1)
        before, after = (
            logs[k, node] + (place - node) * (logs[k, node + 1] - logs[k, node])
            for k in (row, row + 1)
        )
        mean = before + jnp.minimum(later, 1.0) * (after - before)
        found = self.surface.local_vol(spot, time) * jnp.exp(-mean / 2)
        return found * jnp.where(time <= self._horizon(), 1.0, jnp.nan)

    def _last_row(self) -> Numbers:
        """Of the table, before any padding."""
        return (self.times < NEVER).sum() - 1

    def _horizon(self) -> Numbers:
        times = namespace(self.times).asarray(self.times)
        return _GRACE * times[self._last_row()]

    def factor_start(self) -> Numbers:
        return self.heston.v0

    def factor_correlation(self) -> Numbers:
        return self.heston.correlation

    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Points:
        return self.leverage(spot, time) * safe.sqrt(factor)

    def factor_drift(self, factor: Points, time: Points) -> Points:
        return self.heston.factor_drift(factor, time)

    def factor_vol(self, factor: Points, time: Points) -> Points:
        return self.heston.factor_vol(factor, time)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.surface.local_vol(spot, time)

    def break_times(self) -> Numbers:
        return self.surface.break_times()

    def _europeans_model(self) -> Model:
        return self.surface

    def _is_ruled_by_first_days(self, expiry: np.ndarray) -> np.ndarray:
        return self.surface._is_ruled_by_first_days(expiry)

    def lowest_vol(self, spot: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        return self.surface.lowest_vol(spot, expiry)

    def with_vol_shift(self, shift: Options) -> Self:
        return eqx.tree_at(lambda model: model.surface, self, self.surface.with_vol_shift(shift))

    def with_factor_start(self, start: Options) -> Self:
        return eqx.tree_at(lambda model: model.heston.v0, self, start)

    def factor_nodes(self, life: Options, intervals: int) -> Array:
        return self.heston.factor_nodes(life, intervals)

    def variance_process(self, spot: Options, life: Options) -> VarianceProcess:
        own, times = self.heston.variance_process(spot, life), jnp.linspace(0.03, 0.97, 16)[:, None]
        mean = jnp.mean(self.surface.local_vol(spot, times * life) ** 2 + 0 * times, axis=0) + 1e-10
        return own._replace(mean=mean, vol_of_vol=own.vol_of_vol * jnp.sqrt(mean / own.mean))

    def simulated_step(
        self, spot: Points, factor: Points, start: Array, length: Array, own: Array, shared: Array
    ) -> SimulatedStep:
        move = self.heston.simulated_step(spot, factor, start, length, own, shared)
        leverage = self.leverage(spot, start + length / 2)
        leverage /= jnp.maximum(leverage * safe.sqrt(move.variance) / _MOST_DEVIATION, 1.0)
        return SimulatedStep(leverage * move.shock, leverage**2 * move.variance, move.factor)


def _check_parts(local_vol: Model, heston: Heston) -> None:
    if not (isinstance(local_vol, Model) and local_vol.one_factor):
        raise ValueError(f"local_vol must be a model of one factor, got {local_vol!r:.80}")
    if not behaves_as(heston, Heston) or heston.jump_process() is not None:
        raise ValueError(f"heston must be a Heston, with no jumps, got {heston!r:.80}")
