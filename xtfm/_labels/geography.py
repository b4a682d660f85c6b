"""Finding latitudes, longitudes and levels, by their CF attributes or their usual names."""

import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError, WeightsWarning, warn
from xtfm._base.messages import InPython, quote_items, say
from xtfm._linalg.blocks import Array

from .frame import Frame

_AN_ARRAY = InPython("a DataArray", "a variable")
#: A longitude this many degrees outside a grid's range still counts as inside.
_LONGITUDE_TOLERANCE = 1e-3
_DIRECTIONS = {"latitude": "(north|n)", "longitude": "(east|e)"}
_NAMES = {"latitude": "lat(itude)?", "longitude": "lon(g|gitude)?"}
_PRESSURE_UNITS = "[hk]?pa|[md]?bars?|mb|(milli|deci)bars?|(hecto)?pascals?"
_DOWNWARD_NAMES = r"(\w+_)?(plev\d*|pressure(_level)?|depth[tuvw]?)|isobaric\w*"
_UPWARD_NAMES = "height|altitude"
#: The steps of a regular or a Gaussian grid are within this share of their median.
_EVEN_STEPS = 0.1
#: This share of its steps may skip rows, as where land was dropped.
_MAX_SKIPS = 0.1
#: Some regular grids end in a half cell beyond this latitude.
_POLAR_CAP = 88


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


def mapped_dims(frame: Frame) -> list[str]:
    """Give the dims along which the longitude or the latitude runs."""
    coords = lon_lat_coords(frame).values()
    return [dim for dim in frame.dims if any(dim in coord.dims for coord in coords)]


def stack_of_map(frame: Frame) -> dict[str, tuple[str, ...]]:
    """Give the argument `stack` that makes one dim of a map's two, or else nothing."""
    dims = mapped_dims(frame)
    return {"space": tuple(dims)} if len(dims) > 1 and not frame.stacks else {}


def vertical_sign(frame: Frame, dim: str) -> int:
    """Give 1 if a dim's labels rise upwards, -1 for pressure or depth, and 0 if it is no level."""
    coord = frame.coords.get(dim)
    if coord is None or coord.dtype.kind not in "iuf":
        return 0
    positive, units, standard_name = (
        str(coord.attrs.get(key, "")).lower()
        for key in ("positive", "units", "standard_name")
    )
    if positive in ("up", "down"):
        return 1 if positive == "up" else -1
    name = standard_name or dim.lower()
    is_usual_levels = name in ("lev", "level") and np.isin([500, 850], coord).all()
    if re.fullmatch(_PRESSURE_UNITS, units) or is_usual_levels:
        return -1
    if re.fullmatch(_DOWNWARD_NAMES, name):
        return -1 if (coord.values > 0).any() else 1  # Depths may be negative.
    return int(bool(re.fullmatch(_UPWARD_NAMES, name)))


def _is_even(degrees: Array) -> bool:
    """Say whether some places lie on evenly spaced lines, of which a few may be absent."""
    steps = np.diff(np.unique(degrees))
    steps = steps[steps > _LONGITUDE_TOLERANCE]
    if len(steps) < 2:
        return True
    ratios = steps / np.median(steps)
    skips = ratios > 1.5
    is_usual = abs(ratios[~skips] - 1) <= _EVEN_STEPS
    return bool(is_usual.all() and skips.sum() <= max(1, _MAX_SKIPS * len(steps)))


def _warn_unless_regular(frame: Frame, name: str, is_rotated: bool) -> None:
    """Warn if the cells do not all span the same degrees, so that the cosine is not their area."""
    latitudes = _in_degrees(frame.fixed_coords[name]).values
    lines = {name: latitudes[abs(latitudes) < _POLAR_CAP]}
    if not is_rotated:
        for key, longitudes in list(lon_lat_coords(frame).items())[:1]:
            lines[key] = longitudes.values % 360
    if uneven := [key for key, degrees in lines.items() if not _is_even(degrees)]:
        warn(
            WeightsWarning(
                say(
                    "{weights} takes the cosine of latitude for a cell's area. That is wrong "
                    "here, since {!r} is not evenly spaced, as on a projected grid, a curved "
                    "grid or a mesh.",
                    uneven[0],
                    weights="coslat",
                ),
                InPython(
                    "Pass the root of each cell's area, as in weights=np.sqrt(area).",
                    "Give --weights a variable that holds the root of each cell's area.",
                ),
                "Cells of equal area need no weights.",
            )
        )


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
    _warn_unless_regular(frame, names[0], bool(rotated))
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


def longitude_order(
    result: xr.Coordinates, da: xr.DataArray, frame: Frame
) -> dict[str, Array]:
    """Give the positions that put a result back in the order of data with shifted longitudes."""
    shifted, orders = with_longitudes_of(da, frame), {}
    for name in _candidates(frame, "longitude"):
        if name in result and name in da.coords and da[name].ndim == 1:
            labels = da[name].variable.to_index()
            if labels.is_unique and not labels.equals(
                shifted[name].variable.to_index()
            ):
                places = labels.get_indexer(result[name].values)
                orders[str(da[name].dims[0])] = np.argsort(places, kind="stable")
    return orders
