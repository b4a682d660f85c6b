"""A table as CSV."""

import csv
import re

import pandas as pd

from xtfm._storage.atomic import PathLike, replacing
from xtfm._storage.targets import file_target

# A formula, or a code that would lose its zeros.
_CHANGED_BY_SPREADSHEETS = re.compile(r"\s*([=+@-]|0\d+$)")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write UTF-8 with commas and decimal points. Text is quoted, and otherwise as it is."""
    with replacing(file_target(path)) as draft:
        table.to_csv(draft, index=False, quoting=csv.QUOTE_NONNUMERIC)


def fragile_texts(table: pd.DataFrame) -> list[str]:
    """List the texts that a spreadsheet would change on opening a CSV, which has no types."""
    columns = (
        values.unique() for _, values in table.select_dtypes(exclude="number").items()
    )
    texts = [*table.columns, *(text for column in columns for text in column)]
    return [
        x for x in texts if isinstance(x, str) and _CHANGED_BY_SPREADSHEETS.match(x)
    ]
