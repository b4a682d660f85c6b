"""Finding out what kind of table a source is, its separator and its header."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items, say
from xtfm._readers.containers.encoding import EncodedText
from xtfm._readers.containers.files import FailedCells, Source, without_metadata
from xtfm._readers.containers.typed_files import open_typed

from .delimited import TOP_ROWS, Delimited, split_rows, top_lines
from .numbers import NumberReader
from .table import (
    KEYS_END,
    Dialect,
    Table,
    cell_text,
    find_joined_keys,
    split_key_titles,
)
from .typed_cells import sheet_batches, typed_batches

#: Says how well a row's cells would serve as the header: 1 if they do, else less.
HeaderTest = Callable[[Sequence[str]], float]
#: Rows of cells, each with its number in the file.
NumberedRows = Iterable[tuple[int, Sequence[Any]]]

#: The separators that are tried, in this order.
_SEPARATORS = ",;\t|"
#: The most columns that a text table may have.
MAX_COLUMNS = 100_000


class _Header(NamedTuple):
    """A row that may be the header, in a sheet or under a separator."""

    score: float
    #: The name of the sheet, or the separator.
    view: str
    row: int
    cells: list[str]


def _candidates(view: str, rows: NumberedRows, test: HeaderTest) -> Iterator[_Header]:
    """Score the top rows, up to the first that serves as the header."""
    for row, raw in islice(rows, TOP_ROWS):
        cells = [cell_text(cell).strip() for cell in raw]
        if any(cells):
            score = test(split_key_titles(cells))
            yield _Header(score, view, row, cells)
            if score >= 1:
                return


def _find_header(
    source: Source,
    views: Mapping[str, NumberedRows],
    test: HeaderTest,
    are_sheets: bool,
) -> _Header:
    """Find the row that serves as the header, or else the likeliest one."""
    scored: list[_Header] = []
    for view, rows in views.items():
        scored += _candidates(view, rows, test)
        if scored and scored[-1].score >= 1 and not are_sheets:
            break
    if not scored:
        raise InputError(f"{source} is empty, at least in its first {TOP_ROWS} rows.")
    fitting = {header.view: header for header in scored if header.score >= 1}
    rivals = without_metadata(fitting)
    if len(rivals) > 1:
        raise InputError(
            f"{source} has the table in several sheets: {quote_items(rivals)}.",
            say("Choose one, as in {sheet}.", sheet=rivals[0]),
        )
    if rivals:
        return fitting[rivals[0]]
    # A row with one filled cell is a title.
    return max(
        scored,
        key=lambda header: (
            header.score,
            sum(map(bool, header.cells)) > 1,
            len(header.cells),
        ),
    )


def _split_lines(source: Source, lines: Sequence[str], separator: str) -> NumberedRows:
    """Split each line alone, so that a stray quote in a title harms nothing."""
    for row, line in enumerate(lines, 1):
        if line.count(separator) >= MAX_COLUMNS:
            raise InputError(
                f"There are more than {MAX_COLUMNS:,} columns in row {row} of {source}.",
                "Save the table with one value in each row.",
            )
        try:
            yield row, next(split_rows([line], separator))
        except csv.Error:  # The line is too long to be one cell.
            yield row, [line[:TOP_ROWS]]


def _rows_by_separator(source: Source, text: EncodedText) -> dict[str, NumberedRows]:
    """Split the top lines by each separator that the file may have."""
    lines = [line.decode() for line in top_lines(next(text.pieces(), b""))]
    top = "".join(lines)
    # What follows Eurostat's joined keys is the separator, whatever they hold.
    marks = [mark for mark in _SEPARATORS if re.search(rf'{KEYS_END}"? *[{mark}]', top)]
    return {mark: _split_lines(source, lines, mark) for mark in marks or _SEPARATORS}


def open_table(source: Source, dialect: Dialect, test: HeaderTest) -> Table:
    """Open a source of any kind, and find its header."""
    text = EncodedText(source, dialect.encoding)
    separator = ""
    parse: Any
    failed_cells: FailedCells = {}
    if (columns := open_typed(source, text)) is not None:
        titles = [cell_text(title).strip() for title in columns.titles]
        if not titles:
            raise InputError(
                f"There are no rows in {source}.", "Check the query that made it."
            )
        score = test(split_key_titles(titles))
        parse = partial(typed_batches, columns)
    else:
        sheets = source.sheets(dialect.sheet)
        if sheets is None:
            views = _rows_by_separator(source, text)
        else:
            views = {name: rows for name, (rows, _) in sheets.items()}
        score, view, header_row, titles = _find_header(
            source, views, test, sheets is not None
        )
        while not titles[-1] and len(titles) > 1:
            titles.pop()
        if sheets is None:
            separator = view
            parse = Delimited(separator, header_row)
        else:
            rows, failed_cells = sheets[view]
            body = [(row, cells) for row, cells in rows if row > header_row]
            parse = partial(sheet_batches, body)
    is_eurostat = find_joined_keys(titles) is not None
    numbers = NumberReader(dialect.decimal, separator, flagged=is_eurostat)
    return Table(source, text, titles, score >= 1, numbers, parse, failed_cells)
