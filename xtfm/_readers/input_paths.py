"""What kind of input a path is, and which files get read with it."""

import glob
from collections.abc import Iterable
from pathlib import Path

from xtfm._readers.codes.countries import is_code_list
from xtfm._readers.containers.files import Source, parquet_parts
from xtfm._storage.opening import is_netcdf


def holds_arrays(path: Path) -> bool:
    """Tell a netCDF file or a zarr store from a table."""
    if path.is_dir():
        return not parquet_parts(path)
    if path.suffix in (".nc", ".nc4", ".zarr"):
        return True
    return path.is_file() and is_netcdf(path)


def files_read_with(paths: Iterable[Path]) -> list[Path]:
    """List the files that paths or patterns name, and the lists of codes beside tables."""
    files: list[Path] = []
    for path in paths:
        files += [path] if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
    folders = {file.parent for file in files if not holds_arrays(file)}
    neighbours = (file for folder in folders for file in folder.iterdir())
    return files + [file for file in neighbours if is_code_list(Source(file))]
