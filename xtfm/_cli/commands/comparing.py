"""The commands that compare a saved fit with another, or with data."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.alignment.alignment import MIN_CONGRUENCE
from xtfm._base.memory import check_memory
from xtfm._base.tables import text_table
from xtfm._cli.parser import add_call, add_command, path_argument
from xtfm._cli.printing import print_paragraphs
from xtfm._cli.running import (
    check_destinations,
    fit_files,
    open_fit_and_data,
    save_result,
)
from xtfm._export.destinations import check_rows
from xtfm._export.marks import saved_marks
from xtfm._fit.apply import split_data
from xtfm._labels.formatting import label_text
from xtfm._result.tensor_factor_fit import TensorFactorFit, open_fit
from xtfm._storage.suffixes import CSV, WORKBOOK, format_of

#: ``xtfm compare`` prints this many of the labels that moved most.
_N_MOVERS = 3


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        compare,
        "say how far a saved fit's loadings are from another's",
        ["fit.nc reference.nc -o changes.xlsx"],
    )
    command.add_argument("fit", type=path_argument, help="a saved fit")
    command.add_argument("reference", type=path_argument, help="another saved fit")
    command.add_output()

    command = add_command(
        chooser,
        signal,
        "write a saved fit's signal, and with data its residuals or anomalies",
        ["fit.nc -o signal.nc", "fit.nc field.nc --anomalies -o parts.csv"],
    )
    command.add_argument("fit", type=path_argument, help="a saved fit")
    add_call(command, TensorFactorFit.signal)
    command.add_argument(
        "--anomalies",
        action="store_true",
        help="stay on the transformed scale, less the means, seasons, trend and effects",
    )
    command.add_output(required=True)


def compare(arguments: Namespace) -> None:
    """Print how two saved fits differ, and write every measure."""
    paths = arguments.fit, arguments.reference
    check_destinations(arguments, [file for path in paths for file in fit_files(path)])
    result, reference = map(open_fit, paths)
    changes, dims = result.compare(reference), list(result.ranks)
    texts = [_factors_text(changes, dims), _dims_text(changes, dims)]
    if arguments.output is not None:
        marks = saved_marks(changes.coords.variables)
        sheets = [("comparison", _comparison_table(changes, dims))]
        texts += save_result(changes, arguments.output, marks, sheets)
    print_paragraphs(*texts)


def _factors_text(changes: xr.Dataset, dims: list[str]) -> str:
    rows: list[tuple[object, ...]] = [("dim", "factor", "congruence", "partner")]
    for dim in dims:
        for factor, value in changes[f"{dim}_congruence"].to_series().items():
            if np.isnan(value):
                rows.append((dim, factor, "", "NONE"))
            else:
                verdict = "close" if value >= MIN_CONGRUENCE else "NOT CLOSE"
                rows.append((dim, factor, f"{value:.3f}", verdict))
    return text_table(rows)


def _dims_text(changes: xr.Dataset, dims: list[str]) -> str:
    rows = [("dim", "shared labels", "distance", "moved most")]
    for dim in dims:
        moved = changes[f"{dim}_moved"].to_series()
        movers = moved.dropna().nlargest(_N_MOVERS).items()
        text = "; ".join(f"{label_text(label)} {value:.2f}" for label, value in movers)
        distance = f"{changes[f'{dim}_distance'].item():.3f}"
        rows.append((dim, f"{moved.count()} of {len(moved)}", distance, text))
    return text_table(rows)


def _comparison_table(changes: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """Put every measure in one table, since a CSV file holds no more."""
    rows = []
    for dim in dims:
        rows.append((dim, "distance", "", changes[f"{dim}_distance"].item()))
        for measure in ("congruence", "moved"):
            values = changes[f"{dim}_{measure}"].to_series().items()
            rows += [(dim, measure, label_text(key), value) for key, value in values]
    return pd.DataFrame(rows, columns=["dim", "measure", "label", "value"])


def signal(arguments: Namespace) -> None:
    """Write a saved fit's signal. With an input, split that data into its parts."""
    with open_fit_and_data(arguments) as (result, da):
        if da is None:
            parts = result.signal(arguments.anomalies).to_dataset()
        else:
            parts = split_data(result._record, da, arguments.anomalies)
        if format_of(arguments.output) in (CSV, WORKBOOK):
            n_values = parts["signal"].size * (len(parts) + len(parts.dims))
            check_memory(n_values, "The table", "End the name in .nc or .zarr.")
            check_rows(arguments.output, parts["signal"], result.time_dim)
        marks = saved_marks(parts.coords.variables)
        print_paragraphs(*save_result(parts, arguments.output, marks))
