"""The commands. Each checks its outputs, opens its input, makes one call, and prints."""

from functools import cache

from xtfm._cli.parser import Parser
from xtfm._version import __version__

from . import checks, comparing, components, fits, hubs, regressing, values


@cache
def build_parser() -> Parser:
    """Describe every command."""
    parser = Parser(
        prog="xtfm",
        description="Tensor factor models.",
        epilog="Try: xtfm demo. Each command's --help ends with examples.",
    )
    parser.add_argument("--version", action="version", version=f"xtfm {__version__}")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parser.commands = chooser.choices
    for module in fits, checks, values, components, regressing, hubs, comparing:
        module.add_commands(chooser)
    return parser
