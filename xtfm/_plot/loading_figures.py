"""The figures of a fit's loadings. `FitPlots` explains the arguments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError, check_choice
from xtfm._base.messages import say
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._labels.geography import vertical_sign
from xtfm._linalg.blocks import Array

from .axes import check_width, panel_inches, resolve_axes
from .colours import bar_style, line_style
from .elements import (
    BAND_STYLE,
    PLAIN_TEXT,
    axis_places,
    axis_title,
    interval_bounds,
    is_continuous,
    isolated_markers,
    largest_note,
    set_upright,
    shorten_label,
)
from .factor_choice import factor_positions
from .label_texts import distinct_labels, label_texts, loading_scale, period_span
from .layout import finish, is_narrow, outer_legend

#: The most labels in a heat map, or in the bars of one factor, by default.
_MAX_ROWS = 60
#: The most bars in a panel of several factors, by default.
_MAX_BARS = 48
#: The share of a label's row that its bars fill.
_BARS_HEIGHT = 0.84
#: The inches of a row.
_ROW = 0.16
#: The least inches of a row, which hold a line of small text.
_TIGHT_ROW = 0.125
#: The inches that a panel's title and x axis take.
_TEXT_HEIGHT = 1.3


class RowGroups(NamedTuple):
    """The order of a dim's labels, and for each label its group and whether that is in doubt."""

    order: Array
    codes: Array
    names: Array
    is_doubtful: Array
    firm_support: float


def loading_bounds(frame: Frame, dim: str, inference: Any, loadings: Array) -> Array:
    """Give the ``(2, labels, factors)`` bounds of a dim's loadings."""
    intervals = inference.loadings[dim]
    names = "estimate", "lower", "upper"
    if all(
        intervals.sizes.get(d) == frame.grid.sizes[d] for d in frame.unstacked([dim])
    ):
        intervals = {name: frame.on_stacks(intervals[name].variable) for name in names}
    return interval_bounds(intervals, loadings)


def _largest_rows(loadings: Array, limit: int) -> Array:
    """Choose the rows with the largest loadings, each factor in turn, and keep their order."""
    ranks = np.argsort(np.argsort(-np.abs(np.nan_to_num(loadings)), axis=0), axis=0)
    return np.sort(np.argsort(ranks.min(axis=1), kind="stable")[:limit])


def _label_rows(
    ax: Any, labels: pd.Index, texts: list[str], rows: Array, groups: RowGroups | None
) -> None:
    """Name the rows, rule off the groups, and mark doubtful members."""
    shown = [texts[row] for row in rows]
    if groups is not None:
        starts = np.flatnonzero(np.diff(groups.codes[rows], prepend=-2))
        names = distinct_labels(groups.names[rows[starts]], 12)
        for start, name in zip(starts, names, strict=True):
            if start:
                ax.axhline(start - 0.5, color="black", linewidth=1)
            # A name that only lists the first members would repeat them.
            members = labels[groups.codes == groups.codes[rows[start]]]
            leader = groups.names[rows[start]].partition("+")[0]
            if leader not in map(label_text, members):
                shown[start] = f"{name}:  {shown[start]}"
        for k in np.flatnonzero(groups.is_doubtful[rows]):
            shown[k] += "†"
    ax.set_yticks(range(len(rows)), shown, fontsize="small", **PLAIN_TEXT)
    ax.set_ylim(len(rows) - 0.5, -0.5)


def _heatmap(
    ax: Any, places: pd.Index | None, factors: pd.Index, loadings: Array, rows: Array
) -> None:
    """Draw some rows of ``(labels, factors)`` loadings, on the colour scale of all."""
    peak, rank = np.nanmax(np.abs(loadings)), len(factors)
    style = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    if places is not None:
        centres = np.pad(places.to_numpy(float), 1, mode="reflect", reflect_type="odd")
        edges = np.arange(rank + 1) + 0.5, (centres[:-1] + centres[1:]) / 2
        mesh = ax.pcolormesh(*edges, loadings, rasterized=True, **style)
    else:
        style["extent"] = (0.5, rank + 0.5, len(rows) - 0.5, -0.5)
        mesh = ax.imshow(
            loadings[rows], aspect="auto", interpolation="nearest", **style
        )
    ax.set_facecolor("0.7")  # Shows through where a label has no loading.
    ax.set_xlim(0.5, rank + 0.5)
    slant = {} if factors.dtype.kind == "i" else {"rotation": 30, "ha": "right"}
    ax.set_xticks(
        np.arange(1, rank + 1), distinct_labels(factors, 18), **slant, **PLAIN_TEXT
    )
    ax.set_xlabel("factor")
    ax.figure.colorbar(mesh, ax=ax, aspect=30, label=loading_scale(loadings))


def _lines(
    ax: Any,
    places: pd.Index,
    loadings: Array,
    bounds: Array | None,
    columns: list[int],
    is_profile: bool,
) -> list[Any]:
    """Draw a line for each factor, in a band if there are ``(2, labels, factors)`` bounds."""
    handles = []
    for k in columns:
        style, column = line_style(k), loadings[:, k]
        points = (column, places) if is_profile else (places, column)
        handles += ax.plot(*points, **style, **isolated_markers(column))
        if bounds is not None:
            fill = ax.fill_betweenx if is_profile else ax.fill_between
            fill(places, *bounds[..., k], color=style["color"], **BAND_STYLE)
    (ax.axvline if is_profile else ax.axhline)(0, color="0.3", linewidth=0.6)
    (ax.set_xlabel if is_profile else ax.set_ylabel)(loading_scale(loadings))
    return handles


def _bars(
    ax: Any, rows: Array, loadings: Array, bounds: Array | None, columns: list[int]
) -> list[Any]:
    """Draw some rows as groups of bars, with whiskers if there are bounds."""
    count, handles = len(columns), []
    for slot, k in enumerate(columns):
        column = loadings[rows, k]
        whiskers = None if bounds is None else abs(bounds[:, rows, k] - column)
        style = {"xerr": whiskers, "error_kw": {"linewidth": 0.8}, **bar_style(k)}
        y = np.arange(len(rows)) + _BARS_HEIGHT * ((slot + 0.5) / count - 0.5)
        handles.append(ax.barh(y, column, _BARS_HEIGHT / count, **style))
    for border in np.arange(0.5, len(rows) - 1):
        ax.axhline(border, color="0.9", linewidth=0.6, zorder=0)
    ax.axvline(0, color="0.3", linewidth=0.6)
    ax.set_xlabel(loading_scale(loadings))
    return handles


def _notes(
    record: Record, dim: str, rows: Array, groups: RowGroups | None, inference: Any
) -> str:
    """Write a figure's title: what it shows, of which periods, and what its marks mean."""
    frame = record.frame
    title = f"Loadings of {shorten_label(dim)}, {period_span(frame.dates)}"
    title += largest_note(len(rows), frame.sizes[dim]).replace(" ", "\n", 1)
    if groups is not None and groups.is_doubtful[rows].any():
        title += f"\n† support below {groups.firm_support:g}"
    if inference is not None:
        by = inference.cluster[dim]
        how = "with HAC errors over" if by == frame.time_dim else "clustered by"
        title += f"\n{100 * inference.level:g}% intervals, {how} {shorten_label(by)}"
    return title


def _draw_dim(
    axes: list[Any],
    record: Record,
    dim: str,
    kind: str,
    columns: list[int],
    groups: RowGroups | None,
    inference: Any,
    max_labels: int,
    full_names: bool,
    in_panels: bool,
) -> str:
    """Draw a dim's chosen factors in one panel, or in one each, and give the title."""
    frame = record.frame
    labels, loadings = (
        frame.labels(dim),
        record.model.loadings[frame.position(dim)].copy(),
    )
    places, upward = axis_places(frame, dim), vertical_sign(frame, dim)
    is_axis = is_continuous(places) and groups is None
    factors = frame.factor_labels(dim, loadings.shape[1])
    names = distinct_labels(factors, 24)
    rows = _largest_rows(loadings[:, columns], len(labels) if is_axis else max_labels)
    if groups is not None:
        rows = groups.order[np.isin(groups.order, rows)]
    elif upward and not is_axis:
        rows = rows[np.argsort(-upward * places[rows])]
    bounds = (
        None if inference is None else loading_bounds(frame, dim, inference, loadings)
    )
    texts = (
        []
        if is_axis
        else label_texts(frame, dim, 24 if is_narrow(axes[0]) else 32, full_names)
    )
    for ax, shown in zip(
        axes, [[k] for k in columns] if in_panels else [columns], strict=True
    ):
        if kind == "heatmap":
            _heatmap(
                ax,
                places if is_axis else None,
                factors[shown],
                loadings[:, shown],
                rows,
            )
        else:
            if is_axis:
                handles = _lines(ax, places, loadings, bounds, shown, bool(upward))
            else:
                handles = _bars(ax, rows, loadings, bounds, shown)
            if in_panels:
                prefix = "factor " if factors.dtype.kind == "i" else ""
                ax.set_title(prefix + names[shown[0]], **PLAIN_TEXT)
            else:
                outer_legend(ax, handles, names, title="factor")
        if is_axis:
            axis = ax.yaxis if kind == "heatmap" or upward else ax.xaxis
            axis.set_label_text(axis_title(frame, dim), **PLAIN_TEXT)
            set_upright(ax, frame, dim)
        else:
            _label_rows(ax, labels, texts, rows, groups)
    if in_panels and not is_axis:
        _share_rows_and_scale(axes)
    return _notes(record, dim, rows, groups, inference)


def _share_rows_and_scale(axes: list[Any]) -> None:
    """Give panels of bars one scale, and name only the rows of those with none to their left."""
    limits = np.array([ax.get_xlim() for ax in axes])
    for before, ax in zip([None, *axes], axes, strict=False):
        ax.set_xlim(limits.min(), limits.max())
        if before and np.isclose(before.bbox.y0, ax.bbox.y0):
            ax.tick_params(labelleft=False)


def plot_loadings(
    record: Record,
    dim: str | None,
    kind: str,
    factors: Any,
    groups: Mapping[str, RowGroups],
    inference: Any,
    max_labels: int | None,
    full_names: bool,
    width: float | None,
    ax: Any,
) -> Any:
    """Draw a panel of loadings for one dim, for each dim, or for each chosen factor."""
    frame = record.frame
    dims = frame.dims if dim is None else [dim]
    check_choice("kind", kind, ("heatmap", "bars"))
    check_width(width, ax)
    if kind == "heatmap" and inference is not None:
        raise InputError(
            "A heat map cannot show intervals.", say("Pass {kind}.", kind="bars")
        )
    if factors is not None and len(dims) > 1:
        raise InputError(
            "Each dim has its own factors.",
            say("Pass one, such as {dim}.", dim=dims[0]),
        )
    columns = {name: factor_positions(record, name, factors) for name in dims}
    rank, in_panels = (
        max(map(len, columns.values())),
        kind == "bars" and factors is not None,
    )
    count = rank if in_panels else len(dims)
    is_crowded = kind == "bars" and not in_panels
    lines_per_label = max(1, 0.55 * rank) if is_crowded else 1
    text_height = _TEXT_HEIGHT + 0.4 * in_panels
    if max_labels is not None:
        max_labels = check_whole_number("max_labels", max_labels)
    else:
        max_labels = max(rank, _MAX_BARS // max(2, rank)) if is_crowded else _MAX_ROWS
        if ax is not None:
            height = min(
                panel_inches(panel)[1] for panel in resolve_axes(ax, count, (0, 0))
            )
            max_labels = min(
                max_labels, max(rank, int((height - text_height) / _TIGHT_ROW))
            )
    is_axis = [
        is_continuous(axis_places(frame, name)) and name not in groups for name in dims
    ]
    row = lines_per_label * (_ROW if width is None else _TIGHT_ROW)
    height = max(
        3.4
        if along
        else max(2.6, text_height + row * min(frame.sizes[name], max_labels))
        for name, along in zip(dims, is_axis, strict=True)
    )
    if in_panels and not is_axis[0]:
        # The panels of a row share the labels, which take as much room as one more.
        across = min(count, 4 if width is None else max(1, int(width - 1.4)))
        inches = width or 1.9 * (across + 1)
        axes = resolve_axes(ax, count, (inches / across, height), across)
    else:
        axes = resolve_axes(ax, count, (5.2, height), 2 if in_panels else None, width)
    for k, name in enumerate(dims):
        panels = axes if in_panels else [axes[k]]
        title = _draw_dim(
            panels,
            record,
            name,
            kind,
            columns[name],
            groups.get(name),
            inference,
            max_labels,
            full_names,
            in_panels,
        )
        if not in_panels:
            axes[k].set_title(title, **PLAIN_TEXT)
        elif ax is None:
            axes[0].figure.suptitle(title, fontsize="small", **PLAIN_TEXT)
        else:
            axes[0].set_title(f"{title}\n{axes[0].get_title()}", **PLAIN_TEXT)
    return finish(axes)
