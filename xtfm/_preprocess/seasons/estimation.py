"""Estimating every cell's seasonality and trend, in a few passes over time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xtfm._base.memory import check_memory, memory_size
from xtfm._linalg.blocks import Array, zero_where
from xtfm._passes.panel import Panel
from xtfm._time.clock import Clock

from .detection import (
    CycleEvidence,
    detect_seasonality,
    has_two_repeats,
    shrink_harmonics,
    sums_by,
)
from .seasonal_trend import SeasonalTrend

#: Seasonality is detected on a sample of about this many values, enough for its few gains.
_SAMPLED_VALUES = 2**18
#: The sample has at least this many cells.
_FEWEST_CELLS = 32
#: The sample has at most this many cells.
_MOST_CELLS = 512
#: One in this many of its cells is among those that vary most.
_LARGEST_SHARE = 8
#: The number of ``(slots, cells)`` arrays that are held at once.
_COPIES = 5
#: A cell has no slope if its dates have less than this share of the spread of all dates.
_MIN_SPREAD = 1e-9


class _BySlot(dict[int, Array]):
    """Sums for the slots that a block has, which are few of those of a long cycle."""

    @classmethod
    def of(cls, slots: Array, values: Array) -> "_BySlot":
        distinct, sums = sums_by(slots, values)
        return cls(zip(distinct.tolist(), sums, strict=True))

    def __add__(self, other: "_BySlot") -> "_BySlot":
        shared = {slot: self[slot] + other[slot] for slot in self.keys() & other}
        return _BySlot(self | other | shared)

    def to_array(self, n_slots: int) -> Array:
        """Give an array with a row for each slot. If there are no sums, it has one column."""
        rows = np.zeros((n_slots, len(next(iter(self.values()), [0]))))
        while self:
            slot, row = self.popitem()
            rows[slot] = row
        return rows


class _Regression(NamedTuple):
    """Each cell's least-squares fit on a slope and on an intercept for each slot."""

    #: ``(cells,)``, like the residual sums of `squares`.
    slope: Array
    #: The intercepts, ``(slots, cells)``, like `is_observed`.
    means: Array
    is_observed: Array
    squares: Array


def _regress(panel: Panel, times: Array, slots: Array, n_slots: int) -> _Regression:
    """Regress every cell in one pass. `times` and `slots` are ``(periods,)``."""

    def visit(block: Array, span: slice) -> list[object]:
        values, keys, t = block.reshape(len(block), -1), slots[span], times[span]
        # The counts, times and squared times of the missing values, which most blocks lack.
        lost: list[object] = [_BySlot(), _BySlot(), 0.0]
        if (missing := ~np.isfinite(values)).any():
            values, marks = zero_where(missing, values), missing.astype(float)
            lost_times = _BySlot.of(keys, marks * t[:, None])
            lost = [_BySlot.of(keys, marks), lost_times, t * t @ marks]
        squares = np.vecdot(values.T, values.T)
        return [_BySlot.of(keys, values), t @ values, squares, *lost]

    sums, products, squares, lost_counts, lost_times, lost_squares = panel.scan(visit)
    sums = sums.to_array(n_slots)
    counts = np.bincount(slots, minlength=n_slots)[:, None]
    counts = counts - lost_counts.to_array(n_slots)
    totals = np.bincount(slots, times, n_slots)[:, None] - lost_times.to_array(n_slots)
    mean_times = totals / np.maximum(counts, 1)
    spread = times @ times - lost_squares - (mean_times * totals).sum(axis=0)
    spread = np.where(spread > _MIN_SPREAD * (times @ times), spread, np.inf)
    slope = (products - sum(map(np.multiply, mean_times, sums))) / spread
    means = np.divide(sums, np.maximum(counts, 1), out=sums)
    squares -= sum(n * row * row for n, row in zip(counts, means, strict=True))
    squares -= slope * slope * np.where(np.isfinite(spread), spread, 0.0)
    for row, mean_time in zip(means, mean_times, strict=True):
        row -= mean_time * slope
    return _Regression(slope, means, np.broadcast_to(counts > 0, means.shape), squares)


def draw_cell_sample(candidates: Array, variances: Array, n_time: int) -> Array:
    """Take the few cells that vary most, and draw others, the same each time."""
    count = np.clip(_SAMPLED_VALUES // n_time, _FEWEST_CELLS, _MOST_CELLS)
    by_size = np.argsort(-variances[candidates], kind="stable")
    is_largest = np.isin(np.arange(len(candidates)), by_size[: count // _LARGEST_SHARE])
    others = np.random.default_rng(0).permutation(candidates[~is_largest])
    return np.r_[candidates[is_largest], others][:count]


def _subtract(panel: Panel, trend: SeasonalTrend, level: Array) -> Panel:
    level = level.reshape(panel.sizes)
    return panel.map_blocks(lambda block, span: trend.add_to(block - level, span, -1))


def _check_size(n_phases: int, n_cells: int) -> None:
    check_memory(
        _COPIES * n_phases * n_cells,
        f"Cycles with {n_phases:,} phases for each cell",
        "Average the data over longer periods, or take a part of its cells.",
    )


def _estimate_profiles(
    panel: Panel,
    clock: Clock,
    cycles: dict[int, CycleEvidence],
    times: Array,
    level: Array,
) -> SeasonalTrend:
    """Estimate each cycle beside a line, so that a trend does not pass for seasonality."""
    n_slots = {k: len(clock.cycles[k].observed_phases) for k in cycles}
    _check_size(sum(n_slots.values()), len(level))
    profiles: dict[int, Array] = {}
    unobserved: dict[int, Array] = {}
    # Several cycles are backfitted in two rounds.
    for k in list(cycles) * min(len(cycles), 2):
        profiles.pop(k, None)
        others = SeasonalTrend(
            clock.select_cycles(list(profiles)), tuple(profiles.values())
        )
        fit = _regress(
            _subtract(panel, others, level), times, clock.slots[k], n_slots[k]
        )
        profile = shrink_harmonics(fit.means, fit.is_observed, cycles[k].gains)
        profiles[k] = profile.reshape(-1, *panel.sizes)
        unobserved[k] = clock.cycles[k].far_from(
            np.asarray(fit.is_observed.any(axis=1))
        )
    return SeasonalTrend(
        clock.select_cycles(list(cycles)),
        tuple(profiles[k] for k in cycles),
        # A harmonic is a sine and a cosine.
        effective_dof=sum(
            min(2 * cycles[k].gains.sum(), n_slots[k] - 1) for k in cycles
        ),
        unobserved_slots=tuple(unobserved[k] for k in cycles),
        strength=max(evidence.strength for evidence in cycles.values()),
    )


def _fit_lines(panel: Panel, clock: Clock) -> tuple[Array, _Regression]:
    """Give the standardised times, ``(periods,)``, and each cell's regression on them."""
    times = (clock.times - clock.times.mean()) / (clock.times.std() or 1.0)
    return times, _regress(panel, times, np.zeros(panel.n_time, int), 1)


def _detect_in_sample(
    panel: Panel, clock: Clock, line: _Regression, cell_order: Array | None = None
) -> dict[int, CycleEvidence]:
    level = line.means[0]
    order = np.arange(len(level)) if cell_order is None else cell_order
    candidates = order[line.is_observed[0, order]]
    cells = draw_cell_sample(candidates, line.squares, panel.n_time)

    def take_cells(block: Array, _: slice) -> Array:
        values = block.reshape(len(block), -1)[:, cells] - level[cells]
        return np.where(np.isinf(values), np.nan, values)

    series = panel.map_blocks(take_cells, (len(cells),)).collect()
    return detect_seasonality(series, clock)


def estimate_seasonal_trend(
    panel: Panel, clock: Clock, with_trend: bool, cell_order: Array | None = None
) -> SeasonalTrend:
    """Estimate those of a clock's cycles that are detected, and a trend if asked.

    `cell_order` sorts the flat cells by label, so that their order does not change the result.
    Infinite values count as missing.
    """
    if 8 * panel.n_values > memory_size():
        # Passes over such data are too slow to find out first which cycles it has.
        for cycle, slots, repeats in zip(
            clock.cycles, clock.slots, clock.repeats, strict=True
        ):
            if has_two_repeats(slots, repeats):
                _check_size(len(cycle.observed_phases), panel.n_values // panel.n_time)
    origin, scale = float(clock.times.mean()), float(clock.times.std()) or 1.0
    times, line = _fit_lines(panel, clock)
    level = line.means[0]
    estimate = SeasonalTrend(clock.select_cycles([]))
    if clock.cycles and (cycles := _detect_in_sample(panel, clock, line, cell_order)):
        estimate = _estimate_profiles(panel, clock, cycles, times, level)
    if not with_trend:
        return estimate
    if estimate.profiles:
        _, line = _fit_lines(_subtract(panel, estimate, level), clock)
    slope = line.slope.reshape(panel.sizes) / scale
    return replace(
        estimate, slope=slope, origin=origin, effective_dof=estimate.effective_dof + 1
    )


def detect_cycles(array: Array, clock: Clock) -> dict[int, CycleEvidence]:
    """Detect the cycles of ``(periods, *sizes)`` in memory. The clock may run further."""
    panel, in_sample = Panel.of(array), clock.during(slice(len(array)))
    if not any(map(has_two_repeats, in_sample.slots, in_sample.repeats)):
        return {}
    return _detect_in_sample(panel, in_sample, _fit_lines(panel, in_sample)[1])


def estimate_cycles(
    array: Array, clock: Clock, cycles: dict[int, CycleEvidence]
) -> SeasonalTrend:
    """Estimate the cycles that `detect_cycles` gave, for these cells or for others."""
    if not cycles:
        return SeasonalTrend(clock.select_cycles([]))
    panel, in_sample = Panel.of(array), clock.during(slice(len(array)))
    times, line = _fit_lines(panel, in_sample)
    estimate = _estimate_profiles(panel, in_sample, cycles, times, line.means[0])
    return replace(estimate, clock=clock.select_cycles(list(cycles)))


def estimate_seasonality(array: Array, clock: Clock) -> SeasonalTrend:
    """Detect the cycles of ``(periods, *sizes)`` in memory, and estimate them."""
    return estimate_cycles(array, clock, detect_cycles(array, clock))
