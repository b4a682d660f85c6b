"""A score for every value: how far it lies from what the others predict, in robust scales.

A `table` is the data as ``(periods, cells)``. What must not differ between tiles is chosen once, in
a plan. The model, and the scales of its errors, belong to each tile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, Shape
from xtfm._options.defaults import DEFAULT_THRESHOLD
from xtfm._passes.executor import SILENT, Progress
from xtfm._time.clock import Clock

from .prediction import Predictor
from .robust import (
    GROSS_ERROR,
    cell_scales,
    pooled_scale,
    quantiles,
    running_medians,
    scales_by_level,
    scales_by_period,
    seasonal_peaks,
    unpooled_scales,
)

#: The fewest periods with data in which outliers are sought.
MIN_PERIODS = 8
#: The work takes up to this many times the values in double precision.
COPIES_HELD = 10
#: The peak memory of `apply_outliers`, in doubles for each value, beside the tile itself.
APPLY_COPIES = 8
#: With a larger share of negative values, no logs are taken.
_MAX_NEGATIVE_SHARE = 0.01
#: Whatever the plan says, none are taken in a tile with a larger share than this.
_MAX_NEGATIVE_SHARE_OF_TILE = 0.1
#: A negative value counts only if it is above this share of the usual size.
_ROUNDED_ZERO = 1e-3
#: A value this many scales from its running median is left out of the first model.
_INITIAL_THRESHOLD = 4
#: So is a running median this many spreads from the median of its cell.
_MAX_MEDIAN_DEVIATION = 20
#: Values are clipped at this many scales, so that none overflows.
_MAX_SCORE = 1e100
#: The rounds of imputing the flagged values and flagging anew.
_ROUNDS = 4
#: The model is estimated anew in this many of the first rounds.
_ESTIMATED_ROUNDS = 2
#: Errors are clipped at this many scales before they are held in single precision.
_MAX_ERROR = 1e20
#: An error is shared if the others of its period leave less than this share of it.
_MAX_UNSHARED = 0.5
#: A code for "no reading" is flagged at least this often.
_MIN_CODE_COUNT = 5
#: It is also flagged in at least this share of its occurrences.
_MIN_CODE_SHARE = 0.2
#: A repeated value is a code too if it lies this many ranges outside its cell's range.
_MIN_CODE_DISTANCE = 3
#: A repeated value within this factor of its cell's others may be a true reading.
_MAX_LEVEL_RATIO = 10
#: No scale is below this share of a cell's size, which is the rounding of single precision.
_MIN_SCALE_TO_SIZE = 1e-6
#: Nor is one below this share of the cell's spread, which is what the model resolves.
_MIN_SCALE_TO_SPREAD = 1e-3


class Suspects(NamedTuple):
    """The verdict on each value, in the shape of the data. A missing value has no score."""

    mask: Array
    score: Array
    expected: Array


@dataclass(frozen=True)
class OutlierPlan:
    """What all tiles of an array share."""

    clock: Clock
    threshold: float
    #: The values that some cell is stuck at, such as -999.
    codes: Array
    #: The median of all values, which is expected of a cell that has only a code.
    median: float
    #: The median size of the values other than zero; infinite if there are none.
    usual_size: float
    #: The least scale of a series that is mostly zero.
    sparse_scale: float
    #: The pooled scale of the values round their running medians; zero if there is none.
    scale: float
    #: The same for their logs, or None if no logs are taken.
    log_scale: float | None
    are_counts: bool


def _usual_size(values: Array) -> float:
    """Give the median size of the values other than zero; infinite if there are none."""
    sizes = abs(values[abs(values) > 0])
    return float(np.median(sizes, overwrite_input=True)) if len(sizes) else np.inf


def _levels_and_medians(table: Array) -> tuple[Array, Array]:
    """Give each cell's median, ``(cells,)``, and the table's running medians."""
    levels = np.nan_to_num(quantiles(table, 0.5))
    medians = running_medians(table)
    np.copyto(medians, levels, where=np.isnan(medians))
    return levels, medians


def _robust_summary(
    table: Array, plan: OutlierPlan, are_logs: bool
) -> tuple[Array, Array, Array]:
    """Give each cell's median and scale, both ``(cells,)``, and the table's running medians."""
    levels, medians = _levels_and_medians(table)
    pooled = plan.log_scale if are_logs else plan.scale
    scales = cell_scales(table - medians, pooled or 0.0)
    # A smooth trend has residuals only at its ends, which must not pass for wrong values.
    scales = np.fmax(scales, quantiles(abs(np.diff(table, axis=0)), 0.5))
    if are_logs:
        least = np.full(len(levels), _MIN_SCALE_TO_SIZE)
    else:
        least = np.where(levels, _MIN_SCALE_TO_SIZE * abs(levels), plan.sparse_scale)
    return levels, np.maximum(scales, least), medians


def _residual_scales(table: Array, predictions: Array) -> Array:
    """Give the scale of each residual, as a product of those of its cell, level and period."""
    residuals = table - predictions
    by_cell = np.maximum(
        cell_scales(residuals), _MIN_SCALE_TO_SPREAD * predictions.std(axis=0)
    )
    # A cell that never moves keeps its rough scale.
    by_cell[~predictions.any(axis=0) | (by_cell == 0)] = 1.0
    residuals /= by_cell
    scales = scales_by_level(residuals, predictions)
    residuals /= scales
    scales *= scales_by_period(residuals)
    scales *= by_cell
    return scales


def _excuse_shared_errors(
    table: Array, predictions: Array, flags: Array, predictor: Predictor, shape: Shape
) -> None:
    """Move the predictions of flagged values that bear each other out, in place.

    A warm air mass is set aside whole, and would be judged against the hole that it leaves.
    A period that is mostly flagged has a wrong unit, and is not excused.
    """
    n_observed = np.count_nonzero(~np.isnan(table), axis=1, keepdims=True)
    flags = flags & (2 * flags.sum(axis=1, keepdims=True) <= n_observed)
    errors = np.zeros(table.shape, np.float32)
    errors[flags] = sizes = (table[flags] - predictions[flags]).clip(
        -_MAX_ERROR, _MAX_ERROR
    )
    rest = predictor.unshared_errors(errors.reshape(shape)).reshape(table.shape)[flags]
    is_shared = abs(rest) < _MAX_UNSHARED * abs(sizes)
    predictions[flags] += np.where(is_shared, sizes - rest, 0)


def _model_scores(
    table: Array,
    shape: Shape,
    are_logs: bool,
    plan: OutlierPlan,
    progress: Progress,
) -> tuple[Array, Array]:
    """Give the scores against the Gaussian model, and its predictions, which overwrite `table`."""
    levels, scales, medians = _robust_summary(table, plan, are_logs)
    for array in (table, medians):
        array -= levels
        array /= scales
        array.clip(-_MAX_SCORE, _MAX_SCORE, out=array)
    # A run of wrong values carries the running median along, but leaves the cell's range.
    limit = _MAX_MEDIAN_DEVIATION * np.maximum(cell_scales(table), 1)
    medians[abs(medians) > limit] = 0
    missing = np.isnan(table)
    flags = abs(table - medians) > _INITIAL_THRESHOLD
    peaks, peak_heights = seasonal_peaks(table - medians, plan.clock)
    peak_heights += medians.take(peaks)
    peak_scores = table.take(peaks) - peak_heights
    # Single precision is twice as fast, and enough once the wrong values are out.
    cleaned = medians.astype(np.float32)
    del medians
    as_array = cleaned.reshape(shape)
    for iteration in range(_ROUNDS):
        np.copyto(cleaned, table, "same_kind", where=~(flags | missing))
        if iteration < _ESTIMATED_ROUNDS:
            predictor = Predictor(as_array)
        predictor.impute(as_array, flags | missing)
        predictions = predictor.predictions(as_array).reshape(table.shape)
        noise = _residual_scales(table, predictions)
        flags = abs(table - predictions) > plan.threshold * noise
        progress.advance(1)
        if iteration < _ROUNDS - 1:
            del noise, predictions  # Or they would be held while the next are made.
    del cleaned, as_array
    _excuse_shared_errors(table, predictions, flags, predictor, shape)
    del predictor
    scores = table - predictions
    scores /= noise
    np.copyto(table, predictions)
    # The model has no seasonality, so a seasonal peak is judged against its repeats.
    is_nearer = abs(peak_scores) < abs(scores.take(peaks))
    scores.put(peaks[is_nearer], peak_scores[is_nearer])
    table.put(peaks[is_nearer], peak_heights[is_nearer])
    table *= scales
    table += levels
    return scores, table


def _suits_logs(table: Array, usual_size: float, max_share: float) -> bool:
    """Say whether next to no value is negative. Rain of -1e-10 is a rounded zero."""
    n_negative = np.count_nonzero(table < -_ROUNDED_ZERO * usual_size)
    return bool(n_negative <= max_share * np.count_nonzero(~np.isnan(table)))


def _logs(table: Array) -> Array:
    positive = np.where(table > 0, table, np.nan)
    return np.log(positive, out=positive)


def _are_whole(table: Array) -> bool:
    return not (abs(table - np.rint(table)) > 0).any()


def _univariate_scores(table: Array, plan: OutlierPlan) -> tuple[Array, Array]:
    """Give the scores against the running medians, in the data's units, and those medians."""
    levels, scales, medians = _robust_summary(table, plan, are_logs=False)
    # Wrong values may carry the running median away from a right one beside them.
    np.copyto(medians, levels, where=abs(table - levels) < abs(table - medians))
    scores = table - medians
    scores /= scales
    scores.clip(-_MAX_SCORE, _MAX_SCORE, out=scores)
    peaks, heights = seasonal_peaks(scores, plan.clock)
    scores.flat[peaks] -= heights
    medians.flat[peaks] += heights * scales[peaks % len(scales)]
    scores /= scales_by_period(scores)
    return scores, medians


def _missing_codes(table: Array, flags: Array) -> Array:
    """Give the values that stand for "no reading". Zero is never taken for one."""
    values, n_flagged = np.unique(table[flags], return_counts=True)
    is_frequent = (n_flagged >= _MIN_CODE_COUNT) & (values != 0)
    values, n_flagged = values[is_frequent], n_flagged[is_frequent]
    _, counts = np.unique(table[np.isin(table, values)], return_counts=True)
    return values[n_flagged >= _MIN_CODE_SHARE * counts]


def _could_be_readings(values: Array, others: Array) -> Array:
    """Say which values have the sign and size of `others`, and are not nines such as 999.9."""
    are_nines = [abs(x) >= 999 and f"{abs(x):e}".startswith("9.99") for x in values]
    ratios = np.divide(values, others, out=np.zeros(len(values)), where=others != 0)
    is_near = (ratios > 1 / _MAX_LEVEL_RATIO) & (ratios < _MAX_LEVEL_RATIO)
    return is_near & ~np.array(are_nines, bool)


def _runs_at_ends(marks: Array, missing: Array) -> Array:
    """Keep the marks that form a long run at the start or the end of the record."""
    kept = np.zeros(marks.shape, bool)
    for order in slice(None), slice(None, None, -1):
        run = np.logical_and.accumulate((marks | missing)[order])[order] & marks
        kept |= run & (run.sum(axis=0) >= _MIN_CODE_COUNT)
    return kept


def _repeated_extremes(table: Array, clock: Clock, codes: Array) -> tuple[Array, Array]:
    """Mark the repeats of each cell's highest or lowest value: the codes, and the true ones.

    A code lies far outside its cell's other values, as of a sensor that is out, or fills a
    cell alone. A fixed price or a returning peak is true. The model can judge neither kind,
    since each repeat predicts the next. `codes` are those that are known from other cells.
    """
    stuck, fixed = np.zeros((2, *table.shape), bool)
    for extreme, opposite in (np.fmax, np.fmin), (np.fmin, np.fmax):
        ends = extreme.reduce(table)
        is_end = table == ends
        cells = np.flatnonzero((is_end.sum(axis=0) >= _MIN_CODE_COUNT) & (ends != 0))
        ends, is_end = ends[cells], is_end[:, cells]
        others = np.where(is_end, np.nan, table[:, cells])
        near, far = extreme.reduce(others), opposite.reduce(others)
        n_distinct = (np.diff(np.sort(others, axis=0), axis=0) > 0).sum(axis=0)
        varies = n_distinct >= MIN_PERIODS
        is_far = abs(ends - near) > _MIN_CODE_DISTANCE * abs(near - far)
        is_plausible = is_end & varies & _could_be_readings(ends, near)
        missing = np.isnan(others) & ~is_end
        is_true = _runs_at_ends(is_plausible, missing)
        peaks = np.where(missing, np.nan, GROSS_ERROR * (is_plausible & is_far))
        is_true.flat[seasonal_peaks(peaks, clock)[0]] = True
        fixed[:, cells] |= is_true
        is_end &= ~is_true
        is_code = is_far & varies & is_end.any(axis=0)
        is_only_code = np.isnan(near) & np.isin(ends, np.r_[codes, ends[is_code]])
        stuck[:, cells] |= is_end & (is_code | is_only_code)
    return stuck, fixed


@np.errstate(over="ignore")  # A difference may be infinite.
def plan_outliers(
    samples: Sequence[Array], clock: Clock, threshold: float
) -> OutlierPlan:
    """Make a plan from some tiles, each ``(periods, p_1, ..., p_K)`` with all of time."""
    table = np.hstack([sample.reshape(len(sample), -1) for sample in samples])
    stuck, fixed = _repeated_extremes(table, clock, np.empty(0))
    codes = np.unique(table[stuck])
    table[stuck | fixed] = np.nan
    usual_size = _usual_size(table)
    levels, medians = _levels_and_medians(table)
    scale = pooled_scale(unpooled_scales(table - medians))
    # A series that is mostly zero may take any value that is usual in such series.
    sparse_scale = min(_usual_size(table[:, levels == 0]), usual_size)
    log_scale = None
    if _suits_logs(table, usual_size, _MAX_NEGATIVE_SHARE):
        logs = _logs(table)
        log_scale = pooled_scale(unpooled_scales(logs - _levels_and_medians(logs)[1]))
    observed = table[~np.isnan(table)]
    return OutlierPlan(
        clock,
        threshold,
        codes,
        median=float(np.median(observed, overwrite_input=True)) if len(observed) else 0,
        usual_size=usual_size,
        sparse_scale=sparse_scale if np.isfinite(sparse_scale) else 1.0,
        scale=scale,
        log_scale=log_scale,
        are_counts=_are_whole(observed),
    )


@np.errstate(over="ignore")  # A score may be infinite.
def apply_outliers(
    values: Array, plan: OutlierPlan, progress: Progress = SILENT
) -> Suspects:
    """Judge every value of a tile, ``(periods, p_1, ..., p_K)``, which may have NaN."""
    table, threshold = values.reshape(len(values), -1), plan.threshold
    missing = np.isnan(table)
    stuck, fixed = _repeated_extremes(table, plan.clock, plan.codes)
    codes, fixed_values = table[stuck], table[fixed]
    if len(codes) or len(fixed_values):
        table = np.where(stuck | fixed, np.nan, table)
    are_logs = plan.log_scale is not None and _suits_logs(
        table, plan.usual_size, _MAX_NEGATIVE_SHARE_OF_TILE
    )
    no_log = table <= 0 if are_logs else np.zeros(table.shape, bool)
    modelled = _logs(table) if are_logs else table.copy()
    progress.start_pass(_ROUNDS)
    scores, expected = _model_scores(modelled, values.shape, are_logs, plan, progress)
    if are_logs:
        np.exp(expected, out=expected)

    # Each series alone judges what has no log, and what logs or the model made look small.
    univariate, medians = _univariate_scores(table, plan)
    np.minimum(univariate, 0, out=scores, where=no_log)
    univariate *= DEFAULT_THRESHOLD / GROSS_ERROR
    is_gross = (abs(univariate) > threshold) & (abs(scores) <= threshold)
    np.copyto(expected, medians, where=no_log | is_gross)
    np.copyto(scores, univariate, where=abs(univariate) > abs(scores))
    del univariate, medians
    if plan.are_counts and _are_whole(table):
        # Counts move in steps of 1, however rarely they move.
        steps = abs(table - expected)
        scores.clip(-steps, steps, out=scores)
    expected[missing] = np.nan
    expected[fixed], scores[fixed] = fixed_values, 0
    if len(codes):
        usual = np.nan_to_num(quantiles(table, 0.5), nan=plan.median)
        expected[stuck] = np.broadcast_to(usual, table.shape)[stuck]
        spreads = np.broadcast_to(cell_scales(table - usual), table.shape)[stuck]
        errors = codes - expected[stuck]
        sizes = abs(errors) / np.where(spreads > 0, spreads, np.inf)
        scores[stuck] = np.sign(errors) * sizes.clip(GROSS_ERROR, _MAX_SCORE)

    mask = abs(scores) > threshold
    mask |= np.isin(table, _missing_codes(table, mask))
    shape = values.shape
    return Suspects(mask.reshape(shape), scores.reshape(shape), expected.reshape(shape))
