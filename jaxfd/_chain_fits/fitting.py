"""A model fitted to a chain, row by row."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from jaxfd._calibration.calibrate import SECOND_ORDER_STEPS
from jaxfd._calibration.progress import reporting
from jaxfd._calibration.result import Fit
from jaxfd._calibration.surface.premiums import surface_prices
from jaxfd._chain_fits.chain_quotes import ChainQuotes
from jaxfd._chain_fits.parametric import STARTS, fit_parametric
from jaxfd._chain_fits.selection import select
from jaxfd._chain_fits.stochastic import with_stochastic_vol
from jaxfd._chain_fits.surface import fit_local_vol
from jaxfd._files.errors import InputError, quoted
from jaxfd._files.statuses import OK
from jaxfd._inputs.conversions import check_integer
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._models.stochastic_local_vol import StochasticLocalVol
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.minimise.iteration import Progress
from jaxfd._verbs.checks import check_types
from jaxfd._verbs.doubts import warn
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price_of_many, unrefined_price

LOCAL_VOL, STOCHASTIC_LOCAL_VOL = "local-vol", "stochastic-local-vol"
MODELS = (*STARTS, LOCAL_VOL, STOCHASTIC_LOCAL_VOL)
_SURFACES = LOCAL_VOL, STOCHASTIC_LOCAL_VOL


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedRows:
    """A fit, with an element for each option of the file.

    Attributes:
        status: `"ok"` for a row that was fitted, or why it was left out.
        notes: What is implausible about it, if the user has accepted that.
    """

    name: str
    chain: ChainQuotes
    fit: Fit
    status: np.ndarray
    notes: tuple[str, ...] = ()

    @property
    def used(self) -> np.ndarray:
        return self.status == OK

    @functools.cached_property
    def fitted_price(self) -> np.ndarray:
        """The model's price in the rows that were fitted, and NaN in the rest."""
        prices, values = np.full(len(self.status), np.nan), self.fit.values
        if self.fit.quotes.vol is not None:
            flat = BlackScholes(np.nan_to_num(values))
            priced = unrefined_price(self.chain.contract(self.used), self.chain.market, flat)
            values = np.asarray(priced) + 0 * values
        prices[self.used] = values
        return prices

    @functools.cached_property
    def fitted_iv(self) -> np.ndarray:
        return self._vols(self.fitted_price)

    @functools.cached_property
    def model_price(self) -> np.ndarray:
        """The model's price for every option that has a forward, whether it was fitted or not."""
        prices, live = np.full(len(self.status), np.nan), np.isfinite(self.chain.forward)
        model = self.fit.model.surface if self.name == STOCHASTIC_LOCAL_VOL else self.fit.model
        contract = self.chain.contract(live)
        if self.name in _SURFACES:
            prices[live] = surface_prices(contract, self.fit.market, model)
        else:
            prices[live] = (found := price_of_many(contract, self.fit.market, model)).price
            warn(found, contract, model, None)
        return prices

    @functools.cached_property
    def model_iv(self) -> np.ndarray:
        return self._vols(self.model_price)

    def _vols(self, prices: np.ndarray) -> np.ndarray:
        """In the chain's own market, so that they compare with its vols."""
        vols, rows = np.full(len(prices), np.nan), np.isfinite(prices)
        vols[rows] = implied_vol(prices[rows], self.chain.contract(rows), self.chain.market).vol
        return vols

    @property
    def inside(self) -> np.ndarray:
        return (self.fitted_price >= self.chain.bid) & (self.fitted_price <= self.chain.ask)

    def summary(self) -> list[str]:
        used, banded = self.used, self.used & self.chain.banded
        lines = [
            f"fitted {self.name} to {used.sum():,} of {len(used):,} options: {self.fit.message}"
        ]
        if banded.any():
            lines.append(
                f"{self.inside[banded].mean():.1%} of the prices are inside the bid and ask"
            )
        misses = 100 * np.abs(self.fitted_iv - self.chain.iv)
        if (known := misses[np.isfinite(misses)]).size:
            lines.append(
                f"the vols miss by {known.mean():.3g} points on average and {known.max():.3g} at "
                f"worst, with a sum of squares of {known @ known:.5g}"
            )
        return [*lines, *self.notes]


def model_name(text: str) -> str:
    """One of `MODELS`."""
    name = text.lower().replace("_", "-").replace(" ", "-")
    if (name := STOCHASTIC_LOCAL_VOL if name == "slv" else name) not in MODELS:
        raise InputError(f"the model is {quoted(text)}; it must be one of {', '.join(MODELS)}")
    return name


@standard_arithmetic
def fit_chain(
    chain: ChainQuotes,
    model: str | Model,
    jump_times: np.ndarray,
    max_steps: int | None,
    progress: Progress | bool | None,
) -> FittedRows:
    """Fit the model of this name, or start from this model."""
    check_types(model=(model, str | Model, '"local-vol", or a model to start from'))
    check_integer(
        "max_steps", max_steps := SECOND_ORDER_STEPS if max_steps is None else max_steps, 0, 10**8
    )
    surface = model.surface if isinstance(model, StochasticLocalVol) else model
    previous = surface if type(surface) is SplineLocalVol else None
    if isinstance(model, str):
        name = model_name(model)
    elif isinstance(model, StochasticLocalVol):
        name = STOCHASTIC_LOCAL_VOL
    else:
        name = LOCAL_VOL if previous else type(model).__name__
    if jump_times.size and name not in _SURFACES:
        raise InputError(f"only {LOCAL_VOL} takes earnings dates, and not {name}")
    status = select(chain, parametric=name not in _SURFACES)
    if not (rows := status == OK).any():
        raise InputError("there is nothing to fit to: no option has a vol and a day or more to run")
    with reporting(progress) as report:
        if name in _SURFACES:
            fit = fit_local_vol(chain, rows, previous, jump_times, max_steps, report)
        else:
            fit = fit_parametric(chain, rows, name if name in STARTS else model, max_steps, report)
        if name == STOCHASTIC_LOCAL_VOL:
            fit = with_stochastic_vol(
                fit, chain, getattr(model, "heston", "heston"), max_steps, report
            )
    fit = replace(fit, market=chain.before_imminent(fit.market))
    return FittedRows(name=name, chain=chain, fit=fit, status=status)
