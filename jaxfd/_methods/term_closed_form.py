"""The Black-Scholes-Merton formulas under a vol term structure."""

import equinox as eqx
from jax import Array

from .._contracts.base import Contract
from .._inputs.fields import Numbers
from .._markets.market import Market
from .._models.base import Model
from .._models.black_scholes import BlackScholes
from .._models.term_vol import TermVol
from .._numerics import safe
from .closed_form import ClosedForm


class TermClosedForm(ClosedForm):
    """A European feels only the total variance, so it is priced at the root mean square vol."""

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return type(model) is TermVol and super().supports(contract, market, BlackScholes(0.0))

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(model, TermVol)
        vol = safe.sqrt(safe.divide(model.total_variance(contract.expiry), contract.expiry))
        flat = eqx.tree_at(lambda flat: flat.vol, BlackScholes(0.0), vol)
        return super().price(contract, market, flat)
