"""A process on a grid: where its nodes stand, and its equation on them.

With one factor and no state, fields are `[spots, lanes]`. Otherwise they are
`[first axis, states, other axes..., lanes]`, with one lane, and an axis of one for what is absent.
Values are discounted to today.
"""

import abc
from typing import Any, NamedTuple, Self

from jax import Array
from jaxtyping import PyTree

from jaxfd._description.events import Events
from jaxfd._description.process import Process
from jaxfd._inputs.records import Struct
from jaxfd._methods.finite_difference.claim import Claim, Constraint, StateReach
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.truncation import Outlook
from jaxfd._numerics.grids import Field
from jaxfd._pde.conditions.sampling import GridCells
from jaxfd._pde.march import Scheme
from jaxfd._pde.timeline import Block, Timeline


class Axis(Struct):
    """The nodes on which the terms see the spot. For several assets, it is an axis for each."""

    @abc.abstractmethod
    def coarser(self, factor: int) -> Self:
        """On every `factor`th node."""

    def folded(self, factor: Array) -> Self:
        """As `coarser`, with its end nodes repeated so that arrays keep their shape."""
        raise NotImplementedError

    def unrepeated(self, factor: int) -> slice:
        """The nodes of the `folded` axis that are those of the `coarser`."""
        raise NotImplementedError

    @abc.abstractmethod
    def nodes(self, interval: Array | None = None) -> Any:
        """Those of an interval, by default the one that ends at expiry."""

    @abc.abstractmethod
    def spots(self, nodes: Any, time: Array) -> Any:
        """What the nodes stand for at `time`."""

    @abc.abstractmethod
    def discount(self, time: Array) -> Array: ...

    def cells(self, time: Array) -> GridCells | None:
        """The spots within each cell, if there are several."""
        return None

    def held(self, watched: Array) -> Array | None:
        """The nodes on or beyond a barrier, in the lanes where it is being `watched`."""
        return None

    def before_drop(self, event: Events, watched: Array, parts: tuple) -> tuple:
        """The values before a dividend. Nodes that drop with the spot keep theirs."""
        return parts

    def infinity(self) -> Array | None:
        """The nodes that stand for a spot that has escaped to infinity, if one can."""
        return None

    @abc.abstractmethod
    def read(self, claim: Claim, nodes: Any, values: Field, today: Process) -> Expansion:
        """The value at the spot of `today`, from those at today's state and factor."""


class Equation(Struct):
    """The steps of the pricing equation."""

    def coarser(self, factor: int) -> Self:
        return self

    def spread_out(self, values: Field) -> Field:
        """Values that depend on the spot and the state alone, on all the grid's axes."""
        return values

    def values(self, unknown: Field, bound: Field | None) -> Field:
        """The values that the scheme's `unknown` stands for."""
        return unknown

    def at_factor(self, values: Field, today: Process) -> Field:
        """The values at today's factor."""
        return values

    @abc.abstractmethod
    def spacing(self, claim: Claim, nodes: Any, held: Array | None) -> PyTree:
        """The geometry that its operator needs. No equation holds at the nodes that are `held`."""

    def integral(self, nodes: Any, time: Array) -> PyTree:
        """The integral term on the nodes of the interval around `time`, if the spot jumps."""
        return None

    @abc.abstractmethod
    def along(self, block: Block) -> PyTree:
        """Data for each step of a block, with the `time` at which it ends and its `length`."""

    @abc.abstractmethod
    def scheme(
        self, claim: Claim, step: Any, nodes: Any, spacing: Any, limits: Constraint, integral: Any
    ) -> Scheme: ...


class Grid(NamedTuple):
    """It holds none of a contract's functions, so one compiled program lays it out for any."""

    axis: Axis
    equation: Equation
    timeline: Timeline
    state_reach: StateReach | None = None
    outlook: Outlook | None = None

    def coarser(self, factor: int) -> "Grid":
        return self._replace(axis=self.axis.coarser(factor), equation=self.equation.coarser(factor))

    def folded(self, factor: Array) -> "Grid":
        """With one axis, the coarser grid in the same shapes, so that the same code marches it."""
        blocks = self.timeline.blocks / factor
        return self._replace(
            axis=self.axis.folded(factor), timeline=self.timeline._replace(blocks=blocks)
        )
