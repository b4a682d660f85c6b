"""Estimating every cell's course, in a few passes over time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xtfm._base.memory import check_memory
from xtfm._linalg.blocks import Array, zero_where
from xtfm._passes.panel import Panel
from xtfm._time.clock import Clock

from .detection import Judgement, has_two_repeats, judged, shrunk, sums_by
from .seasonal_trend import SeasonalTrend

#: The gains are few numbers, so this many values are enough for them, and this many cells.
_SAMPLED_VALUES, _FEWEST_CELLS, _MOST_CELLS = 2**18, 32, 512
#: One in this many of those cells is among the largest.
_LARGEST_SHARE = 8
#: The arrays of a number for each slot and cell that are held at once.
_COPIES = 5
_ROUNDING = 1e-9


class _BySlot(dict[int, Array]):
    """Sums for the slots that a block has, which are few of those of a long cycle."""

    @classmethod
    def of(cls, slots: Array, values: Array) -> "_BySlot":
        distinct, sums = sums_by(slots, values)
        return cls(zip(distinct.tolist(), sums, strict=True))

    def __add__(self, other: "_BySlot") -> "_BySlot":
        shared = {slot: self[slot] + other[slot] for slot in self.keys() & other}
        return _BySlot(self | other | shared)

    def stacked(self, n_slots: int) -> Array:
        """Give an array with a row for each slot. If there are no sums, it has one column."""
        rows = np.zeros((n_slots, len(next(iter(self.values()), [0]))))
        while self:
            slot, row = self.popitem()
            rows[slot] = row
        return rows


class _Regression(NamedTuple):
    """Each cell's slope, and its mean in each slot without that slope. Cells are flat."""

    slope: Array
    means: Array
    is_seen: Array
    #: What the means and the slope leave.
    squares: Array


def _regressed(panel: Panel, times: Array, slots: Array, n_slots: int) -> _Regression:
    """Make a pass. Sums of the times are corrected for gaps only in blocks that have some."""

    def visit(block: Array, span: slice) -> list[object]:
        values, own, t = block.reshape(len(block), -1), slots[span], times[span]
        lost: list[object] = [_BySlot(), _BySlot(), 0.0]
        if (gaps := ~np.isfinite(values)).any():
            values, marks = zero_where(gaps, values), gaps.astype(float)
            lost = [
                _BySlot.of(own, marks),
                _BySlot.of(own, marks * t[:, None]),
                t * t @ marks,
            ]
        return [
            _BySlot.of(own, values),
            t @ values,
            np.vecdot(values.T, values.T),
            *lost,
        ]

    sums, products, squares, lost_counts, lost_times, lost_squares = panel.scan(visit)
    sums = sums.stacked(n_slots)
    counts = np.bincount(slots, minlength=n_slots)[:, None] - lost_counts.stacked(
        n_slots
    )
    totals = np.bincount(slots, times, n_slots)[:, None] - lost_times.stacked(n_slots)
    middles = totals / np.maximum(counts, 1)
    spread = times @ times - lost_squares - (middles * totals).sum(axis=0)
    spread = np.where(spread > _ROUNDING * (times @ times), spread, np.inf)
    slope = (products - sum(map(np.multiply, middles, sums))) / spread
    sums /= np.maximum(counts, 1)
    squares -= sum(n * row * row for n, row in zip(counts, sums, strict=True))
    squares -= slope * slope * np.where(np.isfinite(spread), spread, 0.0)
    for row, middle in zip(sums, middles, strict=True):
        row -= middle * slope
    return _Regression(slope, sums, np.broadcast_to(counts > 0, sums.shape), squares)


def sampled_cells(candidates: Array, variances: Array, n_time: int) -> Array:
    """Take the few cells that vary most, and draw others, the same each time."""
    count = np.clip(_SAMPLED_VALUES // n_time, _FEWEST_CELLS, _MOST_CELLS)
    by_size = np.argsort(-variances[candidates], kind="stable")
    is_largest = np.isin(np.arange(len(candidates)), by_size[: count // _LARGEST_SHARE])
    others = np.random.default_rng(0).permutation(candidates[~is_largest])
    return np.r_[candidates[is_largest], others][:count]


def _without(panel: Panel, course: SeasonalTrend, level: Array) -> Panel:
    level = level.reshape(panel.sizes)
    return panel.map_blocks(lambda block, span: course.add_to(block - level, span, -1))


def _with_cycles(
    panel: Panel, clock: Clock, found: dict[int, Judgement], times: Array, level: Array
) -> SeasonalTrend:
    """Estimate each cycle beside a line, so that a trend does not pass for a season."""
    n_slots = sum(len(clock.cycles[k].observed_phases) for k in found)
    check_memory(
        _COPIES * n_slots * len(level),
        f"Cycles with {n_slots:,} phases for each cell",
        "Average the data over longer periods, or take a part of its cells.",
    )
    profiles: dict[int, Array] = {}
    unknown: dict[int, Array] = {}
    for k in list(found) * min(len(found), 2):
        profiles.pop(k, None)
        others = SeasonalTrend(
            clock.select_cycles(list(profiles)), tuple(profiles.values())
        )
        rest = _without(panel, others, level)
        fitted = _regressed(
            rest, times, clock.slots[k], len(clock.cycles[k].observed_phases)
        )
        profile = shrunk(fitted.means, fitted.is_seen, found[k].gains)
        profiles[k] = profile.reshape(-1, *panel.sizes)
        unknown[k] = clock.cycles[k].far_from(np.asarray(fitted.is_seen.any(axis=1)))
    # A harmonic is a sine and a cosine.
    freedom = sum(min(2 * found[k].gains.sum(), len(profiles[k]) - 1) for k in found)
    return SeasonalTrend(
        clock.select_cycles(list(found)),
        tuple(profiles[k] for k in found),
        freedom=freedom,
        unknown=tuple(unknown[k] for k in found),
        strength=max(judgement.strength for judgement in found.values()),
    )


def estimate_seasonal_trend(
    panel: Panel, clock: Clock, with_trend: bool, cell_order: Array | None = None
) -> SeasonalTrend:
    """Estimate those of a clock's cycles that show, and a trend if asked.

    `cell_order` sorts the flat cells by label, so that their order does not change the result.
    Infinite values count as gaps.
    """
    origin, scale = float(clock.times.mean()), float(clock.times.std()) or 1.0
    times, one_slot = (clock.times - origin) / scale, np.zeros(panel.n_time, int)
    line = _regressed(panel, times, one_slot, 1)
    level, course = line.means[0], SeasonalTrend(clock.select_cycles([]))
    if clock.cycles:
        order = np.arange(len(level)) if cell_order is None else cell_order
        cells = sampled_cells(order[line.is_seen[0, order]], line.squares, panel.n_time)

        def sampled(block: Array, _: slice) -> Array:
            values = block.reshape(len(block), -1)[:, cells] - level[cells]
            return np.where(np.isinf(values), np.nan, values)

        if found := judged(panel.map_blocks(sampled, (len(cells),)).collect(), clock):
            course = _with_cycles(panel, clock, found, times, level)
    if not with_trend:
        return course
    if course.profiles:
        line = _regressed(_without(panel, course, level), times, one_slot, 1)
    slope = line.slope.reshape(panel.sizes) / scale
    return replace(course, slope=slope, origin=origin, freedom=course.freedom + 1)


def estimate_seasonality(array: Array, clock: Clock) -> SeasonalTrend:
    """Estimate the cycles of an array in memory. The clock may run past its periods."""
    own = clock.during(slice(len(array)))
    if not any(map(has_two_repeats, own.slots, own.repeats)):
        return SeasonalTrend(clock.select_cycles([]))
    course = estimate_seasonal_trend(Panel.of(array), own, with_trend=False)
    kept = [clock.cycles.index(cycle) for cycle in course.clock.cycles]
    return replace(course, clock=clock.select_cycles(kept))
