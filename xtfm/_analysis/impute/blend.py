"""Blending the fills by how they did on hidden values, which also gives their intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from xtfm._analysis.floors import floors
from xtfm._analysis.scoring import Score
from xtfm._base.threads import for_each
from xtfm._linalg.blocks import Array
from xtfm._linalg.simplex import best_average
from xtfm._passes.executor import Progress
from xtfm._preprocess.seasons.estimation import cycles_of
from xtfm._time.clock import Clock

from .candidates import N_STEPS, Problem
from .holdout import held_out
from .more_fills import along, around_cycles, smoothest_axis
from .runs import N_CLASSES, Gaps

_ENOUGH_FOR_WEIGHTS, _ENOUGH_FOR_CLASS = 10, 50
_ROUNDS = 15
#: Further fills must cut the hidden values' error by this share, or it may be chance.
_LEAST_GAIN = 0.02
#: Takes a problem and its best fill so far, as `start`, and gives a row for each further fill.
_Way = Callable[..., Array]


@dataclass(frozen=True)
class Filled:
    """The fills of an array's gaps."""

    #: Positions in the flattened array.
    at: Array
    #: The estimate and, if they were asked for, the lower and upper bounds.
    values: list[Array]
    score: Score
    #: The cycles that were used, and the second axis that was interpolated along.
    cycles: Sequence[str] = ()
    axis: int | None = None


def _weights(errors: Array) -> Array:
    """Give the average of the rows with the least mean absolute error."""
    line, weights = np.eye(len(errors))[0], np.full(len(errors), 1 / len(errors))
    if errors.shape[1] < _ENOUGH_FOR_WEIGHTS:
        return line
    for _ in range(_ROUNDS):
        if not (sizes := abs(weights @ errors)).any():
            break
        weights = best_average(errors / np.maximum(sizes, sizes.mean() / 10) @ errors.T)
    return weights


def _quantiles(ratios: Array, classes: Array, level: float) -> Array:
    """Give, for each class of gap, the size that this share of the errors stays within."""

    def within(sizes: Array) -> float:
        if len(sizes) < _ENOUGH_FOR_WEIGHTS:  # As if the values were independent draws.
            return 2**0.5 * NormalDist().inv_cdf((1 + level) / 2)
        return float(np.quantile(sizes, min(1.0, level * (1 + 1 / len(sizes)))))

    overall, own = within(ratios), [ratios[classes == k] for k in range(N_CLASSES)]
    return np.array(
        [within(x) if len(x) >= _ENOUGH_FOR_CLASS else overall for x in own]
    )


class _Trial(NamedTuple):
    """What hidden values have shown."""

    weights: Array
    #: By class of gap, in units of a series' spread.
    reaches: Array
    score: Score
    mean_error: float


def _tried(problem: Problem, fills: Array, level: float) -> _Trial:
    truth = problem.values.reshape(-1)[problem.gaps.flat]
    is_hidden = ~np.isnan(truth)
    errors = fills[:, is_hidden] - truth[is_hidden]
    spreads = problem.spreads[problem.gaps.series[is_hidden]]
    varies = spreads > 0
    weights = _weights(errors[:, varies])
    missed, classes = weights @ errors, problem.gaps.classes()[is_hidden]
    reaches = _quantiles(abs(missed[varies]) / spreads[varies], classes[varies], level)
    mean_error = float(abs(missed).mean()) if len(missed) else 0.0
    return _Trial(weights, reaches, Score.of(missed, errors[0]), mean_error)


class _Fills:
    """A problem's fills so far, a row each, with none below its floor."""

    def __init__(self, problem: Problem, floor: Array, progress: Progress) -> None:
        self.problem, self._floor = problem, floor[problem.gaps.series]
        self.rows = np.maximum(problem.fills(lambda: progress.advance(1)), self._floor)
        self._best = self.rows[-1].copy()

    def more(self, way: _Way) -> Array:
        rows = way(self.problem, start=self._best)
        return np.maximum(rows, self._floor, out=rows)


def _helpful(
    ways: dict[str, _Way], hidden: _Fills, level: float
) -> tuple[list[str], _Trial]:
    """Keep each further way to fill if it lowers the error of the hidden values."""
    trial, kept = _tried(hidden.problem, hidden.rows, level), []
    for name, way in ways.items():
        wider = np.vstack([hidden.rows, hidden.more(way)])
        better = _tried(hidden.problem, wider, level)
        if better.mean_error < (1 - _LEAST_GAIN) * trial.mean_error:
            trial, hidden.rows = better, wider
            kept.append(name)
    return kept, trial


def fill_gaps(
    array: Array,
    clock: Clock,
    ordered: Sequence[int],
    level: float | None,
    limit: int | None,
    progress: Progress,
) -> Filled:
    """Fill the NaN of an array with time last, in the cells that have any value.

    `ordered` lists the other axes that could be interpolated along.
    """
    observed = ~np.isnan(array)
    wanted = ~observed & observed.any(axis=-1, keepdims=True)
    if limit is not None and wanted.any():
        gaps = Gaps.of(wanted)
        wanted.reshape(-1)[gaps.flat[gaps.run_lengths() > limit]] = False
    if not wanted.any():
        return Filled(np.empty(0, int), [np.empty(0)] * (3 if level else 1), Score())
    progress.start_pass(2 * N_STEPS)
    floor = floors(np.fmin.reduce(array, axis=-1)).ravel()
    ways: dict[str, _Way] = {}
    if (axis := smoothest_axis(array, ordered)) is not None:
        ways["along"] = partial(along, axis=axis)
    clock = cycles_of(np.moveaxis(array, -1, 0), clock).clock
    if clock.cycles:
        ways["cycles"] = partial(around_cycles, clock=clock)

    both: list[_Fills] = []
    for_each(
        lambda known: _Fills(Problem.of(array, known), floor, progress),
        [observed, observed & ~held_out(observed, wanted)],
        both.append,
    )
    real = both[0]
    kept, trial = _helpful(ways, both.pop(), level or 0.5)
    rows = [real.rows, *(real.more(ways[name]) for name in kept)]
    problem, gaps = real.problem, real.problem.gaps
    values = [trial.weights @ np.vstack(rows)]
    if level is not None:
        # One value says nothing of how far its series moves.
        spreads = np.where(observed.sum(axis=-1).ravel() > 1, problem.spreads, np.nan)
        reach = spreads[gaps.series] * trial.reaches[gaps.classes()]
        values += [np.maximum(values[0] - reach, floor[gaps.series]), values[0] + reach]
    is_wanted = wanted.reshape(-1)[gaps.flat]
    return Filled(
        gaps.flat[is_wanted],
        [part[is_wanted] for part in values],
        trial.score,
        [cycle.name for cycle in clock.cycles if "cycles" in kept],
        axis if "along" in kept else None,
    )
