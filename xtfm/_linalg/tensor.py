"""Products on a block of periods, shaped ``(periods, p_1, ..., p_K)``.

A `dim` counts the non-time axes from 0, and dim k has a *basis* of shape ``(p_k, r_k)``.
No function forms a Kronecker product. Those that passes apply to the data itself also
take a sparse block.
"""

from collections.abc import Container, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from . import offset_products, sparse_products
from .blocks import Array, Shape, spans, stored_values
from .sparse_block import SparseBlock

#: Below this many columns per row, one large product beats a batch of small ones.
_BATCH_WIDTH = 8
#: A large block is rearranged this many values at a time, which saves memory.
_MAX_COPIED_VALUES = 2**17


def fibres(block: Array, dim: int) -> Array:
    """View a block as ``(before, p_k, after)``."""
    shape = block.shape
    return block.reshape(prod(shape[: dim + 1]), shape[dim + 1], prod(shape[dim + 2 :]))


def unfold_block(block: Array, dim: int) -> Array:
    """Lay each period out as a matrix with a row per label: ``(periods, p_k, p_-k)``."""
    return np.moveaxis(block, dim + 1, 1).reshape(len(block), block.shape[dim + 1], -1)


def fibre_rows(block: Array, dim: int) -> Array:
    """Stack every fibre along `dim` as a row, in order of time: ``(periods * p_-k, p_k)``."""
    if isinstance(block, SparseBlock):
        if block.offset is not None:
            return fibre_rows(block.toarray(), dim)
        return block.fibres(dim).tocsr()
    return fibres(block, dim).transpose(0, 2, 1).reshape(-1, block.shape[dim + 1])


def replace_size(shape: Sequence[int], position: int, size: int) -> Shape:
    """Replace one entry of a shape."""
    return (*shape[:position], size, *shape[position + 1 :])


def _add_offset(product: Array, offset_term: Array | float) -> Array:
    """Add in place what a sparse block's offset contributes, which is 0.0 if it has none."""
    if isinstance(offset_term, np.ndarray):
        product += offset_term
    return product


def contract(block: Array, matrix: Array, dim: int) -> Array:
    """Sum `dim` against the rows of a ``(p_k, n)`` matrix, so that its length becomes n."""
    if isinstance(block, SparseBlock):
        product = sparse_products.contract(block, matrix, dim)
        return _add_offset(product, offset_products.contract(block, {dim: matrix}))
    view = fibres(block, dim)
    product = matrix.T @ view if view.shape[2] > 1 else view[:, :, 0] @ matrix
    return product.reshape(replace_size(block.shape, dim + 1, matrix.shape[1]))


def widths(bases: Sequence[Array]) -> Shape:
    """Give the number of columns of each basis."""
    return tuple(basis.shape[1] for basis in bases)


def project(block: Array, bases: Sequence[Array], skip: int | None = None) -> Array:
    """Contract every dim but `skip` with its basis, giving ``(periods, r_1, ..., r_K)``."""
    if isinstance(block, SparseBlock):
        return _project_sparse(block, bases, skip)
    return _project_rest(block, bases, {skip})


def _project_sparse(block: Any, bases: Sequence[Array], skip: int | None) -> Any:
    if skip == block.long:
        if len(bases) == 1:
            return block
        others = {dim: basis for dim, basis in enumerate(bases) if dim != skip}
        product = sparse_products.project_around_long(block, bases)
        return _add_offset(product, offset_products.contract(block, others))
    short = contract(block, bases[block.long], block.long)
    return _project_rest(short, bases, {skip, block.long})


def _project_rest(
    block: Array, bases: Sequence[Array], done: Container[int | None]
) -> Array:
    for dim, basis in enumerate(bases):
        if dim not in done:
            block = contract(block, basis, dim)
    return block


def expand(factors: Array, bases: Sequence[Array], skip: int | None = None) -> Array:
    """Multiply every dim but `skip` by its basis: the adjoint of `project`."""
    for dim in reversed(range(len(bases))):
        if dim != skip:
            factors = contract(factors, bases[dim].T, dim)
    return factors


def margin(block: Array, vectors: Sequence[Array], dim: int) -> Array:
    """Contract every dim but `dim` with a vector that differs from period to period.

    ``vectors[k]`` is ``(periods, p_k)``, and the result is ``(periods, p_dim)``. The block
    may have length 1 along any axis that it does not vary along.
    """
    for k in reversed(range(len(vectors))):
        if k == dim:
            continue
        weights = vectors[k]
        if block.shape[k + 1] <= 1:
            weights = weights.sum(axis=1, keepdims=True)
        n_before = prod(block.shape[1 : k + 1])
        view = block.reshape(len(block), n_before, weights.shape[1], -1)
        if view.shape[3] == 1:
            product = view[..., 0] @ weights[:, :, np.newaxis]
        else:
            product = weights[:, np.newaxis, np.newaxis] @ view
        block = product.reshape(len(product), *replace_size(block.shape[1:], k, 1))
    return block.reshape(len(block), -1)


def project_around_each(block: Array, bases: Sequence[Array]) -> list[Array]:
    """Give ``project(block, bases, skip=k)`` for every k.

    The dims share partial projections, so only two products see the whole block.
    """
    if isinstance(block, SparseBlock):
        long = block.long
        short = contract(block, bases[long], long)
        return [
            project(block, bases, long)
            if dim == long
            else _project_rest(short, bases, {dim, long})
            for dim in range(len(bases))
        ]
    projections = []
    for dim, basis in enumerate(bases[:-1]):
        projections.append(_project_rest(block, bases, range(dim + 1)))
        block = contract(block, basis, dim)
    return [*projections, block]


def cross(left: Array, right: Array, dim: int) -> Array:
    """Sum ``L_kt R_kt'`` over the periods of two blocks, giving ``(p_k of left, p_k of right)``.

    numpy halves the work when it sees the same array on both sides. Its ``@`` keeps
    the interpreter's lock if the result is small, however long the sum; ``dot`` does not.
    """
    if isinstance(left, SparseBlock):
        right_rows = None
        if isinstance(right, np.ndarray):
            right_rows = fibre_rows(right, dim)
        elif right is not left:
            right_rows = right.fibres(dim)
        product = sparse_products.cross(left, right_rows, dim)
        del right_rows  # It may be a copy of the block.
        return _add_offset(product, offset_products.cross(left, right, dim))
    left_view, right_view = fibres(left, dim), fibres(right, dim)
    if len(left_view) == 1:
        return np.dot(left_view[0], right_view[0].T)
    if left_view.shape[2] >= _BATCH_WIDTH * left_view.shape[1]:
        return (left_view @ right_view.transpose(0, 2, 1)).sum(axis=0)
    stacked = fibre_rows(left, dim)
    return np.dot(stacked.T, stacked if right is left else fibre_rows(right, dim))


def gram(block: Array, dim: int) -> Array:
    """Sum ``X_kt X_kt'`` over the periods of a block, giving ``(p_k, p_k)``."""
    if isinstance(block, SparseBlock):
        return cross(block, block, dim)
    view = fibres(block, dim)
    count, size, width = view.shape
    # `cross` copies such a block into rows. Runs of a large one keep that copy small.
    if 1 < width < _BATCH_WIDTH * size:
        run = _MAX_COPIED_VALUES // (size * width)
        is_worth_a_product = run > 1 and run * width >= _BATCH_WIDTH * size
        if is_worth_a_product and count > 2 * run:
            return reduce(
                np.add, (gram(view[span], 0) for span in spans(0, count, run))
            )
    return cross(view, view, 0)


def sum_of_squares(block: Array) -> float:
    """Sum the squares of all cells."""
    if isinstance(block, SparseBlock) and block.offset is not None:
        return float(offset_products.square_sums(block, []))
    flat = stored_values(block).reshape(-1)
    return float(np.dot(flat, flat))


def period_squares(block: Array) -> Array:
    """Sum the squares of each period's cells, giving ``(periods,)``."""
    if isinstance(block, SparseBlock):
        return offset_products.square_sums(block, [0])
    flat = block.reshape(len(block), -1)
    return np.vecdot(flat, flat)


def label_squares(block: Array, span: slice | None = None) -> list[Array]:
    """Sum the squares of each label's values, giving a ``(p_k,)`` array for every dim."""
    axes = range(1, block.ndim)
    if isinstance(block, SparseBlock):
        return [offset_products.square_sums(block, [axis]) for axis in axes]
    squares = np.einsum("t...,t...->...", block, block)[np.newaxis]
    return [fibres(squares, axis - 1).sum(axis=(0, 2)) for axis in axes]


def subspace_distance(first: Array, second: Array) -> float:
    """Measure the paper's distance between the spans of two orthonormal bases."""
    wide, narrow = sorted((first, second), key=lambda basis: -basis.shape[1])
    # One minus a trace would lose half of the digits near zero.
    outside = wide - narrow @ (narrow.T @ wide)
    return min(1.0, float(np.sqrt(sum_of_squares(outside) / wide.shape[1])))


def compress_periods(block: Array) -> Array:
    """Replace the periods by at most one per cell, with the same sums of products over time."""
    flat = block.reshape(len(block), -1)
    if len(flat) <= flat.shape[1]:
        return block
    return np.reshape(np.linalg.qr(flat, mode="r"), (-1, *block.shape[1:]))


def nearest_orthonormal(matrix: Array) -> Array:
    """Give the matrix with orthonormal columns that is closest to this one."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
