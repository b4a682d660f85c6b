"""From parsed rows to batches that hold only data, with every value a number."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._linalg.blocks import Array

from .notes import DataRows
from .table import Batch, Table, Wanted, column_key

#: The position of the periods, and of their values, in a batch from `by_period`.
BY_PERIOD = -1
#: Marks the rows to keep, from their labels.
RowTest = Callable[[Batch], Array]


def marked(column: pd.Categorical, test: Callable[[str], bool]) -> Array:
    """Mark the rows whose text passes a test."""
    passes = np.array([test(text.strip()) for text in column.categories], bool)
    return np.asarray(passes[column.codes])


def _own_position(table: Table, at: int) -> int:
    """Give the file's column that holds one of the header's."""
    if table.joined_keys is None or at <= table.joined_keys:
        return at
    return max(table.joined_keys, at - (len(table.header) - len(table.titles)))


def _with_keys_apart(table: Table, batch: Batch, wanted: Wanted) -> Batch:
    """Split Eurostat's column of joined keys, and number all columns as the header does."""
    if (first := table.joined_keys) is None:
        return batch
    count, column = len(table.header) - len(table.titles) + 1, batch.texts[first]
    keys = [text.split(",") if count > 1 else [text] for text in column.categories]
    if (is_ragged := np.array([len(own) != count for own in keys])[column.codes]).any():
        row = table.where(int(batch.rows[is_ragged.argmax()]))
        raise InputError(
            f"There are other than {count} keys in {row}.", "Correct that row."
        )

    def texts(at: int) -> pd.Categorical:
        if first <= at < first + count:
            return pd.Categorical([own[at - first] for own in keys])[column.codes]
        return batch.texts[_own_position(table, at)]

    numbers = {at: batch.numbers[_own_position(table, at)] for at in wanted.numbers}
    return Batch({at: texts(at) for at in wanted.texts}, numbers, batch.rows)


def _rows_of_data(
    table: Table, wanted: Wanted, keep: RowTest | None
) -> Iterator[Batch]:
    keys = list(map(column_key, table.header))
    # The IMF follows each row of values with one of their flags.
    status = (
        keys.index("attribute") if {"attribute", "indicatorcode"} <= set(keys) else None
    )
    if status is not None:
        wanted = replace(wanted, texts=sorted({*wanted.texts, status}))
    texts = {_own_position(table, at) for at in wanted.texts} | {table.joined_keys}
    own = Wanted(
        sorted(at for at in texts if at is not None),
        [_own_position(table, at) for at in wanted.numbers],
        wanted.as_integers,
    )
    data = DataRows(table, own)
    for parsed in table.parse(table, own):
        if len((batch := data.sift(parsed)).rows):
            batch = _with_keys_apart(table, batch, wanted)
            if status is not None:
                batch = batch.only(
                    marked(batch.texts[status], lambda x: x.casefold() != "status")
                )
            if keep is not None:
                batch = batch.only(keep(batch))
        if len(batch.rows):
            yield batch


def _without(cells: Array, missing: Collection[str | float]) -> Array:
    """Empty the cells that hold one of the user's words for a missing value."""
    words = [word for word in missing if isinstance(word, str)]
    if cells.dtype.kind == "f" or not words:
        return cells
    return np.where([str(cell).strip() in words for cell in cells], "", cells)


def _numbers(
    table: Table,
    batch: Batch,
    columns: Sequence[int],
    missing: Collection[str | float],
    name: object,
) -> Array:
    """Convert some columns together, row by row."""

    def where(at: int) -> str:
        row, column = divmod(at, len(columns))
        return f"column {table.header[columns[column]]!r}, {table.where(int(batch.rows[row]))}"

    cells = [batch.numbers[at] for at in columns]
    flat = cells[0] if len(cells) == 1 else np.column_stack(cells).ravel()
    values = table.numbers.read(_without(flat, missing), where, name)
    codes = [code for code in missing if not isinstance(code, str)]
    if not codes:
        return values
    with np.errstate(
        over="ignore"
    ):  # Typed files may hold the codes in single precision.
        is_code = np.isin(values, np.r_[codes, np.array(codes, np.float32)])
    return np.where(is_code, np.nan, values)


def batches(
    table: Table,
    wanted: Wanted,
    keep: RowTest | None = None,
    missing: Collection[str | float] = (),
    with_units: bool = False,
) -> Iterator[Batch]:
    """Read some columns. No batch is empty.

    `missing` holds further codes for a missing value. Numbers may have a sign such as $
    only `with_units`, and ``table.numbers.units`` then has each column's.
    """
    for batch in _rows_of_data(table, wanted, keep):
        numbers = {
            at: _numbers(table, batch, [at], missing, at if with_units else None)
            for at in wanted.numbers
        }
        yield Batch(batch.texts, numbers, batch.rows)


def by_period(
    table: Table,
    texts: Sequence[int],
    periods: Mapping[int, str],
    keep: RowTest | None = None,
    missing: Collection[str | float] = (),
    with_units: bool = False,
) -> Iterator[Batch]:
    """Read a table with a column per period as one with a row per value."""
    titles, columns = pd.Categorical(list(periods.values())), list(periods)
    for batch in _rows_of_data(table, Wanted(texts, columns), keep):
        values = _numbers(
            table, batch, columns, missing, BY_PERIOD if with_units else None
        )
        rows = np.arange(len(batch.rows)).repeat(len(periods))
        labels = {at: column[rows] for at, column in batch.texts.items()}
        labels[BY_PERIOD] = titles[np.tile(np.arange(len(periods)), len(batch.rows))]
        yield Batch(labels, {BY_PERIOD: values}, batch.rows[rows])
