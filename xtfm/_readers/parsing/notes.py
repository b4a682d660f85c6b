"""Telling a table's data from the empty rows, notes and footers around it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from xtfm._base.errors import InputError

from .numbers import is_missing, is_number, looks_like_number
from .table import Batch, Table, WantedColumns, cell_text

#: The most rows without data: a spreadsheet program may save all the rows of a sheet.
MAX_SKIPPED_ROWS = 2**20
#: How the first cell of a note starts.
HEADING = re.compile(
    r"(data from database|last updated?|(data )?sources?|(foot)?notes?|legend"
    r"|special values?|(available|observation) flags) ?(:|$)",
    re.IGNORECASE,
)
#: A label that probably stands for the sum of the others.
TOTAL = re.compile(
    r"(grand |sub)?totals?|all|sum|summe|gesamt|insgesamt|totale?|totaal", re.IGNORECASE
)
#: The reprs of two cells, joined, if they are the halves of a number such as 1,234.
_SPLIT_NUMBER = re.compile(r"'-?\d{1,3}''\d{3}(\.\d+)?'")


def is_total_label(text: str) -> bool:
    """Recognise "Total", and a pivot table's "2020 Total"."""
    return TOTAL.fullmatch(text) is not None or text.casefold().endswith(" total")


class RowFilter:
    """Filters the rows below a header, batch by batch."""

    def __init__(self, table: Table, wanted: WantedColumns) -> None:
        self._header = table.titles
        self._numbers = wanted.numbers
        self._where = table.where
        self._lone_label_is_data = (
            list(wanted.texts) == [0] and table.joined_keys is None
        )
        #: The row where the footer began, if it has.
        self._footer: int | None = None
        self._seen = self._skipped = 0

    def keep_data(self, batch: Batch) -> Batch:
        """Skip empty rows, repeated headers and footers; refuse ragged rows."""
        if batch.needs_check is None or batch.cells is None:
            return batch
        keep = np.ones(len(batch.rows), bool)
        # Below the start of a footer, every row needs a check.
        pending = batch.needs_check if self._footer is None else keep.copy()
        while pending.any():
            had_footer = self._footer is not None
            marks = pending
            pending = np.zeros(0, bool)
            positions = np.flatnonzero(marks).tolist()
            for k, cells in zip(positions, batch.cells(marks), strict=False):
                row = int(batch.rows[k])
                if cells.count("") == len(cells) or not self._is_data(row, cells):
                    keep[k] = False
                    self._count_skipped(row, self._seen + k + 1)
                if self._footer is not None and not had_footer and not marks[k:].all():
                    pending = np.arange(len(keep)) > k
                    break
        self._seen += len(keep)
        return batch.only(keep)

    def _count_skipped(self, row: int, seen: int) -> None:
        """Refuse too many skipped rows. Each row of data allows two more."""
        self._skipped += 1
        if self._skipped > MAX_SKIPPED_ROWS + 2 * (seen - self._skipped):
            raise InputError(
                f"More than {MAX_SKIPPED_ROWS:,} rows hold no data, up to {self._where(row)}.",
                "Remove the empty rows and notes.",
            )

    def _is_data(self, row: int, cells: Sequence[Any]) -> bool:
        width = len(self._header)
        first = str(cells[0]).strip()
        filled = [cell for cell in cells if cell != "" and not str(cell).isspace()]
        if not filled:
            return False
        if self._repeats_header(cells):
            self._footer = None  # Files were joined, each with its own footer.
            return False
        is_lone_cell = len(filled) == 1 and (
            len(cells) < width or not self._lone_label_is_data
        )
        if is_lone_cell and first.startswith("#"):
            return False
        is_remark = is_lone_cell and re.search("[ :]|___|---|===", first)
        is_heading = HEADING.match(first) and (is_lone_cell or ":" in first)
        if is_remark or (is_heading and not self._has_values(cells)):
            self._footer = self._footer or row
            return False
        if self._footer is not None:
            if not self._has_values(cells):
                return False
            raise InputError(
                f"There is a note among the data, in {self._where(self._footer)}.",
                "Remove it.",
            )
        has_more = any(str(cell).strip() for cell in cells[width:])
        if len(cells) < width or has_more or self._has_split_number(cells):
            raise InputError(
                f"There are {len(cells)} fields in {self._where(row)}, under {width} "
                f"headers. A quote or separator is astray there, or the file was cut short."
            )
        return True

    def _has_split_number(self, cells: Sequence[Any]) -> bool:
        """Say whether a row has a field too many because 1,234 was not put in quotes."""
        return len(cells) > len(self._header) and any(
            _SPLIT_NUMBER.fullmatch(f"{cells[k]!r}{cells[k + 1]!r}")
            for k in self._numbers
        )

    def _repeats_header(self, cells: Sequence[Any]) -> bool:
        texts = (cell_text(cell).strip().lstrip("\ufeff") for cell in cells)
        return len(cells) >= len(self._header) and all(
            map(str.__eq__, texts, self._header)
        )

    def _has_values(self, cells: Sequence[Any]) -> bool:
        """Say whether the columns of values hold values here, rather than words."""
        texts = [str(cells[k]).strip() for k in self._numbers if k < len(cells)]
        verdicts = [
            is_number(t, flagged=True) or looks_like_number(t) or is_missing(t)
            for t in texts
            if t
        ]
        return 2 * sum(verdicts) >= len(verdicts) > 0
