"""The report's small charts, as SVG. Matplotlib would triple the time of a report."""

from collections.abc import Mapping, Sequence
from functools import partial
from html import escape
from math import ceil, floor, log10
from typing import Any

import numpy as np
import pandas as pd

from xtfm._analysis.groups.grouping import Grouping
from xtfm._analysis.groups.wording import plain_labels
from xtfm._linalg.blocks import Array
from xtfm._plot.elements import shorten_label
from xtfm._plot.fit_figures import leading_eigenvalues
from xtfm._time.order import time_as_numbers

#: Each chart is as wide as a phone, so that its text never shrinks. Lengths are in pixels.
_WIDTH = 330
_HEIGHT = 190
#: The edges of the plotting area.
_LEFT = 62
_RIGHT = _WIDTH - 36
_TOP = 12
_BOTTOM = _HEIGHT - 28
#: The y axis has about this many ticks.
_N_TICKS = 5
#: A longer series is thinned to this many points.
_MAX_POINTS = 1500
#: The most rows in a chart of groups.
_MAX_ROWS = 20
_ROW_HEIGHT = 16
#: The room for the labels beside the bars.
_LABEL_WIDTH = 150


class _Chart:
    """Axes that map data to pixels, and the SVG marks on them."""

    def __init__(self, x_range: Sequence[float], y_range: Sequence[float]) -> None:
        self.x_range, self.y_range = x_range, y_range
        self.marks: list[str] = []

    def x(self, values: Any) -> Any:
        return np.interp(values, self.x_range, (_LEFT, _RIGHT))

    def y(self, values: Any) -> Any:
        return np.interp(values, self.y_range, (_BOTTOM, _TOP))

    def ticks(self, x_ticks: Mapping[float, str], y_ticks: Mapping[float, str]) -> None:
        for value, text in x_ticks.items():
            x = f"{self.x(value):.1f}"
            self.marks.append(
                f'<path class="grid" d="M{x},{_TOP}V{_BOTTOM + 4}"/>'
                f'<text x="{x}" y="{_HEIGHT - 8}" text-anchor="middle">{escape(text)}</text>'
            )
        for value, text in y_ticks.items():
            y = f"{self.y(value):.1f}"
            self.marks.append(
                f'<path class="grid" d="M{_LEFT - 4},{y}H{_RIGHT}"/>'
                f'<text x="{_LEFT - 8}" y="{y}" dy="4" text-anchor="end">{text}</text>'
            )

    def line(self, x: Array, y: Array) -> None:
        """Draw a line that breaks at NaN. Its round ends show a lone value as a dot."""
        known = np.isfinite(y)
        follows = np.r_[False, known[:-1]][known]
        points = zip(self.x(x[known]), self.y(y[known]), follows, strict=True)
        steps = (
            f"L{a:.1f},{b:.1f}" if joined else f"M{a:.1f},{b:.1f}h0"
            for a, b, joined in points
        )
        self.marks.append(f'<path class="line" d="{"".join(steps)}"/>')


def _round_values(low: float, high: float) -> Array:
    """Give evenly spaced round numbers that enclose a range."""
    rough = max(high - low, 1e-3 * abs(high)) / (_N_TICKS - 1) or 1.0
    unit = 10.0 ** floor(log10(rough))
    step = next(n * unit for n in (1, 2, 5, 10) if n * unit >= rough)
    first = floor(low / step)
    return step * np.arange(first, max(ceil(high / step), first + 1) + 1)


def _extremes(series: Array) -> Array:
    """Choose the points that keep a long line's outline: each short run's least and greatest."""
    if len(series) <= _MAX_POINTS:
        return np.arange(len(series))
    runs = np.array_split(np.arange(len(series)), _MAX_POINTS // 2)
    signed = [np.nan_to_num(sign * series, nan=-np.inf) for sign in (1, -1)]
    return np.unique([run[values[run].argmax()] for run in runs for values in signed])


def _figure(caption: str, marks: Sequence[str], height: int) -> str:
    return (
        f'<figure><figcaption>{escape(caption)}</figcaption><svg class="chart" role="img" '
        f'viewBox="0 0 {_WIDTH} {height}" '
        f'aria-label="{escape(caption)}">{"".join(marks)}</svg></figure>'
    )


def _tick_text(level: float) -> str:
    """Write a round number in the little room beside an axis."""
    for size, letter in (1e12, "tn"), (1e9, "bn"), (1e6, "m"):
        if size <= abs(level) < 1000 * size:
            return f"{level / size:.5g}{letter}"
    return f"{level:z,.6g}"


def line_chart(caption: str, labels: pd.Index, values: Array) -> str:
    """Draw one series over dates or places."""
    labels = plain_labels(labels)
    places = time_as_numbers(labels) if labels.dtype.kind != "f" else labels.to_numpy()
    order = np.argsort(places, kind="stable")
    values, x = values[order], places[order]
    levels = _round_values(np.nanmin(values), np.nanmax(values))
    chart = _Chart((x[0], x[-1] + (len(x) == 1)), (levels[0], levels[-1]))
    middle = len(x) // 2
    is_central = 1 / 3 < np.interp(x[middle], x[[0, -1]], [0, 1]) < 2 / 3
    x_ticks = {}
    for k in (
        [0, middle, -1] if is_central else [0, -1]
    ):  # A tick must not crowd an end.
        label = labels[order[k]]
        x_ticks[x[k]] = (
            str(label)[:10] if labels.dtype.kind == "M" else shorten_label(label, 10)
        )
    chart.ticks(x_ticks, {level: _tick_text(level) for level in levels})
    kept = _extremes(values)
    chart.line(x[kept], values[kept])
    return _figure(caption, chart.marks, _HEIGHT)


def cut_in_the_middle(text: str, letters: int = 20) -> str:
    """Shorten a label, and keep its end, which often tells it from the next."""
    end = letters // 2 - 1
    if len(text) <= letters:
        return text
    return f"{text[: letters - end - 1]}\N{HORIZONTAL ELLIPSIS}{text[-end:]}"


def group_chart(grouping: Grouping) -> str:
    """Draw each group's first members' loadings on its main factor, as bars."""
    groups = grouping.groups
    codes = range(min(len(groups.names), _MAX_ROWS // 3))
    shown = [groups.members(k)[: min(8, _MAX_ROWS // len(codes) - 1)] for k in codes]
    loadings = grouping.loadings
    factors = [grouping.main_factor(groups.members(k)) for k in codes]
    values = np.concatenate([[0], *(loadings[shown[k], factors[k]] for k in codes)])
    to_pixels = partial(
        np.interp, xp=(values.min(), values.max()), fp=(_LABEL_WIDTH, _WIDTH - 40)
    )
    zero = to_pixels(0)
    marks, y = [], 0
    for code, rows, k in zip(codes, shown, factors, strict=True):
        y += _ROW_HEIGHT + 4
        heading = f"{grouping.title(code)}, on {grouping.factor_title(k)}"
        is_clear = len(codes) == 1 or code in grouping.clear
        heading = escape(
            shorten_label(heading) + ("" if is_clear else ", may be noise")
        )
        marks.append(f'<text class="head" x="0" y="{y - 4}">{heading}</text>')
        for row in rows:
            y += _ROW_HEIGHT
            left, right = sorted([zero, to_pixels(loadings[row, k])])
            label = escape(cut_in_the_middle(grouping.marked_texts[row]))
            marks.append(
                f'<text x="{_LABEL_WIDTH - 6}" y="{y - 4}" text-anchor="end">{label}</text>'
                f'<rect x="{left:.1f}" y="{y - _ROW_HEIGHT + 2}" '
                f'width="{right - left:.1f}" height="{_ROW_HEIGHT - 4}"/>'
                f'<text x="{right + 4:.1f}" y="{y - 4}">{loadings[row, k]:z.1f}</text>'
            )
    return _figure(f"Loadings of {shorten_label(grouping.dim)}", marks, y + 2)


def eigenvalue_chart(dim: str, eigenvalues: Array, rank: int) -> str:
    """Draw the leading eigenvalues on a log scale, with those that were kept filled in."""
    values = leading_eigenvalues(eigenvalues, rank)
    logs, numbers = np.log10(values), np.arange(1, len(values) + 1)
    low, high = floor(np.nanmin(logs)), floor(np.nanmax(logs)) + 1
    chart = _Chart((0.5, len(values) + 0.5), (low, high))
    x_ticks = numbers[:: ceil(len(numbers) / 8)]
    powers = range(low, high + 1, ceil((high - low) / _N_TICKS))
    chart.ticks({k: str(k) for k in x_ticks}, {k: f"{10.0**k:,.5g}" for k in powers})
    chart.line(numbers, logs)
    for k in np.flatnonzero(np.isfinite(logs)):
        chart.marks.append(
            f'<circle class="{"kept" if k < rank else "left"}" cx="{chart.x(k + 1.0):.1f}" '
            f'cy="{chart.y(logs[k]):.1f}" r="4"><title>{values[k]:.3g}</title></circle>'
        )
    return _figure(f"{shorten_label(dim)}: rank {rank}", chart.marks, _HEIGHT)
