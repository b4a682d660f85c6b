"""Any result as a netCDF file or a zarr store."""

import json
import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputTypeError
from xtfm._base.paths import PathLike
from xtfm._labels.cf import CARRIED
from xtfm._passes.executor import SILENT, Progress
from xtfm._storage import coordinates
from xtfm._storage.stores import require_zarr, save_netcdf, save_zarr
from xtfm._storage.targets import OWN_VARIABLES

from .conventions import list_coordinates
from .marks import saved_marks, unused_name

#: Files hold dates in UTC, and this attribute names the zone that they had.
_ZONE_ATTRIBUTE = "xtfm_time_zone"
#: The most bytes that a name may have.
_MAX_NAME_BYTES = 255
#: A longer name is cut to this, which leaves room to make it distinct.
_CUT_NAME_BYTES = 240
#: The names that a zarr store uses itself.
_ZARR_METADATA = re.compile(r"\.{1,2}|zarr\.json|\.z(array|attrs|group|metadata)")


def _legal_name(wish: str, is_zarr: bool) -> str:
    """Give the nearest name that the format can hold."""
    if is_zarr:
        name = re.sub(r"[/\\\x00]", "_", wish)
        is_allowed = not _ZARR_METADATA.fullmatch(name)
    else:
        name = re.sub(r"[/\x00-\x1f\x7f]| $", "_", unicodedata.normalize("NFC", wish))
        is_allowed = bool(re.match(r"\w|[^\x00-\x7f]", name))
    if not (name and is_allowed):
        name = f"_{name}"
    if len(name.encode()) > _MAX_NAME_BYTES:
        return name.encode()[:_CUT_NAME_BYTES].decode(errors="ignore")
    return name


def new_names(ds: xr.Dataset, is_zarr: bool) -> dict[str, str]:
    """Give a distinct substitute for each name that the format cannot hold."""
    names = list(dict.fromkeys(map(str, [*ds.variables, *ds.dims])))
    substitutes: dict[str, str] = {}
    for name in names:
        legal = _legal_name(name, is_zarr)
        if legal != name:
            substitutes[name] = unused_name(legal, [*names, *substitutes.values()])
    return substitutes


def restore_time_zones(da: xr.DataArray) -> xr.DataArray:
    """Put dates that were written in UTC back in their zone."""
    for dim, index in da.indexes.items():
        attrs = dict(da[dim].attrs)
        zone = attrs.pop(_ZONE_ATTRIBUTE, None)
        if (
            isinstance(index, pd.DatetimeIndex)
            and index.tz is None
            and zone is not None
        ):
            with suppress(KeyError, ValueError):  # The system may not know the zone.
                local = index.tz_localize("UTC").tz_convert(str(zone))
                da = da.assign_coords({dim: (dim, local, attrs)})
    return da


def _encode_coordinate(variable: xr.Variable) -> tuple[Any, Any, dict[Any, Any]]:
    """Give a coordinate's dims, values and attributes. Labels of other types become text."""
    attrs = dict(variable.attrs)
    with suppress(InputTypeError):
        values, note = coordinates.encode(variable)
        if "zone" in note:
            attrs[_ZONE_ATTRIBUTE] = note["zone"]
        if note.get("labels", note)["kind"] != "json":
            return variable.dims, values, attrs
    values = variable.to_numpy().astype(object)
    values.flat[:] = list(map(str, values.flat))
    return variable.dims, values, attrs


def make_storable(ds: xr.Dataset, is_zarr: bool = False) -> xr.Dataset:
    """Give labels and names the nearest form that the format can hold."""
    stacked = [dim for dim in ds.dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)]
    ds = ds.reset_index(stacked)
    masks = saved_marks(ds.coords.variables).imputed
    for name, variable in dict(ds.coords.variables).items():
        if variable.dtype.kind == "m" or name in masks:
            continue
        dims, values, attrs = _encode_coordinate(variable)
        if "grid_mapping_name" in attrs and values.dtype.kind == "O" and not dims:
            values = np.int32(0)  # Its value means nothing, and cdo reads no text.
        encoding = {"_FillValue": None} if values.dtype.kind == "f" else {}
        if variable.dtype.kind in "MO":
            encoding |= variable.encoding
        elif CARRIED in variable.encoding:
            encoding[CARRIED] = variable.encoding[CARRIED]
        ds = ds.assign_coords({name: (dims, values, attrs, encoding)})
    renamed = new_names(ds, is_zarr)
    ds = ds.rename(renamed).copy()
    for name, substitute in renamed.items():
        if substitute in ds.variables:
            ds.variables[substitute].attrs.setdefault("long_name", name)
    return ds


def write_netcdf(ds: xr.Dataset, path: PathLike, progress: Progress = SILENT) -> None:
    """Write a netCDF-4 file. An old file survives a failed save."""
    ds = make_storable(ds)
    list_coordinates(ds)
    for name in saved_marks(ds.coords.variables).imputed:
        ds.variables[name].encoding |= {"zlib": True, "complevel": 1}
    save_netcdf(ds, path, progress)


def write_zarr(ds: xr.Dataset, path: PathLike, progress: Progress = SILENT) -> None:
    """Write a zarr store, in a place where no other data is."""
    require_zarr()
    ds = make_storable(ds, is_zarr=True)
    list_coordinates(ds)
    ds.attrs[OWN_VARIABLES] = json.dumps(list(ds.variables))
    save_zarr(ds, path, progress)
