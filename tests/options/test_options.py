"""Each option is declared once, and messages are data."""

import ast
import inspect
from functools import cache
from typing import get_args

import pytest

import xtfm
from tests.support.helpers import ROOT
from xtfm._cli.commands import build_parser
from xtfm._estimate.methods import METHODS
from xtfm._estimate.rotation import ROTATIONS
from xtfm._options.option import options_of
from xtfm._preprocess.cells import MISSING
from xtfm._preprocess.steps import TRANSFORMATIONS
from xtfm._ranks.rules import RULES

CALLS = [
    call
    for name in xtfm.__all__
    if inspect.isfunction(call := getattr(xtfm, name)) and hasattr(call, "__wrapped__")
]
#: Where a call has a default of its own, which its docstring then states.
OWN_DEFAULTS = {("break_test", "r"), ("rolling_fit", "r"), ("select_rank", "r_max")}
COMMANDS = {
    "fit": xtfm.fit,
    "rank": xtfm.select_rank,
    "breaks": xtfm.break_test,
    "impute": xtfm.impute,
    "forecast": xtfm.forecast,
}


@pytest.mark.parametrize(
    ("call", "name", "implemented"),
    [
        (xtfm.fit, "method", METHODS),
        (xtfm.fit, "rotation", ROTATIONS),
        (xtfm.fit, "missing", MISSING),
        (xtfm.fit, "transformation", [None, *TRANSFORMATIONS]),
        (xtfm.select_rank, "method", RULES),
    ],
)
def test_the_typed_choices_are_those_that_are_implemented(call, name, implemented):
    assert set(options_of(call)[name].choices) == set(implemented)


def test_a_signature_shows_its_choices(da):
    annotation = inspect.signature(da.tfm.fit).parameters["missing"].annotation
    assert get_args(annotation) == MISSING


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_signatures_have_the_declared_defaults_and_all_are_documented(call):
    parameters = inspect.signature(call).parameters
    for name, option in options_of(call).items():
        is_own = (call.__name__, name) in OWN_DEFAULTS
        assert (parameters[name].default == option.default) != is_own, name
    for name in parameters:
        assert f"\n{name} : " in call.__doc__


@pytest.mark.parametrize("command", COMMANDS)
def test_every_argument_has_a_flag(command):
    calls = COMMANDS[command], xtfm.read_table, xtfm.read_trade
    names = {
        name for call in calls for name in list(inspect.signature(call).parameters)[1:]
    }
    assert names - set(build_parser().flags_by_command()[command]) == {"progress"}


@cache
def every_call():
    return [
        (f"{path.name}:{node.lineno}", node)
        for path in (ROOT / "xtfm").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
    ]


def calls_of(name):
    return [
        (at, call) for at, call in every_call() if getattr(call.func, "id", "") == name
    ]


def test_no_users_text_can_become_a_template():
    calls = dict(calls_of("say"))
    assert len(calls) > 50
    assert [
        at for at, x in calls.items() if not isinstance(x.args[0], ast.Constant)
    ] == []


def plain_words(node):
    """Yield the words of a message that the command line shows as they are."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "InPython":
        children = node.args[1:]
    else:
        children = ast.iter_child_nodes(node)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    for child in children:
        yield from plain_words(child)


def test_no_message_that_a_command_can_show_spells_an_argument_or_a_call():
    flags = {name for own in build_parser().flags_by_command().values() for name in own}
    code = [*(f" {name}=" for name in flags), "da.", "xr.", "np.", "pd.", "xtfm.", "()"]
    kinds = ["InputError", *(name for name in xtfm.__all__ if name.endswith("Warning"))]
    found = {
        at
        for kind in kinds
        for at, call in calls_of(kind)
        for words in plain_words(call)
        if any(part in f" {words}" for part in code)
    }
    assert found == set()
