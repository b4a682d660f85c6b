"""The executor for arrays in memory and for lazily opened files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, prod
from typing import Any

import numpy as np

from xtfm._base.threads import for_each
from xtfm._linalg.blocks import Array, Shape, shifted

from .executor import SILENT, Progress, Task, slab_count

#: Arrays are short if a slab spans more than this many.
_SHORT = 4


@dataclass(frozen=True)
class ThreadedExecutor:
    """Runs on an array in memory, or on a file that `read` takes slabs from."""

    read: Callable[[slice], Array]
    shape: Shape
    progress: Progress = SILENT
    #: Slabs are multiples of this, so that a file's chunk is unpacked once per pass.
    stride: int = 1
    in_memory: bool = False
    #: If it is joined from arrays, their length. Slabs end where those do, unless they are short.
    run: int = 0

    @classmethod
    def of(cls, array: Array, progress: Progress = SILENT) -> "ThreadedExecutor":
        """Wrap an array in memory."""
        return cls(array.__getitem__, array.shape, progress, in_memory=True)

    @classmethod
    def joined(cls, parts: Sequence["ThreadedExecutor"]) -> "ThreadedExecutor":
        """Put arrays of one shape one after another. Only a slab that spans several is copied."""
        first, (length, *sizes) = parts[0], parts[0].shape

        def read(span: slice) -> Array:
            pieces = [
                parts[at].read(
                    slice(
                        max(span.start - at * length, 0),
                        min(span.stop - at * length, length),
                    )
                )
                for at in range(span.start // length, ceil(span.stop / length))
            ]
            return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

        return cls(
            read,
            (len(parts) * length, *sizes),
            first.progress,
            first.stride,
            first.in_memory,
            length,
        )

    def reduce(self, task: Task, halo: int = 0, min_periods: int = 1) -> Any:
        """Add up ``task(slab, span)``, where slabs run `halo` periods past spans."""
        n_time = self.shape[0]
        strides = ceil(n_time / self.stride)
        count = min(
            slab_count(n_time, self.shape[1:]), strides, ceil(n_time / min_periods)
        )
        edges = [
            min(n_time, k * strides // count * self.stride) for k in range(count + 1)
        ]
        if 0 < n_time <= _SHORT * self.run * count:
            count = min(ceil(count * self.run / n_time), self.run) * n_time // self.run
            edges = [k * n_time // count for k in range(count + 1)]
        total = None

        def work(span: slice) -> tuple[Any, int]:
            slab = self.read(slice(span.start, min(span.stop + halo, n_time)))
            return task(slab, span), span.stop - span.start

        def add(finished: tuple[Any, int]) -> None:
            nonlocal total
            result, count = finished
            total = result if total is None else total + result
            self.progress.advance(count)

        self.progress.start_pass(n_time)
        for_each(work, [slice(*pair) for pair in pairwise(edges)], add)
        return total

    def map(self, task: Task, sizes: Shape) -> Array:
        """Join ``task(slab, span)`` along time."""
        joined = np.empty((self.shape[0], *sizes))

        def write(slab: Array, span: slice) -> int:
            joined[span] = task(slab, span)
            return 0

        if prod(sizes) <= prod(self.shape[1:]):
            self.reduce(write)
        else:
            # The output is the larger side, so it sets the size of a slab.
            ThreadedExecutor(self.read, joined.shape, self.progress).reduce(write)
        return joined

    def window(self, span: slice) -> "ThreadedExecutor":
        """Give an executor for some consecutive periods."""
        shape = (span.stop - span.start, *self.shape[1:])
        return ThreadedExecutor(
            lambda part: self.read(shifted(part, span.start)),
            shape,
            self.progress,
            in_memory=self.in_memory,
        )
