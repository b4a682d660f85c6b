"""Tables as the command line reads them, where a time dim is always needed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import printable, quoted, say
from xtfm._readers.tables.gathering import TOTAL
from xtfm._readers.tables.read_table import REPEATS, TIME_DIM, read_table
from xtfm._readers.tables.table_labels import NoDateError
from xtfm._time.order import dated
from xtfm._time.text.columns import date_parts
from xtfm._time.text.spellings import span_of
from xtfm._time.time_dim import holds_dates

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.IGNORECASE)


def _read(
    paths: Sequence[Path], options: dict[str, Any], time_dim: str | None
) -> xr.DataArray:
    """Read tables. Columns such as year and month become one dim, if they hold dates."""
    dims = options["dims"]
    others = {name: value for name, value in options.items() if name != "dims"}
    if parts := date_parts(dims, time_dim):
        joined = [parts, *(dim for dim in dims if dim not in parts)]
        # A year's months or quarters keep their column's name.
        is_pair = len(parts) == 2 and parts[1].lower() in ("month", "quarter")
        name = time_dim or (parts[1] if is_pair else "time")
        try:
            da = read_table(paths, joined, **others, time_dim=name)
        except NoDateError:
            pass
        else:
            # Such tables often list the rest of the year before it has values.
            return da.isel({name: da.notnull().any(da.dims[1:]).values})
    da = read_table(paths, **options, time_dim=time_dim)
    days = [dim for dim in dims if holds_dates(da.get_index(dim))]
    clock = da.encoding.get(TIME_DIM)
    if (
        len(days) == 1
        and clock in dims
        and all(map(_CLOCK.fullmatch, map(str, da.get_index(clock))))
    ):
        joined = [
            (days[0], clock),
            *(dim for dim in dims if dim not in (days[0], clock)),
        ]
        return read_table(paths, joined, **others, time_dim=clock)
    return da


def _with_dated_time(da: xr.DataArray, dim: str) -> xr.DataArray:
    """Refuse text that is no time. Weeks become their Mondays, which any file can hold."""
    labels = da.get_index(dim)
    if labels.inferred_type != "string":
        return da
    try:
        dates = dated(labels, dim).dates
    except InputError:
        is_alike = labels.str.len().nunique() == 1
        if is_alike and labels.str.fullmatch(r"\d{4}\D{1,2}\d+").all():
            return da  # These sort as time does, which is all that a fit needs.
        if not labels.is_monotonic_increasing:
            return da  # The file gave them their order.
        raise
    return da.assign_coords({dim: dates}) if span_of(labels[0], True) == "week" else da


def open_tables(
    paths: Sequence[Path], options: dict[str, Any], time_dim: str | None
) -> tuple[xr.DataArray, str]:
    """Give the array and its time dim, and say what was read."""
    da = _read(paths, options, time_dim)
    if (time_dim := da.encoding.get(TIME_DIM)) is None:
        raise InputError(
            f"It is not clear which of {quoted(da.dims, 10)} is time.",
            say("Name it with {time_dim}."),
        )
    da = _with_dated_time(da, time_dim)
    shape = " x ".join(f"{size} {dim}" for dim, size in da.sizes.items())
    print(printable(f"Read {shape} of {da.name}, with {time_dim} as time."))
    if repeats := da.encoding.get(REPEATS):
        print(
            f"{repeats:,} rows repeat another, and count once. If they are parts of one "
            f"total, pass --duplicates sum."
        )
    labels = (label for index in da.indexes.values() for label in index)
    if totals := [x for x in labels if isinstance(x, str) and TOTAL.fullmatch(x)]:
        print(
            f"{totals[0]!r} is taken as a label like any other. If it is a sum, remove its rows."
        )
    return da, time_dim
