"""The arguments that only some methods have, such as `steps` and `tol`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, InPython, quote_items, say
from xtfm._options.modelling import TuningOptions

from .methods import IMPUTATION_TOL, ITERATION, METHODS, Tuning


class _Tunable(Protocol):
    """A method or a rank rule."""

    @property
    def arguments(self) -> tuple[str, ...]: ...


def given_tuning(options: TuningOptions) -> dict[str, Any]:
    """Pick the options that tune a method, and were given."""
    names = TuningOptions.__annotations__
    return {name: options.get(name) for name in names if options.get(name) is not None}


def refuse_foreign(
    given: Iterable[str],
    method: str | Sequence[str],
    table: Mapping[str, _Tunable],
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
            argument = InPython(repr(name), Argument(name))
            raise InputError(
                say("{method} has no argument {}.", argument, method=method),
                f"Leave it out, or choose among {quote_items(owners, len(owners))}.",
                "It also applies when values are imputed."
                if name in ITERATION
                else None,
            )


def tuning_in_force(
    method: str, options: TuningOptions, imputes: bool
) -> dict[str, Any]:
    """Give the value of each option that a method has on this data."""
    defaults, names = Tuning(), METHODS[method].arguments
    if imputes:
        defaults, names = Tuning(tol=IMPUTATION_TOL), names + ITERATION
    given = given_tuning(options)
    return {name: given.get(name, getattr(defaults, name)) for name in names}
