"""The rows of trade exports, gathered from any layout into one form."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from operator import and_, or_
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import InputError, TruncatedDownloadWarning, warn
from xtfm._base.messages import join_texts, quote_items, say
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress
from xtfm._readers.codes.commodities import TOTAL
from xtfm._readers.codes.countries import may_be_wanted
from xtfm._readers.codes.revisions import HS
from xtfm._readers.codes.units import Units
from xtfm._readers.containers.files import Source, is_metadata
from xtfm._readers.parsing.cleaning import (
    BY_PERIOD,
    mark_rows_by_text,
    read_batches,
    read_wide_batches,
)
from xtfm._readers.parsing.notes import is_total_label
from xtfm._readers.parsing.table import Batch, Dialect, Table, WantedColumns, column_key
from xtfm._readers.tables.reading_progress import track_batches
from xtfm._readers.tables.rows import MAX_LABELS, Rows, Vocabulary
from xtfm._readers.tables.table_warnings import SCALE_COLUMN_KEYS, unit_columns

from .detection import open_with_layout
from .interpreter import IMPORT, OTHER, Interpreter
from .layout import Area, Layout, Names

#: The two fields of a row that hold a country.
AREAS = ("reporter", "partner")
#: Rows, as one ``(rows,)`` array for each field.
Columns = dict[str, Array]

#: The keys of the columns in which the known databases name their classification.
_CLASSIFICATION_KEYS = ("classificationcode", "classification", "nomenclature")
#: The most distinct countries or periods: far more than trade statistics have.
_MAX_ENTRIES = 20_000
#: The largest plausible flow: several times the world's trade in a year.
_MAX_DOLLARS = 1e14


class Report(NamedTuple):
    """A record that a reporter has rows of some kind in a period."""

    direction: int
    period: int
    reporter: int
    is_total: bool
    with_aggregate: bool
    is_missing: bool


def _strip_decimal_zero(text: str) -> str:
    """Turn 842.0 back into the code 842, which some program took for a number."""
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


class _Encoder:
    """Numbers the meanings of a column's entries, and interprets each entry only once."""

    def __init__(self, limit: int = MAX_LABELS) -> None:
        self._limit = limit
        self.meanings: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self.start_file()

    def start_file(self) -> None:
        """Forget the entries, since the next file may mean something else by them."""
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
        entries = self._vocabulary.entries
        for number in range(len(self._translation), len(entries)):
            try:
                meaning = interpret(*map(_strip_decimal_zero, entries[number]))
            except InputError as error:
                cause = join_texts(
                    f"In {self._vocabulary.where(number)}, ", error.cause
                )
                raise InputError(cause, *error.remedies) from None
            if meaning not in self._numbers:
                self._numbers[meaning] = len(self.meanings)
                self.meanings.append(meaning)
            self._translation.append(self._numbers[meaning])
        dtype = np.min_scalar_type(len(self.meanings))
        return np.array(self._translation, dtype)[codes]


class _Field(NamedTuple):
    """How one field of the common form is read from a file."""

    encoder: _Encoder
    #: The positions of the columns whose entries `interpret` takes; None for an absent one.
    columns: list[int | None]
    interpret: Callable[..., Any]


def _positions(table: Table, *columns: Sequence[str]) -> list[int | None]:
    """Find some columns, each by any of its names."""
    return [table.position(*names) for names in columns]


def _present(positions: Iterable[int | None]) -> list[int]:
    return [position for position in positions if position is not None]


class Flows:
    """Gathers the rows of trade files into one form.

    A row has a value and a direction, and positions in the lists of periods, countries,
    commodity codes and details.
    """

    def __init__(
        self, wanted: Sequence[str] | None, known: Sequence[Layout], measure: str
    ) -> None:
        """Rows that cannot be between `wanted` countries are not kept."""
        self._wanted = wanted
        self._known_layouts = known
        self._measure = measure
        self.periods = _Encoder(_MAX_ENTRIES)
        self.countries = _Encoder(_MAX_ENTRIES)
        self.codes = _Encoder()
        self.details = _Encoder()
        self._kinds = _Encoder()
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
        #: Who reported what, going by all rows, whether they are kept or not.
        self.reports: set[Report] = set()
        # Of each country met so far: whether it is an aggregate, and may be wanted.
        self._is_aggregate = self._may_be_wanted = np.zeros(0, bool)

    @property
    def system(self) -> str:
        """The classification of the commodity codes."""
        return next(iter(self._systems), HS)

    def read(self, source: Source, dialect: Dialect, bar: Progress) -> None:
        """Add a file."""
        try:
            table, layout = open_with_layout(source, dialect, self._known_layouts)
        except InputError:
            if source.member is not None and is_metadata(source.name):
                return
            raise
        layout = layout.for_measure(self._measure)
        if absent := layout.missing_columns(table.header):
            raise InputError(
                f"{source} has no column {quote_items(absent)} of quantities.",
                "Download it.",
            )
        if self.layouts and self.layouts[0].units != layout.units:
            raise InputError(
                f"{source} is {layout.name}, in {layout.units}, and an earlier file is "
                f"{self.layouts[0].name}, in {self.layouts[0].units}.",
                "Read them apart.",
            )
        self.layouts.append(layout)
        count = self._read_rows(table, layout, bar)
        if count in layout.row_limits:
            warn(
                TruncatedDownloadWarning(
                    f"{source} has exactly {count:,} rows, so the download was probably "
                    f"cut at its row limit, and absent flows would count as zero.",
                    "Download it in parts.",
                )
            )

    def _fields(
        self, table: Table, layout: Layout, interpreter: Interpreter
    ) -> dict[str, _Field]:
        """Say which of a file's columns give each field, and who interprets them."""

        def field(
            encoder: _Encoder, interpret: Callable[..., Any], *names: Names
        ) -> _Field:
            return _Field(encoder, _positions(table, *names), interpret)

        def country(area: Area) -> _Field:
            return field(
                self.countries, interpreter.country, area.number, area.code, area.name
            )

        period = field(self.periods, interpreter.period, layout.period, layout.month)
        if period.columns[0] is None:
            period.columns[0] = BY_PERIOD
        code = (layout.commodity, layout.classification, *layout.data_flow)
        kind = (layout.flow, layout.indicator, layout.power, layout.scale_word)
        splits = [(name,) for name in (*layout.breakdowns, *layout.line_details)]
        detail = (layout.classification, layout.indicator, *splits)
        return {
            "period": period,
            "reporter": country(layout.reporter),
            "partner": country(layout.partner),
            "code": field(self.codes, interpreter.commodity, *code),
            "direction": field(self._kinds, interpreter.flow, *kind),
            "detail": field(self.details, interpreter.detail, *detail),
        }

    def _read_rows(self, table: Table, layout: Layout, bar: Progress) -> int:
        """Add the rows of an open file, and count them."""
        interpreter = Interpreter(layout, table, self._systems)
        period, commodity = _positions(table, layout.period, layout.commodity)
        values = _present(_positions(table, layout.value, layout.imports))
        fields = self._fields(table, layout, interpreter)
        used: set[int] = set()
        for field in fields.values():
            field.encoder.start_file()
            used.update(_present(field.columns))
        units = _unread_unit_columns(table, layout, {*used, *values})
        declared = [
            k
            for k, title in enumerate(table.header)
            if column_key(title) in _CLASSIFICATION_KEYS and k not in values
        ]
        texts = sorted({*used, *units, *declared} - {BY_PERIOD})
        keep = partial(_mark_flows, fields)
        wide_periods = {} if values else layout.period_columns(table.header)
        if wide_periods:
            stream = read_wide_batches(table, texts, wide_periods, keep)
        else:
            wanted = WantedColumns(texts, values, as_integers=layout.code_digits > 0)
            stream = read_batches(table, wanted, keep)
        areas = _present(_positions(table, layout.reporter.code, layout.partner.code))

        count = 0
        for batch in track_batches(stream, table, bar):
            count += len(batch.rows) // max(len(wide_periods), 1)
            if period is not None:
                batch = _drop_empty_series(batch, period)
                if not len(batch.rows):
                    continue
            for unit in units:
                self.units.note_column(table.header[unit], batch.texts[unit].categories)
            interpreter.infer_conventions(
                None if commodity is None else batch.texts[commodity],
                [batch.texts[area] for area in areas],
                [batch.texts[column] for column in declared],
            )
            labels = {
                name: encoder.encode(table, batch, columns, interpret)
                for name, (encoder, columns, interpret) in fields.items()
            }
            self._add_batch(table, layout, batch, labels)
        return count

    def _add_batch(
        self, table: Table, layout: Layout, batch: Batch, labels: Columns
    ) -> None:
        """Add a row for each value of a batch, whose encoded fields are `labels`."""
        kinds = labels["direction"]
        meanings = self._kinds.meanings
        directions = np.array([kind.direction for kind in meanings], np.uint8)[kinds]
        for number, amounts in enumerate(batch.numbers.values()):
            values = self.units.convert(amounts, kinds, meanings)
            if layout.power and not layout.is_custom:
                _check_scale(table, batch.rows, values)
            if layout.zero_is_unknown:
                values = np.where(amounts == 0, np.nan, values)
            # A second column of values holds the reporter's imports.
            direction = np.full_like(directions, IMPORT) if number else directions
            if layout.blank_is_absent:
                direction = np.where(np.isnan(amounts), np.uint8(OTHER), direction)
            if layout.measured_flows:
                is_read = direction != OTHER
                self.units.note_rows(kinds[is_read], labels["code"][is_read], meanings)
            columns = labels | {"direction": direction, "value": values}
            self._classify_new_countries()
            self._note_reports(columns)
            self._store(table, batch.rows, columns)

    def _classify_new_countries(self) -> None:
        countries = self.countries.meanings
        if len(countries) > len(self._is_aggregate):
            self._is_aggregate = np.array([c.is_aggregate for c in countries])
            if self._wanted is not None:
                self._may_be_wanted = np.array(may_be_wanted(countries, self._wanted))

    def _note_reports(self, columns: Columns) -> None:
        is_total = np.array([code == TOTAL for code in self.codes.meanings])
        facts = [
            *(columns[name] for name in ("direction", "period", "reporter")),
            _take_flags(is_total, columns["code"]),
            _take_flags(self._is_aggregate, columns["partner"]),
            np.isnan(columns["value"]),
        ]
        # Rows come in long runs, so look only where something changes.
        changes = np.logical_or.reduce([fact[1:] != fact[:-1] for fact in facts])
        starts = np.flatnonzero(np.r_[True, changes])
        distinct = set(zip(*(fact[starts].tolist() for fact in facts), strict=True))
        self.reports.update(map(Report._make, distinct))

    def _store(self, table: Table, rows: Array, columns: Columns) -> None:
        """Store the exports and imports that may be between wanted countries."""
        keep = columns["direction"] != OTHER
        if self._wanted is not None:
            for area in AREAS:
                keep &= self._may_be_wanted[columns[area]]
        if not keep.all():
            rows = rows[keep]
            columns = {name: column[keep] for name, column in columns.items()}
        self.rows.add(table, rows, columns)


def _unread_unit_columns(table: Table, layout: Layout, used: set[int]) -> list[int]:
    """Find the columns of a custom table that may give a unit, and that no role reads."""
    columns = unit_columns(table, [], used) if layout.is_custom else []
    if layout.power:  # A scale that is named comes with its label or code.
        return [
            k for k in columns if column_key(table.header[k]) not in SCALE_COLUMN_KEYS
        ]
    return columns


def _mark_flows(fields: dict[str, _Field], batch: Batch) -> Array:
    """Mark all rows but the totals that lack a period or a country.

    Such a row says "Total" in place of one of those, or has no label at all.
    """
    if any(isinstance(column, np.ndarray) for column in batch.texts.values()):
        return np.ones(len(batch.rows), bool)

    def mark(name: str, test: Callable[[str], bool]) -> list[Array]:
        columns = (batch.texts[k] for k in fields[name].columns if k in batch.texts)
        return [mark_rows_by_text(column, test) for column in columns]

    def is_unlabelled(text: str) -> bool:
        return not text or is_total_label(text)

    lacks_label = np.zeros(len(batch.rows), bool)
    for marks in mark("period", is_unlabelled)[:1]:
        lacks_label |= marks
    for area in AREAS:
        lacks_label |= reduce(and_, mark(area, "".__eq__))
    if not lacks_label.any():
        return ~lacks_label
    totals = (m for name in ("period", *AREAS) for m in mark(name, is_total_label))
    blanks = (m for name in fields for m in mark(name, is_unlabelled))
    return np.asarray(~(lacks_label & (reduce(or_, totals) | reduce(and_, blanks))))


def _drop_empty_series(batch: Batch, period: int) -> Batch:
    """Drop rows with no period and no value, as SDMX writes for an empty series."""
    if isinstance(batch.texts[period], np.ndarray):
        return batch
    keep = mark_rows_by_text(batch.texts[period], bool)
    if not keep.all():
        for values in batch.numbers.values():
            keep |= ~np.isnan(values)
    return batch.only(keep)


def _check_scale(table: Table, rows: Array, dollars: Array) -> None:
    """Refuse values that had been multiplied by their scale already."""
    if (too_large := dollars > _MAX_DOLLARS).any():
        first = too_large.argmax()
        raise InputError(
            f"With its scale, {table.where(int(rows[first]))} has {dollars[first]:.3g} dollars, "
            f"which is more than the world trades.",
            "If the values are in dollars already, remove the columns of the scale.",
        )


def _take_flags(flags: Array, positions: Array) -> Array:
    """Give ``flags[positions]``, at no cost if no flag is set."""
    return flags[positions] if flags.any() else np.zeros(len(positions), bool)
