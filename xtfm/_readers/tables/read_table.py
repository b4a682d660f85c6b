"""Reading any long or years-as-columns table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import prod
from typing import Any, cast

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, quoted, say
from xtfm._labels.variables import VARIABLE
from xtfm._options import modelling as option
from xtfm._options import reading
from xtfm._options.option import with_options
from xtfm._readers.containers.files import Readable, Source, find, is_metadata
from xtfm._readers.parsing.table import Dialect, Table, column_key

from .collector import Gathered
from .doubts import warn_of_absent_rows, warn_of_codes, warn_of_spellings
from .plan import Plan, Request, open_one
from .reading_progress import reading_bar
from .repeats import Repeats
from .rows import check_size
from .table_axes import Axes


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
    file. What is ambiguous is refused, with the argument that settles it.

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
    request = _request(dims, value, where, time_dim)
    plans = _plans(find(path), Dialect(encoding, decimal, sheet), request)
    [(table, plan), *_] = plans.items()
    gathered = Gathered(plan.labels, cast(list, na_values or []))
    with reading_bar(progress, "read_table", [each.source for each in plans]) as bar:
        for pair in plans.items():
            gathered.add(*pair, bar)
    columns = gathered.finish(plans, request.where)

    axes = Axes(table, plan, gathered, columns, day_first, time_dim)
    has_variables = not isinstance(value, str | None)
    if has_variables:
        axes.add_variables(request.values)
    axes.round_stamps()
    if fill_value is not None:
        axes.add_absent_periods()
    sizes = axes.sizes
    check_size(
        sizes, max_bytes, "Leave out a column that only repeats another's labels."
    )
    values = np.full(
        prod(sizes.values()), np.nan if fill_value is None else float(fill_value)
    )
    n_repeats = Repeats(gathered.rows, columns, plans, axes.time).fill(
        values, axes.cells(), duplicates
    )

    name = _name(table, plan, value)
    da = xr.DataArray(values.reshape(*sizes.values()), axes.labels, list(sizes), name)
    units = [
        gathered.units.get(number, "") for number in range(max(1, len(request.values)))
    ]
    da = _with_units(da.assign_attrs(long_name=name), units)
    for dim in plan.labels:
        warn_of_spellings(da, dim)
    for number in range(len(units)):
        warn_of_codes(columns["value"][columns[VARIABLE] == number])
    if fill_value is None and axes.time_dim is not None:
        warn_of_absent_rows(columns["value"], axes.cells_of_series(da))
    return TableResult(da, axes.time_dim, n_repeats, axes.spellings)


def _request(dims: Any, value: Any, where: Any, time_dim: str | None) -> Request:
    """Check the names of the columns."""
    given = [dims] if isinstance(dims, str) else list(dims)
    entries = [
        tuple(each) if isinstance(each, tuple | list) else (each,) for each in given
    ]
    names = [name for entry in entries for name in entry]
    joined_name = "time" if time_dim is None or time_dim in given else time_dim
    own = {
        entry[0] if len(entry) == 1 else joined_name: entry
        for entry in entries
        if entry
    }
    are_names = all(isinstance(name, str) for name in names)
    if not (
        names
        and are_names
        and len(set(names)) == len(names)
        and len(own) == len(entries)
    ):
        raise InputError(
            say(
                "{dims} must be distinct column names{}.",
                InPython(", of which one tuple may make up time", ""),
                dims=given,
            ),
            say("Pass, say, {dims}.", dims=["year", "country"]),
        )
    values = (
        () if value is None else (value,) if isinstance(value, str) else tuple(value)
    )
    if value is not None and not isinstance(value, str):
        if not values or not all(isinstance(name, str) for name in values):
            raise InputError(
                say("{value} must name one column, or list several.", value=value)
            )
        if VARIABLE in own:
            raise InputError(
                say(
                    "Several columns in {value} become the dim {!r}, which {dims} has too.",
                    VARIABLE,
                ),
                "Rename that column.",
            )
    if not isinstance(where, Mapping | None):
        raise InputError(
            say("{where} must map columns to the entries to keep.", where=where),
            say("Pass, say, {where}.", where={"FREQ": "A"}),
        )
    return Request(own, values, where or {})


def _plans(
    sources: Sequence[Source], dialect: Dialect, request: Request
) -> dict[Table, Plan]:
    """Open each file, and check that all hold the same kind of table."""
    sources = [each for each in sources if not is_metadata(each.name)] or sources
    plans = {}
    for _, members in groupby(dict.fromkeys(sources), lambda source: source.path):
        table = open_one(list(members), dialect, request)
        plans[table] = Plan.of(table, request)
    kinds = {
        (*plan.labels, column_key(_name(table, plan, None))): table
        for table, plan in plans.items()
    }
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{first.source} and {second.source} cannot be stacked: their columns are "
            f"{quoted(first.header, 8)} and {quoted(second.header, 8)}.",
            "Give them the same header, or read them apart.",
        )
    return plans


def _name(table: Table, plan: Plan, value: Any) -> str:
    if plan.periods or not isinstance(value, str | None):
        return "value"
    return value or table.header[plan.values[0]] or "value"


def _with_units(da: xr.DataArray, units: list[str]) -> xr.DataArray:
    if len(set(units)) > 1:
        return da.assign_coords(units=(VARIABLE, units))
    return da.assign_attrs(units=units[0]) if units[0] else da
