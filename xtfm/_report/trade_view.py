"""What a report shows of trade: the hub network, and the largest flows between hubs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product
from math import ceil, prod

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.groups.coverage import has_values, steady_cells
from xtfm._analysis.groups.figures import (
    describe_hidden_flow,
    flow_scale,
    intensity_ratios,
    node_labels,
)
from xtfm._analysis.groups.grouping import ABOUT_DOUBT, DOUBT, Grouping
from xtfm._analysis.groups.groups import Groups
from xtfm._analysis.groups.hubs import (
    EXPECTED,
    EXPORT_HUB,
    FLOWS,
    IMPORT_HUB,
    hub_network,
)
from xtfm._analysis.groups.wording import chronological
from xtfm._base.errors import InputError
from xtfm._base.tables import html_table
from xtfm._fit.new_data import match_data
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, spans
from xtfm._plot.elements import largest_entries
from xtfm._preprocess.intensity.step import Intensity

from .findings import MAX_SERIES, TimeSeries, describe_flow, join_words, outer_thirds
from .html_page import View, div, note, series_section
from .hub_page import NAMED_COUNTRIES, network_section

#: The two dims of the places that flows leave and reach.
Ends = tuple[str, str]

#: Names that tell those dims, and which is which.
_NAMED_ENDS = (
    ("exporter", "importer"),
    ("reporter", "partner"),
    ("origin", "destination"),
    ("source", "target"),
    ("from", "to"),
)
#: More commodities than this are shown by their factors.
_MAX_COMMODITIES = 100
#: Periods are summed in runs if the page would hold more numbers than this.
_MAX_NUMBERS = 300_000
#: Amounts by hub need the whole signal, which takes some seconds for this many values.
_MAX_SIGNAL_VALUES = 10**8
#: A flow is ranked by its intensity only if it carries this share of all trade.
_MIN_FLOW_SHARE = 0.002


def _share_labels(frame: Frame, ends: Ends, are_named: bool) -> bool:
    """Say whether most labels of the shorter dim are in both. Mere positions do not count."""
    first, second = (frame.labels(dim).to_flat_index() for dim in ends)
    are_codes = all(
        labels.inferred_type in ("string", "categorical")
        or (labels.dtype.kind in "iu" and (np.diff(labels, 2) != 0).any())
        for labels in (first, second)
    )
    n_shared = first.isin(second).sum()
    return (are_named or are_codes) and 2 * n_shared > max(
        2, min(len(first), len(second))
    )


def flow_ends(frame: Frame) -> Ends | None:
    """Find the dims that flows leave and reach: exporter and importer, or two that share labels."""
    if set(_NAMED_ENDS[0]) <= set(frame.dims):
        return _NAMED_ENDS[0]
    for pair in combinations(frame.dims, 2):
        names = pair[0].lower(), pair[1].lower()
        if _share_labels(
            frame, pair, names in _NAMED_ENDS or names[::-1] in _NAMED_ENDS
        ):
            return pair[::-1] if names[::-1] in _NAMED_ENDS else pair
    return None


def _period_runs(
    record: Record, ends: Ends, dates: pd.Index, n_commodities: int
) -> list[Array]:
    """Cut the periods' positions into runs that are long enough to keep the page small."""
    frame = record.frame
    hubs = [record.model.ranks[frame.position(dim)] for dim in ends]
    n_ribbons = (NAMED_COUNTRIES + 1) * sum(hubs) + prod(hubs)
    order = chronological(dates)
    length = ceil(len(order) * n_commodities * n_ribbons / _MAX_NUMBERS)
    return [order[span] for span in spans(0, len(order), length)]


def _needs_amounts(record: Record) -> bool:
    """Say whether to sum the signal in the data's units, rather than split it by factor."""
    if record.model.preprocessing.find(Intensity):
        return True
    is_small = prod(record.frame.sizes.values()) <= _MAX_SIGNAL_VALUES
    are_deviations = record.model.preprocessing.is_centered or bool(
        record.model.effects
    )
    if are_deviations and not is_small:
        raise InputError("Its flows are too many to be summed.")
    return is_small and (are_deviations or record.settings.transformation is not None)


def _largest_flows(
    record: Record,
    network: xr.Dataset,
    steady: xr.Dataset,
    dates: pd.Index,
    n_periods: Array,
) -> list[TimeSeries]:
    """Give the largest flows between hubs, or for intensity those most above what size predicts.

    `steady` is the network of the cells by which the first and the last third are compared.
    """
    flows, compared = (
        x[FLOWS[1]].values.reshape(*x[FLOWS[1]].shape[:3], -1)
        for x in (network, steady)
    )
    totals = np.maximum(flows.sum(axis=(0, 3)), 0.0)
    importance = shares = totals / totals.sum()
    ratios = np.full(totals.shape, np.nan)
    if record.model.preprocessing.find(Intensity):
        ratios = intensity_ratios(network).fillna(0).to_numpy()
        importance = ratios * (shares >= _MIN_FLOW_SHARE)
    sources, targets = network[EXPORT_HUB].values, network[IMPORT_HUB].values
    largest = []
    for i, j in largest_entries(importance, MAX_SERIES):
        means, parts = (x[:, i, j].T / n_periods for x in (flows, compared))
        title = f"from {sources[i]} to {targets[j]}"
        series = TimeSeries(title, shares[i, j], dates, means.sum(axis=0), ratios[i, j])
        kept = series._replace(parts=parts)
        pairs = zip(kept.outer_thirds(), series.outer_thirds(), strict=True)
        share = min(
            part.sum() / whole.sum() if whole.sum() else float(steady is network)
            for part, whole in pairs
        )
        largest.append(kept._replace(compared_share=min(share, 1.0)))
    return largest


def _ratio_table(network: xr.Dataset, adjective: str) -> str:
    ratios = intensity_ratios(network)
    hubs = list(ratios.columns)
    header = ["", *(hub.split()[0] for hub in hubs)]
    rows = [
        (hub, *("" if np.isnan(ratio) else f"{ratio:.1f}" for ratio in row))
        for hub, *row in ratios.itertuples()
    ]
    caption = note(
        f"{adjective.capitalize()} trade over what the hubs' sizes predict. The columns are "
        f"{join_words(hubs)}."
    )
    return caption + div("ratios", [html_table(header, rows).replace("+", "+<wbr>")])


def _diagram(
    record: Record,
    ends: Ends,
    network: xr.Dataset,
    periods: Sequence[str],
    title: str,
    unit: str,
) -> str:
    """Write the network with a menu of periods, and one of commodities under `title`."""
    indexes = map(network.get_index, network[FLOWS[0]].dims[3:])
    commodities = [", ".join(map(label_text, labels)) for labels in product(*indexes)]
    flows = [
        np.moveaxis(network[name].values.reshape(*network[name].shape[:3], -1), 3, 1)
        for name in FLOWS
    ]
    nodes = [ends[0], EXPORT_HUB, IMPORT_HUB, ends[1]]
    labels = node_labels(network, nodes)
    headings = [node.replace("_", " ") for node in nodes]
    menus = [(record.frame.time_dim, periods), (title, commodities)]
    return network_section(labels, flows, headings, menus, unit)


def _caption(ends: Ends, network: xr.Dataset, has_data: bool, are_medians: bool) -> str:
    senders, receivers = (
        f"{dim}s" if dim.endswith(("er", "in", "ion")) else f"labels of {dim}"
        for dim in ends
    )
    kind = "group" if EXPECTED in network else "factor"
    caption = (
        "The data's observed flows" if has_data else "Flows as the model fits them"
    )
    caption += (
        f", summed over all periods. A hub is a {kind} of {senders} (E) or {receivers} (I). "
        "Negative sums are left out."
    )
    if not has_data:
        caption += " Small flows can be far from the data's."
        caption += " They are medians, so their total differs from it." * are_medians
    if any(DOUBT in label for x in node_labels(network, ends) for label in map(str, x)):
        caption += f" {ABOUT_DOUBT}."
    return note(caption)


def _numbered(grouping: Grouping, prefix: str) -> Groups:
    """Put each group's number before its name, by which its members can be looked up."""
    groups = grouping.hubs
    names = (f"{prefix}{k} {name}" for k, name in enumerate(groups.names, 1))
    return replace(groups, names=tuple(names))


def trade_view(
    record: Record, ends: Ends, groupings: Sequence[Grouping], figures: bool
) -> View:
    """Show a fit that has flows between the labels of two dims."""
    frame, settings, da = record.frame, record.settings, groupings[0].da
    others = [dim for dim in frame.dims if dim not in ends]
    menu_title = ", ".join(others)
    n_commodities = prod(frame.sizes[dim] for dim in others)
    if grouped := n_commodities > _MAX_COMMODITIES:
        menu_title += " group"
        n_commodities = prod(record.model.ranks[frame.position(dim)] for dim in others)
    dates = frame.labels(frame.time_dim)
    if da is not None:
        dates = match_data(record, da)[0].get_index(frame.time_dim)
    runs, groups = _period_runs(record, ends, dates, n_commodities), None
    if da is not None or _needs_amounts(record):
        prefixes = dict(zip(ends, "EI", strict=True))
        shown = (x for x in groupings if grouped or x.dim in ends)
        groups = {x.dim: _numbered(x, prefixes.get(x.dim, "G")) for x in shown}
    network = hub_network(record, *ends, grouped, runs, da=da, groups=groups)

    scale, adjective = flow_scale(record), "fitted" if da is None else "observed"
    unit = in_unit = ""
    if scale and not groups:
        unit = in_unit = f" on the {scale} scale"
    elif "units" in frame.attrs:
        unit = f" {frame.attrs['units']}"
        in_unit = f" in{unit}"
    periods = [
        " to ".join(dict.fromkeys(label_text(dates[end]) for end in run[[0, -1]]))
        for run in runs
    ]
    picture = _diagram(record, ends, network, periods, menu_title, unit)
    picture += _caption(ends, network, da is not None, bool(scale and groups))
    if not groups:
        warning = describe_hidden_flow(record, ends, {})
        picture += div("cautions", [note(warning)])

    has_data, steady = has_values(record, da), network
    n_periods = np.array([has_data[run].sum() or np.nan for run in runs])
    if da is not None:
        thirds = np.concatenate(outer_thirds(np.flatnonzero(n_periods > 0)))
        compared = np.concatenate([runs[k] for k in thirds])
        if (
            cells := steady_cells(record, da, compared[has_data[compared]])
        ) is not None:
            steady = hub_network(
                record, *ends, grouped, runs, da=da, groups=groups, cells=cells
            )
    starts = dates[[run[0] for run in runs]]
    flows = _largest_flows(record, network, steady, starts, n_periods)
    section = _ratio_table(network, adjective) if groups else ""
    section += note(f"Means{in_unit} for one period.")
    section += series_section(flows, f"{adjective} flow", figures)
    # After logs or effects, fitted amounts are too rough to quote, and the factors say more.
    is_rough = da is None and (scale or settings.effects)
    headline = "" if is_rough else describe_flow(flows[0], unit, adjective, menu_title)
    return View(picture, headline, "Flows between hubs", section)
