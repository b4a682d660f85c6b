"""The report's factors and eigenvalues as SVG. Matplotlib would triple the time of a report."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from math import ceil, floor, log10
from typing import Any

import numpy as np
import pandas as pd

from xtfm._core.blocks import Array
from xtfm._display.figures import short, shown_eigenvalues
from xtfm._time.order import time_places

from .html_page import COLOURS

_LEFT, _RIGHT, _TOP, _BOTTOM, _HEIGHT = 72, 44, 12, 28, 260
_TICKS, _MAX_POINTS = 6, 1500


class _Chart:
    """Axes of a given width and ranges, and the marks on them."""

    def __init__(
        self, width: int, x_range: Sequence[float], y_range: Sequence[float]
    ) -> None:
        self.width, self.x_range, self.y_range = width, x_range, y_range
        self.parts: list[str] = []

    def x(self, values: Any) -> Any:
        return np.interp(values, self.x_range, (_LEFT, self.width - _RIGHT))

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
                f'<path class="grid" d="M{_LEFT - 4},{y}H{self.width - _RIGHT}"/>'
                f'<text x="{_LEFT - 8}" y="{y}" dy="4" text-anchor="end">{text}</text>'
            )

    def line(self, x: Array, y: Array, colour: str) -> None:
        """Draw a line that breaks at NaN. Its round ends show a lone value as a dot."""
        known = np.isfinite(y)
        follows = np.r_[False, known[:-1]][known]
        steps = (
            f"L{a:.1f},{b:.1f}" if joined else f"M{a:.1f},{b:.1f}h0"
            for a, b, joined in zip(
                self.x(x[known]), self.y(y[known]), follows, strict=True
            )
        )
        self.parts.append(
            f'<path class="line" stroke="{colour}" d="{"".join(steps)}"/>'
        )

    def svg(self, title: str) -> str:
        return (
            f'<svg class="chart" viewBox="0 0 {self.width} {_HEIGHT}" role="img" '
            f'aria-label="{escape(title)}">{"".join(self.parts)}</svg>'
        )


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


def factor_chart(dates: pd.Index, series: Mapping[str, Array]) -> str:
    """Draw named series over time, with a legend that wraps on a phone."""
    places = time_places(dates)
    order = np.argsort(places, kind="stable")
    values = np.array(list(series.values()))[:, order]
    levels, x = _round_values(np.nanmin(values), np.nanmax(values)), places[order]
    chart = _Chart(880, (x[0], x[-1] + (len(x) == 1)), (levels[0], levels[-1]))
    marked: list[int] = []
    room = 30 + 8 * len(short(dates[0], 17))
    for at in order[:: ceil(len(order) / _TICKS)]:
        # Uneven dates can crowd together.
        if not marked or chart.x(places[at]) - chart.x(places[marked[-1]]) > room:
            marked.append(at)
    chart.ticks(
        {places[at]: short(dates[at], 17) for at in marked},
        {level: f"{level:,.7g}" for level in levels},
    )
    keys = []
    for name, own, colour in zip(series, values, cycle(COLOURS)):
        chart.line(x[kept := _extremes(own)], own[kept], colour)
        keys.append(f'<li style="border-color:{colour}">{escape(name)}</li>')
    drawing = chart.svg("The largest factors over time")
    return f'<div class="wide">{drawing}</div><ul class="legend">{"".join(keys)}</ul>'


def eigenvalue_chart(dim: str, eigenvalues: Array, rank: int) -> str:
    """Draw the leading eigenvalues on a log scale, with those that were kept filled in."""
    values = shown_eigenvalues(eigenvalues, rank)
    logs, numbers = np.log10(values), np.arange(1, len(values) + 1)
    low, high = floor(np.nanmin(logs)), floor(np.nanmax(logs)) + 1
    chart = _Chart(330, (0.5, len(values) + 0.5), (low, high))
    chart.ticks(
        {k: str(k) for k in numbers[:: ceil(len(numbers) / 8)]},
        {
            k: f"{10.0**k:,.5g}"
            for k in range(low, high + 1, ceil((high - low) / _TICKS))
        },
    )
    chart.line(numbers, logs, "#99a2ad")
    for k in np.flatnonzero(np.isfinite(logs)):
        chart.parts.append(
            f'<circle class="{"kept" if k < rank else "left"}" cx="{chart.x(k + 1.0):.1f}" '
            f'cy="{chart.y(logs[k]):.1f}" r="4"><title>{values[k]:.3g}</title></circle>'
        )
    caption = f"{short(dim)}: rank {rank}"
    return f"<figure><figcaption>{escape(caption)}</figcaption>{chart.svg(caption)}</figure>"
