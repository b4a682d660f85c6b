"""The arguments that only some methods have, such as `steps` and `tol`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, InPython, quoted, say

from .methods import IMPUTATION_TOL, ITERATION, METHODS, Tuning


def given_tuning(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick those of a call's arguments that tune a method, and were given."""
    names = (field.name for field in fields(Tuning))
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def refuse_foreign(
    given: Iterable[str],
    method: str | Sequence[str],
    table: Mapping[str, Any],
    missing: str = "raise",
) -> None:
    """Refuse an option that no chosen method has, and say which methods do.

    Imputation makes every method iterate, so it counts if `missing` allows it.
    """
    chosen = [method] if isinstance(method, str) else method
    may_impute = missing not in ("raise", "zero")
    for name in sorted(given, key=ITERATION.__contains__):
        owners = [key for key, entry in table.items() if name in entry.arguments]
        if set(chosen).isdisjoint(owners) and not (name in ITERATION and may_impute):
            raise InputError(
                say(
                    "{method} has no argument {}.",
                    InPython(repr(name), Argument(name)),
                    method=method,
                ),
                f"Leave it out, or choose among {quoted(owners, len(owners))}.",
                "It also applies when values are imputed."
                if name in ITERATION
                else None,
            )


def tuning_in_force(
    method: str, given: Mapping[str, Any], imputes: bool
) -> dict[str, Any]:
    """Give the value of each option that a method has on this data."""
    defaults = Tuning(tol=IMPUTATION_TOL) if imputes else Tuning()
    names = METHODS[method].arguments + ITERATION * imputes
    return {name: given.get(name, getattr(defaults, name)) for name in names}
