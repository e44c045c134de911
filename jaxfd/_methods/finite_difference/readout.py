"""From the values on one or two grids to a price that autodiff can take Greeks of."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfd._contracts.base import Contract
from jaxfd._description.process import Asset
from jaxfd._description.terms import Terms
from jaxfd._inputs.conversions import Numbers
from jaxfd._methods.checked import TRUST
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import parabola


class Expansion(NamedTuple):
    """The value at today's spot and up to three derivatives in it, and whether it is exercised.

    A value given alone follows the spot already.
    """

    terms: Float[Array, "terms lanes"]
    exercised: Bool[Array, " lanes"]

    def at(self, spot: Array) -> Array:
        """The value as a function of the spot, which the grid itself does not follow."""
        if len(self.terms) == 1:
            return self.terms[0]
        move = spot - lax.stop_gradient(spot)
        value, delta, gamma, speed = self.terms
        return value + move * (delta + move * (gamma / 2 + move * speed / 6))


def is_exercised(terms: Terms, payoff: Field, values: Field) -> Array:
    """Where an American's values are its payoff, to rounding, and that is worth taking."""
    touches = values <= payoff + 1e-14 * jnp.abs(payoff)
    may = terms.american & terms.allows_exercise(0 * terms.expiry)
    return may & touches & (payoff != terms.payoff.floor)


def expansion_of(terms: Terms, nodes: Field, values: Field, spot: Array) -> Expansion:
    """Read the solution around the middle node, which is the spot."""
    middle = len(nodes) // 2
    x, values = (field[middle - 2 : middle + 3] for field in (nodes, values))
    stopped = is_exercised(terms, terms.payoff(x), values)
    # Three parabolas, each through three of those five nodes.
    xs, ys = (jnp.stack([field[k : k + 3] for k in range(3)]) for field in (x, values))
    behind, centred, ahead = jnp.swapaxes(parabola(xs, ys, lax.stop_gradient(spot)), 0, 1)
    # Gamma jumps at the exercise boundary, so a stencil must not straddle it.
    found = jnp.select(
        [stopped[1] & ~stopped[3], stopped[3] & ~stopped[1]], [ahead, behind], centred
    )
    speed = jnp.where(stopped.any(0), 0.0, safe.divide(ahead[2] - behind[2], x[3] - x[1]))
    return Expansion(jnp.concatenate([found, speed[None]]), stopped[2])


def extrapolated(fine: Expansion, coarse: Expansion | None = None) -> Expansion:
    """Cancel the second-order error (Richardson), unless the grids disagree about exercise."""
    if coarse is None:
        return fine
    terms = fine.terms + (fine.terms - coarse.terms) / 3
    # In a far tail the error is not yet second order, and the correction can flip a sign.
    trusted = ~coarse.exercised & (terms * fine.terms >= 0)
    return Expansion(jnp.where(trusted, terms, fine.terms), fine.exercised)


def share_left(asset: Asset, life: Array) -> Numbers:
    """The share of the difference between two grids that extrapolation is taken to leave.

    Jumps widen the mesh, but only diffusion smooths a kink between its nodes. Where jumps do most
    of the spreading, the error swings with the number of nodes and does not cancel.
    """
    if asset.jumps is None:
        return TRUST
    diffusion = jnp.maximum(asset.local_vol(asset.market.spot, life / 2) ** 2, 1e-12)
    return jnp.minimum(TRUST * jnp.sqrt(1 + asset.jumps.felt_variance(life) / diffusion), 1.0)


def price_of(contract: Contract, expansion: Expansion, spot: Array) -> Array:
    return contract.clip_to_bounds(spot, expansion.at(spot), expansion.exercised)


def unsettled(contract: Contract, spot: Array, fine: Expansion, coarse: Expansion) -> Array:
    """How far the price moves between two grids, before it is kept within its bounds."""
    first, second = (contract.unless_decided(spot, grid.at(spot)) for grid in (fine, coarse))
    return jnp.where(fine.exercised & coarse.exercised, 0.0, jnp.abs(first - second))


def clamped(contract: Contract, spot: Array, value: Array) -> Array:
    """How far a `value` is below the least that the contract can be worth."""
    return jnp.abs(contract.clip_to_bounds(spot, value) - contract.unless_decided(spot, value))


def estimate(
    contract: Contract, spot: Array, grids: Sequence[Expansion], extrapolate: bool
) -> tuple[Array, Array]:
    """The price and an estimate of its error, from three grids each half as fine as the last."""
    fine, coarse, coarsest = grids
    plain, rough, best, second = (
        price_of(contract, expansion, spot)
        for expansion in (fine, coarse, extrapolated(fine, coarse), extrapolated(coarse, coarsest))
    )
    # Either difference can vanish by chance, when errors in space and time cancel.
    error = jnp.abs(best - second) / 2 + jnp.abs(plain - rough) / 20
    error += clamped(contract, spot, extrapolated(fine, coarse).at(spot))
    return (best, error) if extrapolate else (plain, error + jnp.abs(best - plain))
