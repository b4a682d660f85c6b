"""The commands that estimate ranks, and test for breaks."""

from argparse import Namespace
from typing import Any

from xtfm._analysis.stability.break_test import break_test
from xtfm._cli.inputs import files_read
from xtfm._cli.parser import SALES, add_call, add_command
from xtfm._cli.printing import print_paragraphs
from xtfm._cli.running import check_destinations, open_marked, save_result
from xtfm._export.destinations import check_sheets_by_dim
from xtfm._export.sheets import break_sheets
from xtfm._ranks.select_rank import select_rank


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        rank,
        "estimate the ranks of a file",
        [f"{SALES} --method whitened", "field.nc --center --r-max 12"],
    )
    add_call(command, select_rank)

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
    """Print the estimated ranks of a file."""
    with open_marked(arguments) as (data, _):
        selection = select_rank(**data.keywords())
    print_paragraphs(selection._text(arguments.wording))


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
