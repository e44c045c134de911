"""Derivatives that see a jump move, which autodiff cannot: each term is bumped in turn."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from jaxfd._inputs.fields import leaves
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.derivatives import sparse_jvp
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.refusals import no_slope
from jaxfd._pde.conditions.breaks import cells, find_break
from jaxfd._pde.conditions.sampling import GridCells, cell_average

Elementwise = Callable[..., Array]
"""A function of the spot, and perhaps of more variables. It is an `Input`, with terms as leaves."""

# To see a break move, a term is bumped by this share of its size,
BUMP = 1e-6
# and to see samples move, by this share of a cell's width in log spot.
_CELL_BUMP = 0.25
_SAMPLES = 144
_NO_CURVATURE = (
    "a function of two factors has no second derivative in its parameters, since samples of it do "
    "not see a kink bend: bump the gradient, or use TwoAsset or Asian"
)


def _change(
    difference: Callable[[Elementwise, Elementwise], Array],
    f: Elementwise,
    dots: dict[int, Array],
    share: Array | float,
) -> Array | float:
    """The change along `dots`, from the `difference` between `f` with a term up and down."""
    described, structure = leaves(f), jax.tree.structure(f)
    values = [leaf.value for leaf in described]

    def along(k: int) -> Array:
        value, batch = values[k], described[k].batch_shape
        own = jnp.shape(value)[len(batch) :]
        bumps = lax.stop_gradient(share * jnp.where(value == 0, 1.0, jnp.abs(value)))

        def of_element(index: Array) -> Array:
            bump = bumps * (jnp.arange(math.prod(own)) == index).reshape(own)
            moved = ([*values[:k], value + h, *values[k + 1 :]] for h in (bump, -bump))
            return difference(*(jax.tree.unflatten(structure, each) for each in moved))

        differences = jnp.moveaxis(lax.map(of_element, jnp.arange(math.prod(own))), 0, -1)
        return jnp.sum(differences * (dots[k] / (2 * bumps)).reshape(*batch, -1), axis=-1)

    return sum(along(k) for k in dots if jnp.size(values[k]))


def _moving(tangents: PyTree) -> dict[int, Array]:
    dots = enumerate(jax.tree.leaves(tangents))
    return {k: dot for k, dot in dots if not isinstance(dot, SymbolicZero)}


@custom_jvp
def _located(f: Elementwise, start: Field, end: Field) -> Field:
    return find_break(f, start, end)


@functools.partial(_located.defjvp, symbolic_zeros=True)
def _(primals: tuple, tangents: tuple) -> tuple[Field, Field]:
    found = _located(*primals)
    f, centre = lax.stop_gradient((primals[0], found))
    bracket = centre * (1 - 100 * BUMP), centre * (1 + 100 * BUMP)

    def difference(*bumped: Elementwise) -> Array:
        up, down = (find_break(each, *bracket) - centre for each in bumped)
        # A break that is there on one side only has not moved: a test on the date has flipped.
        return jnp.where(jnp.abs(up + down) <= 0.1 * jnp.abs(up - down), up - down, 0.0)

    return found, jnp.zeros_like(found) + _change(difference, f, _moving(tangents[0]), BUMP)


def breaks_of(f: Elementwise, spots: Field) -> Field:
    """The kink or jump of `f` in each of `cells(spots)`, or any point of a cell that has none."""
    start, end = cells(lax.stop_gradient(spots))
    shape = jnp.broadcast_shapes(start.shape, jax.eval_shape(lambda: f(start)).shape)
    return _located(f, jnp.broadcast_to(start, shape), jnp.broadcast_to(end, shape))


def _evaluate(f: Elementwise, point: tuple, width: Array) -> Array:
    """`f` at points in cells that are `width` wide in log spot."""
    return f(*point)


sampled = custom_jvp(_evaluate)


@functools.partial(sampled.defjvp, symbolic_zeros=True)
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    f, point, width = primals
    # A bump this large would carry one date past another, so dates are left to autodiff.
    terms = {
        k: leaf.value
        for k, leaf in enumerate(leaves(f))
        if not leaf.name.endswith(("expiry", "times", "dates"))
    }
    bumped = {k: dot for k, dot in _moving(tangents[0]).items() if k in terms}
    dots = enumerate(jax.tree.leaves(tangents[0]))
    others = [SymbolicZero(jax.typeof(dot)) if k in bumped else dot for k, dot in dots]
    result, change = sparse_jvp(_evaluate, primals, (others, *tangents[1:]))

    def difference(up: Elementwise, down: Elementwise) -> Array:
        return up(*point) - down(*point)

    change += _change(difference, f, bumped, _CELL_BUMP * width)
    return result + no_slope(_NO_CURVATURE, terms), change


def sampled_average(
    f: Elementwise, cells: GridCells, samples: int = _SAMPLES, spots: int = 1
) -> Plane:
    """`f` averaged around each node. Its first so many arguments are `spots`."""
    sizes = (jnp.abs(x)[len(x) // 2].min() for axis in cells.widths(spots) for x in axis)
    width = lax.stop_gradient(sum(sizes) / spots)
    return cell_average(lambda *at: sampled(f, cells(*at), width), samples, cells.dimensions)
