"""Figures of how loadings change over time."""

from typing import Any

import numpy as np
import pandas as pd

from xtfm._linalg.blocks import Array
from xtfm._plot.elements import (
    PLAIN_TEXT,
    is_continuous,
    isolated_markers,
    legend,
    place_periods,
    shorten_label,
    unwrap_longitudes,
)

from .break_statistic import Change


def break_path(
    ax: Any, dim: str, dates: pd.Index, change: Change, is_known: bool
) -> None:
    """Draw a break statistic, with a solid line at a break, or a dotted one at a known date."""
    times = place_periods(ax, dates)
    ax.plot(times, change.path, **isolated_markers(change.path))
    ax.set_ylabel("size of a jump" if is_known else "statistic")
    ax.set_ylim(bottom=0)
    is_break, verdict = change.verdict == "a break", str(change.verdict)
    if change.split is None:
        verdict = "no room to change"
    elif is_break or is_known:
        colour, style = ("C3", "-") if is_break else ("0.6", ":")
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


def loading_paths(
    ax: Any, title: str, dates: pd.Index, labels: pd.Index, loadings: Array, limit: int
) -> None:
    """Draw one factor's loadings, which are ``(windows, labels)``."""
    times, places = place_periods(ax, dates), unwrap_longitudes(labels)
    sizes = np.nan_to_num(abs(loadings)).max(axis=0)
    if is_continuous(places) and len(times) > 1:
        colours = {"cmap": "RdBu_r", "vmin": -sizes.max(), "vmax": sizes.max()}
        mesh = ax.pcolormesh(times, places, loadings.T, rasterized=True, **colours)
        ax.figure.colorbar(mesh, ax=ax, label="loading")
        ax.set_ylabel(shorten_label(labels.name), **PLAIN_TEXT)
    else:
        moves = np.nan_to_num(np.fmax.reduce(loadings) - np.fmin.reduce(loadings))
        leaders, movers = (np.argsort(-key, kind="stable") for key in (sizes, moves))
        shown = pd.unique(np.r_[leaders[: (limit + 1) // 2], movers])[:limit]
        lines = [
            ax.plot(times, path, **isolated_markers(path))[0]
            for path in loadings.T[shown]
        ]
        names = [shorten_label(labels[i], 18) for i in shown]
        legend(ax, lines, names, loc="upper left", bbox_to_anchor=(1, 1))
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set_ylabel("loading")
    ax.set_xlabel("end of the window")
    ax.set_title(shorten_label(title, 44), **PLAIN_TEXT)
