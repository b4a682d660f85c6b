"""The fills that are blended: a straight line, a model of changes and a model of levels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array, Shape, spans

from .full_rank import NUGGETS, refill
from .runs import Gaps

#: A series keeps this power of its size, within a factor of `_MOST_WEIGHT` of the mean.
_POWER, _MOST_WEIGHT = 0.7, 10.0
N_FILLS = 3
N_STEPS = sum(map(len, NUGGETS.values()))


@dataclass(frozen=True)
class Problem:
    """Series with gaps. What `values` has in those is never looked at."""

    #: A series in each row, for the cells of `sizes`.
    values: Array
    sizes: Shape
    gaps: Gaps
    line: Array
    means: Array
    spreads: Array
    #: The size of each series' changes from one date to the next.
    steps: Array

    @classmethod
    def of(cls, array: Array, known: Array) -> "Problem":
        """Measure each series of an array on the values that are marked."""
        values, observed = (x.reshape(-1, array.shape[-1]) for x in (array, known))
        counts = np.maximum(observed.sum(axis=1), 1)
        gaps = Gaps.of(~observed & observed.any(axis=1, keepdims=True))
        line = gaps.interpolated(values)
        stop_if_abandoned()
        # From one of its own values, a constant series has no spread at all.
        origins = np.nan_to_num(
            np.fmax.reduce(values, axis=1, where=observed, initial=np.nan)
        )
        shifted = np.subtract(
            values, origins[:, None], out=np.zeros_like(values), where=observed
        )
        means = shifted.sum(axis=1) / counts
        spreads = np.sqrt(
            np.maximum(np.vecdot(shifted, shifted) / counts - means**2, 0)
        )
        shifted.reshape(-1)[gaps.flat] = line - origins[gaps.series]
        stop_if_abandoned()
        changes = np.diff(shifted)
        steps = np.sqrt(np.vecdot(changes, changes) / np.maximum(counts - 1, 1))
        return cls(
            values, array.shape[:-1], gaps, line, means + origins, spreads, steps
        )

    def fills(self, step_done: Callable[[], None] = lambda: None) -> Array:
        """Give a row per fill, the straight line first. Each starts from the one before."""
        changes = self._improved(self.line, True, step_done)
        return np.array([self.line, changes, self._improved(changes, False, step_done)])

    def _improved(
        self, start: Array, of_changes: bool, step_done: Callable[[], None]
    ) -> Array:
        """Give the gaps' values under a model of the levels, or of their changes."""
        live, gaps = self.spreads > 0, self.gaps
        scales = _scales(self.steps if of_changes else self.spreads)
        gains = np.divide(1, scales, out=np.zeros_like(scales), where=live)
        scaled: Array = np.zeros(self.values.shape, np.float32)
        for row in spans(0, len(scaled), max(1, 2**17 // scaled.shape[1])):
            stop_if_abandoned()
            scaled[row] = np.nan_to_num(
                (self.values[row] - self.means[row, None]) * gains[row, None]
            )
        flat = scaled.reshape(-1)
        flat[gaps.flat] = (start - self.means[gaps.series]) * gains[gaps.series]
        moving = (
            gaps
            if live[gaps.series].all()
            else Gaps(gaps.flat[live[gaps.series]], gaps.n_time)
        )
        if len(moving.flat):
            refill(scaled.reshape(*self.sizes, -1), moving, of_changes, step_done)
        return flat[gaps.flat] * (scales * live)[gaps.series] + self.means[gaps.series]


def _scales(sizes: Array) -> Array:
    """Give large series more say than small ones, though not in proportion."""
    relative = sizes / sizes[sizes > 0].mean() if sizes.any() else sizes
    return sizes / np.clip(relative**_POWER, 1 / _MOST_WEIGHT, _MOST_WEIGHT)
