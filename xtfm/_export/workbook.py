"""Tables as an xlsx workbook, in which text is never a formula, a link or a number."""

import datetime
import io
import re
from collections.abc import Iterable, Sequence
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, import_extra
from xtfm._base.paths import PathLike
from xtfm._labels.formatting import label_text
from xtfm._storage.suffixes import WORKBOOK
from xtfm._storage.targets import saving

#: Excel's limit on the rows of a sheet.
_MAX_ROWS = 2**20
#: Excel's limit on the columns of a sheet.
_MAX_COLUMNS = 2**14
#: Excel's limit on the characters in a cell.
_MAX_CELL_LENGTH = 2**15 - 1
#: Excel's limit on the characters in a sheet's name.
_MAX_NAME_LENGTH = 31
#: Excel keeps 15 digits, so integers from this size on are written as text.
_MAX_EXACT_INTEGER = 10**15
#: Excel's calendar is right only from this year on, so earlier dates are written as text.
_MIN_YEAR = 1901
#: A column is made wide enough for at most this many characters.
_MAX_COLUMN_WIDTH = 48
#: A column's width is taken from this many rows at its top.
_WIDTH_SAMPLE_ROWS = 100
#: The styles of cells.
_FORMATS = {
    "text": {"num_format": "@"},
    "title": {"num_format": "@", "bold": True},
    "day": {"num_format": "yyyy-mm-dd"},
    "moment": {"num_format": "yyyy-mm-dd hh:mm:ss"},
}


def require_writer() -> Any:
    """Give the library that writes workbooks."""
    return import_extra("xlsxwriter", "xlsx", "Writing a workbook")


def check_sheet(name: str, n_rows: int, n_columns: int) -> None:
    """Refuse a table that, with its header, is larger than a sheet."""
    if not fits_a_sheet(n_rows, n_columns):
        size, limit = f"{n_rows:,} rows", _MAX_ROWS - 1
        if n_columns > _MAX_COLUMNS:
            size, limit = f"{n_columns:,} columns", _MAX_COLUMNS
        raise InputError(
            f"The table {name!r} would have {size}, more than a sheet's {limit:,}.",
            "Save it in another format, such as netCDF.",
        )


def check_texts(labels: Iterable[Any]) -> None:
    """Refuse a label that is longer than a cell."""
    for text in labels:
        if isinstance(text, str) and len(text) > _MAX_CELL_LENGTH:
            raise InputError(
                f"The label {text[:30]!r}... is longer than the {_MAX_CELL_LENGTH:,} characters "
                f"that a workbook's cell holds.",
                "Shorten it, or save as netCDF.",
            )


def _truncate(text: str, length: int) -> str:
    """Shorten text by Excel's count, in which an emoji is two characters."""
    encoded = text.encode("utf-16-le", "replace")
    return encoded[: 2 * length].decode("utf-16-le", "ignore")


def fits_a_sheet(n_rows: int, n_columns: int) -> bool:
    """Say whether a table, with its header, is within Excel's limits."""
    return n_rows < _MAX_ROWS and n_columns <= _MAX_COLUMNS


def sheet_name(wish: str, taken: Sequence[str]) -> str:
    """Give the name that a sheet gets: legal, short enough, and not yet taken."""
    name = stem = _truncate(
        re.sub(r"[][:*?/\\\x00-\x1f']", "_", wish), _MAX_NAME_LENGTH
    )
    count = 1
    while name.casefold() in map(str.casefold, taken):
        count += 1
        name = f"{_truncate(stem, _MAX_NAME_LENGTH - 4)} {count}"
    return name


def _write_text(sheet: Any, cell: tuple[int, int], text: str, style: Any) -> None:
    check_texts([text])
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup.
        sheet.write_rich_string(*cell, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(*cell, text, style)


def _write_cell(
    sheet: Any, cell: tuple[int, int], value: Any, styles: dict[str, Any]
) -> None:
    # Most cells are texts or floats, for which the abstract types are slow to check.
    if isinstance(value, str):
        _write_text(sheet, cell, value, styles["text"])
    elif isinstance(value, float) and isfinite(value):
        sheet.write_number(*cell, value)
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(*cell, value)
    elif isinstance(value, Integral) and abs(int(value)) >= _MAX_EXACT_INTEGER:
        _write_text(sheet, cell, str(value), styles["text"])
    elif isinstance(value, Real):
        if isfinite(value):
            sheet.write_number(*cell, value)
    elif value is None or value is pd.NA or value is pd.NaT:
        return
    elif isinstance(value, datetime.datetime) and value.tzinfo:
        # Excel's dates have no zone.
        _write_text(sheet, cell, value.isoformat(" "), styles["text"])
    elif isinstance(value, datetime.datetime) and value.year >= _MIN_YEAR:
        is_midnight = value.time() == datetime.time()
        sheet.write_datetime(*cell, value, styles["day" if is_midnight else "moment"])
    else:
        _write_text(sheet, cell, label_text(value), styles["text"])


def _add_sheets(book: Any, sheets: Sequence[tuple[str, pd.DataFrame]]) -> None:
    styles = {name: book.add_format(style) for name, style in _FORMATS.items()}
    for name, table in sheets:
        sheet = book.add_worksheet(sheet_name(name, list(book.sheetnames)))
        sheet.freeze_panes(1, 0)
        for column, (title, values) in enumerate(table.items()):
            _write_text(sheet, (0, column), str(title), styles["title"])
            for row, value in enumerate(values, 1):
                _write_cell(sheet, (row, column), value, styles)
            sample = title, *values[:_WIDTH_SAMPLE_ROWS]
            longest = max(len(str(text)) for text in sample)
            sheet.set_column(column, column, min(longest, _MAX_COLUMN_WIDTH) + 2)


def write_workbook(sheets: Sequence[tuple[str, pd.DataFrame]], path: PathLike) -> None:
    """Write a sheet per table. An old file survives a failed save."""
    for name, table in sheets:
        check_sheet(name, *table.shape)
    writer = require_writer()
    buffer = io.BytesIO()
    with saving(path, WORKBOOK) as draft:
        # As a context manager, a book would go on to write itself after Ctrl-C.
        book = writer.Workbook(buffer, {"in_memory": True})
        _add_sheets(book, sheets)
        book.close()
        draft.write_bytes(buffer.getbuffer())
