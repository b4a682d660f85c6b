"""The *gaps* of some series: their missing values, in runs between observed ones."""

from dataclasses import dataclass

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array

#: A gap's class changes at these distances, in periods, from the nearest observed value.
_DISTANCE_EDGES = (2, 4, 16)
#: Each band of distances has a class for gaps inside a series, and one for those at its ends.
N_CLASSES = 2 * (len(_DISTANCE_EDGES) + 1)


@dataclass(frozen=True)
class Gaps:
    """Missing values in series that each have at least one value."""

    #: Increasing positions in the flattened array.
    flat: Array
    n_time: int

    @classmethod
    def of(cls, mask: Array) -> "Gaps":
        """Take the values where `mask`, which is ``(..., periods)``, is true."""
        flat = np.flatnonzero(mask).astype(np.min_scalar_type(-mask.size - 1))
        return cls(flat, mask.shape[-1])

    @cached_property
    def series(self) -> Array:
        """Each gap's row."""
        return self.flat // self.n_time

    @property
    def periods(self) -> Array:
        """Each gap's column."""
        return self.flat - self.series * self.n_time

    def by_period(self, n_series: int) -> Array:
        """Give the positions in the flattened array if time is its first axis."""
        return self.periods.astype(np.intp) * n_series + self.series

    @cached_property
    def order_by_period(self) -> Array:
        """The gaps' numbers, sorted by period and then by series."""
        # Short integers get a radix sort.
        periods = self.periods.astype(np.min_scalar_type(self.n_time))
        return periods.argsort(kind="stable")

    def spread(self, by_series: Array) -> Array:
        """Give each gap its series' entry of ``(series,)``."""
        starts = np.arange(len(by_series) + 1, dtype=self.flat.dtype) * self.n_time
        return by_series.repeat(np.diff(self.flat.searchsorted(starts)))

    @cached_property
    def joins_next(self) -> Array:
        """Whether each gap but the last is followed by another in its series."""
        return (np.diff(self.flat) == 1) & (np.diff(self.series) == 0)

    def _neighbours(self) -> tuple[Array, Array, Array]:
        """Locate the observed values before and after each gap, and say if its run is at an end.

        At an end of a series there is one neighbour, which is given twice.
        """
        edges = np.r_[True, ~self.joins_next, True]
        starts, ends = edges[: len(self.flat)], edges[1 : len(self.flat) + 1]
        first, last = self.flat[starts], self.flat[ends]
        at_start, at_end = first % self.n_time == 0, (last + 1) % self.n_time == 0
        before = np.where(at_start, last + 1, first - 1)
        after = np.where(at_end, before, last + 1)
        run = np.cumsum(starts, dtype=self.flat.dtype) - 1
        return before[run], after[run], (at_start | at_end)[run]

    def interpolate(self, values: Array) -> Array:
        """Give the straight line through each run, or at an end the nearest value."""
        before, after, _ = self._neighbours()
        left, right = values.reshape(-1)[before], values.reshape(-1)[after]
        fraction = (self.flat - before) / np.maximum(after - before, 1)
        return left + (right - left) * fraction

    def run_lengths(self) -> Array:
        """Give the length of the run that each gap is in."""
        runs = np.cumsum(np.r_[True, ~self.joins_next][: len(self.flat)]) - 1
        return np.bincount(runs)[runs]

    def classes(self) -> Array:
        """Sort gaps by how hard they are to impute from their own series."""
        before, after, at_edge = self._neighbours()
        distance = np.minimum(abs(self.flat - before), abs(after - self.flat))
        band = np.searchsorted(_DISTANCE_EDGES, distance, "right")
        return (2 * band + at_edge).astype(np.uint8)
