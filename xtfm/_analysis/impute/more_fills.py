"""Fills that join the blend where they help: along a second dim, and around cycles."""

from collections.abc import Sequence

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._preprocess.seasons.estimation import cycles_of
from xtfm._time.clock import Clock

from .candidates import N_FILLS, Problem

#: A dim is interpolated along if anomalies change less than this share of their change in time.
_SMOOTHER = 0.7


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
    return best if changes[best] < _SMOOTHER * _mean_change(anomalies, -1) else None


def _with_gaps(problem: Problem, fill: Array | float) -> Array:
    """Copy a problem's array, with other values in its gaps."""
    array = problem.values.reshape(*problem.sizes, -1).copy()
    array.reshape(-1)[problem.gaps.flat] = fill
    return array


def along(problem: Problem, axis: int, start: Array) -> Array:
    """Give the fills that take another axis for time; `start` where a whole line is missing."""
    moved = np.ascontiguousarray(np.moveaxis(_with_gaps(problem, np.nan), axis, -1))
    other = Problem.of(moved, ~np.isnan(moved))
    if not len(other.gaps.flat):
        return np.tile(start, (N_FILLS, 1))
    found = []
    for fill in other.fills():
        moved.reshape(-1)[other.gaps.flat] = fill
        own = np.moveaxis(moved, -1, axis).reshape(-1)[problem.gaps.flat]
        found.append(np.where(np.isnan(own), start, own))
    return np.array(found)


def around_cycles(problem: Problem, clock: Clock, start: Array) -> Array:
    """Give the cycles plus each fill of the rest, and plus its mean.

    The cycles come from the data with `start` in its gaps, but for dates with no value at all.
    """
    n_time, gaps = problem.gaps.n_time, problem.gaps
    is_known = ~np.isnan(array := _with_gaps(problem, np.nan))
    has_data = np.asarray(is_known.reshape(-1, n_time).any(axis=0))
    array.reshape(-1)[gaps.flat] = np.where(has_data[gaps.flat % n_time], start, np.nan)
    course = cycles_of(by_time := np.moveaxis(array, -1, 0), clock)
    array.reshape(-1)[gaps.flat] = 0.0
    course.add_to(by_time, slice(None), -1)
    cycles = -array.reshape(-1)[gaps.flat]
    rest = Problem.of(array, is_known)
    return np.vstack([rest.fills(), rest.means[gaps.series]]) + cycles
