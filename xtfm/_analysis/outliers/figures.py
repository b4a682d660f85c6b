"""The figure of a series with its suspect values."""

from typing import Any

import numpy as np
import pandas as pd

from xtfm._linalg.blocks import Array
from xtfm._plot.colours import BLUE, RED
from xtfm._plot.elements import PLAIN_TEXT, isolated_markers, legend, place_periods
from xtfm._plot.label_texts import name_periods

#: Above this ratio of sizes, a linear axis would flatten the series.
_MAX_LINEAR_RATIO = 30


def _set_y_scale(ax: Any, values: Array) -> None:
    sizes = abs(values[abs(values) > 0])
    if np.nanmin(values) > 0:
        ax.set_yscale(
            "log" if sizes.max() > _MAX_LINEAR_RATIO * sizes.min() else "linear"
        )
    elif len(sizes) and sizes.max() > _MAX_LINEAR_RATIO * np.median(sizes):
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(sizes))))


def suspect_series(
    ax: Any,
    title: str,
    dates: pd.Index,
    values: Array,
    expected: Array,
    mask: Array,
    with_legend: bool,
) -> None:
    """Draw a series and what was expected of it, with a ring round each flagged value."""
    times = place_periods(ax, dates)
    name_periods(ax, dates)
    _set_y_scale(ax, values)
    lines = [
        *ax.plot(times, values, color=BLUE, linewidth=1, **isolated_markers(values)),
        *ax.plot(times, expected, color="0.55", linewidth=1, linestyle="--"),
        *ax.plot(
            times[mask], values[mask], "o", color=RED, fillstyle="none", markersize=9
        ),
    ]
    if with_legend:
        legend(ax, lines, ["value", "expected", "flagged"])
    ax.set_title(title, fontsize="medium", **PLAIN_TEXT)
