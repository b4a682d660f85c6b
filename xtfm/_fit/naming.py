"""The names, the signs and the order that a user gives to factors."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from numbers import Integral
from typing import Any

from xtfm._base.errors import InputError, InputTypeError
from xtfm._base.messages import quote_items
from xtfm._labels.frame import factor_dim

from .record import Record


def _as_list(items: Any) -> list[Any]:
    """Take one item or several, and give numpy's items as Python's."""
    if not isinstance(items, Mapping):
        items = getattr(items, "values", items)
    if hasattr(items, "tolist"):
        items = items.tolist()
    is_several = isinstance(items, Iterable) and not isinstance(items, str)
    return list(items) if is_several else [items]


def _is_name(name: Any) -> bool:
    """Say whether it is text that every file and table can show."""
    return (
        isinstance(name, str)
        and bool(name.strip())
        and not any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    )


def with_factor_names(record: Record, dim: str, names: Any) -> Record:
    """Give a dim's factors names, in their order."""
    frame = record.frame
    rank = record.model.ranks[frame.position(dim)]
    is_ordered = not isinstance(names, Mapping | Set)
    if is_ordered:
        names = _as_list(names)
    if not (is_ordered and all(map(_is_name, names))):
        raise InputTypeError(
            f"The names of {dim!r} must be a list of texts, each on one line and not empty, "
            f"and not {names!r}.",
            f"Give {rank} such names, in the order of the factors.",
        )
    if len(names) != rank:
        raise InputError(
            f"{dim!r} has {rank} factors, and {len(names)} names were given: {quote_items(names)}.",
            "Give one name for each factor, in their order.",
        )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"The names of {dim!r} repeat {quote_items(repeated)}.",
            "Give each factor a name of its own.",
        )
    factor_names = {**frame.factor_names, factor_dim(dim): tuple(names)}
    return replace(record, frame=replace(frame, factor_names=factor_names))


def with_flipped_signs(record: Record, dim: str, factors: Any) -> Record:
    """Flip the signs of some factors, given by number or by name."""
    position = record.frame.position(dim)
    rank = record.model.ranks[position]
    names = record.frame.factor_names.get(factor_dim(dim), ())

    def number_of(factor: Any) -> int:
        if isinstance(factor, str) and factor in names:
            return names.index(factor) + 1
        is_number = isinstance(factor, Integral) and not isinstance(factor, bool)
        if is_number and 1 <= int(factor) <= rank:
            return int(factor)
        or_names = f", or some of {quote_items(names, rank)}" if names else ""
        raise InputError(
            f"{dim!r} has no factor {factor!r}.",
            f"Give numbers from 1 to {rank}{or_names}.",
        )

    numbers = set(map(number_of, _as_list(factors)))
    flips = dict(record.settings.flipped)
    flips[dim] = sorted(numbers.symmetric_difference(flips.get(dim, ())))
    flips = {key: flips[key] for key in flips if flips[key]}
    model = record.model.flip(position, [number - 1 for number in numbers])
    return Record(record.frame, model, replace(record.settings, flipped=flips))


def with_factor_order(record: Record, dim: str, order: Sequence[int]) -> Record:
    """Put a dim's factors, given by position, in another order. Names and flips follow them."""
    frame, settings = record.frame, record.settings
    flipped, reordered = dict(settings.flipped), dict(settings.reordered)
    if dim in flipped:
        flipped[dim] = [new + 1 for new, k in enumerate(order) if k + 1 in flipped[dim]]
    in_place = list(range(1, len(order) + 1))
    previous = reordered.pop(dim, in_place)
    numbers = [previous[k] for k in order]
    if numbers != in_place:
        reordered[dim] = numbers
    model = record.model.reorder(frame.position(dim), order)
    moved = Record(
        frame, model, replace(settings, flipped=flipped, reordered=reordered)
    )
    if names := frame.factor_names.get(factor_dim(dim)):
        return with_factor_names(moved, dim, [names[k] for k in order])
    return moved
