"""What the runtime needs to know of the work on a chunk: the task, and the worker that does it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxfd._inputs.fields import Node
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime.stages import Packed

# No array of an accelerator's chunk has more numbers than this.
_MOST_NUMBERS = 2**24


@dataclass(frozen=True)
class Task:
    """What to work out for a chunk: a pytree of arrays, each with the options first.

    Attributes:
        function: It is given the `settings`, the worker, and the chunk's inputs.
        label: What it works out, as the user is told while it compiles.
        settings: Values that are fixed at compilation.
        one_number: Whether it gives one number for each option, from that option's inputs alone.
        reverse_mode: Whether it gives slopes in its inputs, by a backward pass. Those are padded as
            the inputs were, and the chunks are smaller.
        most_lanes: In reverse mode on a CPU, a further limit on the size of its chunks.
        keeps_steps: Whether its results have a row for every step that the inputs leave room for,
            so that padding costs memory.
        runs_once: Whether a few options should get code that is sooner made and slower run.
        takes_zero_spot: Whether it has an answer at a spot of zero.
        reads_solution: Whether it can be worked out from what a worker has `_solved_ahead`.
        takes_groups: Whether it can be given to a `GroupWorker`.
    """

    function: Callable[..., Any]
    label: str
    settings: tuple = ()
    one_number: bool = False
    reverse_mode: bool = False
    most_lanes: int | None = None
    keeps_steps: bool = False
    runs_once: bool = False
    takes_zero_spot: bool = False
    reads_solution: bool = False
    takes_groups: bool = False

    def __call__(self, worker: "Worker", *inputs: Any) -> Any:
        return self.function(*self.settings, worker, *inputs)


def on_chunk(task: Task, structure: Any, worker: "Worker", values: tuple) -> Any:
    return task(worker, *structure.unflatten(values))


on_chunk_once = jax.jit(on_chunk, static_argnums=(0, 1))
"""The same within a larger program, which traces it only once."""


class Worker(Node):
    """It is compiled once for each size of chunk."""

    chunk_sizes: ClassVar[tuple[int, int]] = (1, 128)
    """The batch sizes it is compiled for on a CPU: one for latency, and one for throughput."""

    loops_over_chunks: ClassVar[bool] = False
    """Whether a compiled loop over its small chunks is as quick as a large one on a CPU."""

    takes_singles: ClassVar[bool] = False
    """Whether it is known to be sound in single precision."""

    batches_itself: ClassVar[bool] = False
    """Whether a traced batch reaches it whole."""

    steps_in_time: ClassVar[bool] = False
    """Whether it marches through time, and so costs more and is less exact than a formula."""

    runs_backwards: ClassVar[bool] = False
    """Whether reverse mode is known to work on it, and to be worth doing chunk by chunk."""

    backward_lanes: ClassVar[int] = 16
    """With more on a CPU, what a backward pass keeps takes fresh pages of memory on every call."""

    _optimised_lightly: ClassVar[bool] = False
    """Whether one option is known to run as fast on a CPU with little of the compiler's help."""

    _runs_on_host: ClassVar[bool] = False
    """Whether it takes concrete options in Python, one at a time, and runs programs of its own."""

    _solves_ahead: ClassVar[bool] = False
    """Whether it has `_solved_ahead` and `_resumed`."""

    def _solved_ahead(self, chunk: Packed) -> list[Packed]:
        """Most of the work on one concrete option, by programs that many tasks share.

        The `chunk` is the structure of the inputs, this worker, and the inputs' leaves.
        """
        raise NotImplementedError

    def _resumed(self, *found: Any) -> Self:
        """Itself, with what was `_solved_ahead` in hand."""
        raise NotImplementedError

    def in_common_form(self, *inputs: Any) -> tuple | None:
        """A concrete chunk with the same results, if it can be put in a form that others share."""
        return None

    def field_size(self) -> int:
        """About how many numbers its largest array holds for each option, if that can be many."""
        return 1

    def chunks(self) -> tuple[int, int]:
        """Its smallest and largest chunks here: an accelerator has far more lanes to fill."""
        small, large = self.chunk_sizes
        if not on_accelerator():
            return small, large
        return small, max(large, min(self._accelerated()[1], _MOST_NUMBERS // self.field_size()))

    def _accelerated(self) -> tuple[int, int]:
        """The factor from each size of an accelerator's chunks to the next, and their limit."""
        return 8, 64 * self.chunk_sizes[1]

    def _few(self) -> int:
        """Up to so many options, the smallest chunks are the quicker."""
        return math.isqrt(4 * math.prod(self.chunks()))

    def fewest_alike(self, count: int) -> int:
        """The fewest options that a CPU cuts into chunks of the same size as `count` options."""
        return 1 if count <= self._few() else self._few() + 1

    def chunk_size(self, count: int) -> int:
        """The size of the chunks to cut `count` options into. The last is padded."""
        size, largest = self.chunks()
        if not on_accelerator():
            return size if count <= self._few() else largest
        # Its idle lanes cost nothing and each launch does, so one chunk takes all that it can.
        while size < count:
            size *= self._accelerated()[0]
        return min(size, largest)


class GroupWorker(Worker):
    """It works on a group of options at once. They differ only in the first of their inputs."""

    lanes: ClassVar[tuple[int, ...]] = (1024, 16384)
    """The sizes of group that it is compiled for."""

    def fewest(self, *inputs: Any) -> int:
        """How many options must be alike for a group to be quicker than taking them one by one."""
        return 1

    def in_common(self, *inputs: Any) -> list[np.ndarray]:
        """Whatever else must be equal within a group, with an element for each option."""
        return []

    def divided(self, rows: np.ndarray, *inputs: Any) -> list[np.ndarray]:
        """Rows that are alike, as groups that are each within its limits."""
        return np.array_split(rows, -(-len(rows) // self.lanes[-1]))

    def prepared(self, *inputs: Any) -> tuple:
        """A worker that holds whatever is laid out on the host for a group, and its inputs."""
        raise NotImplementedError
