"""The executor for dask arrays. It runs on whichever scheduler the caller has set."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise
from math import prod
from operator import add
from typing import Any
from uuid import uuid4

import numpy as np

from xtfm._base.threads import single_threaded_blas
from xtfm._linalg.blocks import Array, Shape, concatenate_blocks

from .executor import Progress, Task, slab_periods
from .sparse_periods import as_sparse_block

#: Results are added in a tree, this many at each node.
_FAN_IN = 4


@dataclass(frozen=True)
class _Runner:
    """Runs a task on a dask worker. As one node of the graph, it is sent only once."""

    task: Task

    def run(self, start: int, stop: int, slab: Array, *following: Array) -> Any:
        # Masks become NaN first, since joining would drop them.
        blocks = [_as_block(chunk) for chunk in (slab, *following)]
        whole = concatenate_blocks(blocks) if following else blocks[0]
        with single_threaded_blas():
            return self.task(whole, slice(start, stop))


def _as_block(slab: Any) -> Any:
    if hasattr(slab, "todense"):
        return as_sparse_block(slab, range(slab.ndim))
    if isinstance(slab, np.ma.MaskedArray):
        return np.ma.filled(slab.astype(np.float64), np.nan)
    return np.asarray(slab)


def _head(slab: Array, periods: int) -> Array:
    return slab[:periods].copy()  # A view would keep the whole slab in memory.


def _total(*results: Any) -> Any:
    return reduce(add, results)


def _tick(result: Any, periods: int) -> int:
    """Count a slab's periods. It takes the result only so as to run once that is ready."""
    return periods


def _node(function: Any, *arguments: Any) -> Any:
    import dask

    return dask.delayed(function, pure=False)(*arguments)


@dataclass(frozen=True)
class DaskExecutor:
    """Runs on a dask array whose chunks are slabs: whole in every dim but time."""

    array: Any
    progress: Progress
    in_memory = False
    rereads_freely = False

    @classmethod
    def of(cls, array: Any, progress: Progress, output: Shape = ()) -> "DaskExecutor":
        """Rechunk an array into slabs, unless its chunks serve as they are."""
        sizes = array.shape[1:]
        periods = slab_periods(array.shape[0], max(sizes, output, key=prod))
        lengths = array.chunks[0]
        are_slabs = all(len(chunks) == 1 for chunks in array.chunks[1:])
        if not are_slabs or output or min(lengths) == 0 or 2 * max(lengths) <= periods:
            array = array.rechunk((periods, *sizes))
        return cls(array, progress)

    @classmethod
    def from_executors(cls, executors: Sequence["DaskExecutor"]) -> "DaskExecutor":
        """Put arrays of one shape one after another."""
        import dask.array

        arrays = [executor.array for executor in executors]
        return cls(dask.array.concatenate(arrays), executors[0].progress)

    @property
    def shape(self) -> Shape:
        """The shape of the array."""
        return self.array.shape

    def _slab_results(self, task: Task, halo: int = 0) -> list[Any]:
        """Give each slab's delayed result. Its halo comes from the heads of the slabs after it."""
        import dask

        runner = dask.delayed(_Runner(task), name=f"xtfm-{uuid4().hex}", traverse=False)
        slabs = self.array.to_delayed().ravel()
        edges = [0, *accumulate(self.array.chunks[0])]
        results = []
        for index, (start, stop) in enumerate(pairwise(edges)):
            following = [
                _node(_head, slabs[later], stop + halo - edges[later])
                for later in range(index + 1, min(index + 1 + halo, len(slabs)))
                if edges[later] < stop + halo
            ]
            results.append(
                _node(_Runner.run, runner, start, stop, slabs[index], *following)
            )
        return results

    def reduce(self, task: Task, halo: int = 0, min_periods: int = 1) -> Any:
        """Add up ``task(slab, span)``, where slabs run `halo` periods past spans."""
        results = level = self._slab_results(task, halo)
        while len(level) > 1:
            starts = range(0, len(level), _FAN_IN)
            level = [_node(_total, *level[i : i + _FAN_IN]) for i in starts]
        if not self.progress.active:
            return level[0].compute()
        self.progress.start_pass(self.shape[0])
        return self._compute_with_progress(level[0], results)

    def _compute_with_progress(self, total: Any, results: list[Any]) -> Any:
        import dask

        counts = zip(results, self.array.chunks[0], strict=True)
        ticks = [_node(_tick, result, periods) for result, periods in counts]
        client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
        if hasattr(client, "compute"):
            from distributed import as_completed

            futures = client.compute([total, *ticks])
            for future in as_completed(futures[1:], loop=client.loop):
                self.progress.advance(future.result())
            return futures[0].result()

        from dask.callbacks import Callback

        keys = {tick.key for tick in ticks}

        def report(key: Any, result: Any, *_: Any) -> None:
            if key in keys:
                self.progress.advance(result)

        # Passed to this run alone, beside the user's own; entering it would be global.
        callbacks = [*Callback.active, (None, None, None, report, None)]
        return dask.compute(total, *ticks, callbacks=callbacks)[0]

    def map(self, task: Task, sizes: Shape) -> Any:
        """Join ``task(slab, span)`` along time, lazily."""
        import dask.array

        counts = zip(self._slab_results(task), self.array.chunks[0], strict=True)
        return dask.array.concatenate(
            [dask.array.from_delayed(slab, (n, *sizes), float) for slab, n in counts]
        )

    def window(self, span: slice) -> "DaskExecutor":
        """Give an executor for some consecutive periods."""
        return DaskExecutor(self.array[span], self.progress)
