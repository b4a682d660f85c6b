"""Sources whose cells need no parsing: the rows of a sheet, and columns that have types."""

import re
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._linalg.blocks import Array, spans
from xtfm._readers.containers.typed_files import TypedColumns

from .table import Batch, Table, WantedColumns, cell_text

#: About how many cells of a sheet make a batch.
_BATCH_CELLS = 2**20


def sheet_batches(
    rows: Sequence[tuple[int, Sequence[Any]]], table: Table, wanted: WantedColumns
) -> Iterator[Batch]:
    """Yield a sheet's numbered rows. They are few enough for all to be looked at."""
    for span in spans(0, len(rows), _BATCH_CELLS // len(table.titles) + 1):
        numbers, cells = zip(*rows[span], strict=True)
        table.share_read = span.stop / len(rows)
        yield Batch(
            {
                k: pd.Categorical([cell_text(row[k]) for row in cells])
                for k in wanted.texts
            },
            {k: np.array([row[k] for row in cells], object) for k in wanted.numbers},
            np.array(numbers, np.uint32),
            needs_check=np.ones(len(cells), bool),
            cells=partial(compress, cells),
        )


def _needs_zone(columns: TypedColumns, position: int) -> bool:
    """Say whether a whole column needs its zone. UTC does not, and days are local dates."""
    times_of_day: set[pd.Timedelta] = set()
    has_offset = False
    for frame in columns.pieces([position], []):
        stamps = pd.DatetimeIndex(frame.iloc[:, 0].dropna().unique())
        wall = stamps.tz_localize(None)
        times_of_day.update((wall - wall.normalize()).unique()[:2])
        has_offset = has_offset or bool((wall != stamps.tz_convert(None)).any())
        if has_offset and len(times_of_day) > 1:
            return True
    return False


def _as_text(column: pd.Series) -> pd.Categorical:
    """Give labels as the CSV file that they would be saved as has them."""
    if isinstance(column.dtype, pd.PeriodDtype):
        if re.search("-(?!DEC)", column.dtype.name):
            column = column.dt.start_time  # A fiscal period's name is not its date.
    elif column.dtype.kind == "m":
        raise InputError(
            f"Column {column.name!r} holds durations.",
            "Turn them into numbers or dates.",
        )
    try:
        codes, labels = pd.factorize(column)
    except TypeError as error:
        raise InputError(
            f"Column {column.name!r} holds lists or the like, not labels."
        ) from error
    if labels.dtype == np.float32:  # Written with the digits that it has.
        labels = labels.to_numpy().astype(str).astype(float)
    texts = pd.Categorical([*map(cell_text, labels.tolist()), ""])
    return texts[codes].remove_unused_categories()


def _as_numbers(column: pd.Series) -> Array:
    """Give a numeric column as floats, and any other as cells that are yet to be read."""
    if column.dtype.kind in "iuf":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    cells = column.astype(object).where(column.notna(), "").tolist()
    return np.array(
        [c if isinstance(c, str | float) else cell_text(c) for c in cells], object
    )


def typed_batches(
    columns: TypedColumns, table: Table, wanted: WantedColumns
) -> Iterator[Batch]:
    """Yield the rows of a DataFrame, or of a Parquet, Stata or JSON file, numbered from 1."""
    n_read = 0
    needs_zone = cache(partial(_needs_zone, columns))
    positions = [*wanted.texts, *wanted.numbers]
    for frame in columns.pieces(wanted.texts, wanted.numbers):
        is_filled = frame.notna().any(axis=1).to_numpy()
        rows = (n_read + 1 + np.flatnonzero(is_filled)).astype(np.uint32)
        n_read += len(frame)
        table.share_read = n_read / max(1, columns.n_rows)
        filled = frame if is_filled.all() else frame[is_filled]
        piece = {position: filled.iloc[:, k] for k, position in enumerate(positions)}
        for k in wanted.texts:
            if isinstance(piece[k].dtype, pd.DatetimeTZDtype) and not needs_zone(k):
                piece[k] = piece[k].dt.tz_localize(None)
            if getattr(piece[k].dtype, "ordered", False):
                table.orders[k] = list(map(cell_text, piece[k].dtype.categories))
        are_integers = wanted.as_integers and all(
            piece[k].dtype in (np.int16, np.int32, np.int64) for k in wanted.texts
        )
        if are_integers:
            texts = {k: piece[k].to_numpy(np.int64) for k in wanted.texts}
        else:
            texts = {k: _as_text(piece[k]) for k in wanted.texts}
        yield Batch(texts, {k: _as_numbers(piece[k]) for k in wanted.numbers}, rows)
