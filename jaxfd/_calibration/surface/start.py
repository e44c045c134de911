"""A local-vol surface laid out for given quotes."""

from dataclasses import replace

import numpy as np

from jaxfd._calibration.black import Black
from jaxfd._calibration.quotes import Quotes
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import NumberLike, as_events, check_integer
from jaxfd._inputs.fields import FINITE, Leaf
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._models.spline_local_vol import LONGEST_JUMP, SplineLocalVol
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import check_own_currency, check_types

# Expiries closer than this, in years, differ only by rounding, and share a period.
_SHORTEST_PERIOD = 1e-6
# A bend of one in the log vol costs as much as missing one quote by this many half-spreads, or,
# where there is no spread, by this much vol.
_BAND_SMOOTHING, _VOL_SMOOTHING = 1.5, 2e-4
FOR_TABLES = 0.1
"""A table of vols has been smoothed already, so it takes this share of that smoothing."""
# A smoothing under this share of the usual one is remarked on.
_LIGHT = 0.2
# A jump starts from at least this share of the variance between the expiries around it.
_LEAST_JUMP = 0.02
# A first local vol is at most this many times the implied vol.
_STEEPEST = 10.0


@standard_arithmetic
def starting_surface(
    quotes: Quotes, market: Market, *, knots: int = 20, jump_times: NumberLike = ()
) -> SplineLocalVol:
    """A `SplineLocalVol` to start `calibrate` from, with a period for each expiry quoted.

    Each period's knots span its strikes, and its vols are guessed from its smile. The smoothing
    is light enough to stay inside bands, or to reproduce single vols or prices to their rounding.

    Args:
        quotes: Vanillas of any exercise style.
        market: One market for them all.
        knots: The knots in each period.
        jump_times: When the variance jumps, as on earnings. The hour after each is a period, which
            takes whatever variance the days around it do not explain.
    """
    check_types(
        quotes=(quotes, Quotes, "Quotes(contract, vol=...)"),
        market=(market, Market, "Market(...)"),
    )
    check_own_currency(market)
    check_integer("knots", knots, 3, 200)
    Leaf("jump_times", jumps := as_events("jump_times", jump_times).ravel(), FINITE).check()
    if type(quotes.contract) is not Vanilla or market.shape != () or market._is_of_several_assets:
        raise ValueError("a surface needs vanilla quotes and one market: give rates as a ZeroCurve")
    flat, black, vols = _with_vols(quotes, market)
    dates = np.unique(black.expiry)
    times = dates[np.diff(dates, append=np.inf) > _SHORTEST_PERIOD]
    periods = np.searchsorted(times, black.expiry)
    smiles = [_smile(black, vols, np.flatnonzero(periods == k)) for k in range(len(times))]
    levels = np.array([np.interp(0.0, *smile) for smile in smiles])
    deviations, centres = levels * np.sqrt(times), market.forward(times)
    ends = [
        [min(k[0], -d), 0.0, max(k[-1], d)] for (k, _), d in zip(smiles, deviations, strict=True)
    ]
    layout = times, centres[:, None] * np.exp(ends), 1.5 * deviations

    # Each period has its smile's shape, and the forward variance's level.
    at = np.log(SplineLocalVol(*layout, np.ones((len(times), knots))).knots() / centres[:, None])
    guess = np.array([_local_vols(k, *smile) for k, smile in zip(at, smiles, strict=True)])
    forward_variance = np.diff(deviations**2, prepend=0.0) / np.diff(times, prepend=0.0)
    level = np.sqrt(np.clip(forward_variance / levels**2, 0.3, 10.0))
    surface = SplineLocalVol(*layout, guess * level[:, None], _smoothing(flat, black, vols))
    return _with_jumps(surface, jumps[(jumps >= 0) & (jumps < times[-1])])


def smoothed_for(model: Model, quotes: Quotes, market: Market) -> tuple[Model, str]:
    """The model to start from, and what the fit's message must say of its smoothing.

    A smoothing is in the units of the quotes, so one that suits vols hardly smooths prices, and
    the fit then jumps about as they move. The usual one for vols is set anew. Any other may be the
    user's own, and stays.
    """
    takes_layout = type(quotes.contract) is Vanilla and market.shape == ()
    if type(model) is not SplineLocalVol or quotes.vol is not None or not takes_layout:
        return model, ""
    if (given := float(model.smoothing)) == 0:
        return model, ""
    usual = _smoothing(*_with_vols(quotes, market))
    if np.isclose(given, np.r_[1.0, FOR_TABLES] * _VOL_SMOOTHING, 1e-12, 0).any():
        note = f"; the smoothing of {given:.2g} was for vols, and is {usual:.2g} for these prices"
        return replace(model, smoothing=usual), note
    note = (
        f"; the smoothing of {given:.2g} is light for these prices, so the fit may jump about as "
        f"they move: starting_surface would give them {usual:.2g}"
    )
    return model, note * (given < _LIGHT * usual)


def _with_vols(quotes: Quotes, market: Market) -> tuple[Quotes, Black, np.ndarray]:
    """The quotes that count and have a Black vol, in a row; their terms; and those vols."""
    flat = Batch.of(quotes).inputs()
    flat = flat[(flat.weights > 0) & (flat.contract.expiry > 0) & (flat.contract.strike > 0)]
    black = Black.of(flat.contract, market)
    used = black.forward > 1e-9 * market.spot
    if flat.vol is None:
        used &= np.isclose(
            black.time_values(flat.target), flat.target / black.discount - black.intrinsic, atol=0
        )
    if not used.any():
        raise ValueError("no quote with a positive weight has an implied vol to start from")
    flat, black = flat[used], Black(*(x[used] for x in black))
    return flat, black, black.vols(flat.target) if flat.vol is None else flat.vol


def _smile(black: Black, vols: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising log moneyness, and vols. In the money, early exercise may be most of a Black vol."""
    moneyness, outside = black.moneyness[rows], black.intrinsic[rows] == 0
    covered = np.isin(moneyness < 0, moneyness[outside] < 0)
    kept = np.flatnonzero(outside | ~covered)
    kept = kept[np.argsort(moneyness[kept])]
    return moneyness[kept], vols[rows][kept]


def _local_vols(knots: np.ndarray, moneyness: np.ndarray, vols: np.ndarray) -> np.ndarray:
    """At short times, `k / vol(k)` is the integral of one over the local vol.

    That is the limit of Berestycki, Busca and Florent (2002). A far wing needs a very high local
    vol, and its prices would have no slope to follow if it started too low.
    """
    padded = np.r_[2 * knots[0] - knots[1], knots, 2 * knots[-1] - knots[-2]]
    padded = np.clip(padded, min(moneyness[0], knots[0]), max(moneyness[-1], knots[-1]))
    implied = np.interp(padded, moneyness, vols)
    distance = padded / implied
    slowness = (distance[2:] - distance[:-2]) / (padded[2:] - padded[:-2]) * implied[1:-1]
    return implied[1:-1] / np.clip(slowness, 1 / _STEEPEST, 2.0)


def _smoothing(quotes: Quotes, black: Black, vols: np.ndarray) -> float:
    """The weighted miss that a bend is worth, in the quotes' own units."""
    miss = _VOL_SMOOTHING * (black.vegas(vols) if quotes.vol is None else 1.0)
    if quotes.bid is not None:
        miss = np.maximum(miss, _BAND_SMOOTHING * (quotes.ask - quotes.target))
    return float(np.median(np.sqrt(quotes.weights) * miss))


def _with_jumps(surface: SplineLocalVol, jumps: np.ndarray) -> SplineLocalVol:
    """Split the periods that hold a jump, and move into it the variance above their neighbours'."""
    if not jumps.size:
        return surface
    ends = np.minimum(
        jumps + LONGEST_JUMP / 2, surface.times[surface.period(jumps + _SHORTEST_PERIOD)]
    )
    cuts = np.unique(np.r_[jumps, ends])
    apart = np.abs(cuts[:, None] - np.r_[0.0, surface.times]).min(1) > _SHORTEST_PERIOD
    times = np.union1d(surface.times, cuts[apart])
    lengths = np.diff(times, prepend=0.0)
    middles = times - lengths / 2
    parent = surface.period(middles)
    is_jump = ((middles[:, None] > jumps) & (middles[:, None] < ends)).any(1)

    jumping, whole = np.bincount(parent, lengths * is_jump), np.bincount(parent, lengths)
    rates = surface.local_vol(surface.spots[:, 1], surface.times) ** 2
    calm = np.median(rates[jumping == 0]) if (jumping == 0).any() else rates / 2
    share = (jumping > 0) * np.maximum(1 - calm / rates * (1 - jumping / whole), _LEAST_JUMP)
    own, spread = (
        np.where(is_jump, share[parent], 1 - share[parent]),
        np.where(is_jump, jumping[parent], (whole - jumping)[parent]),
    )
    vols = surface.vols[parent] * np.sqrt(own * whole[parent] / spread)[:, None]
    return SplineLocalVol(
        times, surface.spots[parent], surface.widths[parent], vols, surface.smoothing
    )
