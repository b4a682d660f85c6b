"""A pattern drawn over longitude and latitude."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtfm._linalg.blocks import Array

from .figures import PLAIN, short

# A strip along the equator is stretched, or it would be a hair.
_MAX_SHAPE = 5.0
_PIXELS = 480
#: A peak gets its sign if it is this share of the highest.
_WORTH_A_SIGN = 0.2


def _in_one_piece(longitudes: Array) -> Array:
    """Cut the circle at its widest empty stretch, if that is not where it is cut."""
    known = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(known, append=known[0] + 360)
    if np.nanmax(longitudes) - np.nanmin(longitudes) <= 360 - gaps.max() / 2:
        return longitudes
    west = known[(gaps.argmax() + 1) % len(known)]
    return (longitudes - west) % 360 + west - 360 * (west > 180)


def shape_of(place: Mapping[str, xr.Variable]) -> float:
    """Give a map's width over its height."""
    lon, lat = (variable.values for variable in place.values())
    width, height = (np.nanmax(x) - np.nanmin(x) for x in (_in_one_piece(lon), lat))
    ratio = width * np.cos(np.deg2rad(np.nanmean(lat))) / max(height, 1e-9)
    return float(np.clip(ratio, 0.7, _MAX_SHAPE))


def _corners(middles: Array) -> Array:
    """Give the corners of a curved grid's cells."""
    padded = np.pad(middles, 1, mode="reflect", reflect_type="odd")
    rows = padded[:-1] + padded[1:]
    return (rows[:, :-1] + rows[:, 1:]) / 4


def _with_holes(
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
        at = np.repeat(holes + 1, 2)
        places, order = np.insert(places, at, ends.ravel()), np.insert(order, at, -1)
    taken = values.isel({axis.dims[0]: order}).where(xr.Variable(axis.dims, order >= 0))
    return xr.Variable(axis.dims, places), taken


def _on_the_sphere(lon: Array, lat: Array) -> Array:
    lon, lat = np.broadcast_arrays(np.deg2rad(lon), np.deg2rad(lat))
    return np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def _resampled(lon: Array, lat: Array, values: Array) -> tuple[Array, list[float]]:
    """Give an image of a curved grid, each pixel with its nearest cell's value, and its extent."""
    from scipy.spatial import KDTree

    places = _on_the_sphere(lon, lat)
    steps = (np.linalg.norm(np.gradient(places, axis=axis), axis=-1) for axis in (0, 1))
    reach, known = np.fmax(*steps), np.isfinite(lon + lat)
    extent = [float(end(x[known])) for x in (lon, lat) for end in (np.min, np.max)]
    pixels = _on_the_sphere(
        np.linspace(extent[0], extent[1], _PIXELS),
        np.linspace(extent[2], extent[3], _PIXELS // 2)[:, np.newaxis],
    )
    distances, nearest = KDTree(places[known]).query(pixels)
    is_outside = distances > reach[known][nearest]
    return np.where(is_outside, np.nan, values[known][nearest]), extent


def pattern_map(
    ax: Any,
    values: xr.Variable,
    place: Mapping[str, xr.Variable],
    title: str,
    scale: str = "",
    with_signs: bool = False,
) -> None:
    """Draw a grid as cells, and stations as dots. Cells with no value are grey.

    `with_signs` marks the highest and the lowest cell, for a reader who sees no colours.
    """
    lon, lat = place.values()
    lon = lon.copy(data=_in_one_piece(lon.values))
    top = float(abs(values).max())
    colours = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "rasterized": True}
    if lon.ndim == lat.ndim == 1 and values.ndim == 2:
        lon, values = _with_holes(lon, values)
        lat, values = _with_holes(lat, values)
    x, y = (
        part.set_dims(values.sizes).transpose(*values.dims).values
        for part in (lon, lat)
    )
    # A curved grid that wraps round the globe would smear cells across the map.
    is_grid = (
        values.ndim == 2
        and min(values.shape) > 1
        and all(abs(np.diff(x + 0 * y, axis=axis)).max() < 180 for axis in (0, 1))
    )
    if is_grid:
        drawn = ax.pcolormesh(_corners(x), _corners(y), values.values, **colours)
        ax.set_facecolor("0.7")
    elif values.ndim == 2 and min(values.shape) > 1:
        image, extent = _resampled(x, y, values.values)
        drawn = ax.imshow(
            image, origin="lower", extent=extent, aspect="auto", **colours
        )
        ax.set_facecolor("0.7")
    else:
        size = np.clip(20_000 / values.size, 1, 60)
        drawn = ax.scatter(
            x,
            y,
            size,
            values.values,
            edgecolors="0.3",
            linewidths=size / 150,
            **colours,
        )
    if with_signs:
        for sign, mark in (1, "+"), (-1, "\N{MINUS SIGN}"):
            at = np.nanargmax(signed := sign * values.values)
            if signed.flat[at] > _WORTH_A_SIGN * top:
                backing = {
                    "boxstyle": "circle,pad=0.1",
                    "facecolor": "white",
                    "linewidth": 0.5,
                }
                ax.text(
                    x.flat[at], y.flat[at], mark, ha="center", va="center", bbox=backing
                )
    ax.set_box_aspect(1 / shape_of(place))
    ax.set_title(title, **PLAIN)
    for label, name in zip((ax.set_xlabel, ax.set_ylabel), place, strict=True):
        label(short(name), **PLAIN)
    bar = ax.figure.colorbar(
        drawn, cax=ax.inset_axes((1.02, 0, 0.045 / shape_of(place), 1))
    )
    bar.set_label(short(scale), **PLAIN)
