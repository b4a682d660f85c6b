"""The gaps of some series, as runs of missing dates between observed ones."""

from dataclasses import dataclass

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array

#: A gap's class is by the dates to its nearest value, and by whether it has one on each side.
_REACHES = (2, 4, 16)
N_CLASSES = 2 * (len(_REACHES) + 1)


@dataclass(frozen=True)
class Gaps:
    """Missing values in series that each have at least one value."""

    #: Rising positions in the flattened array.
    flat: Array
    n_time: int

    @classmethod
    def of(cls, marks: Array) -> "Gaps":
        """Take the marked values of an array with a series in each row."""
        flat = np.flatnonzero(marks).astype(np.min_scalar_type(-marks.size - 1))
        return cls(flat, marks.shape[-1])

    @property
    def series(self) -> Array:
        """Each gap's row."""
        return self.flat // self.n_time

    @cached_property
    def joins_next(self) -> Array:
        """Whether each gap but the last is followed by another in its series."""
        return (np.diff(self.flat) == 1) & (self.flat[1:] % self.n_time > 0)

    def _neighbours(self) -> tuple[Array, Array, Array]:
        """Give the positions of the values around each gap, the same one twice at an end."""
        edges = np.r_[True, ~self.joins_next, True]
        starts, ends = edges[: len(self.flat)], edges[1 : len(self.flat) + 1]
        first, last = self.flat[starts], self.flat[ends]
        at_start, at_end = first % self.n_time == 0, (last + 1) % self.n_time == 0
        before = np.where(at_start, last + 1, first - 1)
        after = np.where(at_end, before, last + 1)
        run = np.cumsum(starts, dtype=self.flat.dtype) - 1
        return before[run], after[run], (at_start | at_end)[run]

    def interpolated(self, values: Array) -> Array:
        """Give the straight line through each run, or at an end the nearest value."""
        before, after, _ = self._neighbours()
        left, right = (values.reshape(-1)[at] for at in (before, after))
        return left + (right - left) * (
            (self.flat - before) / np.maximum(after - before, 1)
        )

    def run_lengths(self) -> Array:
        """Give the length of the run that each gap is in."""
        runs = np.cumsum(np.r_[True, ~self.joins_next][: len(self.flat)]) - 1
        return np.bincount(runs)[runs]

    def classes(self) -> Array:
        """Sort gaps by how hard they are to fill from their own series."""
        before, after, at_edge = self._neighbours()
        reach = np.minimum(abs(self.flat - before), abs(after - self.flat))
        return (2 * np.searchsorted(_REACHES, reach, "right") + at_edge).astype(
            np.uint8
        )
