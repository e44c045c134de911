"""Forward starts and cliquets where each return is lognormal (Rubinstein, 1991)."""

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.cliquet import Cliquet
from jaxfd._contracts.forward_start import ForwardStart
from jaxfd._contracts.resetting import Resetting
from jaxfd._markets.market import Market, growth, interest
from jaxfd._methods.formulas.black import black
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.term_vol import TermVol
from jaxfd._numerics import safe


def _ratio(
    contract: Resetting, market: Market, model: BlackScholes | TermVol, start: Array, end: Array
) -> tuple[Array, Array]:
    """The mean and log deviation of the spot at `end` over the fixing at `start`, or today's."""
    moved = jnp.where(start > 0, 1.0, market.spot / contract.state_start(market.spot).fixing)
    early, late = (model.mean_vol(time) ** 2 * time for time in (start, end))
    return moved * growth(market, end) / growth(market, start), safe.sqrt(late - early)


def forward_start(contract: ForwardStart, market: Market, model: BlackScholes | TermVol) -> Array:
    spot, start, expiry = market.spot, contract.start, contract.expiry
    mean, deviation = _ratio(contract, market, model, start, expiry)
    fixing = jnp.where(start > 0, spot * growth(market, start), contract.state_start(spot).fixing)
    value = fixing * black(jnp.sign(contract.sign), mean, contract.moneyness, deviation)[0]
    return contract.unless_decided(spot, jnp.exp(-interest(market, expiry)) * value)


def cliquet(contract: Cliquet, market: Market, model: BlackScholes | TermVol) -> Array:
    """A return within limits is the return, plus a put at the floor, less a call at the cap."""
    ends, (floor, cap) = safe.at_least(contract.times.T, 0.0), contract.local_limits
    mean, deviation = _ratio(contract, market, model, jnp.pad(ends[:-1], [(1, 0), (0, 0)]), ends)
    put, call = (black(side, mean, 1 + x, deviation)[0] for side, x in ((-1.0, floor), (1.0, cap)))
    gains = jnp.where(contract.ends_a_return(ends), mean - 1 + put - call, 0.0)
    value = jnp.exp(-interest(market, contract.expiry)) * (contract.accrued + gains.sum(0))
    return contract.unless_decided(market.spot, value)
