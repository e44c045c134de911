"""What the runtime needs to know of the thing that works on a chunk."""

import math
from typing import ClassVar

from jaxfd._inputs.fields import Node
from jaxfd._numerics.backend import on_accelerator

# An accelerator's chunks grow by this factor from one size to the next,
_GROWTH = 8
# to this many times a CPU's largest, or until an array has this many numbers.
_ACCELERATED, _MOST_NUMBERS = 64, 2**22


class Worker(Node):
    """It is compiled once for each size of chunk."""

    chunk_sizes: ClassVar[tuple[int, int]] = (1, 128)
    """The batch sizes it is compiled for on a CPU: one for latency, and one for throughput."""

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

    def field_size(self) -> int:
        """About how many numbers its largest array holds for each option, if that can be many."""
        return 1

    def chunks(self) -> tuple[int, int]:
        """Its smallest and largest chunks here: an accelerator has far more lanes to fill."""
        small, large = self.chunk_sizes
        if not on_accelerator():
            return small, large
        return small, max(large, min(_ACCELERATED * large, _MOST_NUMBERS // self.field_size()))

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
            size *= _GROWTH
        return min(size, largest)
