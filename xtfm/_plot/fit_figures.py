"""The figures of a fit's loadings, factors and eigenvalues. `FitPlots` explains the arguments."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError, check_choice
from xtfm._base.messages import InPython, say
from xtfm._fit.loading_tables import names_by_dim
from xtfm._fit.record import Record
from xtfm._linalg.blocks import Array

from .axes import resolve_axes, squeeze_axes
from .elements import (
    PLAIN_TEXT,
    is_continuous,
    isolated_markers,
    largest_entries,
    legend,
    place_periods,
    shorten_label,
    unwrap_longitudes,
)

#: The most labels in a heat map, by default.
_MAX_HEATMAP_ROWS = 40
#: The most bars in a panel, by default.
_MAX_BARS = 48
#: The share of a label's row that its bars fill.
_BARS_HEIGHT = 0.84
#: A scree plot shows this many eigenvalues, or more for a high rank.
_EIGENVALUES_SHOWN = 15
_BAND_STYLE = {"alpha": 0.25, "linewidth": 0}
_LEGEND_OUTSIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


def _dim_positions(record: Record, dim: str | None) -> dict[str, int]:
    dims = record.frame.dims if dim is None else [dim]
    return {name: record.frame.position(name) for name in dims}


def _bounds(intervals: xr.Dataset, estimate: Array) -> Array:
    """Stack the lower and the upper bounds, after checking that they are this estimate's."""
    centres = intervals["estimate"].to_numpy()
    is_same_shape = centres.shape == estimate.shape
    if not (is_same_shape and np.allclose(centres, estimate, equal_nan=True)):
        raise InputError(
            say("{inference} is of another fit or rotation."),
            InPython("Pass this fit's inference(da)."),
        )
    return np.stack([intervals["lower"], intervals["upper"]])


def _largest_note(n_shown: int, total: int) -> str:
    return f" (the largest {n_shown} of {total})" if n_shown < total else ""


def _largest_rows(loadings: Array, limit: int) -> Array:
    """Choose the rows with the largest loadings, each factor in turn, and keep their order."""
    ranks = np.argsort(np.argsort(-np.abs(np.nan_to_num(loadings)), axis=0), axis=0)
    return np.sort(np.argsort(ranks.min(axis=1), kind="stable")[:limit])


def _label_rows(ax: Any, labels: pd.Index) -> None:
    texts = [shorten_label(labels[row]) for row in range(len(labels))]
    ax.set_yticks(range(len(labels)), texts, fontsize="small", **PLAIN_TEXT)


def _loading_heatmap(
    ax: Any, dim: str, labels: pd.Index, factors: pd.Index, loadings: Array, rows: Array
) -> None:
    """Draw some rows of ``(labels, factors)`` loadings, on the colour scale of all."""
    peak, rank = np.nanmax(np.abs(loadings)), len(factors)
    style = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    if is_continuous(labels):
        centres = np.pad(labels.to_numpy(float), 1, mode="reflect", reflect_type="odd")
        edges = np.arange(rank + 1) + 0.5, (centres[:-1] + centres[1:]) / 2
        mesh = ax.pcolormesh(*edges, loadings, rasterized=True, **style)
        ax.set_ylabel(shorten_label(dim), **PLAIN_TEXT)
    else:
        style["extent"] = (0.5, rank + 0.5, len(rows) - 0.5, -0.5)
        mesh = ax.imshow(
            loadings[rows], aspect="auto", interpolation="nearest", **style
        )
        _label_rows(ax, labels[rows])
    ax.set_facecolor("0.7")  # Shows through where a label has no loading.
    ax.set_xlim(0.5, rank + 0.5)
    numbers = np.arange(1, rank + 1)
    if factors.dtype.kind == "i":
        ax.set_xticks(numbers[:: 1 + rank // 16])
    else:
        names = list(map(shorten_label, factors))
        ax.set_xticks(numbers, names, rotation=30, ha="right", **PLAIN_TEXT)
    ax.set_xlabel("factor")
    ax.figure.colorbar(mesh, ax=ax, aspect=30)


def _loading_lines(
    ax: Any, dim: str, labels: pd.Index, loadings: Array, bounds: Array | None
) -> list[Any]:
    """Draw a line for each factor, in a band if there are ``(2, labels, factors)`` bounds."""
    handles = []
    for k, column in enumerate(loadings.T):
        handles += ax.plot(labels, column, color=f"C{k}", **isolated_markers(column))
        if bounds is not None:
            ax.fill_between(labels, *bounds[..., k], color=f"C{k}", **_BAND_STYLE)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set_xlabel(shorten_label(dim), **PLAIN_TEXT)
    ax.set_ylabel("loading")
    return handles


def _loading_bars(
    ax: Any, labels: pd.Index, loadings: Array, bounds: Array | None, rows: Array
) -> list[Any]:
    """Draw some rows as groups of bars, with whiskers if there are bounds."""
    rank, handles = loadings.shape[1], []
    for k, column in enumerate(loadings[rows].T):
        whiskers = None if bounds is None else abs(bounds[:, rows, k] - column)
        style = {"xerr": whiskers, "color": f"C{k}", "error_kw": {"linewidth": 0.8}}
        y = np.arange(len(rows)) + _BARS_HEIGHT * ((k + 0.5) / rank - 0.5)
        handles.append(ax.barh(y, column, _BARS_HEIGHT / rank, **style))
    for border in np.arange(0.5, len(rows) - 1):
        ax.axhline(border, color="0.9", linewidth=0.6, zorder=0)
    ax.axvline(0, color="0.3", linewidth=0.6)
    _label_rows(ax, labels[rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel("loading")
    return handles


def _panel_height(labels: pd.Index, max_labels: int, lines_per_label: float) -> float:
    """Give the inches that a dim's loadings need."""
    if is_continuous(labels):
        return 4.0
    return max(2.6, 1.0 + 0.17 * lines_per_label * min(len(labels), max_labels))


def _loading_panel(
    ax: Any, record: Record, dim: str, kind: str, inference: Any, max_labels: int
) -> None:
    labels = unwrap_longitudes(record.frame.labels(dim))
    loadings = record.model.loadings[record.frame.position(dim)].copy()
    factors = record.frame.factor_labels(dim, loadings.shape[1])
    rows = _largest_rows(loadings, len(labels) if is_continuous(labels) else max_labels)
    if kind == "heatmap":
        _loading_heatmap(ax, dim, labels, factors, loadings, rows)
    else:
        bounds = (
            None if inference is None else _bounds(inference.loadings[dim], loadings)
        )
        if is_continuous(labels):
            handles = _loading_lines(ax, dim, labels, loadings, bounds)
        else:
            handles = _loading_bars(ax, labels, loadings, bounds, rows)
        names = list(map(shorten_label, factors))
        legend(ax, handles, names, title="factor", **_LEGEND_OUTSIDE)
    note = _largest_note(len(rows), len(labels))
    if inference is not None:
        by = inference.cluster[dim]
        how = "with HAC errors over" if by == record.frame.time_dim else "clustered by"
        note += f"\n{100 * inference.level:g}% intervals, {how} {shorten_label(by)}"
    ax.set_title(f"Loadings of {shorten_label(dim)}{note}", **PLAIN_TEXT)


def plot_loadings(
    record: Record,
    dim: str | None,
    kind: str | None,
    inference: Any,
    max_labels: int | None,
    ax: Any,
) -> Any:
    """Draw a panel of loadings for one dim, or for each."""
    dims = _dim_positions(record, dim)
    kind = kind or ("heatmap" if inference is None else "bars")
    check_choice("kind", kind, ("heatmap", "bars"))
    if kind == "heatmap" and inference is not None:
        raise InputError(
            "A heat map cannot show intervals.", say("Pass {kind}.", kind="bars")
        )
    rank = max(record.model.ranks[k] for k in dims.values())
    if max_labels is not None:
        max_labels = check_whole_number("max_labels", max_labels)
    elif kind == "heatmap":
        max_labels = _MAX_HEATMAP_ROWS
    else:
        max_labels = max(rank, _MAX_BARS // max(2, rank))
    lines_per_label = 1 if kind == "heatmap" else max(1, 0.55 * rank)
    height = max(
        _panel_height(
            unwrap_longitudes(record.frame.labels(name)), max_labels, lines_per_label
        )
        for name in dims
    )
    axes = resolve_axes(ax, len(dims), (5.2, height))
    for panel, name in zip(axes, dims, strict=True):
        _loading_panel(panel, record, name, kind, inference, max_labels)
    return squeeze_axes(axes)


def plot_factors(record: Record, count: int, inference: Any, ax: Any) -> Any:
    """Draw the factors with the largest second moments over time."""
    frame, factors = record.frame, record.member_mean().model.factors
    is_ensemble = frame.ensemble_dim is not None
    if inference is not None and is_ensemble:
        raise InputError(
            "The figure shows the mean of an ensemble's members, which has no intervals.",
            InPython(
                "Leave out inference, or draw one member of inference.factors with xarray."
            ),
        )
    count = check_whole_number("count", count)
    dates, bounds = frame.labels(frame.time_dim), None
    if inference is not None:
        intervals = inference.factors
        if frame.time_dim in frame.indexes:
            intervals = intervals.reindex({frame.time_dim: dates})
        bounds = _bounds(intervals, factors)

    [ax] = resolve_axes(ax, 1, (10, 3.8))
    x = place_periods(ax, dates)
    order = np.argsort(x, kind="stable")
    names, lines = names_by_dim(record), {}
    for index in largest_entries(np.nansum(factors * factors, axis=0), count):
        series = factors[order, *index]
        [line] = ax.plot(x[order], series, linewidth=1.3, **isolated_markers(series))
        if bounds is not None:
            band = (bound[order, *index] for bound in bounds)
            ax.fill_between(x[order], *band, color=line.get_color(), **_BAND_STYLE)
        numbers = ", ".join(str(k + 1) for k in index)
        leaders = " / ".join(
            shorten_label(names[dim][k], 18) for dim, k in enumerate(index)
        )
        lines[f"({numbers}) {leaders}"] = line
    legend(ax, list(lines.values()), list(lines), **_LEGEND_OUTSIDE)
    title = "Factors" + _largest_note(count, factors[0].size)
    if inference is not None:
        # `Inference.cluster` is for the loadings alone.
        title += (
            f"\n{100 * inference.level:g}% intervals for each period, not clustered"
        )
    ax.set_title(f"{title}: the mean of the members" if is_ensemble else title)
    return ax


def leading_eigenvalues(eigenvalues: Array, rank: int) -> Array:
    """Give the eigenvalues for a scree plot, with NaN for those that a log scale cannot show."""
    values = eigenvalues[: max(_EIGENVALUES_SHOWN, rank + 3)]
    return np.where(values > 0, values, np.nan)


def _scree(ax: Any, dim: str, eigenvalues: Array, rank: int) -> None:
    values = leading_eigenvalues(eigenvalues, rank)
    numbers = np.arange(1, len(values) + 1)
    hollow = {"markerfacecolor": "white", "markersize": 5}
    ax.semilogy(numbers, values, "o-", color="0.55", **hollow)
    ax.semilogy(numbers[:rank], values[:rank], "o", color="C0")
    line = ax.axvline(rank + 0.5, color="C3", linestyle="--", linewidth=1)
    legend(ax, [line], [f"rank {rank}"], loc="upper right")
    ax.set_xlim(0.4, len(values) + 0.9)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel("number")
    ax.set_title(f"Eigenvalues of {shorten_label(dim)}", **PLAIN_TEXT)


def plot_eigenvalues(record: Record, dim: str | None, ax: Any) -> Any:
    """Draw a scree plot for one dim, or for each. The eigenvalues that were kept are filled in."""
    model, dims = record.model, _dim_positions(record, dim)
    axes = resolve_axes(ax, len(dims), (3.6, 3.0))
    for panel, (name, k) in zip(axes, dims.items(), strict=True):
        _scree(panel, name, model.eigenvalues[k], model.ranks[k])
    return squeeze_axes(axes)
