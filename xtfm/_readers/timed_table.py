"""Reading a table that needs a time dim, which may be spread over several columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items, say
from xtfm._readers.parsing.notes import TOTAL
from xtfm._readers.tables.read_table import TableResult, read_table_result
from xtfm._readers.tables.table_labels import NoDateError
from xtfm._time.calendar import Calendar
from xtfm._time.order import parse_time_labels
from xtfm._time.text.columns import date_parts
from xtfm._time.text.spellings import span_of
from xtfm._time.time_dim import holds_dates

#: A time of day, such as 14:30 or 2:30:00 PM.
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.IGNORECASE)


@dataclass(frozen=True)
class TimedTable(TableResult):
    """A table's array whose time dim is known."""

    time_dim: str
    #: The labels, such as "Total", that may be sums of other labels.
    totals: list[str]


def read_timed_table(
    paths: Sequence[Path],
    dims: Sequence[str],
    time_dim: str | None = None,
    **options: Any,
) -> TimedTable:
    """Read tables as `read_table` does with these options, and insist on a time dim.

    Columns such as year and month, or a date and a time of day, become one dim.
    """
    table = _join_date_parts(paths, dims, time_dim, options)
    if table is None:
        table = read_table_result(paths, dims, time_dim=time_dim, **options)
        if columns := _date_and_time_columns(table, dims):
            table = _read_joined(paths, dims, columns, columns[1], options)
    if not table.time_dim:
        raise InputError(
            f"It is not clear which of {quote_items(table.da.dims, 10)} is time.",
            say("Name it with {time_dim}."),
        )
    da = _check_text_periods(table.da, table.time_dim)
    totals = [
        label
        for index in da.indexes.values()
        for label in index
        if isinstance(label, str) and TOTAL.fullmatch(label)
    ]
    return TimedTable(da, table.time_dim, table.n_repeats, table.spellings, totals)


def _read_joined(
    paths: Sequence[Path],
    dims: Sequence[str],
    columns: tuple[str, ...],
    time_dim: str,
    options: dict[str, Any],
) -> TableResult:
    """Read tables with some of their columns joined into a first dim, `time_dim`."""
    others = [dim for dim in dims if dim not in columns]
    return read_table_result(paths, [columns, *others], time_dim=time_dim, **options)


def _join_date_parts(
    paths: Sequence[Path],
    dims: Sequence[str],
    time_dim: str | None,
    options: dict[str, Any],
) -> TableResult | None:
    """Read columns such as year and month as one dim, or give None if they are no dates."""
    columns = date_parts(dims, time_dim)
    if not columns:
        return None
    # A year's months or quarters keep their column's name.
    keeps_name = len(columns) == 2 and columns[1].lower() in ("month", "quarter")
    time_dim = time_dim or (columns[1] if keeps_name else "time")
    try:
        table = _read_joined(paths, dims, columns, time_dim, options)
    except NoDateError:
        return None
    # Such tables often list the rest of the year before it has values.
    has_values = table.da.notnull().any(table.da.dims[1:]).values
    periods = np.flatnonzero(has_values)
    labels = table.da.get_index(time_dim)[periods]
    # A blank period inside the record is missing, unless it is closed in every year.
    if len(periods) and not Calendar(labels, time_dim).is_even:
        periods = np.arange(periods[0], periods[-1] + 1)
    return replace(table, da=table.da.isel({time_dim: periods}))


def _date_and_time_columns(
    table: TableResult, dims: Sequence[str]
) -> tuple[str, str] | None:
    """Name the one column of dates and the time dim, if that holds only times of day."""
    dates = [
        d for d in dims if d in table.da.dims and holds_dates(table.da.get_index(d))
    ]
    if len(dates) != 1 or table.time_dim is None or table.time_dim not in dims:
        return None
    labels = table.da.get_index(table.time_dim)
    if all(_TIME_OF_DAY.fullmatch(str(label)) for label in labels):
        return dates[0], table.time_dim
    return None


def _check_text_periods(da: xr.DataArray, dim: str) -> xr.DataArray:
    """Refuse text that is no time. Weeks become their Mondays, which any file can hold."""
    labels = da.get_index(dim)
    if labels.inferred_type != "string":
        return da
    try:
        dates = parse_time_labels(labels, dim).dates
    except InputError:
        same_length = labels.str.len().nunique() == 1
        if same_length and labels.str.fullmatch(r"\d{4}\D{1,2}\d+").all():
            return da  # These sort as time does, which is all that a fit needs.
        if not labels.is_monotonic_increasing:
            return da  # The file gave them their order.
        raise
    return da.assign_coords({dim: dates}) if span_of(labels[0], True) == "week" else da
