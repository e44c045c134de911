"""Arithmetic averages in one dimension, by Vecer's change of numeraire.

A portfolio that holds `h(t)` shares and some cash ends worth the option's moneyness. Its value
`z`, in shares with their dividends reinvested, follows `dz = vol (h - z) dW`. That is exact while
the vol does not depend on the spot and no cash is paid.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.asian import Asian
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.coverage import EUROPEAN, NO_CASH, Coverage, Requirement
from jaxfd._methods.events import events_of
from jaxfd._methods.finite_difference.builder import Size
from jaxfd._methods.finite_difference.readout import Expansion, Solved
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS, timeline_of
from jaxfd._methods.finite_difference.spread import Spread
from jaxfd._methods.fixings import sum_after
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.term_vol import TermVol
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import polynomial
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.diffusion import Diffusion
from jaxfd._pde.march import march
from jaxfd._pde.meshers.sinh import sinh_grid
from jaxfd._pde.operators.three_point import Spacing

VECER = Coverage(
    (Asian,),
    (BlackScholes, TermVol),
    (
        EUROPEAN,
        NO_CASH,
        Requirement("an arithmetic average", lambda asian, *_: ~asian.is_geometric),
    ),
)

# In standard deviations at expiry:
_CORE = 0.7  # nodes are nearly uniform within this of today's value,
_REACH = 5.0  # and extend this far.


def _holding(contract: Asian, market: Market, time: Array) -> Array:
    """The shares held just after `time`."""
    expiry, total = contract.expiry, contract.past + contract.future
    unfixed = sum_after(lambda t: jnp.exp(carry(market, t)), time, contract, market) / total
    shares = jnp.where(
        contract.is_average_strike, jnp.exp(carry(market, expiry)) - unfixed, unfixed
    )
    return shares * jnp.exp(-interest(market, expiry))


def _portfolio(contract: Asian, market: Market) -> Array:
    """Today's value of the moneyness of a call, in shares."""
    fixed = contract.past * contract.past_average / (contract.past + contract.future)
    cash = jnp.where(contract.is_average_strike, -fixed, fixed - contract.strike)
    cash *= jnp.exp(-interest(market, contract.expiry)) / market.spot
    return _holding(contract, market, jnp.zeros_like(cash)) + cash


def _mesh(contract: Asian, market: Market, model: Model, knots: Array, size: Size) -> Field:
    """Nodes about today's value. The cash, `z - h`, is never positive where it matters."""
    contract, market, model, knots = lax.stop_gradient((contract, market, model, knots))
    today, times = _portfolio(contract, market), jnp.linspace(0.001, 0.999, 17)[:, None] * knots[0]
    debts = _holding(contract, market, times) - today
    deviation = Spread.of(model, knots, lambda t: market.spot + 0 * t).deviation(0 * today)
    typical, most = jnp.sqrt(jnp.mean(debts**2, axis=0)) + 1e-6, jnp.abs(debts).max(0) + 1e-6
    core = _CORE * typical * deviation / (1 + deviation**2)
    below = most * jnp.expm1(size.width * jnp.minimum(_REACH * deviation, 12.0))
    above = jnp.maximum(jnp.minimum(debts.max(0), size.width * _REACH * deviation * most), 3 * core)
    return today + sinh_grid(size.spot, core, below, above)


def reduced_solver(
    contract: Asian, market: Market, model: Model, size: Size
) -> Callable[[int, bool], Solved]:
    """The unknown is the option's value in shares."""
    timeline = timeline_of(contract, market, model, events_of(contract, market, model), size.blocks)
    mesh = _mesh(contract, market, model, timeline.knots, size)

    def along(times: Array) -> tuple[Array, Array]:
        return model.local_vol(market.spot, times) + 0 * times, _holding(contract, market, times)

    def solved(coarseness: int, keep: bool) -> Solved:
        nodes = mesh[::coarseness]
        grid, payoff = (
            Spacing.of(nodes, relative=False),
            smooth_maximum(jnp.sign(contract.sign) * nodes, 0.0),
        )
        problem = Diffusion(
            timeline, nodes, grid, payoff, along, lambda at: (at[0] * (at[1] - nodes)) ** 2
        )
        values = march(problem, BLOCK_STEPS // coarseness)[0].values
        near = slice(len(nodes) // 2 - 2, len(nodes) // 2 + 3)
        shares = polynomial(nodes[near], values[near], _portfolio(contract, market))
        return Solved(Expansion(market.spot * shares[None], jnp.zeros(shares.shape, bool)))

    return solved
