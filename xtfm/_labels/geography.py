"""Finding latitudes and longitudes, by their CF attributes or their usual names."""

import re

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, quoted, say

from .frame import Frame

_AN_ARRAY = InPython("a DataArray", "a variable")
_SAME_DEGREES = 1e-3
_SIDES = {"latitude": "(north|n)", "longitude": "(east|e)"}
_NAMES = {"latitude": "lat(itude)?", "longitude": "lon(g|gitude)?"}


def _evidence(name: str, variable: xr.Variable, kind: str) -> int:
    """Say how surely a coordinate is a latitude or a longitude: 0 for not at all."""
    standard, units = (
        str(variable.attrs.get(key, "")) for key in ("standard_name", "units")
    )
    if variable.dtype.kind not in "iuf":
        return 0
    if standard == kind or re.fullmatch(
        f"degrees?_?{_SIDES[kind]}", units, re.IGNORECASE
    ):
        return 3
    if re.fullmatch(f"(.+_)?(x|t|u|c|geo)?{_NAMES[kind]}s?(_.+)?", name, re.IGNORECASE):
        return 2 - (standard == f"grid_{kind}")
    # The axes of a grid with a rotated pole.
    return int(standard == f"grid_{kind}" or name == f"r{kind[:3]}")


def _candidates(frame: Frame, kind: str) -> dict[str, int]:
    found = {name: _evidence(name, v, kind) for name, v in frame.fixed_coords.items()}
    return {name: evidence for name, evidence in found.items() if evidence}


def _in_degrees(variable: xr.Variable) -> xr.Variable:
    values = variable.to_numpy().astype(np.float64)
    in_radians = str(variable.attrs.get("units", "")).lower().startswith("rad")
    return xr.Variable(variable.dims, np.rad2deg(values) if in_radians else values)


def _likeliest(frame: Frame, candidates: dict[str, int]) -> list[str]:
    best = [name for name in candidates if candidates[name] == max(candidates.values())]
    return [name for name in best if name in frame.dims] or best


def place(frame: Frame) -> dict[str, xr.Variable]:
    """Give the longitude and the latitude by name, or nothing unless there are both."""
    names = [
        _likeliest(frame, _candidates(frame, kind))
        for kind in ("longitude", "latitude")
    ]
    if not all(names):
        return {}
    return {found[0]: _in_degrees(frame.fixed_coords[found[0]]) for found in names}


def area_weights(frame: Frame) -> xr.DataArray:
    """Give the root of the cosine of latitude, in the frame's own order."""
    candidates = _candidates(frame, "latitude")
    # On a rotated grid, a cell's area follows the grid's own latitude.
    rotated = {name: 1 for name, evidence in candidates.items() if evidence == 1}
    names = _likeliest(frame, rotated or candidates)
    if len(names) != 1:
        found = (
            f"several: {quoted(names)}"
            if names
            else f"none among {quoted(frame.fixed_coords, 10) or 'them'}"
        )
        raise InputError(
            say(
                "{weights} needs one latitude among the coordinates, and finds {}.",
                found,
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
    """Turn longitudes by a whole circle, where that brings them into the frame's range."""
    for name in _candidates(frame, "longitude"):
        if (
            name not in other.coords
            or (given := other.coords.variables[name]).dtype.kind not in "iuf"
        ):
            continue
        own, values = frame.fixed_coords[name].to_numpy(), given.to_numpy()
        west, east = np.nanmin(own) - _SAME_DEGREES, np.nanmax(own) + _SAME_DEGREES
        turned = values + 360 * ((values < west).astype(np.int16) - (values > east))
        is_inside = (west <= turned) & (turned <= east)
        if given.dims == (name,):  # A grid may have both -180 and 180.
            is_inside &= ~np.isin(turned, values)
        if (turned != values)[is_inside].any():
            moved = given.to_base_variable().copy(
                data=np.where(is_inside, turned, values)
            )
            other = other.assign_coords({name: moved})
    return other
