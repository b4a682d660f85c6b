"""The rows of a user's tables, collected as one row for each value."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items, say
from xtfm._labels.variables import VARIABLE
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress
from xtfm._readers.parsing.cleaning import (
    BY_PERIOD,
    mark_rows_by_text,
    read_batches,
    read_wide_batches,
)
from xtfm._readers.parsing.notes import is_total_label
from xtfm._readers.parsing.table import Batch, Table, WantedColumns, column_key

from .plan import Plan, entry_matcher
from .reading_progress import track_batches
from .rows import Rows, Vocabulary, no_rows_error
from .table_warnings import unit_columns, warn_of_units

#: The keys of a column that gives each row's frequency.
_FREQUENCY_KEYS = ("freq", "frequency")
#: The entries of a batch that are remembered, to list if `where` selects no row.
_MAX_REMEMBERED_ENTRIES = 100


def key_of(dim: str) -> str:
    """Name a dim's column among the collected ones, as a dim may be called "value" or "row"."""
    return f"dim {dim}"


class RowCollector:
    """Adds table to table. A row holds each label's number in its dim's vocabulary."""

    def __init__(self, dims: Iterable[str], na_values: Collection[str | float]) -> None:
        self._na_values = na_values
        self.rows = Rows("Split the table.", peak_bytes_per_row=60)
        self.vocabularies = {dim: Vocabulary() for dim in dims}
        #: The sign, such as $, of each column of values that has one, by its number.
        self.units: dict[int, str] = {}
        #: A column that says which frequency a row has, with one of its entries.
        self.frequency: dict[str, str] = {}
        #: The entries of each column of units.
        self._unit_entries: dict[str, set[str]] = {}
        #: Some entries of each column that `where` names.
        self._where_entries: dict[str, set[str]] = {}

    def add(self, table: Table, plan: Plan, bar: Progress) -> None:
        """Read a table."""
        shown = {*plan.label_columns, *plan.values}
        units = unit_columns(table, plan.labels, shown)
        frequency = [
            column
            for column, title in enumerate(table.header)
            if column_key(title) in _FREQUENCY_KEYS and column not in plan.values
        ][:1]
        texts = sorted({*plan.label_columns, *units, *frequency, *plan.where})
        for batch in track_batches(self._read_batches(table, plan, texts), table, bar):
            self._add_batch(table, plan, batch, units)
            for column in frequency:
                entry = batch.texts[column][0].strip()
                self.frequency.setdefault(table.header[column], entry)
        self._record_signs(table, [BY_PERIOD] if plan.periods else plan.values)

    def finish(
        self, tables: Collection[Table], where: Mapping[str, Any]
    ) -> dict[str, Array]:
        """Give all rows. Refuse none at all, and warn of rows in different units."""
        if not self.rows.count and self._where_entries:
            choices = "; ".join(
                f"{name!r} has {quote_items(sorted(entries), 8)}"
                for name, entries in self._where_entries.items()
            )
            raise InputError(
                say("No row passes {where}. {}.", choices, where=dict(where)),
                "Choose among those.",
            )
        if not self.rows.count:
            raise no_rows_error([table.source for table in tables])
        for name, entries in self._unit_entries.items():
            if len(entries) > 1:
                warn_of_units(name, entries)
        return self.rows.take()

    def _read_batches(
        self, table: Table, plan: Plan, texts: list[int]
    ) -> Iterator[Batch]:
        """Read the selected rows, with the columns `texts` as text."""
        options: dict[str, Any] = {
            "keep": lambda batch: self._select_rows(table, plan, batch),
            "missing": self._na_values,
            "with_units": True,
        }
        if plan.periods:
            return read_wide_batches(table, texts, plan.periods, **options)
        return read_batches(table, WantedColumns(texts, plan.values), **options)

    def _select_rows(self, table: Table, plan: Plan, batch: Batch) -> Array:
        """Mark the rows that `where` selects, without totals that lack a label."""
        keep = np.ones(len(batch.rows), bool)
        for column, wanted in plan.where.items():
            entries = self._where_entries.setdefault(table.header[column], set())
            entries.update(batch.texts[column].categories[:_MAX_REMEMBERED_ENTRIES])
            keep &= mark_rows_by_text(batch.texts[column], entry_matcher(wanted))
        labels = (batch.texts[column] for column in plan.label_columns)
        blanks = [
            mark_rows_by_text(texts, "".__eq__)
            for texts in labels
            if "" in texts.categories
        ]
        if blanks:
            totals = [
                mark_rows_by_text(texts, is_total_label)
                for texts in batch.texts.values()
            ]
            keep &= ~(np.logical_or.reduce(totals) & np.logical_or.reduce(blanks))
        return keep

    def _add_batch(
        self, table: Table, plan: Plan, batch: Batch, units: list[int]
    ) -> None:
        codes = {
            key_of(dim): self.vocabularies[dim].encode(table, batch, columns)
            for dim, columns in plan.labels.items()
        }
        for number, values in enumerate(batch.numbers.values()):
            variable = np.full(len(values), number, np.min_scalar_type(number))
            columns = codes | {VARIABLE: variable, "value": values}
            self.rows.add(table, batch.rows, columns)
            for column in units:
                used = batch.texts[column][~np.isnan(values)].unique()
                entries = self._unit_entries.setdefault(table.header[column], set())
                entries.update(text.strip() for text in used)

    def _record_signs(self, table: Table, value_columns: list[int]) -> None:
        """Note the sign, such as $, of each column, and refuse one that changes."""
        for number, column in enumerate(value_columns):
            unit = table.numbers.units.get(column)
            if unit and self.units.setdefault(number, unit) != unit:
                raise InputError(
                    f"The values of {table.source} are in {unit}, and earlier ones are in "
                    f"{self.units[number]}.",
                    "Convert them to one unit.",
                )
