"""What a grid needs for a model with jumps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._inputs.conversions import Numbers
from jaxfd._methods.checked import TRUST
from jaxfd._methods.finite_difference.one_factor import OneFactor
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._models.base import Model
from jaxfd._models.jumps import MOST_JUMPS, Jumps
from jaxfd._numerics.grids import Field
from jaxfd._pde.operators.integral import JumpIntegral
from jaxfd._pde.timeline import Timeline

# The integral is explicit, and needs this many blocks of steps for each jump that is expected.
_BLOCKS_PER_JUMP = 3

MOST_JUMP_BLOCKS = _BLOCKS_PER_JUMP * MOST_JUMPS


def integral_of(dynamics: OneFactor | TwoFactors, nodes: Field, time: Array) -> JumpIntegral | None:
    """The integral term on the nodes of the interval around `time`, if the spot jumps."""
    if (jumps := dynamics.model.jump_process()) is None:
        return None
    return JumpIntegral.of(dynamics.frame.driven(nodes, time), jumps.mean, jumps.vol)


def jump_gain(dynamics: OneFactor | TwoFactors, nodes: Field, values: Field) -> Field:
    """What a year's jumps, with their compensator, add to today's `values` at today's pace."""
    jumps, integral = dynamics.model.jump_process(), integral_of(dynamics, nodes, jnp.zeros(1))
    assert jumps is not None and integral is not None
    return jumps.intensity * integral.compensated(values)


def share_left(model: Model, spot: Array, life: Array) -> Numbers:
    """The share of the difference between two grids that extrapolation is taken to leave.

    Jumps widen the mesh, but only diffusion smooths a kink between its nodes. Where jumps do most
    of the spreading, the error swings with the number of nodes and does not cancel.
    """
    if (jumps := model.jump_process()) is None:
        return TRUST
    diffusion = jnp.maximum(model.local_vol(spot, life / 2) ** 2, 1e-12)
    return jnp.minimum(TRUST * jnp.sqrt(1 + jumps.felt_variance(life) / diffusion), 1.0)


def for_jumps(timeline: Timeline, jumps: Jumps) -> Timeline:
    expected = lax.stop_gradient(jumps.expected(-jnp.diff(timeline.knots, axis=0)))
    wanted = jnp.floor(_BLOCKS_PER_JUMP * expected).astype(int)
    return timeline._replace(
        blocks=timeline.blocks + wanted, most_blocks=timeline.most_blocks + MOST_JUMP_BLOCKS
    )
