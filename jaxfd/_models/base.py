"""What every model gives the pricing equation, and all that a one-factor model does."""

import abc
from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._description.jumps import Jumps
from jaxfd._description.process import Asset, Process
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import FINITE, Input, number
from jaxfd._inputs.subclasses import withdraw_shortcuts
from jaxfd._markets.market import Market

# What a concrete model knows of its own equations, which a subclass may change.
_SHORTCUTS = (
    *("constant_vol", "deterministic_vol", "may_escape", "known_to_escape", "with_vol_shift"),
    *("lowest_vol", "with_factor_start", "factor_nodes", "variance_process", "simulated_step"),
    *("scale_free", "_diffuses_evenly"),
)
# `lowest_vol` looks this many deviations from the spot.
_REACH = 3.0


class Model(Input):
    """A diffusion `dS = (r - q) S dt + sigma(S, t) S dW`.

    Subclass it with your parameters as fields, and define `local_vol`.
    """

    one_factor: ClassVar[bool] = True
    """Whether `local_vol` is the whole model, with no second factor and no jumps."""

    constant_vol: ClassVar[bool] = False
    """Whether the vol is one number, so that one operator serves every step."""

    deterministic_vol: ClassVar[bool] = False
    """Whether it depends on time alone."""

    scale_free: ClassVar[bool] = False
    """Whether the spot's returns do not depend on its level."""

    _diffuses_evenly: ClassVar[bool] = False
    """Whether the vol between any jumps is one number, so that a step of any length is exact."""

    _is_of_several_assets: ClassVar[bool] = False

    usual_ranges: ClassVar[dict[str, tuple[float, float]]] = {
        "vol": (1e-3, 5.0),
        "vols": (1e-3, 5.0),
    }
    """What markets have shown of each parameter lies well inside these. A fit outside says so."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        withdraw_shortcuts(cls, _SHORTCUTS)

    @abc.abstractmethod
    def local_vol(self, spot: Float[Array, "..."], time: Float[Array, "..."]) -> Array:
        """`sigma(spot, time)`, elementwise. The result need only broadcast against them."""

    def break_times(self) -> Numbers:
        """Times at which the vol jumps or bends, for time steps to land on."""
        return np.zeros(0)

    def jump_process(self) -> Jumps | None:
        """The spot's jumps, if it has any."""
        return None

    def _process(self, market: Market) -> Process:
        """How it is lowered to the description."""
        asset = Asset(
            market,
            vol=self,
            break_times=self.break_times(),
            jumps=self.jump_process(),
            quanto=market._quanto_covariance(),
            constant_vol=self.constant_vol,
            deterministic_vol=self.deterministic_vol,
            scale_free=self.scale_free,
            may_escape=self.may_escape(),
            _diffuses_evenly=self._diffuses_evenly,
        )
        return Process((asset,))

    def _assets(self) -> Sequence["Model"]:
        """Each asset's own model."""
        return (self,)

    def _with_assets(self, models: Sequence["Model"], change: Numbers | None = None) -> "Model":
        """The inverse of `_assets`, with any `change` added to the matrix of correlations."""
        return models[0]

    def _horizon(self) -> Numbers | None:
        """The last time for which it has equations, if there is one."""
        return None

    def _europeans_model(self) -> "Model":
        """The simplest model known to have the same European prices."""
        return self

    def _event_periods(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the ends of any short periods that stand for a jump in variance."""
        return np.zeros(0), np.zeros(0)

    def _rough_vols(self, spot: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The local vol with what any jumps add to it, as a guide to scale."""
        jumps = self.jump_process()
        extra = 0.0 if jumps is None else jumps.variance
        return np.sqrt(np.asarray(self.local_vol(spot, time)) ** 2 + extra)

    def _is_ruled_by_first_days(self, expiry: np.ndarray) -> np.ndarray:
        """For which options its first days' local vol makes most of the gamma, if it is held."""
        return np.False_

    def penalty(self) -> Numbers:
        """Extra residuals, such as roughness, whose squares `calibrate` adds to its loss."""
        return np.zeros(0)

    def with_vol_shift(self, shift: Float[Array, " options"]) -> "Model":
        """The model with each option's vol moved in parallel. Vega is the slope in `shift`."""
        return Shifted(self, shift)

    def lowest_vol(self, spot: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        """The least vol that each option meets, which limits a downward shift."""
        lowest = np.full(len(expiry), np.inf)
        for time in np.linspace(0, 1 - 1e-9, 1 if self.constant_vol else 17)[:, None] * expiry:
            deviation = np.asarray(self.local_vol(spot, time)) * np.sqrt(time)
            spots = spot * np.exp(np.linspace(-_REACH, _REACH, 33)[:, None] * deviation)
            vols = np.asarray(self.local_vol(spots, time))
            lowest = np.fmin(lowest, np.broadcast_to(vols, spots.shape).min(0))
        return lowest

    def may_escape(self) -> bool:
        """Whether the vol might grow so fast with the spot that it is only a local martingale.

        The expected spot then falls short of the forward, and put-call parity fails.
        """
        return self.one_factor and not self.deterministic_vol

    def known_to_escape(self, spot: Numbers, expiry: Numbers) -> Numbers:
        """For which options that shortfall is known to matter."""
        return np.False_


class Shifted(Model):
    """A one-factor model with its vol moved in parallel."""

    model: Model
    shift: Numbers = number(FINITE)

    def local_vol(self, spot: Array, time: Array) -> Array:
        vol = self.model.local_vol(spot, time) + self.shift
        # Only its square enters the equation, where a negative vol would count as a positive one.
        return jnp.where(vol < 0, 0.0, vol)

    def break_times(self) -> Numbers:
        return self.model.break_times()

    def may_escape(self) -> bool:
        return self.model.may_escape()
