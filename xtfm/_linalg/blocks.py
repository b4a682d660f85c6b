"""A *block* is some consecutive periods, shaped ``(periods, p_1, ..., p_K)``."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .sparse_block import SparseBlock

Array = NDArray[Any]
Shape = tuple[int, ...]

MEGABYTE = 2**20
#: The usual size of a block, which is meant to stay in the processor's cache.
BLOCK_BYTES = 4 * MEGABYTE


def spans(start: int, stop: int, length: int) -> list[slice]:
    """Cut a range into consecutive slices of at most `length`."""
    return [
        slice(first, min(first + length, stop)) for first in range(start, stop, length)
    ]


def shift_span(span: slice, offset: int) -> slice:
    """Move a span along time."""
    return slice(span.start + offset, span.stop + offset)


def period_bytes(sizes: Shape) -> int:
    """Give the size of one period in double precision."""
    return 8 * max(1, prod(sizes))


def block_periods(sizes: Shape, block_bytes: int = BLOCK_BYTES) -> int:
    """Choose the number of periods in a block."""
    return max(1, block_bytes // period_bytes(sizes))


@np.errstate(invalid="ignore")  # The cast of a signalling NaN.
def as_float(block: Any, span: slice | None = None) -> Any:
    """Give a block in double precision and C order, copying only if needed.

    `span` is ignored. It lets a `Panel` use this function to prepare its blocks.
    """
    if isinstance(block, SparseBlock):
        return block
    return np.ascontiguousarray(block, dtype=np.float64)


@np.errstate(invalid="ignore")
def with_quiet_nans(block: Array) -> Array:
    """Copy a block in double precision, with plain NaN for signalling ones such as R's NA.

    `np.fmax` and its like skip only plain NaN.
    """
    return np.add(block, 0.0, dtype=np.float64, order="C")


def concatenate_blocks(blocks: Sequence[Any]) -> Any:
    """Put blocks one after another."""
    is_sparse = isinstance(blocks[0], SparseBlock)
    return (
        SparseBlock.concatenate_periods(blocks) if is_sparse else np.concatenate(blocks)
    )


def stored_values(block: Any) -> Array:
    """Give a block's values, without the zeros that a sparse block does not store."""
    return block.data if isinstance(block, SparseBlock) else np.asarray(block)


def first_positions(block: Any, mask: Array, limit: int) -> Array:
    """Locate the first `limit` `stored_values` where `mask` is true, as ``(count, ndim)``."""
    flat = np.flatnonzero(mask)
    if isinstance(block, SparseBlock) and len(flat):
        flat = np.sort(block.flat_positions(range(block.ndim))[flat])
    return np.column_stack(np.unravel_index(flat[:limit], block.shape))


def by_period(values: Array, block: Array) -> Array:
    """Reshape `values`, which is ``(periods,)``, to broadcast against a block."""
    return values.reshape(-1, *[1] * (block.ndim - 1))


def zero_where(mask: Array, block: Array) -> Array:
    """Copy a block with zeros where `mask` is true."""
    # Masking the bits has no branch to mispredict; np.where is slow on a scattered mask.
    keep = mask.view(np.int8) - np.int8(1)
    return (block.view(np.int64) & keep).view(np.float64)


def zero_missing(block: Array, span: slice | None = None) -> Array:
    """Copy a block with zeros for NaN."""
    return zero_where(np.isnan(block), block)


def fill_missing(block: Array, fills: Array) -> Array:
    """Give the block with `fills` in place of its NaN. The result overwrites `fills`."""
    # These skip NaN with no branch to mispredict.
    return np.fmin(np.fmax(fills, block, out=fills), block, out=fills)
