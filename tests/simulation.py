"""A simulation in NumPy, written from each model's equations. It shares no code with jaxfd.

Dynamics are functions from the spots, a factor, a time, a step and a generator to the log spot's
shock over the step, that shock's variance, and the next factor.
"""

from typing import NamedTuple

import numpy as np

# A step's deviation is capped where a vol has no bound, near a spot of zero.
MOST_DEVIATION = 3.0


def local(vol):
    """`dS = vol(S, t) S dW`."""

    def step(spot, factor, time, length, rng):
        deviation = np.minimum(vol(spot, time + length / 2) * np.sqrt(length), MOST_DEVIATION)
        return deviation * rng.standard_normal(len(spot)), deviation**2, factor

    return step


def heston(v0, kappa, theta, noise, correlation, leverage=lambda spot, time: 1.0):
    """The variance is drawn exactly, and its integral is the trapezium's."""

    def step(spot, factor, time, length, rng):
        v = np.full(len(spot), v0) if factor is None else factor
        unit = noise**2 * -np.expm1(-kappa * length) / (4 * kappa)
        after = unit * rng.noncentral_chisquare(
            4 * kappa * theta / noise**2, v * np.exp(-kappa * length) / unit
        )
        spent = (v + after) / 2 * length
        shared = (after - v - kappa * (theta * length - spent)) / noise
        apart = np.sqrt((1 - correlation**2) * spent) * rng.standard_normal(len(spot))
        size = leverage(spot, time + length / 2)
        return size * (correlation * shared + apart), size**2 * spent, after

    return step


def sabr(vol, beta, level, noise, correlation):
    """The vol is drawn exactly, and its change gives the shock that the spot shares with it."""

    def step(spot, factor, time, length, rng):
        now = np.full(len(spot), vol) if factor is None else factor
        own, apart = rng.standard_normal((2, len(spot)))
        after = now * np.exp(noise * np.sqrt(length) * own - noise**2 * length / 2)
        spent = (now**2 + after**2) / 2 * length
        shock = correlation * (after - now) / noise + np.sqrt((1 - correlation**2) * spent) * apart
        size = (spot / level) ** (beta - 1)
        size = size if beta == 1 else np.minimum(size, MOST_DEVIATION / np.sqrt(spent + 1e-300))
        return size * shock, size**2 * spent, after

    return step


class Paths(NamedTuple):
    """Rows are times, and columns paths.

    Attributes:
        diffused: The spot at the end of each step, before any jump.
        variances: That of each step's diffusion in the log spot.
    """

    times: np.ndarray
    spots: np.ndarray
    diffused: np.ndarray
    variances: np.ndarray
    rate: float
    rng: np.random.Generator

    def at(self, times):
        return self.spots[np.abs(np.subtract.outer(times, self.times)).argmin(-1)]

    def discount(self, time=None):
        return np.exp(-self.rate * (self.times[-1] if time is None else time))

    def survival(self, level, side):
        """Each path's chance of staying above `level` (`side` 1) or below it (-1) at all times."""
        start, end = (np.maximum(side * np.log(x / level), 0) for x in self._steps())
        crossed = np.exp(-2 * start * end / (self.variances + 1e-300))
        return np.prod(1 - crossed, axis=0) * (side * (self.spots[-1] - level) > 0)

    def lowest(self):
        """A draw of each path's least spot, from the Brownian bridge over each step."""
        start, end = np.log(self._steps())
        gap = (end - start) ** 2 + 2 * self.variances * self.rng.exponential(size=start.shape)
        return np.minimum(np.exp((start + end - np.sqrt(gap)).min(0) / 2), self.spots[-1])

    def _steps(self):
        return self.spots[:-1], self.diffused


def paths(dynamics, spot, rate, dividend_yield, dates, steps, count, rng, jumps=None):
    """Up to the last of `dates`, landing on each. `jumps` is Merton's intensity, mean and vol."""
    times = np.unique([*np.linspace(0.0, max(dates), steps + 1)[:-1], *dates])
    spots, (diffused, variances) = (
        np.empty((len(times), count)),
        np.empty((2, len(times) - 1, count)),
    )
    spots[0], factor, (intensity, mean, vol) = spot, None, jumps or (0.0, 0.0, 0.0)
    drift = rate - dividend_yield - intensity * np.expm1(mean + vol**2 / 2)
    for k, length in enumerate(np.diff(times)):
        shock, variances[k], factor = dynamics(spots[k], factor, times[k], length, rng)
        growth = np.exp(np.minimum(drift * length + shock - variances[k] / 2, 50))
        spots[k + 1] = diffused[k] = np.clip(spots[k] * growth, 1e-60, 1e60)
        if intensity:
            number = rng.poisson(intensity * length, count)
            spots[k + 1] *= np.exp(number * mean + vol * np.sqrt(number) * rng.normal(size=count))
    return Paths(times, spots, diffused, variances, rate, rng)


def autocallable(paths, times, initial, autocall, coupon, coupon_barrier, knock_in, **terms):
    """What each path of a note pays, discounted. It takes `memory` and `continuous`."""
    paid, alive, missed = 0.0, True, 0
    for time, share in zip(times, paths.at(times) / initial, strict=True):
        earns, called = share >= coupon_barrier, share >= autocall
        paid += alive * paths.discount(time) * (earns * coupon * (1 + missed) + called)
        alive, missed = alive & ~called, np.where(earns, 0, missed + terms.get("memory", False))
    safe = paths.survival(knock_in * initial, 1) if terms.get("continuous") else share >= knock_in
    return paid + alive * paths.discount() * (safe + (1 - safe) * np.minimum(share, 1))


def cliquet(paths, times, local_floor, local_cap, global_floor, global_cap):
    fixings = paths.at(times)
    # A spot that has been absorbed at zero has no further return.
    returns = np.where(fixings[:-1] > 1e-50, fixings[1:] / fixings[:-1] - 1, 0.0)
    total = np.clip(returns, local_floor, local_cap).sum(0)
    return paths.discount() * np.clip(total, global_floor, global_cap)
