"""Checks of plain arguments: numbers, flags and ranks."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from .errors import InputError, InputTypeError
from .messages import Argument, Text, quote_items, say

Ranks = int | Sequence[int] | Mapping[str, int]
#: Ranks, a share of the variance, "auto", or None for the first release's rule.
RankRequest = Ranks | float | Literal["auto"] | None
EffectNames = str | Sequence[str | Sequence[str]] | None


def check_whole_number(name: str, value: Any, where: str = "") -> int:
    """Refuse anything but a whole number of at least 1."""
    argument = Argument(name, value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(
            say("{}{} is not a whole number.", argument, where), "Pass 1 or more."
        )
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < 1:
        raise InputError(
            say("{}{} is not a whole number of at least 1.", argument, where)
        )
    return int(value) if isinstance(value, Integral) else int(float(value))


def check_integer(name: str, value: Any) -> int:
    """Refuse anything but a whole number, of either sign, that can count periods."""
    if not check_range(name, value, -1e15, 1e15).is_integer():
        raise InputError(say("{} is not a whole number.", Argument(name, value)))
    return int(value)


def check_range(
    name: str, value: Any, low: float, high: float, closed: bool = False
) -> float:
    """Refuse anything but a number between two limits. `closed` admits `low` itself."""
    argument = Argument(name, value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(say("{} must be a number.", argument))
    try:
        number = float(value)
    except OverflowError:
        number = np.inf
    if low == -np.inf and not np.isfinite(number):
        raise InputError(say("{} must be a finite number.", argument))
    if not (low < number < high or (closed and number == low)):
        above = "at least" if closed else "above"
        below = "" if high == np.inf else f" and below {high:g}"
        raise InputError(say("{} must be {} {:g}{}.", argument, above, low, below))
    return number


def check_flag(name: str, value: Any) -> bool:
    """Refuse anything but True or False, since text such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(say("{} must be True or False.", Argument(name, value)))
    return bool(value)


def _check_dim_names(
    name: str, names: Iterable[str], dims: Sequence[str], *remedies: Text
) -> None:
    if unknown := [dim for dim in names if dim not in dims]:
        cause = say(
            "{} names {}, but the non-time dimensions are {}.",
            Argument(name),
            quote_items(unknown),
            quote_items(dims, len(dims)),
        )
        raise InputError(cause, *remedies)


def parse_per_dim(name: str, request: Any, dims: Sequence[str]) -> tuple[int, ...]:
    """Read a mapping, a sequence or one number as a whole number for each dim."""
    example = dict.fromkeys(dims, 1)
    remedy = say("Pass, say, {}.", Argument(name, example))
    if isinstance(request, np.ndarray | xr.DataArray):
        request = np.asarray(request).tolist()
    if isinstance(request, Mapping):
        _check_dim_names(name, request, dims, remedy)
        if omitted := [dim for dim in dims if dim not in request]:
            raise InputError(
                say("{} has no value for {}.", Argument(name), quote_items(omitted)),
                say(
                    "Give one for each non-time dimension, as in {}.",
                    Argument(name, example | dict(request)),
                ),
            )
        values = [request[dim] for dim in dims]
    elif isinstance(request, Sequence) and not isinstance(request, str):
        if len(request) != len(dims):
            raise InputError(
                say(
                    "{} has {} values, but there are {} non-time dimensions: {}.",
                    Argument(name),
                    len(request),
                    len(dims),
                    quote_items(dims, len(dims)),
                ),
                remedy,
            )
        values = list(request)
    else:
        values = [request] * len(dims)
    return tuple(
        check_whole_number(name, value, f" for dimension {dim!r}")
        for dim, value in zip(dims, values, strict=True)
    )


def parse_ranks(r: Any, sizes: Mapping[str, int]) -> tuple[int, ...]:
    """Read `r` for dims of these sizes, refusing a rank that a dim cannot hold."""
    ranks = dict(zip(sizes, parse_per_dim("r", r, list(sizes)), strict=True))
    # One rank for all dims does not apply to those of length 1.
    if np.ndim(r) == 0 and not isinstance(r, Mapping) and max(sizes.values()) > 1:
        ranks |= {dim: 1 for dim, size in sizes.items() if size == 1}
    for dim, rank in ranks.items():
        if rank > sizes[dim]:
            capped = {key: min(value, sizes[key]) for key, value in ranks.items()}
            raise InputError(
                say(
                    "{r} is more than dimension {!r} can hold ({} labels).",
                    dim,
                    sizes[dim],
                    r=rank,
                ),
                say(
                    "Pass {r} or less, or {} to estimate it.",
                    Argument("r", "auto"),
                    r=capped,
                ),
            )
    return tuple(ranks.values())


def parse_effects(effects: Any, dims: Sequence[str], time_dim: str) -> list[list[str]]:
    """Read `effects` as the dims of each effect."""
    if effects is None:
        return []
    entries = [effects] if isinstance(effects, str) else effects
    if not isinstance(entries, Sequence) or not all(
        isinstance(entry, Sequence) for entry in entries
    ):
        raise InputTypeError(
            say("{effects} must list dims, or tuples of dims.", effects=effects),
            say("Pass, say, {effects}.", effects=list(dims[:2])),
        )
    effect_dims = [
        [entry] if isinstance(entry, str) else list(entry) for entry in entries
    ]
    for position, names in enumerate(effect_dims):
        if time_dim in names:
            raise InputError(
                f"Every effect already varies along {time_dim!r}.",
                say("So leave that out of {effects}."),
            )
        _check_dim_names("effects", names, dims)
        is_repeated = set(names) in map(set, effect_dims[:position])
        if not names or len(set(names)) < len(names) or is_repeated:
            raise InputError(
                say("{effects} has an empty or repeated entry.", effects=effects),
                "Remove it.",
            )
        if len(names) == len(dims):
            raise InputError(
                f"An effect of {quote_items(names, 10)} would fit every value, and leave "
                f"nothing to the factors.",
                say("For a mean per cell, pass {center}.", center=True),
            )
    return effect_dims
