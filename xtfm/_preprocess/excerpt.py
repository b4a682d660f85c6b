"""A small part of the raw values, which a pass picks up for the check of the labels."""

from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.sparse_block import SparseBlock

#: Fibres come from this many periods, spread over the record.
_PERIODS = 12
#: About this many values of such a period are kept for each dim.
_VALUES_PER_PERIOD = 2048
#: At most this many cells are followed over time.
_MAX_SERIES = 256
#: Fewer are followed in a long record, so as to keep about this many values.
_SERIES_VALUES = 2**18
#: At least this many are followed, if there are so many.
_MIN_SERIES = 8


@lru_cache
def _some_cells(sizes: Shape, count: int) -> tuple[Array, ...]:
    """Give `count` positions along each dim. A stride could fall on one label alone."""
    total = prod(sizes)
    flat = np.random.default_rng(0).choice(total, min(count, total), replace=False)
    return np.unravel_index(np.sort(flat), sizes)


def _dense_fibres(values: Array, periods: Array, dim: int) -> Array:
    """Give ``(fibres, labels)`` along a dim, from some periods of ``(periods, *cells)``."""
    values = np.moveaxis(values, dim + 1, -1)
    count = max(1, _VALUES_PER_PERIOD // values.shape[-1])
    cells = _some_cells(values.shape[1:-1], count) if values.ndim > 2 else ()
    return values[(periods[:, np.newaxis], *cells)].reshape(-1, values.shape[-1])


def _sparse_fibres(period: SparseBlock) -> list[Array]:
    """Give random sums of one period's fibres along each dim, since most are empty."""
    matrix, long, sizes = period.matrix, period.long, period.shape[1:]
    rng = np.random.default_rng(0)
    along_long = rng.random(matrix.shape[0]) @ matrix
    summed = matrix @ rng.random(matrix.shape[1])
    summed = summed.reshape(1, *sizes[:long], 1, *sizes[long + 1 :])
    return [
        along_long[np.newaxis] if k == long else _dense_fibres(summed, np.arange(1), k)
        for k in range(len(sizes))
    ]


def _series(slab: Array, count: int) -> Array:
    """Give ``(periods, count)``: some cells, or of sparse data some sums of cells."""
    if not isinstance(slab, SparseBlock):
        cells = _some_cells(slab.shape[1:], count)
        return slab[(np.arange(len(slab))[:, np.newaxis], *cells)]
    matrix = slab.matrix
    if matrix.shape[0] < _MIN_SERIES * len(slab):
        columns = matrix[:, _some_cells(matrix.shape[1:], count)[0]]
        return columns.toarray().reshape(len(slab), -1)
    sums = (matrix @ np.ones(matrix.shape[1])).reshape(len(slab), -1)
    return sums[:, _some_cells(sums.shape[1:], count)[0]]


@dataclass(frozen=True)
class Excerpt:
    """Some cells at every period, and some fibres at a few. Those of two stretches add up."""

    #: Pieces of ``(periods, cells)``, in the order of the periods.
    series: list[Array]
    #: For each of some stretches, ``(fibres, labels)`` along each dim.
    fibres: list[list[Array]]

    @classmethod
    def of(cls, slab: Array, span: slice, n_time: int) -> "Excerpt":
        """Copy from a slab, which is the `span` of a record of `n_time` periods."""
        chosen = np.linspace(0, n_time - 1, min(_PERIODS, n_time)).round().astype(int)
        periods = chosen[(chosen >= span.start) & (chosen < span.stop)] - span.start
        if isinstance(slab, SparseBlock):
            fibres = [_sparse_fibres(slab[t : t + 1]) for t in periods]
        else:
            fibres = [[_dense_fibres(slab, periods, k) for k in range(slab.ndim - 1)]]
        count = min(_MAX_SERIES, max(_MIN_SERIES, _SERIES_VALUES // n_time))
        return cls([_series(slab, count)], fibres)

    def __add__(self, other: "Excerpt") -> "Excerpt":
        return Excerpt(self.series + other.series, self.fibres + other.fibres)

    def along(self, dim: int) -> Array:
        """Give all the fibres along a dim, as ``(fibres, labels)``."""
        return np.concatenate([piece[dim] for piece in self.fibres], dtype=float)
