"""Any result as a netCDF file or a zarr store."""

import json
import re
import unicodedata
from contextlib import suppress

import pandas as pd
import xarray as xr

from xtfm._base.errors import InputTypeError
from xtfm._base.paths import PathLike
from xtfm._storage import coordinates
from xtfm._storage.atomic import replacing
from xtfm._storage.stores import require_zarr
from xtfm._storage.targets import OWN_VARIABLES, file_target, folder_target

from .marks import unused_name

#: Files hold dates in UTC, and this attribute names the zone that they had.
_ZONE = "xtfm_time_zone"
#: Of the 255 bytes that a name may have, this leaves some to make it distinct.
_LONGEST_NAME, _CUT_NAME = 255, 240
_ZARR_METADATA = re.compile(r"\.{1,2}|zarr\.json|\.z(array|attrs|group|metadata)")


def _legal_name(wish: str, is_zarr: bool) -> str:
    """Give the nearest name that the format can hold."""
    if is_zarr:
        name = re.sub(r"[/\\\x00]", "_", wish)
        may_start = not _ZARR_METADATA.fullmatch(name)
    else:
        name = re.sub(r"[/\x00-\x1f\x7f]| $", "_", unicodedata.normalize("NFC", wish))
        may_start = bool(re.match(r"\w|[^\x00-\x7f]", name))
    name = name if name and may_start else f"_{name}"
    if len(name.encode()) > _LONGEST_NAME:
        return name.encode()[:_CUT_NAME].decode(errors="ignore")
    return name


def new_names(ds: xr.Dataset, is_zarr: bool) -> dict[str, str]:
    """Give a distinct substitute for each name that the format cannot hold."""
    names, found = list(dict.fromkeys(map(str, [*ds.variables, *ds.dims]))), {}
    for name in names.copy():
        if (legal := _legal_name(name, is_zarr)) != name:
            found[name] = unused_name(legal, names)
            names.append(found[name])
    return found


def restore_time_zones(da: xr.DataArray) -> xr.DataArray:
    """Put dates that `storable` wrote in UTC back in their zone."""
    for dim, index in da.indexes.items():
        attrs = dict(da[dim].attrs)
        if isinstance(index, pd.DatetimeIndex) and index.tz is None and _ZONE in attrs:
            with suppress(KeyError, ValueError):  # This machine does not know the zone.
                local = index.tz_localize("UTC").tz_convert(str(attrs.pop(_ZONE)))
                da = da.assign_coords({dim: (dim, local, attrs)})
    return da


def storable(ds: xr.Dataset, is_zarr: bool = False) -> xr.Dataset:
    """Give labels and names the nearest form that the format can hold."""
    stacked = [d for d in ds.dims if isinstance(ds.indexes.get(d), pd.MultiIndex)]
    ds = ds.reset_index(stacked)
    for name, variable in dict(ds.coords.variables).items():
        if variable.dtype.kind == "m":
            continue
        attrs = dict(variable.attrs)
        try:
            values, note = coordinates.encode(variable)
            is_plain = note.get("labels", note)["kind"] != "json"
            attrs |= {_ZONE: note["zone"]} if "zone" in note else {}
        except InputTypeError:
            is_plain = False
        if not is_plain:
            values = variable.to_numpy().astype(object)
            values.flat[:] = list(map(str, values.flat))
        ds = ds.assign_coords({name: (variable.dims, values, attrs)})
    ds = ds.rename(renamed := new_names(ds, is_zarr)).copy()
    for name, substitute in renamed.items():
        if substitute in ds.variables:
            ds.variables[substitute].attrs.setdefault("long_name", name)
    return ds


def write_netcdf(ds: xr.Dataset, path: PathLike) -> None:
    """Write a netCDF-4 file. An old file survives a failed save."""
    with replacing(file_target(path)) as draft:
        storable(ds).to_netcdf(draft, engine="netcdf4")


def write_zarr(ds: xr.Dataset, path: PathLike) -> None:
    """Write a zarr store, in a place where no other data is."""
    require_zarr()
    ds = storable(ds, is_zarr=True)
    ds.attrs[OWN_VARIABLES] = json.dumps(list(ds.variables))
    with replacing(folder_target(path)) as draft:
        ds.to_zarr(draft, mode="w-", consolidated=False)
