"""Where a command writes: what is refused, and the format that each suffix stands for."""

from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import pandas as pd
import xarray as xr

from xtfm._api.result.tensor_factor_fit import TensorFactorFit
from xtfm._errors import InputError
from xtfm._export.csv_files import fragile_texts, write_csv
from xtfm._export.datasets import write_netcdf, write_zarr
from xtfm._export.sheets import long_table
from xtfm._export.workbook import require_writer, write_workbook
from xtfm._messages import printable, quoted
from xtfm._storage.atomic import backup_of, resolved
from xtfm._storage.targets import file_target, folder_target

_SUFFIXES = (".nc", ".nc4", ".zarr", ".xlsx", ".csv")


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


def save_fit(fit: TensorFactorFit, path: Path | None) -> list[str]:
    """Save a fit, if there is a path, and say so."""
    if path is None:
        return []
    if path.suffix.lower() == ".xlsx":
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
    return said
