"""Rows as small integer codes, and the checks that both readers make on them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import prod
from unicodedata import normalize

import numpy as np
import pandas as pd

from xtfm._base.arguments import check_range
from xtfm._base.errors import InputError
from xtfm._base.memory import dense_limit, memory_size
from xtfm._base.messages import Text, first_few, quoted, say
from xtfm._linalg.blocks import Array, spans
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.table import Batch, Table

MAX_ROWS = 2**31 - 1
MAX_LABELS = 1_000_000
_PART_ROWS = 2**20
_SMALL_INTEGERS = 10**6
_STRETCH = 2**16
_GIGABYTE = 2**30


class Vocabulary:
    """Numbers the distinct entries of some columns, and remembers where each began."""

    def __init__(self, limit: int = MAX_LABELS) -> None:
        self._limit = limit
        self.entries: list[tuple[str, ...]] = []
        self._numbers: dict[tuple[str, ...], int] = {}
        # For entries that come as integers: the number plus one, or zero if unseen.
        self._of_integer = np.zeros(_SMALL_INTEGERS, np.uint32)
        self._origins: list[Callable[[], str]] = []

    def where(self, number: int) -> str:
        """Name the first row with an entry."""
        return self._origins[number]()

    def encode(
        self, table: Table, batch: Batch, columns: Sequence[int | None]
    ) -> Array:
        """Give each row's number. A column that is None counts as empty."""
        given = {at: batch.texts[at] for at in columns if at is not None}
        if not any(isinstance(values, np.ndarray) for values in given.values()):
            return self._encode_texts(table, batch, columns)

        def as_texts(rows: Array | slice) -> Array:
            texts = {at: pd.Categorical(values[rows]) for at, values in given.items()}
            return self._encode_texts(
                table, Batch(texts, {}, batch.rows[rows]), columns
            )

        values, *others = given.values()
        if others or not 0 <= values.min() <= values.max() < len(self._of_integer):
            return as_texts(slice(None))
        numbers = self._of_integer.take(values)
        if not numbers.all():
            fresh = np.flatnonzero(numbers == 0)
            numbers[fresh] = self._of_integer[values[fresh]] = (
                as_texts(fresh).astype(np.uint32) + 1
            )
        return (numbers - 1).astype(np.min_scalar_type(len(self.entries)))

    def _encode_texts(
        self, table: Table, batch: Batch, columns: Sequence[int | None]
    ) -> Array:
        codes: Array = np.zeros(len(batch.rows), np.uint8)
        entries: list[tuple[str, ...]] = [()]
        for column in columns:
            if column is None:
                entries = [(*entry, "") for entry in entries]
                continue
            found = batch.texts[column]
            texts = [
                normalize("NFC", str(text).strip())
                for text in found.categories.tolist()
            ]
            pairs: Sequence[int] = range(len(texts))
            if len(entries) == 1:
                codes = found.codes
            else:
                joint = codes.astype(np.int64) * len(texts) + found.codes
                combinations, codes = np.unique(joint, return_inverse=True)
                pairs = combinations.tolist()
            entries = [
                (*entries[pair // len(texts)], texts[pair % len(texts)])
                for pair in pairs
            ]
        if fresh := [
            at for at, entry in enumerate(entries) if entry not in self._numbers
        ]:
            if len(self.entries) + len(fresh) > self._limit:
                names = [table.header[at] for at in columns if at is not None]
                raise InputError(
                    f"{table.source} has more than {self._limit:,} distinct labels in "
                    f"{quoted(names)}, which is the limit.",
                    "Check that the column holds labels, or split the table.",
                )
            first_rows = np.zeros(len(entries), np.uint32)
            first_rows[codes[::-1]] = batch.rows[::-1]
            for at in sorted(fresh, key=first_rows.__getitem__):
                if self._numbers.setdefault(entries[at], len(self.entries)) == len(
                    self.entries
                ):
                    table.text.check_label(" ".join(entries[at]))
                    self.entries.append(entries[at])
                    self._origins.append(partial(table.where, int(first_rows[at])))
        numbers = [self._numbers[entry] for entry in entries]
        return np.array(numbers, np.min_scalar_type(len(self.entries)))[codes]


class Rows:
    """Columns that grow batch by batch, and the file and row of each entry."""

    def __init__(self, remedy: Text, peak_bytes_per_row: int) -> None:
        """`remedy` says how to read fewer rows."""
        self._remedy = remedy
        self._parts: dict[str, list[Array]] = {}
        self._joined: list[dict[str, Array]] = []
        self._tables: list[Table] = []
        self._limit = int(min(MAX_ROWS, memory_size() / peak_bytes_per_row))
        self.count = 0

    def add(self, table: Table, rows: Array, columns: Mapping[str, Array]) -> None:
        """Append some rows, and refuse as soon as there are too many."""
        if not self._tables or self._tables[-1] is not table:
            self._join()
            self._tables.append(table)
        self.count += len(rows)
        if self.count > self._limit:
            raise InputError(
                f"There are more than {self._limit:,} values to hold.", self._remedy
            )
        files = np.full(
            len(rows), len(self._tables) - 1, np.min_scalar_type(len(self._tables))
        )
        for name, column in {**columns, "row": rows, "file": files}.items():
            self._parts.setdefault(name, []).append(column)

    def _join(self) -> None:
        """Join a file's batches, and let go of them one column at a time."""
        if self._parts:
            self._joined.append(
                {name: _joined(self._parts.pop(name)) for name in list(self._parts)}
            )

    def take(self) -> dict[str, Array]:
        """Give all rows."""
        self._join()
        return _concatenated(self._joined)

    def take_in_parts(self, name: str, ranks: Array) -> list[dict[str, Array]]:
        """Give the rows in parts, each with a run of the `ranks` of one column's entries.

        Parts keep the work on very many rows within memory. Rows of rank -1 are left out.
        """
        self._join()
        counts = np.zeros(len(ranks), np.int64)
        for columns in self._joined:
            counts += np.bincount(columns[name], minlength=len(ranks))
        by_rank = np.bincount(ranks[ranks >= 0], counts[ranks >= 0])
        numbers = np.r_[(np.cumsum(by_rank) - by_rank) // _PART_ROWS, -1].astype(
            np.int32
        )[ranks]
        parts: dict[int, list[dict[str, Array]]] = {}
        while self._joined:
            columns = self._joined.pop(0)
            own = numbers[columns[name]]
            found = np.unique(
                numbers[np.bincount(columns[name], minlength=len(ranks)) > 0]
            )
            for number in found[found >= 0].tolist():
                rows = own == number if len(found) > 1 else slice(None)
                parts.setdefault(number, []).append(
                    {key: c[rows] for key, c in columns.items()}
                )
        return [_concatenated(parts[number]) for number in sorted(parts)]

    def origin(self, columns: Mapping[str, Array], at: int) -> tuple[Table, int]:
        """Give the table and the row that an entry of the columns came from."""
        return self._tables[columns["file"][at]], int(columns["row"][at])

    def where(self, columns: Mapping[str, Array], at: int) -> str:
        """Name that row."""
        table, row = self.origin(columns, at)
        return table.where(row)

    def first_of_each(
        self,
        keys: Array,
        columns: Mapping[str, Array],
        remedies: Callable[[Array, Array], Sequence[Text]],
    ) -> Array | None:
        """Mark the first row of each key, or give None if no key repeats.

        Rows with the same key must agree on their value. `remedies` is given the pairs
        of entries that do not.
        """
        earlier, later = repeats(keys)
        if not len(later):
            return None
        a, b = columns["value"][earlier], columns["value"][later]
        clashes = np.flatnonzero((a != b) & ~(np.isnan(a) & np.isnan(b)))
        if len(clashes):

            def describe(at: int) -> str:
                value = repr(float(columns["value"][at])).removesuffix(".0")
                return f"{value} in {self.where(columns, at)}"

            pairs = (
                f"{describe(earlier[k])} against {describe(later[k])}" for k in clashes
            )
            raise InputError(
                f"Duplicate rows give conflicting values: {first_few(pairs, len(clashes), 2)}.",
                *remedies(earlier[clashes], later[clashes]),
            )
        first = np.ones(len(keys), dtype=bool)
        first[later] = False
        return first


def repeats(keys: Array) -> tuple[Array, Array]:
    """Give the positions of each two entries in a row that have the same key."""
    ordered = np.sort(keys)
    if not len(found := np.flatnonzero(ordered[1:] == ordered[:-1])):
        return found, found
    order = np.argsort(keys, kind="stable")
    return order[found], order[found + 1]


def _joined(pieces: Sequence[Array]) -> Array:
    """Join a column's pieces. A constant one, such as a yearly file's year, takes no memory."""
    whole = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    if whole.dtype.kind != "f" and len(whole) and whole.min() == whole.max():
        return np.broadcast_to(whole[:1].copy(), whole.shape)
    return whole


def _concatenated(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {
        name: _joined([part.pop(name) for part in parts]) for name in list(parts[0])
    }


def no_rows(sources: Sequence[Source]) -> InputError:
    """Word the refusal of files that hold only a header."""
    return InputError(
        f"There is a header but no rows in {first_few(sources, len(sources))}.",
        "Check the query that made the download.",
    )


def flat_index(indexes: Sequence[Array], sizes: Sequence[int]) -> Array:
    """Combine positions along several axes into one.

    This takes half the time of ``np.ravel_multi_index``, and often half the memory.
    """
    if prod(sizes) >= 2**63:
        raise InputError(
            f"There are too many distinct labels to combine: {list(sizes)}."
        )
    flat: Array = np.zeros(
        len(indexes[0]), np.int32 if prod(sizes) < 2**31 else np.int64
    )
    for span in spans(0, len(flat), _STRETCH):
        part = flat[span]
        for index, size in zip(indexes, sizes, strict=True):
            part *= size
            part += index[span]
    return flat


def check_size(sizes: Mapping[str, int], max_bytes: float | None, remedy: Text) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if max_bytes is None:
        limit: float = dense_limit()
    else:
        limit = check_range("max_bytes", max_bytes, 0, np.inf)
    if (needed := 8 * prod(sizes.values())) > limit:
        shape = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise InputError(
            f"The array ({shape}) would take {needed / _GIGABYTE:.3g} GB of memory, above "
            f"the limit of {limit / _GIGABYTE:.3g} GB.",
            remedy,
            say("Or pass {max_bytes}.", max_bytes=needed)
            if needed < memory_size()
            else None,
        )
