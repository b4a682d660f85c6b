"""Which columns of a user's table hold labels, values and periods."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from xtfm._base.errors import InputError, SkippedColumnWarning, warn
from xtfm._base.messages import Argument, Text, join_texts, quote_items, say
from xtfm._readers.parsing.cleaning import BY_PERIOD, read_batches
from xtfm._readers.parsing.notes import TOTAL
from xtfm._readers.parsing.numbers import looks_like_number
from xtfm._readers.parsing.table import Table, WantedColumns, cell_text, column_key
from xtfm._time.text.columns import date_part_of_column, parts_of_year
from xtfm._time.text.spellings import period_title, period_titles
from xtfm._time.time_dim import is_time_name

from .request import Request, column_names
from .rows import no_rows_error
from .table_warnings import SCALE_COLUMN_KEYS

#: The keys of a column that holds values by its title alone.
_VALUE_KEYS = ("value", "obsvalue")
#: A number that cannot be read, such as "<5" or "12 kg", still shows a column of values.
_DECORATED_NUMBER = re.compile(
    r"([<>~]|[A-Z]{3} )?\s?-?[\d.,]*\d(\s?\*+|\s[a-z]{1,2}|\s[A-Z]{3})?"
)
#: A title such as "2024-03 (p)" or "Mrz-22", but not FAO's columns of flags and notes.
_LIKE_A_PERIOD = re.compile(
    r"(?!Y\d{4}[FN]$)((.{0,10}\D)?(19|20)\d\d(\d\d)?(\D.{0,15})?|\w{3}-\d\d)"
)
#: What marks a period as provisional or as an estimate.
_REMARK = re.compile(r"(\s*\(.*\)|\*+|(?<=\d)[EFP])$", re.IGNORECASE)
#: The offset from UTC after a time of day, which `where` may leave out.
_OFFSET = re.compile(r"(?<=:\d\d)[+-]\d\d:\d\d$")
#: An error spells out the argument for each column that may hold the values, up to this many.
_MAX_SUGGESTIONS = 6


@dataclass(frozen=True)
class Plan:
    """The positions of the columns. If periods are columns, one dim has `BY_PERIOD`."""

    labels: dict[str, list[int]]
    values: list[int]
    #: The title of each of `values` that is a period.
    periods: dict[int, str]
    where: dict[int, Any]

    @property
    def label_columns(self) -> set[int]:
        """The positions of all columns that hold labels."""
        return _label_columns(self.labels)

    @classmethod
    def of(cls, table: Table, request: Request) -> "Plan":
        """Find the columns, or say which are not there."""
        positions = {
            name: column
            for name in request.names
            if (column := _find_column(table, name)) is not None
        }
        absent = list(dict.fromkeys(n for n in request.names if n not in positions))
        labels = {
            dim: [positions.get(name, BY_PERIOD) for name in names]
            for dim, names in request.dims.items()
        }
        where = {
            positions[name]: wanted
            for name, wanted in request.where.items()
            if name in positions
        }
        used = _label_columns(labels)
        unused = [column for column in range(len(table.header)) if column not in used]

        titles = {} if request.values else period_titles(table.header)
        periods = {column: titles[column] for column in titles if column not in used}
        names_the_periods = len(absent) == 1 and tuple(absent) in request.dims.values()
        leaves_time_out = not absent and "time" not in labels
        if periods and used and (names_the_periods or leaves_time_out):
            _warn_of_skipped(table, [c for c in unused if c not in periods])
            if leaves_time_out:
                labels = {"time": [BY_PERIOD], **labels}
            periods = _select_periods(periods, absent[0] if absent else "time", request)
            return cls(labels, list(periods), periods, where)

        if not request.values and (across := _years_down(table, labels, absent, where)):
            labels, periods = across
            periods = _select_periods(periods, absent[0] if absent else "time", request)
            return cls(labels, list(periods), periods, where)

        for name in request.values:
            if positions.get(name) in used:
                raise InputError(
                    say("{value} is also in {dims}.", value=name),
                    "Leave it out of one.",
                )
        if absent:
            raise _no_such_column(table, absent)
        values = [positions[name] for name in request.values]
        if len(set(values)) < len(values) or set(values) & set(where):
            raise InputError(
                say("{value} names a column twice, or one that {where} names."),
                "Name it once.",
            )
        if not values:
            values = [_guess_value_column(table, [c for c in unused if c not in where])]
        return cls(labels, values, {}, where)


def _years_down(
    table: Table, labels: dict[str, list[int]], absent: list[str], where: dict[int, Any]
) -> tuple[dict[str, list[int]], dict[int, str]] | None:
    """Give the labels and periods of a table with years down and months or quarters across."""
    header = table.header
    parts = parts_of_year(header)
    years = [
        k for k, title in enumerate(header) if date_part_of_column(title) == "year"
    ]
    used = _label_columns(labels)
    if not parts or len(years) != 1 or used & set(parts) or len(absent) > 1:
        return None
    time = [years[0], BY_PERIOD]
    if not absent:
        if years not in labels.values() or "time" in labels:
            return None
        unused = [c for c in range(len(header)) if c not in used and c not in where]
        if not _parts_hold_the_values(table, list(parts), unused):
            return None
        labels = {
            "time" if c == years else dim: time if c == years else c
            for dim, c in labels.items()
        }
    elif not is_time_name(absent[0]) and not date_part_of_column(absent[0]):
        return None
    elif years[0] not in used:
        labels = {dim: time if c == [BY_PERIOD] else c for dim, c in labels.items()}
    periods = {column: header[column] for column in parts}
    if not any(BY_PERIOD in columns for columns in labels.values()):
        return None
    if time in labels.values() and list(parts.values()) != sorted(parts.values()):
        raise InputError(
            f"The columns {quote_items(periods.values(), 12)} of {table.source} are not in "
            f"the order of one calendar year, so the year of each is not clear.",
            "If each row is a calendar year, put them in that order. Otherwise give each "
            "value a row with its own date.",
        )
    # The last month may bear a remark, as in "Dec (p)".
    near = [
        c for c in range(min(parts), len(header)) if c not in used and c not in parts
    ]
    skipped = [
        header[c]
        for c in near
        if header[c] and c != years[0] and (c < max(parts) or _REMARK.search(header[c]))
    ]
    if len(parts) < 12 and any(not title[-1].isdigit() for title in periods.values()):
        _warn_of_titles(table, skipped)
    return labels, periods


def _parts_hold_the_values(table: Table, parts: list[int], unused: list[int]) -> bool:
    """Say whether the columns of months or quarters, and no other, hold a table's values."""
    numeric = set(_numeric_columns(table, unused))
    others = [table.header[column] for column in numeric - set(parts)]
    if numeric.isdisjoint(parts):
        return False
    # Q1 may be a question, but Jan is a month, whatever stands beside it.
    are_named = not table.header[parts[0]][-1].isdigit()
    return are_named or all(map(TOTAL.fullmatch, others))


def entry_matcher(wanted: Any) -> Callable[[str], bool]:
    """Give the test of a cell's text against one entry of `where`, or against several."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    midnight = "T00:00:00"  # A date may or may not be written with it.
    texts = {cell_text(entry).strip().removesuffix(midnight) for entry in wanted}
    for boolean in texts & {"True", "False"}:
        texts |= {boolean.upper(), boolean.lower()}
    return lambda text: (
        text in texts
        or _OFFSET.sub("", text).removesuffix(midnight).removesuffix(".0") in texts
    )


def _label_columns(labels: dict[str, list[int]]) -> set[int]:
    return {column for columns in labels.values() for column in columns} - {BY_PERIOD}


def _find_column(table: Table, name: str) -> int | None:
    """Find a column by its name, or one that has none by its place, as in "column 1"."""
    if (column := table.position(name)) is not None:
        return column
    if name == "time" and "TIME_PERIOD" in table.header:
        return table.header.index("TIME_PERIOD")
    for column, title in enumerate(column_names(table.header)):
        if title == name and not table.header[column]:
            return column
    return None


def _no_such_column(table: Table, absent: list[str]) -> InputError:
    unnamed = [name for name in column_names(table.header) if name not in table.header]
    return InputError(
        f"{table.source} has no column {quote_items(absent)}. Its columns are "
        f"{quote_items(table.header, 20)}.",
        f"Those with no name can be called {quote_items(unnamed)}."
        if unnamed
        else None,
    )


def _select_periods(
    periods: dict[int, str], dim: str, request: Request
) -> dict[int, str]:
    """Keep the columns of periods that `where` selects."""
    if dim not in request.where:
        return periods
    matches = entry_matcher(request.where[dim])
    if kept := {column: title for column, title in periods.items() if matches(title)}:
        return kept
    raise InputError(
        say(
            "No period passes {where}. They are {}.",
            quote_items(periods.values(), 8),
            where=dict(request.where),
        ),
        "Choose among those.",
    )


def _is_like_a_period(title: str) -> bool:
    bare = _REMARK.sub("", title)
    return bool(
        _LIKE_A_PERIOD.fullmatch(title)
        or re.fullmatch(r"'?\d{2,4}", bare)
        or period_title(bare, is_time=True)
    )


def _warn_of_skipped(table: Table, columns: Sequence[int]) -> None:
    titles = (table.header[column] for column in columns)
    _warn_of_titles(table, list(filter(_is_like_a_period, titles)))


def _warn_of_titles(table: Table, skipped: list[str]) -> None:
    if skipped:
        warn(
            SkippedColumnWarning(
                f"The columns {quote_items(skipped)} of {table.source} look like periods, and "
                f"were left out.",
                "Write them as the other periods are written.",
            )
        )


def _numeric_columns(table: Table, columns: list[int]) -> list[int]:
    """Keep the columns that hold numbers at the top of the table, or are named as values."""
    top = next(read_batches(table, WantedColumns(range(len(table.header)), [])), None)
    if top is None:
        raise no_rows_error([table.source])
    keys = list(map(column_key, table.header))

    def is_numeric(column: int) -> bool:
        if keys[column] in _VALUE_KEYS:
            return True
        return bool(table.header[column]) and any(
            looks_like_number(text) or _DECORATED_NUMBER.fullmatch(text)
            for text in map(str.strip, top.texts[column].categories)
        )

    numeric = list(filter(is_numeric, columns))
    return [
        column for column in numeric if keys[column] not in SCALE_COLUMN_KEYS
    ] or numeric


def _guess_value_column(table: Table, columns: list[int]) -> int:
    """Give the only one of these columns that can hold the values."""
    # In SDMX, every other column describes this one.
    if "OBS_VALUE" in table.header and table.header.index("OBS_VALUE") in columns:
        return table.header.index("OBS_VALUE")
    if len(columns) > 1:
        columns = _numeric_columns(table, columns)
    if len(columns) == 1:
        return columns[0]
    names = [table.header[column] for column in columns]
    if len(set(names)) == 1:
        table.position(names[0])  # This refuses them, as no name tells them apart.
    suggestions: list[Text] = [Argument("value")]
    if 0 < len(names) <= _MAX_SUGGESTIONS:
        suggestions = [Argument("value", names[0])]
        for name in names[1:]:
            suggestions += [" or ", Argument("value", name)]
    remedy = say("Name it with {}, or name several.", join_texts(*suggestions))
    raise InputError(
        f"The column of values in {table.source} is not clear; those with numbers are: "
        f"{quote_items(names, 20) or 'none'}.",
        remedy if names else None,
    )
