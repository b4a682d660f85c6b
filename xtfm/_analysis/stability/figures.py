"""Figures of how loadings change over time."""

from typing import Any

import numpy as np
import pandas as pd

from xtfm._linalg.blocks import Array
from xtfm._plot.figures import (
    PLAIN,
    dots,
    is_continuous,
    legend,
    period_places,
    short,
    unwrapped,
)

_LEVEL = 0.05


def break_path(ax: Any, dim: str, dates: pd.Index, path: Array, p_value: float) -> None:
    """Draw a break statistic, with a line at its peak: solid if the test rejects."""
    x = period_places(ax, dates)
    ax.plot(x, path, **dots(path))
    ax.set_ylabel("statistic")
    ax.set_ylim(bottom=0)
    verdict = "no room to change"
    if not np.isnan(p_value):
        peak = np.nanargmax(path)
        style = ("C3", "-") if p_value <= _LEVEL else ("0.6", ":")
        ax.axvline(x[peak], color=style[0], linestyle=style[1], linewidth=1)
        verdict = f"p = {p_value:.3f}, peak at {short(dates[peak], 19)}"
    ax.set_title(f"{short(dim)}\n{verdict}", fontsize="medium", **PLAIN)


def hub_members(
    ax: Any, title: str, dates: pd.Index, labels: pd.Index, loadings: Array, limit: int
) -> None:
    """Draw one factor's loadings, which have a row per window and a column per label."""
    x, sizes = period_places(ax, dates), np.nan_to_num(abs(loadings)).max(axis=0)
    if is_continuous(places := unwrapped(labels)) and len(x) > 1:
        colours = {"cmap": "RdBu_r", "vmin": -sizes.max(), "vmax": sizes.max()}
        mesh = ax.pcolormesh(x, places, loadings.T, rasterized=True, **colours)
        ax.figure.colorbar(mesh, ax=ax, label="loading")
        ax.set_ylabel(short(labels.name), **PLAIN)
    else:
        moves = np.nan_to_num(np.fmax.reduce(loadings) - np.fmin.reduce(loadings))
        leaders, movers = (np.argsort(-key, kind="stable") for key in (sizes, moves))
        shown = pd.unique(np.r_[leaders[: (limit + 1) // 2], movers])[:limit]
        lines = [
            ax.plot(x, loadings[:, at], **dots(loadings[:, at]))[0] for at in shown
        ]
        names = [short(labels[at], 18) for at in shown]
        legend(ax, lines, names, loc="upper left", bbox_to_anchor=(1, 1))
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set_ylabel("loading")
    ax.set_xlabel("end of the window")
    ax.set_title(short(title, 44), **PLAIN)
