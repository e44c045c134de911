"""A recurrence on all rows at once, in logarithmic depth, which suits an accelerator.

Linear steps compose into linear steps, and pivots into ratios of them, so each is one prefix scan.
Any other step, such as a maximum, is solved by Newton's method on all rows, a linear scan a pass.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from . import safe
from .rules import Rule, common_shape


def _then_linear(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
    """Compose two maps `weight * x + source`."""
    return second[0] * first[0], second[0] * first[1] + second[1]


def _then_ratio(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
    """Compose two maps `(a x + b) / (c x + 1)`."""
    (a, b, c), (p, q, r) = first, second
    scale = 1 / (r * b + 1)
    return (p * a + q * c) * scale, (p * b + q) * scale, (r * a + c) * scale


def _solve_part(rule: Rule, part: int, at: list[Array]) -> Array:
    """One part of every state, given the arguments with the earlier parts filled in."""
    zero = at[part]

    def tangent_line(before: Array, *arguments: Array) -> tuple[Array, Array]:
        given = [*arguments[:part], before, *arguments[part + 1 :]]
        return rule.change(part, given, {part: jnp.ones_like(before)})

    def newton(states: Array) -> Array:
        before = rule.previous(states)
        value, slope = tangent_line(before, *at)
        return states + lax.associative_scan(_then_linear, (slope, value - states), *along)[1]

    along = rule.reverse, rule.axis
    if rule.pivots and part == 0:
        value, slope = tangent_line(zero, *at)
        return lax.associative_scan(_then_ratio, (zero, value, -safe.divide(slope, value)), *along)[
            1
        ]
    if not rule.reads(lambda *x: tangent_line(x[part], *x)[1], zero.dtype)[part]:
        return newton(zero)

    # Each pass settles at least one more row, and as a rule a few passes settle all.
    def unsettled(search: tuple[Array, Array, Array]) -> Array:
        states, last, passes = search
        rounding = 64 * jnp.finfo(zero.dtype).eps * jnp.abs(states)
        return jnp.any(jnp.abs(states - last) > rounding) & (passes <= zero.shape[rule.axis])

    start = newton(zero), zero, jnp.int32(1)
    return lax.while_loop(unsettled, lambda x: (newton(x[0]), x[0], x[2] + 1), start)[0]


def in_parallel(*inputs: Array, rule: Rule) -> Sequence[Array]:
    at = [jnp.zeros(common_shape(inputs), inputs[0].dtype)] * rule.parts + list(inputs)
    states = []
    for part in range(rule.whole):
        states.append(_solve_part(rule, part, at))
        at[part] = rule.previous(states[-1])
    tallies = [x.max(rule.axis, keepdims=True) for x in rule.apply(*at)[rule.whole :]]
    return [*states[rule.hidden :], *tallies]
