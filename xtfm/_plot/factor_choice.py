"""The factors that a user picks for a figure, by number or by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, quote_items, say
from xtfm._fit.record import Record
from xtfm._linalg.blocks import Array

from .elements import largest_entries


def factor_positions(record: Record, dim: str, choice: Any) -> list[int]:
    """Give the positions of one or several of a dim's factors. None stands for all."""
    rank = record.model.ranks[record.frame.position(dim)]
    if choice is None:
        return list(range(rank))
    names = record.frame.factor_labels(dim, rank).tolist()
    known = {key: k for k, name in enumerate(names) for key in (k + 1, name)}
    chosen = np.ravel(np.array(choice, object)).tolist()
    if not chosen or any(isinstance(x, bool) or x not in [*known] for x in chosen):
        named = f", or {quote_items(names, rank)}" if len(known) > rank else ""
        raise InputError(
            f"{choice!r} is not a choice among the factors of {dim!r}.",
            f"Pass numbers from 1 to {rank}{named}.",
        )
    return [known[key] for key in chosen]


def series_indices(
    record: Record, sizes: Array, choice: Any, count: int
) -> list[tuple[int, ...]]:
    """Give the indices of the chosen factor series, or of the largest that a mapping allows."""
    dims = record.frame.dims
    if choice is None or isinstance(choice, Mapping):
        given = {
            dim: factor_positions(record, dim, x) for dim, x in (choice or {}).items()
        }
        allowed = [
            given.get(dim) or factor_positions(record, dim, None) for dim in dims
        ]
        return [
            tuple(positions[k] for positions, k in zip(allowed, index, strict=True))
            for index in largest_entries(sizes[np.ix_(*allowed)], count)
        ]
    if len(dims) == 1:
        return [(k,) for k in factor_positions(record, dims[0], choice)]
    rows = np.array(
        [choice]
        if isinstance(choice, tuple) and np.array(choice, object).ndim == 1
        else choice,
        object,
    )
    if rows.ndim != 2 or rows.shape[1] != len(dims) or not len(rows):
        raise InputError(
            f"A factor series has a number or a name for each of {quote_items(dims, len(dims))}.",
            say("Pass a list such as {factors}.", factors=[(1,) * len(dims)]),
            InPython(f"Or pass a mapping such as factors={ {dims[0]: 1} }."),
        )
    return [
        tuple(
            factor_positions(record, *pair)[0] for pair in zip(dims, row, strict=True)
        )
        for row in rows
    ]
