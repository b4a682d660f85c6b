"""What a save may replace. All else is refused before anything is written."""

import errno
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items
from xtfm._base.paths import PathLike
from xtfm._base.process_lock import PROCESS_LOCK
from xtfm._preprocess.stored import DamageError

from .atomic import backup_of, check_writable, occupied_path_error, replacing
from .contents import fit_variable_names, read_contents
from .opening import Header, is_netcdf, read_header
from .suffixes import ZARR, check_suffix

#: The files of zarr's formats 3 and 2, and the one that a look in macOS's Finder leaves.
_METADATA = {"zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata", ".DS_Store"}
#: The names of zarr's chunk files and their folders.
_CHUNK = re.compile(r"c|\d+(\.\d+)*")
#: In the store of a result that is no fit, the variables that were saved, as JSON.
OWN_VARIABLES = "xtfm_variables"


@contextmanager
def saving(path: PathLike, written: str) -> Iterator[Path]:
    """Check a path for a format, and give a draft that replaces it on success."""
    check_target = folder_target if written == ZARR else file_target
    with PROCESS_LOCK:
        target = check_target(path)
        check_suffix(path, written)
        with replacing(target) as draft:
            yield draft


def file_target(path: PathLike) -> Path:
    """Resolve the place for a file, and refuse to replace data that is in use."""
    target = check_writable(path, folder=False)
    is_in_use = target.exists() and _is_open(target) and is_netcdf(target)
    if is_in_use and not _holds_only_a_fit(target):
        raise PermissionError(
            errno.EBUSY,
            "The file is open and holds other variables than a fit's, which saving "
            "would destroy; choose another path",
            str(target),
        )
    return target


def _holds_only_a_fit(file: Path) -> bool:
    if (saved := _read_saved_names(file)) is None:
        return False
    header, names = saved
    return not header.groups and header.variables.keys() <= names


def folder_target(path: PathLike) -> Path:
    """Resolve the place for a zarr store, and refuse to delete what xtfm did not save."""
    target = check_writable(path, folder=True)
    backup = backup_of(target)
    if backup.is_symlink():
        raise occupied_path_error("link", backup)
    for folder in (target, check_writable(backup, folder=True)):
        if folder.exists() and (foreign := _foreign_entries(folder)):
            raise FileExistsError(
                errno.EEXIST,
                f"The folder holds something other than an xtfm fit or result "
                f"({quote_items(foreign)}), which saving would delete; choose another path",
                str(folder),
            )
        for entry in folder.rglob("*"):
            check_writable(entry, folder=entry.is_dir())
    return target


def _read_saved_names(path: Path) -> tuple[Header, set[str]] | None:
    """Give the header of a stored fit or result, and the names of its own variables."""
    try:
        header = read_header(path)
        if path.is_dir():
            with suppress(KeyError, TypeError, ValueError):
                return header, set(json.loads(header.attrs[OWN_VARIABLES]))
        contents = read_contents(header.attrs, str(path))
    except (InputError, DamageError):
        return None
    return header, set(map(str, fit_variable_names(header.variables, contents)))


def _foreign_entries(folder: Path) -> list[str]:
    """Name what a folder holds that a save did not write. Attributes do not count."""
    if (saved := _read_saved_names(folder)) is None:
        return sorted(entry.name for entry in folder.iterdir())
    header, names = saved
    arrays = names.intersection(header.variables)

    def foreign_in(within: Path) -> Iterator[str]:
        for entry in sorted(within.iterdir()):
            if within == folder:
                is_array = entry.name in arrays
            else:
                is_array = bool(_CHUNK.fullmatch(entry.name))
            is_metadata = entry.name in _METADATA and entry.is_file()
            if entry.is_symlink() or not (is_array or is_metadata):
                yield entry.relative_to(folder).as_posix()
            elif entry.is_dir():
                yield from foreign_in(entry)

    return list(foreign_in(folder))


def _is_open(file: Path) -> bool:
    """Say whether this process has a file open, or HDF5 has locked it in any."""
    if sys.platform == "win32":
        return False  # Windows itself refuses to replace an open file.
    import fcntl

    identity = file.stat()
    with suppress(FileNotFoundError):
        for descriptor in Path("/dev/fd").iterdir():
            with suppress(OSError):  # The listing's own descriptor is closed by now.
                if os.path.samestat(os.fstat(int(descriptor.name)), identity):
                    return True
    try:
        with file.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
