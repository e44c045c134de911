"""Seeded markets and models, far beyond the ordinary ranges."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
import simulation

import jaxfd as fd

SPOT, MINUTE = 100.0, 1 / 525_600


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def correlation(rng):
    return float(
        rng.choice([-1, 1]) * rng.choice([rng.uniform(0, 0.9), 0.99, 0.999], p=[0.7, 0.15, 0.15])
    )


@dataclass
class World:
    """One market and model.

    Attributes:
        is_flat: Whether the model is Black and Scholes's at `vol`, in disguise or not.
        dynamics, jumps: Its equations, for the simulation.
        has_formulas: Whether a European has a formula under the model itself.
    """

    life: float
    vol: float
    rate: float
    dividend_yield: float
    is_flat: bool
    model: fd.Model = None
    dynamics: Callable = None
    jumps: tuple | None = None
    has_formulas: bool = False

    @property
    def market(self):
        return fd.Market(SPOT, self.rate, self.dividend_yield)

    @property
    def curved(self):
        """The same market, in a form that no formula for a path takes."""
        return fd.Market(SPOT, fd.ZeroCurve([1.0], [self.rate]), self.dividend_yield)

    @property
    def deviation(self):
        return self.vol * np.sqrt(self.life)

    def by_formula(self, contract, path=False):
        """By a formula that is tested elsewhere against published tables, or `None`."""
        if self.is_flat:
            model, method = fd.BlackScholes(self.vol), fd.ClosedForm()
        elif self.has_formulas and not path:
            model, method = self.model, None
        else:
            return None
        return np.asarray(fd.price(contract, self.market, model, method=method))


def _heston(rng, world):
    if world.is_flat:
        return world.vol**2, 1.0, world.vol**2, 0.0, correlation(rng)
    theta = (world.vol * log_uniform(rng, 0.6, 1.6)) ** 2
    noise = min(world.vol * log_uniform(rng, 0.5, 8.0), 3.0)
    return world.vol**2, log_uniform(rng, 0.2, 8.0), theta, noise, correlation(rng)


def _jumps(rng, world):
    intensity = 0.0 if world.is_flat else log_uniform(rng, 0.05, 5.0)
    return intensity, rng.uniform(-0.3, 0.1), rng.uniform(0.0, 0.3)


def flat(rng, world):
    world.is_flat, world.model = True, fd.BlackScholes(world.vol)
    world.dynamics = simulation.local(lambda spot, time: world.vol)


def term(rng, world):
    times = world.life * np.array([0.25, 1.0])
    vols = world.vol * np.array([1.0, 1.0 if world.is_flat else log_uniform(rng, 0.3, 2.0)])
    world.model, world.has_formulas = fd.TermVol(times, vols), True
    world.dynamics = simulation.local(lambda spot, time: vols[int(time > times[0])])


def cev(rng, world):
    beta = 1.0 if world.is_flat else rng.uniform(0.0, 1.0)
    world.model = fd.CEV(world.vol, beta, SPOT)
    world.dynamics = simulation.local(lambda spot, time: world.vol * (spot / SPOT) ** (beta - 1))


def local_vol(rng, world):
    spots = SPOT * np.exp(min(world.deviation, 1.0) * np.array([-2.0, 0.3, 1.5]))
    smile = np.ones(3) if world.is_flat else rng.uniform([1, 1, 0.5], [2, 1, 1.5])
    vols = world.vol * smile
    world.model = fd.LocalVol(times=[0.0, world.life], spots=spots, vols=[vols, vols])
    world.dynamics = simulation.local(lambda spot, time: np.interp(spot, spots, vols))


def merton(rng, world):
    world.jumps, world.has_formulas = _jumps(rng, world), True
    world.model = fd.Merton(world.vol, *world.jumps)
    world.dynamics = simulation.local(lambda spot, time: world.vol)


def heston(rng, world):
    terms, world.has_formulas = _heston(rng, world), True
    world.model, world.dynamics = fd.Heston(*terms), simulation.heston(*terms)


def bates(rng, world):
    terms, world.jumps, world.has_formulas = _heston(rng, world), _jumps(rng, world), True
    world.model, world.dynamics = fd.Bates(*terms, *world.jumps), simulation.heston(*terms)


def sabr(rng, world):
    beta, noise = float(rng.choice([1.0, rng.uniform(0.3, 1.0)])), log_uniform(rng, 0.1, 1.5)
    terms = (
        world.vol,
        *((1.0, SPOT, 0.0) if world.is_flat else (beta, SPOT, noise)),
        correlation(rng),
    )
    world.model, world.dynamics = fd.SABR(*terms), simulation.sabr(*terms)


_leverage = jax.jit(lambda model, spot, time: model.leverage(spot, time))


def stochastic_local_vol(rng, world):
    terms, surface = _heston(rng, world), fd.CEV(world.vol, 1.0 if world.is_flat else 0.8, SPOT)
    model = fd.StochasticLocalVol.matching(surface, fd.Heston(*terms), world.market, world.life)
    world.model = model
    world.dynamics = simulation.heston(*terms, lambda *at: np.asarray(_leverage(model, *at)))


MODELS = {
    draw.__name__: draw
    for draw in (flat, term, cev, local_vol, merton, heston, bates, sabr, stochastic_local_vol)
}


def drawn(rng, is_flat):
    """A world with no model yet. Most of its lives are a week or more, where the errors are."""
    life = log_uniform(rng, MINUTE, 0.02) if rng.random() < 0.2 else log_uniform(rng, 0.02, 30)
    rates = rng.uniform(-0.01, 0.1), rng.uniform(0.0, 0.05)
    world = World(life, log_uniform(rng, 0.01, 3.0), *rates, is_flat)
    return world
