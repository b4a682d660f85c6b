"""Accumulators that sum rows into a dense or a sparse array, in order of period."""

from math import prod
from typing import Any

import numpy as np

from xtfm._base.errors import import_extra
from xtfm._linalg.blocks import Array, Shape

#: Up to this many entries, coordinates have the type that every function of sparse expects.
_MAX_INTP_ENTRIES = 20_000_000


class DenseCells:
    """An array in which unknown flows are NaN."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._values = np.zeros(shape)

    def add(self, cells: Array, values: Array) -> None:
        """Add up values at flat positions that lie past all earlier ones."""
        if len(cells):
            first = cells.min()
            sums = np.bincount(cells - first, values)
            self._values.reshape(-1)[first : first + len(sums)] = sums

    def finish(self, unknown: Array) -> Any:
        """Give the array, with NaN where `unknown`, ``(time, exporter, importer)``, is set."""
        self._values[unknown] = np.nan
        return self._values


class SparseCells:
    """A ``sparse.COO`` array in which unknown flows are zero."""

    def __init__(self, shape: Shape, max_entries: int) -> None:
        self._sparse = import_extra("sparse", "sparse", "sparse=True")
        index_type = np.promote_types(np.int16, np.min_scalar_type(-max(shape)))
        if max_entries <= _MAX_INTP_ENTRIES:
            index_type = np.dtype(np.intp)
        # Memory is taken only as it is written to, while the rows are released.
        self._coords = np.empty((len(shape), max_entries), index_type)
        self._data = np.empty(max_entries)
        self.shape = shape
        self._count = 0
        #: The number of values that were marked as missing.
        self.n_missing = 0

    def add(self, cells: Array, values: Array) -> None:
        """Add up values at flat positions that lie past all earlier ones."""
        order = np.argsort(cells, kind="stable")
        cells, values = cells[order], values[order]
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        unknown = np.isnan(values)
        self.n_missing += int(unknown.sum())
        values[unknown] = 0
        if len(starts) < len(cells):
            cells, values = cells[starts], np.add.reduceat(values, starts)
            # What is left of an unknown whole, once its parts are taken out, is unknown too.
            values[np.logical_or.reduceat(unknown, starts) & (values < 0)] = 0
        if not (kept := abs(values) > 0).all():
            cells, values = cells[kept], values[kept]
        span = slice(self._count, self._count + len(cells))
        self._data[span] = values
        self._count = span.stop
        for axis in range(len(self.shape)):
            stride = prod(self.shape[axis + 1 :])
            self._coords[axis, span], cells = np.divmod(cells, stride)

    def finish(self, unknown: Array) -> Any:
        """Give the array. The flows marked as `unknown` have no entries already."""
        coords, data = self._coords[:, : self._count], self._data[: self._count]
        return self._sparse.COO(
            coords, data, self.shape, has_duplicates=False, sorted=True
        )
