"""The hub network as a flow diagram in four columns."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._base.messages import say
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array
from xtfm._plot.elements import PLAIN_TEXT, shorten_label
from xtfm._plot.label_texts import distinct_labels

from .grouping import DOUBT

#: The export hubs' colours, in every figure and page: Okabe and Ito's, and some of Tol's.
COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#882255",
    "#999933",
    "#332288",
    "#8c564b",
)
#: The size of all text in points, which stays readable if a figure shrinks by a third.
FONT_SIZE = 9
#: The most letters in a line of a name.
_LETTERS = 16
#: A hub's name of up to so many letters stays on one line.
_ONE_LINE = 12
#: The width of a node, where columns are 1 apart.
_NODE_WIDTH = 0.05
#: The share of the fullest column that its nodes fill. Their names need the rest.
_FILLED = 0.5
#: The least space beside a node, as a share of the mean.
_MARGIN = 0.3
#: Ribbons thinner than this share of the whole would only be clutter.
_MIN_RIBBON = 0.001
#: A ratio of this, or of one over it, gets the deepest colour.
_DEEPEST_RATIO = 10
#: The points along a ribbon, from 0 to 1.
_CURVE = np.linspace(0, 1, 30)
#: The share of its rise that a ribbon has made at each point.
_EASE = _CURVE**2 * (3 - 2 * _CURVE)


def marked_labels(
    names: Sequence[str], limit: int, others: Iterable[Any] = ()
) -> list[str]:
    """Give the `distinct_labels` of some names among `others`, with their marks of doubt."""
    bare = [label_text(name).removesuffix(DOUBT) for name in (*others, *names)]
    rivals = list(dict.fromkeys(bare))
    short = dict(zip(rivals, distinct_labels(rivals, limit), strict=True))
    pairs = zip(names, bare[len(bare) - len(names) :], strict=True)
    return [short[text] + DOUBT * name.endswith(DOUBT) for name, text in pairs]


def hub_lines(
    hubs: Iterable[str],
    limit: int = _LETTERS,
    others: Iterable[Any] = (),
    one_line: int = _ONE_LINE,
) -> list[str]:
    """Give each member of a long name a line of its own. A hub's number is never cut."""
    splits = [re.split(r"^([EI]\d+ )", name)[-2:] for name in hubs]
    parts = [split[-1].split("+") for split in splits]
    members = list(dict.fromkeys(part for name in parts for part in name))
    short = dict(zip(members, marked_labels(members, limit, others), strict=True))
    return [
        "".join(split[:-1])
        + ("+" if len("".join(split)) <= one_line else "\n+").join(
            short[x] for x in name
        )
        for split, name in zip(splits, parts, strict=True)
    ]


def leading_rows(labels: pd.Index, flows: Array, limit: int) -> tuple[list[str], Array]:
    """Name the largest rows, ordered by their main hub, and one for the rest.

    It also gives the ``(names, rows)`` matrix that sums rows to those names.
    """
    order = np.argsort(-flows.sum(axis=1), kind="stable")
    kept, rest = order[:limit], order[limit:]
    kept = kept[np.argsort(flows[kept].argmax(axis=1), kind="stable")]
    names = [label_text(labels[row]) for row in kept]
    if len(rest):
        names.append(f"{len(rest)} more")
    places = np.full(len(flows), len(kept))
    places[kept] = np.arange(len(kept))
    return names, (places == np.c_[: len(names)]).astype(float)


def node_tops(heights: Array, span: float) -> Array:
    """Spread nodes evenly over a column, as the report's script does too."""
    space = (span - heights.sum()) / len(heights)
    return np.cumsum(heights + space) - heights - space / 2


def _named_node_tops(heights: Array, span: float, names: Sequence[str]) -> Array:
    """Spread nodes over a column, so that each line of their names gets the same room."""
    n_lines = np.array([name.count("\n") + 1 for name in names])
    # A node taller than its name needs only a margin, and leaves its share to the others.
    slots = heights + _MARGIN * (span - heights.sum()) / len(heights)
    is_short = np.ones(len(heights), bool)
    for _ in heights:
        per_line = (span - slots[~is_short].sum()) / n_lines[is_short].sum()
        is_short &= n_lines * per_line >= slots
    slots = np.where(is_short, n_lines * per_line, slots)
    return np.asarray(np.cumsum(slots) - (slots + heights) / 2)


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
    names = [
        marked_labels(exporters, _LETTERS, labels[0]),
        hub_lines(labels[1], others=labels[0]),
        hub_lines(labels[2], others=labels[3]),
        marked_labels(importers, _LETTERS, labels[3]),
    ]
    merged = to_exporters @ exports, between, imports @ to_importers.T
    links = [flow / between.sum() for flow in merged]
    heights = node_heights(links)
    span = max(column.sum() for column in heights) / _FILLED
    tops = [_named_node_tops(h, span, n) for h, n in zip(heights, names, strict=True)]

    for x, link in enumerate(links):
        starts, ends = ribbon_tops(link, tops[x], tops[x + 1])
        across = x + _NODE_WIDTH / 2 + (1 - _NODE_WIDTH) * _CURVE
        for i, j in np.argwhere(link > _MIN_RIBBON):
            edge = starts[i, j] + (ends[i, j] - starts[i, j]) * _EASE
            colour = "0.5" if x == 2 else COLOURS[(j, i)[x] % len(COLOURS)]
            ax.fill_between(
                across, edge, edge + link[i, j], color=colour, alpha=0.4, linewidth=0
            )

    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    style = {"fontsize": FONT_SIZE, **PLAIN_TEXT}
    name_style = {"va": "center", "linespacing": 1.15, "bbox": backing, **style}
    title_style = {"va": "bottom", "weight": "bold", **style}
    for x, column in enumerate(names):
        colours = COLOURS if x == 1 else "0.25"
        ax.bar(x, heights[x], _NODE_WIDTH, tops[x], color=colours)
        side, anchor = (-1, "right") if x < 2 else (1, "left")
        for name, middle in zip(column, tops[x] + heights[x] / 2, strict=True):
            ax.text(x + side * _NODE_WIDTH, middle, name, ha=anchor, **name_style)
        ax.text(x, -0.01 * span, shorten_label(titles[x]), ha=anchor, **title_style)
    ax.set(xlim=(-0.1, 3.1), ylim=(span, -0.07 * span), xticks=[], yticks=[])
    ax.set_frame_on(False)


def _grid_names(ratios: pd.DataFrame) -> tuple[list[str], list[str], bool]:
    """Give the names of the rows and the columns, and whether the latter lie flat."""
    rows, columns = (hub_lines(hubs, 24) for hubs in ratios.axes)
    # Names lie flat, a member to a line, unless they would then touch.
    stacked = [name.replace("\n", "").replace("+", "\n+") for name in columns]
    letters = max(len(line) for name in stacked for line in name.split("\n"))
    is_flat = letters <= max(6, 30 // len(columns))
    return rows, stacked if is_flat else columns, is_flat


def _inches(names: Sequence[str]) -> tuple[float, float]:
    """Estimate the length and the height of the largest of some names."""
    lines = [name.split("\n") for name in names]
    letters = max(len(line) for name in lines for line in name)
    return 0.5 * FONT_SIZE / 72 * letters, 1.3 * FONT_SIZE / 72 * max(map(len, lines))


def ratio_grid_size(ratios: pd.DataFrame) -> tuple[float, float]:
    """Give the inches in which each cell is as large as its names, with a title and notes."""
    rows, columns, is_flat = _grid_names(ratios)
    (left, row_height), (length, height) = _inches(rows), _inches(columns)
    across, below = (length, height) if is_flat else (height, length)
    return (
        0.8 + left + max(2.6, len(columns) * max(0.55, across + 0.15)),
        1.4 + below + len(rows) * max(0.45, row_height + 0.12),
    )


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
        ax.text(
            column, row, text, ha="center", va="center", color=colour, size=FONT_SIZE
        )
    rows, columns, is_flat = _grid_names(ratios)
    style = {"fontsize": FONT_SIZE, "linespacing": 1.15, **PLAIN_TEXT}
    ax.set_yticks(range(len(rows)), rows, **style)
    ax.set_xticks(range(len(columns)), columns, rotation=0 if is_flat else 90, **style)
    ax.tick_params(length=0)
    ax.tick_params("y", pad=8)
    for k, tick in enumerate(ax.yaxis.get_major_ticks()):
        colour = COLOURS[k % len(COLOURS)]
        tick.tick1line.set(markersize=5, markeredgewidth=14, markeredgecolor=colour)
    ax.set_ylabel("export hub", fontsize=FONT_SIZE)
