"""The commands that split a saved fit's signal into components."""

from argparse import Namespace
from typing import Any

from xtfm._analysis.patterns.patterns import OTHER_FIELD
from xtfm._base.errors import InputError
from xtfm._base.paths import resolve_links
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
        coupled,
        "write the coupled patterns of two saved fits",
        ["fit.nc reference.nc -n 2 -o first.nc --other-output second.nc"],
    )
    command.add_argument("input", type=path_argument, help="a saved fit")
    command.add_argument("other", type=path_argument, help="a saved fit, on any grid")
    add_flags(command, TensorFactorFit.coupled_patterns, ["n"])
    command.add_output(
        "where to write the first fit's patterns: .nc, .zarr, .xlsx or .csv"
    )
    command.add_argument(
        "--other-output", type=path_argument, help="where to write the other fit's"
    )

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
    """Write a saved fit's patterns. An input has its own scores, unless it is another field."""
    options = flag_values(arguments, arguments.options)
    uses_data = options.get("kind", "unit") != "unit"
    with open_fit_and_data(arguments) as (result, da):
        maps = result.patterns(**options, da=da if uses_data else None)
        if da is not None and maps["pattern"].attrs.get("comment") != OTHER_FIELD:
            n_patterns = maps.sizes["component"]
            scores = result.pattern_scores(da, n_patterns, options.get("rotation"))
            maps = maps.drop_dims(result._record.frame.period_dims).assign(score=scores)
    marks = saved_marks(maps.coords.variables)
    groups = [["pattern"], ["score"], ["share", "share_error"]]
    sheets = variable_sheets(maps, groups, marks)
    summary = patterns_text(maps)
    print_paragraphs(summary, *save_result(maps, arguments.output, marks, sheets))


def coupled(arguments: Namespace) -> None:
    """Print the coupled patterns of two saved fits, and write those of each."""
    outputs = arguments.output, arguments.other_output
    inputs = [*fit_files(arguments.input), *fit_files(arguments.other)]
    for output in outputs:
        check_destinations(Namespace(output=output), inputs)
    if all(outputs) and resolve_links(outputs[0]) == resolve_links(outputs[1]):
        raise InputError("--output and --other-output are one file.", "Name two.")
    options = flag_values(arguments, options_of(TensorFactorFit.coupled_patterns))
    pair = open_fit(arguments.input).coupled_patterns(
        open_fit(arguments.other), **options
    )
    paragraphs = list(map(patterns_text, pair))
    for maps, output in zip(pair, outputs, strict=True):
        if output is not None:
            marks = saved_marks(maps.coords.variables)
            groups = [["pattern"], ["score"], ["share", "correlation"]]
            paragraphs += save_result(
                maps, output, marks, variable_sheets(maps, groups, marks)
            )
    print_paragraphs(*paragraphs)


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
