"""Passing the input's flags to the right reader, and printing what it read."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, printable, say
from xtfm._base.paths import expand_home
from xtfm._labels.cf import Metadata
from xtfm._labels.formatting import labels_text
from xtfm._labels.variables import VARIABLE
from xtfm._options.option import Option, options_of
from xtfm._options.words import GROUPINGS
from xtfm._readers.adjustments import (
    clip_negative,
    drop_outliers,
    insert_absent_periods,
)
from xtfm._readers.array_files import ArrayFiles, open_array_files
from xtfm._readers.input_paths import files_read_with, holds_arrays
from xtfm._readers.tables.read_table import read_table
from xtfm._readers.timed_table import read_timed_table
from xtfm._readers.trade.read_trade import read_trade
from xtfm._time.time_dim import time_dim_of


def _flags_of(function: Callable[..., Any]) -> dict[str, Option]:
    options = options_of(function)
    return {name: option for name, option in options.items() if option.flag}


TABLE_OPTIONS = _flags_of(read_table)
TRADE_OPTIONS = _flags_of(read_trade)
TABLE_ONLY = [name for name in TABLE_OPTIONS if name not in TRADE_OPTIONS]
TRADE_ONLY = [name for name in TRADE_OPTIONS if name not in TABLE_OPTIONS]


@dataclass
class Input:
    """A command's data, with the options of the call that is made on it."""

    da: xr.DataArray
    time_dim: str
    #: For each dim of decimal numbers in a table, the text that each was read from.
    spellings: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    def keywords(self) -> dict[str, Any]:
        """Give all the arguments of the call."""
        return {**self.options, "da": self.da, "time_dim": self.time_dim}


def flag_values(arguments: Namespace, options: Mapping[str, Option]) -> dict[str, Any]:
    """Give the value of each of these options whose flag was given."""
    values = {name: getattr(arguments, name) for name in options if name in arguments}
    for name in values:
        flag = options[name].flag
        if flag and flag.read:
            values[name] = flag.read(values[name])
    return values


def files_read(arguments: Namespace) -> list[Path]:
    """List every file and store that a command may read, named or not."""
    files = files_read_with(arguments.inputs)
    if "commodities" in arguments and arguments.commodities not in GROUPINGS:
        files.append(expand_home(arguments.commodities))
    return files


@contextmanager
def open_input(arguments: Namespace, every_period: bool = False) -> Iterator[Input]:
    """Open a command's input. With `every_period`, a table gets the periods it lacks."""
    options = flag_values(arguments, arguments.options)
    with _open_data(arguments, every_period) as (data, file):
        if "standardize_by" in arguments:
            dim = arguments.standardize_by
            is_off = dim == "none" and dim not in data.da.dims
            options["standardize"] = False if is_off else dim
        elif "standardize" in arguments.options and _stacks_variables(arguments, data):
            options.setdefault("standardize", VARIABLE)
        carried = Metadata.of(data.da, data.time_dim).encoding
        if getattr(arguments, "clip_negative", False):
            data.da, count = clip_negative(data.da)
            print(f"Set {count:,} negative values to zero.\n")
        if getattr(arguments, "drop_outliers", False):
            data.da, count = drop_outliers(data.da, data.time_dim)
            total = int(data.da.count()) + count
            print(f"Dropped {count:,} of {total:,} values as outliers.\n")
        data.da.encoding |= carried  # Those two steps drop the encoding.
        if "effects" in options:
            options["effects"] = _parse_effects(options["effects"], data.da)
        if "weights" in options:
            options["weights"] = _read_weights(options["weights"], file)
        data.options = options
        yield data


@contextmanager
def _open_data(
    arguments: Namespace, every_period: bool
) -> Iterator[tuple[Input, ArrayFiles | None]]:
    """Give the data, and its file if that may hold other variables."""
    time_dim = getattr(arguments, "time_dim", "time")
    if any(map(holds_arrays, arguments.inputs)):
        reader_flags = [*TRADE_OPTIONS, *TABLE_OPTIONS]
        _refuse_flags(arguments, reader_flags, "a netCDF file or zarr store")
        name = getattr(arguments, "variable", None)
        with open_array_files(arguments.inputs, time_dim, name is not None) as file:
            with _printing_notes(file):
                da = file.read_data(name)
            yield Input(da, time_dim_of(da, time_dim)), file
        return
    if "dims" in arguments:
        data = _read_table(arguments)
    else:
        data = Input(_read_trade(arguments), time_dim)
    if every_period:
        data.da, absent = insert_absent_periods(data.da, data.time_dim)
        if len(absent):
            print(f"No row has {labels_text(absent)}, so those are gaps.")
    print()
    yield data, None


def _refuse_flags(arguments: Namespace, names: Iterable[str], kind: str) -> None:
    for name in names:
        if name in arguments:
            raise InputError(
                say("{} does not apply to {}.", Argument(name), kind), "Leave it out."
            )


@contextmanager
def _printing_notes(file: ArrayFiles) -> Iterator[None]:
    """Print a file's notes after reading from it, even if that fails."""
    try:
        yield
    finally:
        for name, units, calendar in file.pop_notes():
            print(
                f"Left {name!r} as numbers: they are not dates in {units!r} "
                f"on the calendar {calendar!r}.\n"
            )


def _shape_text(da: xr.DataArray) -> str:
    return " x ".join(f"{size} {dim}" for dim, size in da.sizes.items())


def _read_table(arguments: Namespace) -> Input:
    kind = "a table that is read by --dims"
    _refuse_flags(arguments, [*TRADE_ONLY, "variable"], kind)
    table = read_timed_table(
        arguments.inputs,
        time_dim=getattr(arguments, "time_dim", None),
        **flag_values(arguments, TABLE_OPTIONS),
    )
    da, time_dim = table.da, table.time_dim
    print(printable(f"Read {_shape_text(da)} of {da.name}, with {time_dim} as time."))
    if table.n_repeats:
        print(
            f"{table.n_repeats:,} rows repeat another, and count once. If they are parts "
            "of one total, pass --duplicates sum."
        )
    if table.totals:
        print(
            f"{table.totals[0]!r} is taken as a label like any other. If it is a sum, "
            "remove its rows."
        )
    return Input(da, time_dim, table.spellings)


def _read_trade(arguments: Namespace) -> xr.DataArray:
    _refuse_flags(arguments, ("variable", "weights"), "trade exports")
    kind = "trade exports, as files without --dims are taken to be"
    _refuse_flags(arguments, TABLE_ONLY, kind)
    trade = read_trade(arguments.inputs, **flag_values(arguments, TRADE_OPTIONS))
    attrs = trade.attrs
    units = f", in {attrs['units']}" if "units" in attrs else ""
    print(printable(f"Read {_shape_text(trade)} from {attrs['source']}{units}."))
    if "share_from_mirror" in attrs:
        share = attrs["share_from_mirror"]
        print(f"{share:.2%} of trade is from the importers' reports.")
    if attrs["dropped_aggregates"]:
        print(printable(f"Dropped the aggregates {attrs['dropped_aggregates']}."))
    if attrs["value_domestic"] and not getattr(arguments, "domestic", False):
        print(
            f"Dropped the domestic flows, which are {attrs['share_domestic']:.2%} of all. "
            "--domestic keeps them."
        )
    if attrs["value_outside_groups"]:
        print(f"{attrs['share_outside_groups']:.2%} of trade is in no commodity group.")
    return trade


def _read_weights(name: str, file: ArrayFiles | None) -> xr.DataArray | str:
    if name == "coslat" and (file is None or name not in file):
        return name
    if file is None:
        raise InputError(
            "A table has no other variables, so --weights can only be coslat."
        )
    with _printing_notes(file):
        return file.read_weights(name)


def _stacks_variables(arguments: Namespace, data: Input) -> bool:
    """Say whether the flags joined several variables or columns along a dim."""
    several_variables = "," in getattr(arguments, "variable", "")
    several_columns = len(getattr(arguments, "value", ())) > 1
    return (several_variables or several_columns) and VARIABLE in data.da.dims


def _parse_effects(words: list[str], da: xr.DataArray) -> list[tuple[str, ...]]:
    """Split words at commas and then at colons, unless they are the names of dims."""

    def split(text: str, separator: str) -> list[str]:
        return [text] if text in da.dims else text.split(separator)

    terms = (term for word in words for term in split(word, ","))
    return [tuple(split(term, ":")) for term in terms if term]
