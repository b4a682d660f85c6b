"""Medians and scales that a few wrong values cannot move. All of them skip NaN.

Arrays are ``(periods, cells)``, unless a function says otherwise.
"""

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array, spans
from xtfm._preprocess.seasons.detection import has_two_repeats
from xtfm._time.clock import Clock

#: The running median takes this many periods on each side, as its sorting network assumes.
_HALF_WINDOW = 4
#: A cell is compared with itself this many days, weeks or years before and after.
_OTHER_REPEATS = (-2, -1, 1, 2)
#: A deviation of this many scales is a peak, which seasonality may explain.
_MIN_PEAK = 3
#: A scale is this quantile of the absolute residuals, over that of a standard normal.
_QUANTILE = 0.8
#: That quantile of a standard normal's absolute value.
_NORMAL_QUANTILE = 1.2816
#: The median of a standard normal's absolute value.
_NORMAL_MEDIAN = 0.6745
#: A cell's scale is pooled with the median of all, which counts as this many values.
_POOL_WEIGHT = 8
#: That median counts as at most this many times the cell's scale, since units may differ.
_MAX_POOLED_RATIO = 10
#: To measure heteroskedasticity, values are cut into at most this many bands by their level.
_MAX_BANDS = 20
#: The fewest values in such a band.
_MIN_BAND_SIZE = 200
#: In fewer cells, a wrong value could pass for a volatile period.
_MIN_CELLS = 5
#: An error of this many scales is gross. A period with such errors has a wrong unit, not a crisis.
GROSS_ERROR = 50
#: Values are sorted this many at a time, which saves memory.
_SORTED_AT_ONCE = 2**16
#: Running medians are taken this many at a time, which stay in the cache.
_WINDOWS_AT_ONCE = 2**13
#: They belong to at most this many cells.
_WINDOW_CELLS = 64
#: The comparisons that sort four values.
_SORT_FOUR = [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)]
#: Those that merge two such runs, as far as the fifth lowest value.
_MERGE_FOURS = [(0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4)]


def _row_quantiles(rows: Array, share: float) -> Array:
    """Do the work of `np.nanquantile`, which loops over the rows in Python."""
    ordered = np.array(rows, order="C")
    ordered.sort(axis=1)
    position = share * np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    index = position.astype(int)
    starts = np.arange(len(ordered)) * ordered.shape[1]
    below = ordered.take(starts + index)
    above = ordered.take(starts + index + (position > index))
    return below + (position - index) * (above - below)


def quantiles(table: Array, share: float, axis: int = 0) -> Array:
    """Give a quantile of each cell, or with ``axis=1`` of each period."""
    rows = table if axis else table.T
    batches = spans(0, len(rows), max(1, _SORTED_AT_ONCE // rows.shape[1]))
    return np.concatenate([_row_quantiles(rows[span], share) for span in batches])


def running_medians(table: Array) -> Array:
    """Give the median of the periods round each value, without the value itself."""
    n_time, n_cells = table.shape
    medians = np.empty(table.shape)
    width = min(n_cells, _WINDOW_CELLS)
    for cells in spans(0, n_cells, width):
        padded = np.pad(
            table[:, cells], [(_HALF_WINDOW,) * 2, (0, 0)], constant_values=np.nan
        )
        for span in spans(0, n_time, _WINDOWS_AT_ONCE // width):
            stop_if_abandoned()
            part = padded[span.start : span.stop + 2 * _HALF_WINDOW]
            medians[span, cells] = _window_medians(part)
    return medians


def _window_medians(padded: Array) -> Array:
    """Give the running medians of all but the first and last four periods.

    Batcher's sorting network orders all windows at once, with NaN last. Each run of four
    periods is sorted once, and serves the period before it and the one after it.
    """

    def sort(rows: list[Array], pairs: list[tuple[int, int]]) -> list[Array]:
        for i, j in pairs:
            rows[i], rows[j] = np.fmin(rows[i], rows[j]), np.maximum(rows[i], rows[j])
        return rows

    runs = sort([padded[k : len(padded) - 3 + k] for k in range(4)], _SORT_FOUR)
    rows = sort([run[:-5] for run in runs] + [run[5:] for run in runs], _MERGE_FOURS)
    counts = sum((row == row).view(np.int8) for row in rows)
    lowest = np.array(rows[:5]).reshape(5, -1)
    ranks = np.ravel(counts).astype(int)
    places = np.arange(len(ranks))
    below = lowest.take(np.maximum(ranks - 1, 0) // 2 * len(ranks) + places)
    above = lowest.take(ranks // 2 * len(ranks) + places)
    return (below + (above - below) / 2).reshape(rows[0].shape)


def unpooled_scales(residuals: Array) -> Array:
    """Give the scale of each cell's residuals by itself, ``(cells,)``."""
    return np.nan_to_num(quantiles(abs(residuals), _QUANTILE)) / _NORMAL_QUANTILE


def pooled_scale(scales: Array) -> float:
    """Give the median of the scales that are not zero, or zero if there are none."""
    return float(np.median(scales[scales > 0])) if scales.any() else 0.0


def cell_scales(residuals: Array, pooled: float = 0.0) -> Array:
    """Give the scale of each cell's residuals, ``(cells,)``, shrunk towards a pooled one.

    By default that is the scale of these cells. Then all are zero if no cell has a residual
    other than zero in a fifth of its periods.
    """
    scales = unpooled_scales(residuals)
    pooled = pooled or pooled_scale(scales)
    counts = np.count_nonzero(~np.isnan(residuals), axis=0)
    priors = np.where(
        scales > 0, np.minimum(pooled, _MAX_POOLED_RATIO * scales), pooled
    )
    share = counts / (counts + _POOL_WEIGHT)
    return np.hypot(np.sqrt(share) * scales, np.sqrt(1 - share) * priors)


def scales_by_level(scores: Array, levels: Array) -> Array:
    """Give the scale of the scores at each value's level in its series, and at least 1.

    Snow that is nearly gone changes far more, in logs, than deep snow.
    """
    observed = np.flatnonzero(~np.isnan(scores))
    observed = observed[:: max(1, len(observed) // _SORTED_AT_ONCE)].copy()
    n_bands = min(_MAX_BANDS, len(observed) // _MIN_BAND_SIZE)
    if n_bands < 2:
        return np.ones(scores.shape)
    observed = observed[np.argsort(levels.take(observed), kind="stable")]
    bands = observed[len(observed) % n_bands :].reshape(n_bands, -1)
    usual = quantiles(abs(scores.take(bands)), _QUANTILE, axis=1) / _NORMAL_QUANTILE
    middles = levels.take(bands[:, bands.shape[1] // 2])
    return np.interp(levels, middles, np.maximum(usual, 1))


def scales_by_period(scores: Array) -> Array:
    """Give the scale of each period's scores, and at least 1, as ``(periods, 1)``."""
    typical = quantiles(abs(scores), 0.5, axis=1) / _NORMAL_MEDIAN
    has_enough = np.count_nonzero(~np.isnan(scores), axis=1) >= _MIN_CELLS
    is_volatile = has_enough & (typical > 1) & (typical < GROSS_ERROR)
    return np.where(is_volatile, typical, 1.0)[:, np.newaxis]


def _same_phase_periods(slots: Array, repeats: Array) -> Array:
    """Give the periods at each period's phase of nearby repeats, ``(periods, 4)``; -1 for none."""
    n_slots = slots.max() + 1
    periods = np.arange(len(slots))
    keys = repeats * n_slots + slots
    distinct, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    wanted = keys[:, np.newaxis] + n_slots * np.array(_OTHER_REPEATS)
    starts = firsts.take(np.searchsorted(distinct, wanted), mode="clip")
    # A slot may hold several periods, as a day of the year holds its hours.
    matches = np.minimum(
        starts + (periods - firsts[groups])[:, np.newaxis], periods[-1]
    )
    return np.where(keys[matches] == wanted, matches, -1)


def seasonal_peaks(deviations: Array, clock: Clock) -> tuple[Array, Array]:
    """Find the peaks and dips that their cell also shows at that phase of a cycle.

    The deviations are in scales. Give their flat positions, and what is usual there.
    """
    peaks = np.flatnonzero(abs(deviations) > _MIN_PEAK)
    heights = deviations.take(peaks)
    nearest = np.zeros(len(peaks))
    for slots, repeats in zip(clock.slots, clock.repeats, strict=True):
        if not has_two_repeats(slots, repeats):
            continue
        same_phase = _same_phase_periods(slots, repeats)
        for span in spans(0, len(peaks), _SORTED_AT_ONCE // len(_OTHER_REPEATS)):
            periods, cells = np.divmod(peaks[span], deviations.shape[1])
            others = deviations[same_phase[periods], cells[:, np.newaxis]]
            others[same_phase[periods] < 0] = np.nan
            usual = _row_quantiles(others, 0.5)
            height = heights[span]
            is_nearer = abs(height - usual) < abs(height - nearest[span])
            np.copyto(nearest[span], usual, where=is_nearer)
    is_seasonal = abs(nearest) > _MIN_PEAK
    return peaks[is_seasonal], nearest[is_seasonal]
