"""A file of groups, as ``xtfm groups`` writes it or as a user does."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from xtfm._analysis.groups.groups import GROUP, SUPPORT
from xtfm._base.errors import InputError
from xtfm._labels.frame import Frame
from xtfm._readers.containers.files import find_sources
from xtfm._readers.parsing.cleaning import read_batches
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect, WantedColumns, column_key
from xtfm._storage.opening import open_dataset
from xtfm._storage.suffixes import NETCDF, ZARR, format_of


def _read_columns(path: Path) -> pd.DataFrame:
    """Read a table's cells as text."""
    source, *others = find_sources(path)
    if others:
        raise InputError(f"{str(path)!r} holds several tables.", "Name one file.")
    table = open_table(source, Dialect(), lambda row: GROUP in map(column_key, row))
    positions = range(len(table.header))
    rows = [
        [cell.strip() for cell in cells]
        for batch in read_batches(table, WantedColumns(positions, []))
        for cells in zip(*(batch.texts[k] for k in positions), strict=True)
    ]
    titles = [
        column_key(title) if column_key(title) in (GROUP, SUPPORT) else title
        for title in table.header
    ]
    return pd.DataFrame(rows, columns=titles)


def read_groups(
    path: Path, frame: Frame, countries: Sequence[str]
) -> dict[str, xr.Dataset]:
    """Give a file's groups for the dim that its labels are named after, or else for `countries`."""
    if format_of(path) in (NETCDF, ZARR):
        with open_dataset(path) as ds:
            is_list = GROUP in ds and ds[GROUP].ndim == 1
            table = (
                ds.load().to_dataframe().reset_index() if is_list else pd.DataFrame()
            )
    else:
        table = _read_columns(path)
    if GROUP not in table.columns[1:] or not table.columns.is_unique:
        raise InputError(
            f"{str(path)!r} is not a table of groups.",
            f"Give it a first column of labels, and one column {GROUP!r}.",
        )
    dims, labels = countries, pd.Index(table.iloc[:, 0])
    for dim in frame.dims:
        levels = frame.labels(dim).names
        if len(levels) > 1 and set(levels) <= set(table.columns):
            dims, labels = [dim], pd.MultiIndex.from_frame(table[list(levels)])
        elif dim == table.columns[0]:
            dims = [dim]
    columns = {
        k: ("label", table[k].to_numpy()) for k in (GROUP, SUPPORT) if k in table
    }
    groups = xr.Dataset(columns, {"label": labels.to_flat_index().to_numpy()})
    return dict.fromkeys(dims, groups)
