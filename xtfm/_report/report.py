"""What goes in a fit's report: the findings and a picture, then the numbers, then the settings."""

from collections.abc import Sequence
from itertools import islice, product
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.groups.grouping import Grouping
from xtfm._analysis.groups.hubs import (
    EXPECTED,
    EXPORT_HUB,
    FLOWS,
    IMPORT_HUB,
    REST,
    hub_network,
)
from xtfm._analysis.patterns.patterns import COMPONENT, patterns, scale_text
from xtfm._base.errors import InputError, import_extra
from xtfm._base.paths import PathLike
from xtfm._base.tables import html_table
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._labels.geography import lon_lat_coords
from xtfm._linalg.blocks import spans
from xtfm._plot.figures import unwrapped
from xtfm._plot.maps import pattern_map, shape_of
from xtfm._storage.atomic import replacing
from xtfm._storage.targets import file_target
from xtfm._time.order import time_as_numbers

from . import findings, html_page
from .charts import eigenvalue_chart, group_chart, line_chart
from .findings import Link, amount, percent
from .html_page import box, bullets, note, text
from .hub_page import NAMED, network_section
from .summary import summarize

_COUNTRIES = ("exporter", "importer")
#: More commodities than this are shown by their factors.
_MAX_GROUPS = 100
#: Periods are joined in runs if the views would take more numbers than this.
_MAX_NUMBERS = 300_000
#: Amounts by hub need the whole signal, which takes some seconds for this many values.
_MAX_SIGNAL = 10**8
#: A tie is told of only if it carries this share of all trade.
_LEAST_FLOW = 0.002
_LINKS_SHOWN, _MAPS_IN_OPENING, _MAX_MAPS, _MAP_INCHES = 6, 2, 8, 4.8
_ON_GROUPS = (
    "A group is a set of labels that move together. A loading says how strongly a label belongs "
    "to it: 1 is typical, and 0 is not at all. Explained is the share of a label's own variation "
    "that the model accounts for."
)


class _View(NamedTuple):
    """What a kind of fit shows first."""

    picture: str = ""
    sentence: str = ""
    #: A section of its own, under this title.
    title: str = ""
    section: str = ""


def _link_section(links: Sequence[Link], what: str, figures: bool) -> str:
    rows = [
        (link.title, percent(link.share), *(amount(own.mean()) for own in link.ends))
        for link in links
    ]
    table = html_table((what, "share", "first third", "last third"), rows)
    charts = (
        line_chart(link.title, link.dates, link.series) for link in links if figures
    )
    return box("numbers", [table]) + box("cards", charts)


def _flows(record: Record) -> tuple[xr.Dataset, list[Any], bool]:
    """Give flows by run of periods and by group, both coarse enough to keep the page small."""
    frame, model, settings = record.frame, record.model, record.settings
    others = [dim for dim in frame.dims if dim not in _COUNTRIES]
    ranks = dict(zip(frame.dims, model.ranks, strict=True))
    grouped = prod(frame.sizes[dim] for dim in others) > _MAX_GROUPS
    n_groups = prod((ranks if grouped else frame.sizes)[dim] for dim in others)
    hubs = [ranks[dim] for dim in _COUNTRIES]
    dates = frame.labels(frame.time_dim)
    length = ceil(
        len(dates) * n_groups * ((NAMED + 1) * sum(hubs) + prod(hubs)) / _MAX_NUMBERS
    )
    order = np.argsort(time_as_numbers(dates), kind="stable")
    runs = [order[span] for span in spans(0, len(dates), length)]
    is_small = prod(frame.sizes.values()) <= _MAX_SIGNAL
    are_deviations = model.preprocessing.is_centered or bool(model.effects)
    if are_deviations and not is_small:
        raise InputError("Its flows are too many to be summed.")
    in_amounts = is_small and (are_deviations or settings.transformation is not None)
    return hub_network(record, *_COUNTRIES, grouped, runs, in_amounts), runs, grouped


def _flow_links(record: Record, network: xr.Dataset, runs: Sequence[Any]) -> list[Link]:
    """Give the largest flows between hubs, or those most above what size predicts."""
    rest = network[FLOWS[1]].dims[3:]
    flows = network[FLOWS[1]].sum(rest).values
    totals = np.maximum(flows.sum(axis=0), 0.0)
    shares, ratios = totals / totals.sum(), np.full(totals.shape, np.nan)
    sizes = shares
    if EXPECTED in network:
        expected = network[EXPECTED].sum(rest).values.sum(axis=0)
        ratios = totals / np.where(expected > 0, expected, np.inf)
        sizes = ratios * (shares >= _LEAST_FLOW)
    dates = record.frame.labels(record.frame.time_dim)[[run[0] for run in runs]]
    has_data = ~record.member_mean().model.empty_periods
    counts = np.array([has_data[run].sum() or np.nan for run in runs])
    links = []
    for flat in np.argsort(-sizes, axis=None, kind="stable")[:_LINKS_SHOWN]:
        e, m = np.unravel_index(flat, sizes.shape)
        title = (
            f"from {network[EXPORT_HUB].values[e]} to {network[IMPORT_HUB].values[m]}"
        )
        links.append(
            Link(
                title, shares[e, m], dates, flows[:, e, m] / counts, float(ratios[e, m])
            )
        )
    return links


def _ratio_table(network: xr.Dataset) -> str:
    totals = network[[FLOWS[1], EXPECTED]].sum(
        [dim for dim in network[EXPECTED].dims if dim not in (EXPORT_HUB, IMPORT_HUB)]
    )
    ratios = (
        totals[FLOWS[1]] / totals[EXPECTED].where(totals[EXPECTED] > 0)
    ).to_pandas()
    header = [
        "",
        *("rest" if hub == REST else hub.split()[0] for hub in ratios.columns),
    ]
    rows = [
        (hub, *("" if np.isnan(x) else f"{x:.1f}" for x in own))
        for hub, *own in ratios.itertuples()
    ]
    remark = (
        "Fitted trade over what the hubs' sizes predict. The columns are "
        f"{findings.listed(list(ratios.columns), len(header))}."
    )
    return note(remark) + box(
        "ratios", [html_table(header, rows).replace("+", "+<wbr>")]
    )


def _trade(record: Record, figures: bool) -> _View:
    frame, (network, runs, grouped) = record.frame, _flows(record)
    dates, rest = frame.labels(frame.time_dim), network[FLOWS[0]].dims[3:]
    periods = [
        " to ".join(dict.fromkeys(label_text(dates[at]) for at in run[[0, -1]]))
        for run in runs
    ]
    groups = [
        ", ".join(map(label_text, each))
        for each in product(*map(network.get_index, rest))
    ]
    flows = [
        np.moveaxis(network[name].values.reshape(*network[name].shape[:3], -1), 3, 1)
        for name in FLOWS
    ]
    unit = f" {frame.attrs['units']}" if "units" in frame.attrs else ""
    if name := network[FLOWS[0]].attrs.get("transformation"):
        unit = f" on the {name} scale"
    nodes = [_COUNTRIES[0], EXPORT_HUB, IMPORT_HUB, _COUNTRIES[1]]
    others = ", ".join(dim for dim in frame.dims if dim not in _COUNTRIES)
    choices = [(frame.time_dim, periods), (others + " group" * grouped, groups)]
    titles = [node.replace("_", " ") for node in nodes]
    drawing = network_section(
        list(map(network.get_index, nodes)), flows, titles, choices, unit
    )
    remark = (
        "Flows as the model fits them, summed over all periods. A hub is a group of exporters (E) "
        "or importers (I). Small flows can be far from the data's, and negative ones are left out."
    )
    if record.settings.transformation not in (None, "intensity") and not name:
        remark += " They are medians, so their total differs from the data's."
    for dim in _COUNTRIES:
        if (
            f"{dim}_hub" in network.coords
            and (is_rest := network[f"{dim}_hub"].values == REST).any()
        ):
            rest_text = findings.listed(
                list(map(label_text, frame.labels(dim)[is_rest])), _LINKS_SHOWN
            )
            remark += f" Among the {dim}s, the rest is {rest_text}."
    links = _flow_links(record, network, runs)
    section = note(
        f"Means{unit and ' in' * (not name) + unit} for one period."
    ) + _link_section(links, "fitted flow", figures)
    section = (_ratio_table(network) if EXPECTED in network else "") + section
    # After logs or effects, amounts are too rough to quote, and the factors say more.
    is_quotable = (
        record.settings.transformation in (None, "intensity")
        and not record.settings.effects
    )
    return _View(
        drawing + note(remark),
        findings.flow_found(links[0], unit) * is_quotable,
        "Flows between hubs",
        section,
    )


def _map(found: xr.Dataset, where: dict[str, xr.Variable], title: str) -> str:
    try:
        # Unlike pyplot, a Figure keeps no global state.
        new_figure = import_extra("matplotlib.figure", "plot", "A map").Figure
    except ImportError:
        return ""
    height = min(4.0, 0.85 + (_MAP_INCHES - 1.4) / shape_of(where))
    figure = new_figure(figsize=(_MAP_INCHES, height), layout="constrained")
    scale = scale_text(found, "regression")
    pattern_map(
        figure.add_subplot(),
        found["pattern"].variable,
        where,
        title,
        scale,
        with_signs=True,
    )
    return html_page.image(figure, f"Map of {title}")


def _peak(
    pattern: xr.DataArray, unit: xr.DataArray, where: dict[str, xr.Variable]
) -> str:
    """Find a map's peak. Variables differ in unit, so the fitted scale chooses among them."""
    mapped = {dim for own in where.values() for dim in own.dims}
    sizes = (unit**2).sum(list(mapped))
    pattern = pattern.where(sizes == sizes.max())
    at = dict(
        zip(
            pattern.dims,
            np.unravel_index(np.nanargmax(abs(pattern.values)), pattern.shape),
            strict=True,
        )
    )
    places = [
        f"{name} {own.isel(at, missing_dims='ignore').values:z.1f}"
        for name, own in where.items()
    ]
    return ", ".join(
        places
        + [
            f"{dim} {label_text(pattern.get_index(dim)[k])}"
            for dim, k in at.items()
            if dim not in mapped
        ]
    )


def _field(record: Record, figures: bool) -> _View:
    frame, where = record.frame, lon_lat_coords(record.frame)
    found = patterns(record, None, "regression")
    units = patterns(record, None, "unit")["pattern"]
    others = [
        dim for dim in frame.dims if all(dim not in own.dims for own in where.values())
    ]
    each = [found.isel({COMPONENT: k}) for k in range(found.sizes[COMPONENT])]
    maps = []
    for (k, one), at in islice(
        product(enumerate(each, 1), np.ndindex(*(frame.sizes[dim] for dim in others))),
        _MAX_MAPS * figures,
    ):
        labels = [
            label_text(frame.labels(dim)[n]) for dim, n in zip(others, at, strict=True)
        ]
        part = one.isel(dict(zip(others, at, strict=True)))
        if part["pattern"].notnull().any():
            maps.append(
                _map(
                    part,
                    where,
                    ", ".join(
                        [f"Pattern {k}: {percent(one['share'].item())}", *labels]
                    ),
                )
            )
    rows = [
        (
            k,
            percent(one["share"].item()),
            percent(one["share_error"].item()),
            _peak(one["pattern"], units.isel({COMPONENT: k - 1}), where),
        )
        for k, one in enumerate(each, 1)
    ]
    dates = frame.labels(frame.time_dim)
    order = np.argsort(time_as_numbers(dates), kind="stable")
    scores = found["score"].mean(frame.period_dims[:-1]).values[order]
    links = [
        Link(f"Score of pattern {k + 1}", 0.0, dates[order], own)
        for k, own in enumerate(scores.T)
    ]
    sentence = (
        f"The leading pattern holds {rows[0][1]} of the variation, and is strongest at "
        f"{rows[0][3]}."
    )
    sentence += {
        1: " It grew over the record.",
        0: "",
        -1: " It fell over the record.",
    }[links[0].change]
    if len(each) > 1 and each[0]["share"] - each[1]["share"] < each[0]["share_error"]:
        sentence += " It is too close in size to the second to be told from it."
    remark = (
        "A map shows how each place changes when its pattern's score rises by one "
        "standard deviation (s.d.). Grey has no data."
    )
    picture = "".join(maps[:_MAPS_IN_OPENING])
    section = [
        box(
            "patterns",
            [html_table(("pattern", "share", "error", "strongest at"), rows)],
        ),
        box("cards", maps[_MAPS_IN_OPENING:]),
        box(
            "cards", (line_chart(x.title, x.dates, x.series) for x in links if figures)
        ),
        note(
            "Maps need matplotlib: pip install 'xtfm[plot]'."
            * (figures and not picture)
        ),
    ]
    return _View(
        picture and picture + note(remark), sentence, "Patterns", "".join(section)
    )


def _view(record: Record, figures: bool) -> _View:
    """Give the network of trade, the maps of a field, or nothing."""
    try:
        if set(_COUNTRIES) <= set(record.frame.dims):
            return _trade(record, figures)
        return _field(record, figures) if lon_lat_coords(record.frame) else _View()
    except InputError as refusal:
        # No flow is positive, or a name is taken. The advice is for a caller.
        return _View(
            title="No picture",
            section=note(f"The network or map is not drawn. {refusal.cause}"),
        )


def _axis_charts(grouping: Grouping) -> list[str]:
    labels = pd.Index(
        unwrapped(grouping.record.frame.labels(grouping.dim)), dtype=float
    )
    return [
        line_chart(f"Loadings of {grouping.dim}, {grouping.title(k)}", labels, column)
        for k, column in enumerate(grouping.loadings.T[:_MAX_MAPS])
    ]


def _dim_section(grouping: Grouping, figures: bool) -> str:
    tables = html_page.group_tables(grouping)
    if not grouping.is_axis:
        return tables
    charts = box("cards", _axis_charts(grouping) if figures else [])
    return f"{charts}<details>{text('summary', 'The numbers')}{tables}</details>"


def _opening(
    record: Record,
    groupings: Sequence[Grouping],
    view: _View,
    links: Sequence[Link],
    figures: bool,
) -> str:
    found = []
    if findings.has_findings(groupings):
        mapped = {
            dim
            for own in lon_lat_coords(record.frame).values()
            for dim in own.dims
            if own.ndim > 1
        }
        for grouping in groupings:
            if (
                not grouping.is_axis
                and grouping.dim not in mapped
                and len(grouping.texts) > 1
            ):
                sentence, lines = findings.groups_found(grouping)
                found.append(text("p", sentence) + bullets(lines))
        strongest = text("p", view.sentence or findings.link_found(links[0]))
        found = [
            strongest,
            *found,
            text("p", findings.poorly_fitted(record, groupings)),
        ]
    if cautions := findings.cautions(record, groupings):
        found.insert(1, box("cautions", [text("h3", "Take care"), bullets(cautions)]))
    charts = (
        _axis_charts(own)[0] if own.is_axis else group_chart(own)
        for own in groupings
        if len(own.texts) > 1
    )
    picture = (view.picture or box("cards", charts)) if figures else ""
    lead = text("p", findings.overview(record, groupings), "lead")
    return box("opening", [lead, box("picture", [picture]), box("findings", found)])


def write_report(record: Record, path: PathLike, figures: bool) -> None:
    """Write one page."""
    target, frame, model = file_target(path), record.frame, record.model
    groupings = [Grouping(record, dim) for dim in frame.dims]
    view, links = _view(record, figures), findings.factor_links(record, groupings)
    sections = {view.title: view.section}
    for grouping in groupings:
        remark = note(_ON_GROUPS * (grouping is groupings[0]))
        sections[f"Loadings of {grouping.dim}"] = remark + _dim_section(
            grouping, figures
        )
    remark = (
        "A factor is a series that joins one group of each dimension. These are the "
        f"largest {len(links)} of {prod(model.ranks):,}."
    )
    sections["Factors"] = note(remark) + _link_section(links, "factor", figures)
    spectra = map(eigenvalue_chart, frame.dims, model.eigenvalues, model.ranks)
    remark = (
        "The eigenvalues show how much each further factor would add. Those that were "
        "kept are filled in."
    )
    facts = [fact for fact in summarize(record).facts if fact[0] != "note"]
    sections["Settings"] = box("settings", [html_table((), facts)]) + (
        note(remark) + box("cards", spectra) if figures else ""
    )

    subject = str(frame.attrs.get("long_name") or frame.name or "the data")
    sizes = ", ".join(f"{frame.sizes[dim]:,} labels of {dim}" for dim in frame.dims)
    about = note(
        "A tensor factor model of "
        f"{findings.period_text(frame.labels(frame.time_dim))}, with {sizes}."
    )
    words = {"source": "Data", "license": "Licence"}
    credits = [
        f"{word}: {frame.attrs[key]}."
        for key, word in words.items()
        if key in frame.attrs
    ]
    html = html_page.page(
        f"What moves together in {subject}",
        about + _opening(record, groupings, view, links, figures),
        sections,
        credits,
    )
    with replacing(target) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
