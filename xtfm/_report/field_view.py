"""What a report shows of a field over longitude and latitude: its leading patterns."""

from collections.abc import Iterator
from itertools import islice, product

import xarray as xr

from xtfm._analysis.groups.wording import chronological
from xtfm._analysis.patterns.figures import colour_bar_label
from xtfm._analysis.patterns.patterns import COMPONENT, patterns
from xtfm._base.errors import import_extra
from xtfm._base.tables import html_table
from xtfm._fit.record import Record
from xtfm._labels.geography import lon_lat_coords
from xtfm._plot.maps import LonLat, map_aspect, pattern_map, unmapped_dims
from xtfm._plot.planes import label_in_title

from .charts import line_chart
from .findings import TimeSeries, describe_trend, percent, total_name
from .html_page import View, div, image, note
from .places import peak_location

#: The most maps in a report.
_MAX_MAPS = 8
#: So many of them are at its top.
_MAPS_IN_OPENING = 2
#: The width of a map.
_MAP_INCHES = 4.8
_ABOUT_MAPS = (
    "A map shows how each place changes when its pattern's score rises by one "
    "{}. Grey has no data."
)


def _maps(record: Record, components: xr.Dataset, lon_lat: LonLat) -> Iterator[str]:
    """Draw each pattern at each label of the other dims, if matplotlib is installed."""
    try:
        # Unlike pyplot, a Figure keeps no global state.
        new_figure = import_extra("matplotlib.figure", "plot", "A map").Figure
    except ImportError:
        return
    frame = record.frame.grid
    dims = [COMPONENT, *unmapped_dims(frame.dims, lon_lat)]
    positions = product(*(range(components.sizes[dim]) for dim in dims))
    for position in islice(positions, _MAX_MAPS):
        index = dict(zip(dims, position, strict=True))
        layer = components.isel(index)
        if layer["pattern"].isnull().all():
            continue
        heading = f"Pattern {position[0] + 1}: {percent(layer['share'].item())}"
        labels = [label_in_title(frame, dim, index[dim]) for dim in dims[1:]]
        title = ", ".join([heading, *labels])
        height = min(4.0, 0.85 + (_MAP_INCHES - 1.4) / map_aspect(lon_lat))
        figure = new_figure(figsize=(_MAP_INCHES, height), layout="constrained")
        ax, scale = figure.add_subplot(), colour_bar_label(layer, "regression")
        pattern_map(
            ax, layer["pattern"].variable, lon_lat, title, scale, with_signs=True
        )
        yield image(figure, f"Map of {title}")


def field_view(record: Record, figures: bool) -> View:
    """Show a fit that has a longitude and a latitude."""
    frame, lon_lat = record.frame, lon_lat_coords(record.frame.grid)
    components = patterns(record, None, "regression")
    shares, errors = components["share"].values, components["share_error"].values
    peaks = [peak_location(record, p) for p in components["pattern"]]
    dates = frame.labels(frame.time_dim)
    order = chronological(dates)
    member_means = components["score"].mean(frame.period_dims[:-1]).values[order]
    scores = [
        TimeSeries(f"Score of pattern {k + 1}", shares[k], dates[order], values)
        for k, values in enumerate(member_means.T)
    ]

    headline = (
        f"The leading pattern holds {percent(shares[0])} of the {total_name(record)}, and is "
        f"strongest at {peaks[0]}."
    )
    if scores[0].trend_sign():
        headline += f" {describe_trend(scores[0], 'Its score')}"
    if len(shares) > 1 and shares[0] - shares[1] < errors[0]:
        headline += (
            f" The second pattern holds {percent(shares[1])}, which is within the sampling "
            "error, so the two cannot be told apart."
        )

    rows = [
        (k + 1, percent(shares[k]), percent(errors[k]), peak)
        for k, peak in enumerate(peaks)
    ]
    table = html_table(("pattern", "share", "error", "strongest at"), rows)
    picture, section = "", div("patterns", [table])
    if figures:
        maps = list(_maps(record, components, lon_lat))
        section += div("cards", maps[_MAPS_IN_OPENING:])
        section += div(
            "cards", (line_chart(s.title, s.dates, s.values) for s in scores)
        )
        if maps:
            is_centered = record.model.preprocessing.is_centered
            spread = (
                "standard deviation (s.d.)"
                if is_centered
                else "root mean square (r.m.s.)"
            )
            picture = "".join(maps[:_MAPS_IN_OPENING]) + note(
                _ABOUT_MAPS.format(spread)
            )
        else:
            section += note("Maps need matplotlib: pip install 'xtfm[plot]'.")
    return View(picture, headline, "Patterns", section)
