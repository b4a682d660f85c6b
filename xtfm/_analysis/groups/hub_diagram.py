"""The hub network as a flow diagram in four columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._base.messages import say
from xtfm._linalg.blocks import Array
from xtfm._plot.elements import PLAIN_TEXT, shorten_label

#: The width of a node, where columns are 1 apart.
_NODE_WIDTH = 0.05
#: The space between nodes, as a share of their column's flow.
_NODE_SPACING = 0.035
#: Ribbons thinner than this share of the whole would only be clutter.
_MIN_RIBBON = 0.001
#: A ratio of this, or of one over it, gets the deepest colour.
_DEEPEST_RATIO = 10
#: The points along a ribbon, from 0 to 1.
_CURVE = np.linspace(0, 1, 30)
#: The share of its rise that a ribbon has made at each point.
_EASE = _CURVE**2 * (3 - 2 * _CURVE)


def leading_rows(labels: pd.Index, flows: Array, limit: int) -> tuple[list[str], Array]:
    """Name the largest rows, ordered by their main hub, and one for the rest.

    It also gives the ``(names, rows)`` matrix that sums rows to those names.
    """
    order = np.argsort(-flows.sum(axis=1), kind="stable")
    kept, rest = order[:limit], order[limit:]
    kept = kept[np.argsort(flows[kept].argmax(axis=1), kind="stable")]
    names = [shorten_label(labels[row], 24) for row in kept]
    if len(rest):
        names.append(f"{len(rest)} more")
    places = np.full(len(flows), len(kept))
    places[kept] = np.arange(len(kept))
    return names, (places == np.c_[: len(names)]).astype(float)


def node_tops(heights: Array, span: float) -> Array:
    """Spread nodes evenly over a column."""
    space = (span - heights.sum()) / len(heights)
    return np.cumsum(heights + space) - heights - space / 2


def drop_negative_flows(flows: Sequence[Array]) -> list[Array]:
    """Leave out negative flows, and refuse a network with no other."""
    kept = [np.maximum(np.nan_to_num(flow), 0.0) for flow in flows]
    if not kept[1].any():
        raise InputError(
            "No flow between hubs is positive.",
            say("Select other periods or groups with {sel}."),
        )
    return kept


def node_heights(links: Sequence[Array]) -> list[Array]:
    """Make each node of the four columns as high as its inflow or its outflow."""
    return [
        links[0].sum(axis=1),
        np.maximum(links[0].sum(axis=0), links[1].sum(axis=1)),
        np.maximum(links[1].sum(axis=0), links[2].sum(axis=1)),
        links[2].sum(axis=0),
    ]


def ribbon_tops(link: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Stack ribbons from the tops of their nodes; give where each starts and ends."""
    starts = left[:, np.newaxis] + link.cumsum(axis=1) - link
    ends = right + link.cumsum(axis=0) - link
    return starts, ends


def flow_diagram(
    ax: Any,
    labels: Sequence[pd.Index],
    flows: Sequence[Array],
    titles: Sequence[str],
    limit: int,
) -> None:
    """Draw three matrices of flows between four sets of nodes; negatives are left out."""
    exports, between, imports = drop_negative_flows(flows)
    exporters, to_exporters = leading_rows(labels[0], exports, limit)
    importers, to_importers = leading_rows(labels[3], imports.T, limit)
    hub_names = [[shorten_label(hub, 26) for hub in hubs] for hubs in labels[1:3]]
    names = [exporters, *hub_names, importers]
    merged = to_exporters @ exports, between, imports @ to_importers.T
    links = [flow / between.sum() for flow in merged]
    heights = node_heights(links)
    span = max(
        column.sum() * (1 + _NODE_SPACING * (len(column) + 2)) for column in heights
    )
    tops = [node_tops(column, span) for column in heights]

    for x, link in enumerate(links):
        starts, ends = ribbon_tops(link, tops[x], tops[x + 1])
        across = x + _NODE_WIDTH / 2 + (1 - _NODE_WIDTH) * _CURVE
        for i, j in np.argwhere(link > _MIN_RIBBON):
            edge = starts[i, j] + (ends[i, j] - starts[i, j]) * _EASE
            colour = (f"C{j}", f"C{i}", "0.5")[x]
            ax.fill_between(
                across, edge, edge + link[i, j], color=colour, alpha=0.4, linewidth=0
            )

    backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
    name_style = {"va": "center", "fontsize": "small", "bbox": backing, **PLAIN_TEXT}
    title_style = {"ha": "center", "va": "bottom", "weight": "bold", **PLAIN_TEXT}
    for x, column in enumerate(names):
        colours = [f"C{k}" for k in range(len(column))] if x == 1 else "0.25"
        ax.bar(x, heights[x], _NODE_WIDTH, tops[x], color=colours)
        side, anchor = (-1, "right") if x < 2 else (1, "left")
        for name, middle in zip(column, tops[x] + heights[x] / 2, strict=True):
            ax.text(x + side * _NODE_WIDTH, middle, name, ha=anchor, **name_style)
        ax.text(x, -0.01 * span, shorten_label(titles[x]), **title_style)
    ax.set(xlim=(-0.3, 3.3), ylim=(span, -0.07 * span))
    ax.set_axis_off()


def ratio_grid(ax: Any, ratios: pd.DataFrame) -> None:
    """Draw each pair of hubs' trade over what is expected, as a number on a colour."""
    logs = np.log(np.maximum(ratios.to_numpy(), 1 / _DEEPEST_RATIO))
    top = np.log(_DEEPEST_RATIO)
    ax.imshow(logs, cmap="RdBu_r", vmin=-top, vmax=top, aspect="auto")
    for (row, column), ratio in np.ndenumerate(ratios.to_numpy()):
        colour = "white" if abs(logs[row, column]) > 0.6 * top else "black"
        digits = 1 if ratio > 0.95 else 2
        text = f"{ratio:.{digits}f}\N{MULTIPLICATION SIGN}"
        if np.isnan(ratio):
            text = "none"
        ax.text(column, row, text, ha="center", va="center", color=colour)
    names = [[shorten_label(hub, 26) for hub in hubs] for hubs in ratios.axes]
    ax.set_yticks(range(len(names[0])), names[0], **PLAIN_TEXT)
    ax.set_xticks(range(len(names[1])), names[1], rotation=30, ha="right", **PLAIN_TEXT)
    ax.set(xlabel="import hub", ylabel="export hub")
