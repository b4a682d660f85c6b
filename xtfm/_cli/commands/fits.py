"""The commands that make a fit, or show a saved one."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtfm import datasets
from xtfm._base.errors import InputError
from xtfm._base.messages import printable, say
from xtfm._cli.inputs import files_read
from xtfm._cli.parser import (
    FIT_HELP,
    SALES,
    Parser,
    add_call,
    add_command,
    path_argument,
)
from xtfm._cli.printing import (
    label_shares_text,
    loadings_text,
    patterns_text,
    print_paragraphs,
)
from xtfm._cli.running import check_destinations, fit_files, open_marked
from xtfm._export.destinations import (
    check_sheets_by_dim,
    is_latex_path,
    is_workbook_path,
    is_zarr_path,
)
from xtfm._fit.loading_tables import ROUNDINGS
from xtfm._report.summary import summarize
from xtfm._result.fit import fit as fit_array
from xtfm._result.tensor_factor_fit import TensorFactorFit, open_fit

#: The ranks of the paper's analysis of trade.
_DEMO_RANKS = {"exporter": 4, "importer": 4, "commodity": 6}

#: ``xtfm show`` shortens a longer table of loadings, unless ``--dim`` asks for it.
_MAX_TABLE_ROWS = 60
#: A report or a workbook gets data of up to so many values, in memory.
_MAX_SHOWN_VALUES = 2_000_000
#: Support takes too long if a dim has more labels.
_MAX_SHOWN_LABELS = 300


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        demo,
        "fit the food-trade data and show its hubs",
        ["", "-o hubs.xlsx --report hubs.html"],
    )
    command.add_output(FIT_HELP, default=Path("food_trade_fit.nc"))
    command.add_report(default=Path("food_trade_fit.html"))
    _add_table_flags(command)

    command = add_command(
        chooser,
        fit,
        "fit a model to a file",
        [
            f"{SALES} -r auto -o loadings.xlsx",
            "field.nc -r 10 --stack space=lat:lon --center --weights coslat -o fit.nc",
            "comtrade/*.csv --commodities sections "
            "--transformation intensity -r 4 --report hubs.html",
        ],
    )
    add_call(command, fit_array)
    command.add_output(FIT_HELP)
    command.add_report()
    command.add_argument(
        "--kaiser", action="store_true", help="rotate with rows at unit length"
    )
    _add_factor_flags(command)
    _add_table_flags(command)

    command = add_command(
        chooser,
        show,
        "print a saved fit",
        [
            "fit.nc --names lat north south --flip lon 2 -o named.nc",
            "fit.nc",
            "fit.nc --dim lat -o table.tex",
            "fit.nc --by lat --report fit.html -o fit.xlsx",
        ],
    )
    command.add_argument("input", type=path_argument, help="a saved fit")
    _add_table_flags(command)
    command.add_argument(
        "--by", metavar="DIM", help="print how well each of its labels is fitted"
    )
    command.add_argument(
        "--patterns",
        dest="n",
        type=int,
        metavar="N",
        help="print the leading patterns' shares and peaks",
    )
    command.add_output(FIT_HELP)
    command.add_report()
    _add_factor_flags(command)


def demo(arguments: Namespace) -> None:
    """Fit the food-trade data, print its loading tables, and save the fit and a report."""
    folder = Path(datasets.__file__).parent
    check_destinations(arguments, [folder], is_fit=True)
    trade = datasets.food_trade()
    result = fit_array(trade, r=_DEMO_RANKS)
    dims = result.ranks if arguments.dim is None else [arguments.dim]
    tables = [loadings_text(result, dim, arguments.rounding) for dim in dims]
    saved = _save_fit(result, arguments, trade)
    credit = f"Data: {trade.attrs['source']}. Licence: {trade.attrs['license']}."
    path = shlex.quote(str(folder / "food_trade.nc"))
    advice = (
        "That is the paper's analysis, which mostly finds the largest traders. To see who "
        "trades with whom, whatever their size, fit the intensity of trade:\n"
        f"xtfm fit {path} --transformation intensity -r 6,6,4 --report hubs.html"
    )
    print_paragraphs(result, *tables, credit, *saved, advice)


def fit(arguments: Namespace) -> None:
    """Fit a file, print the summary and save the fit."""
    reference = _open_reference(arguments, files_read(arguments))
    with open_marked(arguments) as (data, _):
        check_sheets_by_dim(arguments.output, data.da, data.options.get("r"))
        keywords = data.keywords()
        rotation = keywords.pop("rotation", arguments.options["rotation"].default)
        result = fit_array(**keywords, rotation=None)
        da = _data_to_show(data.da, result, arguments)
    result = result.rotate(rotation, arguments.kaiser)
    result = _name_and_flip(result, arguments, reference)
    dims = [] if arguments.dim is None else [arguments.dim]
    tables = [loadings_text(result, dim, arguments.rounding) for dim in dims]
    saved = _save_fit(result, arguments, da)
    print_paragraphs(summarize(result._record, arguments.wording), *tables, *saved)


def show(arguments: Namespace) -> None:
    """Print a saved fit."""
    reference = _open_reference(arguments, fit_files(arguments.input))
    result = _name_and_flip(open_fit(arguments.input), arguments, reference)
    texts: list[object] = []
    if arguments.dim is not None:
        texts.append(loadings_text(result, arguments.dim, arguments.rounding))
    if arguments.by is not None:
        texts.append(label_shares_text(result, arguments.by))
    if arguments.n is not None:
        texts.append(patterns_text(result.patterns(arguments.n)))
    if not texts:
        texts.append(summarize(result._record, arguments.wording))
        texts += [
            loadings_text(result, dim, arguments.rounding, _MAX_TABLE_ROWS)
            for dim in result.ranks
        ]
    print_paragraphs(*texts, *_save_fit(result, arguments))


def _open_reference(arguments: Namespace, inputs: list[Path]) -> TensorFactorFit | None:
    """Check the outputs, and open any fit to align with, before the long work."""
    path = arguments.align
    references = [] if path is None else fit_files(path)
    check_destinations(arguments, [*inputs, *references], is_fit=True)
    return None if path is None else open_fit(path)


def _name_and_flip(
    result: TensorFactorFit, arguments: Namespace, reference: TensorFactorFit | None
) -> TensorFactorFit:
    if reference is not None:
        result = result.align(reference)
    for dim, *names in arguments.names:
        result = result.name_factors(dim, names)
    for dim, *words in arguments.flip:
        if not words:
            raise InputError(
                say("{flip} names no factor of {!r}.", dim),
                "Give their numbers or names after the dimension.",
            )
        names = result.table(dim).columns
        factors = [
            int(word) if word.isdecimal() and word not in names else word
            for word in words
        ]
        result = result.flip(dim, factors)
    return result


def _data_to_show(
    da: xr.DataArray, result: TensorFactorFit, arguments: Namespace
) -> xr.DataArray | None:
    """Load the data for a report or a workbook, if it is dense and small."""
    is_shown = arguments.report or (
        arguments.output and is_workbook_path(arguments.output)
    )
    n_labels = max(result._record.model.sizes)
    is_small = da.size <= _MAX_SHOWN_VALUES and n_labels <= _MAX_SHOWN_LABELS
    if is_shown and is_small and isinstance((da := da.compute()).data, np.ndarray):
        return da
    return None


def _save_fit(
    result: TensorFactorFit, arguments: Namespace, da: xr.DataArray | None = None
) -> list[str]:
    """Write a fit and its report where the flags say, and give the lines to print."""
    lines = []
    if is_latex_path(path := arguments.output):
        result.to_latex(path, arguments.dim)
        lines.append(f"Wrote the loadings to {printable(path)}")
    elif path is not None:
        if is_workbook_path(path):
            result.to_excel(path, da=da)
        elif is_zarr_path(path):
            result.to_zarr(path)
        else:
            result.to_netcdf(path)
        lines.append(f"Saved the fit to {printable(path)}")
    if arguments.report is not None:
        result.to_html(arguments.report, da=da)
        lines.append(f"Wrote the report to {printable(arguments.report)}")
    return lines


def _add_table_flags(command: Parser) -> None:
    """Add the flags of the tables of loadings."""
    command.add_argument(
        "--dim", help="print this dimension's table, and write no other to a .tex file"
    )
    command.add_argument(
        "--rounding",
        choices=ROUNDINGS,
        default="truncate",
        help="how printed loadings become integers (default: truncate)",
    )
    command.set_defaults(writes_latex=True)


def _add_factor_flags(command: Parser) -> None:
    """Add the flags that name a fit's factors and flip their signs."""
    command.add_argument(
        "--align",
        type=path_argument,
        metavar="REFERENCE",
        help="a saved fit, whose factors' order, signs and names to take",
    )
    for flag, word, help in (
        ("--names", "NAME", "a dimension, and a name for each of its factors"),
        ("--flip", "FACTOR", "a dimension, and the factors whose signs to turn"),
    ):
        command.add_argument(
            flag,
            nargs="+",
            action="append",
            default=[],
            metavar=("DIM", word),
            help=help,
        )
