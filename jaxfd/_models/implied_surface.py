"""The local vol that gives a table of implied variances, by Dupire's formula."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import FINITE, INCREASING, Padding, number
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.derivatives import with_curvature
from jaxfd._numerics.interpolation import spline_weights

# Where a smile holds an arbitrage, Dupire's denominator is negative. It is kept above this.
_LEAST_DENOMINATOR = 0.01


class ImpliedSurface(Model):
    """The spot is `S = growth(t) (X - paid(t))`, and `X` is a martingale with a table of smiles.

    With `w(y, t)` the total implied variance of `X` at `y = log(X / X0)`, its local variance is
    `w_t / ((1 - y w_y / 2w)^2 - w_y^2 (1/w + 1/4) / 4 + w_yy / 2)`; see Gatheral (2006).
    `w` is a cubic B-spline in `asinh((y - centre) / width)`, and linear between `times`.

    Attributes:
        times: Today, and the time of each smile.
        variances: For each of those, the spline's control values.
        frames: For each period, the log of the growth at its start and its end, and what is paid.
        mesh: `X0`, the centre, the width, and the distance between knots.
    """

    times: Numbers = number(INCREASING, axes=None, padding=Padding.TIMES)
    variances: Numbers = number(FINITE, axes=None, padding=Padding.LAST)
    frames: Numbers = number(FINITE, axes=None, padding=Padding.LAST)
    mesh: Numbers = number(FINITE, axes=None)

    def local_vol(self, spot: Array, time: Array) -> Array:
        times, table, frames = map(jnp.asarray, (self.times, self.variances, self.frames))
        row = jnp.sum(jnp.expand_dims(time, -1) > times[1:-1], axis=-1)
        length = times[row + 1] - times[row]
        share = (time - times[row]) / length
        first, last, paid = jnp.moveaxis(frames[jnp.minimum(row, len(frames) - 1)], -1, 0)
        start, centre, width, pitch = self.mesh

        driven = spot * jnp.exp(-first - share * (last - first))
        y, count = jnp.log((driven + paid) / start), table.shape[1]
        z = (y - centre) / width
        root = jnp.sqrt(1 + z * z)
        position = jnp.sign(z) * jnp.log(jnp.abs(z) + root) / pitch + (count - 1) / 2
        # Fused with the look-ups that follow, the logarithms would not be vectorised.
        y, position = lax.optimization_barrier((y, position))

        def spline(position: Array) -> tuple[Array, Array]:
            """`w` and `w_t`."""
            value = rise = jnp.zeros(())
            for knot, weight in spline_weights(position, count):
                before, after = (table.ravel()[k * count + knot] for k in (row, row + 1))
                value, rise = value + weight * before, rise + weight * (after - before)
            return value + share * rise, rise / length

        (w, rate), (along, _), (bend, _) = with_curvature(spline, position)
        per_y = 1 / (pitch * width * root)
        slope, curvature = along * per_y, (bend - along * pitch * z / root) * per_y**2
        denominator = (
            (1 - y * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 1 / 4) / 4 + curvature / 2
        )
        variance = jnp.maximum(rate, 0.0) / jnp.maximum(denominator, _LEAST_DENOMINATOR)
        return safe.sqrt(variance) * (1 + paid / driven)

    def break_times(self) -> Numbers:
        return self.times[1:]

    def may_escape(self) -> bool:
        return False
