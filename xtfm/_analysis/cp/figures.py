"""A CP component as a row of small figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtfm._linalg.blocks import Array
from xtfm._plot.figures import PLAIN, dots, is_continuous, period_places, short

#: The number of bars for a dim.
_LABELS_SHOWN = 5
#: The most ticks on the time axis.
_MAX_TICKS = 4


def _leading_bars(ax: Any, labels: pd.Index, values: Array, colour: str) -> None:
    rows = np.argsort(-abs(np.nan_to_num(values)), kind="stable")[:_LABELS_SHOWN]
    rows = rows[np.argsort(values[rows], kind="stable")]
    ax.barh(range(len(rows)), values[rows], color=colour)
    ax.set_yticks(range(len(rows)), [short(labels[row], 18) for row in rows], **PLAIN)
    ax.axvline(0, color="0.3", linewidth=0.6)


def component_row(
    axes: Sequence[Any],
    number: int,
    loadings: Mapping[str, tuple[pd.Index, Array]],
    series: tuple[pd.Index, Array],
    share: float,
    stability: float,
    is_stable: bool,
) -> None:
    """Draw each dim's largest loadings, and the series. An unstable one is grey, and says so."""
    colour = "C0" if is_stable else "0.6"
    for ax, (dim, (labels, values)) in zip(axes, loadings.items(), strict=False):
        if is_continuous(labels):
            ax.plot(labels, values, color=colour)
        else:
            _leading_bars(ax, labels, values, colour)
        if number == 1:
            ax.set_title(short(dim), fontsize="medium", **PLAIN)
    dates, values = series
    times = period_places(axes[-1], dates)
    order = np.argsort(times, kind="stable")
    axes[-1].plot(times[order], values[order], color=colour, **dots(values[order]))
    first, last = axes[-1].dataLim.intervalx
    ticks = [tick for tick in axes[-1].get_xticks() if first <= tick <= last]
    axes[-1].set_xticks(ticks[:: 1 + (len(ticks) - 1) // _MAX_TICKS] if ticks else [])
    verdict = "stable" if is_stable else "UNSTABLE"
    axes[-1].set_title(
        f"{share:.1%} of the variance; {verdict} ({stability:.2f})", fontsize="small"
    )
    axes[0].set_ylabel(
        f"{number}" if is_stable else f"{number} (unstable)", weight="bold"
    )
    for ax in axes:
        ax.tick_params(labelsize="small")
