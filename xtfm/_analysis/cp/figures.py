"""The figure of a CP decomposition, with a row of small figures for each component."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtfm._analysis.patterns.patterns import COMPONENT
from xtfm._fit.record import Record
from xtfm._linalg.blocks import Array
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import (
    PLAIN_TEXT,
    is_continuous,
    isolated_markers,
    place_periods,
    shorten_label,
)

from .cp import cp

#: The number of bars for a dim.
_LABELS_SHOWN = 5
#: The most ticks on the time axis.
_MAX_TICKS = 4


def _leading_bars(ax: Any, labels: pd.Index, values: Array, colour: str) -> None:
    rows = np.argsort(-abs(np.nan_to_num(values)), kind="stable")[:_LABELS_SHOWN]
    rows = rows[np.argsort(values[rows], kind="stable")]
    ax.barh(range(len(rows)), values[rows], color=colour)
    ax.set_yticks(
        range(len(rows)), [shorten_label(labels[row], 18) for row in rows], **PLAIN_TEXT
    )
    ax.axvline(0, color="0.3", linewidth=0.6)


def component_row(
    axes: Sequence[Any],
    number: int,
    loadings: Mapping[str, tuple[pd.Index, Array]],
    series: tuple[pd.Index, Array],
    share: float,
    stability: float,
    is_stable: bool,
    total_name: str,
) -> None:
    """Draw each dim's largest loadings, and the series. An unstable one is grey, and says so."""
    colour = "C0" if is_stable else "0.6"
    for ax, (dim, (labels, values)) in zip(axes, loadings.items(), strict=False):
        if is_continuous(labels):
            ax.plot(labels, values, color=colour)
        else:
            _leading_bars(ax, labels, values, colour)
        if number == 1:
            ax.set_title(shorten_label(dim), fontsize="medium", **PLAIN_TEXT)
    dates, values = series
    times = place_periods(axes[-1], dates)
    order = np.argsort(times, kind="stable")
    axes[-1].plot(
        times[order], values[order], color=colour, **isolated_markers(values[order])
    )
    first, last = axes[-1].dataLim.intervalx
    ticks = [tick for tick in axes[-1].get_xticks() if first <= tick <= last]
    axes[-1].set_xticks(ticks[:: 1 + (len(ticks) - 1) // _MAX_TICKS] if ticks else [])
    verdict = "stable" if is_stable else "UNSTABLE"
    axes[-1].set_title(
        f"{share:.1%} of the {total_name}\n{verdict} ({stability:.2f})",
        fontsize="small",
    )
    axes[0].set_ylabel(
        f"{number}" if is_stable else f"{number} (unstable)", weight="bold"
    )
    for ax in axes:
        ax.tick_params(labelsize="small")


def plot_cp(record: Record, n: int, ax: Any) -> Any:
    """Draw each component's loadings along every dim, and its score."""
    frame, components = record.frame, cp(record, n)
    columns = len(frame.dims) + 1
    axes = np.reshape(resolve_axes(ax, n * columns, (2.9, 1.6), columns), (n, columns))
    scores = components["score"]
    if frame.ensemble_dim is not None:
        scores = scores.mean(frame.ensemble_dim)
    for k, row in enumerate(axes):
        component = components.isel({COMPONENT: k})
        loadings = {
            dim: (frame.labels(dim), component[f"{dim}_loadings"].values)
            for dim in frame.dims
        }
        series = frame.labels(frame.time_dim), scores.values[:, k]
        facts = (component[name].item() for name in ("share", "stability", "stable"))
        share, stability, is_stable = facts
        total = record.model.preprocessing.total_name
        component_row(row, k + 1, loadings, series, share, stability, is_stable, total)
    return axes
