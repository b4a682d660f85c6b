"""The commands' arguments."""

import argparse
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from xtfm._analysis.forecast.forecast import forecast
from xtfm._analysis.impute.impute import impute
from xtfm._analysis.outliers.outliers import outliers
from xtfm._analysis.stability.break_test import break_test
from xtfm._base.errors import InputError
from xtfm._base.messages import printable
from xtfm._base.paths import expanded
from xtfm._options.option import REQUIRED, Flag, Option, options_of
from xtfm._ranks.select_rank import select_rank
from xtfm._readers.tables.read_table import read_table
from xtfm._readers.trade.read_trade import read_trade
from xtfm._result.fit import fit as fit_array
from xtfm._result.tensor_factor_fit import TensorFactorFit
from xtfm._version import __version__

from . import commands
from .inputs import TABLE_OPTIONS, TRADE_OPTIONS
from .wording import Flags

_SALES = "sales.csv --dims month shop product"
EXAMPLES = {
    "demo": ["", "-o hubs.xlsx --report hubs.html"],
    "fit": [
        f"{_SALES} -r auto -o loadings.xlsx",
        "field.nc -r auto --center --weights coslat --missing ignore -o fit.nc",
        "comtrade/*.csv --commodities sections --transformation intensity -r 4 --report hubs.html",
    ],
    "rank": [f"{_SALES} --method whitened", "field.nc --center --r-max 12"],
    "breaks": [f"{_SALES} --transformation log", "field.nc -r 2 --center -o breaks.nc"],
    "outliers": [f"{_SALES} -o suspects.xlsx", "field.nc --threshold 10"],
    "impute": [f"{_SALES} -o filled.csv", "field.nc --level 0.9 -o filled.nc"],
    "forecast": [
        f"{_SALES} --steps 6 --level 0.9 -o ahead.xlsx",
        "field.nc --steps 3 -o ahead.nc",
    ],
    "patterns": [
        "fit.nc -n 2 --kind regression --rotation varimax -o maps.nc",
        "fit.nc field.nc --kind correlation -o maps.nc",
    ],
    "cp": ["fit.nc -n 2 -o components.xlsx"],
    "hubs": ["fit.nc --exporter lat --importer lon -o flows.xlsx"],
    "show": [
        "fit.nc --names lat north south --flip lon 2 -o named.nc",
        "fit.nc",
        "fit.nc --by lat --report fit.html -o fit.xlsx",
    ],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # An abbreviation that works today would break when a flag is added.
        self.allow_abbrev = False
        # By default, argparse takes a code such as -1e30 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.commands: Mapping[str, _Parser] = {}

    def flags_by_command(self) -> dict[str, Flags]:
        """Give each command's flags, by the name of the Python argument they stand for."""
        return {
            name: {
                action.dest: action
                for action in command._actions
                if action.option_strings
            }
            for name, command in self.commands.items()
        }

    def parse_args(self, *args: Any, **kwargs: Any) -> Any:
        """Parse. In ``--value sales in.csv``, all but the first word are the input."""
        arguments = super().parse_args(*args, **kwargs)
        if getattr(arguments, "inputs", None) == [] and "fit" not in arguments:
            column, *paths = getattr(arguments, "value", [None])
            if not paths:
                self.commands[arguments.command].error(
                    "INPUT is required. Put it before flags that take several words, such as --dims"
                )
            arguments.value, arguments.inputs = [column], list(map(_path, paths))
        return arguments

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xtfm: error: {printable(message)}. See '{self.prog} --help'.\n")


def _path(text: str) -> Path:
    path = expanded(text)
    # pathlib would take what is left of a leading ~ for a user's home, and fail.
    return path.absolute() if str(path).startswith("~") else path


def _help_of(option: Option, flag: Flag, default: Any) -> str:
    """Give a flag's own help, or else the first sentence of its option's."""
    text = flag.help or option.help[0].lower() + option.help[1:].partition(". ")[
        0
    ].rstrip(".")
    has_default = default not in (None, False, REQUIRED, "time")
    return text + (f" (default: {default})" if has_default else "")


def _as_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Make a refused word a bad flag."""

    def parsed(word: str) -> Any:
        try:
            return parse(word)
        except InputError as error:
            cause = error.cause.with_flags(lambda argument: "the value")
            raise argparse.ArgumentTypeError(str(cause).rstrip(".")) from error

    return parsed


def _how_to_parse(option: Option, flag: Flag) -> dict[str, Any]:
    """Tell argparse what an option's type and flag say."""
    if option.alternatives[0] is bool:
        return {
            "action": argparse.BooleanOptionalAction
            if option.allows_none
            else "store_true"
        }
    how: dict[str, Any] = {"metavar": flag.metavar}
    if option.choices:
        # A None that is the default needs no word.
        how["choices"] = [
            word or "none" for word in option.choices if word or option.default
        ]
    elif flag.parse is not None:
        how["type"] = _as_type(flag.parse)
    elif flag.read is None and option.alternatives[0] in (int, float):
        how["type"] = option.alternatives[0]
    if flag.several:
        how |= {"nargs": "+", "action": "extend" if flag.repeats else "store"}
    return how


def _add_flags(
    group: Any,
    function: Callable[..., Any],
    names: Iterable[str],
    may_require: bool = False,
) -> None:
    """Add the flags of some of a function's options. One that is not given is not passed on."""
    options, parameters = options_of(function), inspect.signature(function).parameters
    for name in names:
        option, default = options[name], parameters[name].default
        if (flag := option.flag) is not None:
            group.add_argument(
                *(flag.names or [f"--{name.replace('_', '-')}"]),
                dest=name,
                default=argparse.SUPPRESS,
                required=may_require and default is REQUIRED,
                help=_help_of(option, flag, default),
                **_how_to_parse(option, flag),
            )
            if flag.by is not None:
                group.add_argument(
                    f"--{name}-by",
                    default=argparse.SUPPRESS,
                    metavar="DIM",
                    help=flag.by,
                )


def _add_call(parser: argparse.ArgumentParser, function: Callable[..., Any]) -> None:
    """Add the input, the flags of the call that is made on it, and those of the readers."""
    parser.add_argument(
        "inputs",
        type=_path,
        nargs="*",
        metavar="INPUT",
        help="a netCDF file, a zarr store, trade exports, or any tables with --dims",
    )
    parser.add_argument(
        "-v",
        "--variable",
        default=argparse.SUPPRESS,
        help="the variable, if the file has several; or some of them, as in u,v",
    )
    _add_flags(parser, function, options_of(function), may_require=True)
    parser.set_defaults(options=options_of(function))
    if function not in (outliers, impute, forecast):
        parser.add_argument(
            "--clip-negative",
            action="store_true",
            help="first set negative values to zero",
        )
    if function is not outliers:
        parser.add_argument(
            "--drop-outliers",
            action="store_true",
            help="first make gaps of the values that xtfm outliers lists",
        )
    for title, reader, names in (
        (
            "for any table",
            read_table,
            [name for name in TABLE_OPTIONS if name not in TRADE_OPTIONS],
        ),
        (
            "for tables and trade exports",
            read_table,
            [name for name in TABLE_OPTIONS if name in TRADE_OPTIONS],
        ),
        (
            "for trade exports",
            read_trade,
            [name for name in TRADE_OPTIONS if name not in TABLE_OPTIONS],
        ),
    ):
        _add_flags(parser.add_argument_group(title), reader, names)


def build_parser() -> _Parser:
    """Describe every command."""
    parser = _Parser(
        prog="xtfm",
        description="Tensor factor models.",
        epilog="Try: xtfm demo. Each command's --help ends with examples.",
    )
    parser.add_argument("--version", action="version", version=f"xtfm {__version__}")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parser.commands = chooser.choices

    def add_command(name: str, help: str) -> _Parser:
        command = chooser.add_parser(
            name,
            help=help,
            description=f"{help[0].upper()}{help[1:]}.",
            epilog="examples:"
            + "".join(f"\n  xtfm {name} {x}".rstrip() for x in EXAMPLES[name]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.set_defaults(run=getattr(commands, name))
        return command

    save_help = "where to save the fit: .nc, .zarr, or .xlsx for a workbook"
    result_help = "where to write the result: .nc, .zarr, .xlsx or .csv"
    report_help = "where to write an HTML report"

    demo = add_command("demo", help="fit the food-trade data and show its hubs")
    demo.add_argument(
        "-o", "--output", type=_path, default=Path("food_trade_fit.nc"), help=save_help
    )

    demo.add_argument(
        "--report", type=_path, default=Path("food_trade_fit.html"), help=report_help
    )

    fit = add_command("fit", help="fit a model to a file")
    _add_call(fit, fit_array)
    fit.add_argument("-o", "--output", type=_path, help=save_help)
    fit.add_argument("--report", type=_path, help=report_help)
    fit.add_argument(
        "--kaiser", action="store_true", help="rotate with rows at unit length"
    )

    _add_call(add_command("rank", help="estimate the ranks of a file"), select_rank)

    breaks = add_command("breaks", help="test whether the loadings changed, and when")
    _add_call(breaks, break_test)
    breaks.add_argument("-o", "--output", type=_path, help=result_help)

    suspects = add_command("outliers", help="list the values that are probably wrong")
    _add_call(suspects, outliers)
    suspects.add_argument(
        "-o", "--output", type=_path, help="where to write them all: .xlsx or .csv"
    )

    for name, function, job in (
        ("impute", impute, "fill the gaps of a file"),
        ("forecast", forecast, "forecast every series of a file"),
    ):
        _add_call(command := add_command(name, help=job), function)
        command.add_argument(
            "-o", "--output", type=_path, required=True, help=result_help
        )

    maps = add_command(
        "patterns", help="write the maps of a saved fit, and their scores"
    )
    maps.add_argument("fit", type=_path, help="a saved fit")
    _add_call(maps, TensorFactorFit.patterns)
    maps.add_argument("-o", "--output", type=_path, required=True, help=result_help)

    components = add_command("cp", help="split a saved fit into single components")
    components.add_argument("input", type=_path, help="a saved fit")
    _add_flags(components, TensorFactorFit.cp, ["n"])
    components.add_argument("-o", "--output", type=_path, help=result_help)

    hubs = add_command("hubs", help="write the flows through a saved fit's hubs")
    hubs.add_argument("fit", type=_path, help="a saved fit")
    _add_call(hubs, TensorFactorFit.hub_network)
    for side in ("exporter", "importer"):
        hubs.add_argument(
            f"--{side}", default=side, metavar="DIM", help=f"the {side}s' dimension"
        )
    hubs.add_argument(
        "--grouped", action="store_true", help="give the other dimensions by factor"
    )
    hubs.add_argument("-o", "--output", type=_path, required=True, help=result_help)

    show = add_command("show", help="print a saved fit")
    show.add_argument("input", type=_path, help="a saved fit")
    show.add_argument("--dim", help="print only this dimension's table")
    show.add_argument(
        "--by", metavar="DIM", help="print how well each of its labels is fitted"
    )
    show.add_argument(
        "--patterns",
        dest="n",
        type=int,
        metavar="N",
        help="print the leading patterns' shares and peaks",
    )
    show.add_argument("-o", "--output", type=_path, help=save_help)
    show.add_argument("--report", type=_path, help=report_help)
    for command in (fit, show):
        for flag, word, job in (
            ("--names", "NAME", "a dimension, and a name for each of its factors"),
            ("--flip", "FACTOR", "a dimension, and the factors whose signs to turn"),
        ):
            command.add_argument(
                flag,
                nargs="+",
                action="append",
                default=[],
                metavar=("DIM", word),
                help=job,
            )
    return parser
