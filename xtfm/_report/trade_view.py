"""What a report shows of trade: the hub network, and the largest flows between hubs."""

from collections.abc import Sequence
from itertools import combinations, product
from math import ceil, prod

import numpy as np
import xarray as xr

from xtfm._analysis.groups.figures import flow_scale, intensity_ratios
from xtfm._analysis.groups.hubs import (
    EXPECTED,
    EXPORT_HUB,
    FLOWS,
    IMPORT_HUB,
    REST,
    hub_network,
)
from xtfm._base.errors import InputError
from xtfm._base.tables import html_table
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, spans
from xtfm._plot.elements import largest_entries

from .findings import MAX_SERIES, TimeSeries, chronological, describe_flow, join_words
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
#: The most countries that are named as belonging to no hub.
_MAX_REST_NAMED = 6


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


def _period_runs(record: Record, ends: Ends, n_commodities: int) -> list[Array]:
    """Cut the periods' positions into runs that are long enough to keep the page small."""
    frame = record.frame
    hubs = [record.model.ranks[frame.position(dim)] for dim in ends]
    n_ribbons = (NAMED_COUNTRIES + 1) * sum(hubs) + prod(hubs)
    order = chronological(frame.labels(frame.time_dim))
    length = ceil(len(order) * n_commodities * n_ribbons / _MAX_NUMBERS)
    return [order[span] for span in spans(0, len(order), length)]


def _needs_amounts(record: Record) -> bool:
    """Say whether to sum the signal in the data's units, rather than split it by factor."""
    is_small = prod(record.frame.sizes.values()) <= _MAX_SIGNAL_VALUES
    are_deviations = record.model.preprocessing.is_centered or bool(
        record.model.effects
    )
    if are_deviations and not is_small:
        raise InputError("Its flows are too many to be summed.")
    return is_small and (are_deviations or record.settings.transformation is not None)


def _largest_flows(
    record: Record, network: xr.Dataset, runs: Sequence[Array]
) -> list[TimeSeries]:
    """Give the largest flows between hubs, or those most above what size predicts."""
    commodity_dims = network[FLOWS[1]].dims[3:]
    flows = network[FLOWS[1]].sum(commodity_dims).values
    totals = np.maximum(flows.sum(axis=0), 0.0)
    importance = shares = totals / totals.sum()
    ratios = np.full(totals.shape, np.nan)
    if EXPECTED in network:
        expected = network[EXPECTED].sum(commodity_dims).values.sum(axis=0)
        ratios = totals / np.where(expected > 0, expected, np.inf)
        importance = ratios * (shares >= _MIN_FLOW_SHARE)
    dates = record.frame.labels(record.frame.time_dim)[[run[0] for run in runs]]
    has_data = ~record.member_mean().model.empty_periods
    n_periods = np.array([has_data[run].sum() or np.nan for run in runs])
    sources, targets = network[EXPORT_HUB].values, network[IMPORT_HUB].values
    largest = []
    for i, j in largest_entries(importance, MAX_SERIES):
        title, means = f"from {sources[i]} to {targets[j]}", flows[:, i, j] / n_periods
        largest.append(TimeSeries(title, shares[i, j], dates, means, ratios[i, j]))
    return largest


def _ratio_table(network: xr.Dataset) -> str:
    ratios = intensity_ratios(network)
    hubs = list(ratios.columns)
    header = ["", *("rest" if hub == REST else hub.split()[0] for hub in hubs)]
    rows = [
        (hub, *("" if np.isnan(ratio) else f"{ratio:.1f}" for ratio in row))
        for hub, *row in ratios.itertuples()
    ]
    caption = note(
        "Fitted trade over what the hubs' sizes predict. The columns are "
        f"{join_words(hubs)}."
    )
    return caption + div("ratios", [html_table(header, rows).replace("+", "+<wbr>")])


def _diagram(
    record: Record,
    ends: Ends,
    network: xr.Dataset,
    runs: Sequence[Array],
    title: str,
    unit: str,
) -> str:
    """Write the network with a menu of periods, and one of commodities under `title`."""
    time_dim = record.frame.time_dim
    dates = record.frame.labels(time_dim)
    periods = [
        " to ".join(dict.fromkeys(label_text(dates[end]) for end in run[[0, -1]]))
        for run in runs
    ]
    indexes = map(network.get_index, network[FLOWS[0]].dims[3:])
    commodities = [", ".join(map(label_text, labels)) for labels in product(*indexes)]
    flows = [
        np.moveaxis(network[name].values.reshape(*network[name].shape[:3], -1), 3, 1)
        for name in FLOWS
    ]
    nodes = [ends[0], EXPORT_HUB, IMPORT_HUB, ends[1]]
    labels = list(map(network.get_index, nodes))
    headings = [node.replace("_", " ") for node in nodes]
    menus = [(time_dim, periods), (title, commodities)]
    return network_section(labels, flows, headings, menus, unit)


def _caption(record: Record, ends: Ends, network: xr.Dataset, are_medians: bool) -> str:
    senders, receivers = plurals = [
        f"{dim}s" if dim.endswith(("er", "in", "ion")) else f"labels of {dim}"
        for dim in ends
    ]
    caption = (
        "Flows as the model fits them, summed over all periods. A hub is a group of "
        f"{senders} (E) or {receivers} (I). Small flows can be far from the data's, and "
        "negative ones are left out."
    )
    if are_medians:
        caption += " They are medians, so their total differs from the data's."
    for dim, plural in zip(ends, plurals, strict=True):
        if f"{dim}_hub" not in network.coords:
            continue
        rest = record.frame.labels(dim)[network[f"{dim}_hub"].values == REST]
        if len(rest):
            names = join_words(list(map(label_text, rest)), _MAX_REST_NAMED)
            caption += f" Among the {plural}, the rest is {names}."
    return note(caption)


def trade_view(record: Record, ends: Ends, figures: bool) -> View:
    """Show a fit that has flows between the labels of two dims."""
    frame, settings = record.frame, record.settings
    others = [dim for dim in frame.dims if dim not in ends]
    menu_title = ", ".join(others)
    n_commodities = prod(frame.sizes[dim] for dim in others)
    if grouped := n_commodities > _MAX_COMMODITIES:
        menu_title += " group"
        n_commodities = prod(record.model.ranks[frame.position(dim)] for dim in others)
    runs, in_amounts = _period_runs(record, ends, n_commodities), _needs_amounts(record)
    network = hub_network(record, *ends, grouped, runs, in_amounts)

    scale = flow_scale(record)
    unit = in_unit = ""
    if scale and not in_amounts:
        unit = in_unit = f" on the {scale} scale"
    elif "units" in frame.attrs:
        unit = f" {frame.attrs['units']}"
        in_unit = f" in{unit}"
    picture = _diagram(record, ends, network, runs, menu_title, unit)
    picture += _caption(record, ends, network, are_medians=bool(scale) and in_amounts)

    flows = _largest_flows(record, network, runs)
    section = _ratio_table(network) if EXPECTED in network else ""
    section += note(f"Means{in_unit} for one period.")
    section += series_section(flows, "fitted flow", figures)
    # After logs or effects, amounts are too rough to quote, and the factors say more.
    headline = "" if scale or settings.effects else describe_flow(flows[0], unit)
    return View(picture, headline, "Flows between hubs", section)
