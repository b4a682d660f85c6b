"""From counted rows to an array by period, exporter, importer and commodity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.memory import check_memory
from xtfm._base.messages import Argument, Message, say
from xtfm._options.reading import Grouping
from xtfm._readers.codes.countries import Country
from xtfm._readers.tables.rows import check_size, flat_index

from .axis import Axis
from .cells import DenseCells, SparseCells
from .commodity_axis import CommodityAxis
from .counting import CountedRows
from .flows import AREAS, Flows
from .interpreter import IMPORT
from .missing_flows import MissingFlows


@dataclass
class _Totals:
    """The sums of trade that the result's attributes give."""

    #: All that is summed, which includes domestic flows only if they are kept.
    counted: float = 0.0
    domestic: float = 0.0
    outside_groups: float = 0.0
    from_mirror: float = 0.0


def _advice_on_size(
    labels: Mapping[str, Sequence[str]], can_be_grouped: bool
) -> Message:
    """Say how to get a smaller array."""
    pair = list(dict.fromkeys([labels["reporter"][0], *labels["partner"]]))[:2]
    groups = say(
        " pass {} or {},",
        Argument("commodities", "sections"),
        Argument("commodities", "chapters"),
    )
    return say(
        "Keep only its flows, with {sparse}. Or select some, as in {countries},{} or read "
        "fewer files.",
        groups if can_be_grouped else "",
        sparse=True,
        countries=pair,
    )


def _country_names(labels: Sequence[str], countries: Sequence[Country]) -> list[str]:
    """Name each label as the files do, or else as the table of countries does."""
    names = {c.label: c.place.name for c in reversed(countries) if c.place}
    names |= {c.label: c.name for c in countries if c.name}
    return [names.get(label, label) for label in labels]


def _areas_in_order(reported_by: str) -> Sequence[str]:
    """Give the fields that hold the exporter and the importer."""
    return AREAS[::-1] if reported_by == "importer" else AREAS


def _sum_rows(
    rows: CountedRows,
    reported_by: str,
    commodity_axis: CommodityAxis,
    cells: DenseCells | SparseCells,
    missing: MissingFlows,
) -> _Totals:
    """Add the rows to `cells` and show them to `missing`, releasing each chunk in turn."""
    label_axes = {
        area: Axis.of(rows.labels[area], [c.label for c in rows.axes[area].labels])
        for area in AREAS
    }
    exporter, importer = _areas_in_order(reported_by)
    totals = _Totals(domestic=rows.domestic or 0.0)
    while rows.chunks:
        columns = rows.chunks.pop(0)
        term_rows, groups, values = commodity_axis.terms(columns)
        index = {"period": columns["period"][term_rows]}
        for area in AREAS:
            index[area] = label_axes[area].locate(columns[area][term_rows])
        missing.note_trade(index, values)
        if rows.domestic is None:
            is_domestic = missing.is_domestic[index["reporter"], index["partner"]]
            is_domestic &= ~np.isnan(values)
            missing.note_domestic(index, is_domestic)
            totals.domestic += float(values[is_domestic].sum())
        totals.counted += float(np.nansum(values))
        if reported_by == "either":
            is_mirror = columns["direction"][term_rows] == IMPORT
            totals.from_mirror += float(np.nansum(values[is_mirror]))
        flat = flat_index(
            [index["period"], index[exporter], index[importer], groups], cells.shape
        )
        is_outside = groups < 0
        if is_outside.any():
            totals.outside_groups += float(np.nansum(values[is_outside]))
            flat, values = flat[~is_outside], values[~is_outside]
        cells.add(flat, values)
    return totals


def _attributes(
    flows: Flows, reported_by: str, rows: CountedRows, totals: _Totals
) -> dict[str, Any]:
    """Describe where the array came from, and what it leaves out."""

    def value_and_share(name: str, value: float, whole: float) -> dict[str, float]:
        return {
            f"value_{name}": value,
            f"share_{name}": value / whole if whole else 0.0,
        }

    layouts = flows.layouts
    reporters = {
        "both, reconciled" if layout.reconciled else reported_by for layout in layouts
    }
    attrs: dict[str, Any] = {"long_name": "trade"}
    if layouts[0].units:
        attrs["units"] = layouts[0].units
    attrs["source"] = ", ".join(dict.fromkeys(layout.name for layout in layouts))
    attrs["reported_by"] = "; ".join(sorted(reporters))
    attrs["dropped_aggregates"] = ", ".join(sorted(rows.dropped))
    attrs |= value_and_share("outside_groups", totals.outside_groups, totals.counted)
    with_domestic = totals.counted + (rows.domestic or 0.0)
    attrs |= value_and_share("domestic", totals.domestic, with_domestic)
    if reported_by == "either":
        attrs |= value_and_share("from_mirror", totals.from_mirror, totals.counted)
    return attrs


def assemble(
    flows: Flows,
    reported_by: str,
    rows: CountedRows,
    commodities: Grouping,
    sparse: bool,
    max_bytes: float | None,
) -> xr.DataArray:
    """Build the labelled array, and release the rows."""
    commodity_axis = CommodityAxis(flows, rows, commodities)
    exporter, importer = _areas_in_order(reported_by)
    coords: dict[str, Any] = {
        "time": pd.DatetimeIndex(rows.axes["period"].labels),
        "exporter": rows.labels[exporter],
        "importer": rows.labels[importer],
        "commodity": commodity_axis.labels,
    }
    sizes = {dim: len(labels) for dim, labels in coords.items()}
    shape = tuple(sizes.values())
    if sparse:
        check_memory(
            prod(shape[:3]), "The pairs of countries", "Select some countries."
        )
    else:
        advice = _advice_on_size(rows.labels, bool(commodity_axis.fine_labels))
        check_size(sizes, max_bytes, advice)
    commodity_axis.warn_of_revisions(rows.chunks)

    n_rows = sum(len(columns["value"]) for columns in rows.chunks)
    max_entries = commodity_axis.terms_per_row * n_rows
    cells = SparseCells(shape, max_entries) if sparse else DenseCells(shape)
    missing = MissingFlows(rows)
    totals = _sum_rows(rows, reported_by, commodity_axis, cells, missing)
    if isinstance(cells, SparseCells):
        missing.warn_of_zeros(cells.n_missing, reported_by)
    mask = missing.mask()
    values = cells.finish(mask.swapaxes(1, 2) if reported_by == "importer" else mask)

    for dim in ("exporter", "importer"):
        coords[f"{dim}_name"] = (dim, _country_names(coords[dim], rows.countries))
    attrs = _attributes(flows, reported_by, rows, totals)
    return xr.DataArray(values, coords, tuple(sizes), "trade", attrs)
