"""The products of `tensor` that start from a sparse block. All of their results are dense."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .blocks import Array, spans
from .sparse_block import SparseBlock

_VALUES_AT_ONCE = 2**18


def dense(product: Any) -> Array:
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
    found = np.empty((len(block), size, first.shape[1], others.shape[1]))
    periods = [block[t : t + 1].matrix.T for t in range(len(block))]
    # One column at a time, so that the whole Kronecker product is never held.
    for at in range(first.shape[1]):
        rows = np.kron(first[:, at : at + 1], others)
        found[:, :, at] = [period @ rows for period in periods]
    ranks = [basis.shape[1] for basis in (first, *rest)]
    return np.ascontiguousarray(
        np.moveaxis(found.reshape(len(block), size, *ranks), 1, block.long + 1)
    )


def cross(left: SparseBlock, right_fibres: Any, dim: int) -> Array:
    """Sum ``L_kt R_kt'``, given the rows of the right side's fibres, or None for its own."""
    fibres = left.fibres(dim)
    if isinstance(right_fibres, np.ndarray):
        return np.asarray(fibres.T @ right_fibres)
    fibres = fibres.tocsr()
    return dense(
        fibres.T.tocsr() @ (fibres if right_fibres is None else right_fibres.tocsr())
    )


def sums(block: SparseBlock, values: Array, axes: Sequence[int]) -> Array:
    """Add up one number per held value, for each position along some axes."""
    sizes = [block.shape[axis] for axis in axes]
    return np.bincount(block.flat_positions(axes), values, int(np.prod(sizes))).reshape(
        sizes
    )


def expanded_at_values(block: SparseBlock, half: Array, basis: Array) -> Array:
    """Give a signal at the held values alone, from its expansion along all dims but the longest."""
    by_row = np.moveaxis(half, block.long + 1, -1).reshape(block.matrix.shape[0], -1)
    rows, found = (
        block.spread(np.arange(len(by_row), dtype=np.int32)),
        np.empty(len(block.data)),
    )
    for span in spans(0, len(found), _VALUES_AT_ONCE):
        found[span] = np.vecdot(by_row[rows[span]], basis[block.matrix.indices[span]])
    return found


def period_products(block: SparseBlock) -> Array:
    """Give the inner product of every two periods."""
    from scipy.sparse import csr_array

    _, cells = np.unique(
        block.flat_positions(range(1, block.ndim)), return_inverse=True
    )
    flat = csr_array(
        (block.data, (block.flat_positions([0]), cells)), (len(block), len(cells))
    )
    return dense(flat @ flat.T)
