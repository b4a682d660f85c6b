"""From parsed rows to batches that hold only data, with every value a number."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, MissingDataWarning, warn
from xtfm._base.messages import first_few
from xtfm._linalg.blocks import Array

from .notes import RowFilter
from .numbers import is_missing
from .table import Batch, Table, WantedColumns, column_key

#: The position of the periods, and of their values, in a batch from `read_wide_batches`.
BY_PERIOD = -1
#: Marks the rows to keep, from their labels.
RowTest = Callable[[Batch], Array]


def mark_rows_by_text(column: pd.Categorical, test: Callable[[str], bool]) -> Array:
    """Mark the rows whose text passes a test."""
    passes = np.array([test(text.strip()) for text in column.categories], bool)
    if not passes.any():
        return np.zeros(len(column), bool)
    return np.asarray(passes[column.codes])


def _file_position(table: Table, position: int) -> int:
    """Map a position in the header, where joined keys are split, to the file's column."""
    if table.joined_keys is None or position <= table.joined_keys:
        return position
    return max(table.joined_keys, position - (len(table.header) - len(table.titles)))


def _split_keys(table: Table, batch: Batch, wanted: WantedColumns) -> Batch:
    """Split Eurostat's column of joined keys, and number all columns as the header does."""
    if (first := table.joined_keys) is None:
        return batch
    count = len(table.header) - len(table.titles) + 1
    column = batch.texts[first]
    keys = [text.split(",") if count > 1 else [text] for text in column.categories]
    is_ragged = np.array([len(entry) != count for entry in keys])[column.codes]
    if is_ragged.any():
        row = table.where(int(batch.rows[is_ragged.argmax()]))
        raise InputError(
            f"There are other than {count} keys in {row}.", "Correct that row."
        )

    def texts(k: int) -> pd.Categorical:
        if first <= k < first + count:
            return pd.Categorical([entry[k - first] for entry in keys])[column.codes]
        return batch.texts[_file_position(table, k)]

    numbers = {k: batch.numbers[_file_position(table, k)] for k in wanted.numbers}
    return Batch({k: texts(k) for k in wanted.texts}, numbers, batch.rows)


def _data_batches(
    table: Table, wanted: WantedColumns, keep: RowTest | None
) -> Iterator[Batch]:
    """Yield the rows that hold data and pass `keep`, with their numbers yet to be read."""
    keys = list(map(column_key, table.header))
    # The IMF follows each row of values with one of their flags.
    status = None
    if "attribute" in keys and "indicatorcode" in keys:
        status = keys.index("attribute")
        wanted = replace(wanted, texts=sorted({*wanted.texts, status}))
    texts = {_file_position(table, position) for position in wanted.texts}
    if table.joined_keys is not None:
        texts.add(table.joined_keys)
    numbers = [_file_position(table, position) for position in wanted.numbers]
    in_file = WantedColumns(sorted(texts), numbers, wanted.as_integers)
    row_filter = RowFilter(table, in_file)
    for parsed in table.parse(table, in_file):
        batch = row_filter.keep_data(parsed)
        if not len(batch.rows):
            continue
        batch = _split_keys(table, batch, wanted)
        if status is not None:
            is_flag = mark_rows_by_text(
                batch.texts[status], lambda text: text.casefold() == "status"
            )
            batch = batch.only(~is_flag)
        if keep is not None:
            batch = batch.only(keep(batch))
        if len(batch.rows):
            yield batch


def _blank_missing_words(cells: Array, missing: Collection[str | float]) -> Array:
    """Empty the cells that hold one of the user's words for a missing value."""
    words = [word for word in missing if isinstance(word, str)]
    if cells.dtype.kind == "f" or not words:
        return cells
    return np.where([str(cell).strip() in words for cell in cells], "", cells)


def _warn_of_failed_cells(
    table: Table, batch: Batch, columns: Sequence[int], missing: Collection[str | float]
) -> None:
    """Name the values that are missing because a sheet's formula gave none."""
    rows = set(batch.rows.tolist())
    titles = {_file_position(table, k): table.header[k] for k in columns}
    cells = [
        f"{text or 'a formula with no stored result'} in column {titles[k]!r}, row {row}"
        for (row, k), text in sorted(table.failed_cells.items())
        if row in rows and k in titles
        if not (text and (is_missing(text) or text in missing))
    ]
    if cells:
        warn(
            MissingDataWarning(
                f"Cells of {table.source} that hold no value are read as missing: "
                f"{first_few(cells, len(cells), 3)}.",
                "Correct or empty them in a spreadsheet program, which stores the "
                "results of formulas when it saves.",
            )
        )


def _read_numbers(
    table: Table,
    batch: Batch,
    columns: Sequence[int],
    missing: Collection[str | float],
    name: object,
) -> Array:
    """Convert some columns together, to a flat ``(rows * columns,)`` array in row order."""

    def where(cell: int) -> str:
        row, column = divmod(cell, len(columns))
        return f"column {table.header[columns[column]]!r}, {table.where(int(batch.rows[row]))}"

    if table.failed_cells:
        _warn_of_failed_cells(table, batch, columns, missing)
    cells = [batch.numbers[k] for k in columns]
    flat = cells[0] if len(cells) == 1 else np.column_stack(cells).ravel()
    values = table.numbers.read(_blank_missing_words(flat, missing), where, name)
    codes = [code for code in missing if not isinstance(code, str)]
    if not codes:
        return values
    # Typed files may hold the codes in single precision.
    with np.errstate(over="ignore"):
        is_code = np.isin(values, np.r_[codes, np.array(codes, np.float32)])
    return np.where(is_code, np.nan, values)


def read_batches(
    table: Table,
    wanted: WantedColumns,
    keep: RowTest | None = None,
    missing: Collection[str | float] = (),
    with_units: bool = False,
) -> Iterator[Batch]:
    """Read some columns. No batch is empty.

    `missing` holds further codes for a missing value. Numbers may have a sign such as $
    only `with_units`, and ``table.numbers.units`` then has each column's.
    """
    for batch in _data_batches(table, wanted, keep):
        numbers = {
            k: _read_numbers(table, batch, [k], missing, k if with_units else None)
            for k in wanted.numbers
        }
        yield Batch(batch.texts, numbers, batch.rows)


def read_wide_batches(
    table: Table,
    texts: Sequence[int],
    periods: Mapping[int, str],
    keep: RowTest | None = None,
    missing: Collection[str | float] = (),
    with_units: bool = False,
) -> Iterator[Batch]:
    """Read a table with a column per period as one with a row per value."""
    titles = pd.Categorical(list(periods.values()))
    columns = list(periods)
    for batch in _data_batches(table, WantedColumns(texts, columns), keep):
        values = _read_numbers(
            table, batch, columns, missing, BY_PERIOD if with_units else None
        )
        rows = np.arange(len(batch.rows)).repeat(len(periods))
        labels = {k: column[rows] for k, column in batch.texts.items()}
        labels[BY_PERIOD] = titles[np.tile(np.arange(len(periods)), len(batch.rows))]
        yield Batch(labels, {BY_PERIOD: values}, batch.rows[rows])
