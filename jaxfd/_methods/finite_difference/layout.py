"""Choosing the axes and the equation for a process, and laying out the nodes and the steps."""

from jax import lax

from jaxfd._description.process import Process
from jaxfd._methods.finite_difference.claim import StateReach
from jaxfd._methods.finite_difference.fixed_axis import fixed_axis
from jaxfd._methods.finite_difference.frame import frame_of
from jaxfd._methods.finite_difference.grid import Equation, Grid
from jaxfd._methods.finite_difference.moving_axis import SpotAxis, moving_axis
from jaxfd._methods.finite_difference.one_factor import OneFactor
from jaxfd._methods.finite_difference.outline import Outline, Timetable
from jaxfd._methods.finite_difference.resets import reset_axis
from jaxfd._methods.finite_difference.schedule import timeline_of
from jaxfd._methods.finite_difference.several_assets import several_assets
from jaxfd._methods.finite_difference.spread import guide_of
from jaxfd._methods.finite_difference.truncation import Outlook
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._methods.finite_difference.vecer import portfolio_grid


def lay_out(outline: Outline, timetable: Timetable, process: Process) -> Grid:
    asset, events, size = process.asset, timetable.events, outline.size
    if len(process.assets) > 1:
        return several_assets(outline, events, process)
    guide = guide_of(asset, outline.expiry)
    timeline = timeline_of(outline, timetable, guide)
    if process.portfolio is not None:
        return portfolio_grid(process, timeline, size)

    frame = frame_of(outline, asset)
    build = reset_axis if size.resets else moving_axis if outline.barriers is None else fixed_axis
    axis: SpotAxis = build(outline, guide, frame, events, timeline.knots)
    equation: Equation = OneFactor(asset, frame)
    factors = None
    if asset.factor is not None:
        factor, life = lax.stop_gradient((asset.factor, outline.expiry))
        factors = factor.factor_nodes(size.width**2 * life, size.factor)
        equation = TwoFactors(asset, frame, factors)
    if size.resets:
        return Grid(axis, equation, timeline)
    reach = StateReach.of(outline, guide, events, timeline.knots)
    return Grid(
        axis, equation, timeline, reach, Outlook.of(asset, axis.mesh, timeline.knots, factors)
    )
