"""The figures of a hub network: which flows they show, and under what title."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, first_few, say
from xtfm._fit.new_data import match_data
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import expand
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import (
    PLAIN_TEXT,
    largest_entries,
    select_labels,
    shorten_label,
)
from xtfm._preprocess.intensity.step import Intensity

from .coverage import has_values
from .given import network_groups
from .grouping import ABOUT_DOUBT, DOUBT, Grouping, doubtful_labels, mark_names
from .groups import FIRM_SUPPORT, Groups
from .hub_diagram import FONT_SIZE, flow_diagram, hub_lines, ratio_grid, ratio_grid_size
from .hubs import (
    EXPECTED,
    EXPORT_HUB,
    FLOWS,
    IMPORT_HUB,
    cell_units,
    group_dim,
    hub_network,
)
from .wording import amount, chronological, plain_labels

#: So many of the largest flows between countries are looked for in a figure.
_N_CHECKED = 10
#: The most doubtful members of a dim that a figure lists.
_MAX_DOUBTFUL = 8
#: The most selected labels of a dim that a title lists.
_MAX_SELECTED = 3
#: Factors cancel if their sums over time are below this share of their absolute sums.
_CANCELLATION = 1e-4


def flow_scale(record: Record) -> str | None:
    """Name the transformation on whose scale flows add up. Those of intensity are amounts."""
    is_intensity = record.model.preprocessing.find(Intensity)
    return None if is_intensity else record.settings.transformation


def intensity_ratios(network: xr.Dataset) -> pd.DataFrame:
    """Divide the total flow between each pair of hubs by what their sizes predict."""
    others = [d for d in network[EXPECTED].dims if d not in (EXPORT_HUB, IMPORT_HUB)]
    flows, expected = network[FLOWS[1]].sum(others), network[EXPECTED].sum(others)
    return (flows / expected.where(expected > 0)).to_pandas()


def node_labels(network: xr.Dataset, nodes: Sequence[str]) -> list[pd.Index]:
    """Give the labels along some dims of a network, with a mark after each doubtful member."""
    labels = list(map(network.get_index, nodes))
    for k, dim in enumerate(nodes):
        if f"{dim}_support" in network.coords:
            marks = np.where(network[f"{dim}_support"].values < FIRM_SUPPORT, DOUBT, "")
            labels[k] = pd.Index(list(map(label_text, labels[k]))) + marks
    return labels


def _paths(
    record: Record, ends: Sequence[str], sel: Mapping[str, Any]
) -> Iterator[Array]:
    """Give the selected ``(exporters, importers)`` flows through each pair of factors."""
    frame, model = record.member_mean().frame, record.member_mean().model

    def selected(dim: str) -> Array:
        positions = frame.wrap(np.arange(frame.sizes[dim]), [dim], None, {})
        chosen = positions.sel({dim: sel[dim]}) if dim in sel else positions
        return np.isin(positions.values, chosen.values)

    units = cell_units(record) * np.ones([1] * len(frame.axes))
    matrices = []
    for dim, loadings, n in zip(
        frame.dims, model.loadings, units.shape[1:], strict=True
    ):
        matrix = np.nan_to_num(loadings) * selected(dim)[:, np.newaxis]
        matrices.append(
            matrix if dim in ends or n > 1 else matrix.sum(0, keepdims=True)
        )
    factors = np.nansum(model.factors[selected(frame.time_dim)], axis=0, keepdims=True)
    pair = [frame.position(dim) for dim in ends]
    for hubs in np.ndindex(*(model.ranks[k] for k in pair)):
        core, columns = factors, list(matrices)
        for k, hub in zip(pair, hubs, strict=True):
            core, columns[k] = core.take([hub], k + 1), matrices[k][:, [hub]]
        flows = np.moveaxis((expand(core, columns) * units)[0], pair, (0, 1))
        yield flows.reshape(*flows.shape[:2], -1).sum(axis=2)


def describe_hidden_flow(
    record: Record, ends: Sequence[str], sel: Mapping[str, Any]
) -> str:
    """Name the largest flow of which the ribbons between factors show under half.

    A ribbon is a net sum, so its negative paths hide the same share of each positive one.
    """
    flows = shown = np.zeros(())
    for paths in _paths(record, ends, sel):
        positive = np.maximum(paths, 0)
        flows = flows + paths
        shown = shown + positive * max(paths.sum(), 0) / (positive.sum() or 1)
    for i, j in largest_entries(flows, _N_CHECKED):
        if shown[i, j] < flows[i, j] / 2:
            source, target = (
                record.frame.labels(ends[0])[i],
                record.frame.labels(ends[1])[j],
            )
            return (
                f"Negative paths hide {1 - shown[i, j] / flows[i, j]:.0%} of the fitted flow "
                f"from {shorten_label(source)} to {shorten_label(target)}. "
                "A network between groups shows it."
            )
    return ""


def _chosen_groups(
    record: Record, ends: Sequence[str], da: xr.DataArray | None, groups: Any
) -> dict[str, Groups] | None:
    """Give the groups that are the hubs, or None if the factors are."""
    if groups is None and da is None and not record.model.preprocessing.find(Intensity):
        return None
    given = {} if groups is None else network_groups(record, groups)
    hubs = {dim: mark_names(record.frame, x) for dim, x in given.items()}
    missing = (dim for dim in ends if dim in record.frame.dims and dim not in given)
    return {dim: Grouping(record, dim, da).hubs for dim in missing} | hubs


def _total_flows(
    record: Record,
    ends: tuple[str, str],
    da: xr.DataArray | None,
    groups: Mapping[str, Groups] | None,
    sel: Mapping[str, Any],
) -> tuple[xr.Dataset, pd.Index]:
    """Sum the hub network over all that is selected. Also give the periods."""
    mean = record.member_mean()
    frame, time_dim = mean.frame, mean.frame.time_dim
    nodes = [*ends, EXPORT_HUB, IMPORT_HUB]
    dims = [dim for dim in frame.axes if dim not in nodes]
    time_sel = {dim: label for dim, label in sel.items() if dim == time_dim}
    other_sel = {dim: label for dim, label in sel.items() if dim != time_dim}

    # Periods are summed first, since the flows of all of them can be very many.
    dates = frame.labels(time_dim)
    positions = frame.wrap(np.arange(len(dates)), [time_dim], None, {})
    if da is not None:
        times = match_data(record, da)[0][time_dim]
        dates, positions = (
            times.get_index(time_dim),
            times.copy(data=np.arange(len(times))),
        )
    periods = select_labels(positions, time_sel, dims).values.ravel()
    if not len(periods):
        raise InputError(say("{sel} selects no period of the fit.", sel=dict(sel)))
    periods = periods[has_values(record, da)[periods]]
    if not len(periods):
        raise InputError(
            "The periods to be drawn have no data.", say("Select others with {sel}.")
        )
    network = hub_network(record, *ends, False, [periods], da=da, groups=groups)
    if groups is None:
        factors = mean.model.factors[periods]
        if abs(np.nansum(factors, axis=0)).sum() < _CANCELLATION * np.nansum(
            abs(factors)
        ):
            raise InputError(
                "The flows are deviations from a mean, and sum to nothing.",
                InPython(
                    f"Select one period, as in sel={{{time_dim!r}: da[{time_dim!r}].values[-1]}}."
                ),
            )
    # A dim that is summed by group is selected by group.
    for dim in set(other_sel) & set(groups or ()) & set(dims):
        other_sel[group_dim(dim)] = other_sel.pop(dim)
        dims.append(group_dim(dim))
    network = select_labels(network, other_sel, dims)
    return network.sum([dim for dim in network.dims if dim not in nodes]), dates[
        periods
    ]


def _period_text(dates: pd.Index) -> str:
    first, last = map(label_text, plain_labels(dates)[chronological(dates)[[0, -1]]])
    return (
        f"in {first}"
        if len(dates) == 1
        else f"over {len(dates):,} periods, {first} to {last}"
    )


def _selection_text(dim: str, chosen: Any) -> str:
    """Write what `sel` has for a dim in words."""
    if isinstance(chosen, slice):
        ends = {"from": chosen.start, "up to": chosen.stop}
        texts = {k: label_text(end) for k, end in ends.items() if end is not None}
        text = " to ".join(texts.values())
        return text if len(texts) == 2 else " ".join([dim, *texts, text]).strip()
    if isinstance(chosen, tuple):
        return label_text(chosen)
    labels = pd.Index(chosen if isinstance(chosen, list) else np.ravel(chosen))
    if labels.dtype == bool and len(labels) > 1:
        return f"{sum(labels):,} labels of {dim}"
    return first_few(map(label_text, labels.unique()), labels.nunique(), _MAX_SELECTED)


def _doubt_counts(groups: Mapping[str, Groups]) -> str:
    counts = [
        f"{n:,} of {len(of_dim.codes):,} along {dim}"
        for dim, of_dim in groups.items()
        if (n := of_dim.is_doubtful.sum())
    ]
    return f"{ABOUT_DOUBT}: {', '.join(counts)}." if counts else ""


def _doubt_note(record: Record, groups: Mapping[str, Groups] | None) -> str:
    lists = [
        f"{dim} {first_few(map(shorten_label, labels), len(labels), _MAX_DOUBTFUL)}"
        for dim, of_dim in (groups or {}).items()
        if (labels := doubtful_labels(record.frame, of_dim))
    ]
    return f"{ABOUT_DOUBT}: {'; '.join(lists)}." if lists else ""


def _annotate(
    ax: Any, title: str, details: Iterable[Any], notes: Iterable[str], density: int
) -> None:
    """Set the title, and write each note below the Axes, with `density` letters to its inch."""
    text = ", ".join(shorten_label(detail, 40) for detail in details)
    ax.set_title(
        f"{title}: {text}" if text else title,
        size=FONT_SIZE + 1,
        wrap=True,
        **PLAIN_TEXT,
    )
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    lines = (textwrap.wrap(note, max(20, int(density * inches))) for note in notes)
    text = "\n".join(line for note in lines for line in note)
    ax.set_xlabel(text, fontsize=FONT_SIZE - 1, **PLAIN_TEXT)


def _n_lines(names: Iterable[str]) -> int:
    """Count the lines of a column of hubs, if each takes as many as the longest."""
    texts = hub_lines(names)
    return len(texts) * (1 + max(text.count("\n") for text in texts))


def plot_hub_network(
    record: Record,
    ends: tuple[str, str],
    da: xr.DataArray | None,
    groups: Any,
    sel: Mapping[str, Any],
    max_labels: int,
    ax: Any,
) -> Any:
    """Draw the total flows from exporters through the hubs to importers."""
    max_labels = check_whole_number("max_labels", max_labels)
    groups = _chosen_groups(record, ends, da, groups)
    totals, dates = _total_flows(record, ends, da, groups, sel)
    nodes = [ends[0], EXPORT_HUB, IMPORT_HUB, ends[1]]
    labels = node_labels(totals, nodes)
    flows = [totals[name].to_numpy() for name in FLOWS]
    n_countries = min(max_labels + 1, max(len(labels[0]), len(labels[3])))
    n_lines = max(map(_n_lines, labels[1:3]))
    letters = max(len(str(label)) for label in [*labels[0], *labels[3]])
    size = (
        5 + 0.19 * np.clip(letters - 4, 0, 12),
        1.3 + max(0.26 * max(n_countries, 8), 0.22 * n_lines),
    )
    [ax] = resolve_axes(ax, 1, size)
    flow_diagram(
        ax, labels, flows, [ends[0], "export hub", "import hub", ends[1]], max_labels
    )

    details, unit = (
        [_selection_text(*item) for item in sel.items()],
        shorten_label(record.frame.attrs.get("units", "")),
    )
    if groups is None and (scale := flow_scale(record)):
        details, unit = [*details, f"on the {scale} scale"], ""
    total = f"{amount(np.maximum(flows[1], 0).sum())} {unit}".strip()
    notes = [
        f"{'Fitted' if da is None else 'Observed'} flows {_period_text(dates)}: {total} in all.",
        _doubt_note(record, groups)
        if groups
        else describe_hidden_flow(record, ends, sel),
    ]
    _annotate(ax, "Flows through the hubs", details, notes, 18)
    return ax


def plot_hub_intensity(
    record: Record,
    ends: tuple[str, str],
    da: xr.DataArray | None,
    groups: Any,
    sel: Mapping[str, Any],
    ax: Any,
) -> Any:
    """Draw the fitted or the observed trade between hubs, over what their sizes predict."""
    if (groups := _chosen_groups(record, ends, da, groups)) is None:
        raise InputError(
            "This fit does not know what the hubs' sizes predict.",
            say(
                "Fit with {transformation}, or pass {groups}.",
                transformation="intensity",
                groups="auto",
            ),
        )
    totals, dates = _total_flows(record, ends, da, groups, sel)
    ratios = intensity_ratios(totals)
    [ax] = resolve_axes(ax, 1, ratio_grid_size(ratios))
    ratio_grid(ax, ratios)
    subject = "Fitted trade" if da is None else "Trade"
    notes = ["import hub", f"Sums {_period_text(dates)}.", _doubt_counts(groups)]
    details = [_selection_text(*item) for item in sel.items()]
    _annotate(ax, f"{subject} over what sizes predict", details, notes, 13)
    return ax
