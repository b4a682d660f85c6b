"""Blending the fills by how they did on hidden values, which also gives their intervals."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from xtfm._core.blocks import Array
from xtfm._core.floors import floors
from xtfm._core.linalg.simplex import best_average
from xtfm._core.passes.executor import Progress
from xtfm._core.scoring import Score
from xtfm._core.threads import for_each

from .candidates import N_STEPS, Problem
from .holdout import held_out
from .runs import N_CLASSES

_ENOUGH_FOR_WEIGHTS, _ENOUGH_FOR_CLASS = 10, 50
_ROUNDS = 15


@dataclass(frozen=True)
class Filled:
    """The fills of an array's gaps."""

    #: Positions in the flattened array.
    at: Array
    #: The estimate and, if they were asked for, the lower and upper bounds.
    values: list[Array]
    score: Score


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


def _tried(problem: Problem, fills: Array, level: float) -> _Trial:
    truth = problem.values.reshape(-1)[problem.gaps.flat]
    is_hidden = ~np.isnan(truth)
    errors = fills[:, is_hidden] - truth[is_hidden]
    spreads = problem.spreads[problem.gaps.series[is_hidden]]
    varies = spreads > 0
    weights = _weights(errors[:, varies])
    missed, classes = weights @ errors, problem.gaps.classes()[is_hidden]
    reaches = _quantiles(abs(missed[varies]) / spreads[varies], classes[varies], level)
    return _Trial(weights, reaches, Score.of(missed, errors[0]))


def fill_gaps(array: Array, level: float | None, progress: Progress) -> Filled:
    """Fill the NaN of an array with time last, in the cells that have any value."""
    observed = ~np.isnan(array)
    missing = ~observed & observed.any(axis=-1, keepdims=True)
    if not missing.any():
        return Filled(np.empty(0, int), [np.empty(0)] * (3 if level else 1), Score())
    floor = floors(np.fmin.reduce(array, axis=-1)).ravel()
    progress.start_pass(2 * N_STEPS)

    def solved(known: Array) -> tuple[Problem, Array]:
        problem = Problem.of(array, known)
        fills = problem.fills(lambda: progress.advance(1))
        return problem, np.maximum(fills, floor[problem.gaps.series], out=fills)

    found: list[tuple[Problem, Array]] = []
    for_each(solved, [observed, observed & ~held_out(observed, missing)], found.append)
    trial, (problem, fills) = _tried(*found.pop(), level or 0.5), found.pop()
    estimate, gaps = trial.weights @ fills, problem.gaps
    if level is None:
        return Filled(gaps.flat, [estimate], trial.score)
    # One value says nothing of how far its series moves.
    spreads = np.where(observed.sum(axis=-1).ravel() > 1, problem.spreads, np.nan)
    reach = spreads[gaps.series] * trial.reaches[gaps.classes()]
    bounds = [np.maximum(estimate - reach, floor[gaps.series]), estimate + reach]
    return Filled(gaps.flat, [estimate, *bounds], trial.score)
