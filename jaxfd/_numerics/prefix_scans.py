"""A recurrence on all rows at once, in logarithmic depth, which suits an accelerator.

Linear steps compose into linear steps, ratios into ratios, and floored steps into floored steps.
So each part of the state is one prefix scan over its steps.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics.recurrence_spec import Recurrence, common_shape

_Map = tuple[Array, ...]


def _then_linear(first: _Map, second: _Map) -> _Map:
    """Compose two maps `weight x + source`."""
    return second[0] * first[0], second[0] * first[1] + second[1]


def _then_floored(first: _Map, second: _Map) -> _Map:
    """Compose two maps `max(weight x + source, floor)`, whose weights are not negative."""
    return *_then_linear(first, second), jnp.maximum(second[0] * first[2] + second[1], second[2])


def _then_ratio(first: _Map, second: _Map) -> _Map:
    """Compose two maps `(a x + b) / (c x + d)`, by multiplying their 2 x 2 matrices.

    If no entry is negative nothing cancels, however many are multiplied. Rescaling leaves the map
    as it is, and keeps the entries from overflowing.
    """
    (a, b, c, d), (p, q, r, s) = first, second
    product = p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d
    scale = 1 / (jnp.abs(product[2]) + jnp.abs(product[3]))
    return tuple(entry * scale for entry in product)


def _scan(rule: Recurrence, then: Callable[[_Map, _Map], _Map], steps: Sequence[Array]) -> _Map:
    """For each row, the composition of every step up to it."""
    return lax.associative_scan(then, tuple(jnp.broadcast_arrays(*steps)), rule.reverse, rule.axis)


def _tangent_line(
    rule: Recurrence, part: int, at: list[Array], states: Array
) -> tuple[Array, Array]:
    """Each row's step from `states`, and its slope."""
    arguments = [*at[:part], rule.previous(states), *at[part + 1 :]]
    return rule.change(part, arguments, {part: jnp.ones_like(states)})


def _polished(rule: Recurrence, at: list[Array], guess: Array) -> Array:
    """Newton's method on all rows. Each pass settles one more at least, and as a rule all."""

    def unsettled(search: tuple[Array, Array]) -> Array:
        states, passes = search
        value, slope = _tangent_line(rule, 0, at, states)
        size = jnp.abs(value) + jnp.abs(slope * rule.previous(states))
        limits = jnp.finfo(states.dtype)
        rounding = 8 * limits.eps * size + limits.tiny / limits.eps
        return jnp.any(jnp.abs(value - states) > rounding) & (passes < states.shape[rule.axis])

    def improve(search: tuple[Array, Array]) -> tuple[Array, Array]:
        states, passes = search
        value, slope = _tangent_line(rule, 0, at, states)
        return states + _scan(rule, _then_linear, (slope, value - states))[1], passes + 1

    return lax.while_loop(unsettled, improve, (guess, jnp.int32(0)))[0]


def _solve_part(rule: Recurrence, part: int, at: list[Array]) -> Array:
    """One part of every state, given the arguments with the earlier parts filled in."""
    zero, inputs = at[part], rule.structure.unflatten(at[rule.parts :])
    if rule.ratio is not None and part == 0:
        _, top, _, bottom = _scan(rule, _then_ratio, [zero + x for x in rule.ratio(*inputs)])
        return top / bottom
    if rule.is_by_product(part):
        return rule.apply(*at)[part]
    if rule.floored is not None:
        _, source, floor = _scan(rule, _then_floored, [zero + x for x in rule.floored(*inputs)])
        return _polished(rule, at, jnp.maximum(source, floor))
    source, weight = _tangent_line(rule, part, at, zero)
    return _scan(rule, _then_linear, (weight, source))[1]


def in_parallel(*inputs: Array, rule: Recurrence) -> Sequence[Array]:
    at = [jnp.zeros(common_shape(inputs), inputs[0].dtype)] * rule.parts + list(inputs)
    states = []
    for part in range(rule.whole):
        states.append(_solve_part(rule, part, at))
        at[part] = rule.previous(states[-1])
    tallies = [x.max(rule.axis, keepdims=True) for x in rule.apply(*at)[rule.whole :]]
    return [*states[rule.hidden :], *tallies]
