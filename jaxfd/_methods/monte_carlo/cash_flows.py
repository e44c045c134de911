"""What a contract pays along simulated paths, from the same description that the grid reads."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._description.choices import Parts
from jaxfd._description.knock import Knock
from jaxfd._description.paths import Extreme
from jaxfd._description.process import Process
from jaxfd._description.terms import Terms
from jaxfd._description.times import is_among
from jaxfd._markets.market import carry, interest
from jaxfd._methods.monte_carlo.schedule import drops_on
from jaxfd._methods.monte_carlo.walk import EXTREME, Noise, Paths, Sample, Walk
from jaxfd._numerics import safe
from jaxfd._numerics.normal import cdf


class _Ledger(NamedTuple):
    """A contract on each path.

    Attributes:
        untouched: The chance that no barrier has been touched, between steps included.
        running: Zero once it has ended on a date.
        paid: What it has paid, in today's money.
    """

    spot: Sample
    state: Parts
    untouched: Sample
    running: Sample
    paid: Sample


def _survival(knock: Knock, start: Sample, end: Sample, variance: Sample) -> Sample:
    """The chance that a Brownian bridge in the log of the spot touches neither barrier."""
    chance = jnp.where(knock.is_beyond(start) | knock.is_beyond(end), 0.0, 1.0)
    for level in (knock.lower, knock.upper):
        exists = (level > 0) & (level < jnp.inf) & (variance > 0) & (start > 0) & (end > 0)
        closeness = 2 * jnp.log(start / level) * jnp.log(end / level) / variance
        chance *= jnp.where(exists & (closeness > 0), -jnp.expm1(-closeness), 1.0)
    return chance


def _extreme(side: Array, start: Sample, end: Sample, variance: Sample, uniform: Array) -> Sample:
    """A draw of such a bridge's highest spot (`side` 1) or its lowest (-1)."""
    first, last = (jnp.log(jnp.maximum(x, 1e-300)) for x in (start, end))
    span = jnp.sqrt((last - first) ** 2 - 2 * variance * jnp.log(uniform))
    return jnp.exp((first + last + side * span) / 2)


def along_paths(terms: Terms, walk: Walk, noise: Noise, count: int) -> Sample:
    """What each of `count` paths pays, in today's money."""
    market, knock, dates = walk.market, terms.barriers, terms.dates
    rules = terms.rules
    assert rules is not None
    kept, cash_due = drops_on(walk.steps.end, market)

    def discount(time: Array) -> Array:
        return jnp.exp(-interest(market, time))

    def alive(ledger: _Ledger) -> Sample:
        return ledger.running * (
            1.0 if knock is None else jnp.where(knock.inward, 1.0, ledger.untouched)
        )

    def watched(ledger: _Ledger, survival: Sample, time: Array) -> _Ledger:
        assert knock is not None
        lost = ledger.untouched * (1 - survival)
        rebate = jnp.where(knock.inward, 0.0, knock.rebate) * discount(time)
        paid = ledger.paid + ledger.running * lost * rebate
        return ledger._replace(untouched=ledger.untouched - lost, paid=paid)

    def visit(ledger: _Ledger, index: Array, end: Sample, paths: Paths) -> _Ledger:
        step = jax.tree.map(lambda x: x[index], walk.steps)
        start, middle = step.dropped(ledger.spot), (step.start + step.end) / 2
        # A date's conditions come after all its drops, in the first step to end on it.
        moves, dropped = (
            step.end > step.start,
            jnp.maximum(end * kept[index] - cash_due[index], 0.0),
        )
        ledger = ledger._replace(spot=end)
        # Half a step at each end's spot is the trapezium rule.
        for spot, *half in ((start, step.start, middle), (end, middle, step.end)):
            if (state := rules.accrued(spot, ledger.state, *half)) is not None:
                ledger = ledger._replace(state=state)
        # Between its ends a step is a Brownian bridge, and any jumps come after that.
        bridge = start, end if paths.leap is None else end * jnp.exp(-paths.leap), paths.spent
        if isinstance(terms.path, Extreme):
            side = terms.path.side * terms.path.is_continuous
            for spot in (
                _extreme(side, *bridge, cdf(walk.draw(noise, index, EXTREME))),
                end,
                dropped,
            ):
                ledger = ledger._replace(
                    state=rules.fixed(spot, ledger.state, step.end, moves & (side != 0))
                )
        if knock is not None:
            between = jnp.where(knock.is_watched(middle) & moves, _survival(knock, *bridge), 1.0)
            between *= ~(knock.is_watched(middle) & moves & knock.is_beyond(end))
            looks = moves & knock.is_open(step.end)
            looks &= knock.is_continuous | is_among(step.end, knock.times)
            ledger = watched(ledger, between, middle)
            ledger = watched(ledger, 1.0 - (looks & knock.is_beyond(dropped)), step.end)
        if dates is None:
            return ledger
        applies = moves & is_among(step.end, dates) & (step.end < terms.expiry)
        cash, ends = rules.on_date(dropped, ledger.state, step.end)
        cash = jnp.where(applies, cash, 0.0)
        return ledger._replace(
            state=rules.fixed(dropped, ledger.state, step.end, applies),
            running=jnp.where(applies & ends, 0.0, ledger.running),
            paid=ledger.paid + alive(ledger) * cash * discount(step.end),
        )

    ones = jnp.ones((count, len(market.spot)))
    state = tuple(x * ones for x in rules.start(market.spot))
    untouched = ones if knock is None else ones * ~knock.is_touched(market.spot)
    today = _Ledger(market.spot * ones, state, untouched, ones, 0 * ones)
    ledger = walk.run(noise, count, visit, today)[1]
    final = rules.at_expiry(ledger.spot, ledger.state)
    if knock is not None:
        never_in = rules.at_expiry(ledger.spot, ledger.state, knock.rebate)
        final += jnp.where(knock.inward, ledger.untouched * (never_in - final), 0.0)
    return ledger.paid + alive(ledger) * discount(terms.expiry) * final


def on_several_assets(terms: Terms, process: Process, noise: Noise) -> Sample:
    """The same from lognormal spots at expiry, drawn in one exact step."""
    expiry, spots, factor = terms.expiry, [], list[list[Array]]()
    assert process.correlation is not None
    for k, asset in enumerate(process.assets):
        # A row of Cholesky's factor of the correlation, which may be singular.
        row: list[Array] = []
        for j, earlier in enumerate(factor):
            known = sum(a * b for a, b in zip(row, earlier, strict=False))
            row.append(safe.divide(process.correlation[..., k, j] - known, earlier[j]))
        factor.append([*row, safe.sqrt(1 - sum(x**2 for x in row))])
        shock = sum(x * noise(jnp.array(j)) for j, x in enumerate(factor[k]))
        deviation = asset.local_vol(asset.market.spot, expiry) * jnp.sqrt(expiry)
        growth = carry(asset.market, expiry) + deviation * (shock - deviation / 2)
        spots.append(asset.market.spot * jnp.exp(growth))
    return jnp.exp(-interest(process.asset.market, expiry)) * terms.payoff(spots)
