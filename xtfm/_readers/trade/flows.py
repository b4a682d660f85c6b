"""The rows of trade exports, gathered from any layout into one form."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import InputError, TruncatedDownloadWarning, warn
from xtfm._base.messages import joined, quoted, say
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress
from xtfm._readers.codes.commodities import TOTAL
from xtfm._readers.codes.countries import may_be_wanted
from xtfm._readers.codes.revisions import HS
from xtfm._readers.codes.units import Units
from xtfm._readers.containers.files import Source, is_metadata
from xtfm._readers.parsing import cleaning
from xtfm._readers.parsing.cleaning import BY_PERIOD
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Batch, Dialect, Table, Wanted, column_key
from xtfm._readers.tables.doubts import SCALES, unit_columns
from xtfm._readers.tables.reading_progress import counted
from xtfm._readers.tables.rows import MAX_LABELS, Rows, Vocabulary

from .interpreter import IMPORT, OTHER, READ_TABLE, Interpreter
from .layouts import Area, Layout

#: Far more than there are countries, or months of trade statistics.
_MAX_ENTRIES = 20_000
#: Several times the world's trade in a year.
_MAX_DOLLARS = 1e14


class Report(NamedTuple):
    """That a reporter has rows of some kind in a period."""

    direction: int
    period: int
    reporter: int
    is_total: bool
    with_aggregate: bool
    is_missing: bool


def _whole(text: str) -> str:
    """Undo what a program that took a code for a number did to it."""
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


class _Column:
    """A vocabulary whose entries are each interpreted once."""

    def __init__(self, limit: int = MAX_LABELS) -> None:
        self._limit = limit
        self.meanings: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self.start_file()

    def start_file(self) -> None:
        self._vocabulary = Vocabulary(self._limit)
        self._translation: list[int] = []

    def encode(
        self,
        table: Table,
        batch: Batch,
        columns: Sequence[int | None],
        interpret: Callable[..., Any],
    ) -> Array:
        """Give each row's position in `meanings`."""
        codes = self._vocabulary.encode(table, batch, columns)
        for at in range(len(self._translation), len(self._vocabulary.entries)):
            try:
                meaning = interpret(*map(_whole, self._vocabulary.entries[at]))
            except InputError as error:
                raise InputError(
                    joined(f"In {self._vocabulary.where(at)}, ", error.cause),
                    *error.remedies,
                ) from None
            if self._numbers.setdefault(meaning, len(self.meanings)) == len(
                self.meanings
            ):
                self.meanings.append(meaning)
            self._translation.append(self._numbers[meaning])
        return np.array(self._translation, np.min_scalar_type(len(self.meanings)))[
            codes
        ]


def _open(
    source: Source, dialect: Dialect, layouts: Sequence[Layout]
) -> tuple[Table, Layout]:
    table = open_table(
        source, dialect, lambda row: max(each.match(row) for each in layouts)
    )
    layout = max(layouts, key=lambda layout: layout.match(table.header))
    if table.found:
        return table, layout
    absent, present = quoted(layout.absent(table.header)), quoted(table.header, 12)
    if layout.is_custom:
        raise InputError(f"{source} has no column {absent}. Its columns are {present}.")
    example = {"time": "year", "exporter": "from", "importer": "to", "value": "usd"}
    advice = say(
        "name its columns, as in {columns}, or use {}.", READ_TABLE, columns=example
    )
    partner = layout.partner.code + layout.partner.name + layout.partner.number
    if layout.absent(table.header) == [partner[0]]:
        raise InputError(
            f"{source} looks like {layout.name}, but has no column of partners, such as "
            f"{absent}, so it does not say who trades with whom.",
            say(
                "Download trade by country and partner. For each country's totals, use {}.",
                READ_TABLE,
            ),
            say(
                "If a column of another name has them, pass {columns}.", columns=example
            ),
        )
    if layout.match(table.header) > 0.5:
        raise InputError(
            f"{source} looks like {layout.name}, but lacks the columns {absent}.",
            joined("Restore them, ", advice),
        )
    known = dict.fromkeys(each.name for each in layouts)
    raise InputError(
        f"{source} is not a known trade export: its columns are {present}. The known ones "
        f"are {quoted(known, len(known))}.",
        joined("For any other table, ", advice),
    )


class Flows:
    """Gathers files. A row holds positions in the lists of periods, countries and so on."""

    def __init__(
        self, wanted: Sequence[str] | None, known: Sequence[Layout], measure: str
    ) -> None:
        """Rows that cannot be between `wanted` countries are not kept."""
        self._wanted, self._known, self._measure = wanted, known, measure
        self.periods, self.countries = _Column(_MAX_ENTRIES), _Column(_MAX_ENTRIES)
        self.codes, self.directions, self.details = _Column(), _Column(), _Column()
        self.rows = Rows(
            say(
                "Select some, as in {countries}, or read fewer files at once.",
                countries=["DEU", "USA"],
            ),
            peak_bytes_per_row=40,
        )
        self.layouts: list[Layout] = []
        self.units = Units()
        self._systems: set[str] = set()
        #: Of every row read, whether it is kept or not.
        self.reports: set[Report] = set()
        # Of each country met so far: whether it is an aggregate, and may be wanted.
        self._aggregates = self._possible = np.zeros(0, bool)

    @property
    def system(self) -> str:
        """The classification of the commodity codes."""
        return next(iter(self._systems), HS)

    def read(self, source: Source, dialect: Dialect, bar: Progress) -> None:
        """Add a file."""
        try:
            table, layout = _open(source, dialect, self._known)
        except InputError:
            if source.member is not None and is_metadata(source.name):
                return
            raise
        layout = layout.measuring(self._measure)
        if absent := layout.absent(table.header):
            raise InputError(
                f"{source} has no column {quoted(absent)} of quantities.",
                "Download it.",
            )
        if self.layouts and self.layouts[0].units != layout.units:
            raise InputError(
                f"{source} is {layout.name}, in {layout.units}, and an earlier file is "
                f"{self.layouts[0].name}, in {self.layouts[0].units}.",
                "Read them apart.",
            )
        self.layouts.append(layout)
        read = Interpreter(layout, table, self._systems)

        def find(*every: Sequence[str]) -> list[int | None]:
            return [table.position(*names) for names in every]

        def area(columns: Area) -> list[int | None]:
            return find(columns.number, columns.code, columns.name)

        period, commodity = find(layout.period, layout.commodity)
        values = [at for at in find(layout.value, layout.imports) if at is not None]
        plan: dict[str, tuple[_Column, list[int | None], Callable[..., Any]]] = {
            "period": (
                self.periods,
                [BY_PERIOD if period is None else period, *find(layout.month)],
                read.period,
            ),
            "reporter": (self.countries, area(layout.reporter), read.country),
            "partner": (self.countries, area(layout.partner), read.country),
            "code": (
                self.codes,
                find(layout.commodity, layout.classification, *layout.data_flow),
                read.commodity,
            ),
            "direction": (
                self.directions,
                find(layout.flow, layout.indicator, layout.power, layout.scale_word),
                read.flow,
            ),
            "detail": (
                self.details,
                find(
                    layout.classification,
                    layout.indicator,
                    *zip([*layout.breakdowns, *layout.line_details]),
                ),
                read.detail,
            ),
        }
        for column, _, _ in plan.values():
            column.start_file()
        used = {at for _, found, _ in plan.values() for at in found if at is not None}
        unread = unit_columns(table, [], {*used, *values}) if layout.is_custom else []
        if layout.power:  # A scale that is named comes with its label or code.
            unread = [at for at in unread if column_key(table.header[at]) not in SCALES]
        texts = sorted({*used, *unread} - {BY_PERIOD})
        periods = {} if values else layout.periods_in(table.header)
        if periods:
            batches = cleaning.by_period(table, texts, periods)
        else:
            batches = cleaning.batches(
                table, Wanted(texts, values, layout.code_digits > 0)
            )
        areas = [
            at
            for at in find(layout.reporter.code, layout.partner.code)
            if at is not None
        ]
        count = 0
        for batch in counted(batches, table, bar):
            count += len(batch.rows) // max(len(periods), 1)
            if period is not None and not len((batch := _dated(batch, period)).rows):
                continue
            for at in unread:
                self.units.note_column(table.header[at], batch.texts[at].categories)
            read.look_over(
                None if commodity is None else batch.texts[commodity],
                [batch.texts[at] for at in areas],
            )
            columns = {
                key: c.encode(table, batch, at, how)
                for key, (c, at, how) in plan.items()
            }
            kinds, meanings = columns["direction"], self.directions.meanings
            directions = np.array([flow.direction for flow in meanings], np.uint8)
            columns["direction"] = directions[kinds]
            for second, amounts in enumerate(batch.numbers.values()):
                own = columns | {
                    "value": self.units.converted(amounts, kinds, meanings)
                }
                if layout.power and not layout.is_custom:
                    _check_scale(table, batch.rows, own["value"])
                if layout.zero_is_unknown:
                    own["value"] = np.where(amounts == 0, np.nan, own["value"])
                if second:
                    own["direction"] = np.full_like(own["direction"], IMPORT)
                if layout.blank_is_absent:
                    own["direction"] = np.where(
                        np.isnan(amounts), np.uint8(OTHER), own["direction"]
                    )
                if layout.measured_flows:
                    taken = own["direction"] != OTHER
                    self.units.note_rows(kinds[taken], own["code"][taken], meanings)
                self._keep(table, batch.rows, own)
        if count in layout.row_limits:
            warn(
                TruncatedDownloadWarning(
                    f"{source} has exactly {count:,} rows, so the download was probably "
                    f"cut at its row limit, and absent flows would count as zero.",
                    "Download it in parts.",
                )
            )

    def _keep(self, table: Table, rows: Array, columns: dict[str, Array]) -> None:
        if len(countries := self.countries.meanings) > len(self._aggregates):
            self._aggregates = np.array([c.is_aggregate for c in countries])
            if self._wanted is not None:
                self._possible = np.array(may_be_wanted(countries, self._wanted))
        totals = np.array([code == TOTAL for code in self.codes.meanings])
        facts = [
            *(columns[key] for key in ("direction", "period", "reporter")),
            _marked(totals, columns["code"]),
            _marked(self._aggregates, columns["partner"]),
            np.isnan(columns["value"]),
        ]
        # Rows come in long runs, so look only where something changes.
        starts = np.flatnonzero(
            np.r_[True, np.logical_or.reduce([fact[1:] != fact[:-1] for fact in facts])]
        )
        found = set(zip(*(fact[starts].tolist() for fact in facts), strict=True))
        self.reports.update(map(Report._make, found))

        keep = columns["direction"] != OTHER
        if self._wanted is not None:
            keep &= (
                self._possible[columns["reporter"]] & self._possible[columns["partner"]]
            )
        if not keep.all():
            rows, columns = (
                rows[keep],
                {key: column[keep] for key, column in columns.items()},
            )
        self.rows.add(table, rows, columns)


def _dated(batch: Batch, period: int) -> Batch:
    """Drop rows with no period and no value, as SDMX writes for an empty series."""
    if isinstance(batch.texts[period], np.ndarray):
        return batch
    keep = cleaning.marked(batch.texts[period], bool)
    for values in () if keep.all() else batch.numbers.values():
        keep |= ~np.isnan(values)
    return batch.only(keep)


def _check_scale(table: Table, rows: Array, dollars: Array) -> None:
    """Refuse values that had been multiplied by their scale already."""
    if (too_large := dollars > _MAX_DOLLARS).any():
        at = too_large.argmax()
        raise InputError(
            f"With its scale, {table.where(int(rows[at]))} has {dollars[at]:.3g} dollars, "
            f"which is more than the world trades.",
            "If the values are in dollars already, remove the columns of the scale.",
        )


def _marked(marks: Array, positions: Array) -> Array:
    """Give ``marks[positions]``, at no cost if nothing is marked."""
    return marks[positions] if marks.any() else np.zeros(len(positions), bool)
