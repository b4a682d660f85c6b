"""The executor interface.

An executor cuts time into *slabs*, the units that are read and scheduled. It hands
each slab to a task, and adds the results with ``+`` in a fixed order.
"""

from collections.abc import Callable
from math import ceil
from typing import Any, Protocol

from xtfm._linalg.blocks import MEGABYTE, Array, Shape, period_bytes

Task = Callable[[Array, slice], Any]

#: A smaller array gets fewer slabs, rather than slabs much smaller than this.
_MIN_SLAB_BYTES = 2 * MEGABYTE
#: A larger array gets more slabs, rather than slabs larger than this.
_MAX_SLAB_BYTES = 32 * MEGABYTE
#: The number of slabs between those limits.
#: Fixed, not taken from the core count, so that sums do not depend on the thread count.
_SLABS = 16


class Progress:
    """Receives news of each pass; this base class ignores it."""

    #: Whether an executor should go to any trouble to report.
    active = False

    def start_pass(self, periods: int) -> None:
        """Begin a pass over that many periods."""

    def advance(self, periods: int) -> None:
        """Count finished periods."""


SILENT = Progress()


class Executor(Protocol):
    """Runs tasks over the slabs of an array whose first axis is time."""

    @property
    def shape(self) -> Shape:
        """The shape of the array."""

    @property
    def in_memory(self) -> bool:
        """Whether a slab is a view, so that a long one takes no memory."""

    @property
    def rereads_freely(self) -> bool:
        """Whether the values are in memory, so that a pass waits for no file."""

    def reduce(self, task: Task, halo: int = 0, min_periods: int = 1) -> Any:
        """Add up ``task(slab, span)``, where slabs run `halo` periods past spans."""

    def map(self, task: Task, sizes: Shape) -> Any:
        """Join ``task(slab, span)`` along time; lazily if the array is chunked."""

    def window(self, span: slice) -> "Executor":
        """Give an executor for some consecutive periods."""


def slab_count(n_time: int, sizes: Shape) -> int:
    """Choose the number of slabs for `n_time` periods of shape `sizes`."""
    total = n_time * period_bytes(sizes)
    count = min(_SLABS, ceil(total / _MIN_SLAB_BYTES))
    count = max(count, ceil(total / _MAX_SLAB_BYTES))
    # An even number of equal slabs keeps workers busy to the end.
    return min(n_time, count if count == 1 else count + count % 2)


def slab_periods(n_time: int, sizes: Shape) -> int:
    """Choose the number of periods in a slab."""
    return ceil(n_time / slab_count(n_time, sizes))
