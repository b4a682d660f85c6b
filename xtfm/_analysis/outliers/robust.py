"""Medians and scales that a few wrong values cannot move. All of them skip NaN.

Arrays have a row for each period and a column for each cell.
"""

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array, spans
from xtfm._preprocess.seasons.detection import has_two_repeats
from xtfm._time.clock import Clock

#: The running median takes this many periods on each side.
_REACH = 4
#: A cell is compared with itself this many days, weeks or years before and after.
_OTHER_REPEATS = (-2, -1, 1, 2)
#: A deviation of this many scales is a peak, which a cycle may explain.
_PEAK = 3
#: A scale is this quantile of the misses' sizes, over that of a standard normal's.
_QUANTILE, _NORMAL_QUANTILE, _NORMAL_MEDIAN = 0.8, 1.2816, 0.6745
#: A cell's scale is pooled with the median of all, which counts as this many values.
_POOL_WEIGHT = 8
#: That median counts as at most this many times its own, since units may differ.
_LIKE_UNITS = 10
#: Values are cut into this many bands by height, if each then has enough.
_BANDS, _FEWEST_IN_BAND = 20, 200
#: In fewer cells, a wrong value could pass for a turbulent period.
_FEWEST_CELLS = 5
#: A period that misses by this many scales is no crisis, but has a wrong unit.
GROSS = 50
#: Values are sorted this many at a time, which saves memory.
_SORTED_AT_ONCE = 2**16


def _row_quantiles(rows: Array, share: float) -> Array:
    """Do the work of `np.nanquantile`, which loops over the rows in Python."""
    ordered = np.array(rows, order="C")
    ordered.sort(axis=1)
    place = share * np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    starts, whole = np.arange(len(ordered)) * ordered.shape[1], place.astype(int)
    below = ordered.take(starts + whole)
    above = ordered.take(starts + whole + (place > whole))
    return below + (place - whole) * (above - below)


def quantiles(table: Array, share: float, axis: int = 0) -> Array:
    """Give a quantile of each cell, or with ``axis=1`` of each period."""
    rows = table if axis else table.T
    parts = spans(0, len(rows), max(1, _SORTED_AT_ONCE // rows.shape[1]))
    return np.concatenate([_row_quantiles(rows[part], share) for part in parts])


def running_medians(table: Array) -> Array:
    """Give the median of the periods round each value, without the value itself."""
    n_time, n_cells = table.shape
    offsets = np.r_[-_REACH:0, 1 : _REACH + 1]
    medians = np.empty(table.size)
    for part in spans(0, table.size, _SORTED_AT_ONCE // len(offsets)):
        stop_if_abandoned()
        places = np.arange(part.start, part.stop)[:, np.newaxis] + offsets * n_cells
        around = table.take(places, mode="clip")
        around[(places < 0) | (places >= table.size)] = np.nan
        medians[part] = _row_quantiles(around, 0.5)
    return medians.reshape(n_time, n_cells)


def cell_scales(misses: Array) -> Array:
    """Give each cell's usual miss. One with few values leans on the other cells.

    All are zero if no cell misses in a fifth of its periods.
    """
    own = np.nan_to_num(quantiles(abs(misses), _QUANTILE)) / _NORMAL_QUANTILE
    if not own.any():
        return own
    counts = np.count_nonzero(~np.isnan(misses), axis=0)
    pooled = np.median(own[own > 0])
    pooled = np.where(own > 0, np.minimum(pooled, _LIKE_UNITS * own), pooled)
    share = counts / (counts + _POOL_WEIGHT)
    return np.hypot(np.sqrt(share) * own, np.sqrt(1 - share) * pooled)


def widening(scores: Array, heights: Array) -> Array:
    """Give how many times the usual miss is normal at each height in a series, at least 1.

    Snow that is nearly gone changes far more, in logs, than deep snow.
    """
    seen = np.flatnonzero(~np.isnan(scores))
    seen = seen[:: max(1, len(seen) // _SORTED_AT_ONCE)].copy()
    n_bands = min(_BANDS, len(seen) // _FEWEST_IN_BAND)
    if n_bands < 2:
        return np.ones(scores.shape)
    seen = seen[np.argsort(heights.take(seen), kind="stable")]
    bands = seen[len(seen) % n_bands :].reshape(n_bands, -1)
    usual = quantiles(abs(scores.take(bands)), _QUANTILE, axis=1) / _NORMAL_QUANTILE
    middles = heights.take(bands[:, bands.shape[1] // 2])
    return np.interp(heights, middles, np.maximum(usual, 1))


def turbulence(scores: Array) -> Array:
    """Give a column of how many times the usual miss each period shows, at least 1."""
    typical = quantiles(abs(scores), 0.5, axis=1) / _NORMAL_MEDIAN
    has_enough = np.count_nonzero(~np.isnan(scores), axis=1) >= _FEWEST_CELLS
    is_turbulent = has_enough & (typical > 1) & (typical < GROSS)
    return np.where(is_turbulent, typical, 1.0)[:, np.newaxis]


def _like_periods(slots: Array, repeats: Array) -> Array:
    """Give, for each period, those at its phase of nearby repeats, and -1 where there is none."""
    n_slots, periods = slots.max() + 1, np.arange(len(slots))
    keys = repeats * n_slots + slots
    distinct, firsts, own = np.unique(keys, return_index=True, return_inverse=True)
    wanted = keys[:, np.newaxis] + n_slots * np.array(_OTHER_REPEATS)
    starts = firsts.take(np.searchsorted(distinct, wanted), mode="clip")
    # A slot may hold several periods, as a day of the year holds its hours.
    found = np.minimum(starts + (periods - firsts[own])[:, np.newaxis], periods[-1])
    return np.where(keys[found] == wanted, found, -1)


def repeated_peaks(deviations: Array, clock: Clock) -> tuple[Array, Array]:
    """Find the peaks and dips that their cell also shows at that phase of a cycle.

    The deviations are in scales. Give their flat positions, and what is usual there.
    """
    at = np.flatnonzero(abs(deviations) > _PEAK)
    own, best = deviations.take(at), np.zeros(len(at))
    for slots, repeats in zip(clock.slots, clock.repeats, strict=True):
        if not has_two_repeats(slots, repeats):
            continue
        like = _like_periods(slots, repeats)
        for part in spans(0, len(at), _SORTED_AT_ONCE // len(_OTHER_REPEATS)):
            periods, cells = np.divmod(at[part], deviations.shape[1])
            others = deviations[like[periods], cells[:, np.newaxis]]
            others[like[periods] < 0] = np.nan
            usual = _row_quantiles(others, 0.5)
            is_nearer = abs(own[part] - usual) < abs(own[part] - best[part])
            np.copyto(best[part], usual, where=is_nearer)
    repeats_there = abs(best) > _PEAK
    return at[repeats_there], best[repeats_there]
