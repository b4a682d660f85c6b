"""The imputations that are blended: a straight line, a model of changes and one of levels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array, Shape, spans

from .full_rank import CHUNK_VALUES, NUGGETS, update_gaps
from .runs import Gaps

#: After scaling, a series' size is this power of its size relative to the mean.
_SIZE_POWER = 0.7
#: That size stays within this factor of 1.
_MAX_WEIGHT = 10.0
#: The number of rows that `Problem.candidates` gives.
N_CANDIDATES = 3
#: The number of times that it reports a step done.
N_STEPS = sum(map(len, NUGGETS.values()))


@dataclass(frozen=True)
class Problem:
    """Series with gaps to impute. Whatever `values` holds in the gaps is ignored."""

    #: ``(cells, periods)``, where `sizes` is the shape of the cells.
    values: Array
    sizes: Shape
    gaps: Gaps
    #: The linear interpolation, ``(gaps,)``.
    line: Array
    #: Each series' mean, standard deviation, and root mean square change per period.
    means: Array
    spreads: Array
    change_sizes: Array

    @classmethod
    def of(cls, array: Array, known: Array) -> "Problem":
        """Measure each series of ``(p_1, ..., p_K, periods)`` where `known` is true."""
        values = array.reshape(-1, array.shape[-1])
        observed = known.reshape(values.shape)
        counts = np.maximum(observed.sum(axis=1), 1)
        gaps = Gaps.of(~observed & observed.any(axis=1, keepdims=True))
        line = gaps.interpolate(values)
        stop_if_abandoned()
        # Measured from one of its own values, a constant series has no spread at all.
        maxima = np.fmax.reduce(values, axis=1, where=observed, initial=np.nan)
        origins = np.nan_to_num(maxima)
        shifted = np.zeros_like(values)
        np.subtract(values, origins[:, None], out=shifted, where=observed)
        means = shifted.sum(axis=1) / counts
        variances = np.maximum(np.vecdot(shifted, shifted) / counts - means**2, 0)
        shifted.reshape(-1)[gaps.flat] = line - origins[gaps.series]
        stop_if_abandoned()
        changes = np.diff(shifted)
        change_sizes = np.sqrt(np.vecdot(changes, changes) / np.maximum(counts - 1, 1))
        means += origins
        sizes = array.shape[:-1]
        return cls(values, sizes, gaps, line, means, np.sqrt(variances), change_sizes)

    def candidates(self, step_done: Callable[[], None] = lambda: None) -> Array:
        """Give the three imputations, ``(3, gaps)``. Each starts from the one before."""
        by_changes = self._impute(self.line, step_done, of_changes=True)
        by_levels = self._impute(by_changes, step_done, of_changes=False)
        return np.array([self.line, by_changes, by_levels])

    def _impute(
        self, start: Array, step_done: Callable[[], None], *, of_changes: bool
    ) -> Array:
        """Give the gaps' values under a model of the levels, or of their changes."""
        gaps = self.gaps
        varies = self.spreads > 0
        scales = _scales(self.change_sizes if of_changes else self.spreads)
        gains = np.divide(1, scales, out=np.zeros_like(scales), where=varies)
        scaled: Array = np.zeros(self.values.shape, np.float32)
        for rows in spans(0, len(scaled), max(1, CHUNK_VALUES // gaps.n_time)):
            stop_if_abandoned()
            scaled[rows] = np.nan_to_num(
                (self.values[rows] - self.means[rows, None]) * gains[rows, None]
            )
        flat = scaled.reshape(-1)
        flat[gaps.flat] = (start - self.means[gaps.series]) * gains[gaps.series]
        free = gaps  # The gaps of a constant series stay at its mean.
        if not varies[gaps.series].all():
            free = Gaps(gaps.flat[varies[gaps.series]], gaps.n_time)
        if len(free.flat):
            update_gaps(scaled.reshape(*self.sizes, -1), free, of_changes, step_done)
        return (
            flat[gaps.flat] * (scales * varies)[gaps.series] + self.means[gaps.series]
        )


def _scales(sizes: Array) -> Array:
    """Give divisors that leave large series more weight than small ones, but not in proportion."""
    relative = sizes / sizes[sizes > 0].mean() if sizes.any() else sizes
    return sizes / np.clip(relative**_SIZE_POWER, 1 / _MAX_WEIGHT, _MAX_WEIGHT)
