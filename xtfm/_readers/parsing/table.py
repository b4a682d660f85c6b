"""A table whose header has been found, and what passes from one step of reading to the next."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any
from unicodedata import normalize

import pandas as pd

from xtfm._base.errors import InputError
from xtfm._linalg.blocks import Array
from xtfm._readers.containers.encoding import EncodedText
from xtfm._readers.containers.files import FailedCells, Source

from .numbers import NumberReader

#: Eurostat joins its keys in one column, as in "unit,geo\TIME_PERIOD".
KEYS_END = r"\\(?i:time(?:_period)?)"
_JOINED_KEYS = re.compile(rf"([\w,]+){KEYS_END}")


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file; None is worked out from it."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class WantedColumns:
    """The positions of the columns to read as text, and of those to read as numbers."""

    texts: Sequence[int]
    numbers: Sequence[int]
    #: Allows the quicker reading of texts whose leading zeros mean nothing.
    as_integers: bool = False


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, by column position, and their numbers in the file."""

    #: A Categorical of text; or, only if the caller allowed it, an array of integers.
    texts: dict[int, Any]
    #: Floats. Until a batch is cleaned, a column may instead hold its cells as they came.
    numbers: dict[int, Array]
    #: ``(rows,)``: each row's number in the file.
    rows: Array
    #: Until the batch is cleaned: a mask of the rows that may not be data.
    needs_check: Array | None = None
    #: Until the batch is cleaned: gives all the cells of the rows in a mask.
    cells: Callable[[Array], Iterable[Sequence[Any]]] | None = None

    def only(self, keep: Array) -> "Batch":
        """Keep the marked rows."""
        if keep.all():
            return self
        texts = {position: column[keep] for position, column in self.texts.items()}
        for position, column in texts.items():
            if isinstance(column, pd.Categorical):
                texts[position] = column.remove_unused_categories()
        numbers = {position: column[keep] for position, column in self.numbers.items()}
        return Batch(texts, numbers, self.rows[keep])


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """Reduce a column's name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", name)).casefold() or name.strip()


def cell_text(cell: Any) -> str:
    """Write a spreadsheet's cell as a CSV file would hold it."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def find_joined_keys(titles: Sequence[str]) -> int | None:
    """Find Eurostat's column of joined keys."""
    for position, title in enumerate(titles):
        if "\\" in title and _JOINED_KEYS.fullmatch(title):
            return position
    return None


def split_key_titles(titles: list[str]) -> list[str]:
    """Split the title of a column of joined keys."""
    position = find_joined_keys(titles)
    if position is None:
        return titles
    keys = titles[position].partition("\\")[0].split(",")
    return [*titles[:position], *keys, *titles[position + 1 :]]


@dataclass(eq=False)
class Table:
    """A source, and what sniffing found out about it."""

    source: Source
    text: EncodedText
    #: The file's own columns, in which keys may be joined.
    titles: list[str]
    #: False if no row would serve as the header, and this one is only the likeliest.
    header_is_recognized: bool
    numbers: NumberReader
    #: Yields the rows below the header, by position among the `titles`.
    parse: Callable[["Table", WantedColumns], Iterator[Batch]]
    #: The cells of a sheet that seem empty, but hold an error or a formula with no result.
    failed_cells: FailedCells = field(default_factory=dict)
    #: How much of the source the batches so far have come from.
    share_read: float = 0.0
    #: For a column whose labels have an order of their own, those labels.
    orders: dict[int, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        #: The columns as a user names them.
        self.header = split_key_titles(self.titles)
        self.joined_keys = find_joined_keys(self.titles)

    def where(self, row: int) -> str:
        """Name a row."""
        return f"row {row} of {self.source}"

    def position(self, *names: str) -> int | None:
        """Find the first of these columns that the table has, ignoring case and punctuation."""
        for name in names:
            matches = [k for k, title in enumerate(self.header) if title == name]
            if not matches:
                key = column_key(name)
                matches = [k for k, t in enumerate(self.header) if column_key(t) == key]
            if len(matches) > 1:
                raise InputError(
                    f"{self.source} has {len(matches)} columns named {name!r}.",
                    "Rename one.",
                )
            if matches:
                return matches[0]
        return None
