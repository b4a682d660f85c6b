"""A pattern drawn over longitude and latitude."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtfm._linalg.blocks import Array

from .elements import PLAIN_TEXT, shorten_label

#: The longitude and then the latitude, by name.
LonLat = Mapping[str, xr.Variable]

#: A map's greatest width over its height. A strip along the equator would be a hair.
_MAX_ASPECT = 5.0
#: The width in pixels of a resampled grid.
_PIXELS = 480
#: A peak is marked with its sign if it reaches this share of the largest.
_MIN_MARKED_PEAK = 0.2
#: Places go round the globe if they leave no more degrees of longitude empty.
_GLOBAL_GAP = 20
#: The colour of land, and of any other cell with no value.
NO_VALUE = "0.7"
#: A grid has at most this many dots along the width of a panel.
_MAX_DOTS = 70
#: The dim along which values and their marks are moved together.
_LAYER = "values and marks"


def unmapped_dims(dims: Sequence[str], lon_lat: LonLat) -> list[str]:
    """Give the dims along which neither longitude nor latitude runs."""
    return [dim for dim in dims if all(dim not in c.dims for c in lon_lat.values())]


def _widest_gap(longitudes: Array) -> tuple[float, float]:
    """Give the degrees of the widest empty stretch, and the longitude at its eastern end."""
    known = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(known, append=known[0] + 360)
    return gaps.max(), known[(gaps.argmax() + 1) % len(known)]


def _contiguous(longitudes: Array) -> Array:
    """Shift longitudes so that the map's edge falls in their widest empty stretch."""
    gap, west = _widest_gap(longitudes)
    if (
        gap < _GLOBAL_GAP
        or np.nanmax(longitudes) - np.nanmin(longitudes) <= 360 - gap / 2
    ):
        return longitudes
    if (
        gap < west < 180
    ):  # They cross both 0 and 180 degrees, so the Pacific stays whole.
        return longitudes % 360
    return (longitudes - west) % 360 + west - 360 * (west >= 180)


def _pole(lon_lat: LonLat) -> int:
    """Give 1 or -1 if a curved grid or a mesh surrounds the north or the south pole, or else 0."""
    lon, lat = lon_lat.values()
    if lon.dims != lat.dims or _widest_gap(lon.values)[0] > 2 * _GLOBAL_GAP:
        return 0
    return int(np.nanmin(lat.values) > 0) - int(np.nanmax(lat.values) < 0)


def degrees_text(degrees: float, is_longitude: bool, digits: int = 1) -> str:
    """Write a longitude or a latitude with its hemisphere."""
    degrees = round((degrees + 180) % 360 - 180 if is_longitude else degrees, digits)
    side = ("EW" if is_longitude else "NS")[int(degrees < 0)]
    return f"{abs(degrees):g}\N{DEGREE SIGN}{side if degrees % 180 else ''}"


def map_aspect(lon_lat: LonLat) -> float:
    """Give a map's width over its height."""
    if _pole(lon_lat):
        return 1.0
    lon, lat = (coord.values for coord in lon_lat.values())
    width, height = (np.nanmax(a) - np.nanmin(a) for a in (_contiguous(lon), lat))
    ratio = width * np.cos(np.deg2rad(np.nanmean(lat))) / max(height, 1e-9)
    return float(np.clip(ratio, 0.7, _MAX_ASPECT))


def _corners(centres: Array) -> Array:
    """Give the ``(m + 1, n + 1)`` corners of a curvilinear grid's ``(m, n)`` cells."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    rows = padded[:-1] + padded[1:]
    return (rows[:, :-1] + rows[:, 1:]) / 4


def _pad_holes(
    axis: xr.Variable, values: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """Sort an axis, and put empty cells at both ends of each stretch that it skips."""
    order = np.argsort(axis.values)
    places, steps = axis.values[order], np.diff(axis.values[order])
    if len(steps) > 2:
        beside = np.pad(steps, 1, mode="reflect")
        usual = np.minimum(beside[:-2], beside[2:])
        holes = np.flatnonzero(steps > 1.9 * usual)
        ends = np.c_[places[holes] + usual[holes], places[holes + 1] - usual[holes]]
        slots = np.repeat(holes + 1, 2)
        places = np.insert(places, slots, ends.ravel())
        order = np.insert(order, slots, -1)
    taken = values.isel({axis.dims[0]: order}).where(xr.Variable(axis.dims, order >= 0))
    return xr.Variable(axis.dims, places), taken


def _unit_vectors(lon: Array, lat: Array) -> Array:
    lon, lat = np.broadcast_arrays(np.deg2rad(lon), np.deg2rad(lat))
    return np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def _resample(lon: Array, lat: Array, values: Array) -> tuple[Array, list[float]]:
    """Give an image of a curvilinear grid, by nearest neighbour, and the image's extent."""
    from scipy.spatial import KDTree

    places = _unit_vectors(lon, lat)
    steps = (np.linalg.norm(np.gradient(places, axis=axis), axis=-1) for axis in (0, 1))
    reach = np.fmax(*steps)
    known = np.isfinite(lon + lat)
    extent = [float(end(a[known])) for a in (lon, lat) for end in (np.min, np.max)]
    pixels = _unit_vectors(
        np.linspace(extent[0], extent[1], _PIXELS),
        np.linspace(extent[2], extent[3], _PIXELS // 2)[:, np.newaxis],
    )
    distances, nearest = KDTree(places[known]).query(pixels)
    is_outside = distances > reach[known][nearest]
    return np.where(is_outside, np.nan, values[known][nearest]), extent


def _mark_extremes(ax: Any, x: Array, y: Array, values: Array) -> None:
    disc = {"boxstyle": "circle,pad=0.1", "facecolor": "white", "linewidth": 0.5}
    for signed, mark in (values, "+"), (-values, "\N{MINUS SIGN}"):
        k = np.nanargmax(signed)
        if signed.flat[k] > _MIN_MARKED_PEAK * np.nanmax(abs(values)):
            ax.text(x.flat[k], y.flat[k], mark, ha="center", va="center", bbox=disc)


def colour_scale(values: Array) -> dict[str, Any]:
    """Give the style of colours that are white at zero."""
    # Unlike nanmax, this does not warn if all is NaN.
    peak = np.fmax.reduce(abs(values), axis=None)
    return {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak, "rasterized": True}


def stipple(ax: Any, x: Array, y: Array, marked: Array, aspect: float) -> None:
    """Put a dot on each marked cell. On a fine grid, so many would hide the colours."""
    if marked.ndim == 2:
        is_x_first = np.ptp(np.nan_to_num(x[:, 0])) > np.ptp(np.nan_to_num(x[0]))
        limits = _MAX_DOTS * np.array([1, 1 / aspect]) * min(aspect / 2, 1.5)
        steps = np.ceil(marked.shape / limits[:: 1 if is_x_first else -1]).astype(int)
        x, y, marked = (a[:: steps[0], :: steps[1]] for a in (x, y, marked))
    ax.scatter(x[marked], y[marked], 5, "black", edgecolors="white", linewidths=0.4)


def add_colour_bar(ax: Any, cells: Any, aspect: float, title: str, scale: str) -> None:
    """Give a panel its shape, its title and a colour bar of its own height."""
    ax.set_box_aspect(1 / aspect)
    ax.set_title(title, **PLAIN_TEXT)
    bar = ax.figure.colorbar(cells, cax=ax.inset_axes((1.02, 0, 0.045 / aspect, 1)))
    bar.set_label(shorten_label(scale), **PLAIN_TEXT)


def _from_above(ax: Any, lon: Array, lat: Array, pole: int) -> tuple[Array, Array]:
    """Project places stereographically, and draw the circles of latitude and four meridians."""

    def project(lon: Any, lat: Any) -> Any:
        radius = 100 * np.tan(np.deg2rad(90 - pole * lat) / 2)
        return -1j * pole * radius * np.exp(1j * pole * np.deg2rad(lon))

    places, turn = project(lon, lat), 1.0
    if places.ndim == 2:  # The grid's rows stay level.
        turn = np.exp(-1j * np.angle(np.nansum(np.diff(places, axis=1))))
    places = places * turn
    reach = np.nanmax(np.fmax(abs(places.real), abs(places.imag)))
    style = {"color": "0.25", "linewidth": 0.4, "linestyle": ":"}
    text = {"fontsize": "x-small", "ha": "center", "va": "center", "clip_on": True}
    for degrees in range(10 * pole, 90 * pole, 10 * pole):
        circle = project(np.arange(361), degrees) * turn
        if abs(circle[0]) < reach:
            ax.plot(circle.real, circle.imag, **style)
            ax.text(
                circle[45].real, circle[45].imag, degrees_text(degrees, False), **text
            )
    for degrees in range(0, 360, 90):
        end = project(degrees, 0) * turn * reach / 100
        ax.plot([0, end.real], [0, end.imag], **style)
        ax.text(0.9 * end.real, 0.9 * end.imag, degrees_text(degrees, True), **text)
    ax.set(xticks=[], yticks=[], xlim=(-reach, reach), ylim=(-reach, reach))
    return places.real, places.imag


def _name_degrees(ax: Any, lon_lat: LonLat) -> None:
    for axis, name in zip((ax.xaxis, ax.yaxis), lon_lat, strict=True):
        axis.set_label_text(shorten_label(name), **PLAIN_TEXT)
        axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 3, 6, 10])
        axis.set_major_formatter(partial(_tick_text, axis is ax.xaxis))


def _tick_text(is_longitude: bool, degrees: float, _: int) -> str:
    return degrees_text(degrees, is_longitude, 4)


def _draw_cells(ax: Any, x: Array, y: Array, values: Array) -> Any:
    """Draw values at their places, all of one shape, and give what the colour bar describes."""
    style = colour_scale(values)
    if values.ndim != 2 or min(values.shape) == 1:
        size = np.clip(20_000 / values.size, 1, 60)
        style |= {"edgecolors": "0.3", "linewidths": size / 150}
        if (is_empty := np.isnan(values)).any():
            ax.scatter(x[is_empty], y[is_empty], size, NO_VALUE, linewidths=0)
        return ax.scatter(x, y, size, values, **style)
    ax.set_facecolor(NO_VALUE)
    # A mesh cannot have a NaN in x or y, and one that wraps round the globe smears its cells.
    if all(abs(np.diff(x + 0 * y, axis=axis)).max() < 180 for axis in (0, 1)):
        return ax.pcolormesh(_corners(x), _corners(y), values, **style)
    image, extent = _resample(x, y, values)
    return ax.imshow(image, origin="lower", extent=extent, aspect="auto", **style)


def pattern_map(
    ax: Any,
    values: xr.Variable,
    lon_lat: LonLat,
    title: str,
    scale: str,
    with_signs: bool = False,
    marked: xr.Variable | None = None,
) -> None:
    """Draw a grid as cells, and stations as dots. Cells with no value are grey.

    `with_signs` marks the highest and the lowest cell, for a reader who sees no colours.
    The `marked` cells are stippled.
    """
    lon, lat = lon_lat.values()
    lon = lon.copy(data=_contiguous(lon.values))
    layers = xr.Variable.concat(
        [values, values * 0 if marked is None else marked], _LAYER
    )
    if lon.dims != lat.dims and lon.ndim == lat.ndim == 1:
        lon, layers = _pad_holes(lon, layers)
        lat, layers = _pad_holes(lat, layers)
    values, marked = layers.transpose(_LAYER, ...)
    x, y = (c.set_dims(values.sizes).transpose(*values.dims).values for c in (lon, lat))
    # A mesh cannot be drawn if some of its places are unknown.
    if (pole := _pole(lon_lat)) and (x.ndim == 1 or np.isfinite(x + y).all()):
        x, y = _from_above(ax, x, y, pole)
    else:
        _name_degrees(ax, lon_lat)
    cells, aspect = _draw_cells(ax, x, y, values.values), map_aspect(lon_lat)
    if with_signs:
        _mark_extremes(ax, x, y, values.values)
    if (marked == 1).any():
        stipple(ax, x, y, marked.values == 1, aspect)
    add_colour_bar(ax, cells, aspect, title, scale)
