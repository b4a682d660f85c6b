"""The figures of a hub network: which flows they show, and under what title."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, say
from xtfm._fit.record import Record
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import PLAIN_TEXT, select_labels, shorten_label
from xtfm._preprocess.intensity.step import Intensity

from .hub_diagram import flow_diagram, ratio_grid
from .hubs import EXPECTED, EXPORT_HUB, FLOWS, IMPORT_HUB, hub_network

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


def _total_flows(
    record: Record, exporter: str, importer: str, sel: Mapping[str, Any]
) -> xr.Dataset:
    """Sum the hub network over all periods and other labels that are selected."""
    mean = record.member_mean()
    frame, factors, time_dim = mean.frame, mean.model.factors, mean.frame.time_dim
    nodes = [exporter, EXPORT_HUB, IMPORT_HUB, importer]
    dims = [dim for dim in frame.axes if dim not in nodes]
    time_sel = {dim: label for dim, label in sel.items() if dim == time_dim}
    other_sel = {dim: label for dim, label in sel.items() if dim != time_dim}

    # Periods are summed first, since the flows of all of them can be very many.
    positions = frame.wrap(np.arange(len(factors)), [time_dim], None, {})
    periods = select_labels(positions, time_sel, dims).values.ravel()
    if not len(periods):
        raise InputError(say("{sel} selects no period of the fit.", sel=dict(sel)))
    network = hub_network(record, exporter, importer, False, [periods])
    net = abs(np.nansum(factors[periods], axis=0)).sum()
    gross = np.nansum(abs(factors[periods]))
    if net < _CANCELLATION * gross and EXPECTED not in network:
        raise InputError(
            "The flows are deviations from a mean, and sum to nothing.",
            InPython(
                f"Select one period, as in sel={{{time_dim!r}: da[{time_dim!r}].values[-1]}}."
            ),
        )
    network = select_labels(network, other_sel, dims)
    return network.sum([dim for dim in network.dims if dim not in nodes])


def _set_title(ax: Any, title: str, notes: Iterable[Any]) -> None:
    details = ", ".join(shorten_label(note, 40) for note in notes)
    ax.set_title(f"{title}: {details}" if details else title, **PLAIN_TEXT)


def plot_hub_network(
    record: Record,
    exporter: str,
    importer: str,
    sel: Mapping[str, Any],
    max_labels: int,
    ax: Any,
) -> Any:
    """Draw the total flows from exporters through the hubs to importers."""
    max_labels = check_whole_number("max_labels", max_labels)
    totals = _total_flows(record, exporter, importer, sel)
    labels = list(map(totals.get_index, [exporter, EXPORT_HUB, IMPORT_HUB, importer]))
    flows = [totals[name].to_numpy() for name in FLOWS]
    titles = [exporter, "export hub", "import hub", importer]
    [ax] = resolve_axes(ax, 1, (10, 5.5))
    flow_diagram(ax, labels, flows, titles, max_labels)
    notes = list(sel.values())
    if scale := flow_scale(record):
        notes.append(f"on the {scale} scale")
    _set_title(ax, "Flows through the hubs", notes)
    return ax


def plot_hub_intensity(
    record: Record,
    exporter: str,
    importer: str,
    da: xr.DataArray | None,
    sel: Mapping[str, Any],
    ax: Any,
) -> Any:
    """Draw the fitted or the observed trade between hubs, over what their sizes predict."""
    if not record.model.preprocessing.find(Intensity):
        raise InputError(
            "This fit does not know what the hubs' sizes predict.",
            say("Fit with {transformation}.", transformation="intensity"),
        )
    if da is None:
        network = _total_flows(record, exporter, importer, sel)
    else:
        network = hub_network(record, exporter, importer, False, da=da)
        network = network[[FLOWS[1], EXPECTED]]
        dims = [str(dim) for dim in network.dims if dim not in (EXPORT_HUB, IMPORT_HUB)]
        network = select_labels(network, sel, dims)
    ratios = intensity_ratios(network)
    rows, columns = ratios.shape
    [ax] = resolve_axes(ax, 1, (3.2 + 0.7 * columns, 2.2 + 0.45 * rows))
    ratio_grid(ax, ratios)
    subject = "Fitted trade" if da is None else "Trade"
    _set_title(ax, f"{subject} over what sizes predict", sel.values())
    return ax
