"""Figures of how loadings change over time."""

from typing import Any

import numpy as np
import pandas as pd

from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._plot.colours import (
    BLUE,
    RED,
    label_colours,
    leading_bars,
    leading_rows,
    line_style,
)
from xtfm._plot.elements import (
    PLAIN_TEXT,
    axis_places,
    is_continuous,
    isolated_markers,
    place_periods,
    set_upright,
    shorten_label,
)
from xtfm._plot.label_texts import label_texts, loading_scale, name_periods, period_span
from xtfm._plot.layout import outer_legend

from .break_statistic import Change


def break_path(
    ax: Any, dim: str, dates: pd.Index, change: Change, is_known: bool
) -> None:
    """Draw a break statistic, with a solid line at a break, or a dotted one at a known date."""
    times = place_periods(ax, dates)
    name_periods(ax, dates)
    ax.plot(times, change.path, color=BLUE, **isolated_markers(change.path))
    ax.set_ylabel("size of a jump" if is_known else "break statistic")
    ax.set_ylim(bottom=0)
    is_break, verdict = change.verdict == "a break", str(change.verdict)
    if change.split is None:
        verdict = "no room to change"
    elif is_break or is_known:
        colour, style = (RED, "-") if is_break else ("0.6", ":")
        ax.axvline(times[change.split], color=colour, linestyle=style, linewidth=1)
        date = shorten_label(dates[change.split], 19)
        verdict = f"{'a break' if is_break else 'no jump found'} at {date}"
        if change.verdict == "a drift":
            verdict = f"a drift, distance {change.distance:.2f}\n{verdict}"
    elif change.verdict == "a drift":
        verdict += f", distance {change.distance:.2f}"
    if not np.isnan(change.p_value):
        verdict += f", p = {change.p_value:.3f}"
    ax.set_title(f"{shorten_label(dim)}\n{verdict}", fontsize="medium", **PLAIN_TEXT)


def break_contributions(
    axes: list[Any], frame: Frame, changes: dict[str, Change]
) -> None:
    """Draw the labels with the largest shares of each dim's statistic."""
    colours = label_colours(
        frame.labels(dim)[row]
        for dim, change in changes.items()
        for row in leading_rows(change.contributions)
    )
    for ax, (dim, change) in zip(axes, changes.items(), strict=True):
        texts = label_texts(frame, dim, 22)
        leading_bars(ax, frame.labels(dim), texts, 100 * change.contributions, colours)
        ax.set_xlabel("% of the break statistic")
        title = f"{shorten_label(dim)}, {period_span(frame.dates)}\n{change.verdict}"
        ax.set_title(title, fontsize="medium", **PLAIN_TEXT)


def _leaders_and_movers(loadings: Array, limit: int) -> Array:
    """Choose among the labels of ``(windows, labels)`` loadings."""
    sizes = np.nan_to_num(abs(loadings)).max(axis=0)
    moves = np.nan_to_num(np.fmax.reduce(loadings) - np.fmin.reduce(loadings))
    leaders, movers = (np.argsort(-key, kind="stable") for key in (sizes, moves))
    return np.asarray(pd.unique(np.r_[leaders[: (limit + 1) // 2], movers])[:limit])


def loading_paths(
    axes: list[Any],
    titles: list[str],
    frame: Frame,
    dim: str,
    loadings: Array,
    limit: int,
    window: int,
) -> None:
    """Draw ``(windows, labels, factors)`` loadings, with one style for a label in every panel."""
    dates, places = frame.labels(frame.time_dim), axis_places(frame, dim)
    is_axis = is_continuous(places) and len(dates) > 1
    texts = [] if is_axis else label_texts(frame, dim, 22)
    scale, numbers = loading_scale(np.moveaxis(loadings, 1, 0)), dict[int, int]()
    for ax, title, paths in zip(
        axes, titles, np.moveaxis(loadings, -1, 0), strict=True
    ):
        times = place_periods(ax, dates)
        if is_axis:
            peak = np.nan_to_num(abs(paths)).max()
            colours = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
            mesh = ax.pcolormesh(times, places, paths.T, rasterized=True, **colours)
            ax.figure.colorbar(mesh, ax=ax, label=scale)
            ax.set_ylabel(shorten_label(dim), **PLAIN_TEXT)
            set_upright(ax, frame, dim)
        else:
            shown, lines = _leaders_and_movers(paths, limit), []
            for i in shown:
                style = line_style(numbers.setdefault(i, len(numbers)))
                lines += ax.plot(
                    times, paths[:, i], **style, **isolated_markers(paths[:, i])
                )
            outer_legend(ax, lines, [texts[i] for i in shown])
            ax.axhline(0, color="0.3", linewidth=0.6)
            ax.set_ylabel(scale)
        ax.set_xlabel(
            f"end of {window}-period window, {period_span(dates)}", **PLAIN_TEXT
        )
        ax.set_title(title, fontsize="medium", **PLAIN_TEXT)
