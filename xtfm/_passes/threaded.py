"""The executor for arrays in memory and for lazily opened files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, prod
from typing import Any

import numpy as np

from xtfm._base.threads import for_each
from xtfm._linalg.blocks import Array, Shape, shift_span

from .executor import SILENT, Progress, Task, slab_count

#: Slabs end where joined arrays do, unless a slab would span more than this many of them.
_MAX_ARRAYS_PER_SLAB = 4


@dataclass(frozen=True)
class ThreadedExecutor:
    """Runs on an array in memory, or on a file that `read` takes slabs from."""

    read: Callable[[slice], Array]
    shape: Shape
    progress: Progress = SILENT
    #: Slabs are multiples of this, so that a file's chunk is unpacked once per pass.
    stride: int = 1
    in_memory: bool = False
    #: If it joins several arrays, the number of periods in each.
    array_length: int = 0

    @classmethod
    def of(cls, array: Array, progress: Progress = SILENT) -> "ThreadedExecutor":
        """Wrap an array in memory."""
        return cls(array.__getitem__, array.shape, progress, in_memory=True)

    @classmethod
    def from_executors(
        cls, executors: Sequence["ThreadedExecutor"]
    ) -> "ThreadedExecutor":
        """Put arrays of one shape one after another. Only a slab that spans several is copied."""
        first = executors[0]
        length, *sizes = first.shape

        def read(span: slice) -> Array:
            pieces = []
            for index in range(span.start // length, ceil(span.stop / length)):
                start = max(span.start - index * length, 0)
                stop = min(span.stop - index * length, length)
                pieces.append(executors[index].read(slice(start, stop)))
            return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

        shape = (len(executors) * length, *sizes)
        return cls(read, shape, first.progress, first.stride, first.in_memory, length)

    @property
    def rereads_freely(self) -> bool:
        """Whether the values are in memory."""
        return self.in_memory

    def _slab_edges(self, min_periods: int) -> list[int]:
        """Give the first period of each slab, and then the number of periods."""
        n_time = self.shape[0]
        strides = ceil(n_time / self.stride)
        count = slab_count(n_time, self.shape[1:])
        count = min(count, strides, ceil(n_time / min_periods))
        length = self.array_length
        if 0 < n_time <= _MAX_ARRAYS_PER_SLAB * length * count:
            slabs_per_array = min(ceil(count * length / n_time), length)
            count = slabs_per_array * n_time // length
            return [k * n_time // count for k in range(count + 1)]
        return [
            min(n_time, k * strides // count * self.stride) for k in range(count + 1)
        ]

    def reduce(self, task: Task, halo: int = 0, min_periods: int = 1) -> Any:
        """Add up ``task(slab, span)``, where slabs run `halo` periods past spans."""
        n_time = self.shape[0]
        slabs = [slice(*pair) for pair in pairwise(self._slab_edges(min_periods))]
        total = None

        def work(span: slice) -> tuple[Any, int]:
            slab = self.read(slice(span.start, min(span.stop + halo, n_time)))
            return task(slab, span), span.stop - span.start

        def add(finished: tuple[Any, int]) -> None:
            nonlocal total
            result, n_periods = finished
            total = result if total is None else total + result
            self.progress.advance(n_periods)

        self.progress.start_pass(n_time)
        for_each(work, slabs, add)
        return total

    def map(self, task: Task, sizes: Shape) -> Array:
        """Join ``task(slab, span)`` along time."""
        output = np.empty((self.shape[0], *sizes))

        def write(slab: Array, span: slice) -> int:
            output[span] = task(slab, span)
            return 0

        if prod(sizes) <= prod(self.shape[1:]):
            self.reduce(write)
        else:
            # The output is the larger side, so it sets the size of a slab.
            ThreadedExecutor(self.read, output.shape, self.progress).reduce(write)
        return output

    def window(self, span: slice) -> "ThreadedExecutor":
        """Give an executor for some consecutive periods."""
        shape = (span.stop - span.start, *self.shape[1:])
        return ThreadedExecutor(
            lambda inner: self.read(shift_span(inner, span.start)),
            shape,
            self.progress,
            in_memory=self.in_memory,
        )
