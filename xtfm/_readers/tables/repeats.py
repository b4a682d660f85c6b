"""Rows that have the same labels: what tells them apart, and how they are combined."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from xtfm._base.errors import FrequencyWarning, warn
from xtfm._base.messages import Argument, Text, quoted, say
from xtfm._labels.frame import labels_text
from xtfm._linalg.blocks import Array
from xtfm._readers.parsing.cleaning import batches
from xtfm._readers.parsing.table import Table, Wanted, column_key
from xtfm._time.stamps import is_clock_change

from .doubts import MEASURE_NAME
from .plan import Plan
from .rows import Rows, repeats

_SUM, _MEAN = Argument("duplicates", "sum"), Argument("duplicates", "mean")


def _cells_of_row(table: Table, row: int) -> dict[str, str]:
    """Read a table again, for all the cells of a row that an error names."""
    for batch in batches(table, Wanted(range(len(table.header)), [])):
        if len(found := np.flatnonzero(batch.rows == row)):
            return {
                title: batch.texts[at][found[0]].strip()
                for at, title in enumerate(table.header)
            }
    return {}


class Repeats:
    """Combines the values that fall into one cell."""

    def __init__(
        self,
        rows: Rows,
        columns: Mapping[str, Array],
        plans: Mapping[Table, Plan],
        time: tuple[pd.Index, Array] | None,
    ) -> None:
        """`time` has the labels of the time dim, and each entry's position among them."""
        self._rows, self._columns, self._plans, self._time = rows, columns, plans, time

    def _clock_change(self, later: Array) -> str | None:
        """Name the repeated stamps, if they are those of the end of summer time."""
        if self._time is None or not len(later):
            return None
        labels, positions = self._time
        repeated = labels[np.unique(positions[later])]
        if not is_clock_change(repeated, labels):
            return None
        return (
            f"Local time repeats {labels_text(repeated)}, as at the clock change when "
            "summer time ends."
        )

    def _differences(self, earlier: int, later: int) -> dict[str, str]:
        """Give the other columns in which two rows differ, with the first row's entries."""
        (table, row), other = (
            self._rows.origin(self._columns, at) for at in (earlier, later)
        )
        first, second = _cells_of_row(table, row), _cells_of_row(*other)
        plan = self._plans[table]
        used = {*plan.values, *(at for own in plan.labels.values() for at in own)}
        others = (
            title for at, title in enumerate(table.header) if title and at not in used
        )
        return {
            title: first[title]
            for title in others
            if second.get(title, first[title]) != first[title]
        }

    def _remedies(self, earlier: Array, later: Array) -> list[Text]:
        if change := self._clock_change(later):
            return [
                say(
                    "{} Pass {} to average the two, or write the times with their offset from UTC.",
                    change,
                    _MEAN,
                )
            ]
        differences = self._differences(earlier[0], later[0])
        remedies: list[Text] = []
        kinds = [
            name
            for name in differences
            if MEASURE_NAME.search(name) or column_key(name).startswith("freq")
        ]
        if differences:
            name = (kinds or list(differences))[0]
            remedies.append(
                say(
                    "They differ in {}: add that to {dims}, or keep some rows, as in {where}.",
                    quoted(differences),
                    where={name: differences[name]},
                )
            )
        if not kinds:  # Different measures neither add up nor average.
            remedies.append(
                say(
                    "If they are parts of one total, pass {}. If they measure the same "
                    "thing, pass {}.",
                    _SUM,
                    _MEAN,
                )
            )
        return remedies

    def fill(self, values: Array, cells: Array, duplicates: str) -> int:
        """Put the values into a flat array. Count the rows that only repeated another."""
        given = self._columns["value"]
        if duplicates == "raise":
            first = self._rows.first_of_each(cells, self._columns, self._remedies)
            values[cells] = given
            return 0 if first is None else int((~first).sum())
        distinct, groups = np.unique(cells, return_inverse=True)
        total = partial(np.bincount, groups)
        if duplicates == "sum":
            if change := self._clock_change(repeats(cells)[1]):
                warn(
                    FrequencyWarning(
                        f"{change} Its sum is that of two hours.",
                        say("For one hour, pass {}.", _MEAN),
                    )
                )
            values[distinct] = total(given)
        else:
            counts = total(~np.isnan(given))
            values[distinct] = total(np.nan_to_num(given)) / np.where(
                counts > 0, counts, np.nan
            )
        return 0
