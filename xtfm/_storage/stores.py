"""Saving a record as a netCDF file or a zarr store, and reading it again."""

from pathlib import Path
from typing import Any

import xarray as xr

from xtfm._base.errors import import_extra
from xtfm._base.paths import PathLike, resolve_links
from xtfm._base.process_lock import PROCESS_LOCK
from xtfm._fit.record import Record
from xtfm._passes.executor import SILENT, Progress

from .atomic import backup_of, occupied_path_error
from .contents import fit_variable_names, read_contents
from .format import to_dataset
from .integrity import check_size
from .opening import is_local, local_store, netcdf_name, open_dataset, read_header
from .restoring import from_dataset, reporting_damage
from .streaming import is_lazy, stream
from .suffixes import NETCDF, ZARR
from .targets import saving


def save_netcdf(ds: xr.Dataset, path: PathLike, progress: Progress = SILENT) -> None:
    """Write a netCDF-4 file. An old file survives a failed save."""
    with saving(path, NETCDF) as draft, netcdf_name(draft) as name:
        if is_lazy(ds):
            store = xr.backends.NetCDF4DataStore.open(name, mode="w")
            stream(ds, store, "chunksizes", progress)
        else:
            ds.to_netcdf(name, engine="netcdf4")


def save_zarr(ds: xr.Dataset, path: PathLike, progress: Progress = SILENT) -> None:
    """Write a zarr store in a folder. An old store survives a failed save."""
    with saving(path, ZARR) as draft:
        if is_lazy(ds):
            # Blocks are written one at a time, so they may share a chunk.
            store = xr.backends.ZarrStore.open_group(
                local_store(draft), mode="w-", consolidated=False, safe_chunks=False
            )
            stream(ds, store, "chunks", progress)
        else:
            ds.to_zarr(local_store(draft), mode="w-", consolidated=False)


def write_netcdf(record: Record, path: PathLike) -> None:
    """Save a record as a netCDF-4 file."""
    with PROCESS_LOCK:  # xarray changes the warning filters as it builds a Dataset.
        save_netcdf(to_dataset(record), path)


def require_zarr() -> None:
    """Refuse to go on without the library that writes stores."""
    import_extra("zarr", "zarr", "Saving to zarr")


def write_zarr(record: Record, store: Any) -> None:
    """Save a record as a zarr store."""
    require_zarr()
    with PROCESS_LOCK:
        ds = to_dataset(record)
    if is_local(store):
        save_zarr(ds, store)
        return
    # Nothing can be renamed there, so overwriting could not be made safe.
    try:
        with PROCESS_LOCK:
            ds.to_zarr(store, mode="w-", consolidated=False)
    except FileExistsError as error:
        raise occupied_path_error("store that is not empty", str(store)) from error


def _bytes_on_disk(path: Path) -> int:
    files = filter(Path.is_file, (path, *path.rglob("*")))
    return sum(file.stat().st_size for file in files)


def read(source: Any) -> Record:
    """Read a record from a file, a store or a Dataset, and leave nothing open."""
    # Held throughout, so that no thread replaces the file between its header and its values.
    with PROCESS_LOCK:
        return _read(source)


def _read(source: Any) -> Record:
    if isinstance(source, xr.Dataset):
        return from_dataset(source, "The Dataset")
    if is_local(source):
        path = resolve_links(source)
        if not path.exists() and backup_of(path).is_dir():
            source = backup_of(path)  # A crash came between the two renames of a save.
    origin, header = str(source), read_header(source)
    with reporting_damage(origin):
        contents = read_contents(header.attrs, origin)
        names = fit_variable_names(header.variables, contents)
        kept = {name: v for name, v in header.variables.items() if name in names}
        if is_local(source):
            check_size(kept, _bytes_on_disk(resolve_links(source)))
    with open_dataset(
        source,
        drop_variables=header.variables.keys() - names,
        decode_times=False,
        decode_timedelta=False,
    ) as ds:
        return from_dataset(ds, origin)
