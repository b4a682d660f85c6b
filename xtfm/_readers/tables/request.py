"""The columns that a user names, and how a header is matched against them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, say
from xtfm._labels.variables import VARIABLE
from xtfm._readers.parsing.table import column_key
from xtfm._time.text.columns import parts_of_year
from xtfm._time.text.spellings import period_title


def column_names(header: Sequence[str]) -> list[str]:
    """Give a header's titles, with a name such as "column 1" for each blank one."""
    return [title or f"column {number}" for number, title in enumerate(header, 1)]


@dataclass(frozen=True)
class Request:
    """The columns that the user named."""

    #: Each dim with its column, or with the several that make up time.
    dims: dict[str, tuple[str, ...]]
    values: tuple[str, ...]
    where: Mapping[str, Any]

    @classmethod
    def of(cls, dims: Any, value: Any, where: Any, time_dim: str | None) -> "Request":
        """Check the arguments of `read_table` that name columns."""
        columns = _parse_dims(dims, time_dim)
        values = _parse_values(value, columns)
        if not isinstance(where, Mapping | None):
            raise InputError(
                say("{where} must map columns to the entries to keep.", where=where),
                say("Pass, say, {where}.", where={"FREQ": "A"}),
            )
        return cls(columns, values, where or {})

    @property
    def names(self) -> list[str]:
        """Every column that the header should have."""
        labels = (name for columns in self.dims.values() for name in columns)
        return [*labels, *self.values, *self.where]

    def header_score(self, row: Sequence[str]) -> float:
        """Give the share of the named columns that a row would have as the header."""
        keys = set(map(column_key, column_names(row)))
        if "timeperiod" in keys:
            keys.add("time")
        count = sum(column_key(name) in keys for name in self.names)
        may_be_wide = count and not self.values
        if may_be_wide and (
            any(period_title(title, True) for title in row) or parts_of_year(row)
        ):
            count += 1  # One name may be that of the periods' dim.
        return min(1, count / len(self.names)) if sum(map(bool, row)) > 1 else 0


def _parse_dims(dims: Any, time_dim: str | None) -> dict[str, tuple[str, ...]]:
    dims = [dims] if isinstance(dims, str) else list(dims)
    groups = [tuple(dim) if isinstance(dim, tuple | list) else (dim,) for dim in dims]
    names = [name for group in groups for name in group]
    joined_dim = "time" if time_dim is None or time_dim in dims else time_dim
    columns = {
        group[0] if len(group) == 1 else joined_dim: group for group in groups if group
    }
    are_names = names and all(isinstance(name, str) for name in names)
    if not are_names or len(set(names)) < len(names) or len(columns) < len(groups):
        raise InputError(
            say(
                "{dims} must be distinct column names{}.",
                InPython(", of which one tuple may make up time", ""),
                dims=dims,
            ),
            say("Pass, say, {dims}.", dims=["year", "country"]),
        )
    return columns


def _parse_values(value: Any, dims: Mapping[str, Any]) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, str):
        return (value,)
    names = tuple(value)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            say("{value} must name one column, or list several.", value=value)
        )
    if VARIABLE in dims:
        raise InputError(
            say(
                "Several columns in {value} become the dim {!r}, which {dims} has too.",
                VARIABLE,
            ),
            "Rename that column.",
        )
    return names
