"""The figures of the signal's principal components: their maps and their shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._fit.record import Record
from xtfm._labels.frame import Frame
from xtfm._labels.geography import lon_lat_coords
from xtfm._plot.axes import resolve_axes, squeeze_axes
from xtfm._plot.colours import BLUE
from xtfm._plot.elements import PLAIN_TEXT
from xtfm._plot.label_texts import period_span
from xtfm._plot.layout import finish
from xtfm._plot.planes import select_plane

from .patterns import COMPONENT, PER_ROOT_MEAN_SQUARE, patterns


def colour_bar_label(components: xr.Dataset, kind: str) -> str:
    """Name the scale of some patterns. Variables may have their units in a coordinate."""
    if kind != "regression":
        return "correlation" if kind == "correlation" else "pattern (unit length)"
    attrs = components["pattern"].attrs
    unit = str(attrs.get("transformation") or attrs.get("units", ""))
    if not unit and "units" in components.coords and not components["units"].ndim:
        unit = components["units"].item()
    spread = "r.m.s." if attrs["long_name"] == PER_ROOT_MEAN_SQUARE else "s.d."
    return f"{unit or 'change'} per {spread}"


def plot_patterns(
    record: Record,
    n: int | None,
    kind: str,
    rotation: str | None,
    da: xr.DataArray | None,
    sel: Mapping[str, Any] | None,
    ax: Any,
) -> Any:
    """Draw a map, or a section, of each leading pattern."""
    grid, components = record.frame.grid, patterns(record, n, kind, rotation, da)
    dims = [str(dim) for dim in components["pattern"].dims if dim != COMPONENT]
    components, plane = select_plane(
        components,
        "pattern",
        dims,
        sel,
        grid if da is None else Frame.of(da, record.frame.time_dim),
    )
    # Beside the components, any third dim needs a selection, which only a map can suggest.
    if plane is None or (len(plane.others) > 1 and not lon_lat_coords(grid)):
        raise InputError(
            "A map needs a latitude and a longitude among the coordinates, or two dims.",
            InPython(
                "Name them 'lat' and 'lon', or draw fit.patterns()['pattern'] with xarray."
            ),
        )
    if unselected := [dim for dim in plane.others if dim != COMPONENT]:
        raise plane.selection_error(unselected)
    axes = resolve_axes(ax, components.sizes[COMPONENT], *plane.layout)
    name = "Rotated pattern" if rotation else "Pattern"
    scale = colour_bar_label(components, kind)
    for k, share in enumerate(components["share"].values):
        title = f"{name} {k + 1}: {share:.1%} of the {record.model.preprocessing.total_name}"
        if plane.selected:
            title += "\n" + ", ".join(plane.selected)
        plane.draw(axes[k], components["pattern"].variable[k], title, scale)
    return squeeze_axes(axes)


def plot_shares(
    record: Record, n: int | None, rotation: str | None, width: float | None, ax: Any
) -> Any:
    """Draw the patterns' shares of the variance, with North's errors."""
    components = patterns(record, n, rotation=rotation)
    shares, errors = components["share"].values, components["share_error"].values
    [ax] = resolve_axes(ax, 1, (4.8, 3.2), width=width)
    numbers = np.arange(1, len(shares) + 1)
    ax.errorbar(numbers, 100 * shares, 100 * errors, fmt="o", capsize=4, color=BLUE)
    ylabel = f"% of the {record.model.preprocessing.total_name}"
    ax.set(xlabel="pattern", ylabel=ylabel, xlim=(0.4, len(shares) + 0.6))
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    title = f"Shares, with North's errors, {period_span(record.frame.dates)}"
    ax.set_title(title, fontsize="medium", **PLAIN_TEXT)
    return finish([ax])
