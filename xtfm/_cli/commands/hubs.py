"""The commands that read a saved fit's labels as groups and hubs."""

from argparse import Namespace
from typing import Any

from xtfm._analysis.groups.hubs import EXPECTED, FLOWS
from xtfm._cli.parser import add_call, add_command, path_argument
from xtfm._cli.printing import print_paragraphs
from xtfm._cli.running import open_fit_and_data, save_result
from xtfm._export.marks import saved_marks
from xtfm._export.sheets import variable_sheets
from xtfm._result.tensor_factor_fit import TensorFactorFit


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        hubs,
        "write the flows through a saved fit's hubs",
        ["fit.nc --exporter lat --importer lon -o flows.xlsx"],
    )
    command.add_argument("fit", type=path_argument, help="a saved fit")
    add_call(command, TensorFactorFit.hub_network)
    for side in ("exporter", "importer"):
        command.add_argument(
            f"--{side}", default=side, metavar="DIM", help=f"the {side}s' dimension"
        )
    command.add_argument(
        "--grouped", action="store_true", help="give the other dimensions by factor"
    )
    command.add_output(required=True)


def hubs(arguments: Namespace) -> None:
    """Write a saved fit's hub network. With an input, the flows are those of that data."""
    with open_fit_and_data(arguments) as (result, da):
        country_dims = arguments.exporter, arguments.importer
        network = result.hub_network(*country_dims, grouped=arguments.grouped, da=da)
    exports, between, imports = FLOWS
    between_hubs = [name for name in (between, EXPECTED) if name in network]
    marks = saved_marks(network.coords.variables)
    sheets = variable_sheets(network, [between_hubs, [exports], [imports]], marks)
    print_paragraphs(*save_result(network, arguments.output, marks, sheets))
