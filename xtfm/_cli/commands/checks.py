"""The commands that estimate ranks and standard errors, and test for breaks."""

from argparse import Namespace
from typing import Any

from xtfm._analysis.stability.break_test import break_test
from xtfm._base.errors import InputError
from xtfm._base.messages import printable, say
from xtfm._cli.inputs import files_read
from xtfm._cli.parser import SALES, add_call, add_command, path_argument
from xtfm._cli.printing import print_paragraphs
from xtfm._cli.running import (
    check_destinations,
    open_fit_and_data,
    open_marked,
    save_result,
)
from xtfm._export.destinations import check_sheets_by_dim, is_latex_path
from xtfm._export.marks import Marks, saved_marks
from xtfm._export.sheets import break_sheets, long_table, rank_sheets, stacked_table
from xtfm._ranks.select_rank import select_rank
from xtfm._result.tensor_factor_fit import TensorFactorFit


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        rank,
        "estimate the ranks of a file",
        [f"{SALES} --method whitened", "field.nc --center --r-max 12 -o ranks.xlsx"],
    )
    add_call(command, select_rank)
    command.add_output()

    command = add_command(
        chooser,
        inference,
        "give a saved fit's standard errors, from the data that was fitted",
        [
            "fit.nc field.nc --dim lat -o table.tex",
            "fit.nc field.nc --level 0.9 --cluster time -o errors.xlsx",
        ],
    )
    command.add_argument("fit", type=path_argument, help="a saved fit")
    add_call(command, TensorFactorFit.inference)
    command.add_argument(
        "--level",
        type=float,
        default=0.95,
        help="the intervals' coverage (default: 0.95)",
    )
    command.add_argument(
        "--cluster",
        default="auto",
        metavar="DIM",
        help="time, or a dimension to cluster the errors by (default: auto)",
    )
    command.add_argument(
        "--dim", help="write only this dimension's table to a .tex file"
    )
    command.add_output(
        "where to write them: .nc, .zarr, .xlsx, .csv, or .tex for tables",
        required=True,
    )
    command.set_defaults(writes_latex=True)

    command = add_command(
        chooser,
        breaks,
        "test whether the loadings changed, and when",
        [
            f"{SALES} --transformation log",
            f"{SALES} --at 2021-06",
            "field.nc -r 2 --center -o breaks.nc",
        ],
    )
    add_call(command, break_test)
    command.add_output()


def rank(arguments: Namespace) -> None:
    """Print the estimated ranks of a file, and write them."""
    check_destinations(arguments, files_read(arguments))
    with open_marked(arguments) as (data, _):
        selection = select_rank(**data.keywords())
    saved = []
    if arguments.output is not None:
        ds = selection.to_dataset()
        saved = save_result(ds, arguments.output, Marks(), rank_sheets(ds))
    print_paragraphs(selection._text(arguments.wording), *saved)


def inference(arguments: Namespace) -> None:
    """Write a saved fit's standard errors, and print how they were measured."""
    path = arguments.output
    if arguments.dim is not None and not is_latex_path(path):
        raise InputError(
            say(
                "{dim} chooses a LaTeX table, but {!r} gets every dimension.", str(path)
            ),
            "Leave it out, or end the name in .tex.",
        )
    with open_fit_and_data(arguments) as (result, da):
        if da is None:
            raise InputError(
                "Standard errors need the data that was fitted.",
                "Give its file after the fit's.",
            )
        errors = result.inference(da, arguments.level, arguments.cluster)
    if is_latex_path(path):
        result.to_latex(path, arguments.dim, errors)
        print_paragraphs(errors._text(), f"Wrote {printable(path)}")
        return
    frame, factors = result._record.frame, errors.factors
    marks = saved_marks(frame.coords)
    loadings = {
        dim: intervals.assign_attrs(degrees_of_freedom=errors.degrees_of_freedom[dim])
        for dim, intervals in errors.loadings.items()
    }
    tests = {dim: errors.wald(dim) for dim in frame.dims}
    sheets = [
        ("loadings", stacked_table(frame, loadings, errors.cluster)),
        ("Wald tests", stacked_table(frame, tests, errors.cluster)),
        ("factors", long_table(factors, marks)),
    ]
    saved = save_result(errors._dataset(), path, marks, sheets)
    print_paragraphs(errors._text(), *saved)


def breaks(arguments: Namespace) -> None:
    """Test a file for breaks, and print the result."""
    check_destinations(arguments, files_read(arguments))
    with open_marked(arguments) as (data, marks):
        check_sheets_by_dim(arguments.output, data.da)
        test = break_test(**data.keywords())
    saved = []
    if arguments.output is not None:
        verdicts = {"rank": test.ranks, "p_value": test.p_values, "date": test.dates}
        verdicts |= {"verdict": test.verdicts, "distance": test.distance}
        sheets = break_sheets(verdicts, test.path, test.contributions, marks)
        saved = save_result(test.to_dataset(), arguments.output, marks, sheets)
    print_paragraphs(test, *saved)
