"""The report's small charts, as SVG. Matplotlib would triple the time of a report."""

from collections.abc import Mapping, Sequence
from html import escape
from math import ceil, floor, log10
from typing import Any

import numpy as np
import pandas as pd

from xtfm._analysis.groups.grouping import Grouping
from xtfm._linalg.blocks import Array
from xtfm._plot.figures import short, shown_eigenvalues
from xtfm._time.order import time_as_numbers

from .findings import plain_labels

_LEFT, _RIGHT, _TOP, _BOTTOM, _HEIGHT = 62, 36, 12, 28, 190
#: Each chart is as wide as a phone, so that its text never shrinks.
_WIDTH = 330
_TICKS, _MAX_POINTS = 5, 1500
#: A chart of groups has this many rows at most, each this high, and this room for labels.
_ROWS, _ROW, _LABEL_ROOM, _LETTERS = 20, 16, 150, 20


class _Chart:
    """Axes of a given width and ranges, and the marks on them."""

    def __init__(self, x_range: Sequence[float], y_range: Sequence[float]) -> None:
        self.x_range, self.y_range = x_range, y_range
        self.parts: list[str] = []

    def x(self, values: Any) -> Any:
        return np.interp(values, self.x_range, (_LEFT, _WIDTH - _RIGHT))

    def y(self, values: Any) -> Any:
        return np.interp(values, self.y_range, (_HEIGHT - _BOTTOM, _TOP))

    def ticks(self, across: Mapping[float, str], up: Mapping[float, str]) -> None:
        for value, text in across.items():
            x = f"{self.x(value):.1f}"
            self.parts.append(
                f'<path class="grid" d="M{x},{_TOP}V{_HEIGHT - _BOTTOM + 4}"/>'
                f'<text x="{x}" y="{_HEIGHT - 8}" text-anchor="middle">{escape(text)}</text>'
            )
        for value, text in up.items():
            y = f"{self.y(value):.1f}"
            self.parts.append(
                f'<path class="grid" d="M{_LEFT - 4},{y}H{_WIDTH - _RIGHT}"/>'
                f'<text x="{_LEFT - 8}" y="{y}" dy="4" text-anchor="end">{text}</text>'
            )

    def line(self, x: Array, y: Array) -> None:
        """Draw a line that breaks at NaN. Its round ends show a lone value as a dot."""
        known = np.isfinite(y)
        follows = np.r_[False, known[:-1]][known]
        steps = (
            f"L{a:.1f},{b:.1f}" if joined else f"M{a:.1f},{b:.1f}h0"
            for a, b, joined in zip(
                self.x(x[known]), self.y(y[known]), follows, strict=True
            )
        )
        self.parts.append(f'<path class="line" d="{"".join(steps)}"/>')


def _round_values(low: float, high: float) -> Array:
    """Give evenly spaced round numbers that enclose a range."""
    rough = max(high - low, 1e-3 * abs(high)) / (_TICKS - 1) or 1.0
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


def _figure(caption: str, parts: Sequence[str], height: int) -> str:
    return (
        f'<figure><figcaption>{escape(caption)}</figcaption><svg class="chart" role="img" '
        f'viewBox="0 0 {_WIDTH} {height}" '
        f'aria-label="{escape(caption)}">{"".join(parts)}</svg></figure>'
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
    texts = [
        short(labels[at], 10) if labels.dtype.kind != "M" else str(labels[at])[:10]
        for at in order[[0, len(x) // 2, -1]]
    ]
    marked = dict(zip(x[[0, len(x) // 2, -1]], texts, strict=True))
    if (
        not 1 / 3 < np.interp(x[len(x) // 2], x[[0, -1]], [0, 1]) < 2 / 3
    ):  # It would crowd an end.
        marked = {x[0]: texts[0], x[-1]: texts[-1]}
    chart.ticks(marked, {level: _tick_text(level) for level in levels})
    chart.line(x[kept := _extremes(values)], values[kept])
    return _figure(caption, chart.parts, _HEIGHT)


def cut_in_the_middle(text: str, letters: int = _LETTERS) -> str:
    """Shorten a label, and keep its end, which often tells it from the next."""
    end = letters // 2 - 1
    if len(text) <= letters:
        return text
    return f"{text[: letters - end - 1]}\N{HORIZONTAL ELLIPSIS}{text[-end:]}"


def group_chart(grouping: Grouping) -> str:
    """Draw the loadings of each group's first members as bars, which point left if negative."""
    factors = [k for k in range(grouping.rank) if len(grouping.members(k))][
        : _ROWS // 3
    ]
    shown = {}
    for k in factors:
        room = min(8, _ROWS // len(factors) - 1)
        against = grouping.opposite(k)[: room // 3]
        shown[k] = np.r_[grouping.members(k)[: room - len(against)], against]
    values = np.array(
        [0, *(grouping.loadings[at, k] for k in factors for at in shown[k])]
    )
    ends, parts, y = (_LABEL_ROOM, _WIDTH - 40), [], 0
    zero = np.interp(0, (values.min(), values.max()), ends)
    for k, rows in shown.items():
        y += _ROW + 4
        doubt = "" if grouping.evidence[1][k] else ", may be noise"
        parts.append(
            '<text class="head" x="0" '
            f'y="{y - 4}">{escape(short(grouping.title(k)) + doubt)}</text>'
        )
        for at in rows:
            y += _ROW
            end = np.interp(
                value := grouping.loadings[at, k], (values.min(), values.max()), ends
            )
            parts.append(
                f'<text x="{_LABEL_ROOM - 6}" y="{y - 4}" '
                f'text-anchor="end">{escape(cut_in_the_middle(grouping.texts[at]))}</text>'
                f'<rect x="{min(zero, end):.1f}" y="{y - _ROW + 2}" '
                f'width="{abs(end - zero):.1f}" height="{_ROW - 4}"/>'
                f'<text x="{max(zero, end) + 4:.1f}" y="{y - 4}">{value:z.1f}</text>'
            )
    return _figure(f"Loadings of {short(grouping.dim)}", parts, y + 2)


def eigenvalue_chart(dim: str, eigenvalues: Array, rank: int) -> str:
    """Draw the leading eigenvalues on a log scale, with those that were kept filled in."""
    values = shown_eigenvalues(eigenvalues, rank)
    logs, numbers = np.log10(values), np.arange(1, len(values) + 1)
    low, high = floor(np.nanmin(logs)), floor(np.nanmax(logs)) + 1
    chart = _Chart((0.5, len(values) + 0.5), (low, high))
    chart.ticks(
        {k: str(k) for k in numbers[:: ceil(len(numbers) / 8)]},
        {
            k: f"{10.0**k:,.5g}"
            for k in range(low, high + 1, ceil((high - low) / _TICKS))
        },
    )
    chart.line(numbers, logs)
    for k in np.flatnonzero(np.isfinite(logs)):
        chart.parts.append(
            f'<circle class="{"kept" if k < rank else "left"}" cx="{chart.x(k + 1.0):.1f}" '
            f'cy="{chart.y(logs[k]):.1f}" r="4"><title>{values[k]:.3g}</title></circle>'
        )
    return _figure(f"{short(dim)}: rank {rank}", chart.parts, _HEIGHT)
