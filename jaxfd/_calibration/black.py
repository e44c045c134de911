"""Prices as Black vols. A wing's price is exponential in the local vol, and its vol near linear."""

import math
from typing import NamedTuple

import numpy as np

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market
from jaxfd._numerics import black_inverse
from jaxfd._runtime.programs import Program

_CHUNK = 2048
# A time value is kept between these shares of the forward and of its ceiling, so that it has a vol.
_LEAST, _MOST = 1e-12, 0.999

_inverse = Program(black_inverse.inverse, "Black's vols", one_core=True)


class Black(NamedTuple):
    """Options along one axis, each taken as a European on its forward."""

    strike: np.ndarray
    expiry: np.ndarray
    forward: np.ndarray
    discount: np.ndarray
    intrinsic: np.ndarray

    @staticmethod
    def of(contract: Vanilla, market: Market) -> "Black":
        strike, expiry = contract.strike, contract.expiry
        forward = np.maximum(market.forward(expiry), _LEAST * market.spot)
        intrinsic = np.maximum(contract.sign * (forward - strike), 0.0)
        return Black(strike, expiry, forward, market.discount(expiry), intrinsic)

    @property
    def moneyness(self) -> np.ndarray:
        return np.log(self.strike / self.forward)

    def time_values(self, prices: np.ndarray) -> np.ndarray:
        """Undiscounted."""
        ceiling = _MOST * np.minimum(self.forward, self.strike)
        return np.clip(prices / self.discount - self.intrinsic, _LEAST * self.forward, ceiling)

    def vols(self, prices: np.ndarray) -> np.ndarray:
        scaled = self.time_values(prices) / np.sqrt(self.forward * self.strike)
        shape = math.ceil(len(prices) / _CHUNK), _CHUNK
        chunks = zip(*(np.resize(x, shape) for x in (np.abs(self.moneyness), scaled)), strict=True)
        deviations = np.concatenate([_inverse(*chunk)[0] for chunk in chunks])
        return deviations[: len(prices)] / np.sqrt(self.expiry)

    def vegas(self, vols: np.ndarray) -> np.ndarray:
        deviation = vols * np.sqrt(self.expiry)
        exponent = ((self.moneyness / deviation) ** 2 + deviation**2 / 4) / 2
        size = self.forward * self.strike * self.expiry / (2 * math.pi)
        return self.discount * np.sqrt(size) * np.exp(-exponent)

    def prices(self, vols: np.ndarray) -> np.ndarray:
        asset, cash = self.legs(vols, np.where(self.moneyness < 0, -1.0, 1.0))
        return self.discount * self.intrinsic + asset - cash

    def legs(self, vols: np.ndarray, sign: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two terms of Black's formula. The first is also its slope in the log forward."""
        from scipy.special import ndtr

        deviation, scale = vols * np.sqrt(self.expiry), sign * self.discount
        d = deviation / 2 - self.moneyness / deviation
        return scale * self.forward * ndtr(sign * d), scale * self.strike * ndtr(
            sign * (d - deviation)
        )
