"""A result with what CF asks of a file. No value of the result is read or copied."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._labels.cf import (
    BOUNDS_ATTRIBUTES,
    Metadata,
    grid_mappings,
    has_dates,
    reference,
)
from xtfm._time.calendar import Calendar
from xtfm._version import __version__

from .marks import saved_marks


def _continued(
    labels: xr.Variable, bounds: xr.Variable, ahead: xr.Variable
) -> xr.Variable | None:
    """Give the bounds of the periods that follow some labels, if those are `ahead`."""
    if labels.ndim != 1 or labels.dims != ahead.dims:
        return None
    order = np.argsort(labels.values)
    labels, bounds = labels[order], bounds[order]

    def following(past: xr.Variable) -> np.ndarray | None:
        with suppress(InputError):
            calendar = Calendar(past.to_index(), str(labels.dims[0]))
            if calendar.is_even:
                return np.asarray(calendar.next_labels(ahead.size))
        return None

    expected = following(labels)
    with suppress(TypeError):  # Dates of another calendar.
        if expected is None or not np.array_equal(expected, ahead.values):
            return None
        sides = [following(bounds[:, side]) for side in range(bounds.shape[1])]
        known = [side for side in sides if side is not None]
        if len(known) == len(sides):
            return xr.Variable(bounds.dims, np.stack(known, axis=1))
    return None


def _add_bounds(ds: xr.Dataset, metadata: Metadata) -> None:
    for name, (key, bounds_name, labels, known) in metadata.bounds.items():
        if name not in ds.coords or bounds_name in {*ds.variables, *ds.dims}:
            continue
        coord, vertices = ds.variables[name], known.dims[-1]
        bounds = metadata.bounds_at(name, coord)
        if bounds is None and key == "bounds":
            bounds = _continued(labels, known, coord)
        is_free = vertices not in ds.variables and (
            ds.sizes.get(vertices, known.shape[-1]) == known.shape[-1]
        )
        if bounds is None or not is_free:
            continue
        bounds.encoding = {"_FillValue": None}
        if has_dates(bounds):
            # CF has one unit for both, and bounds may lie between whole numbers of it.
            written = xr.coders.CFDatetimeCoder().encode(coord.to_base_variable())
            units = {part: written.attrs[part] for part in ("units", "calendar")}
            coord.encoding |= units
            bounds.encoding |= units | {"dtype": "float64"}
        coord.attrs[key] = bounds_name
        ds.coords[bounds_name] = bounds


def with_conventions(ds: xr.Dataset, action: str, when: str = "") -> xr.Dataset:
    """Add the grid mapping, bounds, time units and global attributes that a result carries.

    The history gains a line that starts with `when` and ends with `action`.
    """
    ds = ds.copy()
    metadata = Metadata.carried_by(*ds.variables.values())
    coords = ds.coords.variables
    for name, coord in coords.items():
        coord.encoding |= metadata.coordinate_encoding(name, coord)
    for name in [*ds.data_vars, *saved_marks(coords).imputed]:
        variable = ds.variables[name]
        variable.attrs.pop("grid_mapping", None)
        variable.attrs |= metadata.mapping_attrs(variable.dims, coords)
    _add_bounds(ds, metadata)
    ds.attrs = {**metadata.attrs, **ds.attrs}
    line = f"{when} xtfm {__version__}: {action}".lstrip()
    earlier = map(str, np.ravel(metadata.attrs.get("history", [])))
    ds.attrs["history"] = "\n".join([line, *earlier])
    return ds


def list_coordinates(ds: xr.Dataset) -> None:
    """Have each variable name only the coordinates that locate its values.

    xarray names the rest in the global attribute ``coordinates``. So it still opens them
    as coordinates, and cdo does not try to make a grid of them.
    """
    marks = saved_marks(ds.coords.variables)
    bounds: set[Hashable] = {
        reference(v, key) for v in ds.variables.values() for key in BOUNDS_ATTRIBUTES
    }
    mappings = {
        name
        for name, coord in ds.coords.variables.items()
        if "grid_mapping_name" in coord.attrs
    }
    for variable in ds.variables.values():
        mappings.update(grid_mappings(reference(variable, "grid_mapping")))
    apart = {*ds.dims, *marks.imputed, *marks.spellings, *bounds, *mappings}
    for name in [*ds.data_vars, *marks.imputed]:
        variable = ds.variables[name]
        listed = [
            str(key)
            for key, coord in ds.coords.variables.items()
            if key not in apart
            # A result may have left its scalars out already.
            and (coord.ndim or "coordinates" not in variable.encoding)
            and " " not in str(key)
            and set(coord.dims) <= set(variable.dims)
        ]
        variable.encoding["coordinates"] = " ".join(listed) or None
    for name in bounds.intersection(ds.variables):
        ds.variables[name].encoding["coordinates"] = None
