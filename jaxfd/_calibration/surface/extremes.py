"""Where a fitted surface's local vols are far above those at the money."""

import numpy as np

from jaxfd._inputs.conversions import DAYS_PER_YEAR
from jaxfd._models.spline_local_vol import SplineLocalVol

# A local vol is extreme if it is over this, and this many times its period's at the money,
_HIGH, _TIMES = 1.0, 10.0
# within this distance of the money in log spot.
_NEAR = 0.1


def extreme_vols(surface: SplineLocalVol) -> list[str]:
    """A line that says where they are, if there are any."""
    offsets = np.linspace(-_NEAR, _NEAR, 81)
    middles = surface.times - np.diff(surface.times, prepend=0.0) / 2
    vols = surface.local_vol(surface.spots[:, 1:2] * np.exp(offsets), middles[:, None])
    extreme = (vols > np.maximum(_HIGH, _TIMES * vols[:, 40:41])) & ~surface._jumps()[:, None]
    if not extreme.any():
        return []
    period, place = np.unravel_index(np.argmax(vols * extreme), vols.shape)
    periods, days = np.flatnonzero(extreme.any(1)), DAYS_PER_YEAR * surface.times
    return [
        f"local vols are extreme within {_NEAR:.0%} of the forward in {len(periods)} of "
        f"{len(days)} periods, the last of which ends at {days[periods[-1]]:.3g} days: up to "
        f"{vols[period, place]:,.0%} at {np.expm1(offsets[place]):+.0%} in the one that ends at "
        f"{days[period]:.3g} days, against {vols[period, 40]:.0%} at the forward. Hedge with "
        "fit.greeks, which holds the implied vols, or leave those expiries out with min_expiry"
    ]
