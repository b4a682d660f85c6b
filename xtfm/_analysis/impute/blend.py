"""Blending the candidates by their errors on held-out values, which also give the intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from xtfm._analysis.floors import Limits
from xtfm._analysis.scoring import Score, climatologies, slot_means
from xtfm._base.threads import single_threaded_blas
from xtfm._linalg.blocks import Array
from xtfm._linalg.simplex import best_average
from xtfm._passes.executor import SILENT, Progress
from xtfm._preprocess.seasons.estimation import estimate_seasonality
from xtfm._time.clock import Clock

from .candidates import N_STEPS, SCHEDULES, Problem
from .extra_candidates import (
    AlongAxis,
    Stages,
    impute_seasonally,
    smoothest_axis,
    with_nan,
)
from .holdout import holdout_mask
from .runs import N_CLASSES, Gaps

#: With fewer held-out errors, no weights or quantiles are estimated.
_MIN_ERRORS = 10
#: With fewer in a class of gaps, it takes the quantile of all classes.
_MIN_ERRORS_IN_CLASS = 50
#: The rounds of reweighted least squares that minimise the mean absolute error.
_REWEIGHTING_ROUNDS = 15
#: Extra candidates must cut the held-out error by this share, or it may be chance.
_MIN_GAIN = 0.02
#: Their first model must cut it by this share, or the second is not tried.
_MIN_FIRST_GAIN = 0.005
#: Weights are estimated from about this many errors at most.
_MAX_ERRORS = 2**16
#: The peak memory of `apply_imputation`, in doubles for each value, if 40% are missing and
#: all candidates are used. It is half that with no extra ones, and twice that if 90% are missing.
PEAK_DOUBLES = 15


@dataclass(frozen=True)
class ImputationPlan:
    """All that is chosen on held-out values, and so is the same for every tile."""

    #: With the seasonal cycles that are used, if any.
    clock: Clock
    #: The second axis that is interpolated along.
    axis: int | None
    #: The weights of the candidates so far, for the start of each extra one and for the result.
    weights: tuple[Array, ...]
    #: Of the intervals, by class of gap, in units of a series' spread. None gives none.
    half_widths: Array | None
    #: Longer runs are left as they are.
    limit: int | None
    score: Score

    @property
    def cycles(self) -> list[str]:
        """The names of the cycles that are used."""
        return [cycle.name for cycle in self.clock.cycles]


def _blend_weights(errors: Array) -> Array:
    """Weight the rows of ``(candidates, values)`` for the least mean absolute error."""
    if errors.shape[1] < _MIN_ERRORS:
        return np.eye(len(errors))[0]  # The straight line alone.
    errors = np.ascontiguousarray(errors[:, :: max(1, errors.shape[1] // _MAX_ERRORS)])
    weights = np.full(len(errors), 1 / len(errors))
    for _ in range(_REWEIGHTING_ROUNDS):
        sizes = abs(weights @ errors)
        if not sizes.any():
            break
        weights = best_average(errors / np.maximum(sizes, sizes.mean() / 10) @ errors.T)
    return weights


def _half_widths(sizes: Array, classes: Array, level: float) -> Array:
    """Give, for each class of gap, the size that a share `level` of the errors stays within."""

    def quantile(sample: Array) -> float:
        if len(sample) < _MIN_ERRORS:  # As if the values were independent draws.
            return 2**0.5 * NormalDist().inv_cdf((1 + level) / 2)
        return float(np.quantile(sample, min(1.0, level * (1 + 1 / len(sample)))))

    half_widths = np.full(N_CLASSES, quantile(sizes))
    for k in range(N_CLASSES):
        in_class = sizes[classes == k]
        if len(in_class) >= _MIN_ERRORS_IN_CLASS:
            half_widths[k] = quantile(in_class)
    return half_widths


def _wanted(observed: Array, limit: int | None) -> Array:
    """Mark the gaps to impute: in cells with any value, and in runs within the limit."""
    wanted = ~observed & observed.any(axis=-1, keepdims=True)
    if limit is not None and wanted.any():
        gaps = Gaps.of(wanted)
        wanted.reshape(-1)[gaps.flat[gaps.run_lengths() > limit]] = False
    return wanted


class _Candidates:
    """A problem's imputations, as rows over its gaps, with none outside its limits."""

    def __init__(
        self, values: Array, known: Array, limits: Limits, progress: Progress
    ) -> None:
        self.problem = Problem.of(values, known)
        self._limits = limits
        line = self.problem.line
        self.rows: list[Array] = []
        self.add(
            [line, *self.problem.improve(line, SCHEDULES, lambda: progress.advance(1))]
        )

    def clip(self, rows: Array) -> Array:
        """Bring ``(..., gaps)`` within the limits, in place."""
        sizes, gaps = self.problem.sizes, self.problem.gaps
        for end, within in zip(self._limits, (np.maximum, np.minimum), strict=True):
            if np.isfinite(end).any():
                within(rows, gaps.spread(np.broadcast_to(end, sizes).ravel()), out=rows)
        return rows

    def add(self, rows: Sequence[Array]) -> None:
        self.rows += [self.clip(row.copy()) for row in rows]

    def along(self, axis: int) -> Callable[[Array], Stages]:
        """Add the line along an axis, and give what improves a start along it."""
        transposed = AlongAxis(self.problem, axis)
        self.add([transposed.line(self.rows[-1])])
        return transposed.models

    def seasonal(self, clock: Clock) -> Callable[[Array], Stages]:
        """Give what improves a start with the help of seasonality."""
        return partial(impute_seasonally, self.problem, clock)

    def extend(self, method: Callable[[Array], Stages], start_weights: Array) -> None:
        for rows in method(self.blend(start_weights)):
            self.add(rows)

    def blend(self, weights: Array) -> Array:
        """Give a weighted average of the rows."""
        blended = np.zeros_like(self.rows[0])
        for weight, row in zip(weights, self.rows, strict=True):
            if weight:
                blended += weight * row
        return self.clip(blended)


class _Trial:
    """A sample's errors on values that are hidden in the pattern of its gaps."""

    def __init__(
        self, values: Array, wanted: Array, limits: Limits, progress: Progress
    ) -> None:
        observed = ~np.isnan(values)
        known = observed & ~holdout_mask(observed, wanted)
        self.candidates = _Candidates(values, known, limits, progress)
        problem = self.candidates.problem
        truth = problem.values.reshape(-1)[problem.gaps.flat]
        self._hidden = np.flatnonzero(~np.isnan(truth))
        self._truth = truth[self._hidden]
        flat = problem.gaps.flat[self._hidden]
        self._cells, self.periods = np.divmod(flat, problem.gaps.n_time)
        self.spreads = problem.spreads[self._cells]
        self.classes = problem.gaps.classes()[self._hidden]

    def errors(self) -> Array:
        """Give the candidates' errors, ``(candidates, hidden values)``."""
        return (
            np.array([row[self._hidden] for row in self.candidates.rows]) - self._truth
        )

    def baseline_errors(self, clock: Clock) -> dict[str, Array]:
        problem = self.candidates.problem
        errors = {"linear interpolation": problem.line[self._hidden] - self._truth}
        table = with_nan(problem).reshape(-1, problem.gaps.n_time).T
        for name, slots in climatologies(clock).items():
            means = slot_means(table, slots, slots[self.periods], self._cells)
            errors[name] = means - self._truth
        return errors


def _score(trials: Sequence[_Trial], errors: Array, clock: Clock) -> Score:
    """Compare the errors on the held-out values with those of simple imputations."""
    periods = np.hstack([trial.periods for trial in trials])
    by_trial = [trial.baseline_errors(clock) for trial in trials]
    baselines = {
        name: np.bincount(periods, np.hstack([each[name] for each in by_trial]) ** 2)
        for name in by_trial[0]
    }
    return Score.of(np.bincount(periods, errors**2), np.bincount(periods), baselines)


def plan_imputation(
    samples: Sequence[Array],
    limits: Sequence[Limits],
    clock: Clock,
    ordered_axes: Sequence[int],
    level: float | None,
    limit: int | None,
    progress: Progress = SILENT,
) -> ImputationPlan:
    """Choose the candidates, their weights and the intervals, on values that are hidden.

    Each sample is ``(p_1, ..., p_K, periods)``, and has its `limits`. Only those with gaps
    count, and with none the plan is a straight line. `ordered_axes` could be interpolated along.
    """
    no_cycles = clock.select_cycles([])
    parts = [
        (np.ascontiguousarray(values, float), wanted, cell_limits)
        for values, cell_limits in zip(samples, limits, strict=True)
        if (wanted := _wanted(~np.isnan(values), limit)).any()
    ]
    if not parts:
        half_widths = _half_widths(np.empty(0), np.empty(0), level) if level else None
        line = np.eye(1 + len(SCHEDULES))[0]
        return ImputationPlan(no_cycles, None, (line,), half_widths, limit, Score())
    progress.start_pass((len(parts) + 1) * N_STEPS)
    fullest = max((part[0] for part in parts), key=lambda x: np.isfinite(x).sum())
    axis = smoothest_axis(fullest, ordered_axes)
    clock = estimate_seasonality(np.moveaxis(fullest, -1, 0), clock).clock
    trials = [_Trial(*part, progress) for part in parts]
    problems = [trial.candidates for trial in trials]
    spreads = np.hstack([trial.spreads for trial in trials])
    varies = spreads > 0

    def best_blend() -> tuple[Array, Array]:
        """Give the best weights of the candidates so far, and the errors of that blend."""
        errors = np.hstack([trial.errors() for trial in trials])
        weights = _blend_weights(errors.compress(varies, axis=1))
        return weights, weights @ errors

    starts: list[Array] = []
    weights, blended = best_blend()

    def joins(methods: Sequence[Callable[[Array], Stages]]) -> bool:
        """Try a method in each trial, from the best blend so far, and keep it if it gains."""
        nonlocal weights, blended
        start = best_blend()[0]
        stages = [
            method(each.blend(start))
            for method, each in zip(methods, problems, strict=True)
        ]
        for min_gain in (_MIN_FIRST_GAIN, _MIN_GAIN):
            for each, rows in zip(problems, stages, strict=True):
                each.add(next(rows))
            new_weights, errors = best_blend()
            if abs(errors).sum() >= (1 - min_gain) * abs(blended).sum():
                for each in problems:
                    del each.rows[len(weights) :]
                return False
        starts.append(start)
        weights, blended = new_weights, errors
        return True

    if axis is not None and not joins([each.along(axis) for each in problems]):
        axis = None
    is_seasonal = clock.cycles and joins([each.seasonal(clock) for each in problems])
    half_widths = None
    if level is not None:
        classes = np.hstack([trial.classes for trial in trials])[varies]
        half_widths = _half_widths(
            abs(blended[varies]) / spreads[varies], classes, level
        )
    score = _score(trials, blended, clock)
    clock = clock if is_seasonal else no_cycles
    return ImputationPlan(clock, axis, (*starts, weights), half_widths, limit, score)


def apply_imputation(
    values: Array, plan: ImputationPlan, limits: Limits, progress: Progress = SILENT
) -> list[Array]:
    """Impute the NaN of ``(p_1, ..., p_K, periods)``, in the cells that have any value.

    Give the estimate and, if the plan has intervals, their lower and upper ends. Each is a
    new array of doubles like `values`, which may be any tile with all of time.
    """
    values = np.ascontiguousarray(values, float)
    observed = ~np.isnan(values)
    wanted = _wanted(observed, plan.limit)
    if not wanted.any():
        return [values.copy() for _ in range(1 if plan.half_widths is None else 3)]
    with single_threaded_blas():
        candidates = _Candidates(values, observed, limits, progress)
        if plan.axis is not None:
            candidates.extend(candidates.along(plan.axis), plan.weights[0])
        if plan.clock.cycles:
            candidates.extend(candidates.seasonal(plan.clock), plan.weights[-2])
    estimate = candidates.blend(plan.weights[-1])
    gaps = candidates.problem.gaps
    fills = [estimate]
    if plan.half_widths is not None:
        # One value says nothing of how far its series moves.
        has_spread = observed.sum(axis=-1).ravel() > 1
        spreads = np.where(has_spread, candidates.problem.spreads, np.nan)
        half_widths = gaps.spread(spreads) * plan.half_widths[gaps.classes()]
        fills += [candidates.clip(estimate + sign * half_widths) for sign in (-1, 1)]
    is_wanted = wanted.reshape(-1)[gaps.flat]
    outputs = [values.copy() for _ in fills]
    for output, fill in zip(outputs, fills, strict=True):
        output[wanted] = fill[is_wanted]
    return outputs
