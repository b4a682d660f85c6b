"""The commands that find wrong values, impute missing ones and forecast."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtfm._analysis.forecast.forecast import forecast as forecast_array
from xtfm._analysis.impute.impute import impute as impute_array
from xtfm._analysis.outliers.outliers import outliers as find_outliers
from xtfm._analysis.tiles.graph import lazy_test
from xtfm._analysis.whole_array import WORKING_COPIES, fits_in_memory
from xtfm._base.memory import check_memory
from xtfm._cli.inputs import Input, files_read
from xtfm._cli.parser import SALES, add_call, add_command
from xtfm._cli.printing import holdout_text, predictors_text, print_paragraphs
from xtfm._cli.running import check_destinations, open_marked, save_result
from xtfm._export.destinations import (
    can_count_rows,
    check_outlier_format,
    check_outputs,
    check_rows,
    is_table_path,
)
from xtfm._export.marks import mark_imputed
from xtfm._labels.attributes import SCORE
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        outliers,
        "list the values that are probably wrong",
        [f"{SALES} -o suspects.xlsx", "field.nc --threshold 10"],
    )
    add_call(command, find_outliers)
    command.add_output("where to write them all: .xlsx or .csv")

    command = add_command(
        chooser,
        impute,
        "fill the gaps of a file",
        [f"{SALES} -o filled.csv", "field.nc --level 0.9 -o filled.nc"],
    )
    add_call(command, impute_array)
    command.add_output(required=True)

    command = add_command(
        chooser,
        forecast,
        "forecast every series of a file",
        [
            f"{SALES} --steps 6 --level 0.9 -o ahead.xlsx",
            "field.nc --steps 3 -o ahead.nc",
        ],
    )
    add_call(command, forecast_array)
    command.add_output(required=True)


def outliers(arguments: Namespace) -> None:
    """Print the worst values of a file, and write the table of all that are flagged."""
    check_outputs(arguments.output, None, files_read(arguments))
    check_outlier_format(arguments.output)
    with open_marked(arguments) as (data, marks):
        flagged = find_outliers(**data.keywords())
    saved = []
    if arguments.output is not None:
        sheets = [("outliers", flagged.table())]
        saved = save_result(xr.Dataset(), arguments.output, marks, sheets)
    print_paragraphs(flagged, *saved)


def impute(arguments: Namespace) -> None:
    """Impute the missing values of a file."""
    check_destinations(arguments, files_read(arguments))
    with open_marked(arguments, every_period=True) as (data, marks):
        _check_result_size(arguments.output, data)
        result = impute_array(**data.keywords())
        ds = _as_dataset(result, arguments.output)
        values = next(iter(ds.values())).variable
        is_imputed = values.notnull() & lazy_test(data.da.variable, values, np.isnan)
        counts: list[int] = []
        is_imputed = _counted(is_imputed, counts)
        for name in marks.imputed_among(ds.coords.variables):
            ds.coords[name] = lazy_test(
                ds.variables[name], values, lambda x: x.astype(bool)
            )
        ds, marks = mark_imputed(ds, is_imputed, marks)
        # In tiles, the count is known only once all is written.
        action = f"filled {sum(counts)} gaps" if counts else "filled the gaps in tiles"
        saved = save_result(ds, arguments.output, marks, action=action)
        summary = "There are no gaps to fill."
        if count := sum(counts):
            predictors = predictors_text(result.attrs)
            summary = f"Filled {count:,} gaps{predictors}. {holdout_text(ds.attrs)}"
        print_paragraphs(summary, *saved)


def forecast(arguments: Namespace) -> None:
    """Forecast a file."""
    check_destinations(arguments, files_read(arguments))
    with open_marked(arguments, every_period=True) as (data, marks):
        _check_result_size(arguments.output, data, data.options["steps"])
        result = forecast_array(**data.keywords())
        ds = _as_dataset(result, arguments.output)
        first, last = map(label_text, ds.get_index(data.time_dim)[[0, -1]])
        predictors = predictors_text(result.attrs)
        if not predictors and result.attrs["season"] > 1:
            predictors = f", with a season of {result.attrs['season']}"
        summary = f"Forecast {first} to {last}{predictors}. {holdout_text(ds.attrs)}"
        action = f"forecast {first} to {last}"
        print_paragraphs(summary, *save_result(ds, arguments.output, marks, (), action))


def _counted(marks: xr.Variable, counts: list[int]) -> xr.Variable:
    """Add the marks' count to a list: now, or if they are lazy as each block is written."""

    def count(block: Array) -> Array:
        counts.append(int(np.count_nonzero(block)))
        return block

    if marks.chunks is None:
        return marks.copy(data=count(marks.data))
    return marks.copy(data=marks.data.map_blocks(count, meta=np.empty(0, bool)))


def _check_result_size(output: Path, data: Input, steps: int | None = None) -> None:
    """Refuse an imputation or a forecast that is too large for its file."""
    da, is_table = data.da, is_table_path(output)
    if not can_count_rows(output, da, data.time_dim):
        return
    if fits_in_memory(WORKING_COPIES * da.size):
        if is_table or "tile" not in data.options:
            check_rows(output, da, data.time_dim, steps)
    elif is_table:
        n_values = da.size // da.sizes[data.time_dim] * steps if steps else da.size
        check_memory(
            WORKING_COPIES * n_values,
            "A table is made in memory, and this one",
            "End the output's name in .nc or .zarr.",
        )


def _as_dataset(result: xr.DataArray | xr.Dataset, output: Path) -> xr.Dataset:
    """Give an imputation or a forecast as a Dataset, with its held-out score."""
    if isinstance(result, xr.DataArray):
        score = {key: result.attrs[key] for key in SCORE}
        result = result.to_dataset().assign_attrs(score)
    return result.compute() if is_table_path(output) else result
