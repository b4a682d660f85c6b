"""Sums of rows as a dense or a sparse array. Each takes the periods in order."""

from math import prod
from typing import Any

import numpy as np

from xtfm._base.errors import import_extra
from xtfm._linalg.blocks import Array, Shape

# Up to this many entries, coordinates have the type that every function of sparse expects.
_ROOMY_ENTRIES = 20_000_000


class DenseCells:
    """An array in which unknown flows are NaN."""

    def __init__(self, shape: Shape) -> None:
        self._values = np.zeros(shape)

    def add(self, cells: Array, values: Array) -> None:
        """Add up values at flat positions that lie past all earlier ones."""
        if len(cells):
            first = cells.min()
            sums = np.bincount(cells - first, values)
            self._values.reshape(-1)[first : first + len(sums)] = sums

    def finish(self, unknown: Array) -> Any:
        """Give the array, without the periods and pairs that are marked."""
        self._values[unknown] = np.nan
        return self._values


class SparseCells:
    """A ``sparse.COO`` array in which unknown flows are zero."""

    def __init__(self, shape: Shape, max_entries: int) -> None:
        self._sparse = import_extra("sparse", "sparse", "sparse=True")
        small = np.promote_types(np.int16, np.min_scalar_type(-max(shape)))
        # Memory is taken only as it is written to, while the rows are let go of.
        self._coords = np.empty(
            (len(shape), max_entries),
            np.intp if max_entries <= _ROOMY_ENTRIES else small,
        )
        self._data, self._shape, self._count = np.empty(max_entries), shape, 0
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
        room = slice(self._count, self._count + len(cells))
        self._data[room], self._count = values, room.stop
        for axis in range(len(self._shape)):
            self._coords[axis, room], cells = np.divmod(
                cells, prod(self._shape[axis + 1 :])
            )

    def finish(self, unknown: Array) -> Any:
        """Give the array. The marked periods and pairs have no entries as it is."""
        coords, data = self._coords[:, : self._count], self._data[: self._count]
        return self._sparse.COO(
            coords, data, self._shape, has_duplicates=False, sorted=True
        )
