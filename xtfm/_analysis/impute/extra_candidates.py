"""Imputations that join the blend where they help: along a second dim, and with seasonality."""

from collections.abc import Iterator, Sequence

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._preprocess.seasons.estimation import estimate_seasonality
from xtfm._time.clock import Clock

from .candidates import Problem
from .full_rank import Schedule

#: A dim is interpolated along if anomalies change less than this share of their change in time.
_MAX_CHANGE_RATIO = 0.7
#: Along another axis, time is a dim to rotate. Above this length, its leading vectors do better.
_MAX_FULL_LENGTH = 256
#: The models along another axis. They start from the best blend so far.
_ALONG = (
    Schedule(True, {0.1: 6, 0.01: 6, 0.001: 6}, _MAX_FULL_LENGTH),
    Schedule(False, {0.03: 13, 0.003: 13, 0.001: 13}, _MAX_FULL_LENGTH),
)
#: Those of the seasonally adjusted data, which start there too, and need less work.
_SEASONAL = (Schedule(True, {0.1: 4, 0.002: 4}), Schedule(False, {0.01: 6, 0.001: 6}))
#: Candidates, each ``(gaps,)``, that come a few at a time, so that the rest can be spared.
Stages = Iterator[list[Array]]


def _mean_change(array: Array, axis: int) -> float:
    changes = abs(np.diff(array, axis=axis))
    count = np.count_nonzero(~np.isnan(changes))
    return float(np.nansum(changes) / count) if count else np.inf


def smoothest_axis(array: Array, ordered: Sequence[int]) -> int | None:
    """Choose the axis along which anomalies change least, if far less than along time."""
    if not ordered:
        return None
    counts = np.maximum(np.count_nonzero(~np.isnan(array), axis=-1, keepdims=True), 1)
    anomalies = array - np.nansum(array, axis=-1, keepdims=True) / counts
    changes = {axis: _mean_change(anomalies, axis) for axis in ordered}
    best = min(changes, key=changes.__getitem__)
    limit = _MAX_CHANGE_RATIO * _mean_change(anomalies, -1)
    return best if changes[best] < limit else None


def with_nan(problem: Problem) -> Array:
    """Copy a problem's array as ``(p_1, ..., p_K, periods)``, with NaN in its gaps."""
    array = problem.values.reshape(*problem.sizes, -1).copy()
    array.reshape(-1)[problem.gaps.flat] = np.nan
    return array


class AlongAxis:
    """The candidates that take another axis for time. Each is ``(gaps,)`` of the first problem."""

    def __init__(self, problem: Problem, axis: int) -> None:
        moved = np.ascontiguousarray(np.moveaxis(with_nan(problem), axis, -1))
        self._transposed = Problem.of(moved, ~np.isnan(moved))
        # For each gap of the first problem, its place among those here, or -1.
        places = np.full(moved.shape, -1, problem.gaps.flat.dtype)
        places.reshape(-1)[self._transposed.gaps.flat] = np.arange(
            len(self._transposed.line)
        )
        places = np.moveaxis(places, -1, axis).take(problem.gaps.flat)
        self._is_shared = places >= 0
        self._places = places[self._is_shared]

    def _restore(self, row: Array, fallback: Array) -> Array:
        restored = fallback.copy()
        restored[self._is_shared] = row.take(self._places)
        return restored

    def line(self, fallback: Array) -> Array:
        """Interpolate linearly, and keep `fallback` where all values along the axis are missing."""
        return self._restore(self._transposed.line, fallback)

    def models(self, start: Array) -> Stages:
        """Improve the imputation `start` by each model in turn."""
        moved_start = self._transposed.line.copy()
        moved_start[self._places] = start[self._is_shared]
        for row in self._transposed.improve(moved_start, _ALONG):
            yield [self._restore(row, start)]


def impute_seasonally(problem: Problem, clock: Clock, start: Array) -> Stages:
    """Add the seasonality to each candidate for the adjusted data, and to its mean.

    The seasonality is estimated with `start` in the gaps, except at dates with no value at all.
    """
    gaps = problem.gaps
    n_time = gaps.n_time
    array = with_nan(problem)
    is_known = ~np.isnan(array)
    has_data = np.asarray(is_known.reshape(-1, n_time).any(axis=0))
    array.reshape(-1)[gaps.flat] = np.where(has_data[gaps.periods], start, np.nan)
    by_time = np.moveaxis(array, -1, 0)
    seasonality = estimate_seasonality(by_time, clock)
    # With zeros in the gaps, one subtraction also gives the seasonality there, negated.
    array.reshape(-1)[gaps.flat] = 0.0
    seasonality.add_to(by_time, slice(None), -1)
    seasonal = -array.reshape(-1)[gaps.flat]
    adjusted = Problem.of(array, is_known)
    models = adjusted.improve(start - seasonal, _SEASONAL)
    first = adjusted.line, gaps.spread(adjusted.means), next(models)
    yield [row + seasonal for row in first]
    yield [row + seasonal for row in models]
