"""Rows that have the same labels: what tells them apart, and how they are combined."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xtfm._base.errors import FrequencyWarning, warn
from xtfm._base.messages import Argument, Text, quote_items, say
from xtfm._labels.formatting import labels_text
from xtfm._linalg.blocks import Array
from xtfm._readers.parsing.cleaning import read_batches
from xtfm._readers.parsing.table import Table, WantedColumns, column_key
from xtfm._time.timestamps import is_clock_change

from .plan import Plan
from .rows import Rows, duplicate_pairs
from .table_warnings import MEASURE_NAME


def _reread_row(table: Table, row: int) -> dict[str, str]:
    """Read a table again, for all the cells of a row that an error names."""
    for batch in read_batches(table, WantedColumns(range(len(table.header)), [])):
        matches = np.flatnonzero(batch.rows == row)
        if len(matches):
            return {
                title: batch.texts[column][matches[0]].strip()
                for column, title in enumerate(table.header)
            }
    return {}


@dataclass(frozen=True)
class RowCombiner:
    """Combines the values that fall into one cell."""

    rows: Rows
    columns: Mapping[str, Array]
    plans: Mapping[Table, Plan]
    #: The labels of the time dim, and each row's position among them.
    time: tuple[pd.Index, Array] | None

    def scatter(self, out: Array, cells: Array, duplicates: str) -> int:
        """Put the values into `out`, and count the rows that only repeated another.

        `out` is the flattened array, and `cells` is ``(rows,)``, with positions in it.
        """
        values = self.columns["value"]
        if duplicates == "raise":
            is_first = self.rows.mark_first_of_each_key(
                cells, self.columns, self._remedies
            )
            out[cells] = values
            return 0 if is_first is None else int((~is_first).sum())
        distinct, groups = np.unique(cells, return_inverse=True)
        if duplicates == "sum":
            _, later = duplicate_pairs(cells)
            if change := self._describe_clock_change(later):
                warn(
                    FrequencyWarning(
                        f"{change} Its sum is that of two hours.",
                        say("For one hour, pass {duplicates}.", duplicates="mean"),
                    )
                )
            out[distinct] = np.bincount(groups, values)
        else:
            counts = np.bincount(groups, ~np.isnan(values))
            counts[counts == 0] = np.nan
            out[distinct] = np.bincount(groups, np.nan_to_num(values)) / counts
        return 0

    def _describe_clock_change(self, duplicates: Array) -> str | None:
        """Name these rows' timestamps, if they are those of the end of summer time."""
        if self.time is None or not len(duplicates):
            return None
        labels, positions = self.time
        repeated = labels[np.unique(positions[duplicates])]
        if not is_clock_change(repeated, labels):
            return None
        return (
            f"Local time repeats {labels_text(repeated)}, as at the clock change when "
            "summer time ends."
        )

    def _differences(self, earlier: int, later: int) -> dict[str, str]:
        """Give the other columns in which two rows differ, with the first row's entries."""
        table, row = self.rows.origin(self.columns, earlier)
        first = _reread_row(table, row)
        second = _reread_row(*self.rows.origin(self.columns, later))
        used = {*self.plans[table].values, *self.plans[table].label_columns}
        return {
            title: first[title]
            for column, title in enumerate(table.header)
            if title and column not in used
            if second.get(title, first[title]) != first[title]
        }

    def _remedies(self, earlier: Array, later: Array) -> list[Text]:
        """Say what to do about pairs of rows whose values conflict."""
        if change := self._describe_clock_change(later):
            return [
                say(
                    "{} Pass {duplicates} to average the two, or write the times with their "
                    "offset from UTC.",
                    change,
                    duplicates="mean",
                )
            ]
        differences = self._differences(earlier[0], later[0])
        measures = [
            name
            for name in differences
            if MEASURE_NAME.search(name) or column_key(name).startswith("freq")
        ]
        remedies: list[Text] = []
        if differences:
            name = (measures or list(differences))[0]
            remedies.append(
                say(
                    "They differ in {}: add that to {dims}, or keep some rows, as in {where}.",
                    quote_items(differences),
                    where={name: differences[name]},
                )
            )
        if not measures:  # Different measures neither add up nor average.
            remedies.append(
                say(
                    "If they are parts of one total, pass {}. If they measure the same "
                    "thing, pass {}.",
                    Argument("duplicates", "sum"),
                    Argument("duplicates", "mean"),
                )
            )
        return remedies
