"""Geometric averages, which are lognormal."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..._contracts.asian import Asian
from ..._contracts.base import Contract
from ..._inputs.fields import Numbers
from ..._markets.market import Market, carry, dividend_count, interest
from ..._models.base import Model
from ..._models.black_scholes import BlackScholes
from ..._numerics import safe
from ..closed_form import ClosedForm, black
from .sums import overlap, sum_after


class GeometricFormula(ClosedForm):
    scope: ClassVar[str] = (
        "an Asian only if it is geometric and European, under BlackScholes without cash dividends"
    )

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, Asian)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        assert isinstance(contract, Asian)
        if type(model) is not BlackScholes:
            return False
        no_cash = dividend_count(market, contract.expiry) == 0
        return contract.is_geometric & contract.is_european & no_cash

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(contract, Asian) and isinstance(model, BlackScholes)
        living, spot, rate = contract.living(), market.spot, model.vol**2
        expiry, total, today = living.expiry, living.past + living.future, jnp.zeros_like(spot)
        carried = sum_after(lambda time: carry(market, time), today, living, market) / total
        shared = rate * sum_after(lambda time: time, today, living, market) / total
        variance = rate * overlap(living) / total**2
        fixed = living.past / total * jnp.log(living.past_average / spot)
        average = spot * jnp.exp(fixed + carried + (variance - shared) / 2)
        # An average-strike option exchanges the average for the spot.
        floats = contract.is_average_strike
        price, _ = black(
            jnp.sign(contract.sign),
            jnp.where(floats, spot * jnp.exp(carry(market, expiry)), average),
            jnp.where(floats, average, contract.strike),
            safe.sqrt(jnp.where(floats, variance + rate * expiry - 2 * shared, variance)),
        )
        return contract.settled(spot, jnp.exp(-interest(market, expiry)) * price)
