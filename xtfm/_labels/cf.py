"""What a CF file says beside an array: its grid mapping, bounds, time units and attributes.

A DataArray has no place for bounds or global attributes, so they travel in its encoding.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from .attributes import SCORE, Attributes, inherited_attrs, portable_attrs
from .coords import are_equal

Coords = Mapping[Any, xr.Variable]

#: The key in an encoding. xarray writes no key that it does not know.
CARRIED = "xtfm_metadata"
#: The attributes by which a coordinate names the limits of its cells.
BOUNDS_ATTRIBUTES = ("bounds", "climatology")
#: Global attributes that describe one file's own layout.
_OF_ONE_FILE = re.compile(r"xtfm_.*|external_variables")
#: The axis, standard name or units of a coordinate that a grid mapping applies to.
_HORIZONTAL = re.compile(
    r"[XY]|projection_[xy]_.*|(grid_)?(lat|long)itude|degrees?_?(north|east|N|E)"
)


def reference(variable: xr.Variable, key: str) -> str:
    """Read an attribute that names variables, which xarray may have moved to the encoding."""
    text = variable.attrs.get(key, variable.encoding.get(key))
    return text.strip() if isinstance(text, str) else ""


def grid_mappings(text: str) -> dict[str, list[str]]:
    """Give the coordinates of each mapping in "crs: x y", or none for a plain "crs"."""
    if ":" not in text:
        return {text: []} if text else {}
    parts = re.split(r"([^\s:]+)\s*:", text)[1:]
    return dict(zip(parts[::2], map(str.split, parts[1::2]), strict=True))


def _horizontal_dims(da: xr.DataArray, time_dim: str) -> list[str]:
    """Name the dims that a map needs. If no coordinate says, they are the last two."""
    dims = [str(dim) for dim in da.dims if dim != time_dim]
    marked = {
        dim
        for coord in da.coords.variables.values()
        for key in ("axis", "standard_name", "units")
        if _HORIZONTAL.fullmatch(str(coord.attrs.get(key)))
        for dim in coord.dims
    }
    return [dim for dim in dims if dim in marked] or dims[-2:]


def _time_units(coord: xr.Variable) -> dict[str, str]:
    """Say how a file counted dates, in a type that is wide enough for later ones too."""
    encoding = coord.encoding
    if coord.dtype.kind not in "MO" or " since " not in str(encoding.get("units")):
        return {}
    is_whole = np.dtype(encoding.get("dtype", float)).kind in "iu"
    kept = {key: str(encoding[key]) for key in ("units", "calendar") if key in encoding}
    return kept | {"dtype": "int64" if is_whole else "float64"}


def has_dates(variable: xr.Variable) -> bool:
    """Say whether a variable holds dates of numpy or cftime."""
    if variable.dtype.kind == "O" and variable.size:
        return type(variable.values.flat[0]).__module__.startswith("cftime")
    return isinstance(variable.dtype, np.dtype) and variable.dtype.kind == "M"


@dataclass(frozen=True)
class Metadata:
    """The part of a file that results keep, and that is no coordinate of the data."""

    #: The global attributes.
    attrs: Attributes = field(default_factory=dict)
    grid_mapping: str = ""
    #: A result has the grid mapping only if it has these dims.
    mapped_dims: list[str] = field(default_factory=list)
    #: Whether the values were in single precision.
    is_single: bool = False
    #: The encoding of each coordinate of dates.
    time_units: dict[str, dict[str, str]] = field(default_factory=dict)
    #: By coordinate: the attribute, the name that it gives, the labels, and their bounds.
    bounds: dict[str, tuple[str, str, xr.Variable, xr.Variable]] = field(
        default_factory=dict
    )

    @classmethod
    def carried_by(cls, *variables: xr.Variable) -> "Metadata":
        """Take what the first of some variables has in its encoding."""
        carried = (v.encoding[CARRIED] for v in variables if CARRIED in v.encoding)
        return cls(**next(carried, {}))

    @classmethod
    def of(cls, da: xr.DataArray, time_dim: str) -> "Metadata":
        """Read an array's attributes and encodings."""
        carried = cls.carried_by(da.variable)
        text = reference(da.variable, "grid_mapping") or carried.grid_mapping
        units = {str(k): _time_units(v) for k, v in da.coords.variables.items()}
        return replace(
            carried,
            grid_mapping=text,
            is_single=da.dtype == np.float32,
            mapped_dims=_horizontal_dims(da, time_dim) if text else [],
            time_units={name: kept for name, kept in units.items() if kept},
        )

    @property
    def encoding(self) -> dict[str, Any]:
        """The encoding that carries this. Its types are public, so that it pickles anywhere."""
        return {CARRIED: dict(vars(self))} if any(vars(self).values()) else {}

    def updated(self, new: "Metadata", same_periods: bool) -> "Metadata":
        """Let what other data says take the place of this."""
        attrs = {
            name: value
            for name, value in self.attrs.items()
            if same_periods or not name.startswith("time_coverage_")
        }
        mapped = new if new.grid_mapping else self
        return replace(
            mapped,
            attrs=new.attrs or attrs,
            is_single=self.is_single,
            time_units=self.time_units | new.time_units,
            bounds=self.bounds | new.bounds,
        )

    def mapping_attrs(self, dims: Any, coords: Coords) -> dict[str, str]:
        """Give the attribute ``grid_mapping``, as far as an array has what it names."""
        if not self.grid_mapping or not set(dims).issuperset(self.mapped_dims):
            return {}
        text = " ".join(
            f"{name}: {' '.join(axes)}" if axes else name
            for name, axes in grid_mappings(self.grid_mapping).items()
            if all(key in coords for key in (name, *axes))
        )
        return {"grid_mapping": text} if text else {}

    def coordinate_encoding(self, name: Hashable, coord: xr.Variable) -> dict[str, Any]:
        """Say how a coordinate is written. CF allows it no fill value."""
        if name in self.time_units and has_dates(coord):
            return {"_FillValue": None, **self.time_units[str(name)]}
        return {"_FillValue": None} if coord.dtype.kind == "f" else {}

    def bounds_at(self, name: str, coord: xr.Variable) -> xr.Variable | None:
        """Give the bounds of a coordinate's labels, or None unless all of them are known."""
        *_, labels, bounds = self.bounds[name]
        if set(labels.dims) != set(coord.dims):
            return None
        if are_equal(labels.transpose(*coord.dims), coord):
            return bounds.transpose(*coord.dims, ...).copy(deep=False)
        if coord.ndim != 1 or not (known := labels.to_index()).is_unique:
            return None
        try:
            positions = known.get_indexer(coord.to_index())
        except TypeError:  # Dates of another calendar.
            return None
        return bounds[positions] if (positions >= 0).all() else None


def _global_attrs(attrs: Mapping[Hashable, Any]) -> Attributes:
    is_scored = SCORE[0] in attrs
    return {
        name: value
        for name, value in portable_attrs(inherited_attrs(attrs, {})).items()
        if not _OF_ONE_FILE.fullmatch(name)
        and not (is_scored and name in (*SCORE, "level"))
    }


def with_metadata(da: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Give a variable what it leaves behind in its Dataset. No value of it is read."""
    mappings = {
        # Joining files repeats the mapping along time. Only its attributes matter.
        name: ((), np.int32(0), ds.variables[name].attrs)
        for name in grid_mappings(reference(da.variable, "grid_mapping"))
        if name in ds.variables and name not in da.coords and name != da.name
    }
    bounds = {}
    for name, coord in da.coords.variables.items():
        for key in BOUNDS_ATTRIBUTES:
            limits = ds.variables.get(reference(coord, key))
            if (
                limits is not None
                and coord.ndim < da.ndim
                and limits.ndim == coord.ndim + 1
                and set(coord.dims) == set(limits.dims) & set(da.dims)
                and (limits.dtype.kind in "iuf" or has_dates(limits))
                and has_dates(limits) == has_dates(coord)
            ):
                limits = limits.compute().transpose(*coord.dims, ...)
                bounds[str(name)] = (
                    key,
                    reference(coord, key),
                    xr.Variable(coord.dims, coord.to_numpy()),
                    xr.Variable(limits.dims, limits.to_numpy()),
                )
    da = da.assign_coords(mappings)
    carried = Metadata.carried_by(da.variable)
    metadata = carried.updated(Metadata(_global_attrs(ds.attrs), bounds=bounds), True)
    da.encoding = da.encoding | metadata.encoding
    return da


def without_scalar_levels(ds: xr.Dataset) -> xr.Dataset:
    """Have a file name scalar coordinates globally, where xarray still finds them.

    cdo takes a dim such as ``component`` for the levels, and fails on a height beside it.
    """
    coords = ds.coords.variables
    if all(coord.ndim for coord in coords.values()):
        return ds
    ds = ds.copy()
    for variable in (ds.variables[name] for name in ds.data_vars):
        listed = (
            str(name)
            for name, coord in coords.items()
            if coord.ndim
            and name not in ds.dims
            and " " not in str(name)
            and set(coord.dims) <= set(variable.dims)
        )
        variable.encoding["coordinates"] = " ".join(listed) or None
    return ds
