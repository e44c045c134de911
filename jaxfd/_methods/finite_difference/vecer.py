"""Arithmetic averages in one dimension, by Vecer's change of numeraire.

A portfolio that holds `h(t)` shares and some cash ends worth the option's moneyness. Its value
`z`, in shares with their dividends reinvested, follows `dz = vol (h - z) dW`. That is exact while
the vol does not depend on the spot and no cash is paid.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.paths import Average
from jaxfd._description.payoffs import Hinge
from jaxfd._description.process import Asset, Process, SelfFinancing
from jaxfd._description.terms import Terms
from jaxfd._inputs.records import Struct
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.grid import Axis, Equation, Grid
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.sizes import Size
from jaxfd._methods.finite_difference.spread import Spread
from jaxfd._methods.fixings import sum_after
from jaxfd._methods.lowering import Description
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import polynomial
from jaxfd._pde.meshers.sinh import folded_about_the_middle, middle_of, sinh_grid
from jaxfd._pde.operators.three_point import Operator, Spacing
from jaxfd._pde.schemes.bdf2 import BDF2, memory_of, step_weights
from jaxfd._pde.timeline import Block, Timeline

# In standard deviations at expiry:
_CORE = 0.7  # nodes are nearly uniform within this of today's value,
_REACH = 5.0  # and extend this far.


class _Shares(Struct):
    average: Average
    expiry: Array
    market: Market

    def __call__(self, time: Array) -> Array:
        """The shares held just after `time`."""
        average, expiry, market = self.average, self.expiry, self.market
        at = time, average.fixing_times, expiry, market
        unfixed = sum_after(lambda t: jnp.exp(carry(market, t)), *at)
        unfixed /= average.past + average.future
        whole = jnp.exp(carry(market, expiry))
        shares = jnp.where(average.is_average_strike, whole - unfixed, unfixed)
        return shares * jnp.exp(-interest(market, expiry))


def as_portfolio(description: Description) -> Description:
    """An option on an average, as one with a strike of zero on the portfolio."""
    terms, asset = description.terms, description.process.asset
    average, expiry, market = terms.path, terms.expiry, asset.market
    assert isinstance(average, Average)
    shares, zero = _Shares(average, expiry, market), jnp.zeros_like(expiry)
    fixed = average.past * average.past_average / (average.past + average.future)
    cash = jnp.where(average.is_average_strike, -fixed, fixed - average.strike)
    value = shares(zero) + cash * jnp.exp(-interest(market, expiry)) / market.spot
    if average.fixing_times is not None:
        # The holding changes at each fixing, and nothing else happens there.
        breaks = jnp.broadcast_to(asset.break_times, (len(expiry), asset.break_times.shape[-1]))
        asset = asset._with(break_times=jnp.concatenate([breaks, average.fixing_times], axis=1))
    # Any dividends are paid after expiry.
    asset = asset._with(market=market._with(dividends=None))
    option = Terms(expiry, Hinge(jnp.sign(average.sign), zero), terms.side, terms.american)
    return Description(option, Process((asset,), portfolio=SelfFinancing(shares, value)))


class PortfolioAxis(Axis):
    """Fixed nodes of `z`. Values are in shares, and so need no discounting."""

    mesh: Field

    def coarser(self, factor: int) -> Self:
        return self._with(mesh=self.mesh[::factor])

    def folded(self, factor: Array) -> Self:
        return self._with(mesh=folded_about_the_middle(self.mesh, factor))

    def unrepeated(self, factor: int) -> slice:
        return middle_of(self.mesh, factor)

    def nodes(self, interval: Array | None = None) -> Field:
        return self.mesh

    def spots(self, nodes: Field, time: Array) -> Field:
        return nodes

    def discount(self, time: Array) -> Array:
        return jnp.ones_like(time)

    def read(self, claim: Claim, nodes: Field, values: Field, today: Process) -> Expansion:
        assert today.portfolio is not None
        near = slice(len(nodes) // 2 - 2, len(nodes) // 2 + 3)
        shares = polynomial(nodes[near], values[near], today.portfolio.value)
        return Expansion(today.asset.market.spot * shares[None], jnp.zeros(shares.shape, bool))


class _PortfolioStep(NamedTuple):
    time: Array
    length: Array
    memory: Array
    vol: Array
    shares: Array


class PortfolioEquation(Equation):
    asset: Asset
    shares: Callable[[Array], Array]

    def spacing(self, claim: Claim, nodes: Field, held: Array | None) -> Spacing:
        return Spacing.of(nodes, relative=False)

    def along(self, block: Block) -> _PortfolioStep:
        memory, ends = memory_of(block.times), block.times[2:]
        lengths = -step_weights(memory, block.times)
        # A coefficient that jumps at the interval's edge is read from inside.
        inside = ends + 1e-6 * lengths
        vols = self.asset.local_vol(self.asset.market.spot, inside) + 0 * inside
        return _PortfolioStep(ends, lengths, memory, vols, self.shares(inside))

    def scheme(
        self, claim: Claim, step: Any, nodes: Any, spacing: Any, limits: Constraint, integral: Any
    ) -> BDF2:
        variance = (step.vol * (step.shares - nodes)) ** 2 * step.length
        return BDF2(Operator(spacing, variance, jnp.zeros(())), step.memory)


def portfolio_grid(process: Process, timeline: Timeline, size: Size) -> Grid:
    """Nodes about today's value. The cash, `z - h`, is never positive where it matters."""
    assert process.portfolio is not None
    equation = PortfolioEquation(process.asset, process.portfolio.shares)
    asset, (shares, today), knots = lax.stop_gradient(
        (process.asset, process.portfolio, timeline.knots)
    )
    debts = shares(jnp.linspace(0.001, 0.999, 17)[:, None] * knots[0]) - today
    deviation = Spread.of(asset, knots, lambda t: asset.market.spot + 0 * t).deviation(0 * today)
    typical, most = jnp.sqrt(jnp.mean(debts**2, axis=0)) + 1e-6, jnp.abs(debts).max(0) + 1e-6
    core = _CORE * typical * deviation / (1 + deviation**2)
    below = most * jnp.expm1(size.width * jnp.minimum(_REACH * deviation, 12.0))
    above = jnp.maximum(jnp.minimum(debts.max(0), size.width * _REACH * deviation * most), 3 * core)
    return Grid(PortfolioAxis(today + sinh_grid(size.spot, core, below, above)), equation, timeline)
