"""A pattern drawn over longitude and latitude."""

from collections.abc import Mapping, Sequence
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


def unmapped_dims(dims: Sequence[str], lon_lat: LonLat) -> list[str]:
    """Give the dims along which neither longitude nor latitude runs."""
    return [dim for dim in dims if all(dim not in c.dims for c in lon_lat.values())]


def _contiguous(longitudes: Array) -> Array:
    """Shift longitudes so that the map's edge falls in their widest empty stretch."""
    known = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(known, append=known[0] + 360)
    if np.nanmax(longitudes) - np.nanmin(longitudes) <= 360 - gaps.max() / 2:
        return longitudes
    west = known[(gaps.argmax() + 1) % len(known)]
    return (longitudes - west) % 360 + west - 360 * (west > 180)


def map_aspect(lon_lat: LonLat) -> float:
    """Give a map's width over its height."""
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


def _draw_cells(ax: Any, x: Array, y: Array, values: Array) -> Any:
    """Draw values at their places, all of one shape, and give what the colour bar describes."""
    # Unlike nanmax, this does not warn if all is NaN.
    peak = np.fmax.reduce(abs(values), axis=None)
    style = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak, "rasterized": True}
    if values.ndim != 2 or min(values.shape) == 1:
        size = np.clip(20_000 / values.size, 1, 60)
        style |= {"edgecolors": "0.3", "linewidths": size / 150}
        return ax.scatter(x, y, size, values, **style)
    ax.set_facecolor("0.7")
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
) -> None:
    """Draw a grid as cells, and stations as dots. Cells with no value are grey.

    `with_signs` marks the highest and the lowest cell, for a reader who sees no colours.
    """
    (lon_name, lon), (lat_name, lat) = lon_lat.items()
    lon = lon.copy(data=_contiguous(lon.values))
    if lon.ndim == lat.ndim == 1 and values.ndim == 2:
        lon, values = _pad_holes(lon, values)
        lat, values = _pad_holes(lat, values)
    x, y = (c.set_dims(values.sizes).transpose(*values.dims).values for c in (lon, lat))
    cells = _draw_cells(ax, x, y, values.values)
    if with_signs:
        _mark_extremes(ax, x, y, values.values)
    aspect = map_aspect(lon_lat)
    ax.set_box_aspect(1 / aspect)
    ax.set_title(title, **PLAIN_TEXT)
    ax.set_xlabel(shorten_label(lon_name), **PLAIN_TEXT)
    ax.set_ylabel(shorten_label(lat_name), **PLAIN_TEXT)
    bar = ax.figure.colorbar(cells, cax=ax.inset_axes((1.02, 0, 0.045 / aspect, 1)))
    bar.set_label(shorten_label(scale), **PLAIN_TEXT)
