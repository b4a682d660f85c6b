"""The commands that read a saved fit's labels as groups and hubs."""

from argparse import BooleanOptionalAction, Namespace
from typing import Any

from xtfm._analysis.groups.groups import (
    FIRM_SUPPORT,
    NO_GROUP,
    find_groups,
    groups_dataset,
)
from xtfm._analysis.groups.hubs import EXPECTED, FLOWS
from xtfm._base.errors import InputError
from xtfm._base.messages import first_few
from xtfm._cli.group_files import read_groups
from xtfm._cli.parser import add_call, add_command, path_argument
from xtfm._cli.printing import print_paragraphs
from xtfm._cli.running import open_fit_and_data, save_result
from xtfm._export.destinations import check_outputs
from xtfm._export.marks import saved_marks
from xtfm._export.sheets import variable_sheets
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array
from xtfm._passes.progress_bar import progress_bar
from xtfm._result.tensor_factor_fit import TensorFactorFit

#: A group is printed with this many of its members.
_MAX_LISTED = 20


def add_commands(chooser: Any) -> None:
    """Describe these commands."""
    command = add_command(
        chooser,
        groups,
        "sort the labels of a saved fit into groups",
        ["fit.nc --dim lat -n 2 -o groups.csv"],
    )
    command.add_argument("fit", type=path_argument, help="a saved fit")
    add_call(command, TensorFactorFit.groups)
    command.add_argument("--dim", required=True, help="the dimension to sort")
    command.add_argument("-n", type=int, help="the number of groups")
    command.add_argument(
        "--progress", action=BooleanOptionalAction, help="show a progress bar"
    )
    command.add_output()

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
    command.add_argument(
        "--groups",
        action="append",
        metavar="auto|FILE",
        help="make hubs of groups: the fit's, or those in a table of labels with a column "
        "'group'; repeat it for several dimensions",
    )
    command.add_output(required=True)


def groups(arguments: Namespace) -> None:
    """Print a dim's groups, and write them. With an input, they have their support."""
    with (
        open_fit_and_data(arguments) as (result, da),
        progress_bar(arguments.progress, "groups") as bar,
    ):
        blocs = find_groups(result._record, arguments.dim, arguments.n, da, bar)
    frame = result._record.frame
    labels, lines = frame.labels(blocs.dim), []

    def listed(rows: Array) -> str:
        return first_few(map(label_text, labels[rows]), len(rows), _MAX_LISTED)

    for code, name in [*enumerate(blocs.names), (NO_GROUP, "No signal")]:
        if len(rows := blocs.members(code)):
            lines.append(f"{name}: {listed(rows)}")
    if len(doubtful := blocs.order[blocs.is_doubtful[blocs.order]]):
        lines.append(f"Support under {FIRM_SUPPORT}: {listed(doubtful)}")
    print_paragraphs(*lines)
    if arguments.output is not None:
        ds = groups_dataset(frame, blocs)
        marks = saved_marks(ds.coords.variables)
        sheets = variable_sheets(ds, [list(ds)], marks)
        print_paragraphs(*save_result(ds, arguments.output, marks, sheets))


def hubs(arguments: Namespace) -> None:
    """Write a saved fit's hub network. With an input, the flows are those of that data."""
    files = [path_argument(word) for word in arguments.groups or () if word != "auto"]
    check_outputs(arguments.output, None, files)
    with open_fit_and_data(arguments) as (result, da):
        country_dims = arguments.exporter, arguments.importer
        given: dict[str, Any] = {}
        for path in files:
            by_dim = read_groups(path, result._record.frame, country_dims)
            if repeated := sorted(given.keys() & by_dim.keys()):
                raise InputError(
                    f"Two files give the groups of {repeated[0]!r}.",
                    "Name each file's first column after its dimension.",
                )
            given |= by_dim
        network = result.hub_network(
            *country_dims,
            grouped=arguments.grouped,
            da=da,
            groups=given if arguments.groups else None,
        )
    exports, between, imports = FLOWS
    between_hubs = [name for name in (between, EXPECTED) if name in network]
    marks = saved_marks(network.coords.variables)
    sheets = variable_sheets(network, [between_hubs, [exports], [imports]], marks)
    print_paragraphs(*save_result(network, arguments.output, marks, sheets))
