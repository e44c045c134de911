"""The compiled programs: sums over blocks of paths, in memory that does not grow with their number.

A sample is 16 independent scrambles of Sobol's points, whose spread gives its standard error.
Blocks take them in turn, so a sample can be shared out or extended without changing any path.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.noise import Bridge, Normals, in_pairs, merged
from jaxfd._methods.simulation.plan import PathPlan
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._methods.simulation.valuation import Policy, Valuation
from jaxfd._numerics import sobol
from jaxfd._numerics.backend import on_accelerator
from jaxfd._numerics.known_slopes import with_known_slopes
from jaxfd._runtime.programs import program

SCRAMBLES = 16

# A block has at most this many paths on a CPU, and this many normals anywhere.
_BLOCK, _NORMALS = 2**11, 2**22
# A policy is fitted to at most so many paths, with so many values kept and so many normals walked.
_FIT_PATHS, _FIT_VALUES, _FIT_NORMALS = 2**17, 2**22, 2**26

Sums = Float[Array, "2 scrambles"]
"""Of weighted values, and of weights."""


def _power_of_two(most: float, least: int) -> int:
    return max(2 ** int(np.log2(max(most, 1))), least)


class Blocks(NamedTuple):
    """Paths are walked `lanes` blocks at a time, each of `draws` points and any mirror images."""

    draws: int
    lanes: int
    mirror: bool

    @staticmethod
    def of(layout: PathLayout, mirror: bool) -> "Blocks":
        width = sum(layout.streams) + layout.states - 1
        paths = min(_BLOCK, 4 * _BLOCK / np.sqrt(width), _NORMALS / (layout.length * width))
        lanes = SCRAMBLES if on_accelerator() else 1
        return Blocks(_power_of_two(paths, 32) // (1 + mirror), lanes, mirror)

    def turns(self, draws: Any) -> Any:
        """How many it takes to make so many `draws` from each scramble."""
        return -(-draws // self.draws) * (SCRAMBLES // self.lanes)


class Draws(NamedTuple):
    """Which paths to walk.

    Attributes:
        counts: How many points of each scramble belong to the sample.
        done: How many of those have been walked already.
        start, stop: The range of turns.
    """

    seed: UInt32[Array, " 2"]
    counts: Int[Array, " scrambles"]
    done: Array
    start: Array
    stop: Array

    def at(
        self, turn: Array, bridge: Bridge, layout: PathLayout, blocks: Blocks
    ) -> tuple[Normals, Array, Array]:
        """A turn's normals, the weight of each path, and the scramble of each block."""
        block = turn * blocks.lanes + np.arange(blocks.lanes)
        scramble, first = block % SCRAMBLES, block // SCRAMBLES * blocks.draws
        seeds = sobol.folded(self.seed[:, None], scramble).T
        shape = blocks.draws, sum(layout.streams), blocks.mirror
        normals, weights = bridge.for_blocks(seeds, first, *shape)
        index = first[:, None] + np.arange(blocks.draws)
        wanted = (index >= self.done) & (index < self.counts[scramble, None])
        return normals, weights * wanted, scramble


def _summed(
    paid: Callable[[Any, Normals], Array],
    layout: PathLayout,
    blocks: Blocks,
    moving: tuple[int, ...],
    given: tuple[Any, Bridge, Draws],
) -> tuple[Array, list[Array]]:
    """The `Sums` of `paid(shared, normals)` after their total, and its slopes in some leaves."""
    (values, structure), (_, bridge, draws) = jax.tree.flatten(given), given

    def add(turn: Array, so_far: tuple[Sums, list[Array]]) -> tuple[Sums, list[Array]]:
        normals, weights, scramble = draws.at(turn, bridge, layout, blocks)

        def worth(varied: list[Array]) -> Array:
            changed = dict(zip(moving, varied, strict=True))
            shared = jax.tree.unflatten(
                structure, [changed.get(k, x) for k, x in enumerate(values)]
            )[0]
            return paid(shared, normals).reshape(weights.shape)

        found, pull = jax.vjp(worth, [jnp.asarray(values[k]) for k in moving])
        sums = jnp.stack([(weights * found).sum((0, 2)), weights.sum((0, 2))])
        slopes = list(map(jnp.add, so_far[1], pull(weights)[0]))
        return so_far[0].at[:, scramble].add(sums), slopes

    start = jnp.zeros((2, SCRAMBLES)), [jnp.zeros_like(values[k]) for k in moving]
    sums, slopes = lax.fori_loop(draws.start, draws.stop, add, start)
    only_total = np.arange(1 + sums.size) == 0
    spread = [only_total.reshape(-1, *[1] * x.ndim) * x for x in slopes]
    return jnp.concatenate([sums[0].sum()[None], sums.ravel()]), spread


def _varied(
    f: Callable[[SimulatedOption], Any], problem: SimulatedOption, moving: tuple[int, ...]
) -> tuple:
    """`f`'s second result, and the slopes of its first in the leaves at `moving`."""
    values, structure = jax.tree.flatten(problem)

    def of(varied: list[Array]) -> Any:
        changed = dict(zip(moving, varied, strict=True))
        return f(jax.tree.unflatten(structure, [changed.get(k, x) for k, x in enumerate(values)]))

    slopes, others = jax.grad(of, has_aux=True)([values[k] for k in moving])
    return others, slopes


@program("simulated prices", one_core=True)
def sums_and_slopes(
    layout: PathLayout,
    corrects: bool,
    blocks: Blocks,
    moving: tuple[int, ...],
    problem: SimulatedOption,
    policy: Policy,
    draws: Draws,
) -> tuple[tuple[Sums, Array], list[Array]]:
    """The sums, with the sizes of bumps in a spot and in time; and the slopes of their total.

    Args:
        corrects: Whether to sum what each path pays over what it would in the rough sample.
        moving: The places of the leaves whose slopes are wanted.
    """
    roughly = layout._replace(is_rough=True)

    def paid(shared: tuple[PathPlan, PathPlan | None, Policy], normals: Normals) -> Array:
        plan, rough, policy = shared
        whole = plan.paid(normals, policy, layout)
        if rough is None:
            return whole
        return whole - rough.paid(merged(normals, *rough.merges, roughly.length), policy, roughly)

    def total(problem: SimulatedOption) -> tuple[Array, tuple[Sums, Array, Array]]:
        plan = PathPlan.of(problem, layout)
        given = (
            (plan, PathPlan.of(problem, roughly) if corrects else None, policy),
            plan.bridge,
            draws,
        )
        found = with_known_slopes(functools.partial(_summed, paid, layout, blocks), given)
        bumps = jnp.stack([plan.bump, plan.walk.length[0] / 4])
        return found[0], (found[1:].reshape(2, -1), bumps, plan.most_jumps > layout.levels)

    (sums, bumps, overflows), slopes = _varied(total, problem, moving)
    return (sums, bumps), [jnp.where(overflows, jnp.nan, x) for x in slopes]


@program("the bias of a simulation's steps", one_core=True)
def sums_of_changes(
    layout: PathLayout,
    blocks: Blocks,
    problem: SimulatedOption,
    policies: list[Policy],
    draws: Draws,
) -> Sums:
    """Of what each path loses when its steps, and the widths of its jumps, are halved."""
    halved = layout.halved()

    def change(shared: tuple[PathPlan, PathPlan, list[Policy]], normals: Normals) -> Array:
        coarse, fine, (first, second) = shared
        return coarse.paid(in_pairs(normals, layout.streams), first, layout) - fine.paid(
            normals, second, halved
        )

    plans = PathPlan.of(problem, layout), PathPlan.of(problem, halved, narrowing=2)
    given = (*plans, policies), plans[1].bridge, draws
    return _summed(change, halved, blocks, (), given)[0][1:].reshape(2, -1)


@program("a policy for exercise")
def fitted_policy(layout: PathLayout, problem: SimulatedOption, seed: Array) -> Policy:
    """It is fitted to paths of its own, so that prices are not flattered by foresight."""
    plan, blocks = PathPlan.of(problem, layout), Blocks.of(layout, mirror=False)._replace(lanes=1)
    kept = _FIT_VALUES / max(layout.stop_count, layout.states)
    most = min(_FIT_PATHS, kept, _FIT_NORMALS / (layout.length * sum(layout.streams)))
    firsts = np.arange(0, _power_of_two(most, 2**12), blocks.draws)
    seed = sobol.folded(seed, np.array(SCRAMBLES))

    def block(first: Array) -> Any:
        normals = plan.bridge.normals(seed, first, blocks.draws, sum(layout.streams))[0]
        return plan.visits(normals, layout)[0]

    def joined(x: Array) -> Array:
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)

    visits = jax.tree.map(joined, lax.map(block, firsts))
    return Valuation(plan.terms, layout).policy(plan.dates, visits)


@program("where a contract's terms jump", one_core=True, unoptimised=True)
def most_jumps(layout: PathLayout, problem: SimulatedOption) -> Array:
    """On any one date."""
    return PathPlan.of(problem, layout).most_jumps


@program("simulated prices within their bounds", one_core=True, unoptimised=True)
def finished(
    moving: tuple[int, ...], problem: SimulatedOption, mean: Array, slopes: list[Array]
) -> tuple[Array, list[Array]]:
    """The price, whether that is the `mean`, and the notional; and then the price's slopes."""

    def price(problem: SimulatedOption) -> tuple[Array, Array]:
        contract, spot = problem.contract, problem.spot
        found, passed = jax.jvp(
            functools.partial(contract.clip_to_bounds, spot),
            (mean[None],),
            (jnp.ones(1, mean.dtype),),
        )
        return found[0], jnp.concatenate([found, passed, contract._notional(spot) + 0 * passed])

    found, direct = _varied(price, problem, moving)
    return found, [x + jnp.where(found[1] > 0, y, 0.0) for x, y in zip(direct, slopes, strict=True)]
