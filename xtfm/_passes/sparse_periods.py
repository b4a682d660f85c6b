"""The executor for arrays of the package sparse that are in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._linalg.blocks import BLOCK_BYTES, block_periods, concatenate_blocks, spans
from xtfm._linalg.sparse_block import SparseBlock

from .executor import Progress
from .threaded import ThreadedExecutor


def _as_coo(array: Any) -> Any:
    if array.fill_value != 0:
        raise InputError(
            f"The sparse array stands for {array.fill_value} where it has no entry, and "
            f"must stand for 0.",
            InPython("If NaN means zero, pass da.fillna(0)."),
            InPython("Otherwise make it dense, with da.as_numpy()."),
        )
    return array.asformat("coo")


def as_sparse_block(array: Any, order: Sequence[int]) -> SparseBlock:
    """Give a whole array as one block, with its axes in that order."""
    coo = _as_coo(array)
    coords = [coo.coords[axis] for axis in order]
    return SparseBlock.of(coords, coo.data, [coo.shape[axis] for axis in order])


def sparse_executor(
    array: Any, order: Sequence[int], progress: Progress
) -> ThreadedExecutor:
    """Hand out sparse blocks. They share the array's values if time is its first axis."""
    coo = _as_coo(array)
    n_time, *sizes = (coo.shape[axis] for axis in order)
    step = block_periods(tuple(sizes), 64 * BLOCK_BYTES)
    if order[0] != 0 or step >= n_time:
        whole = as_sparse_block(coo, order)
        return ThreadedExecutor(whole.__getitem__, whole.shape, progress)  # type: ignore[arg-type]
    # A few periods at a time, so that the conversion holds little memory.
    pieces = []
    for span in spans(0, n_time, step):
        edges = np.array([span.start, span.stop], coo.coords.dtype)
        entries = slice(*np.searchsorted(coo.coords[0], edges))
        coords = [coo.coords[axis, entries] for axis in order]
        coords[0] = coords[0] - edges[0]
        shape = [span.stop - span.start, *sizes]
        pieces.append(SparseBlock.of(coords, coo.data[entries], shape))

    def read(span: slice) -> Any:
        blocks = [
            piece[max(0, span.start - start) : span.stop - start]
            for start, piece in zip(range(0, n_time, step), pieces, strict=True)
            if span.start - step < start < span.stop
        ]
        return blocks[0] if len(blocks) == 1 else concatenate_blocks(blocks)

    return ThreadedExecutor(read, (n_time, *sizes), progress)
