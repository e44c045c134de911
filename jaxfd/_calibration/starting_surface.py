"""A local-vol surface laid out for given quotes."""

import jax
import numpy as np

from jaxfd._calibration.quotes import Quotes
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import batch_shape, check_integer, leaves
from jaxfd._markets.market import Market
from jaxfd._methods.limits import forward
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._verbs.checks import check_types
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price

# Expiries closer than this, such as one day's morning and afternoon, share a period.
_SHORTEST_PERIOD = 0.5 / 365
# A bend of one in the log vol costs as much as missing one quote by this many half-spreads, or,
# where there is no spread, by this much vol.
_BAND_SMOOTHING, _VOL_SMOOTHING = 1.5, 2e-4


@standard_arithmetic
def starting_surface(quotes: Quotes, market: Market, *, knots: int = 20) -> SplineLocalVol:
    """A `SplineLocalVol` to start `calibrate` from, with a period for each expiry quoted.

    Each period's knots span its strikes, and its vols are guessed from its smile. The smoothing
    is light enough to stay inside bands, or to reproduce single vols or prices to their rounding.

    Args:
        quotes: Vanillas of any exercise style.
        market: One market for them all.
        knots: The knots in each period.
    """
    check_types(
        quotes=(quotes, Quotes, "Quotes(contract, vol=...)"),
        market=(market, Market, "Market(...)"),
    )
    check_integer("knots", knots, 3, 200)
    if type(quotes.contract) is not Vanilla or batch_shape(list(leaves(market))) != ():
        raise ValueError("a surface needs vanilla quotes and one market: give rates as a ZeroCurve")
    contract, shape = quotes.contract, batch_shape(list(leaves(quotes)))
    expiry, strike, weights = (
        np.broadcast_to(x, shape).ravel()
        for x in (contract.expiry, contract.strike, quotes.weights)
    )
    forwards = np.asarray(jax.jit(forward)(market, expiry))
    vols, tolerance = _vols_and_tolerance(quotes, market, shape)
    used = np.isfinite(vols) & (weights > 0) & (forwards > 0)
    if not used.any():
        raise ValueError("no quote with a positive weight has an implied vol to start from")

    dates = np.unique(expiry[used])
    times = dates[np.diff(dates, append=np.inf) > np.minimum(_SHORTEST_PERIOD, dates / 2)]
    smiles = []
    for period in range(len(times)):
        rows = np.flatnonzero(used & (np.searchsorted(times, expiry) == period))
        moneyness = np.log(strike[rows] / forwards[rows])
        smiles.append(
            (np.sort(moneyness), vols[rows][np.argsort(moneyness)], forwards[rows].mean())
        )
    levels = np.array([np.interp(0.0, moneyness, smile) for moneyness, smile, _ in smiles])
    deviations = levels * np.sqrt(times)
    centres = np.array([centre for *_, centre in smiles])
    ends = np.array(
        [[min(k[0], -d), 0.0, max(k[-1], d)] for (k, *_), d in zip(smiles, deviations, strict=True)]
    )
    smoothing = np.median((np.sqrt(weights) * tolerance)[used])
    layout = times, centres[:, None] * np.exp(ends), 1.5 * deviations

    # Local vol has about twice the smile's skew, and the forward variance's level.
    at = np.log(
        np.asarray(SplineLocalVol(*layout, np.ones((len(times), knots))).knots()) / centres[:, None]
    )
    guess = np.array([np.interp(1.7 * k, *smile[:2]) for k, smile in zip(at, smiles, strict=True)])
    forward_variance = np.diff(deviations**2, prepend=0.0) / np.diff(times, prepend=0.0)
    level = np.sqrt(np.clip(forward_variance / levels**2, 0.5, 2.0))
    return SplineLocalVol(*layout, guess * level[:, None], smoothing)


def _vols_and_tolerance(
    quotes: Quotes, market: Market, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each quote's vol, and the miss that a bend is worth, in the quote's own units."""
    if quotes.vol is not None:
        vols, tolerance = quotes.vol, _VOL_SMOOTHING
    else:
        european = Vanilla(quotes.contract.strike, quotes.contract.expiry, quotes.contract.kind)  # type: ignore[attr-defined]
        vols = np.asarray(implied_vol(quotes.target, european, market).vol)
        known = np.nan_to_num(vols, nan=0.2)
        bumped = BlackScholes(np.stack([known, known + _VOL_SMOOTHING]))
        tolerance = np.abs(np.diff(price(european, market, bumped), axis=0)[0])
        if quotes.bid is not None:
            tolerance = np.maximum(tolerance, _BAND_SMOOTHING * (quotes.ask - quotes.target))
    return np.broadcast_to(vols, shape).ravel(), np.broadcast_to(tolerance, shape).ravel()
