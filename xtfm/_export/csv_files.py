"""A table as CSV."""

import csv
import re

import pandas as pd

from xtfm._base.paths import PathLike
from xtfm._storage.suffixes import CSV
from xtfm._storage.targets import saving

#: A formula, or a code that would lose the zeros at either end.
_CHANGED_BY_SPREADSHEETS = re.compile(r"\s*([=+@-]|0\d+$|\d+\.\d*0$)")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write UTF-8 with commas and decimal points. Text is quoted, and otherwise as it is."""
    # Excel needs a byte-order mark to read UTF-8. It trips some readers, so ASCII gets none.
    encoding = "utf-8" if all(map(str.isascii, _texts(table))) else "utf-8-sig"
    # All that is not in quotes is then a number.
    table = table.astype(dict.fromkeys(table.select_dtypes(bool), str))
    with saving(path, CSV) as draft:
        table.to_csv(
            draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding=encoding
        )


def _texts(table: pd.DataFrame) -> list[str]:
    columns = (
        column.unique() for _, column in table.select_dtypes(exclude="number").items()
    )
    cells = [*table.columns, *(cell for column in columns for cell in column)]
    return [cell for cell in cells if isinstance(cell, str)]


def fragile_texts(table: pd.DataFrame) -> list[str]:
    """List the texts that a spreadsheet would change on opening a CSV, which has no types."""
    return list(filter(_CHANGED_BY_SPREADSHEETS.match, _texts(table)))
