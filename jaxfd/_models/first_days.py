"""How much gamma a local vol's first days add to a longer option, when the surface is held."""

import numpy as np

from jaxfd._models.base import Model

_NODES, _STEPS = 81, 4
# The nodes are nearly even within the first period's deviation, and reach this far in log spot.
_REACH = 0.5


def added_gamma(model: Model, times: np.ndarray, forwards: np.ndarray) -> float:
    """As a share of the gamma that the option would have with its implied vol held.

    The variance `W` to be expected in those days depends on today's log spot `x`. An option gains
    `S^2 gamma / 2` for each unit of variance, so the share is `W''(x) / 2`. `W` solves
    `W_t + vol^2 (W'' / 2 + 1) = 0`, which is marched back in implicit steps.

    Args:
        times, forwards: The end of each of the first periods, and the forward to it.
    """
    lengths = np.diff(times, prepend=0.0)
    middles = times - lengths / 2
    width = float(model.local_vol(forwards[0], middles[0])) * np.sqrt(times[0])
    x = width * np.sinh(np.linspace(-1, 1, _NODES) * np.arcsinh(_REACH / width))
    slopes = np.diff(np.eye(_NODES), axis=0) / np.diff(x)[:, None]
    half_bends = np.pad(np.diff(slopes, axis=0) / (x[2:] - x[:-2])[:, None], [(1, 1), (0, 0)])
    vols = np.asarray(model.local_vol(forwards[:, None] * np.exp(x), middles[:, None]))
    expected = np.zeros(_NODES)
    for variance in (vols**2 * lengths[:, None] / _STEPS)[::-1]:
        step = np.linalg.inv(np.eye(_NODES) - variance[:, None] * half_bends)
        for _ in range(_STEPS):
            expected = step @ (expected + variance)
    return float(half_bends[_NODES // 2] @ expected)
