"""The executor for arrays of the package sparse that are in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._linalg.blocks import BLOCK_BYTES, block_periods, joined, spans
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


def block_of(array: Any, order: Sequence[int]) -> SparseBlock:
    """Give a whole array as one block, with its axes in that order."""
    coo = _as_coo(array)
    return SparseBlock.of(
        [coo.coords[a] for a in order], coo.data, [coo.shape[a] for a in order]
    )


def sparse_executor(
    array: Any, order: Sequence[int], progress: Progress
) -> ThreadedExecutor:
    """Hand out sparse blocks. They share the array's values if time is its first axis."""
    coo = _as_coo(array)
    n_time, *sizes = (coo.shape[axis] for axis in order)
    step = block_periods(tuple(sizes), 64 * BLOCK_BYTES)
    if order[0] != 0 or step >= n_time:
        whole = block_of(coo, order)
        return ThreadedExecutor(whole.__getitem__, whole.shape, progress)  # type: ignore[arg-type]
    # A few periods at a time, so that the conversion holds little memory.
    pieces = []
    for span in spans(0, n_time, step):
        edges = np.array([span.start, span.stop], coo.coords.dtype)
        own = slice(*np.searchsorted(coo.coords[0], edges))
        coords = [
            coo.coords[0, own] - edges[0],
            *(coo.coords[a, own] for a in order[1:]),
        ]
        pieces.append(
            SparseBlock.of(coords, coo.data[own], [span.stop - span.start, *sizes])
        )

    def read(span: slice) -> Any:
        found = [
            piece[max(0, span.start - at * step) : span.stop - at * step]
            for at, piece in enumerate(pieces)
            if span.start - step < at * step < span.stop
        ]
        return found[0] if len(found) == 1 else joined(found)

    return ThreadedExecutor(read, (n_time, *sizes), progress)
