"""Telling which series have a clear cycle or a dominant trend, which p-values do not allow for."""

import numpy as np

from xtfm._analysis.distributions import f_tail
from xtfm._linalg.blocks import Array
from xtfm._preprocess.seasons.detection import has_two_repeats
from xtfm._time.clock import Clock

TREND = "trend"
#: A part counts if it holds this share of what the other parts leave of a series.
_MIN_SHARE = 0.2
#: A filter for a higher autocorrelation than this would hide even a steep trend.
_MAX_AUTOCORRELATION = 0.9
#: A trend's test raises the autocorrelation by this much over the periods, against false alarms.
_TREND_MARGIN = 6
#: A test needs this many more pairs of neighbours than it has terms.
_MIN_FREEDOM = 5


def _terms(clock: Clock) -> dict[str, Array]:
    """Give ``(periods, terms)`` for the trend, and for two harmonics of each cycle."""
    times = (clock.times - clock.times.mean()) / (np.ptp(clock.times) or 1)
    terms = {TREND: times[:, np.newaxis]}
    for cycle, slots, repeats in zip(
        clock.cycles, clock.slots, clock.repeats, strict=True
    ):
        if has_two_repeats(slots, repeats):
            turns = np.asarray(cycle.observed_phases)[slots] / cycle.n_phases
            angles = 2 * np.pi * np.outer(turns, [1, 2])
            terms[cycle.name] = np.c_[np.sin(angles), np.cos(angles)]
    return terms


def _residuals(columns: Array) -> tuple[Array, int]:
    """Regress the last of ``(periods, columns)`` on the others, and also give their rank."""
    centred = columns - columns.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(centred[:, :-1], centred[:, -1], rcond=1e-8)
    return centred[:, -1] - centred[:, :-1] @ slopes, int(rank)


def _p_value(columns: Array, is_tested: Array, pairs: Array) -> float:
    """Test some terms by F, after filtering out the residuals' lag-1 autocorrelation.

    `columns` is ``(periods, terms + 1)`` and ends with the series. `pairs` are the rows that
    are followed by their next period.
    """
    errors, rest = _residuals(columns)[0], _residuals(columns[:, ~is_tested])[0]
    if errors @ errors >= (1 - _MIN_SHARE) * (rest @ rest):
        return 1.0
    tiny = np.finfo(float).tiny
    slope = errors[pairs] @ errors[pairs + 1] / (errors[pairs] @ errors[pairs] + tiny)
    # The estimate is low by about this much, which would make slow noise look like a trend.
    slope += (2 + 4 * slope) / len(pairs)
    if is_tested[0]:
        slope += _TREND_MARGIN / len(pairs)
    slope = np.clip(slope, 0, _MAX_AUTOCORRELATION)
    filtered = columns[pairs + 1] - slope * columns[pairs]
    (errors, rank), (rest, fewer) = map(_residuals, (filtered, filtered[:, ~is_tested]))
    if rank <= fewer:
        return 1.0
    freedom, left = len(pairs) - rank - 1, errors @ errors + tiny
    with np.errstate(over="ignore"):
        ratio = max(rest @ rest / left - 1, 0) * freedom / (rank - fewer)
    return float(f_tail(np.asarray(ratio), rank - fewer, freedom))


def regular_parts(series: Array, clock: Clock, steps: Array) -> dict[str, Array]:
    """Give ``(series,)`` p-values for the trend and for each cycle of ``(periods, series)``.

    That of a small part is 1, and that of a series with too few values NaN. `steps` is as
    in `regression_maps`.
    """
    terms = _terms(clock)
    design = np.hstack(list(terms.values()))
    names = np.repeat([*terms, ""], [*(x.shape[1] for x in terms.values()), 1])
    p_values = {name: np.full(series.shape[1], np.nan) for name in terms}
    for k, values in enumerate(series.T):
        rows = np.flatnonzero(~np.isnan(values))
        pairs = np.flatnonzero((np.diff(rows) == 1) & (steps[rows[:-1]] == 1))
        if len(pairs) >= len(names) + _MIN_FREEDOM and np.ptp(values[rows]):
            columns = np.c_[design[rows], values[rows] / np.ptp(values[rows])]
            for name in terms:
                p_values[name][k] = _p_value(columns, names == name, pairs)
    return p_values
