"""Opening the command line's data: a netCDF file, a zarr store, trade exports or any table."""

import glob
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtfm._analysis.outliers.outliers import outliers
from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, printable, quoted, say
from xtfm._base.paths import expanded
from xtfm._labels.data_access import is_sparse
from xtfm._labels.frame import labels_text
from xtfm._labels.variables import VARIABLE, candidates, stacked_variables
from xtfm._options.option import Option, options_of
from xtfm._options.words import GROUPINGS
from xtfm._readers.codes.countries import is_code_list
from xtfm._readers.containers.files import Source, parquet_parts
from xtfm._readers.tables.read_table import read_table
from xtfm._readers.trade.read_trade import read_trade
from xtfm._storage.format import VERSION_ATTRIBUTE
from xtfm._storage.opening import is_netcdf, open_dataset
from xtfm._time.calendar import Calendar
from xtfm._time.time_dim import time_dim_of

from .decoding import Decoded
from .table_input import open_tables


def _with_flags(function: Callable[..., Any]) -> dict[str, Option]:
    return {
        name: option for name, option in options_of(function).items() if option.flag
    }


TABLE_OPTIONS, TRADE_OPTIONS = _with_flags(read_table), _with_flags(read_trade)


def given(arguments: Namespace, options: Mapping[str, Option]) -> dict[str, Any]:
    """Give the values of those of some options whose flags were given."""
    found = {name: getattr(arguments, name) for name in options if name in arguments}
    for name in found:
        if (flag := options[name].flag) and flag.read:
            found[name] = flag.read(found[name])
    return found


def _matches(arguments: Namespace) -> list[Path]:
    """List the inputs with their patterns expanded."""
    found: list[Path] = []
    for path in arguments.inputs:
        found += [path] if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
    return found


def files_read(arguments: Namespace) -> list[Path]:
    """List every file and store that a command may read, named or not."""
    files = _matches(arguments)
    folders = {file.parent for file in files if not _holds_arrays(file)}
    beside = (other for folder in folders for other in folder.iterdir())
    files += [other for other in beside if is_code_list(Source(other))]
    if "commodities" in arguments and arguments.commodities not in GROUPINGS:
        files.append(expanded(arguments.commodities))
    return files


def _holds_arrays(path: Path) -> bool:
    if path.is_dir():
        return not parquet_parts(path)
    if path.suffix in (".nc", ".nc4", ".zarr"):
        return True
    return path.is_file() and is_netcdf(path)


def _refuse(arguments: Namespace, flags: Iterable[str], kind: str) -> None:
    for name in flags:
        if name in arguments:
            raise InputError(
                say("{} does not apply to {}.", Argument(name), kind), "Leave it out."
            )


def _variable(
    file: Decoded, name: str | None, flag: str, names: list[str]
) -> xr.DataArray:
    if name is None and len(names) == 1:
        return file.take(names[0])
    if name is not None and name in file.dataset.variables:
        return file.take(name)
    if name is not None and all(own in names for own in name.split(",")):
        parts = {own: file.take(own) for own in name.split(",")}
        return stacked_variables(xr.Dataset(parts), list(parts))
    if not names:
        raise InputError(
            "The file has no numeric variable with two or more dimensions."
        )
    found = "several variables" if name is None else f"no variable {name!r}"
    raise InputError(
        f"The file has {found}.", f"Pass {flag} with one of {quoted(names, 20)}."
    )


def _has_several_variables(arguments: Namespace, da: xr.DataArray) -> bool:
    named = (
        "," in getattr(arguments, "variable", "")
        or len(getattr(arguments, "value", ())) > 1
    )
    return named and VARIABLE in da.dims


def _effects(words: list[str], da: xr.DataArray) -> list[tuple[str, ...]]:
    """Split words at commas and colons, unless they are the names of dims."""
    entries = (
        e for word in words for e in ([word] if word in da.dims else word.split(","))
    )
    return [(e,) if e in da.dims else tuple(e.split(":")) for e in entries if e]


def _trade(arguments: Namespace) -> xr.DataArray:
    trade = read_trade(arguments.inputs, **given(arguments, TRADE_OPTIONS))
    facts = trade.attrs
    shape = " x ".join(f"{size} {dim}" for dim, size in trade.sizes.items())
    units = f", in {facts['units']}" if "units" in facts else ""
    print(printable(f"Read {shape} from {facts['source']}{units}."))
    if "share_from_mirror" in facts:
        print(
            f"{facts['share_from_mirror']:.2%} of trade is from the importers' reports."
        )
    if facts["dropped_aggregates"]:
        print(printable(f"Dropped the aggregates {facts['dropped_aggregates']}."))
    if facts["value_domestic"] and not getattr(arguments, "domestic", False):
        print(
            f"Dropped the domestic flows, which are {facts['share_domestic']:.2%} of all. "
            f"--domestic keeps them."
        )
    if facts["value_outside_groups"]:
        print(f"{facts['share_outside_groups']:.2%} of trade is in no commodity group.")
    return trade


def _weights(name: str | None, file: Decoded | None) -> xr.DataArray | str | None:
    names = [] if file is None else list(map(str, file.dataset.variables))
    if name is None or (name == "coslat" and name not in names):
        return name
    if file is None:
        raise InputError(
            "A table has no other variables, so --weights can only be coslat."
        )
    return _variable(file, name, "--weights", names)


def _with_absent_periods(da: xr.DataArray, time_dim: str) -> xr.DataArray:
    """Make gaps of the few periods that no row has."""
    if time_dim not in da.indexes or is_sparse(da.variable):
        return da
    labels = da.indexes[time_dim]
    every = Calendar(labels, time_dim).completed()
    if len(every) == len(labels):
        return da
    print(f"No row has {labels_text(every[~every.isin(labels)])}, so those are gaps.")
    return da.reindex({time_dim: every})


@contextmanager
def _opened(
    arguments: Namespace, every_period: bool
) -> Iterator[tuple[xr.DataArray, str, Decoded | None]]:
    """Give the array, its time dim, and the file if that may hold other variables."""
    time_dim = getattr(arguments, "time_dim", "time")
    if any(_holds_arrays(path) for path in arguments.inputs):
        _refuse(
            arguments, [*TRADE_OPTIONS, *TABLE_OPTIONS], "a netCDF file or zarr store"
        )
        if len(arguments.inputs) > 1:
            raise InputError(
                "Only tables and trade exports can be given as several files.",
                "Join netCDF files into one first.",
            )
        with open_dataset(arguments.inputs[0], decode_cf=False) as raw:
            if VERSION_ATTRIBUTE in raw.attrs and "variable" not in arguments:
                raise InputError(
                    f"{arguments.inputs[0]} is a saved fit, not data.",
                    "Print it with xtfm show.",
                )
            file = Decoded(raw)
            names = candidates(file.dataset, time_dim)
            da = _variable(
                file, getattr(arguments, "variable", None), "--variable", names
            )
            yield da, time_dim_of(da, time_dim), file
        return
    if "dims" in arguments:
        foreign = [
            *(name for name in TRADE_OPTIONS if name not in TABLE_OPTIONS),
            "variable",
        ]
        _refuse(arguments, foreign, "a table that is read by --dims")
        options = given(arguments, TABLE_OPTIONS)
        da, time_dim = open_tables(
            arguments.inputs, options, getattr(arguments, "time_dim", None)
        )
    else:
        _refuse(arguments, ("variable", "weights"), "trade exports")
        foreign = [name for name in TABLE_OPTIONS if name not in TRADE_OPTIONS]
        _refuse(
            arguments, foreign, "trade exports, as files without --dims are taken to be"
        )
        da = _trade(arguments)
    da = _with_absent_periods(da, time_dim) if every_period else da
    print()
    yield da, time_dim, None


def _without_outliers(da: xr.DataArray, time_dim: str) -> xr.DataArray:
    """Make gaps of the flagged values, and say how many they are."""
    mask = outliers(da, time_dim).mask.variable
    count = int(mask.sum())
    print(f"Dropped {count:,} of {int(da.count()):,} values as outliers.\n")
    if not count:
        return da
    return da.copy(data=da.variable.where(~mask).data).assign_attrs(
        dropped_outliers=count
    )


@contextmanager
def open_call(
    arguments: Namespace, every_period: bool = False
) -> Iterator[dict[str, Any]]:
    """Open the input, and give the arguments of the command's call."""
    call = given(arguments, arguments.options)
    with _opened(arguments, every_period) as (da, time_dim, file):
        if "standardize_by" in arguments:
            dim = arguments.standardize_by
            call["standardize"] = False if dim == "none" and dim not in da.dims else dim
        elif "standardize" in arguments.options and _has_several_variables(
            arguments, da
        ):
            call.setdefault("standardize", VARIABLE)
        if getattr(arguments, "clip_negative", False):
            print(f"Set {int((da < 0).sum().as_numpy()):,} negative values to zero.\n")
            da = da.copy(data=np.maximum(da.data, 0))
        if getattr(arguments, "drop_outliers", False):
            da = _without_outliers(da, time_dim)
        if "effects" in call:
            call["effects"] = _effects(call["effects"], da)
        if "weights" in call:
            call["weights"] = _weights(call["weights"], file)
        yield call | {"da": da, "time_dim": time_dim}
