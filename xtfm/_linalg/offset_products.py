"""What a sparse block's offset adds to each product. No result is as large as the block."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from .blocks import Array, by_period
from .sparse_block import SparseBlock
from .sparse_products import sum_stored_values


def _varying_axes(cells: Array) -> list[int]:
    return [dim + 1 for dim, size in enumerate(cells.shape) if size > 1]


def contract(block: SparseBlock, matrices: Mapping[int, Array]) -> Array | float:
    """Contract some dims, each with its matrix. The result broadcasts along the others."""
    if block.offset is None:
        return 0.0
    levels, cells = block.offset
    for dim, matrix in matrices.items():
        rows = matrix if cells.shape[dim] > 1 else matrix.sum(axis=0, keepdims=True)
        cells = np.moveaxis(np.tensordot(rows, cells, (0, dim)), 0, dim)
    return np.multiply.outer(levels, cells)


def _offset_sums(block: SparseBlock, levels: Array, axes: Sequence[int]) -> Array:
    """Sum the offset over all axes but `axes`, with `levels` for its own. The result broadcasts."""
    assert block.offset is not None
    offset = np.multiply.outer(levels, block.offset.cells)
    others = tuple(axis for axis in range(block.ndim) if axis not in axes)
    repeats = prod(block.shape[axis] // offset.shape[axis] for axis in others)
    return offset.sum(axis=others) * repeats


def square_sums(block: SparseBlock, axes: Sequence[int]) -> Array:
    """Sum a block's squares, for each position along some axes."""
    if block.offset is None:
        return sum_stored_values(block, np.square(block.data), axes)
    levels = block.offset.levels
    # (x + o)^2 = x (x + 2 o) + o^2, and the first term is zero where nothing is stored.
    shifted = block.data + block.at_values(
        by_period(2 * levels, block.offset.toarray())
    )
    return sum_stored_values(block, block.data * shifted, axes) + _offset_sums(
        block, levels**2, axes
    )


def against_signal(
    block: SparseBlock, scores: Array, bases: Sequence[Array], axes: Sequence[int]
) -> Array | float:
    """Sum the offset times a signal, for each position along some axes."""
    if block.offset is None:
        return 0.0
    levels, cells = block.offset
    factor_axes = range(block.ndim, block.ndim + len(bases))
    terms: list[Any] = [levels, [0], scores, [0, *factor_axes]]
    terms += [cells.squeeze(), _varying_axes(cells)]
    for axis, basis in enumerate(bases, 1):
        terms += [basis, [axis, factor_axes[axis - 1]]]
    return np.asarray(np.einsum(*terms, list(axes), optimize="greedy"))


def _cross_with_stored(block: SparseBlock, other: Any, dim: int) -> Array | float:
    """Sum ``O_kt X_kt'``, for a block's offset and the values that another stores."""
    if block.offset is None:
        return 0.0
    levels, cells = block.offset
    varying = _varying_axes(cells)
    if isinstance(other, SparseBlock):
        # No value is stored outside the offset's cells, so their mask matters only along `dim`.
        axes = varying if dim + 1 in varying else [dim + 1]
        offset = by_period(levels, block.offset.toarray())
        weighted = sum_stored_values(other, other.data * other.at_values(offset), axes)
        if dim + 1 not in varying:
            return weighted[np.newaxis]
    else:
        axes = sorted({*varying, dim + 1})
        weighted = np.einsum(levels, [0], other, range(other.ndim), axes)
    mask = cells.reshape([cells.shape[axis - 1] for axis in axes])
    rest = [position for position, axis in enumerate(axes) if axis != dim + 1]
    return np.tensordot(mask, weighted, (rest, rest))


def cross(left: SparseBlock, right: Any, dim: int) -> Array | float:
    """Give the terms of ``sum_t L_kt R_kt'`` that hold an offset."""
    terms = _cross_with_stored(left, right, dim)
    if not (left.offset and isinstance(right, SparseBlock) and right.offset):
        return terms
    cells = left.offset.cells
    rows = np.moveaxis(cells, dim, 0).reshape(cells.shape[dim], -1)
    repeats = prod(left.shape[1:]) // left.shape[dim + 1] // rows.shape[1]
    both = left.offset.levels @ right.offset.levels * repeats * (rows @ rows.T)
    mirrored = terms if right is left else _cross_with_stored(right, left, dim)
    return terms + np.transpose(mirrored) + both


def period_products(block: SparseBlock) -> Array | float:
    """Give the terms of every two periods' inner product that hold the offset."""
    if block.offset is None:
        return 0.0
    levels = block.offset.levels
    totals = (
        sum_stored_values(block, block.data, [0]) + _offset_sums(block, levels, [0]) / 2
    )
    half = np.outer(levels, totals)
    return half + half.T
