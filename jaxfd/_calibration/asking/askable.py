"""The questions that every fit and every saved model answers."""

import functools
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jaxfd._calibration.asking import questions
from jaxfd._calibration.asking.calendar import Calendar
from jaxfd._calibration.asking.held_smile import HeldSmile, check_sticky
from jaxfd._calibration.asking.held_smiles import HeldSmiles
from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import NumberLike, as_numbers, require
from jaxfd._inputs.fields import FINITE, POSITIVE, Leaf, Rule, batch_shape, leaves
from jaxfd._inputs.tabular import polars_frame
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import Quanto
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._verbs.greeks import greeks_of_model
from jaxfd._verbs.greeks_result import Greeks

if TYPE_CHECKING:
    import polars as pl

_MOST_POINTS = 10**6


class Askable:
    """An expiry is years, a tenor such as `"3M"`, or a date if the fit has one."""

    model: Any
    market: Any

    def _calendar(self) -> Calendar:
        raise NotImplementedError

    def _saveable(self) -> tuple[Any, Calendar] | None:
        """The fit whose quotes a file can hold, if there is one; and its calendar."""
        return None

    def _problem(self, *given: Any, joint: bool = False) -> tuple[Market, Model]:
        """The market and the model, if they give one surface; or if `joint`, one for each asset."""
        if under_trace(self.model, self.market, given):
            raise ValueError("a fit cannot be asked under jit, grad or vmap: price with its model")
        if self.market is None:
            raise ValueError("the fit does not hold its market: make it with calibrate")
        if isinstance(self.market, TwoAssetMarket):
            raise ValueError("the fit is on two assets, which have no one surface")
        if not joint and (self.market._is_of_several_assets or isinstance(self.market, Quanto)):
            raise ValueError(
                f"a {type(self.market).__name__} has no one surface: ask each asset's own fit, or "
                "use jaxfd.scenarios. To hold a Quanto's smile, make it a JointFit of one, and the "
                "contract a WorstOf"
            )
        if shape := batch_shape(leaves((self.market, self.model))):
            raise ValueError(
                f"the fit's market and model are a batch of shape {shape}, and have no one "
                "surface: fit in one market, with its rates as a ZeroCurve"
            )
        return self.market, self.model

    def _points(self, expiry: Any, name: str, given: Any, rule: Rule) -> list[np.ndarray]:
        """The years to `expiry`, and the other argument, broadcast together."""
        years = self._calendar().years("expiry", expiry)
        Leaf(name, values := np.asarray(as_numbers(name, given), float), rule).check()
        shape = batch_shape([Leaf("expiry", years, axes=0), Leaf(name, values, axes=0)])
        if (count := int(np.prod(shape))) > _MOST_POINTS:
            raise ValueError(f"{count:,} points are over the limit of {_MOST_POINTS:,} in a call")
        if (horizon := self.model._horizon()) is not None:
            require(
                "expiry", years, years <= horizon, f"within the model's horizon of {horizon:.4g}"
            )
        return [np.broadcast_to(x, shape) for x in (years, values)]

    @standard_arithmetic
    def vol(
        self, expiry: Any, strike: NumberLike | None = None, *, delta: NumberLike | None = None
    ) -> np.ndarray:
        """Black's vol of a European under the model; by default, struck at the forward.

        Args:
            delta: In place of a strike: Black's forward delta, negative for a put, as -0.25.

        Warns:
            AccuracyWarning: If an option is worth too little to tell its vol, which is then NaN;
                or if the vol at a strike may be off by a tenth of a point.
        """
        market, model = self._problem(expiry, strike, delta)
        if delta is None:
            years, strikes = self._points(
                expiry, "strike", 1 if strike is None else strike, POSITIVE
            )
            strikes = market.forward(years) if strike is None else strikes
            return questions.vols_at_strikes(years, strikes, market, model)[()]
        if strike is not None:
            raise ValueError("vol takes a strike or a delta, and not both")
        years, deltas = self._points(expiry, "delta", delta, FINITE)
        within = (deltas != 0) & (np.abs(deltas) < 1)
        require(
            "delta", deltas, within, "between -1 and 1 and not zero (-0.25 is the 25-delta put)"
        )
        return questions.vols_at_deltas(years, deltas, market, model)[()]

    @standard_arithmetic
    def variance_vol(self, expiry: Any) -> np.ndarray:
        """The fair strike of a variance swap, as a vol, with continuous returns net of dividends.

        Beyond the quotes, strikes have the model's own prices, from a thousandth of the forward to
        a thousand times it. A fitted local vol stays at its last value there.

        Warns:
            AccuracyWarning: If the spot can fall so far that lower strikes would still count.
        """
        market, model = self._problem(expiry)
        return questions.variance_vols(self._points(expiry, "", 0, FINITE)[0], market, model)[()]

    @standard_arithmetic
    def density(self, expiry: Any, spots: NumberLike) -> np.ndarray:
        """The risk-neutral density of the spot at `expiry`, per unit of the spot."""
        market, model = self._problem(expiry, spots)
        years, levels = self._points(expiry, "spots", spots, FINITE)
        return questions.densities(years, levels, market, model)[()]

    @standard_arithmetic
    def term_structure(self) -> "pl.DataFrame":
        """A polars frame with a row for each expiry that was fitted.

        Beside the `forward` and the `discount` factor are Black's `atm_vol` at the forward, the
        `forward_vol` from the expiry before, the 25-delta `risk_reversal` (call less put) and
        `butterfly` (their mean less `atm_vol`), and the `variance_vol`. `implied_move` is the
        standard deviation of the spot's log move on any earnings dates since the expiry before.
        """
        return polars_frame(questions.term_structure(self._calendar(), *self._problem()))

    @functools.cached_property
    def _held_smile(self) -> HeldSmile:
        return HeldSmile(*self._problem())

    @functools.cached_property
    def _held_smiles(self) -> HeldSmiles:
        return HeldSmiles(*self._problem(joint=True))

    @standard_arithmetic
    def greeks(
        self, contract: Contract, sticky: str = "strike", only: Collection[str] | None = None
    ) -> Greeks:
        """Price a batch of contracts, with their Greeks as the smile stays put.

        Args:
            sticky: What stays as the spot moves or time passes. With `"strike"`, it is the implied
                vol of each strike and expiry date, so that a European has Black's Greeks. With
                `"moneyness"`, it is that of each strike over the forward. Vega then shifts every
                implied vol. With `"model"` it is the model, as in `jaxfd.greeks`.
            only: The Greeks wanted; the others are then `None`. Without it, all but delta, gamma,
                theta and vega are left until one of them is read.

        Returns:
            `Greeks`; or for a fit of several assets, `JointGreeks` with every asset's smile held.
        """
        market, model = self._problem(contract, joint=True)
        if (sticky := check_sticky(sticky)) == "model":
            return greeks_of_model(contract, market, model, None, only, None)
        held: Any = self._held_smiles if market._is_of_several_assets else self._held_smile
        return held.greeks(contract, sticky, only)

    @standard_arithmetic
    def scenarios(
        self,
        contract: Contract,
        spot_shocks: Any = 0.0,
        vol_shocks: Any = 0.0,
        days: float = 0,
        sticky: str = "strike",
    ) -> Array:
        """Price a batch of contracts under every pair of shocks, as the smile stays put.

        Args:
            spot_shocks: Relative moves of the spot: -0.1 is 10% down.
            vol_shocks: What is added to every implied vol, or with `"model"` to the model's vol.
            days: The calendar days that pass, with the spot at its shocked level. A contract meets
                their dates at that spot, and its price includes whatever it pays on them.
            sticky: As for `greeks`.

        Returns:
            Prices, shaped `(*batch, spot_shocks, vol_shocks)`.
        """
        self._problem(contract, spot_shocks, vol_shocks, days)
        shocks = spot_shocks, vol_shocks, days
        return jax.device_put(self._held_smile.scenarios(contract, *shocks, check_sticky(sticky)))
