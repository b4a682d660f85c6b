"""Where a command writes: what is refused, and the format that each suffix stands for."""

import errno
import shutil
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xtfm._analysis.whole_array import WORKING_COPIES, check_room
from xtfm._base.errors import InputError
from xtfm._base.messages import printable, quoted
from xtfm._base.paths import resolved
from xtfm._export.csv_files import fragile_texts, write_csv
from xtfm._export.datasets import new_names, write_netcdf, write_zarr
from xtfm._export.sheets import long_table
from xtfm._export.workbook import (
    check_sheet,
    check_texts,
    require_writer,
    write_workbook,
)
from xtfm._labels.data_access import is_sparse
from xtfm._result.tensor_factor_fit import TensorFactorFit
from xtfm._storage.atomic import backup_of
from xtfm._storage.stores import require_zarr
from xtfm._storage.targets import file_target, folder_target

_SUFFIXES = (".nc", ".nc4", ".zarr", ".xlsx", ".csv")
#: No value takes fewer bytes in netCDF or CSV, which are not compressed.
_LEAST_BYTES = 4


def _is_store(output: Path) -> bool:
    return output.suffix == ".zarr"


def _lies_in(path: Path, place: Path) -> bool:
    """Say whether a resolved path is a place or is inside it, by any of its names."""
    if not place.exists():
        return path.is_relative_to(place)
    return any(part.exists() and part.samefile(place) for part in (path, *path.parents))


def check_outputs(
    output: Path | None, report: Path | None, inputs: Iterable[Path]
) -> None:
    """Refuse, before any long work, an output that would fail or destroy a file."""
    outputs = [path for path in (output, report) if path is not None]
    taken = list(map(resolved, inputs))
    if any(resolved(path).exists() for path in outputs):
        # A store's files may be links to files elsewhere.
        taken += [resolved(part) for folder in taken for part in folder.rglob("*")]
    for path in outputs:
        is_store = path is output and _is_store(path)
        target = resolved(path)
        written = [target, backup_of(target)] if is_store else [target]
        if any(
            _lies_in(own, other) or (is_store and _lies_in(other, own))
            for own, other in product(written, taken)
        ):
            raise InputError(
                f"Writing {str(path)!r} would overwrite an input or another output.",
                "Choose another path.",
            )
        (folder_target if is_store else file_target)(path)
        taken += written


def check_format(output: Path | None, is_fit: bool) -> None:
    """Refuse a suffix whose format cannot be written. A fit takes any other for netCDF."""
    suffix = "" if output is None else output.suffix.lower()
    if suffix == ".xlsx":
        require_writer()
    elif output is not None and _is_store(output):
        require_zarr()
    elif is_fit and suffix == ".csv":
        raise InputError(
            f"A fit is several tables, which {str(output)!r} cannot hold.",
            "End the name in .xlsx for a workbook, or in .nc to open it again.",
        )
    elif output is not None and not is_fit and suffix not in _SUFFIXES:
        raise InputError(
            f"The format of {str(output)!r} is not known.",
            f"End the name in one of {quoted(_SUFFIXES)}.",
        )


def _is_workbook(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() == ".xlsx"


def _check_labels(da: xr.DataArray) -> None:
    for coord in da.coords.values():
        if coord.ndim == 1 and coord.dtype.kind in "OUT":
            check_texts(coord.to_numpy())


def check_sheets_by_dim(output: Path | None, da: xr.DataArray, r: Any = None) -> None:
    """Refuse a workbook that could not hold a row for each label, or the ranks' factors."""
    if not _is_workbook(output):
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


def check_rows(
    output: Path, da: xr.DataArray, time_dim: str, steps: int | None = None
) -> None:
    """Refuse an output too small for a fill of an array, or for a forecast of some steps."""
    if time_dim not in da.dims or is_sparse(da.variable) or _is_store(output):
        return  # The call says what is wrong, and a store's size is not known.
    check_room(WORKING_COPIES * da.size, "forecast" if steps else "impute")
    n_series = int(da.load().notnull().any(time_dim).sum())
    n_rows = n_series * (steps or da.sizes[time_dim])
    if _is_workbook(output):
        _check_labels(da)
        check_sheet("data", n_rows, da.ndim)
        return
    disk = shutil.disk_usage(resolved(output).parent)
    # Some network drives report no size at all.
    if disk.total and disk.free < _LEAST_BYTES * n_rows:
        raise OSError(
            errno.ENOSPC,
            f"The {n_rows:,} values need more than the {disk.free:,} bytes that are free; "
            f"make room, or choose another path",
            str(output),
        )


def save_fit(fit: TensorFactorFit, path: Path | None) -> list[str]:
    """Save a fit, if there is a path, and say so."""
    if path is None:
        return []
    if _is_workbook(path):
        fit.to_excel(path)
    else:
        (fit.to_zarr if _is_store(path) else fit.to_netcdf)(path)
    return [f"Saved the fit to {printable(path)}"]


def save_result(
    ds: xr.Dataset, path: Path, sheets: Sequence[tuple[str, pd.DataFrame]] = ()
) -> list[str]:
    """Save any other result, and say so. A CSV file gets the first of the sheets."""
    said, suffix = [f"Wrote {printable(path)}"], path.suffix.lower()
    if suffix == ".xlsx":
        facts = pd.DataFrame(ds.attrs.items(), columns=["fact", "value"])
        write_workbook(sheets or [("data", long_table(ds)), ("about", facts)], path)
    elif suffix == ".csv":
        write_csv(table := sheets[0][1] if sheets else long_table(ds), path)
        if fragile := fragile_texts(table):
            said.append(
                f"It holds {printable(quoted(fragile, 3))} as text, but a spreadsheet that opens "
                "a CSV file takes such text for a formula or a number. For one, write .xlsx."
            )
    else:
        (write_zarr if _is_store(path) else write_netcdf)(ds, path)
        said += [
            printable(f"Its format cannot hold the name {old!r}, which became {new!r}.")
            for old, new in new_names(ds, _is_store(path)).items()
        ]
    return said
