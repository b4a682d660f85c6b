"""What goes in a fit's report."""

from collections.abc import Callable
from functools import partial
from itertools import product
from math import ceil, prod
from typing import Any

import numpy as np

from xtfm._core.blocks import spans
from xtfm._core.interpret.principal_components import principal_components
from xtfm._display.figures import is_continuous, largest_factors, unwrapped
from xtfm._display.report import html_page
from xtfm._display.report.hub_page import NAMED, network_section
from xtfm._display.report.line_charts import eigenvalue_chart, factor_chart
from xtfm._display.summary import label_shares, loading_table, names_by_dim, summarize
from xtfm._errors import InputError, import_extra
from xtfm._labels.frame import label_text
from xtfm._labels.geography import place
from xtfm._labels.record import Record
from xtfm._storage.atomic import PathLike, replacing
from xtfm._storage.targets import file_target
from xtfm._time.order import time_places

from .hubs import EXPORT_HUB, FLOWS, IMPORT_HUB, hub_network
from .patterns import DEFAULT_COUNT
from .plots import MAX_MAP_LABELS, FitPlots, loading_height, map_layout, new_axes

_COUNTRIES = ("exporter", "importer")
#: More commodities than this are shown by their factors.
_MAX_GROUPS = 100
#: Periods are joined in runs if the views would take more numbers than this.
_MAX_NUMBERS = 300_000
_FACTORS_SHOWN = 6


def _network(record: Record) -> str:
    """Give flows by period and group, both coarse enough to keep the page small."""
    frame, model = record.frame, record.model
    others = [dim for dim in frame.dims if dim not in _COUNTRIES]
    ranks = dict(zip(frame.dims, model.ranks, strict=True))
    grouped = prod(frame.sizes[dim] for dim in others) > _MAX_GROUPS
    n_groups = prod((ranks if grouped else frame.sizes)[dim] for dim in others)
    n_links = (NAMED + 1) * sum(map(ranks.__getitem__, _COUNTRIES)) + prod(
        map(ranks.__getitem__, _COUNTRIES)
    )
    dates = frame.labels(frame.time_dim)
    length = ceil(len(dates) * n_groups * n_links / _MAX_NUMBERS)
    order = np.argsort(time_places(dates), kind="stable")
    runs = [order[span] for span in spans(0, len(dates), length)]
    network = hub_network(record, *_COUNTRIES, grouped, runs)
    periods = [
        " to ".join(dict.fromkeys(label_text(dates[at]) for at in run[[0, -1]]))
        for run in runs
    ]
    rest = network[FLOWS[0]].dims[3:]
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
    choices = [
        (frame.time_dim, periods),
        (", ".join(others) + " group" * grouped, groups),
    ]
    titles = [node.replace("_", " ") for node in nodes]
    section = network_section(
        list(map(network.get_index, nodes)), flows, titles, choices, unit
    )
    return section + html_page.note(
        "The fitted signal, as flows through hubs that are named after their leading members. "
        "It starts as the sum of all periods and groups. Negative flows are left out."
    )


def _network_or_why_not(record: Record) -> str:
    if record.model.preparation.mean is not None:
        cause = "The fit is centred, so its flows sum to nothing over time."
    elif record.settings.effects:
        cause = "The fit has effects, so its flows are only deviations from those."
    else:
        try:
            return _network(record)
        except InputError as refusal:
            # No flow is positive, or a name is taken. The advice is for a caller.
            cause = str(refusal.cause)
    return html_page.note(f"The network is not drawn. {cause}")


def _picture(
    title: str,
    draw: Callable[..., Any],
    size: tuple[float, float],
    count: int = 1,
    columns: int | None = None,
) -> str:
    try:
        # Unlike pyplot, a Figure keeps no global state.
        figure = import_extra("matplotlib.figure", "plot", "This figure").Figure
    except ImportError as absent:
        return html_page.note(str(absent))
    draw(ax=(axes := new_axes(figure, count, size, columns)))
    return html_page.image(axes[0].figure, title)


def _maps(record: Record) -> str:
    where = place(record.frame)
    if not where or {d for v in where.values() for d in v.dims} != set(
        record.frame.dims
    ):
        return ""
    size, columns = map_layout(where)
    count = len(principal_components(record.model, DEFAULT_COUNT).shares)
    draw = FitPlots(record).patterns
    return _picture("Maps of the leading patterns", draw, size, count, columns)


def _loadings(record: Record, dim: str, figures: bool) -> str:
    heat_map = ""
    # Any other dim's table is shaded as its heat map would be.
    if figures and is_continuous(unwrapped(record.frame.labels(dim))):
        size = 5.2, loading_height(record, dim, MAX_MAP_LABELS)
        heat_map = _picture(
            f"Loadings of {dim}", partial(FitPlots(record).loadings, dim), size
        )
    return html_page.loading_section(
        loading_table(record, dim), label_shares(record, dim), heat_map
    )


def _factors(record: Record) -> str:
    is_ensemble, record = record.frame.ensemble_dim is not None, record.member_mean()
    frame, factors = record.frame, record.model.factors
    largest = largest_factors(factors, names_by_dim(record), _FACTORS_SHOWN)
    series = {title: factors[(..., *at)] for title, at in largest.items()}
    remark = (
        f"The largest {len(series)} of {factors[0].size}. Each is named by its number and "
        f"its leading labels along {', '.join(frame.dims)}."
    ) + " These are the means over the members." * is_ensemble
    return html_page.note(remark) + factor_chart(frame.labels(frame.time_dim), series)


def write_report(record: Record, path: PathLike, figures: bool) -> None:
    """Write one page."""
    target, frame, model = file_target(path), record.frame, record.model
    sections = {}
    if figures and set(_COUNTRIES) <= set(frame.dims):
        sections["Hub network"] = _network_or_why_not(record)
    if figures:
        sections["Patterns"] = _maps(record)
    for dim in frame.dims:
        sections[f"Loadings of {dim}"] = _loadings(record, dim, figures)
    if figures:
        sections["Factors"] = _factors(record)
        sections["Eigenvalues"] = "".join(
            map(eigenvalue_chart, frame.dims, model.eigenvalues, model.ranks)
        )
    credits = {"source": "Data", "license": "Licence"}
    notes = [
        f"{word}: {frame.attrs[key]}."
        for key, word in credits.items()
        if key in frame.attrs
    ]
    html = html_page.page(
        summarize(record), {k: v for k, v in sections.items() if v}, notes
    )
    with replacing(target) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
