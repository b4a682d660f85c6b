"""A fit's report: the findings and a picture, then the numbers, then the settings."""

from collections.abc import Sequence
from math import prod

import pandas as pd
import xarray as xr

from xtfm._analysis.groups.fitted_data import if_fitted
from xtfm._analysis.groups.grouping import Grouping
from xtfm._base.errors import InputError
from xtfm._base.paths import PathLike
from xtfm._base.tables import html_table
from xtfm._fit.new_data import match_data
from xtfm._fit.record import Record
from xtfm._labels.geography import lon_lat_coords, mapped_dims
from xtfm._plot.elements import unwrap_longitudes
from xtfm._storage.suffixes import HTML
from xtfm._storage.targets import saving

from . import findings
from .charts import eigenvalue_chart, group_chart, line_chart
from .field_view import field_view
from .findings import TimeSeries
from .html_page import (
    View,
    bullets,
    div,
    element,
    group_tables,
    note,
    page,
    series_section,
)
from .summary import summarize
from .trade_view import flow_ends, trade_view

#: The most charts of loadings along a continuous dim.
_MAX_AXIS_CHARTS = 8
_ABOUT_GROUPS = (
    "A group is a set of labels that move together, and its share is that of their signal. A "
    "loading says how strongly a label follows a factor: 1 is typical, and 0 is not at all. "
    "Explained is the share of a label's own {} that the model accounts for. "
)
_ABOUT_SUPPORT = (
    "Support is the share of refits, on reweighted data, that keep it in its group."
)
_NO_SUPPORT = "This page was made without the fitted data, so it cannot say which members are firm."
_ABOUT_EIGENVALUES = (
    "The eigenvalues show the strength of each factor along a dimension. Those that were "
    "kept are filled in."
)


def _choose_view(record: Record, groupings: Sequence[Grouping], figures: bool) -> View:
    """Give the network of trade, the maps of a field, or an empty view."""
    try:
        if ends := flow_ends(record.frame):
            return trade_view(record, ends, groupings, figures)
        return field_view(record, figures) if lon_lat_coords(record.frame) else View()
    except InputError as error:
        # No flow is positive, or a name is taken. The error's advice is no use to a reader.
        reason = note(f"The network or map is not drawn. {error.cause}")
        return View(title="No picture", section=reason)


def _axis_charts(grouping: Grouping) -> list[str]:
    dim = grouping.dim
    labels = pd.Index(unwrap_longitudes(grouping.record.frame.labels(dim)), dtype=float)
    return [
        line_chart(f"Loadings of {dim}, {grouping.factor_title(k)}", labels, column)
        for k, column in enumerate(grouping.loadings.T[:_MAX_AXIS_CHARTS])
    ]


def _loadings_section(grouping: Grouping, figures: bool) -> str:
    tables = group_tables(grouping)
    frame, dim = grouping.record.frame, grouping.dim
    if not (grouping.is_axis or (dim in frame.stacks and dim in mapped_dims(frame))):
        return tables
    charts = (
        div("cards", _axis_charts(grouping)) if figures and grouping.is_axis else ""
    )
    return f"{charts}<details>{element('summary', 'The numbers')}{tables}</details>"


def _settings_section(record: Record, figures: bool) -> str:
    facts = [
        fact
        for fact in summarize(record).facts
        if fact[0].split()[0] not in ("note", "pattern")
    ]
    html = div("settings", [html_table((), facts)])
    if figures:
        dims, model = record.frame.dims, record.model
        charts = map(eigenvalue_chart, dims, model.eigenvalues, model.ranks)
        html += note(_ABOUT_EIGENVALUES) + div("cards", charts)
    return html


def _findings(
    record: Record, groupings: Sequence[Grouping], view: View, strongest: TimeSeries
) -> str:
    """Write the main finding, then any cautions, then the groups and the poor fits."""
    paragraphs = []
    if findings.has_findings(groupings):
        headline = view.headline or findings.describe_factor(record, strongest)
        paragraphs.append(element("p", headline))
        coords = lon_lat_coords(record.frame).values()
        grids = {
            dim
            for coord in coords
            for dim in coord.dims
            if coord.ndim > 1 or dim in record.frame.stacks
        }
        for grouping in groupings:
            is_spatial = grouping.is_axis or grouping.dim in grids
            if not is_spatial and len(grouping.texts) > 1:
                sentence, lines = findings.describe_groups(grouping)
                paragraphs.append(element("p", sentence) + bullets(lines))
        paragraphs.append(element("p", findings.describe_poor_fits(record, groupings)))
    if cautions := findings.cautions(record, groupings):
        heading = element("h3", "Take care")
        paragraphs.insert(1, div("cautions", [heading, bullets(cautions)]))
    return div("findings", paragraphs)


def _picture(groupings: Sequence[Grouping], view: View) -> str:
    """Give the view's picture, or else a chart of each dim's loadings."""
    charts = (
        _axis_charts(grouping)[0] if grouping.is_axis else group_chart(grouping)
        for grouping in groupings
        if len(grouping.texts) > 1
    )
    return div("picture", [view.picture or div("cards", charts)])


def _report(record: Record, figures: bool, da: xr.DataArray | None) -> str:
    frame = record.frame
    groupings = [Grouping(record, dim, da) for dim in frame.dims]
    view = _choose_view(record, groupings, figures)
    factors = findings.largest_factors(record, groupings)

    sizes = ", ".join(f"{frame.sizes[dim]:,} labels of {dim}" for dim in frame.dims)
    periods = findings.describe_periods(frame.labels(frame.time_dim))
    subtitle = note(f"A tensor factor model of {periods}, with {sizes}.")
    opening = [
        element("p", findings.overview(record, groupings), "lead"),
        _picture(groupings, view) if figures else "",
        _findings(record, groupings, view, factors[0]),
    ]

    about_groups = note(
        _ABOUT_GROUPS.format(findings.total_name(record))
        + (_NO_SUPPORT if if_fitted(record, da) is None else _ABOUT_SUPPORT)
    )
    sections = {view.title: view.section}
    for grouping in groupings:
        html = about_groups if grouping is groupings[0] else ""
        html += _loadings_section(grouping, figures)
        sections[f"Loadings of {grouping.dim}"] = html
    about_factors = note(
        "A factor is a series that joins one factor of each dimension. These are the "
        f"largest {len(factors)} of {prod(record.model.ranks):,}."
    )
    sections["Factors"] = about_factors + series_section(factors, "factor", figures)
    sections["Settings"] = _settings_section(record, figures)

    subject = frame.attrs.get("long_name") or frame.name or "the data"
    credits = [
        f"{heading}: {frame.attrs[key]}."
        for key, heading in [("source", "Data"), ("license", "Licence")]
        if key in frame.attrs
    ]
    title = f"What moves together in {subject!s}"
    return page(title, subtitle + div("opening", opening), sections, credits)


def write_report(
    record: Record, path: PathLike, figures: bool, da: xr.DataArray | None
) -> None:
    """Write a fit's report as one HTML page."""
    if (
        da is not None
    ):  # Wrong data is an error, and no mere reason to leave the picture out.
        match_data(record, da)
    # Drawn inside the save, whose lock matplotlib needs too.
    with saving(path, HTML) as draft:
        draft.write_text(
            _report(record, figures, da), encoding="utf-8", errors="replace"
        )
