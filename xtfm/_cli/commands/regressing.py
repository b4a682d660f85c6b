"""The command that regresses a field on series."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from xtfm._analysis.regression.regress import regress as regress_array
from xtfm._base.errors import InputError
from xtfm._base.messages import printable, quote_items
from xtfm._cli.inputs import files_read
from xtfm._cli.parser import add_call, add_command, path_argument
from xtfm._cli.printing import print_paragraphs
from xtfm._cli.running import check_destinations, fit_files, open_marked, save_result
from xtfm._readers.array_files import ArrayFiles
from xtfm._readers.containers.files import find_sources
from xtfm._readers.input_paths import holds_arrays
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect
from xtfm._readers.timed_table import read_timed_table
from xtfm._result.tensor_factor_fit import open_fit
from xtfm._storage.format import VERSION_ATTRIBUTE
from xtfm._storage.opening import open_dataset
from xtfm._time.text.columns import date_parts
from xtfm._time.time_dim import is_time_name

#: The false discovery rate at which the summary counts cells.
_RATE = 0.05


def add_commands(chooser: Any) -> None:
    """Describe this command."""
    command = add_command(
        chooser,
        regress,
        "regress every cell on an index or on pattern scores",
        ["field.nc --on fit.nc --lag 1 -o maps.nc"],
    )
    command.add_argument(
        "--on",
        type=path_argument,
        required=True,
        metavar="FILE",
        help="series in a netCDF file or a table; the output of xtfm patterns; "
        "or a saved fit, for the scores of its first four patterns",
    )
    command.add_argument(
        "--on-variable",
        metavar="NAME",
        help="the variable or column of that file, if it has several",
    )
    add_call(command, regress_array)
    command.add_output(required=True)


def regress(arguments: Namespace) -> None:
    """Write the regression of a field on the series of another file."""
    check_destinations(arguments, [*files_read(arguments), *fit_files(arguments.on)])
    read = _read_arrays if holds_arrays(arguments.on) else _read_table
    on = read(arguments.on, arguments.on_variable)
    with open_marked(arguments) as (data, marks):
        result = regress_array(**data.keywords(), on=on)
    q_values = result["q_value"]
    summary = (
        f"Regressed on {on.name} in {result.attrs['n_periods']:,} periods. "
        f"{int((q_values < _RATE).sum()):,} of {int(q_values.count()):,} slopes are "
        f"significant at a false discovery rate of {_RATE:.0%}."
    )
    print_paragraphs(printable(summary), *save_result(result, arguments.output, marks))


def _choose(path: Path, name: str | None, choices: list[str]) -> str:
    """Give the series that was named, or the only one."""
    if name in choices or (name is None and len(choices) == 1):
        return name or choices[0]
    if not choices:
        raise InputError(f"{path} has no series.", "Give it dates and numbers.")
    problem = "several series" if name is None else f"no series {name!r}"
    raise InputError(
        f"{path} has {problem}.",
        f"Pass --on-variable with one of {quote_items(choices, 20)}.",
    )


def _read_arrays(path: Path, name: str | None) -> xr.DataArray:
    """Read a variable, or the scores of patterns or of a saved fit."""
    with open_dataset(path, decode_cf=False) as raw:
        if VERSION_ATTRIBUTE not in raw.attrs:
            bounds = {
                str(array.attrs.get("bounds")) for array in raw.variables.values()
            }
            file = ArrayFiles.of_one(path, raw, "time")
            names = [str(key) for key in raw if raw[key].ndim and key not in bounds]
            if name is None and {"pattern", "score"} <= set(names):
                name = "score"
            return file.read_data(_choose(path, name, names)).load()
    fit = open_fit(path)
    if _choose(path, name or "score", ["score", "factors"]) == "factors":
        return fit.factors
    return fit.patterns()["score"]


def _read_table(path: Path, name: str | None) -> xr.DataArray:
    """Read a column of a table, whose dates are in the columns so named or else in the first."""
    source = find_sources(path)[0]
    header = open_table(
        source, Dialect(), lambda titles: sum(map(bool, titles)) > 1
    ).header
    dims = list(
        date_parts(header, None) or [*filter(is_time_name, header), *header][:1]
    )
    column = _choose(path, name, [title for title in header if title not in dims])
    time_dim = dims[0] if len(dims) == 1 else None
    return read_timed_table([path], dims, time_dim, value=column).da
