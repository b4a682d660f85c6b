"""Reading any long or years-as-columns table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import prod
from typing import Any, cast

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items
from xtfm._labels.variables import VARIABLE
from xtfm._options import modelling as option
from xtfm._options import reading
from xtfm._options.option import with_options
from xtfm._readers.containers.files import Readable, Source, find_sources, is_metadata
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect, Table, column_key

from .collector import RowCollector
from .duplicates import RowCombiner
from .plan import Plan
from .reading_progress import reading_bar
from .request import Request
from .rows import check_size
from .table_axes import TableAxes
from .table_warnings import warn_of_absent_rows, warn_of_codes, warn_of_similar_labels


@dataclass(frozen=True)
class TableResult:
    """A table's array, and what was learned in reading it."""

    da: xr.DataArray
    #: The dim that is time, if that is clear.
    time_dim: str | None
    #: The count of rows that only repeated another.
    n_repeats: int
    #: For each dim of decimal numbers, the text that each label was read from.
    spellings: dict[str, dict[float, str]]


@with_options
def read_table(
    path: Readable | Iterable[Readable],
    dims: reading.LabelColumns,
    value: reading.ValueColumns = None,
    *,
    where: reading.Where = None,
    time_dim: reading.TimeColumn = None,
    duplicates: reading.Duplicates = "raise",
    fill_value: reading.FillValue = None,
    na_values: reading.MissingCodes = None,
    day_first: reading.DayFirst = None,
    encoding: reading.Encoding = None,
    decimal: reading.DecimalMark = None,
    sheet: reading.Sheet = None,
    max_bytes: reading.MaxBytes = None,
    progress: option.ShowProgress = None,
) -> xr.DataArray:
    r"""Read a long table, or one with a column per period, from files or DataFrames.

    The header, the separator, the encoding and the decimal mark are worked out from the
    file. What is ambiguous is refused, with the argument that decides it.

    Parameters
    ----------
    path : path, pattern, DataFrame, or a list of them
        CSV, xlsx, Parquet, Stata or JSON, which may be in an archive; or a table of
        pandas, polars or Arrow. Several are stacked. If a zip archive holds several that
        fit, name one as in "data.zip/table.csv".

    Returns
    -------
    DataArray
        With sorted labels, which are numbers or dates if all of a column's are. A
        combination with no row is NaN. A currency or percent sign becomes the units.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("gdp.csv").write_text("Country;2020;2021\nFRA;2,6;2,9\nDEU;3,9;4,3\n")
    >>> gdp = xtfm.read_table("gdp.csv", ["time", "country"])
    >>> gdp.sel(time=2021, country="FRA").item()
    2.9
    """
    return read_table_result(
        path,
        dims,
        value,
        where=where,
        time_dim=time_dim,
        duplicates=duplicates,
        fill_value=fill_value,
        na_values=na_values,
        day_first=day_first,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        max_bytes=max_bytes,
        progress=progress,
    ).da


@with_options
def read_table_result(
    path: Readable | Iterable[Readable],
    dims: reading.LabelColumns,
    value: reading.ValueColumns = None,
    *,
    where: reading.Where = None,
    time_dim: reading.TimeColumn = None,
    duplicates: reading.Duplicates = "raise",
    fill_value: reading.FillValue = None,
    na_values: reading.MissingCodes = None,
    day_first: reading.DayFirst = None,
    encoding: reading.Encoding = None,
    decimal: reading.DecimalMark = None,
    sheet: reading.Sheet = None,
    max_bytes: reading.MaxBytes = None,
    progress: option.ShowProgress = None,
) -> TableResult:
    """Do the work of `read_table`, and also return what was learned."""
    request = Request.of(dims, value, where, time_dim)
    plans = _open_tables(find_sources(path), Dialect(encoding, decimal, sheet), request)
    first_table, first_plan = next(iter(plans.items()))
    collector = RowCollector(first_plan.labels, cast(list, na_values or []))
    with reading_bar(progress, "read_table", [table.source for table in plans]) as bar:
        for table, plan in plans.items():
            collector.add(table, plan, bar)
    columns = collector.finish(plans, request.where)

    axes = TableAxes(first_table, first_plan, collector, columns, day_first, time_dim)
    if not isinstance(value, str | None):
        axes.add_variables(request.values)
    axes.round_timestamps()
    if fill_value is not None:
        axes.add_absent_periods()
    sizes = axes.sizes
    remedy = "Leave out a column that only repeats another's labels."
    check_size(sizes, max_bytes, remedy)
    background = np.nan if fill_value is None else float(fill_value)
    values = np.full(prod(sizes.values()), background)
    combiner = RowCombiner(collector.rows, columns, plans, axes.time)
    n_repeats = combiner.scatter(values, axes.cells(), duplicates)

    name = _array_name(first_table, first_plan, value)
    da = xr.DataArray(values.reshape(*sizes.values()), axes.labels, list(sizes), name)
    variables = range(max(1, len(request.values)))
    units = [collector.units.get(number, "") for number in variables]
    da = _with_units(da.assign_attrs(long_name=name), units)
    for dim in first_plan.labels:
        warn_of_similar_labels(da, dim)
    for number in variables:
        warn_of_codes(columns["value"][columns[VARIABLE] == number])
    if fill_value is None and axes.time_dim is not None:
        warn_of_absent_rows(columns["value"], axes.count_expected_rows(da))
    return TableResult(da, axes.time_dim, n_repeats, axes.spellings)


def _open_table(members: Sequence[Source], dialect: Dialect, request: Request) -> Table:
    """Open a file, or the one table in an archive that has the columns."""
    tables = [open_table(source, dialect, request.header_score) for source in members]
    fitting = [table for table in tables if table.header_is_recognized] or tables
    if len(fitting) == 1:
        return fitting[0]
    sources = [table.source for table in fitting]
    raise InputError(
        f"{members[0].path} holds several tables: {quote_items(sources)}.",
        f"Give one as the path, as in {str(sources[0])!r}.",
    )


def _open_tables(
    sources: Sequence[Source], dialect: Dialect, request: Request
) -> dict[Table, Plan]:
    """Open each file, and check that all hold the same kind of table."""
    sources = [source for source in sources if not is_metadata(source.name)] or sources
    plans = {}
    for _, members in groupby(dict.fromkeys(sources), lambda source: source.path):
        table = _open_table(list(members), dialect, request)
        plans[table] = Plan.of(table, request)
    kinds = {
        (*plan.labels, column_key(_array_name(table, plan, None))): table
        for table, plan in plans.items()
    }
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{first.source} and {second.source} cannot be stacked: their columns are "
            f"{quote_items(first.header, 8)} and {quote_items(second.header, 8)}.",
            "Give them the same header, or read them apart.",
        )
    return plans


def _array_name(table: Table, plan: Plan, value: Any) -> str:
    if plan.periods or not isinstance(value, str | None):
        return "value"
    return value or table.header[plan.values[0]] or "value"


def _with_units(da: xr.DataArray, units: list[str]) -> xr.DataArray:
    """Record the variables' units: as an attribute if they agree, else as a coordinate."""
    if len(set(units)) > 1:
        return da.assign_coords(units=(VARIABLE, units))
    return da.assign_attrs(units=units[0]) if units[0] else da
