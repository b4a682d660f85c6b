"""Where a result is written: which paths are refused, and the format of each suffix."""

import errno
import shutil
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items
from xtfm._base.paths import resolve_links
from xtfm._labels.data_access import is_sparse
from xtfm._passes.executor import SILENT, Progress
from xtfm._storage.atomic import backup_of
from xtfm._storage.stores import require_zarr
from xtfm._storage.suffixes import (
    CSV,
    HTML,
    LATEX,
    NETCDF,
    SUFFIXES,
    WORKBOOK,
    ZARR,
    check_suffix,
    format_of,
)
from xtfm._storage.targets import file_target, folder_target

from .conventions import with_conventions
from .csv_files import fragile_texts, write_csv
from .datasets import new_names, write_netcdf, write_zarr
from .marks import Marks
from .sheets import NamedTable, long_table
from .workbook import check_sheet, check_texts, require_writer, write_workbook

#: The formats that any result can be written in.
_FORMATS = (NETCDF, ZARR, WORKBOOK, CSV)
#: No value takes fewer bytes in netCDF or CSV, which are not compressed.
_MIN_BYTES_PER_VALUE = 4


class WriteNotes(NamedTuple):
    """What a format could not hold as it was."""

    #: The texts in a CSV file that a spreadsheet would take for formulas or numbers.
    fragile_texts: list[str]
    #: The substitute for each name that netCDF or zarr does not allow.
    renamed: dict[str, str]


def is_zarr_path(path: Path) -> bool:
    """Say whether a path names a zarr store."""
    return format_of(path) == ZARR


def is_workbook_path(path: Path | None) -> bool:
    """Say whether a path names an xlsx workbook."""
    return path is not None and format_of(path) == WORKBOOK


def is_table_path(path: Path) -> bool:
    """Say whether a path names a format that is written from a table in memory."""
    return format_of(path) in (WORKBOOK, CSV)


def is_latex_path(path: Path | None) -> bool:
    """Say whether a path names a LaTeX file."""
    return path is not None and format_of(path) == LATEX


def _lies_in(path: Path, place: Path) -> bool:
    """Say whether a resolved path is a place or is inside it, by any of its names."""
    if not place.exists():
        return path.is_relative_to(place)
    ancestors = filter(Path.exists, (path, *path.parents))
    return any(ancestor.samefile(place) for ancestor in ancestors)


def check_outputs(
    output: Path | None, report: Path | None, inputs: Iterable[Path]
) -> None:
    """Refuse, before any long work, an output that would fail or destroy a file."""
    outputs = [path for path in (output, report) if path is not None]
    taken = list(map(resolve_links, inputs))
    if any(resolve_links(path).exists() for path in outputs):
        # A store's files may be links to files elsewhere.
        taken += [resolve_links(file) for folder in taken for file in folder.rglob("*")]
    for path in outputs:
        is_store = path is output and is_zarr_path(path)
        target = resolve_links(path)
        written = [target, backup_of(target)] if is_store else [target]
        if any(
            _lies_in(new, old) or (is_store and _lies_in(old, new))
            for new, old in product(written, taken)
        ):
            raise InputError(
                f"Writing {str(path)!r} would overwrite an input or another output.",
                "Choose another path.",
            )
        check_target = folder_target if is_store else file_target
        check_target(path)
        taken += written
    if report is not None:
        check_suffix(report, HTML)


def check_format(output: Path | None, is_fit: bool, has_latex: bool = False) -> None:
    """Refuse a suffix whose format cannot be written. A fit takes an unknown one for netCDF."""
    if output is None or (has_latex and is_latex_path(output)):
        return
    named = format_of(output)
    if is_workbook_path(output):
        require_writer()
    elif is_zarr_path(output):
        require_zarr()
    elif is_fit and named == CSV:
        raise InputError(
            f"A fit is several tables, which {str(output)!r} cannot hold.",
            "End the name in .xlsx for a workbook, or in .nc to open it again.",
        )
    elif is_fit:
        check_suffix(output, NETCDF)
    elif named not in _FORMATS:
        formats = (*_FORMATS, LATEX) if has_latex else _FORMATS
        suffixes = [suffix for name in formats for suffix in SUFFIXES[name]]
        raise InputError(
            f"The format of {str(output)!r} is not one that this result can be written in.",
            f"End the name in one of {quote_items(suffixes, len(suffixes))}.",
        )


def check_outlier_format(output: Path | None) -> None:
    """Refuse a suffix whose format cannot hold the table of outliers."""
    if output is not None and not is_table_path(output):
        raise InputError(
            f"The outliers are a table, which {str(output)!r} cannot hold.",
            "End the name in .xlsx or .csv.",
        )
    check_format(output, is_fit=False)


def _check_labels(da: xr.DataArray) -> None:
    for coord in da.coords.values():
        if coord.ndim == 1 and coord.dtype.kind in "OUT":
            check_texts(coord.to_numpy())


def check_sheets_by_dim(output: Path | None, da: xr.DataArray, r: Any = None) -> None:
    """Refuse a workbook that could not hold a row for each label, or the ranks' factors."""
    if not is_workbook_path(output):
        return
    _check_labels(da)
    for dim, size in da.sizes.items():
        check_sheet(str(dim), size, 1)
    ranks = list(r.values()) if isinstance(r, Mapping) else r
    if isinstance(ranks, list | tuple):
        check_sheet("factors", 1, 1 + prod(ranks))
    elif isinstance(r, int):
        # The shortest dims, so that leaving time out can only give too few.
        sizes = sorted(da.shape)[:-1]
        check_sheet("factors", 1, 1 + prod(min(r, size) for size in sizes))


def can_count_rows(output: Path, da: xr.DataArray, time_dim: str) -> bool:
    """Say whether `check_rows` applies.

    A store's size is not known, and the analysis itself refuses the other cases.
    """
    return time_dim in da.dims and not (is_sparse(da.variable) or is_zarr_path(output))


def check_rows(
    output: Path, da: xr.DataArray, time_dim: str, steps: int | None = None
) -> None:
    """Refuse an output too small for an imputed array, or for a forecast of some steps.

    This loads the array.
    """
    n_series = int(da.load().notnull().any(time_dim).sum())
    n_rows = n_series * (steps or da.sizes[time_dim])
    if is_workbook_path(output):
        _check_labels(da)
        check_sheet("data", n_rows, da.ndim)
        return
    disk = shutil.disk_usage(resolve_links(output).parent)
    # Some network drives report no size at all.
    if disk.total and disk.free < _MIN_BYTES_PER_VALUE * n_rows:
        raise OSError(
            errno.ENOSPC,
            f"The {n_rows:,} values need more than the {disk.free:,} bytes that are free; "
            f"make room, or choose another path",
            str(output),
        )


def write_result(
    ds: xr.Dataset,
    path: Path,
    sheets: Sequence[NamedTable],
    marks: Marks,
    action: str = "",
    progress: Progress = SILENT,
) -> WriteNotes:
    """Write a result in the format of the path's suffix.

    A workbook gets the sheets, and a CSV file the first of them. With no sheets, both
    get the Dataset as a long table. `action` is for the history of a netCDF file or a store.
    """
    if is_workbook_path(path):
        if not sheets:
            about = pd.DataFrame(ds.attrs.items(), columns=["fact", "value"])
            sheets = [("data", long_table(ds, marks)), ("about", about)]
        write_workbook(sheets, path)
        return WriteNotes([], {})
    if format_of(path) == CSV:
        table = sheets[0][1] if sheets else long_table(ds, marks)
        write_csv(table, path)
        return WriteNotes(fragile_texts(table), {})
    write = write_zarr if is_zarr_path(path) else write_netcdf
    action = action or f"wrote {', '.join(map(str, ds.data_vars))}"
    write(
        with_conventions(ds, action, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"),
        path,
        progress,
    )
    return WriteNotes([], new_names(ds, is_zarr_path(path)))
