"""How the spots move: what markets and models are lowered to."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._description.jumps import Jumps
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.records import Struct, static
from jaxfd._markets.market import Market

Options = Float[Array, " options"]
Points = Float[Array, "... options"]


def remembered(decay: Array) -> Array:
    """The share left of a shock, averaged over a time in which it falls by `exp(-decay)`."""
    decay = jnp.maximum(decay, 1e-12)
    return -jnp.expm1(-decay) / decay


class VarianceProcess(NamedTuple):
    """The spot's variance over a life, as the nearest square-root process. It sizes grids.

    Attributes:
        mean: The expected variance, averaged over the life.
        vol_of_vol, reversion: As Heston's `vol_of_vol` and `kappa`.
        growth: For a lognormal vol, whose tails are fatter, how fast it rises with the log spot.
    """

    mean: Array
    vol_of_vol: Array
    reversion: Array
    growth: Numbers = 0.0

    def dispersion(self, life: Array) -> Array:
        """About the variance's own variance, over its squared mean; high if Feller's rule fails."""
        return self.vol_of_vol**2 * life * remembered(2 * self.reversion * life) / self.mean


class SimulatedStep(NamedTuple):
    """One simulated step: the spot's shock in its log, its variance, and the new factor."""

    shock: Points
    variance: Points
    factor: Points


class LocalVolatility(Protocol):
    def local_vol(self, spot: Array, time: Array) -> Array:
        """`sigma(spot, time)`, elementwise."""


class SecondFactor(Protocol):
    """`dy = factor_drift dt + factor_vol dZ`, which sets the `spot_vol`. See `StochasticVol`."""

    def factor_start(self) -> Numbers: ...
    def factor_correlation(self) -> Numbers: ...
    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Numbers: ...
    def factor_drift(self, factor: Points, time: Points) -> Numbers: ...
    def factor_vol(self, factor: Points, time: Points) -> Numbers: ...
    def factor_nodes(self, life: Options, intervals: int) -> Float[Array, "nodes options"]: ...
    def variance_process(self, spot: Options, life: Options) -> VarianceProcess: ...
    def _lets_spot_escape(self) -> Numbers: ...

    def simulated_step(
        self, spot: Points, factor: Points, start: Array, length: Array, own: Array, shared: Array
    ) -> SimulatedStep: ...


class Asset(Struct):
    """One spot: `dS = (r - q) S dt + vol S dW`, with any jumps and dividends.

    Attributes:
        market: Today's spot, the rates `r` and `q`, and the dividends.
        vol: Its local vol. If there is a `factor`, this is only a guide to scale.
        break_times: The times at which a coefficient jumps or bends.
        quanto: If given, the drift is lower by this times the vol. Only the simulation reads it.
        constant_vol, deterministic_vol, scale_free, may_escape: As `Model` declares them.
    """

    market: Market
    vol: LocalVolatility
    break_times: Numbers
    factor: SecondFactor | None = None
    jumps: Jumps | None = None
    quanto: Numbers | None = None
    constant_vol: bool = static(False)
    deterministic_vol: bool = static(False)
    scale_free: bool = static(False)
    may_escape: bool = static(False)
    _diffuses_evenly: bool = static(False)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol.local_vol(spot, time)

    @property
    def one_factor(self) -> bool:
        """Whether the local vol is all that moves it."""
        return self.factor is None and self.jumps is None


class SelfFinancing(NamedTuple):
    """A portfolio of one asset and cash. Its value `z`, in shares, has `dz = vol (h - z) dW`.

    Attributes:
        shares: The holding `h` just after a time.
        value: `z` today.
    """

    shares: Callable[[Array], Array]
    value: Array


class Process(NamedTuple):
    """The assets. The first one's rate discounts.

    Attributes:
        correlation: Between the shocks of several.
        portfolio: If given, the terms see its value in place of the spot, and pay in shares.
    """

    assets: tuple[Asset, ...]
    correlation: Float[Array, "options assets assets"] | None = None
    portfolio: SelfFinancing | None = None

    @property
    def asset(self) -> Asset:
        """The first, which is mostly the only one."""
        return self.assets[0]

    def covariance(self) -> list[list[Array]]:
        """Of the log spots of several assets, in a year."""
        assert self.correlation is not None
        vols = [x.local_vol(x.market.spot, jnp.zeros(())) for x in self.assets]
        return [
            [self.correlation[..., i, j] * (first * second) for j, second in enumerate(vols)]
            for i, first in enumerate(vols)
        ]
