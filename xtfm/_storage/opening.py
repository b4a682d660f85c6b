"""Opening a netCDF file or a zarr store, or only its header."""

import errno
import os
import re
import tempfile
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from xtfm._base.errors import InputError, import_extra
from xtfm._base.paths import expand_home
from xtfm._base.process_lock import PROCESS_LOCK, ignoring

#: The first bytes of netCDF-4 files, and of the three classic formats.
_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
#: netCDF takes a backslash for a slash, and fails on bytes that are not UTF-8.
_MISREAD_BY_NETCDF = re.compile(r"[\\\udc80-\udcff]")


class Header(NamedTuple):
    """What a file says that it holds. The variables have shapes and types, no values."""

    variables: dict[Hashable, xr.Variable]
    attrs: dict[str, Any]
    #: The groups of a netCDF file.
    groups: list[str]


def is_local(store: Any) -> bool:
    """Tell a path from a URL or a store object."""
    return isinstance(store, str | os.PathLike) and "://" not in str(store)


def is_netcdf(file: Path) -> bool:
    """Say whether a regular file starts as netCDF does."""
    with file.open("rb") as stream:
        return stream.read(4) in _NETCDF_STARTS


@contextmanager
def netcdf_name(file: Path) -> Iterator[Path]:
    """Give a name by which netCDF finds a file: a link, if it would misread the path."""
    if os.name == "nt" or not _MISREAD_BY_NETCDF.search(str(file.absolute())):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        (link := Path(folder, "link.nc")).symlink_to(file.absolute())
        yield link


def local_store(folder: Path, read_only: bool = False) -> Any:
    """Give a folder as a store, since zarr takes a name with "::" for a chain of URLs."""
    from zarr.storage import LocalStore

    return LocalStore(folder, read_only=read_only)


@contextmanager
def _opening(source: Any, cleanup: ExitStack) -> Iterator[tuple[Any, bool]]:
    """Give a source and whether it is a file, and word a library's failure to open it."""
    if is_local(source):
        source = expand_home(source)
        if not source.exists():
            raise FileNotFoundError(errno.ENOENT, "There is no such file", str(source))
    is_file = isinstance(source, Path) and source.is_file()
    if not is_file:
        import_extra("zarr", "zarr", f"Opening {source} as a zarr store")
    try:
        location = source
        if is_file:
            location = cleanup.enter_context(netcdf_name(source))
        elif isinstance(source, Path):
            location = local_store(source, read_only=True)
        # zarr remarks on any file beside the arrays, such as a user's note.
        with ignoring("Object at .* is not recognized"):
            yield location, is_file
    except (PermissionError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # Corrupt metadata fails in the libraries in many ways.
        raise InputError(
            f"{source} is not a readable netCDF file or zarr store: it is of another kind, "
            f"or was damaged or edited ({error})."
        ) from error


@contextmanager
def open_dataset(source: Any, **options: Any) -> Iterator[xr.Dataset]:
    """Open a netCDF file or a zarr store lazily, or say that it is neither."""
    with ExitStack() as cleanup:
        with _opening(source, cleanup) as (location, is_file):
            if is_file:
                ds = xr.open_dataset(location, engine="netcdf4", **options)
            else:
                ds = xr.open_dataset(
                    location, engine="zarr", consolidated=False, **options
                )
        try:
            yield ds
        finally:
            with PROCESS_LOCK:
                ds.close()


def read_header(source: Any) -> Header:
    """Read no value at all, whereas `open_dataset` loads all text and every index."""
    with ExitStack() as cleanup, _opening(source, cleanup) as (location, is_file):
        store: Any
        if is_file:
            store = xr.backends.NetCDF4DataStore.open(location)
        else:
            store = xr.backends.ZarrStore.open_group(
                location, mode="r", consolidated=False
            )
        with closing(store):
            groups = list(store.ds.groups) if is_file else []
            return Header(dict(store.get_variables()), dict(store.get_attrs()), groups)
