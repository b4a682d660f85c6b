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
from xtfm._base.paths import expand_home
from xtfm._options.option import REQUIRED, Flag, Option, options_of
from xtfm._ranks.select_rank import select_rank
from xtfm._readers.tables.read_table import read_table
from xtfm._readers.trade.read_trade import read_trade
from xtfm._result.fit import fit as fit_array
from xtfm._result.tensor_factor_fit import TensorFactorFit
from xtfm._version import __version__

from . import commands
from .inputs import TABLE_ONLY, TABLE_OPTIONS, TRADE_ONLY, TRADE_OPTIONS
from .wording import Flags

#: The input of most examples.
_SALES = "sales.csv --dims month shop product"
#: The lines that end each command's help.
EXAMPLES = {
    "demo": ["", "-o hubs.xlsx --report hubs.html"],
    "fit": [
        f"{_SALES} -r auto -o loadings.xlsx",
        "field.nc -r auto --center --weights coslat --missing ignore -o fit.nc",
        "comtrade/*.csv --commodities sections --transformation intensity -r 4 --report hubs.html",
    ],
    "rank": [f"{_SALES} --method whitened", "field.nc --center --r-max 12"],
    "breaks": [
        f"{_SALES} --transformation log",
        f"{_SALES} --at 2021-06",
        "field.nc -r 2 --center -o breaks.nc",
    ],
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
#: The help of ``--output``, where the result is a fit.
_FIT_HELP = "where to save the fit: .nc, .zarr, or .xlsx for a workbook"
#: The help of ``--output`` for other results.
_RESULT_HELP = "where to write the result: .nc, .zarr, .xlsx or .csv"


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # An abbreviation that works today would break when a flag is added.
        self.allow_abbrev = False
        # By default, argparse takes a code such as -1e30 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.commands: Mapping[str, _Parser] = {}

    def add_output(self, help: str = _RESULT_HELP, **options: Any) -> None:
        """Add the flag that names the result's file."""
        self.add_argument("-o", "--output", type=_path, help=help, **options)

    def add_report(self, default: Path | None = None) -> None:
        """Add the flag that names a fit's report."""
        help = "where to write an HTML report"
        self.add_argument("--report", type=_path, default=default, help=help)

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
    path = expand_home(text)
    # pathlib would take what is left of a leading ~ for a user's home, and fail.
    return path.absolute() if str(path).startswith("~") else path


def _help_text(option: Option, flag: Flag, default: Any) -> str:
    """Give a flag's own help, or else the first sentence of its option's."""
    text = flag.help
    if not text:
        sentence = option.help.partition(". ")[0].rstrip(".")
        text = sentence[0].lower() + sentence[1:]
    if default in (None, False, REQUIRED, "time"):
        return text
    return f"{text} (default: {default})"


def _as_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Wrap a parser of one word, so that argparse reports its refusal as a bad flag."""

    def parsed(word: str) -> Any:
        try:
            return parse(word)
        except InputError as error:
            cause = error.cause.with_flags(lambda argument: "the value")
            raise argparse.ArgumentTypeError(str(cause).rstrip(".")) from error

    return parsed


def _argparse_settings(option: Option, flag: Flag) -> dict[str, Any]:
    """Tell argparse what an option's type and flag say."""
    if option.alternatives[0] is bool:
        if option.allows_none:
            return {"action": argparse.BooleanOptionalAction}
        return {"action": "store_true"}
    settings: dict[str, Any] = {"metavar": flag.metavar}
    if option.choices:
        # A None that is the default needs no word.
        settings["choices"] = [
            word or "none" for word in option.choices if word or option.default
        ]
    elif flag.parse is not None:
        settings["type"] = _as_type(flag.parse)
    elif flag.read is None and option.alternatives[0] in (int, float):
        settings["type"] = option.alternatives[0]
    if flag.several:
        settings |= {"nargs": "+", "action": "extend" if flag.repeats else "store"}
    return settings


def _add_flags(
    group: Any,
    function: Callable[..., Any],
    names: Iterable[str],
    may_require: bool = False,
) -> None:
    """Add the flags of some of a function's options. One that is not given is not passed on."""
    options = options_of(function)
    parameters = inspect.signature(function).parameters
    for name in names:
        option = options[name]
        flag = option.flag
        if flag is None:
            continue
        default = parameters[name].default
        group.add_argument(
            *(flag.names or [f"--{name.replace('_', '-')}"]),
            dest=name,
            default=argparse.SUPPRESS,
            required=may_require and default is REQUIRED,
            help=_help_text(option, flag, default),
            **_argparse_settings(option, flag),
        )
        if flag.by is not None:
            group.add_argument(
                f"--{name}-by", default=argparse.SUPPRESS, metavar="DIM", help=flag.by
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
    shared = [name for name in TABLE_OPTIONS if name in TRADE_OPTIONS]
    for title, reader, names in (
        ("for any table", read_table, TABLE_ONLY),
        ("for tables and trade exports", read_table, shared),
        ("for trade exports", read_trade, TRADE_ONLY),
    ):
        _add_flags(parser.add_argument_group(title), reader, names)


def _add_factor_flags(command: _Parser) -> None:
    """Add the flags that name a fit's factors and flip their signs."""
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


def _add_command(chooser: Any, name: str, help: str) -> _Parser:
    examples = (f"  xtfm {name} {words}".rstrip() for words in EXAMPLES[name])
    command = chooser.add_parser(
        name,
        help=help,
        description=f"{help[0].upper()}{help[1:]}.",
        epilog="\n".join(["examples:", *examples]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.set_defaults(run=getattr(commands, name))
    return command


def _add_commands_on_data(chooser: Any) -> None:
    command = _add_command(chooser, "demo", "fit the food-trade data and show its hubs")
    command.add_output(_FIT_HELP, default=Path("food_trade_fit.nc"))
    command.add_report(default=Path("food_trade_fit.html"))

    command = _add_command(chooser, "fit", "fit a model to a file")
    _add_call(command, fit_array)
    command.add_output(_FIT_HELP)
    command.add_report()
    command.add_argument(
        "--kaiser", action="store_true", help="rotate with rows at unit length"
    )
    _add_factor_flags(command)

    command = _add_command(chooser, "rank", "estimate the ranks of a file")
    _add_call(command, select_rank)

    command = _add_command(
        chooser, "breaks", "test whether the loadings changed, and when"
    )
    _add_call(command, break_test)
    command.add_output()

    command = _add_command(
        chooser, "outliers", "list the values that are probably wrong"
    )
    _add_call(command, outliers)
    command.add_output("where to write them all: .xlsx or .csv")

    command = _add_command(chooser, "impute", "fill the gaps of a file")
    _add_call(command, impute)
    command.add_output(required=True)

    command = _add_command(chooser, "forecast", "forecast every series of a file")
    _add_call(command, forecast)
    command.add_output(required=True)


def _add_commands_on_fits(chooser: Any) -> None:
    command = _add_command(
        chooser, "patterns", "write the maps of a saved fit, and their scores"
    )
    command.add_argument("fit", type=_path, help="a saved fit")
    _add_call(command, TensorFactorFit.patterns)
    command.add_output(required=True)

    command = _add_command(chooser, "cp", "split a saved fit into single components")
    command.add_argument("input", type=_path, help="a saved fit")
    _add_flags(command, TensorFactorFit.cp, ["n"])
    command.add_output()

    command = _add_command(
        chooser, "hubs", "write the flows through a saved fit's hubs"
    )
    command.add_argument("fit", type=_path, help="a saved fit")
    _add_call(command, TensorFactorFit.hub_network)
    for side in ("exporter", "importer"):
        command.add_argument(
            f"--{side}", default=side, metavar="DIM", help=f"the {side}s' dimension"
        )
    command.add_argument(
        "--grouped", action="store_true", help="give the other dimensions by factor"
    )
    command.add_output(required=True)

    command = _add_command(chooser, "show", "print a saved fit")
    command.add_argument("input", type=_path, help="a saved fit")
    command.add_argument("--dim", help="print only this dimension's table")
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
    command.add_output(_FIT_HELP)
    command.add_report()
    _add_factor_flags(command)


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
    _add_commands_on_data(chooser)
    _add_commands_on_fits(chooser)
    return parser
