"""The products of `tensor` that start from a sparse block. All of their results are dense."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .blocks import Array, spans
from .sparse_block import SparseBlock

#: The signal is computed at this many stored values at a time, which saves memory.
_VALUES_AT_ONCE = 2**18


def to_dense(product: Any) -> Array:
    """Give a small product of matrices as an array, whether or not they were sparse."""
    return product if isinstance(product, np.ndarray) else product.toarray()


def contract(block: SparseBlock, matrix: Array, dim: int) -> Array:
    """Sum `dim` against the rows of `matrix`."""
    product = block.fibres(dim) @ np.ascontiguousarray(matrix)
    others = [size for axis, size in enumerate(block.shape) if axis != dim + 1]
    return np.ascontiguousarray(np.moveaxis(product.reshape(*others, -1), -1, dim + 1))


def project_around_long(block: SparseBlock, bases: Sequence[Array]) -> Array:
    """Contract every dim but the longest, of which there is at least one."""
    first, *rest = (basis for dim, basis in enumerate(bases) if dim != block.long)
    size = block.matrix.shape[1]
    others: Array = np.ones((1, 1))
    for basis in rest:
        others = np.kron(others, basis)
    projected = np.empty((len(block), size, first.shape[1], others.shape[1]))
    periods = [block[t : t + 1].matrix.T for t in range(len(block))]
    # One column at a time, so that the whole Kronecker product is never held.
    for column in range(first.shape[1]):
        rows = np.kron(first[:, column : column + 1], others)
        projected[:, :, column] = [period @ rows for period in periods]
    ranks = [basis.shape[1] for basis in (first, *rest)]
    return np.ascontiguousarray(
        np.moveaxis(projected.reshape(len(block), size, *ranks), 1, block.long + 1)
    )


def cross(left: SparseBlock, right_fibres: Any, dim: int) -> Array:
    """Sum ``L_kt R_kt'``, given the right side's fibres as rows, or None if it is `left`."""
    fibres = left.fibres(dim)
    if isinstance(right_fibres, np.ndarray):
        return np.asarray(fibres.T @ right_fibres)
    fibres = fibres.tocsr()
    right = fibres if right_fibres is None else right_fibres.tocsr()
    return to_dense(fibres.T.tocsr() @ right)


def sum_stored_values(block: SparseBlock, values: Array, axes: Sequence[int]) -> Array:
    """Add up one number per stored value, for each position along some axes."""
    sizes = [block.shape[axis] for axis in axes]
    totals = np.bincount(block.flat_positions(axes), values, int(np.prod(sizes)))
    return totals.reshape(sizes)


def signal_at_stored_values(block: SparseBlock, half: Array, basis: Array) -> Array:
    """Give a signal at the block's stored values alone, as ``(values,)``.

    `half` is the factors expanded along every dim but the longest, whose basis is `basis`.
    """
    by_row = np.moveaxis(half, block.long + 1, -1).reshape(block.matrix.shape[0], -1)
    rows = block.repeat_by_row(np.arange(len(by_row), dtype=np.int32))
    signal = np.empty(len(block.data))
    for span in spans(0, len(signal), _VALUES_AT_ONCE):
        signal[span] = np.vecdot(by_row[rows[span]], basis[block.matrix.indices[span]])
    return signal


def period_products(block: SparseBlock) -> Array:
    """Give the inner product of every two periods, as ``(periods, periods)``."""
    from scipy.sparse import csr_array

    cell_axes = range(1, block.ndim)
    _, cells = np.unique(block.flat_positions(cell_axes), return_inverse=True)
    periods = block.flat_positions([0])
    flat = csr_array((block.data, (periods, cells)), (len(block), len(cells)))
    return to_dense(flat @ flat.T)
