"""A block of periods that stores only its nonzero values.

It has the few operations of an array that passes use, and the products in `tensor.py`
accept it. So estimators do not know which kind of block they have. None of it is ever
made dense.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]


def _long_dim(sizes: Sequence[int]) -> int:
    return len(sizes) - 1 - int(np.argmax(sizes[::-1]))


def _index_type(*counts: int) -> type:
    return np.int32 if max(counts) < 2**31 else np.int64


def _ravel_index(coords: Sequence[_Array], sizes: Sequence[int]) -> _Array:
    flat: _Array = coords[0].astype(_index_type(prod(sizes)))
    for positions, size in zip(coords[1:], sizes[1:], strict=True):
        flat *= size
        np.add(flat, positions, out=flat, dtype=flat.dtype, casting="unsafe")
    return flat


def _without(items: Sequence[Any], position: int) -> list[Any]:
    return [*items[:position], *items[position + 1 :]]


def _csr(*arguments: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    return csr_array(*arguments, shape=shape)


def _csr_view(data: _Array, indices: _Array, indptr: _Array, n_columns: int) -> Any:
    """Wrap arrays without the constructor, which would copy views of much larger ones."""
    shape = len(indptr) - 1, n_columns
    matrix = _csr(shape, shape=shape)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


class Offset(NamedTuple):
    """A number for each period that is added to its cells, whether they are stored or not."""

    #: ``(periods,)``.
    levels: _Array
    #: 1 for the cells that get it, and 0 for the others, in which no value is stored. It has
    #: length 1 along the dims that it does not vary along.
    cells: _Array

    def toarray(self) -> _Array:
        """Give it in a form that broadcasts against its block."""
        return np.multiply.outer(self.levels, self.cells)


@dataclass(frozen=True)
class SparseBlock:
    """Periods as a CSR matrix: a column per label of the longest dim, a row for all else."""

    matrix: Any
    shape: tuple[int, ...]
    #: `data`, `fibres` and `with_data` leave it out.
    offset: Offset | None = None

    #: Makes numpy refuse it, rather than take it for one object.
    __array_ufunc__ = None

    @classmethod
    def of(
        cls, coords: Sequence[_Array], data: _Array, shape: Sequence[int]
    ) -> "SparseBlock":
        """Take each value's position along every axis. Sorted values are not copied."""
        data = np.asarray(data, np.float64)
        axis = _long_dim(shape[1:]) + 1
        others = _without(shape, axis)
        rows = _ravel_index(_without(coords, axis), others)
        size = prod(others), shape[axis]
        index_type = _index_type(len(data), *size)
        columns: _Array = coords[axis].astype(index_type)
        if (rows[1:] < rows[:-1]).any():
            return cls(_csr((data, (rows, columns)), shape=size), tuple(shape))
        starts = np.searchsorted(rows, np.arange(size[0] + 1, dtype=rows.dtype))
        indptr: _Array = starts.astype(index_type)
        return cls(_csr((data, columns, indptr), shape=size), tuple(shape))

    @classmethod
    def concatenate_periods(cls, blocks: Sequence["SparseBlock"]) -> "SparseBlock":
        """Put blocks one after another."""
        from scipy.sparse import vstack

        shape = (sum(map(len, blocks)), *blocks[0].shape[1:])
        whole = cls(vstack([block.matrix for block in blocks], format="csr"), shape)
        levels = [block.offset.levels for block in blocks if block.offset]
        return whole._offset_like(blocks[0], lambda _: np.concatenate(levels))

    def _offset_like(
        self, other: "SparseBlock", change: Callable[[_Array], _Array]
    ) -> "SparseBlock":
        """Take another block's offset, with its levels changed."""
        if other.offset is None:
            return self
        levels, cells = other.offset
        return replace(self, offset=Offset(change(levels), cells))

    @property
    def long(self) -> int:
        """The dim along the matrix's columns."""
        return _long_dim(self.shape[1:])

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def data(self) -> _Array:
        """The stored values."""
        return np.asarray(self.matrix.data)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, periods: slice) -> "SparseBlock":
        start, stop, _ = periods.indices(len(self))
        if (start, stop) == (0, len(self)):
            return self
        stop = max(start, stop)
        whole, n_columns = self.matrix, self.matrix.shape[1]
        rows_per_period = prod(self.shape[1:]) // n_columns
        starts = whole.indptr[start * rows_per_period : stop * rows_per_period + 1]
        stored = slice(starts[0], starts[-1])
        matrix = _csr_view(
            whole.data[stored], whole.indices[stored], starts - starts[0], n_columns
        )
        block = SparseBlock(matrix, (stop - start, *self.shape[1:]))
        return block._offset_like(self, lambda levels: levels[periods])

    def with_data(self, data: _Array) -> "SparseBlock":
        """Give other values at the same places."""
        old = self.matrix
        matrix = _csr_view(data, old.indices, old.indptr, old.shape[1])
        return SparseBlock(matrix, self.shape)

    def repeat_by_row(self, by_row: _Array) -> _Array:
        """Give each stored value its row's entry of `by_row`."""
        return np.repeat(by_row, np.diff(self.matrix.indptr), axis=0)

    def flat_positions(self, axes: Sequence[int]) -> _Array:
        """Give each value's flat position among some axes."""
        long, sizes = self.long + 1, [self.shape[axis] for axis in axes]
        strides = {axis: prod(sizes[k + 1 :]) for k, axis in enumerate(axes)}
        others = _without(range(self.ndim), long)
        row_shape = _without(self.shape, long)
        by_row: _Array = np.zeros(row_shape, _index_type(prod(sizes)))
        grids = np.indices(row_shape, sparse=True)
        for axis, positions in zip(others, grids, strict=True):
            by_row += positions * strides.get(axis, 0)
        flat = self.repeat_by_row(by_row.reshape(-1))
        if long in strides:
            flat += self.matrix.indices.astype(flat.dtype, copy=False) * strides[long]
        return flat

    def at_values(self, array: _Array) -> _Array:
        """Give each value its entry of an array that broadcasts against the block."""
        varying = [axis for axis, size in enumerate(array.shape) if size > 1]
        long = self.long + 1
        if long in varying:
            return array.reshape(-1)[self.flat_positions(varying)]
        rows = np.broadcast_to(array.squeeze(long), _without(self.shape, long))
        return self.repeat_by_row(rows.ravel())

    def fibre_sums(self, values: _Array) -> _Array:
        """Sum a number for each stored value over time and the long dim, which keeps length 1."""
        sums = self.with_data(values).matrix @ np.ones(self.matrix.shape[1])
        shape = [1 if k == self.long else n for k, n in enumerate(self.shape[1:])]
        return np.asarray(sums.reshape(len(self), *shape).sum(axis=0))

    def only_fibres(self, kept: _Array) -> "SparseBlock":
        """Keep the values of some fibres along the long dim, marked as in `fibre_sums`."""
        rows = np.tile(kept.ravel(), len(self))
        stored = np.flatnonzero(self.repeat_by_row(rows))
        starts = np.r_[0, np.cumsum(np.diff(self.matrix.indptr) * rows)]
        parts = self.matrix.data[stored], self.matrix.indices[stored], starts
        return SparseBlock(_csr(parts, shape=self.matrix.shape), self.shape)

    def series(self, cell: Sequence[Any]) -> _Array:
        """Give the values of one cell, from its position along each dim."""
        positions = np.arange(len(self)), *_without(cell, self.long)
        rows = np.ravel_multi_index(positions, _without(self.shape, self.long + 1))
        return np.asarray(self.matrix[rows][:, [cell[self.long]]].toarray().ravel())

    def coords(self) -> list[_Array]:
        """Give each value's position along every axis."""
        return [self.flat_positions([axis]) for axis in range(self.ndim)]

    def fibres(self, dim: int) -> Any:
        """Give a sparse matrix with a row for every fibre along `dim`, in order of time."""
        if dim == self.long:
            return self.matrix
        from scipy.sparse import coo_array

        others = _without(range(self.ndim), dim + 1)
        places = self.flat_positions(others), self.flat_positions([dim + 1])
        size = prod(self.shape) // self.shape[dim + 1], self.shape[dim + 1]
        return coo_array((self.data, places), shape=size)

    def take(self, positions: _Array, axis: int) -> "SparseBlock":
        """Keep some labels of an axis, in another order."""
        inverse = np.full(self.shape[axis], -1)
        inverse[positions] = np.arange(len(positions))
        coords, shape = self.coords(), list(self.shape)
        coords[axis], shape[axis] = inverse[coords[axis]], len(positions)
        kept = coords[axis] >= 0
        return SparseBlock.of([c[kept] for c in coords], self.data[kept], shape)

    def sum(self, axis: int) -> "SparseBlock":
        """Add up the periods, as a block of one."""
        assert axis == 0
        return reduce(add, (self[t : t + 1] for t in range(len(self))))

    def toarray(self) -> _Array:
        """Give every value. Only small blocks are asked for them."""
        axis = self.long + 1
        dense = self.matrix.toarray().reshape(*_without(self.shape, axis), -1)
        dense = np.moveaxis(dense, -1, axis)
        return dense if self.offset is None else dense + self.offset.toarray()

    def __add__(self, other: "SparseBlock") -> "SparseBlock":
        added = 0.0 if other.offset is None else other.offset.levels
        total = SparseBlock(self.matrix + other.matrix, self.shape)
        return total._offset_like(self, lambda levels: levels + added)

    def __sub__(self, period: "SparseBlock") -> "SparseBlock":
        assert self.offset is None
        repeated = (
            period if len(self) == 1 else self.concatenate_periods([period] * len(self))
        )
        return SparseBlock(self.matrix - repeated.matrix, self.shape)

    def __mul__(self, factors: _Array) -> "SparseBlock":
        factors = factors.reshape(*[1] * (self.ndim - factors.ndim), *factors.shape)
        product = self.with_data(self.data * self.at_values(factors))
        assert self.offset is None or factors.size == len(factors)
        return product._offset_like(self, lambda levels: levels * factors.ravel())

    def __truediv__(self, number: float) -> "SparseBlock":
        return self.with_data(self.data / number)
