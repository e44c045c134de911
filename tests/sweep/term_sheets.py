"""Seeded contracts, each with a formula for its price or else what it pays on a simulated path.

Those that are simulated have bounded payoffs, since no sample sees a call's tail at a high vol.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import quadrature
import simulation
from scipy.stats import norm
from worlds import MINUTE, SPOT, correlation, log_uniform

import jaxfd as fd
import references

GRID = fd.FiniteDifference()


class Case(NamedTuple):
    """Without a `formula`, the reference is the mean of `pays` over paths that land on `dates`."""

    contract: fd.Contract
    notional: float
    formula: float | None = None
    pays: Callable | None = None
    dates: tuple = ()
    market: fd.Market | None = None
    model: fd.Model | None = None
    method: fd.Method | None = None


def level(rng, world, side=0):
    """On the spot, beside it, or up to three deviations away; on one `side` of it, if given."""
    away = rng.choice([0.0, log_uniform(rng, 1e-3, 0.1), rng.uniform(0.1, 3)], p=[0.1, 0.3, 0.6])
    return SPOT * np.exp((side or rng.choice([-1, 1])) * away * min(world.deviation, 1.0))


def schedule(rng, world, count):
    """Even dates, of which the first is as often far sooner: down to a minute away."""
    times = world.life * np.arange(1, count + 1) / count
    if rng.random() < 0.5:
        times[0] = log_uniform(rng, min(MINUTE, times[0] / 2), times[0])
    return times


def put_on(strike, value):
    return lambda paths: paths.discount() * np.maximum(strike - value(paths), 0)


def last(paths):
    return paths.spots[-1]


def european(rng, world):
    kind = rng.choice(["call", "put"]) if world.is_flat or world.has_formulas else "put"
    option = fd.Vanilla(strike := level(rng, world), world.life, kind)
    return Case(
        option, max(SPOT, strike), world.by_formula(option), put_on(strike, last), method=GRID
    )


def american(rng, world):
    """Beyond a flat vol there is a reference only where it never pays to exercise early."""
    strike, life = level(rng, world), world.life
    if isinstance(world.model, fd.BlackScholes):
        kind, market = rng.choice(["call", "put"]), rng.choice([world.market, world.curved])
        scaled = world.deviation, world.rate * life, world.dividend_yield * life
        value = references.american(kind, SPOT, strike, 365, *scaled)
        return Case(
            fd.Vanilla(strike, life, kind, "american"), max(SPOT, strike), value, market=market
        )
    kind = "call" if world.is_flat or world.has_formulas else "put"
    if isinstance(world.model, fd.StochasticLocalVol):
        kind = "put" if world.rate <= 0 else None
    elif kind == "call":
        world.rate, world.dividend_yield = abs(world.rate), 0.0
    else:
        world.rate = 0.0
    formula = world.by_formula(fd.Vanilla(strike, life, kind or "put"))
    option = fd.Vanilla(strike, life, kind or "put", "american", exercise_from=life * (not kind))
    return Case(option, max(SPOT, strike), formula, put_on(strike, last))


def digital(rng, world):
    option = fd.Digital(strike := level(rng, world), world.life, "put", payout=5.0)

    def pays(paths):
        return paths.discount() * 5.0 * (last(paths) <= strike)

    return Case(option, 5.0, world.by_formula(option), pays, method=GRID)


def _put_spread(spot, low, high):
    return jnp.clip(high - spot, 0.0, high - low)


def payoff(rng, world):
    low, high = level(rng, world, -1), level(rng, world, 1) * (1 + min(world.deviation, 1.0))
    puts = world.by_formula(fd.Vanilla([low, high], world.life, "put"))
    return Case(
        fd.Payoff(_put_spread, world.life, parameters=[low, high]),
        SPOT,
        None if puts is None else puts[1] - puts[0],
        lambda paths: paths.discount() * np.clip(high - last(paths), 0, high - low),
    )


def barrier(rng, world):
    side, strike = rng.choice([-1, 1]), level(rng, world)
    kind, at = rng.choice(["call", "put"]) if world.is_flat else "put", level(rng, world, side)
    lower, upper = (at, np.inf) if side < 0 else (0.0, at)
    option = fd.Barrier(strike, world.life, kind, lower=lower, upper=upper)

    def pays(paths):
        return put_on(strike, last)(paths) * paths.survival(at, -side)

    return Case(option, max(SPOT, strike), world.by_formula(option, path=True), pays)


def _after_first_date(world, time, levels, worth):
    """The discounted mean of `worth(spots)` on a date, by Gauss's rule between its `levels`."""
    deviation = world.vol * np.sqrt(time)
    centre = np.log(SPOT) + (world.rate - world.dividend_yield) * time - deviation**2 / 2
    breaks = np.clip((np.log(levels) - centre) / deviation, -9, 9)
    ends = np.unique([*np.linspace(-9, 9, 73), *breaks])
    points, weights = np.polynomial.legendre.leggauss(12)
    z = ends[:-1, None] + np.diff(ends)[:, None] * (points + 1) / 2
    masses = np.diff(ends)[:, None] * weights / 2 * norm.pdf(z)
    return np.exp(-world.rate * time) * np.sum(masses * worth(np.exp(centre + deviation * z)))


def _below(world, spots, life, strike):
    """What cash, and the asset, are worth if they are paid only below a strike."""
    deviation, growth = world.vol * np.sqrt(life), (world.rate - world.dividend_yield) * life
    d = (np.log(strike / spots) - growth) / deviation + deviation / 2
    discount = np.exp(-world.rate * life)
    return discount * norm.cdf(d), discount * spots * np.exp(growth) * norm.cdf(d - deviation)


def dated_knock_in(rng, world):
    strike, lower, (first, life) = level(rng, world), level(rng, world), schedule(rng, world, 2)

    def worth(spots):
        cash, asset = _below(world, spots, life - first, strike)
        late_cash, late_asset = _below(world, spots, life - first, min(strike, lower))
        return np.where(spots <= lower, strike * cash - asset, strike * late_cash - late_asset)

    return Case(
        fd.Barrier(strike, life, "put", lower=lower, knock="in", monitoring_times=[first, life]),
        max(SPOT, strike),
        _after_first_date(world, first, [lower], worth) if world.is_flat else None,
        lambda paths: put_on(strike, last)(paths) * (paths.at([first, life]).min(0) <= lower),
        (first,),
    )


def touch(rng, world):
    side = rng.choice([-1, 1])
    at = level(rng, world, side)
    option = fd.Touch(world.life, *((at, np.inf) if side < 0 else (0.0, at)), knock="out")

    def pays(paths):
        return paths.discount() * paths.survival(at, -side)

    return Case(option, 1.0, world.by_formula(option, path=True), pays)


def _geometric_put(world, strike, times):
    option = fd.Asian(strike, world.life, "put", average="geometric", fixing_times=times)
    return option, world.by_formula(option, path=True)


def asian(rng, world):
    strike, times = level(rng, world), schedule(rng, world, 4)
    option, formula = _geometric_put(world, strike, times)
    option = option if world.is_flat else fd.Asian(strike, world.life, "put", fixing_times=times)
    pays = put_on(strike, lambda paths: paths.at(times).mean(0))
    return Case(option, max(SPOT, strike), formula, pays, tuple(times), method=GRID)


def _put_on_average(spot, average, strike):
    return jnp.maximum(strike - average, 0.0)


def asian_payoff(rng, world):
    strike = level(rng, world)
    terms = {"parameters": [strike], "average": "geometric"}

    def average(paths):
        return np.exp(np.trapezoid(np.log(paths.spots), paths.times, axis=0) / world.life)

    formula = _geometric_put(world, strike, None)[1]
    option = fd.AsianPayoff(_put_on_average, world.life, **terms)
    return Case(option, max(SPOT, strike), formula, put_on(strike, average))


def lookback(rng, world):
    kind, strike = rng.choice(["call", "put"]) if world.is_flat else "put", level(rng, world)
    option = fd.Lookback(world.life, kind, strike)
    pays = put_on(strike, simulation.Paths.lowest)
    return Case(option, SPOT, world.by_formula(option, path=True), pays)


def forward_start(rng, world):
    start, moneyness = schedule(rng, world, 2)[0], level(rng, world) / SPOT
    if not world.is_flat:
        # The strike has no bound. Any later, its mean would lie in paths that no sample meets.
        start = min(start, 1 / world.vol**2)
    option = fd.ForwardStart(start, world.life, "put", moneyness)

    def pays(paths):
        return paths.discount() * np.maximum(moneyness * paths.at(start) - last(paths), 0)

    return Case(option, SPOT, world.by_formula(option, path=True), pays, (start,), method=GRID)


def cliquet_by_convolution(lengths, vol, growth, floor, cap, least, most, cells=4000):
    """The mean payoff under a flat vol, from the law of the sum on a lattice."""
    lattice, law = np.linspace(floor, cap, cells + 1), np.ones(1)
    for length in lengths:
        # The second differences of calls share out each cell's mass so as to keep its mean.
        calls = references.black_scholes("call", 1.0, 1 + lattice, length, vol, 0.0, -growth)
        slopes = np.r_[-1.0, np.diff(calls) / (lattice[1] - lattice[0]), 0.0]
        law = np.convolve(law, np.diff(slopes))
    sums = np.linspace(len(lengths) * floor, len(lengths) * cap, len(law))
    return law @ np.clip(sums, least, most)


def cliquet(rng, world):
    times, size = np.r_[0.0, schedule(rng, world, 3)], min(world.deviation, 0.5)
    limits = size * rng.uniform([-1, 0.1, -0.5, 0.5], [0, 1, 0.2, 2])
    formula = np.exp(-world.rate * world.life) * cliquet_by_convolution(
        np.diff(times), world.vol, world.rate - world.dividend_yield, *limits
    )
    return Case(
        fd.Cliquet(times, *limits),
        1.0,
        formula if world.is_flat else None,
        lambda paths: simulation.cliquet(paths, times, *limits),
        tuple(times[1:]),
    )


def autocallable(rng, world):
    (first, life), coupon = schedule(rng, world, 2), 0.03
    calls = level(rng, world)
    earns, knocks = np.sort([min(calls, level(rng, world, -1)) for _ in range(2)])[::-1]
    terms = [first, life], SPOT, calls / SPOT, coupon, earns / SPOT, knocks / SPOT

    def worth(spots):
        rest = life - first
        (unpaid, _), (lost, asset) = (_below(world, spots, rest, x) for x in (earns, knocks))
        later = np.exp(-world.rate * rest) * (1 + coupon) - coupon * unpaid - lost + asset / SPOT
        return coupon * (spots >= earns) + np.where(spots >= calls, 1.0, later)

    return Case(
        fd.Autocallable(*terms),
        1.0,
        _after_first_date(world, first, [calls, earns], worth) if world.is_flat else None,
        lambda paths: simulation.autocallable(paths, *terms),
        (first,),
    )


def cash_dividend(rng, world):
    strike, (first, life) = level(rng, world), schedule(rng, world, 2)
    amount = log_uniform(rng, 0.1, 20.0)

    def worth(spots):
        cash, asset = _below(world, np.maximum(spots - amount, 1e-300), life - first, strike)
        return strike * cash - asset

    market = fd.Market(SPOT, world.rate, world.dividend_yield, fd.Dividends([first], [amount]))
    formula = _after_first_date(
        world, first, amount * (1 + np.r_[0, np.geomspace(1e-9, 1, 40)]), worth
    )
    return Case(fd.Vanilla(strike, life, "put"), max(SPOT, strike), formula, market=market)


def _put_on_the_lower(first, second, strike):
    return jnp.maximum(strike - jnp.minimum(first, second), 0.0)


def two_assets(rng, world, own=False):
    strike, spots = level(rng, world), [SPOT, level(rng, world)]
    vols, yields = [world.vol, world.vol * log_uniform(rng, 0.5, 1)], [world.dividend_yield, 0.01]
    name, kind, together = rng.choice(["max", "min"]), rng.choice(["call", "put"]), correlation(rng)
    option = fd.TwoAsset(strike, world.life, kind, payoff=name)
    if own:
        name, kind = "min", "put"
        option = fd.TwoAssetPayoff(_put_on_the_lower, world.life, parameters=[strike])
    terms = name, kind, spots, strike, world.life, world.rate, yields, vols, together
    return Case(
        option,
        max(*spots, strike),
        quadrature.european(*terms),
        market=fd.TwoAssetMarket(spots, world.rate, yields),
        model=fd.TwoAssetBlackScholes(vols, together),
    )


def two_asset_payoff(rng, world):
    return two_assets(rng, world, own=True)


UNDER_ANY_MODEL = (
    *(european, american, digital, payoff, barrier, dated_knock_in, touch, asian, asian_payoff),
    *(lookback, forward_start, cliquet, autocallable),
)
UNDER_A_FLAT_VOL = cash_dividend, two_assets, two_asset_payoff
CONTRACTS = {draw.__name__: draw for draw in (*UNDER_ANY_MODEL, *UNDER_A_FLAT_VOL)}
