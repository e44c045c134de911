"""One step of a theta scheme, and the classical ways to keep it above a lower bound."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics.complementarity import clamped, solve_above
from jaxfd._numerics.grids import Field, gaps
from jaxfd._numerics.half_line import NO_BOUND, Obstacle
from jaxfd._numerics.lazy import Affine
from jaxfd._numerics.recurrence_spec import previous
from jaxfd._pde.operators.three_point import Operator

MOST_SWEEPS = 20_000


class System(NamedTuple):
    """`(1 - operator) v = rhs` where `v` is above `bound`, which it touches elsewhere.

    Attributes:
        two_sided: As for `solve_above`.
        guess: Where an iteration starts.
    """

    operator: Operator
    rhs: Field
    bound: Field
    two_sided: Array
    guess: Field


def _unrounded(bound: Array | float) -> Obstacle:
    """With no push, `solve_above` takes a plain maximum at each node, as the textbooks do."""
    return Obstacle(Affine(jnp.asarray(bound)), None)


def _solve_freely(operator: Operator, rhs: Field) -> Field:
    return solve_above(operator, Affine(rhs), _unrounded(NO_BOUND), None)


def projection(system: System) -> Field:
    """Solve without the bound and then impose it, which is only first order in the step."""
    free = _solve_freely(system.operator, system.rhs)
    return jnp.where(free <= system.bound, system.bound, free)


def brennan_schwartz(system: System) -> Field:
    """Impose the bound during the substitution."""
    obstacle = _unrounded(system.bound)
    return solve_above(system.operator, Affine(system.rhs), obstacle, system.two_sided)


def _iterate(system: System, residual: Array, relaxation: Array | float | None) -> Field:
    lower, upper = system.operator.stencil()
    diagonal = 1 + lower + upper
    if relaxation is None:
        # Young's optimum, with the Jacobi iteration's radius bounded by its stiffest row.
        relaxation = 2 / (1 + jnp.sqrt(1 - jnp.max(4 * lower * upper / diagonal**2, axis=0)))
    gain = relaxation / diagonal

    def sweep(carry: tuple[Array, Field, Array]) -> tuple[Array, Field, Array]:
        count, old, moving = carry
        offset = (1 - relaxation) * old + gain * (system.rhs + upper * previous(old, reverse=True))
        new = clamped(gain * lower, offset, system.bound)
        # A node moves by `gain` times its residual, and never stops moving in its last bits.
        moved = jnp.abs(new - old) > gain * residual + 2e-14 * jnp.abs(new)
        # A finished lane stays as it is, so that its result does not depend on its neighbours.
        return count + 1, jnp.where(moving, new, old), moving & moved.any(0)

    start = jnp.zeros((), int), system.guess, jnp.ones(system.guess.shape[1:], bool)
    _, values, moving = lax.while_loop(lambda c: (c[0] < MOST_SWEEPS) & c[2].any(), sweep, start)
    return jnp.where(moving, jnp.nan, values)


def projected_sor(system: System, residual: Array, relaxation: float | None) -> Field:
    """Over-relaxed Gauss-Seidel sweeps, projected node by node; NaN if they do not settle.

    The matrix is diagonally dominant by one, so the `residual` at which they stop also bounds the
    error. Derivatives are those of the linear system with the nodes in contact held on the bound.
    """
    values = _iterate(*lax.stop_gradient((system, residual, relaxation)))
    touches, grid = values <= system.bound, system.operator.grid
    lower, upper = (jnp.where(touches, 0.0, weight) for weight in (grid.lower, grid.upper))
    direct = _solve_freely(
        system.operator._replace(grid=grid._replace(lower=lower, upper=upper)),
        jnp.where(touches, system.bound, system.rhs),
    )
    return values + (direct - lax.stop_gradient(direct))


class ThetaStep(NamedTuple):
    """`(1 - theta L) v = (1 + (1 - theta) L) now`, with `L = operator - decay` over one step.

    Attributes:
        fixed: Rows, empty in the operator, whose solution is `given`.
        bound, two_sided: As for `System`.
        solve: How to solve the system.
    """

    operator: Operator
    decay: Array
    theta: Array
    fixed: Array
    given: Field
    bound: Field
    two_sided: Array
    solve: Callable[[System], Field]

    def advance(self, now: Field, before: Field) -> Field:
        grid, diffusion, drift = self.operator
        (lower, upper), (behind, ahead) = self.operator.stencil(), gaps(now)
        change = upper * ahead - lower * behind - self.decay * now
        # Dividing through by the implicit share of the decay leaves the form the sweeps solve.
        scale = 1 / (1 + self.theta * self.decay)
        implicit = Operator(grid, self.theta * scale * diffusion, self.theta * scale * drift)
        rhs = jnp.where(self.fixed, self.given, scale * (now + (1 - self.theta) * change))
        return self.solve(System(implicit, rhs, self.bound, self.two_sided, now))
