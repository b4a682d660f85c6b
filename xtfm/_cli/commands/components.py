"""The commands that split a saved fit's signal into components."""

from argparse import Namespace
from typing import Any

from xtfm._cli.inputs import flag_values
from xtfm._cli.parser import add_call, add_command, add_flags, path_argument
from xtfm._cli.printing import components_text, patterns_text, print_paragraphs
from xtfm._cli.running import (
    check_destinations,
    fit_files,
    open_fit_and_data,
    save_result,
)
from xtfm._export.marks import saved_marks
from xtfm._export.sheets import component_sheets, component_table, variable_sheets
from xtfm._options.option import options_of
from xtfm._result.tensor_factor_fit import TensorFactorFit, open_fit


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        patterns,
        "write the maps of a saved fit, and their scores",
        [
            "fit.nc -n 2 --kind regression --rotation varimax -o maps.nc",
            "fit.nc field.nc --kind correlation -o maps.nc",
        ],
    )
    command.add_argument("fit", type=path_argument, help="a saved fit")
    add_call(command, TensorFactorFit.patterns)
    command.add_output(required=True)

    command = add_command(
        chooser,
        cp,
        "split a saved fit into single components",
        ["fit.nc -n 2 -o components.xlsx"],
    )
    command.add_argument("input", type=path_argument, help="a saved fit")
    add_flags(command, TensorFactorFit.cp, ["n"])
    command.add_output()


def patterns(arguments: Namespace) -> None:
    """Write a saved fit's patterns. With an input, the scores are those of that data."""
    options = flag_values(arguments, arguments.options)
    with open_fit_and_data(arguments) as (result, da):
        maps = result.patterns(**options, da=da)
        if da is not None:
            n_patterns = maps.sizes["component"]
            scores = result.pattern_scores(da, n_patterns, options.get("rotation"))
            maps = maps.drop_dims(result._record.frame.period_dims).assign(score=scores)
    marks = saved_marks(maps.coords.variables)
    groups = [["pattern"], ["score"], ["share", "share_error"]]
    sheets = variable_sheets(maps, groups, marks)
    summary = patterns_text(maps)
    print_paragraphs(summary, *save_result(maps, arguments.output, marks, sheets))


def cp(arguments: Namespace) -> None:
    """Print a saved fit's CP components, and write them."""
    check_destinations(arguments, fit_files(arguments.input))
    result = open_fit(arguments.input)
    components = result.cp(**flag_values(arguments, options_of(TensorFactorFit.cp)))
    table = component_table(result._record.frame, components)
    print_paragraphs(components_text(table))
    if arguments.output is not None:
        marks = saved_marks(components.coords.variables)
        sheets = [("components", table), *component_sheets(components, marks)]
        print_paragraphs("", *save_result(components, arguments.output, marks, sheets))
