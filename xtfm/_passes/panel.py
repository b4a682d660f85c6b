"""The one interface that estimators use: passes over cache-sized blocks of time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from xtfm._linalg.blocks import (
    BLOCK_BYTES,
    MEGABYTE,
    Array,
    Shape,
    as_float,
    block_periods,
    first_positions,
    held_values,
    joined,
    shifted,
    spans,
)
from xtfm._linalg.sparse_block import SparseBlock

from .executor import Executor
from .threaded import ThreadedExecutor

BlockFunction = Callable[[Array, slice], Array]

_CACHE_BYTES = 16 * MEGABYTE


class Parts(tuple[Any, ...]):
    """What a block yields. ``+`` sums the arrays among them and joins the lists."""

    def __add__(self, other: Any) -> "Parts":
        return Parts(mine + theirs for mine, theirs in zip(self, other, strict=True))


def _blocks(
    slab: Array, span: slice, periods: int, prepare: BlockFunction, halo: int = 0
) -> Iterator[tuple[Array, slice]]:
    for own in spans(span.start, span.stop, periods):
        raw = slab[own.start - span.start : own.stop - span.start + halo]
        yield prepare(raw, slice(own.start, own.start + len(raw))), own


@dataclass(frozen=True)
class Panel:
    """An executor's array, seen through a function that prepares each block.

    Blocks may be views of the user's data, so no function may write to one. Tasks may
    travel to other processes, so they must not refer to the panel or its executor.
    """

    executor: Executor
    sizes: Shape
    prepare: BlockFunction = as_float
    #: Whether its blocks are sparse. A function that changes their sizes makes them dense.
    is_sparse: bool = False

    @classmethod
    def of(cls, array: Array) -> "Panel":
        """Wrap an array in memory."""
        return cls(
            ThreadedExecutor.of(array),
            array.shape[1:],
            is_sparse=isinstance(array, SparseBlock),
        )

    @property
    def n_time(self) -> int:
        """The number of periods."""
        return self.executor.shape[0]

    @property
    def n_values(self) -> int:
        """The number of periods times the number of cells."""
        return self.n_time * prod(self.sizes)

    def mapped(self, function: BlockFunction, sizes: Shape | None = None) -> "Panel":
        """See the panel through one more function, which gives blocks of `sizes`."""
        before = self.prepare
        return Panel(
            self.executor,
            self.sizes if sizes is None else sizes,
            lambda block, span: function(before(block, span), span),
            self.is_sparse and (sizes is None or len(sizes) == 1 == len(self.sizes)),
        )

    def window(self, span: slice) -> "Panel":
        """Give some consecutive periods as a panel."""
        prepare = self.prepare
        return Panel(
            self.executor.window(span),
            self.sizes,
            lambda block, part: prepare(block, shifted(part, span.start)),
            self.is_sparse,
        )

    def scan(
        self,
        function: Callable[[Array, slice], Sequence[Any]],
        *,
        halo: int = 0,
        block_bytes: int = BLOCK_BYTES,
        finish: Callable[[Parts], Sequence[Any]] = Parts,
    ) -> Parts:
        """Make one pass, adding up ``function(block, span)``.

        A block runs up to `halo` periods past its span. `finish` converts the total
        of each slab before slabs are added.
        """
        prepare = self.prepare
        periods = block_periods(self.executor.shape[1:], block_bytes)

        def task(slab: Array, span: slice) -> Parts:
            blocks = _blocks(slab, span, periods, prepare, halo)
            total = Parts(function(*next(blocks)))
            for block, own in blocks:
                total += function(block, own)
                del block  # Or it would be held while the next is prepared.
            return Parts(finish(total))

        return self.executor.reduce(
            task, halo, periods if block_bytes > BLOCK_BYTES else 1
        )

    def to_array(self) -> Any:
        """Give the prepared array, which is lazy if the data is chunked."""
        prepare, sizes = self.prepare, self.sizes
        periods = min(block_periods(sizes), block_periods(self.executor.shape[1:]))

        def task(slab: Array, span: slice) -> Array:
            whole = np.empty((len(slab), *sizes))
            for block, own in _blocks(slab, span, periods, prepare):
                whole[own.start - span.start : own.stop - span.start] = block
            return whole

        return self.executor.map(task, sizes)

    def collect(self) -> Array:
        """Compute the prepared array now."""
        return joined(self.scan(lambda block, _: [[block]])[0])

    def cached(self) -> "Panel":
        """Hold a small panel in memory, so that later passes do not prepare it."""
        return Panel.of(self.collect()) if 8 * self.n_values <= _CACHE_BYTES else self

    def locate(self, test: Callable[[Array], Array], limit: int) -> tuple[int, Array]:
        """Count the values that pass `test`, and give the first positions."""

        def search(block: Array, span: slice) -> tuple[int, list[Array]]:
            marks = test(held_values(block))
            first = first_positions(block, marks, limit)
            first[:, 0] += span.start
            return int(np.count_nonzero(marks)), [first]

        count, found = self.scan(search)
        return count, np.concatenate(found)[:limit]
