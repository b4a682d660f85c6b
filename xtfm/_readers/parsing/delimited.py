"""Text with any separator, which pandas parses piece by piece.

pandas does not say which rows are too short or too long, or are notes. So those that may
be are marked for a check, and only they are split into cells for a closer look.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, MissingDataWarning, warn
from xtfm._base.threads import map_ahead
from xtfm._linalg.blocks import Array
from xtfm._readers.containers.encoding import end_of_rows

from .notes import HEADING
from .numbers import MISSING_MARKS
from .table import Batch, Table, WantedColumns

#: The rows among which the header and the decimal mark are sought.
TOP_ROWS = 100
#: The bytes within which those rows must start.
_TOP_BYTES = 2**19
#: The most cells in a piece.
#: pandas pads every row to the header's width, so a piece of empty rows could take gigabytes.
_MAX_CELLS = 2**24
#: A quoted cell within one line.
_QUOTED_IN_A_LINE = re.compile(rb'"[^"\n]*"')
#: A quoted cell that may span lines.
_QUOTED = re.compile(rb'"[^"]*"')
#: A character that no file has: a label that is no number, and a decimal mark for none.
_SENTINEL = "\x01"
#: From 3.1 on, pandas' default parser rounds every number as `float` does.
_PANDAS_ROUNDS_EXACTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def split_rows(lines: Iterable[str], separator: str) -> Any:
    """Split a few rows into their cells."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def top_lines(piece: bytes) -> list[bytes]:
    """Give the first lines, each of them whole."""
    end = re.compile(rb"\r?\n|\r|$").search(piece, _TOP_BYTES)
    return piece[: end.end() if end else None].splitlines(True)[:TOP_ROWS]


def _has_exponent(piece: bytes) -> bool:
    """Say whether an e follows a digit or a point anywhere. One within a word does not count."""
    if b"e" not in piece and b"E" not in piece:
        return False
    characters = np.frombuffer(piece, np.uint8)
    before = characters[np.flatnonzero(characters[1:] | 0x20 == ord("e"))]
    return bool(((before >= ord(".")) & (before <= ord("9"))).any())


def _has_only_short_numbers(piece: bytes) -> bool:
    """Say whether no number can have an exponent or more than 15 digits.

    An older pandas rounds only those as `float` does, unless it takes a slower parser.
    """
    if _has_exponent(piece):
        return False
    # Digits and the point follow the separators in ASCII. Sixteen digits and a point
    # fill eight pairs of bytes in a row.
    inside = np.frombuffer(piece, np.uint8, len(piece) // 2 * 2) >= ord(".")
    runs = inside.view(np.uint16) == 0x0101
    for length in (1, 2, 4):
        runs = runs[:-length] & runs[length:]
    return not runs.any()


def _count_lines(text: bytes) -> int:
    """Count line feeds. Unlike `bytes.count`, this lets other threads run."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _has_leading_spaces(piece: bytes, separator: str) -> bool:
    """Say whether any cell starts with a space."""
    if b" " not in piece:
        return False
    # Pairs of bytes, from even and from odd places, are compared as one number each.
    openings = np.frombuffer(f"{separator} \n ".encode(), np.uint16)
    views = (np.frombuffer(piece, np.uint16, (len(piece) - k) // 2, k) for k in (0, 1))
    return piece.startswith(b" ") or any(
        (pairs == opening).any() for pairs in views for opening in openings
    )


def _limit_cells(piece: bytes, width: int) -> Iterator[bytes]:
    """End every row with a line feed, and cut a piece that has too many."""
    if piece.find(b"\n") in (-1, len(piece) - 1):
        piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    has_too_many = _count_lines(piece) * width > _MAX_CELLS
    if has_too_many and (middle := end_of_rows(piece[: len(piece) // 2])):
        yield from _limit_cells(piece[:middle], width)
        yield from _limit_cells(piece[middle:], width)
    elif piece:
        yield piece if piece.endswith(b"\n") else piece + b"\n"


def _may_be_ragged(piece: bytes, separator: str, n_rows: int, width: int) -> Array:
    """Mark the rows that may have more or fewer fields than the header."""
    kept = f'{separator}"\n'.encode()
    skeleton = piece.translate(None, bytes(set(range(256)) - set(kept)))
    has_one_line_rows = _count_lines(skeleton) == n_rows
    if b'"' in skeleton:
        quoted = _QUOTED_IN_A_LINE if has_one_line_rows else _QUOTED
        skeleton = quoted.sub(b"", skeleton.replace(b'""', b"")).replace(b'"', b"")
    if skeleton == (kept[:1] * (width - 1) + b"\n") * n_rows:
        return np.zeros(n_rows, bool)
    extra = np.diff(_line_ends(skeleton), prepend=-1) - width
    if len(extra) != n_rows:  # A stray quote has misled the count.
        return np.ones(n_rows, bool)
    if not has_one_line_rows:
        return np.asarray(extra != 0)
    # Fields past the last title do no harm if they are empty, as in Comtrade Plus.
    characters = np.frombuffer(piece, np.uint8)
    ends = _line_ends(piece)
    ends -= characters[ends - 1] == ord("\r")
    ragged = extra < 0
    longer = np.flatnonzero(extra > 0)
    if 2 * len(longer) < n_rows:
        return np.asarray(extra != 0)
    for back in range(1, extra.max() + 1):
        is_empty = characters[ends[longer] - back] == ord(separator)
        ragged[longer[~is_empty]] = True
        longer = longer[is_empty & (extra[longer] > back)]
        if not len(longer):
            break
    return ragged


def _line_ends(text: bytes) -> Array:
    return np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))


def _may_be_notes(batch: Batch, titles: Sequence[str]) -> Array:
    """Mark the rows that may be empty, a note or the header again."""

    def rows_where(position: int, test: Callable[[str], Any]) -> Array | np.bool_:
        column = batch.texts[position]
        passes = np.array(
            [bool(test(text.strip())) for text in column.categories], bool
        )
        return passes[column.codes] if passes.any() else np.False_

    # First the rows that are empty but for their first cell.
    marks = np.ones(len(batch.rows), bool)
    for position in batch.texts.keys() - {0}:
        marks &= rows_where(position, lambda text: not text)
    if marks.any():
        for column in batch.numbers.values():
            marks &= np.isnan(column) if column.dtype.kind == "f" else column == ""
    for position in batch.texts:
        marks |= rows_where(position, partial(_is_title, titles[position]))
    if 0 in batch.texts:
        marks |= rows_where(0, HEADING.match)
    return marks


def _is_title(title: str, text: str) -> bool:
    return text.lstrip("\ufeff") == title


@dataclass(frozen=True)
class Delimited:
    """The rows of a text file below its header."""

    separator: str
    header_row: int

    def __call__(self, table: Table, wanted: WantedColumns) -> Iterator[Batch]:
        """Parse the pieces on several threads, and yield them in order."""
        pieces = table.text.pieces()
        first = next(pieces)
        first = first[sum(map(len, top_lines(first)[: self.header_row])) :]
        self._sniff_decimal(table, wanted, first)
        bounded = (
            smaller
            for piece in chain([first], pieces)
            for smaller in _limit_cells(piece, len(table.titles))
        )
        row = self.header_row + 1
        parse = partial(self._parse, table, wanted)
        for piece, (mark, batch) in map_ahead(parse, bounded):
            # An earlier piece may have shown that the decimal mark is another.
            if mark not in (None, table.numbers.mark_to_try):
                mark, batch = parse(piece)
            if batch is None:
                raise self._unclosed_quote_error(table, piece, row)
            if b'"' in piece and len(batch.rows) < _count_lines(piece):
                self._warn_of_swallowed_rows(table, piece, len(batch.rows))
            table.share_read = table.text.share_read
            cells = partial(self._split_marked_rows, table, piece, row, len(batch.rows))
            yield replace(batch, rows=batch.rows + row, cells=cells)
            row += len(batch.rows)

    def _sniff_decimal(self, table: Table, wanted: WantedColumns, piece: bytes) -> None:
        for line in top_lines(piece):
            if table.numbers.decimal is None and len(line) < csv.field_size_limit():
                cells: list[str] = next(split_rows([line.decode()], self.separator), [])
                if len(cells) >= len(table.titles):
                    table.numbers.sniff(cells[k].strip() for k in wanted.numbers)

    def _warn_of_swallowed_rows(self, table: Table, piece: bytes, n_rows: int) -> None:
        """Warn if the lines inside quotes are whole rows, as between two ditto marks."""
        lines = [line for line in piece.splitlines() if line]
        separator = self.separator.encode()
        if len(lines) > n_rows and all(
            line.count(separator) >= len(table.titles) - 1 for line in lines
        ):
            opening = next((line for line in lines if line.count(b'"') % 2), lines[0])
            warn(
                MissingDataWarning(
                    f"In {table.source}, the quote in the line {opening.decode()[:80]!r} runs on "
                    f"over lines that look like rows. They are read as one cell.",
                    "If they are rows, remove the quote.",
                )
            )

    def _parse(
        self, table: Table, wanted: WantedColumns, piece: bytes
    ) -> tuple[str | None, Batch | None]:
        """Give the decimal mark that was assumed, and the rows if they can be told apart."""
        mark = table.numbers.mark_to_try
        width = len(table.titles)
        # From the quickest types to those that take any cell.
        attempts = [
            (np.int64, np.float64),
            ("category", np.float64),
            ("category", object),
        ]
        for text_type, number_type in attempts[0 if wanted.as_integers else 1 :]:
            try:
                batch = self._read_csv(
                    piece, width, wanted, mark, text_type, number_type
                )
            except pd.errors.ParserError:
                # Integers are read in parts, and pandas 2 refuses a part of blank rows.
                if text_type is np.int64:
                    continue
                break
            except (ValueError, OverflowError):
                if number_type is object:
                    raise
                continue
            if number_type is np.float64 and any(
                np.isinf(c).any() for c in batch.numbers.values()
            ):
                continue  # The text tells "inf" from a number that is too large.
            needs_check = _may_be_ragged(piece, self.separator, len(batch.rows), width)
            if text_type == "category":
                needs_check |= _may_be_notes(batch, table.titles)
            return mark, replace(batch, needs_check=needs_check)
        return mark, None

    def _read_csv(
        self,
        piece: bytes,
        width: int,
        wanted: WantedColumns,
        mark: str | None,
        text_type: Any,
        number_type: Any,
    ) -> Batch:
        # A first row of text stops pandas from reading the label 007 as the number 7.
        labels = set(wanted.texts) if text_type == "category" else set()
        guard = self.separator.join(
            _SENTINEL if k in labels else "0" for k in range(width)
        )
        rounds_well = _PANDAS_ROUNDS_EXACTLY or (
            mark != "," and _has_only_short_numbers(piece)
        )
        frame = pd.read_csv(
            io.BytesIO(f"{guard}\n".encode() + piece),
            sep=self.separator,
            decimal=mark or _SENTINEL,
            header=None,
            usecols=[*wanted.texts, *wanted.numbers],
            dtype=dict.fromkeys(wanted.texts, text_type)
            | dict.fromkeys(wanted.numbers, number_type),
            # Among integer labels a missing value is rare, and worth a second attempt.
            na_filter=number_type is not object and text_type is not np.int64,
            na_values=dict.fromkeys(wanted.numbers, MISSING_MARKS),
            keep_default_na=False,
            skip_blank_lines=False,
            # This takes pandas twice as long.
            skipinitialspace=_has_leading_spaces(piece, self.separator),
            # In parts, pandas is quicker, but only the first part has the row of text.
            low_memory=text_type is np.int64,
            **({} if rounds_well else {"float_precision": "round_trip"}),
        )[1:]
        if labels:
            texts = {
                k: frame[k].array.remove_categories(_SENTINEL) for k in wanted.texts
            }
        else:
            texts = {k: frame[k].to_numpy() for k in wanted.texts}
        numbers = frame[list(wanted.numbers)].to_numpy(number_type).T
        rows = np.arange(len(frame), dtype=np.uint32)
        return Batch(texts, dict(zip(wanted.numbers, numbers, strict=True)), rows)

    def _split_marked_rows(
        self, table: Table, piece: bytes, first: int, n_rows: int, marks: Array
    ) -> Iterator[list[str]]:
        """Split the marked rows into their cells."""
        lines = piece.splitlines(True)
        mask = marks.tolist()
        if len(lines) == n_rows:  # Only the marked lines need to be split.
            rows = split_rows(map(bytes.decode, compress(lines, mask)), self.separator)
        else:
            rows = compress(split_rows(map(bytes.decode, lines), self.separator), mask)
        try:
            yield from rows
        except csv.Error as error:
            raise self._unclosed_quote_error(table, piece, first) from error

    def _unclosed_quote_error(
        self, table: Table, piece: bytes, first: int
    ) -> InputError:
        """Go through a piece row by row, to name the one that does not end."""
        row = first - 1
        lines = map(bytes.decode, piece.splitlines(True))
        try:
            for _ in split_rows(lines, self.separator):
                row += 1
        except csv.Error:
            row += 1
        return InputError(
            f"A quote in {table.where(row)} is never closed, or a cell is too long.",
            "Correct that row.",
        )
