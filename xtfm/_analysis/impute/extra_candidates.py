"""Imputations that join the blend where they help: along a second dim, and with seasonality."""

from collections.abc import Sequence

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._preprocess.seasons.estimation import estimate_seasonality
from xtfm._time.clock import Clock

from .candidates import N_CANDIDATES, Problem

#: A dim is interpolated along if anomalies change less than this share of their change in time.
_MAX_CHANGE_RATIO = 0.7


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


def impute_along(problem: Problem, axis: int, start: Array) -> Array:
    """Give the candidates that take another axis for time, as ``(3, gaps)``.

    Where a whole line along that axis is missing, they keep the imputation `start`.
    """
    moved = np.ascontiguousarray(np.moveaxis(with_nan(problem), axis, -1))
    transposed = Problem.of(moved, ~np.isnan(moved))
    if not len(transposed.gaps.flat):
        return np.tile(start, (N_CANDIDATES, 1))
    rows = []
    for candidate in transposed.candidates():
        moved.reshape(-1)[transposed.gaps.flat] = candidate
        values = np.moveaxis(moved, -1, axis).reshape(-1)[problem.gaps.flat]
        rows.append(np.where(np.isnan(values), start, values))
    return np.array(rows)


def impute_seasonally(problem: Problem, clock: Clock, start: Array) -> Array:
    """Add the seasonality to each candidate for the adjusted data, and to its mean: ``(4, gaps)``.

    The seasonality is estimated with `start` in the gaps, except at dates with no value at all.
    """
    gaps = problem.gaps
    n_time = gaps.n_time
    array = with_nan(problem)
    is_known = ~np.isnan(array)
    has_data = np.asarray(is_known.reshape(-1, n_time).any(axis=0))
    array.reshape(-1)[gaps.flat] = np.where(has_data[gaps.flat % n_time], start, np.nan)
    by_time = np.moveaxis(array, -1, 0)
    seasonality = estimate_seasonality(by_time, clock)
    # With zeros in the gaps, one subtraction also gives the seasonality there, negated.
    array.reshape(-1)[gaps.flat] = 0.0
    seasonality.add_to(by_time, slice(None), -1)
    seasonal = -array.reshape(-1)[gaps.flat]
    adjusted = Problem.of(array, is_known)
    return np.vstack([adjusted.candidates(), adjusted.means[gaps.series]]) + seasonal
