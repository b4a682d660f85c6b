"""Blending the candidates by their errors on held-out values, which also give the intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from xtfm._analysis.floors import lower_bounds
from xtfm._analysis.scoring import Score, climatologies, slot_means
from xtfm._base.threads import for_each
from xtfm._linalg.blocks import Array
from xtfm._linalg.simplex import best_average
from xtfm._passes.executor import Progress
from xtfm._preprocess.seasons.estimation import estimate_seasonality
from xtfm._time.clock import Clock

from .candidates import N_STEPS, Problem
from .extra_candidates import impute_along, impute_seasonally, smoothest_axis, with_nan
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
#: Takes a problem and its best imputation so far, as `start`, and gives ``(candidates, gaps)``.
_Method = Callable[..., Array]


@dataclass(frozen=True)
class ImputedGaps:
    """The imputed values of an array's gaps."""

    #: Positions in the flattened array.
    positions: Array
    #: The estimate and, if they were asked for, the lower and upper bounds.
    values: list[Array]
    score: Score
    #: The seasonal cycles that were used, and the second axis that was interpolated along.
    cycles: Sequence[str] = ()
    axis: int | None = None


def _blend_weights(errors: Array) -> Array:
    """Weight the rows of ``(candidates, values)`` for the least mean absolute error."""
    if errors.shape[1] < _MIN_ERRORS:
        return np.eye(len(errors))[0]  # The straight line alone.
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


class _Validation(NamedTuple):
    """The best blend of some candidates, and how it did on the held-out values."""

    weights: Array
    #: Of the intervals, by class of gap, in units of a series' spread.
    half_widths: Array
    #: The blend's errors, on the held-out values alone.
    errors: Array
    mean_error: float


def _validate(problem: Problem, candidates: Array, level: float) -> _Validation:
    """Compare ``(candidates, gaps)`` with the true values, in the gaps that were held out."""
    truth = problem.values.reshape(-1)[problem.gaps.flat]
    is_hidden = ~np.isnan(truth)
    errors = candidates[:, is_hidden] - truth[is_hidden]
    spreads = problem.spreads[problem.gaps.series[is_hidden]]
    classes = problem.gaps.classes()[is_hidden]
    varies = spreads > 0
    weights = _blend_weights(errors[:, varies])
    blended = weights @ errors
    return _Validation(
        weights,
        _half_widths(abs(blended[varies]) / spreads[varies], classes[varies], level),
        blended,
        float(abs(blended).mean()) if len(blended) else 0.0,
    )


def _score(problem: Problem, errors: Array, clock: Clock) -> Score:
    """Compare the errors on the held-out values with those of simple imputations."""
    gaps = problem.gaps
    truth = problem.values.reshape(-1)[gaps.flat]
    is_hidden = ~np.isnan(truth)
    truth = truth[is_hidden]
    cells, periods = np.divmod(gaps.flat[is_hidden], gaps.n_time)

    def squares(errors: Array) -> Array:
        return np.bincount(periods, errors * errors)

    baselines = {"linear interpolation": squares(problem.line[is_hidden] - truth)}
    table = with_nan(problem).reshape(-1, gaps.n_time).T
    for name, slots in climatologies(clock).items():
        baselines[name] = squares(
            slot_means(table, slots, slots[periods], cells) - truth
        )
    return Score.of(squares(errors), np.bincount(periods), baselines)


class _Candidates:
    """A problem's imputations so far, as `rows` over its gaps, with none below its floor."""

    def __init__(self, problem: Problem, floors: Array, progress: Progress) -> None:
        self.problem = problem
        self._floors = floors[problem.gaps.series]
        self.rows = problem.candidates(lambda: progress.advance(1))
        np.maximum(self.rows, self._floors, out=self.rows)
        self._best = self.rows[-1].copy()

    def extra_rows(self, method: _Method) -> Array:
        rows = method(self.problem, start=self._best)
        return np.maximum(rows, self._floors, out=rows)


def _select_methods(
    methods: dict[str, _Method], holdout: _Candidates, level: float
) -> tuple[list[str], _Validation]:
    """Keep each extra method if it lowers the error on the held-out values."""
    best = _validate(holdout.problem, holdout.rows, level)
    kept = []
    for name, method in methods.items():
        rows = np.vstack([holdout.rows, holdout.extra_rows(method)])
        validation = _validate(holdout.problem, rows, level)
        if validation.mean_error < (1 - _MIN_GAIN) * best.mean_error:
            best = validation
            holdout.rows = rows
            kept.append(name)
    return kept, best


def impute_gaps(
    array: Array,
    clock: Clock,
    ordered_axes: Sequence[int],
    level: float | None,
    limit: int | None,
    progress: Progress,
) -> ImputedGaps:
    """Impute the NaN of ``(p_1, ..., p_K, periods)``, in the cells that have any value.

    `ordered_axes` could be interpolated along. Runs longer than `limit` are left out.
    """
    observed = ~np.isnan(array)
    wanted = ~observed & observed.any(axis=-1, keepdims=True)
    if limit is not None and wanted.any():
        gaps = Gaps.of(wanted)
        wanted.reshape(-1)[gaps.flat[gaps.run_lengths() > limit]] = False
    if not wanted.any():
        return ImputedGaps(
            np.empty(0, int), [np.empty(0)] * (3 if level else 1), Score()
        )
    progress.start_pass(2 * N_STEPS)
    floors = lower_bounds(np.fmin.reduce(array, axis=-1)).ravel()
    methods: dict[str, _Method] = {}
    if (axis := smoothest_axis(array, ordered_axes)) is not None:
        methods["second dim"] = partial(impute_along, axis=axis)
    clock = estimate_seasonality(np.moveaxis(array, -1, 0), clock).clock
    if clock.cycles:
        methods["seasonality"] = partial(impute_seasonally, clock=clock)

    # The real problem and one with more values hidden are solved side by side.
    both: list[_Candidates] = []
    for_each(
        lambda known: _Candidates(Problem.of(array, known), floors, progress),
        [observed, observed & ~holdout_mask(observed, wanted)],
        both.append,
    )
    real, holdout = both
    kept, validation = _select_methods(methods, holdout, level or 0.5)
    score = _score(holdout.problem, validation.errors, clock)
    del holdout, both[1]  # Its memory is freed once it has served.
    rows = [real.rows, *(real.extra_rows(methods[name]) for name in kept)]
    gaps = real.problem.gaps
    estimate = validation.weights @ np.vstack(rows)
    outputs = [estimate]
    if level is not None:
        # One value says nothing of how far its series moves.
        has_spread = observed.sum(axis=-1).ravel() > 1
        spreads = np.where(has_spread, real.problem.spreads, np.nan)
        half_widths = spreads[gaps.series] * validation.half_widths[gaps.classes()]
        outputs.append(np.maximum(estimate - half_widths, floors[gaps.series]))
        outputs.append(estimate + half_widths)
    is_wanted = wanted.reshape(-1)[gaps.flat]
    return ImputedGaps(
        gaps.flat[is_wanted],
        [output[is_wanted] for output in outputs],
        score,
        [cycle.name for cycle in clock.cycles if "seasonality" in kept],
        axis if "second dim" in kept else None,
    )
