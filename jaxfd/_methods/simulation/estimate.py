"""One option's sample: how many paths it takes, what they give, and when more are needed."""

import functools
import itertools
import math
import operator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers
from jaxfd._methods.checked import SAMPLED_ACCURACY
from jaxfd._methods.simulation import sums
from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._methods.simulation.sums import SCRAMBLES, Blocks, Draws
from jaxfd._methods.simulation.timetable import PathTimes, has_bias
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
_MOST_BY_DEFAULT = 2**31
# Its bias is measured on one path in so many, and counts if it is so many of its own errors.
_PILOT, _CLEAR = 8, 3.0
# A sample grows by at most this factor between looks.
# Doubling it is taken to divide its variance by this.
_GROWTH, _GAIN = 8, 2.2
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
    layout: PathLayout | None = None

    @property
    def refines(self) -> bool:
        return self.paths is None or self.tolerance is not None


class SampleEstimate(NamedTuple):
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


def layout_of(settings: Settings, problem: SimulatedOption) -> PathLayout:
    if settings.layout is not None and under_trace(problem):
        return settings.layout
    layout = PathLayout.of(problem.described(), settings.steps)
    if not layout.levels or under_trace(problem):
        return layout
    count = int(sums.most_jumps(layout, padded(problem._replace(moves=type(problem.moves)()))))
    too_many = count > _MOST_LEVELS
    return layout._replace(levels=0 if too_many else count, differenced=too_many)


class _Sample(NamedTuple):
    """Some paths on one timetable, and their sums so far.

    Attributes:
        corrects: Whether they give what the whole timetable adds to a rough one.
    """

    layout: PathLayout
    corrects: bool
    paths: Any
    normals_per_path: Any
    sums: Any = 0.0


def _added(shares: list) -> Any:
    return jax.tree.map(lambda *x: functools.reduce(operator.add, x), *shares)


def _mean(found: sums.Sums) -> tuple[Any, Any]:
    """With its standard error, from the scrambles that have any paths."""
    xp, (values, weights) = namespace(found), found
    mean, count = values.sum() / weights.sum(), (weights > 0).sum()
    misses = safe.divide(values - mean * weights, weights, xp)
    return mean, xp.sqrt((misses**2).sum() / (count * (count - 1)))


class _Sampling(NamedTuple):
    """A padded problem, and the leaves of it whose slopes are wanted."""

    settings: Settings
    layout: PathLayout
    moving: tuple[int, ...]
    problem: SimulatedOption
    seed: Numbers

    def _shares(self, work: Any, blocks: Blocks, stream: int, paths: Any, done: int = 0) -> list:
        """`work(draws)` for each share of the paths that come after those `done`."""
        whole, rest = divmod(paths // (1 + blocks.mirror), SCRAMBLES)
        counts, seed = (
            whole + (np.arange(SCRAMBLES) < rest),
            self.seed + np.uint32([0, stream << 31]),
        )
        done //= (1 + blocks.mirror) * SCRAMBLES

        def share(*ends: Any) -> Any:
            plain: Any = (x if is_traced(x) else np.asarray(x, int) for x in (done, *ends))
            return work(Draws(seed, counts, *plain))

        turns = blocks.turns(done - done % blocks.draws), blocks.turns(counts[0])
        return hosted.shared_out(share, *turns, is_traced((self.problem, seed)))

    def policy(self) -> Any:
        needed = self.layout.needs_policy
        return (
            sums.fitted_policy(self._samples()[0].layout, self.problem, self.seed) if needed else []
        )

    def _samples(self) -> list[_Sample]:
        """One; or if most steps are only looks at a barrier, a rough one and its correction.

        That is Giles's multilevel method: most of the noise needs only the rough paths.
        """
        layout, description, named = self.layout, self.problem.described(), self.settings.paths
        table = PathTimes.of(description, layout.wanted, layout.steps)
        width = sum(layout.streams) + 2 * (layout.states - 1)

        def sample(layout: PathLayout, steps: Any, corrects: bool = False) -> _Sample:
            xp, least = namespace(steps), _USUAL_PATHS[0] - 2 * corrects
            power = xp.clip(
                xp.round(xp.log2(_USUAL_NORMALS / (steps * width))), least, _USUAL_PATHS[1]
            )
            return _Sample(layout, corrects, named or 2 ** power.astype(int), steps * width)

        if named or not layout.rough_steps or layout.split > 1:
            return [sample(layout, table.live.sum() * layout.split)]
        rough = sample(layout._replace(is_rough=True), table.kept(description).sum())
        return [rough, sample(layout, table.live.sum(), corrects=True)]

    def extended(
        self, sample: _Sample, policy: Any, paths: Any, done: int
    ) -> tuple[_Sample, Any, Any]:
        """With so many `paths`; the sizes of bumps; and its mean's slopes, if none were `done`."""
        blocks = Blocks.of(sample.layout, self.settings.antithetic)
        given = (
            sample.layout,
            sample.corrects,
            blocks,
            () if done else self.moving,
            self.problem,
            policy,
        )
        work = functools.partial(sums.sums_and_slopes, *given)
        shares = self._shares(work, blocks, sample.corrects, paths, done)
        more, slopes = _added([(found[0], slopes) for found, slopes in shares])
        sample = sample._replace(paths=paths, sums=sample.sums + more)
        return sample, shares[0][0][1], [x / more[1].sum() for x in slopes]

    def begun(self, policy: Any) -> tuple[list[_Sample], Any, list]:
        """The samples at their first sizes, the sizes of bumps, and the slopes of the mean."""
        samples, bumps, slopes = zip(
            *(self.extended(x, policy, x.paths, 0) for x in self._samples()), strict=True
        )
        return list(samples), bumps[-1], _added(list(slopes))

    def bias(self, policy: Any, paths: Any) -> tuple[Any, Any]:
        """Twice the change when the steps are halved, as at first order; and its error."""
        finer = self._replace(layout=self.layout.halved())
        blocks = Blocks.of(finer.layout, self.settings.antithetic)
        policies = [policy, finer.policy() if self.layout.american else policy]
        work = functools.partial(sums.sums_of_changes, self.layout, blocks, self.problem, policies)
        mean, error = _mean(_added(self._shares(work, blocks, 0, paths)))
        return 2 * mean, 2 * error

    def estimate(
        self, samples: list[_Sample], bumps: Any, slopes: list
    ) -> tuple[SampleEstimate, list]:
        xp, (means, errors) = (
            namespace(samples),
            zip(*(_mean(x.sums) for x in samples), strict=True),
        )
        found, slopes = sums.finished(self.moving, self.problem, xp.asarray(sum(means)), slopes)
        error, notional = (
            xp.sqrt(sum(x**2 for x in errors)) * found[1],
            xp.maximum(found[2], abs(found[0])),
        )
        doubt, paths = self.settings.quantile * error, samples[0].paths
        return SampleEstimate(
            found[0], error, 0.0, doubt, notional, paths, self.layout.split, *bumps
        ), slopes


def _as_set(sampling: _Sampling) -> tuple[SampleEstimate, list]:
    """From the paths that were asked for, or else the usual number."""
    found, slopes = sampling.estimate(*sampling.begun(policy := sampling.policy()))
    if sampling.settings.with_bias and sampling.layout.biased:
        terms, process = sampling.problem.described()
        biased = has_bias(terms, process.assets).ravel()[0] & (found.error > 0)
        found = found._replace(bias=sampling.bias(policy, found.paths)[0] * biased)
    return found, slopes


def _grown(samples: list[_Sample], excess: float, most_normals: float) -> list[int] | None:
    """The paths that should divide the error by `excess`, or `None` if the limits forbid that."""
    paths, costs = (
        np.array(x, float)
        for x in zip(*((x.paths, x.normals_per_path) for x in samples), strict=True)
    )
    # No error falls faster than the paths rise, so a hopeless case ends early.
    if excess * paths @ costs > most_normals:
        return None
    variances = np.array([_mean(x.sums)[1] ** 2 for x in samples]) + 1e-300
    wanted, first = variances.sum() / min(excess, _GROWTH) ** 2, paths.copy()
    while variances.sum() > wanted or (paths == first).all():
        fits = ((paths + np.diag(paths)) @ costs <= most_normals) & (2 * paths <= MOST_PATHS)
        if not (fits := fits & (paths < _GROWTH * first)).any():
            break
        # That sample is doubled which removes the most variance for its cost.
        best = np.argmax(fits * variances / (paths * costs))
        paths[best], variances[best] = 2 * paths[best], variances[best] / _GAIN
    return None if (paths == first).all() else list(map(int, paths))


def _refined(sampling: _Sampling) -> tuple[SampleEstimate, list]:
    """Add paths, or start again with shorter steps, until the doubt is small or a limit is met.

    Slopes come from the first paths alone, since they cost several times as much as a price.
    """
    settings, layout = sampling.settings, sampling.layout
    strict = settings.tolerance is not None
    most = MOST_NORMALS if strict else _MOST_BY_DEFAULT
    samples, bumps, slopes = sampling.begun(policy := sampling.policy())
    # Steps of the second order that are as short as frequent looks leave no bias worth measuring.
    measures = layout.biased and (len(samples) == 1 or layout.streams.factors > 0)
    bias = clear = 0.0
    for turn in itertools.count():
        found, moved = sampling.estimate(samples, bumps, slopes)
        allowed, last = settings.tolerance or SAMPLED_ACCURACY * found.notional, samples[-1]
        if measures and found.error > 0 and (strict or not turn):
            bias, error = sampling.bias(policy, last.paths // (1 if strict else _PILOT))
            clear = abs(bias) * (abs(bias) > _CLEAR * error)
        found = found._replace(bias=bias, doubt=found.doubt + (abs(bias) if strict else clear))
        if not found.doubt > allowed:
            break
        if clear > allowed / 2:
            # No bias falls faster than the square of the steps.
            factor = max(2, math.sqrt(clear / allowed))
            if (
                factor * layout.length > MOST_STEPS
                or 2 * factor * last.paths * last.normals_per_path > most
            ):
                break
            return _refined(sampling._replace(layout=layout.halved()))
        if (paths := _grown(samples, (found.doubt - clear) / (allowed - clear), most)) is None:
            break
        each = zip(samples, paths, strict=True)
        samples = [
            x if n == x.paths else sampling.extended(x, policy, n, int(x.paths))[0] for x, n in each
        ]
    return found, moved


def estimated(
    settings: Settings,
    layout: PathLayout,
    moving: tuple[int, ...],
    problem: SimulatedOption,
    seed: Numbers,
) -> tuple[SampleEstimate, list[Array]]:
    """With the price's slopes in the leaves at `moving`. Nothing here may be differentiated."""
    sampling = _Sampling(settings, layout, moving, padded(problem), seed)
    refines = settings.refines and settings.layout is None and not under_trace(problem, seed)
    if refines and settings.paths:
        # A smaller first sample could stop early on a variance that is low by chance.
        least = 2 ** max(math.ceil(math.log2(settings.paths)), _USUAL_PATHS[0])
        sampling = sampling._replace(settings=settings._replace(paths=least))
    found, slopes = _refined(sampling) if refines else _as_set(sampling)
    given = jax.tree.leaves(problem)
    return found, trimmed(slopes, [given[k] for k in moving])
