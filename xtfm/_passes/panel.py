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
    concatenate_blocks,
    first_positions,
    shift_span,
    spans,
    stored_values,
)
from xtfm._linalg.sparse_block import SparseBlock

from .executor import Executor
from .threaded import ThreadedExecutor

BlockFunction = Callable[[Array, slice], Array]

#: A prepared panel up to this size may be kept in memory.
_CACHE_BYTES = 16 * MEGABYTE


class Parts(tuple[Any, ...]):
    """What a block yields. ``+`` sums the arrays among them and joins the lists."""

    def __add__(self, other: Any) -> "Parts":
        return Parts(left + right for left, right in zip(self, other, strict=True))


def _prepared_blocks(
    slab: Array, span: slice, periods: int, prepare: BlockFunction, halo: int = 0
) -> Iterator[tuple[Array, slice]]:
    """Cut a slab into blocks of `periods`, and yield each prepared, with its span of time."""
    for block_span in spans(span.start, span.stop, periods):
        raw = slab[block_span.start - span.start : block_span.stop - span.start + halo]
        with_halo = slice(block_span.start, block_span.start + len(raw))
        yield prepare(raw, with_halo), block_span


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

    def map_blocks(
        self, function: BlockFunction, sizes: Shape | None = None
    ) -> "Panel":
        """See the panel through one more function, which gives blocks of `sizes`."""
        prepare = self.prepare
        return Panel(
            self.executor,
            self.sizes if sizes is None else sizes,
            lambda block, span: function(prepare(block, span), span),
            self.is_sparse and (sizes is None or len(sizes) == 1 == len(self.sizes)),
        )

    def window(self, span: slice) -> "Panel":
        """Give some consecutive periods as a panel."""
        prepare = self.prepare
        return Panel(
            self.executor.window(span),
            self.sizes,
            lambda block, inner: prepare(block, shift_span(inner, span.start)),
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
            blocks = _prepared_blocks(slab, span, periods, prepare, halo)
            total = Parts(function(*next(blocks)))
            for block, block_span in blocks:
                total += function(block, block_span)
                del block  # Or it would be held while the next is prepared.
            return Parts(finish(total))

        # Larger blocks than usual are of no use in slabs that are shorter than they are.
        min_periods = periods if block_bytes > BLOCK_BYTES else 1
        return self.executor.reduce(task, halo, min_periods)

    def to_array(self) -> Any:
        """Give the prepared array, which is lazy if the data is chunked."""
        prepare, sizes = self.prepare, self.sizes
        periods = min(block_periods(sizes), block_periods(self.executor.shape[1:]))

        def task(slab: Array, span: slice) -> Array:
            prepared = np.empty((len(slab), *sizes))
            for block, block_span in _prepared_blocks(slab, span, periods, prepare):
                prepared[shift_span(block_span, -span.start)] = block
            return prepared

        return self.executor.map(task, sizes)

    def collect(self) -> Array:
        """Compute the prepared array now."""
        return concatenate_blocks(self.scan(lambda block, _: [[block]])[0])

    def cache_if_small(self) -> "Panel":
        """Hold a small panel in memory, so that later passes do not prepare it."""
        return Panel.of(self.collect()) if 8 * self.n_values <= _CACHE_BYTES else self

    def locate(self, test: Callable[[Array], Array], limit: int) -> tuple[int, Array]:
        """Count the values that pass `test`, and locate the first as ``(limit, ndim)``."""

        def search(block: Array, span: slice) -> tuple[int, list[Array]]:
            mask = test(stored_values(block))
            first = first_positions(block, mask, limit)
            first[:, 0] += span.start
            return int(np.count_nonzero(mask)), [first]

        count, positions = self.scan(search)
        return count, np.concatenate(positions)[:limit]
