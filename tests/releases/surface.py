"""The public names, parameters and flags of whichever xtfm is imported."""

import argparse
import inspect
from contextlib import suppress
from unittest import mock

import xarray as xr

import xtfm
from xtfm._cli import main


def _parameters(function):
    """List parameters as they are written. Those after "*" have no position."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    words = [str(p) for p in bare if p.kind != p.KEYWORD_ONLY]
    return [*words, "*", *(str(p) for p in bare if p.kind == p.KEYWORD_ONLY)]


def names():
    """Give each function's parameters, each warning's bases, and nothing for the rest."""
    values = {name: getattr(xtfm, name) for name in xtfm.__all__}
    owners = {name: value for name, value in values.items() if inspect.isclass(value)}
    owners |= {"da.tfm": xr.DataArray().tfm, "ds.tfm": xr.Dataset().tfm}
    for prefix, owner in owners.items():
        members = [*dir(owner), *getattr(owner, "__dataclass_fields__", ())]
        if not prefix.endswith(("Warning", "Error")):
            values |= {
                f"{prefix}.{name}": getattr(owner, name, None)
                for name in members
                if not name.startswith("_")
            }
    found = {}
    for name, value in values.items():
        if name.endswith("Warning"):
            found[name] = [base.__name__ for base in value.__mro__[1:-3]]
        else:
            is_function = callable(value) and not inspect.isclass(value)
            found[name] = _parameters(value) if is_function else []
    return found


def flags():
    """Give, for each command and flag, its words, whether it is required, and its choices."""
    catch = {"autospec": True, "side_effect": SystemExit}
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", **catch) as parse,
        suppress(SystemExit),
    ):
        main([])
    commands = parse.call_args.args[0]._actions[-1].choices
    return {
        f"{command} {flag}": [action.nargs, action.required, list(action.choices or ())]
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings
    }
