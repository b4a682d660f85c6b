"""The parser of a command's words, and the flags of a call's options."""

import argparse
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from xtfm._analysis.forecast.forecast import forecast as forecast_array
from xtfm._analysis.impute.impute import impute as impute_array
from xtfm._analysis.outliers.outliers import outliers as find_outliers
from xtfm._base.errors import InputError
from xtfm._base.messages import printable
from xtfm._base.paths import expand_home
from xtfm._options.option import REQUIRED, Flag, Option, options_of
from xtfm._readers.tables.read_table import read_table
from xtfm._readers.trade.read_trade import read_trade

from .inputs import (
    TABLE_ONLY,
    TABLE_OPTIONS,
    TRADE_ONLY,
    TRADE_OPTIONS,
)
from .wording import Flags

#: The input of most examples.
SALES = "sales.csv --dims month shop product"

#: The help of ``--output``, where the result is a fit.
FIT_HELP = "where to save the fit: .nc, .zarr, .xlsx for a workbook, or .tex for tables"

#: The help of ``--output`` for other results.
_RESULT_HELP = "where to write the result: .nc, .zarr, .xlsx or .csv"


class Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # An abbreviation that works today would break when a flag is added.
        self.allow_abbrev = False
        # By default, argparse takes a code such as -1e30 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")
        self.commands: Mapping[str, Parser] = {}

    def add_output(self, help: str = _RESULT_HELP, **options: Any) -> None:
        """Add the flag that names the result's file."""
        self.add_argument("-o", "--output", type=path_argument, help=help, **options)

    def add_report(self, default: Path | None = None) -> None:
        """Add the flag that names a fit's report."""
        help = "where to write an HTML report"
        self.add_argument("--report", type=path_argument, default=default, help=help)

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
            arguments.value, arguments.inputs = (
                [column],
                list(map(path_argument, paths)),
            )
        return arguments

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xtfm: error: {printable(message)}. See '{self.prog} --help'.\n")


def path_argument(text: str) -> Path:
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


def add_flags(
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


def add_call(parser: argparse.ArgumentParser, function: Callable[..., Any]) -> None:
    """Add the input, the flags of the call that is made on it, and those of the readers."""
    parser.add_argument(
        "inputs",
        type=path_argument,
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
    add_flags(parser, function, options_of(function), may_require=True)
    parser.set_defaults(options=options_of(function))
    if function not in (find_outliers, impute_array, forecast_array):
        parser.add_argument(
            "--clip-negative",
            action="store_true",
            help="first set negative values to zero",
        )
    if function is not find_outliers:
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
        add_flags(parser.add_argument_group(title), reader, names)


def add_command(
    chooser: Any,
    run: Callable[[argparse.Namespace], None],
    help: str,
    examples: Iterable[str],
) -> Parser:
    """Add the command that a function runs. Its help ends with examples of its arguments."""
    name = run.__name__
    lines = (f"  xtfm {name} {words}".rstrip() for words in examples)
    command = chooser.add_parser(
        name,
        help=help,
        description=f"{help[0].upper()}{help[1:]}.",
        epilog="\n".join(["examples:", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.set_defaults(run=run)
    return command
