"""A model's European options out of the money, all from one solve."""

from typing import NamedTuple

import numpy as np

from jaxfd._calibration.black import Black
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market, carry, forward, growth, paid
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.shared.dupire import Dupire
from jaxfd._models.base import Model
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import prepare
from jaxfd._verbs.price import checked_price, unchecked_price
from jaxfd._verbs.routing import check_finite, routes_of

LEAST_VALUE = 1e-10
"""A time value under this share of the forward is too small for its vol to be known."""

# A strip has so many strikes. The middle one is the forward.
_STRIKES = 127
# It reaches this factor from the forward, or this many deviations if that is farther.
_REACH, _DEVIATIONS = np.log(1000.0), 8.0
# Beyond this many, options that would each need a grid of their own are priced approximately.
_MOST_GRIDS = 16


def _needs_grid(contract: Vanilla, market: Market, model: Model) -> bool:
    last = contract[[np.argmax(contract.expiry)]]
    return isinstance(routes_of(*prepare(last, market, model, None))[0][0], FiniteDifference)


def _without_cash_dividends(contract: Vanilla, market: Market) -> tuple[Vanilla, Market]:
    """Bos and Vandermark (2002): a dividend is taken off the spot if it is near, and added to the
    strike if it is far. Vols are right to about a thousandth of themselves."""
    assert market.dividends is not None
    expiry, dates = contract.expiry, market.dividends.times
    each = np.diff(paid(market, dates := np.unique(dates[dates > 0])), prepend=0.0)
    shares = dates / expiry[:, None]
    far = growth(market, expiry) * (np.where(shares <= 1, shares, 0.0) @ each)
    spot = (forward(market, expiry) + far) * np.exp(-carry(market, expiry))
    moved = Vanilla(contract.strike + far, expiry, contract.kind)
    return moved, Market(spot, market.rate, market.dividend_yield)


def european_prices(contract: Vanilla, market: Market, model: Model) -> np.ndarray:
    """By a formula if the model has one, or else by the forward equation if that takes it."""
    return prices_and_errors(contract, market, model)[0]


def prices_and_errors(
    contract: Vanilla, market: Market, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """`european_prices`, and the likely error of any that the forward equation gave."""
    model, options, checked = model._europeans_model(), Batch.of(contract), None
    if options.size and _needs_grid(contract := options.inputs(), market, model):
        if np.all(Dupire().supports(contract, market, model)):
            checked = checked_price(contract, market, model, Dupire())[1]
        elif market.dividends is not None and options.size > _MOST_GRIDS:
            contract, market = _without_cash_dividends(contract, market)
    found = checked[:2] if checked else (unchecked_price(contract, market, model), 0.0)
    prices, errors = (x.reshape(options.shape) for x in np.broadcast_arrays(*found))
    check_finite(prices)
    return prices, errors


def out_of_the_money(strike: np.ndarray, expiry: np.ndarray, market: Market) -> Vanilla:
    """A call and a put share a vol, and the one out of the money keeps all its digits."""
    return Vanilla(strike, expiry, np.where(strike < market.forward(expiry), "put", "call"))


def black_vols(
    values: np.ndarray, strike: np.ndarray, forwards: np.ndarray, expiry: np.ndarray
) -> np.ndarray:
    """From undiscounted time values; NaN where one is too small to tell."""
    values, *terms = np.broadcast_arrays(values, strike, expiry, forwards, 1.0, 0.0)
    if not values.size:
        return np.zeros(values.shape)
    vols = Black(*map(np.ravel, terms)).vols(values.ravel()).reshape(values.shape)
    return np.where(values > LEAST_VALUE * forwards, vols, np.nan)


def rough_deviations(expiry: np.ndarray, market: Market, model: Model) -> np.ndarray:
    """Those of the log spot, within a small factor, from the local vol along the forward."""
    times = np.expand_dims(expiry, -1) * (np.arange(16) + 0.5) / 16
    variances = np.broadcast_to(model._rough_vols(market.forward(times), times) ** 2, times.shape)
    return np.sqrt(np.maximum(variances.mean(-1), 1e-6) * expiry)


class Strips(NamedTuple):
    """For each expiry, a row of options whose strikes crowd about the forward.

    Attributes:
        expiry, forward: A column of each.
        moneyness: The log of each strike over the forward.
        widths: The share of that axis that each strike stands for, in an integral over it.
        values: The undiscounted price of the option that is out of the money.
    """

    expiry: np.ndarray
    forward: np.ndarray
    moneyness: np.ndarray
    widths: np.ndarray
    values: np.ndarray

    @staticmethod
    def of(expiry: np.ndarray, market: Market, model: Model) -> "Strips":
        deviation = rough_deviations(expiry := expiry[:, None], market, model._europeans_model())
        reach = np.maximum(_REACH, _DEVIATIONS * deviation + deviation**2 / 2)
        pitch = np.arcsinh(reach / deviation) / (_STRIKES // 2)
        along = pitch * (np.arange(_STRIKES) - _STRIKES // 2)
        moneyness, forwards = deviation * np.sinh(along), market.forward(expiry)
        contract = out_of_the_money(forwards * np.exp(moneyness), expiry, market)
        values = european_prices(contract, market, model) / market.discount(expiry)
        return Strips(expiry, forwards, moneyness, deviation * np.cosh(along) * pitch, values)

    @property
    def strike(self) -> np.ndarray:
        return self.forward * np.exp(self.moneyness)

    def vols(self) -> np.ndarray:
        return black_vols(self.values, self.strike, self.forward, self.expiry)


def around_middle(holds: np.ndarray) -> slice:
    """The unbroken run of a strip's strikes, about its forward, for which something `holds`."""
    middle, fails = len(holds) // 2, np.flatnonzero(~holds)
    below, above = fails[fails <= middle], fails[fails >= middle]
    return slice(below.max(initial=-1) + 1, above.min(initial=len(holds)))
