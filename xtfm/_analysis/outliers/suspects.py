"""A score for every value: how far it lies from what the others predict, in robust scales."""

from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, Shape
from xtfm._options.defaults import DEFAULT_THRESHOLD
from xtfm._passes.executor import Progress
from xtfm._time.clock import Clock

from .prediction import Predictor
from .robust import (
    GROSS,
    cell_scales,
    quantiles,
    repeated_peaks,
    running_medians,
    turbulence,
    widening,
)

MIN_PERIODS = 8
#: The work takes up to this many times the values in double precision.
COPIES_HELD = 10
#: With a larger share of negative values, no logs are taken.
_MOST_NEGATIVE = 0.01
#: A negative value counts only if it is above this share of the usual size.
_ROUNDED_ZERO = 1e-3
#: A value this many scales from its running median has no say in the first model.
_DOUBTFUL = 4
#: Nor has a running median this many spreads from the median of its cell.
_OUT_OF_RANGE = 20
#: Values are cut at this many scales, so that none overflows.
_LARGEST = 1e100
#: The model is estimated anew in the first rounds.
_ROUNDS, _ESTIMATED_ROUNDS = 4, 2
#: A code for "no reading" is flagged this often, and in this share of its occurrences.
_CODE_COUNT, _CODE_SHARE = 5, 0.2
#: So is one that repeats this many times its cell's range outside of that range.
_FAR = 3
#: No scale is below this share of a cell's size, which is the rounding of single precision,
#: nor below this share of its spread, which the model resolves.
_ROUNDING, _RESOLVED = 1e-6, 1e-3


class Suspects(NamedTuple):
    """The verdict on each value. A gap has no score."""

    mask: Array
    score: Array
    expected: Array


def _usual_size(values: Array) -> float:
    """Give the median size of the values other than zero; infinite if there are none."""
    sizes = abs(values[abs(values) > 0])
    return float(np.median(sizes, overwrite_input=True)) if len(sizes) else np.inf


class _Rough(NamedTuple):
    """What each series alone says."""

    levels: Array
    scales: Array
    medians: Array

    @classmethod
    def of(cls, table: Array, are_logs: bool) -> "_Rough":
        levels = np.nan_to_num(quantiles(table, 0.5))
        medians = running_medians(table)
        np.copyto(medians, levels, where=np.isnan(medians))
        scales = cell_scales(table - medians)
        # A smooth trend is missed only at its ends, which must not pass for wrong values.
        scales = np.fmax(scales, quantiles(abs(np.diff(table, axis=0)), 0.5))
        sizes = 1.0 if are_logs else abs(levels)
        scales = np.maximum(scales, _ROUNDING * sizes)
        if not are_logs and (is_idle := levels == 0).any():
            # A series that is mostly zero may take any value that is usual in its like.
            usual = min(_usual_size(table[:, is_idle]), _usual_size(table))
            scales[is_idle] = np.maximum(
                scales[is_idle], np.nan_to_num(usual, posinf=1)
            )
        return cls(levels, scales, medians)


def _usual_misses(table: Array, predictions: Array) -> Array:
    """Give the scale of each value's miss: by its cell, its height and its period."""
    misses = table - predictions
    by_cell = np.maximum(cell_scales(misses), _RESOLVED * predictions.std(axis=0))
    # A cell that never moves keeps its rough scale.
    by_cell[~predictions.any(axis=0) | (by_cell == 0)] = 1.0
    misses /= by_cell
    usual = widening(misses, predictions)
    misses /= usual
    usual *= turbulence(misses)
    usual *= by_cell
    return usual


def _modelled(
    table: Array,
    shape: Shape,
    are_logs: bool,
    clock: Clock,
    threshold: float,
    progress: Progress,
) -> tuple[Array, Array]:
    """Give the scores and the expected values. It overwrites `table`."""
    levels, scales, medians = _Rough.of(table, are_logs)
    for array in (table, medians):
        array -= levels
        array /= scales
        array.clip(-_LARGEST, _LARGEST, out=array)
    # A run of wrong values carries the running median along, but leaves the cell's range.
    reach = _OUT_OF_RANGE * np.maximum(cell_scales(table), 1)
    medians[abs(medians) > reach] = 0
    gaps, flags = np.isnan(table), abs(table - medians) > _DOUBTFUL
    peaks, peak_heights = repeated_peaks(table - medians, clock)
    peak_heights += medians.take(peaks)
    peak_scores = table.take(peaks) - peak_heights
    # Single precision is twice as fast, and enough once the wrong values are out.
    cleaned = medians.astype(np.float32)
    del medians
    as_array = cleaned.reshape(shape)
    for turn in range(_ROUNDS):
        np.copyto(cleaned, table, "same_kind", where=~(flags | gaps))
        if turn < _ESTIMATED_ROUNDS:
            predictor = Predictor(as_array)
        predictor.refill(as_array, flags | gaps)
        predictions = predictor.predictions(as_array).reshape(table.shape)
        usual = _usual_misses(table, predictions)
        flags = abs(table - predictions) > threshold * usual
        progress.advance(1)
        if turn < _ROUNDS - 1:
            del usual, predictions  # Or they would be held while the next are made.
    del predictor, cleaned, as_array
    scores = table - predictions
    scores /= usual
    np.copyto(table, predictions)
    # The model knows no cycles, so a peak that repeats is judged by its like.
    is_nearer = abs(peak_scores) < abs(scores.take(peaks))
    scores.put(peaks[is_nearer], peak_scores[is_nearer])
    table.put(peaks[is_nearer], peak_heights[is_nearer])
    table *= scales
    table += levels
    return scores, table


def _suits_logs(table: Array) -> bool:
    """Say whether next to no value is negative. Rain of -1e-10 is a rounded zero."""
    n_negative = np.count_nonzero(table < -_ROUNDED_ZERO * _usual_size(table))
    return bool(n_negative <= _MOST_NEGATIVE * np.count_nonzero(~np.isnan(table)))


def _own_scores(table: Array, clock: Clock) -> tuple[Array, Array]:
    """Give the scores against the running medians, in the data's units, and those medians."""
    levels, scales, medians = _Rough.of(table, are_logs=False)
    # Wrong values may carry the running median away from a right one beside them.
    np.copyto(medians, levels, where=abs(table - levels) < abs(table - medians))
    scores = table - medians
    scores /= scales
    peaks, heights = repeated_peaks(scores.clip(-_LARGEST, _LARGEST, out=scores), clock)
    scores.flat[peaks] -= heights
    medians.flat[peaks] += heights * scales[peaks % len(scales)]
    scores /= turbulence(scores)
    return scores, medians


def _codes(table: Array, flags: Array) -> Array:
    """Give the values that stand for "no reading". Zero is never taken for one."""
    values, n_flagged = np.unique(table[flags], return_counts=True)
    often = (n_flagged >= _CODE_COUNT) & (values != 0)
    values, n_flagged = values[often], n_flagged[often]
    _, counts = np.unique(table[np.isin(table, values)], return_counts=True)
    return values[n_flagged >= _CODE_SHARE * counts]


def _stuck(table: Array) -> Array:
    """Mark the repeats of a value far outside its cell's others, as of a sensor that is out.

    Within such a run each value predicts the next. A cell of that value alone is marked too.
    """
    marks = np.zeros(table.shape, bool)
    for extreme, opposite in (np.fmax, np.fmin), (np.fmin, np.fmax):
        is_end = table == (ends := extreme.reduce(table))
        cells = np.flatnonzero((is_end.sum(axis=0) >= _CODE_COUNT) & (ends != 0))
        others = np.where(is_end[:, cells], np.nan, table[:, cells])
        near, far = extreme.reduce(others), opposite.reduce(others)
        n_distinct = np.count_nonzero(
            np.diff(np.sort(others, axis=0), axis=0) > 0, axis=0
        )
        is_code = (abs(ends[cells] - near) > _FAR * abs(near - far)) & (
            n_distinct >= MIN_PERIODS
        )
        is_only_code = np.isnan(near) & np.isin(ends[cells], ends[cells][is_code])
        marks[:, cells] |= is_end[:, cells] & (is_code | is_only_code)
    return marks


@np.errstate(over="ignore")  # A score may be infinite.
def find_suspects(
    values: Array, clock: Clock, threshold: float, progress: Progress
) -> Suspects:
    """Judge every value of an array, which may have NaN."""
    table = values.reshape(len(values), -1)
    gaps, stuck = np.isnan(table), _stuck(table)
    codes = table[stuck]
    table = np.where(stuck, np.nan, table) if len(codes) else table
    are_logs = _suits_logs(table)
    no_log = table <= 0 if are_logs else np.zeros(table.shape, bool)
    modelled = np.where(no_log, np.nan, table)
    if are_logs:
        np.log(modelled, out=modelled)
    progress.start_pass(_ROUNDS)
    scores, expected = _modelled(
        modelled, values.shape, are_logs, clock, threshold, progress
    )
    if are_logs:
        np.exp(expected, out=expected)

    # Each series alone judges what has no log, and what logs or the model made look small.
    own, medians = _own_scores(table, clock)
    np.minimum(own, 0, out=scores, where=no_log)
    own *= DEFAULT_THRESHOLD / GROSS
    is_gross = (abs(own) > threshold) & (abs(scores) <= threshold)
    np.copyto(expected, medians, where=no_log | is_gross)
    np.copyto(scores, own, where=abs(own) > abs(scores))
    del own, medians
    if np.array_equal(table, np.rint(table), equal_nan=True):
        # Counts move in steps of 1, however rarely they move.
        steps = abs(table - expected)
        scores.clip(-steps, steps, out=scores)
    expected[gaps] = np.nan
    if len(codes):
        usual = np.nan_to_num(quantiles(table, 0.5), nan=float(np.nanmedian(table)))
        expected[stuck] = np.broadcast_to(usual, table.shape)[stuck]
        scores[stuck] = GROSS * np.sign(codes - expected[stuck])

    mask = stuck | (abs(scores) > threshold)
    mask |= np.isin(table, _codes(table, mask))
    return Suspects(*(x.reshape(values.shape) for x in (mask, scores, expected)))
