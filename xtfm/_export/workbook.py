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
from xtfm._labels.frame import label_text
from xtfm._storage.atomic import replacing
from xtfm._storage.targets import file_target

# Excel's limits.
_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT, _MAX_TITLE = 2**20, 2**14, 2**15 - 1, 31
_MAX_WHOLE, _FIRST_YEAR = 10**15, 1901
_WIDEST = 48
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
        if isinstance(text, str) and len(text) > _MAX_TEXT:
            raise InputError(
                f"The label {text[:30]!r}... is longer than the {_MAX_TEXT:,} characters "
                f"that a workbook's cell holds.",
                "Shorten it, or save as netCDF.",
            )


def _cut(text: str, length: int) -> str:
    """Shorten text by Excel's count, in which an emoji is two characters."""
    return text.encode("utf-16-le", "replace")[: 2 * length].decode(
        "utf-16-le", "ignore"
    )


def fits_a_sheet(n_rows: int, n_columns: int) -> bool:
    """Say whether a table, with its header, is within Excel's limits."""
    return n_rows < _MAX_ROWS and n_columns <= _MAX_COLUMNS


def sheet_name(wish: str, taken: Sequence[str]) -> str:
    """Give the name that a sheet gets: legal, short enough, and not yet taken."""
    name = stem = _cut(re.sub(r"[][:*?/\\\x00-\x1f']", "_", wish), _MAX_TITLE)
    count = 1
    while name.casefold() in map(str.casefold, taken):
        count += 1
        name = f"{_cut(stem, _MAX_TITLE - 4)} {count}"
    return name


def _write_text(sheet: Any, at: tuple[int, int], text: str, style: Any) -> None:
    check_texts([text])
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup.
        sheet.write_rich_string(*at, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(*at, text, style)


def _write_cell(
    sheet: Any, at: tuple[int, int], value: Any, styles: dict[str, Any]
) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(*at, value)
    elif isinstance(value, Integral) and abs(int(value)) >= _MAX_WHOLE:
        _write_text(sheet, at, str(value), styles["text"])
    elif isinstance(value, Real):
        if isfinite(value):
            sheet.write_number(*at, value)
    elif value is None or value is pd.NA or value is pd.NaT:
        return
    elif isinstance(value, datetime.datetime) and value.tzinfo:
        # Excel's dates have no zone.
        _write_text(sheet, at, value.isoformat(" "), styles["text"])
    elif isinstance(value, datetime.datetime) and value.year >= _FIRST_YEAR:
        sheet.write_datetime(
            *at, value, styles["moment" if value.time() != datetime.time() else "day"]
        )
    else:
        _write_text(
            sheet,
            at,
            value if isinstance(value, str) else label_text(value),
            styles["text"],
        )


def _add_sheets(book: Any, sheets: Sequence[tuple[str, pd.DataFrame]]) -> None:
    styles = {name: book.add_format(style) for name, style in _FORMATS.items()}
    for name, table in sheets:
        sheet = book.add_worksheet(sheet_name(name, list(book.sheetnames)))
        sheet.freeze_panes(1, 0)
        for column, (title, values) in enumerate(table.items()):
            _write_text(sheet, (0, column), str(title), styles["title"])
            for row, value in enumerate(values, 1):
                _write_cell(sheet, (row, column), value, styles)
            longest = max(len(str(text)) for text in (title, *values[:100]))
            sheet.set_column(column, column, min(longest, _WIDEST) + 2)


def write_workbook(sheets: Sequence[tuple[str, pd.DataFrame]], path: PathLike) -> None:
    """Write a sheet per table. An old file survives a failed save."""
    for name, table in sheets:
        check_sheet(name, *table.shape)
    writer, packed = require_writer(), io.BytesIO()
    with replacing(file_target(path)) as draft:
        # As a context manager, a book would go on to write itself after Ctrl-C.
        book = writer.Workbook(packed, {"in_memory": True})
        _add_sheets(book, sheets)
        book.close()
        draft.write_bytes(packed.getbuffer())
