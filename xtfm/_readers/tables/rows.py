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
from xtfm._base.messages import Text, first_few, quote_items, say
from xtfm._linalg.blocks import Array, spans
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.table import Batch, Table

#: The most rows that are held, so that a row's position fits 32 bits.
MAX_ROWS = 2**31 - 1
#: The most distinct labels that a dim may have.
MAX_LABELS = 1_000_000
#: `Rows.take_in_parts` starts a new part after about this many rows.
_PART_ROWS = 2**20
#: Integer labels below this are looked up in an array, and not converted to text.
_INTEGER_LOOKUP_SIZE = 10**6
#: `flat_index` works on this many rows at a time.
_CHUNK_ROWS = 2**16
#: The bytes in a gigabyte.
_GIGABYTE = 2**30

#: The texts that a row has in the columns of one dim.
Entry = tuple[str, ...]


class Vocabulary:
    """Numbers the distinct entries of some columns, and remembers where each first occurs."""

    def __init__(self, limit: int = MAX_LABELS) -> None:
        self._limit = limit
        self.entries: list[Entry] = []
        self._numbers: dict[Entry, int] = {}
        # For entries that come as integers: the number plus one, or zero if unseen.
        self._integer_lookup = np.zeros(_INTEGER_LOOKUP_SIZE, np.uint32)
        self._origins: list[Callable[[], str]] = []

    def where(self, number: int) -> str:
        """Name the first row with an entry."""
        return self._origins[number]()

    def encode(
        self, table: Table, batch: Batch, columns: Sequence[int | None]
    ) -> Array:
        """Give the number of each row's entry. A column that is None counts as empty."""
        cells = {
            column: batch.texts[column] for column in columns if column is not None
        }
        if not any(isinstance(values, np.ndarray) for values in cells.values()):
            return self._encode_texts(table, batch, columns)

        def encode_as_texts(rows: Array | slice) -> Array:
            texts = {column: pd.Categorical(cells[column][rows]) for column in cells}
            subset = Batch(texts, {}, batch.rows[rows])
            return self._encode_texts(table, subset, columns)

        integers, *others = cells.values()
        if others or integers.min() < 0 or integers.max() >= _INTEGER_LOOKUP_SIZE:
            return encode_as_texts(slice(None))
        numbers = self._integer_lookup.take(integers)
        if not numbers.all():
            unseen = np.flatnonzero(numbers == 0)
            numbers[unseen] = encode_as_texts(unseen).astype(np.uint32) + 1
            self._integer_lookup[integers[unseen]] = numbers[unseen]
        return (numbers - 1).astype(np.min_scalar_type(len(self.entries)))

    def _encode_texts(
        self, table: Table, batch: Batch, columns: Sequence[int | None]
    ) -> Array:
        codes, entries = _factorize(batch, columns)
        new = [code for code, entry in enumerate(entries) if entry not in self._numbers]
        if new:
            self._check_limit(len(new), table, columns)
            first_rows = np.zeros(len(entries), np.uint32)
            first_rows[codes[::-1]] = batch.rows[::-1]
            for code in sorted(new, key=first_rows.__getitem__):
                entry = entries[code]
                if entry not in self._numbers:  # Two codes may differ only in spaces.
                    table.text.check_label(" ".join(entry))
                    self._numbers[entry] = len(self.entries)
                    self.entries.append(entry)
                    self._origins.append(partial(table.where, int(first_rows[code])))
        numbers = [self._numbers[entry] for entry in entries]
        return np.array(numbers, np.min_scalar_type(len(self.entries)))[codes]

    def _check_limit(
        self, n_new: int, table: Table, columns: Sequence[int | None]
    ) -> None:
        if len(self.entries) + n_new > self._limit:
            names = [table.header[column] for column in columns if column is not None]
            raise InputError(
                f"{table.source} has more than {self._limit:,} distinct labels in "
                f"{quote_items(names)}, which is the limit.",
                "Check that the column holds labels, or split the table.",
            )


def _factorize(
    batch: Batch, columns: Sequence[int | None]
) -> tuple[Array, list[Entry]]:
    """Give a code for each row of a batch, and the entry that each code stands for."""
    codes: Array = np.zeros(len(batch.rows), np.uint8)
    entries: list[Entry] = [()]
    for column in columns:
        if column is None:
            entries = [(*entry, "") for entry in entries]
            continue
        cells = batch.texts[column]
        texts = [
            normalize("NFC", str(text).strip()) for text in cells.categories.tolist()
        ]
        n_texts = len(texts)
        # A pair of an entry so far and a text is numbered entry * n_texts + text.
        pairs: Sequence[int] = range(n_texts)
        if len(entries) == 1:
            codes = cells.codes
        else:
            joint = codes.astype(np.int64) * n_texts + cells.codes
            distinct, codes = np.unique(joint, return_inverse=True)
            pairs = distinct.tolist()
        entries = [(*entries[pair // n_texts], texts[pair % n_texts]) for pair in pairs]
    return codes, entries


class Rows:
    """Columns that grow batch by batch, and the file and row of each entry."""

    def __init__(self, remedy: Text, peak_bytes_per_row: int) -> None:
        """`remedy` says how to read fewer rows."""
        self._remedy = remedy
        #: The pieces of each column of the file that is being read.
        self._batches: dict[str, list[Array]] = {}
        #: The columns of each file before it.
        self._files: list[dict[str, Array]] = []
        self._tables: list[Table] = []
        self._limit = int(min(MAX_ROWS, memory_size() / peak_bytes_per_row))
        self.count = 0

    def add(self, table: Table, rows: Array, columns: Mapping[str, Array]) -> None:
        """Append some rows, and refuse as soon as there are too many."""
        if not self._tables or self._tables[-1] is not table:
            self._finish_file()
            self._tables.append(table)
        self.count += len(rows)
        if self.count > self._limit:
            raise InputError(
                f"There are more than {self._limit:,} values to hold.", self._remedy
            )
        dtype = np.min_scalar_type(len(self._tables))
        files = np.full(len(rows), len(self._tables) - 1, dtype)
        for name, column in {**columns, "row": rows, "file": files}.items():
            self._batches.setdefault(name, []).append(column)

    def _finish_file(self) -> None:
        """Join a file's batches, and let go of them one column at a time."""
        if self._batches:
            self._files.append(
                {
                    name: _concatenate(self._batches.pop(name))
                    for name in list(self._batches)
                }
            )

    def take(self) -> dict[str, Array]:
        """Give all rows."""
        self._finish_file()
        return _concatenate_columns(self._files)

    def take_in_parts(self, name: str, ranks: Array) -> list[dict[str, Array]]:
        """Give the rows in parts, each with a run of the `ranks` of one column's entries.

        Parts keep the work on very many rows within memory. Rows of rank -1 are left out.
        """
        self._finish_file()
        counts = np.zeros(len(ranks), np.int64)
        for columns in self._files:
            counts += np.bincount(columns[name], minlength=len(ranks))
        by_rank = np.bincount(ranks[ranks >= 0], counts[ranks >= 0])
        rows_before = np.cumsum(by_rank) - by_rank
        part_of_entry = np.r_[rows_before // _PART_ROWS, -1].astype(np.int32)[ranks]
        parts: dict[int, list[dict[str, Array]]] = {}
        while self._files:
            columns = self._files.pop(0)
            part_of_row = part_of_entry[columns[name]]
            occurs = np.bincount(columns[name], minlength=len(ranks)) > 0
            numbers = np.unique(part_of_entry[occurs])
            for number in numbers[numbers >= 0].tolist():
                rows = part_of_row == number if len(numbers) > 1 else slice(None)
                pieces = parts.setdefault(number, [])
                pieces.append({key: column[rows] for key, column in columns.items()})
        return [_concatenate_columns(parts[number]) for number in sorted(parts)]

    def origin(self, columns: Mapping[str, Array], position: int) -> tuple[Table, int]:
        """Give the table and the row that an entry of the columns came from."""
        return self._tables[columns["file"][position]], int(columns["row"][position])

    def where(self, columns: Mapping[str, Array], position: int) -> str:
        """Name the file and row that an entry of the columns came from."""
        table, row = self.origin(columns, position)
        return table.where(row)

    def mark_first_of_each_key(
        self,
        keys: Array,
        columns: Mapping[str, Array],
        remedies: Callable[[Array, Array], Sequence[Text]],
    ) -> Array | None:
        """Mark the first row of each key, or give None if no key repeats.

        Rows with the same key must agree on their value. `remedies` is given the pairs
        of entries that do not.
        """
        earlier, later = duplicate_pairs(keys)
        if not len(later):
            return None
        first, second = columns["value"][earlier], columns["value"][later]
        differs = (first != second) & ~(np.isnan(first) & np.isnan(second))
        conflicts = np.flatnonzero(differs)
        if len(conflicts):

            def describe(position: int) -> str:
                value = repr(float(columns["value"][position])).removesuffix(".0")
                return f"{value} in {self.where(columns, position)}"

            pairs = (
                f"{describe(earlier[k])} against {describe(later[k])}"
                for k in conflicts
            )
            raise InputError(
                f"Duplicate rows give conflicting values: {first_few(pairs, len(conflicts), 2)}.",
                *remedies(earlier[conflicts], later[conflicts]),
            )
        is_first = np.ones(len(keys), dtype=bool)
        is_first[later] = False
        return is_first


def duplicate_pairs(keys: Array) -> tuple[Array, Array]:
    """Give the positions of the earlier and the later of each two successive equal keys."""
    ordered = np.sort(keys)
    ties = np.flatnonzero(ordered[1:] == ordered[:-1])
    if not len(ties):
        return ties, ties
    order = np.argsort(keys, kind="stable")
    return order[ties], order[ties + 1]


def _concatenate(pieces: Sequence[Array]) -> Array:
    """Join a column's pieces. A constant one, such as a yearly file's year, takes no memory."""
    whole = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    if whole.dtype.kind != "f" and len(whole) and whole.min() == whole.max():
        return np.broadcast_to(whole[:1].copy(), whole.shape)
    return whole


def _concatenate_columns(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {
        name: _concatenate([part.pop(name) for part in parts])
        for name in list(parts[0])
    }


def no_rows_error(sources: Sequence[Source]) -> InputError:
    """Word the refusal of files that hold only a header."""
    return InputError(
        f"There is a header but no rows in {first_few(sources, len(sources))}.",
        "Check the query that made the download.",
    )


def flat_index(indexes: Sequence[Array], sizes: Sequence[int]) -> Array:
    """Combine positions along several axes, each ``(rows,)``, into flat ones.

    This takes half the time of ``np.ravel_multi_index``, and often half the memory.
    """
    if prod(sizes) >= 2**63:
        raise InputError(
            f"There are too many distinct labels to combine: {list(sizes)}."
        )
    dtype = np.int32 if prod(sizes) < 2**31 else np.int64
    flat: Array = np.zeros(len(indexes[0]), dtype)
    for span in spans(0, len(flat), _CHUNK_ROWS):
        chunk = flat[span]
        for index, size in zip(indexes, sizes, strict=True):
            chunk *= size
            chunk += index[span]
    return flat


def check_size(sizes: Mapping[str, int], max_bytes: float | None, remedy: Text) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if max_bytes is None:
        limit: float = dense_limit()
    else:
        limit = check_range("max_bytes", max_bytes, 0, np.inf)
    needed = 8 * prod(sizes.values())
    if needed > limit:
        raise_limit = say("Or pass {max_bytes}.", max_bytes=needed)
        shape = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise InputError(
            f"The array ({shape}) would take {needed / _GIGABYTE:.3g} GB of memory, above "
            f"the limit of {limit / _GIGABYTE:.3g} GB.",
            remedy,
            raise_limit if needed < memory_size() else None,
        )
