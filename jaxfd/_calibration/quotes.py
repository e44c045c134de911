"""What the market says options are worth."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, require
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, POSITIVE, Input, number, on_host
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._numerics.arrays import is_traced
from jaxfd._verbs.checks import check_types

# A band's error is the distance from its core, which stops short of the edges so that a quote
# pulled outwards comes to rest inside them. A faint pull to the mid leaves one best fit.
# The margin is a share of the tightest half-spread, or wide bands would crowd out tight ones.
_MARGIN, _PULL = 0.2, 0.01
_HIGHEST_VOL = 10.0


class Quotes(Input):
    """Quotes for a batch of contracts: give `vol`, or `price`, or `bid` and `ask`.

    Args:
        contract: The options quoted. The other arguments broadcast against it.
        vol: Implied vols of vanillas, each under its own exercise style, as `implied_vol` gives.
        price: Prices.
        bid: The lowest prices that count as a fit.
        ask: The highest.
        weights: What each squared error is multiplied by. Zero leaves a quote out of the fit.
    """

    contract: Contract
    vol: Numbers | None = number(POSITIVE)
    price: Numbers | None = number(FINITE)
    bid: Numbers | None = number(FINITE)
    ask: Numbers | None = number(FINITE)
    weights: Numbers = number(NON_NEGATIVE)

    def __init__(
        self,
        contract: Contract,
        *,
        vol: NumberLike | None = None,
        price: NumberLike | None = None,
        bid: NumberLike | None = None,
        ask: NumberLike | None = None,
        weights: NumberLike | None = None,
    ):
        check_types(contract=(contract, Contract, "Vanilla(...)"))
        offered = {"vol": vol, "price": price, "bid": bid, "ask": ask}
        given = {name: _on_host(name, x) for name, x in offered.items() if x is not None}
        if list(given) not in (["vol"], ["price"], ["bid", "ask"]):
            raise ValueError(
                f"Quotes takes vol, or price, or bid and ask; got {' and '.join(given) or 'none'}"
            )
        if vol is not None and not behaves_as(contract, Vanilla):
            raise ValueError(
                f"a {type(contract).__name__} need not have one implied vol: quote its price"
            )
        self.contract = contract
        self.vol, self.price, self.bid, self.ask = map(given.get, offered)
        self.weights = _on_host("weights", 1.0 if weights is None else weights)

    def __check_init__(self) -> None:
        if is_traced(self):
            return
        # Equinox would run the fields' own rules only after these, which assume them.
        super().__check_init__()
        if self.vol is not None:
            require("vol", self.vol, self.vol <= _HIGHEST_VOL, "a fraction (0.25 is 25%)")
            require("expiry", self.contract.expiry, self.contract.expiry > 0, "positive for a vol")
        for name in ("price", "bid"):
            if (value := getattr(self, name)) is not None:
                floor = self.contract.floor
                require(name, value, value >= floor, f"at least {floor:g}")
        if self.bid is not None:
            require("bid", self.bid, self.bid <= self.ask, "no higher than the ask")

    @property
    def target(self) -> Numbers:
        """The vol, the price, or the middle of the band."""
        if self.bid is not None:
            return (self.bid + self.ask) / 2
        return self.price if self.vol is None else self.vol

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Model minus quote; for a band, minus its nearest point."""
        return values - (self.target if self.bid is None else np.clip(values, self.bid, self.ask))

    def errors(self, values: Array) -> Array:
        """What a fit squares, before weights. A band has two, on a new first axis."""
        miss = values - self.target
        if self.bid is None:
            return miss
        half = (self.ask - self.bid) / 2
        tightest = jnp.min(jnp.where((half > 0) & (self.weights > 0), half, jnp.inf))
        core = half - _MARGIN * jnp.minimum(half, tightest)
        return jnp.stack([miss - jnp.clip(miss, -core, core), _PULL * miss])


def _on_host(name: str, value: NumberLike) -> Numbers:
    """In NumPy if it is concrete, so that checking it compiles nothing."""
    return as_numbers(
        name, on_host(value) if isinstance(value, jax.Array) and not is_traced(value) else value
    )
