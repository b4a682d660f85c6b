"""Finding latitudes and longitudes, by their CF attributes or their usual names."""

import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, quote_items, say

from .frame import Frame

_AN_ARRAY = InPython("a DataArray", "a variable")
#: A longitude this many degrees outside a grid's range still counts as inside.
_LONGITUDE_TOLERANCE = 1e-3
_DIRECTIONS = {"latitude": "(north|n)", "longitude": "(east|e)"}
_NAMES = {"latitude": "lat(itude)?", "longitude": "lon(g|gitude)?"}


class _Evidence(IntEnum):
    """What shows that a coordinate is a latitude or a longitude. More is surer."""

    NONE = 0
    #: It is an axis of a grid with a rotated pole.
    ROTATED = 1
    NAME = 2
    ATTRIBUTES = 3


def _evidence(name: str, variable: xr.Variable, kind: str) -> _Evidence:
    if variable.dtype.kind not in "iuf":
        return _Evidence.NONE
    standard_name = str(variable.attrs.get("standard_name", ""))
    units = str(variable.attrs.get("units", ""))
    has_units = re.fullmatch(f"degrees?_?{_DIRECTIONS[kind]}", units, re.IGNORECASE)
    if standard_name == kind or has_units:
        return _Evidence.ATTRIBUTES
    if standard_name == f"grid_{kind}" or name == f"r{kind[:3]}":
        return _Evidence.ROTATED
    if re.fullmatch(f"(.+_)?(x|t|u|c|geo)?{_NAMES[kind]}s?(_.+)?", name, re.IGNORECASE):
        return _Evidence.NAME
    return _Evidence.NONE


def _candidates(frame: Frame, kind: str) -> dict[str, _Evidence]:
    """Give the coordinates that may be of a `kind`, which is latitude or longitude."""
    scores = {name: _evidence(name, v, kind) for name, v in frame.fixed_coords.items()}
    return {name: evidence for name, evidence in scores.items() if evidence}


def _in_degrees(variable: xr.Variable) -> xr.Variable:
    values = variable.to_numpy().astype(np.float64)
    in_radians = str(variable.attrs.get("units", "")).lower().startswith("rad")
    return xr.Variable(variable.dims, np.rad2deg(values) if in_radians else values)


def _likeliest(frame: Frame, candidates: Mapping[str, _Evidence]) -> list[str]:
    best = [name for name in candidates if candidates[name] == max(candidates.values())]
    return [name for name in best if name in frame.dims] or best


def lon_lat_coords(frame: Frame) -> dict[str, xr.Variable]:
    """Give the longitude and the latitude by name, or nothing unless there are both."""
    longitudes = _likeliest(frame, _candidates(frame, "longitude"))
    latitudes = _likeliest(frame, _candidates(frame, "latitude"))
    if not (longitudes and latitudes):
        return {}
    names = longitudes[0], latitudes[0]
    return {name: _in_degrees(frame.fixed_coords[name]) for name in names}


def area_weights(frame: Frame) -> xr.DataArray:
    """Give the root of the cosine of latitude, in the frame's own order."""
    candidates = _candidates(frame, "latitude")
    # On a rotated grid, a cell's area follows the grid's own latitude.
    rotated = {name: e for name, e in candidates.items() if e == _Evidence.ROTATED}
    names = _likeliest(frame, rotated or candidates)
    if len(names) != 1:
        if names:
            finding = f"several: {quote_items(names)}"
        else:
            finding = f"none among {quote_items(frame.fixed_coords, 10) or 'them'}"
        raise InputError(
            say(
                "{weights} needs one latitude among the coordinates, and finds {}.",
                finding,
                weights="coslat",
            ),
            say(
                "Give only that one the attribute standard_name 'latitude', or pass {} of weights.",
                _AN_ARRAY,
            ),
        )
    degrees = _in_degrees(frame.fixed_coords[names[0]])
    if not (abs(degrees.values) <= 90.001).all():
        raise InputError(
            say(
                "{weights} needs degrees from -90 to 90, and {!r} has others, or missing values.",
                names[0],
                weights="coslat",
            ),
            say("Correct them, or pass {} of weights.", _AN_ARRAY),
        )
    # A pole's cosine is 6e-17, not 0, so its cells keep a signal.
    cosines = np.cos(np.deg2rad(degrees.values.clip(-90, 90)))
    return xr.DataArray(np.sqrt(cosines), dims=degrees.dims)


def with_longitudes_of(other: xr.DataArray, frame: Frame) -> xr.DataArray:
    """Shift longitudes by 360 degrees, where that brings them into the frame's range."""
    for name in _candidates(frame, "longitude"):
        coord = other.coords.variables.get(name)
        if coord is None or coord.dtype.kind not in "iuf":
            continue
        ours, theirs = frame.fixed_coords[name].to_numpy(), coord.to_numpy()
        west = np.nanmin(ours) - _LONGITUDE_TOLERANCE
        east = np.nanmax(ours) + _LONGITUDE_TOLERANCE
        shifted = theirs + 360 * ((theirs < west).astype(np.int16) - (theirs > east))
        is_inside = (west <= shifted) & (shifted <= east)
        if coord.dims == (name,):  # A grid may have both -180 and 180.
            is_inside &= ~np.isin(shifted, theirs)
        if (shifted != theirs)[is_inside].any():
            values = np.where(is_inside, shifted, theirs)
            other = other.assign_coords(
                {name: coord.to_base_variable().copy(data=values)}
            )
    return other
