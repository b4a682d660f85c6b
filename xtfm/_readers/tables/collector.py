"""The rows of a user's tables, gathered as one row for each value."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import quoted, say
from xtfm._labels.variables import VARIABLE
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress
from xtfm._readers.parsing.cleaning import BY_PERIOD, batches, by_period, marked
from xtfm._readers.parsing.table import Batch, Table, Wanted, column_key

from .doubts import unit_columns, warn_of_units
from .plan import Plan, selector
from .reading_progress import counted
from .rows import Rows, Vocabulary, no_rows

TOTAL = re.compile(
    r"(grand |sub)?totals?|all|sum|summe|gesamt|insgesamt|totale?|totaal", re.IGNORECASE
)
_FREQUENCY = ("freq", "frequency")


def key_of(dim: str) -> str:
    """Name a dim's column among the gathered ones, as a dim may be called "value" or "row"."""
    return f"dim {dim}"


def _is_total(text: str) -> bool:
    """Tell "Total", and a pivot table's "2020 Total"."""
    return TOTAL.fullmatch(text) is not None or text.casefold().endswith(" total")


class Gathered:
    """Adds table to table. A row holds each label's number in its dim's vocabulary."""

    def __init__(self, dims: Iterable[str], missing: Collection[str | float]) -> None:
        self._missing = missing
        self.rows = Rows("Split the table.", peak_bytes_per_row=60)
        self.vocabularies = {dim: Vocabulary() for dim in dims}
        #: The sign, such as $, of each column of values that has one, by its number.
        self.units: dict[int, str] = {}
        #: A column that says which frequency a row has, with one of its entries.
        self.frequency: dict[str, str] = {}
        #: The entries of the columns of units, and of the columns that `where` names.
        self._unit_entries: dict[str, set[str]] = {}
        self._offered: dict[str, set[str]] = {}

    def _kept(self, table: Table, plan: Plan, batch: Batch) -> Array:
        """Mark the rows that `where` selects, without totals that lack a label."""
        keep = np.ones(len(batch.rows), bool)
        for at, given in plan.where.items():
            self._offered.setdefault(table.header[at], set()).update(
                batch.texts[at].categories[:100]
            )
            keep &= marked(batch.texts[at], selector(given))
        labels = [
            batch.texts[at]
            for own in plan.labels.values()
            for at in own
            if at != BY_PERIOD
        ]
        blanks = [
            marked(column, "".__eq__) for column in labels if "" in column.categories
        ]
        if blanks:
            totals = np.logical_or.reduce(
                [marked(column, _is_total) for column in batch.texts.values()]
            )
            keep &= ~(totals & np.logical_or.reduce(blanks))
        return keep

    def add(self, table: Table, plan: Plan, bar: Progress) -> None:
        """Read a table."""
        labels = {at for own in plan.labels.values() for at in own}
        units = unit_columns(table, plan.labels, labels | set(plan.values))
        frequency = [
            at
            for at, title in enumerate(table.header)
            if column_key(title) in _FREQUENCY and at not in plan.values
        ][:1]
        texts = sorted({*labels, *units, *frequency, *plan.where} - {BY_PERIOD})
        how: dict[str, Any] = {
            "keep": lambda batch: self._kept(table, plan, batch),
            "missing": self._missing,
            "with_units": True,
        }
        if plan.periods:
            read = by_period(table, texts, plan.periods, **how)
        else:
            read = batches(table, Wanted(texts, plan.values), **how)
        for batch in counted(read, table, bar):
            codes = {
                key_of(dim): self.vocabularies[dim].encode(table, batch, at)
                for dim, at in plan.labels.items()
            }
            for number, values in enumerate(batch.numbers.values()):
                own = {
                    VARIABLE: np.full(len(values), number, np.min_scalar_type(number))
                }
                self.rows.add(table, batch.rows, codes | own | {"value": values})
                for at in units:
                    used = batch.texts[at][~np.isnan(values)].unique()
                    self._unit_entries.setdefault(table.header[at], set()).update(
                        text.strip() for text in used
                    )
            for at in frequency:
                self.frequency.setdefault(table.header[at], batch.texts[at][0].strip())
        self._add_units(table, [BY_PERIOD] if plan.periods else plan.values)

    def _add_units(self, table: Table, columns: list[int]) -> None:
        for number, at in enumerate(columns):
            unit = table.numbers.units.get(at)
            if unit and self.units.setdefault(number, unit) != unit:
                raise InputError(
                    f"The values of {table.source} are in {unit}, and earlier ones are in "
                    f"{self.units[number]}.",
                    "Convert them to one unit.",
                )

    def finish(
        self, tables: Collection[Table], where: Mapping[str, Any]
    ) -> dict[str, Array]:
        """Give all rows, and complain of none, or of rows in different units."""
        if not self.rows.count and self._offered:
            offered = (
                f"{name!r} has {quoted(sorted(texts), 8)}"
                for name, texts in self._offered.items()
            )
            raise InputError(
                say(
                    "No row passes {where}. {}.", "; ".join(offered), where=dict(where)
                ),
                "Choose among those.",
            )
        if not self.rows.count:
            raise no_rows([table.source for table in tables])
        for name, seen in self._unit_entries.items():
            if len(seen) > 1:
                warn_of_units(name, seen)
        return self.rows.take()
