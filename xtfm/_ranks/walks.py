"""Whether the observed series, and what some factors leave of them, look like random walks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, zero_missing
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import expand, sum_of_squares
from xtfm._passes.panel import Panel

#: The periods times the squared steps over the squared deviations: near 6 for random walks,
#: 11 if they are standardized, and twice the periods for white noise.
_WALK_STATISTIC = 15.0
#: The residuals of random walks keep a lag-1 autocorrelation above this.
_WALK_AUTOCORRELATION = 0.5
#: In a short record it may lie this far below its expected value, down to twice this.
_WALK_MARGIN = 0.125
#: Fewer periods than this cannot tell a random walk from noise.
_MIN_WALK_PERIODS = 20
#: Up to this many values are held in memory to put their periods in order.
_MOST_SORTED_VALUES = 2**24


class Periods(NamedTuple):
    """How a sample's periods with data lie in time."""

    #: Their positions from the earliest to the latest, one member of an ensemble after another.
    order: Array
    #: The member that each of those belongs to.
    members: Array


def dense_rows(block: Any) -> Array:
    """Give a block as ``(periods, cells)``."""
    dense = block if isinstance(block, np.ndarray) else block.toarray()
    return np.reshape(dense, (len(dense), -1))


def _steps_over_deviations(panel: Panel, periods: Periods) -> float:
    """Divide the squared steps by the squared deviations from the cells' means, skipping NaN.

    It is infinite if it cannot be measured.
    """
    order, within_run = periods.order, np.diff(periods.members) == 0
    are_adjacent = abs(np.diff(order)) == 1
    if not are_adjacent[within_run].all() and panel.n_values <= _MOST_SORTED_VALUES:
        rows = panel.map_blocks(
            lambda block, _: dense_rows(block), (panel.n_values // panel.n_time,)
        )
        in_order = Panel.of(rows.collect()[order])
        return _steps_over_deviations(
            in_order, periods._replace(order=np.arange(len(order)))
        )
    has_data, starts_step = np.zeros((2, panel.n_time), dtype=bool)
    has_data[order] = True
    starts_step[np.minimum(order[:-1], order[1:])[within_run & are_adjacent]] = True
    if starts_step.sum() < within_run.sum() / 2:
        return np.inf

    def visit(block: Any, span: slice) -> list[Array]:
        rows = dense_rows(block)
        steps = np.diff(rows, axis=0)[starts_step[span][: len(rows) - 1]]
        rows = rows[: span.stop - span.start][has_data[span]]
        counts = [(~np.isnan(x)).sum(axis=0) for x in (rows, steps)]
        rows, steps = zero_missing(rows), zero_missing(steps)
        return [*counts, *(x.sum(axis=0) for x in (rows, rows**2, steps**2))]

    counts, n_steps, sums, squares, steps = panel.scan(visit, halo=1)
    seen = n_steps > 0
    deviations = (squares[seen] - sums[seen] ** 2 / counts[seen]).sum()
    if deviations <= ROUNDING * squares.sum():
        return np.inf
    # A gap takes away two steps, but only one deviation.
    expected_steps = counts[seen] * within_run.sum() / len(order)
    return float((steps[seen] * expected_steps / n_steps[seen]).sum() / deviations)


def _least_autocorrelation(length: float, rank: int) -> float:
    """Give the residuals' autocorrelation that marks random walks along a single dim.

    Their factors are the slowest cosines, so a short record keeps little autocorrelation.
    """
    angles = np.pi * np.arange(rank + 1, length) / length
    expected = np.average(np.cos(angles), weights=1 / (1 - np.cos(angles)))
    return max(float(expected) - _WALK_MARGIN, _WALK_MARGIN * 2)


def walk_autocorrelation(
    observed: Panel, bases: Sequence[Array], scores: Array, periods: Periods
) -> float | None:
    """Give the data's lag-1 autocorrelation, if it and its residuals look like random walks.

    `observed` has NaN in its gaps, and `scores` is ``(periods, *ranks)``.
    """
    length = len(periods.order) / len(np.unique(periods.members))
    series = scores[periods.order]
    steps = np.diff(series, axis=0)[np.diff(periods.members) == 0]
    # The factors of random walks wander too, which spares most data the passes.
    is_smooth = sum_of_squares(steps) < sum_of_squares(series - series.mean(axis=0))
    if length < _MIN_WALK_PERIODS or not is_smooth:
        return None
    of_data = _steps_over_deviations(observed, periods)
    if length * of_data >= _WALK_STATISTIC:
        return None

    def residuals(block: Any, span: slice) -> Array:
        signal = expand(scores[span], bases)
        return dense_rows(block).reshape(signal.shape) - signal

    # A common trend over stationary noise is a true factor, so the residuals must wander too.
    of_residuals = _steps_over_deviations(observed.map_blocks(residuals), periods)
    least = _WALK_AUTOCORRELATION
    if len(bases) == 1 and scores.shape[1] + 1 < length:
        least = min(least, _least_autocorrelation(length, scores.shape[1]))
    if 1 - of_residuals / 2 > least:
        return round(1 - of_data / 2, 6)
    return None
