"""The imputations that are blended: a straight line, a model of changes and one of levels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array, Shape

from .full_rank import Schedule, for_chunks, update_gaps
from .runs import Gaps

#: After scaling, a series' size is this power of its size relative to the mean.
_SIZE_POWER = 0.7
#: That size stays within this factor of 1.
_MAX_WEIGHT = 10.0
#: The model of changes, and then that of levels, which starts from its result.
SCHEDULES = (
    Schedule(True, {1: 9, 0.1: 9, 0.01: 4}),
    Schedule(False, {0.1: 12, 0.01: 12, 0.001: 12}),
)
#: The number of times that they report a step done.
N_STEPS = sum(len(schedule.max_steps) for schedule in SCHEDULES)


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
        shifted.reshape(-1)[gaps.flat] = line - gaps.spread(origins)
        stop_if_abandoned()
        changes = np.diff(shifted)
        change_sizes = np.sqrt(np.vecdot(changes, changes) / np.maximum(counts - 1, 1))
        means += origins
        sizes = array.shape[:-1]
        return cls(values, sizes, gaps, line, means, np.sqrt(variances), change_sizes)

    def improve(
        self,
        start: Array,
        schedules: Sequence[Schedule],
        step_done: Callable[[], None] = lambda: None,
    ) -> Iterator[Array]:
        """Yield each model's imputation, ``(gaps,)``. Each begins where the last ended."""
        for schedule in schedules:
            start = self._impute(start, schedule, step_done)
            yield start

    def _impute(
        self, start: Array, schedule: Schedule, step_done: Callable[[], None]
    ) -> Array:
        """Give the gaps' values under a model of the levels, or of their changes."""
        gaps = self.gaps
        varies = self.spreads > 0
        scales = _scales(self.change_sizes if schedule.of_changes else self.spreads)
        gains = np.divide(1, scales, out=np.zeros_like(scales), where=varies)
        scaled: Array = np.empty(self.values.shape[::-1], np.float32)

        def scale(rows: slice) -> None:
            block = (self.values[rows] - self.means[rows, None]) * gains[rows, None]
            block[~varies[rows]] = 0
            scaled[:, rows] = block.T

        for_chunks(scale, self.values.shape)
        flat, positions = scaled.reshape(-1), gaps.by_period(len(self.values))
        flat[positions] = (start - gaps.spread(self.means)) * gaps.spread(gains)
        free = gaps  # The gaps of a constant series stay at its mean.
        if not (is_free := gaps.spread(varies)).all():
            free = Gaps(gaps.flat[is_free], gaps.n_time)
        if len(free.flat):
            update_gaps(scaled.reshape(-1, *self.sizes), free, schedule, step_done)
        return flat[positions] * gaps.spread(scales * varies) + gaps.spread(self.means)


def _scales(sizes: Array) -> Array:
    """Give divisors that leave large series more weight than small ones, but not in proportion."""
    relative = sizes / sizes[sizes > 0].mean() if sizes.any() else sizes
    return sizes / np.clip(relative**_SIZE_POWER, 1 / _MAX_WEIGHT, _MAX_WEIGHT)
