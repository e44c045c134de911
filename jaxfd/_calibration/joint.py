"""The fits of several assets, joined by their correlations."""

import datetime as dt
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxfd._calibration.asking.askable import Askable
from jaxfd._calibration.result import Fit
from jaxfd._calibration.saved import SavedModel, fit_record
from jaxfd._files import saved_model
from jaxfd._inputs.conversions import NumberLike
from jaxfd._markets.joint import JointMarket
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import own_market
from jaxfd._models.correlated import Correlated


def _is_same(first: Market, second: Market) -> bool:
    (values, structure), (others, form) = jax.tree.flatten(first), jax.tree.flatten(second)
    return structure == form and all(map(np.array_equal, values, others))  # type: ignore[operator]


@dataclass(frozen=True, eq=False, init=False)
class JointFit(Askable):
    """One fit for each asset. It gives `greeks` with their smiles held, and goes into `quote_risk`.

    Args:
        fits: From `calibrate`, `Smiles.calibrate` or `load_model`, all of one day.
        correlation: As for `Correlated`.
        markets: In place of the fits' own: the same, with those in other currencies as a `Quanto`.

    Attributes:
        market, model: The `JointMarket` and the `Correlated` to price with.
    """

    fits: tuple[Fit | SavedModel, ...]
    market: JointMarket
    model: Correlated

    def __init__(
        self,
        fits: Sequence[Fit | SavedModel],
        correlation: NumberLike,
        markets: Sequence[Market] | None = None,
    ):
        if not isinstance(fits, list | tuple) or not all(
            isinstance(x, Fit | SavedModel) for x in fits
        ):
            raise TypeError(f"fits must be a list of fits or of saved models, got {fits!r:.80}")
        market = JointMarket([x.market for x in fits] if markets is None else markets)
        if len(market.markets) != len(fits):
            raise ValueError(f"there are {len(fits)} fits, but {len(market.markets)} markets")
        for k, (fit, given) in enumerate(zip(fits, market.markets, strict=True)):
            if not _is_same(own_market(given), own_market(fit.market)):
                raise ValueError(f"markets[{k}] must be the market of fits[{k}], or a Quanto of it")
        model = Correlated([x.model for x in fits], correlation)
        vars(self).update(fits=tuple(fits), market=market, model=model)
        self._date()

    def _date(self) -> dt.date | None:
        days = sorted({now.isoformat()[:10] for x in self.fits if (now := x._calendar().now)})
        if len(days) > 1:
            raise ValueError(f"the fits' times count from different days: {' and '.join(days)}")
        return dt.date.fromisoformat(days[0]) if days else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it for `load_model`, with the quotes of each fit that came from a chain."""
        records: list[Any] = [
            fit_record(*found) if (found := x._saveable()) else None for x in self.fits
        ]
        saved_model.write(
            Path(path), self.model, self.market, self._date(), None, {"assets": records}
        )
