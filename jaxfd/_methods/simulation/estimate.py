"""One option's sample: how many paths it takes, what they give, and when more are needed."""

import functools
import math
import operator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers
from jaxfd._methods.checked import SAMPLED_ACCURACY
from jaxfd._methods.simulation import sums
from jaxfd._methods.simulation.layout import Layout
from jaxfd._methods.simulation.problem import Problem
from jaxfd._methods.simulation.sums import SCRAMBLES, Blocks, Draws
from jaxfd._methods.simulation.timetable import Timetable, has_bias
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import is_traced, namespace, under_trace
from jaxfd._runtime import hosted
from jaxfd._runtime.padding import padded, trimmed

QUANTILE = 2.131
"""Student's, for 95% with 16 scrambles."""

MOST_PATHS, MOST_STEPS, MOST_NORMALS = 10**9, 10_000, 4 * 10**9

# A default sample starts with about this many normals, and with paths between these powers of two.
_USUAL_NORMALS, _USUAL_PATHS = 2**25.5, (16, 22)
# It grows to no more than this many, unless a tolerance is given.
_MOST_BY_DEFAULT = 2**30
# Its bias is measured on one path in so many, and counts if it is so many of its own errors.
_PILOT, _CLEAR = 8, 3.0
# A sample grows by at most this factor between looks.
_GROWTH = 8
# With more jumps on a date than this, slopes are differences.
_MOST_LEVELS = 16


class Settings(NamedTuple):
    """As for `MonteCarlo`. What is `None` is chosen for each option.

    Attributes:
        tolerance: The most error to accept, in money, at a confidence that has this `quantile`.
        with_bias: Whether the bias is measured even though nothing is refined.
        layout: One that serves every option of a traced batch.
    """

    paths: int | None = None
    steps: int | None = None
    antithetic: bool = False
    tolerance: float | None = None
    quantile: float = QUANTILE
    with_bias: bool = False
    layout: Layout | None = None

    @property
    def refines(self) -> bool:
        return self.paths is None or self.tolerance is not None


class Estimate(NamedTuple):
    """What is known of one option's price.

    Attributes:
        doubt: Half of its interval, plus whatever bias counts.
        bump, delay: How far to bump a spot, as a share of it; and a time, in years.
    """

    price: Any
    error: Any
    bias: Any
    doubt: Any
    notional: Any
    paths: Any
    split: Any
    bump: Any
    delay: Any


def layout_of(settings: Settings, problem: Problem) -> Layout:
    if settings.layout is not None and under_trace(problem):
        return settings.layout
    layout = Layout.of(problem.described(), settings.steps)
    if not layout.levels or under_trace(problem):
        return layout
    count = int(sums.most_jumps(layout, padded(problem._replace(moves=type(problem.moves)()))))
    too_many = count > _MOST_LEVELS
    return layout._replace(levels=0 if too_many else count, differenced=too_many)


class _Sampling(NamedTuple):
    """A padded problem, and the leaves of it whose slopes are wanted."""

    settings: Settings
    layout: Layout
    moving: tuple[int, ...]
    problem: Problem
    seed: Numbers

    def _draws(self, blocks: Blocks, paths: Any, done: int, work: Any) -> list:
        """`work(draws)` for each share of the paths that come after those `done`."""
        whole, rest = divmod(paths // (1 + blocks.mirror), SCRAMBLES)
        counts = whole + (np.arange(SCRAMBLES) < rest)
        first = blocks.turns(done // (1 + blocks.mirror) // SCRAMBLES)

        def share(start: Any, stop: Any) -> Any:
            ends = (x if is_traced(x) else np.asarray(x, int) for x in (start, stop))
            return work(Draws(self.seed, counts, *ends))

        traced = is_traced((self.problem, self.seed))
        return hosted.shared_out(share, first, blocks.turns(counts[0]), traced)

    def policy(self) -> Any:
        return (
            sums.fitted_policy(self.layout, self.problem, self.seed)
            if self.layout.needs_policy
            else []
        )

    def summed(self, policy: Any, paths: Any, done: int = 0) -> tuple[tuple, Array]:
        """The sums with their slopes, and the sizes of bumps."""
        blocks = Blocks.of(self.layout, self.settings.antithetic)
        work = functools.partial(
            sums.sums_and_slopes, self.layout, blocks, self.moving, self.problem, policy
        )
        shares = self._draws(blocks, paths, done, work)
        return _added([(found[0], slopes) for found, slopes in shares]), shares[0][0][1]

    def bias(self, policy: Any, paths: Any) -> tuple[Any, Any]:
        """Twice the change when the steps are halved, as if it were of first order; and its error."""
        finer = self._replace(layout=self.layout.halved())
        blocks = Blocks.of(finer.layout, self.settings.antithetic)
        given = self.layout, blocks, self.problem, [policy, finer.policy()]
        work = functools.partial(sums.sums_of_changes, *given)
        mean, error = _mean(_added(self._draws(blocks, paths, 0, work)))
        return 2 * mean, 2 * error

    def estimate(self, totals: tuple, bumps: Any, paths: Any) -> tuple[Estimate, list]:
        xp, (mean, error) = namespace(totals), _mean(totals[0])
        slopes = [x / totals[0][1].sum() for x in totals[1]]
        found, slopes = sums.finished(self.moving, self.problem, xp.asarray(mean), slopes)
        price, error, notional = found[0], error * found[1], xp.maximum(found[2], abs(found[0]))
        doubt, split = self.settings.quantile * error, self.layout.split
        return Estimate(price, error, 0.0, doubt, notional, paths, split, *bumps), slopes


def _added(shares: list) -> Any:
    return jax.tree.map(lambda *x: functools.reduce(operator.add, x), *shares)


def _mean(found: sums.Sums) -> tuple[Any, Any]:
    """With its standard error, from the scrambles that have any paths."""
    xp, (values, weights) = namespace(found), found
    mean, count = values.sum() / weights.sum(), (weights > 0).sum()
    misses = safe.divide(values - mean * weights, weights, xp)
    return mean, xp.sqrt((misses**2).sum() / (count * (count - 1)))


def _normals_per_path(sampling: _Sampling) -> Any:
    layout = sampling.layout
    table = Timetable.of(sampling.problem.described(), layout.wanted, layout.steps)
    return table.live.sum() * layout.split * (sum(layout.streams) + 2 * (layout.states - 1))


def _usual_paths(sampling: _Sampling) -> Any:
    xp = namespace(each := _normals_per_path(sampling))
    return 2 ** xp.clip(xp.round(xp.log2(_USUAL_NORMALS / each)), *_USUAL_PATHS).astype(int)


def _as_set(sampling: _Sampling) -> tuple[Estimate, list]:
    """From the paths that were asked for, or else the usual number."""
    paths, policy = sampling.settings.paths or _usual_paths(sampling), sampling.policy()
    found, slopes = sampling.estimate(*sampling.summed(policy, paths), paths)
    if sampling.settings.with_bias and sampling.layout.biased:
        terms, process = sampling.problem.described()
        biased = has_bias(terms, process.assets).ravel()[0] & (found.error > 0)
        found = found._replace(bias=sampling.bias(policy, paths)[0] * biased)
    return found, slopes


def _refined(sampling: _Sampling) -> tuple[Estimate, list]:
    """Add paths, or start again with shorter steps, until the doubt is small or a limit is met."""
    settings, done, totals = sampling.settings, 0, []
    strict = settings.tolerance is not None
    least = 2 ** math.ceil(math.log2(max(settings.paths or 0, 2 ** _USUAL_PATHS[0])))
    paths, policy = least if settings.paths else int(_usual_paths(sampling)), sampling.policy()
    bias = bias_error = 0.0
    while True:
        more, bumps = sampling.summed(policy, paths, done)
        totals = [_added([*totals, more])]
        found, slopes = sampling.estimate(totals[0], bumps, paths)
        allowed = settings.tolerance or SAMPLED_ACCURACY * found.notional
        if sampling.layout.biased and found.error > 0 and (strict or not done):
            bias, bias_error = sampling.bias(policy, paths if strict else paths // _PILOT)
        clear = abs(bias) * (abs(bias) > _CLEAR * bias_error)
        noise, counted = found.doubt, abs(bias) if strict else clear
        found = found._replace(bias=bias, doubt=noise + counted)
        if not found.doubt > allowed:
            return found, slopes
        room = (MOST_NORMALS if strict else _MOST_BY_DEFAULT) / _normals_per_path(sampling)
        if clear > allowed / 2:
            # No bias falls faster than the square of the steps, and it takes two to measure it.
            steps = max(2, math.sqrt(clear / allowed))
            if steps * paths > room or steps * sampling.layout.length > MOST_STEPS:
                return found, slopes
            sampling = sampling._replace(layout=sampling.layout.halved())
            done, totals, policy = 0, [], sampling.policy()
            continue
        excess = (found.doubt - clear) / (allowed - clear)
        # No error falls faster than the paths rise, so a hopeless case ends early.
        if max(excess, 2) * paths > min(room, MOST_PATHS):
            return found, slopes
        growth = min(excess**1.5, _GROWTH, min(room, MOST_PATHS) / paths)
        done, paths = paths, paths * 2 ** max(int(math.log2(growth)), 1)


def estimated(
    settings: Settings, layout: Layout, moving: tuple[int, ...], problem: Problem, seed: Numbers
) -> tuple[Estimate, list[Array]]:
    """With the price's slopes in the leaves at `moving`. Nothing here may be differentiated."""
    sampling = _Sampling(settings, layout, moving, padded(problem), seed)
    refines = settings.refines and settings.layout is None and not under_trace(problem, seed)
    found, slopes = _refined(sampling) if refines else _as_set(sampling)
    given = jax.tree.leaves(problem)
    return found, trimmed(slopes, [given[k] for k in moving])
