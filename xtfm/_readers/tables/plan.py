"""What the columns of a user's table are for."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xtfm._base.errors import InputError, SkippedColumnWarning, warn
from xtfm._base.messages import Argument, Text, joined, quoted, say
from xtfm._readers.containers.files import Source, is_metadata
from xtfm._readers.parsing.cleaning import BY_PERIOD, batches
from xtfm._readers.parsing.numbers import looks_like_number
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect, Table, Wanted, cell_text, column_key
from xtfm._time.text.spellings import period_title, period_titles

from .doubts import SCALES
from .rows import no_rows

_VALUES = ("value", "obsvalue")
#: A number that cannot be read, such as "<5" or "12 kg", still shows a column of values.
_DECORATED = re.compile(
    r"([<>~]|[A-Z]{3} )?\s?-?[\d.,]*\d(\s?\*+|\s[a-z]{1,2}|\s[A-Z]{3})?"
)
# A title such as "2024-03 (p)" or "Mrz-22". FAO's columns of flags and notes are no such.
_LIKE_A_PERIOD = re.compile(
    r"(?!Y\d{4}[FN]$)((.{0,10}\D)?(19|20)\d\d(\d\d)?(\D.{0,15})?|\w{3}-\d\d)"
)
#: What marks a period as provisional or as an estimate.
_REMARK = re.compile(r"(\s*\(.*\)|\*+|(?<=\d)[EFP])$", re.IGNORECASE)
_MOST_OFFERED = 6


@dataclass(frozen=True)
class Request:
    """The columns that the user named."""

    #: Each dim with its column, or with the several that make up time.
    dims: dict[str, tuple[str, ...]]
    values: tuple[str, ...]
    where: Mapping[str, Any]

    @property
    def names(self) -> list[str]:
        """Every column that the header should have."""
        return [
            *(name for own in self.dims.values() for name in own),
            *self.values,
            *self.where,
        ]

    def score(self, row: Sequence[str]) -> float:
        """Judge a row as the header."""
        keys = set(map(column_key, _named(row)))
        keys |= {"time"} if "timeperiod" in keys else set()
        count = sum(column_key(name) in keys for name in self.names)
        if (
            count
            and not self.values
            and any(period_title(title, True) for title in row)
        ):
            count += 1
        return min(1, count / len(self.names)) if sum(map(bool, row)) > 1 else 0


def selector(given: Any) -> Callable[[str], bool]:
    """Give the test of a cell's text against one entry of `where`, or against several."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    # A date's midnight may or may not be written.
    kept = {
        cell_text(entry).strip().removesuffix("T00:00:00")
        for entry in (given if is_several else [given])
    }
    kept |= {
        case(x) for x in kept & {"True", "False"} for case in (str.upper, str.lower)
    }
    return lambda text: (
        text in kept or text.removesuffix("T00:00:00").removesuffix(".0") in kept
    )


def _selected_periods(
    periods: dict[int, str], dim: str, request: Request
) -> dict[int, str]:
    if dim not in request.where:
        return periods
    is_kept = selector(request.where[dim])
    if kept := {at: title for at, title in periods.items() if is_kept(title)}:
        return kept
    raise InputError(
        say(
            "No period passes {where}. They are {}.",
            quoted(periods.values(), 8),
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


def _named(header: Sequence[str]) -> list[str]:
    return [title or f"column {at}" for at, title in enumerate(header, 1)]


def _position(table: Table, name: str) -> int | None:
    """Find a column by its name, or one that has none by its place, as in "column 1"."""
    unnamed = {
        title: at
        for at, title in enumerate(_named(table.header))
        if not table.header[at]
    }
    found = table.position(name)
    if found is None and name == "time" and "TIME_PERIOD" in table.header:
        return table.header.index("TIME_PERIOD")
    return unnamed.get(name) if found is None else found


def open_one(sources: Sequence[Source], dialect: Dialect, request: Request) -> Table:
    """Open a file, or the one table in an archive that has the columns."""
    sources = [each for each in sources if not is_metadata(each.name)] or sources
    tables = [open_table(source, dialect, request.score) for source in sources]
    fitting = [table for table in tables if table.found] or tables
    if len(fitting) == 1:
        return fitting[0]
    raise InputError(
        f"{sources[0].path} holds several tables: {quoted([t.source for t in fitting])}.",
        f"Give one as the path, as in {str(fitting[0].source)!r}.",
    )


@dataclass(frozen=True)
class Plan:
    """The positions of the columns. If periods are columns, one dim has `BY_PERIOD`."""

    labels: dict[str, list[int]]
    values: list[int]
    #: The title of each of `values` that is a period.
    periods: dict[int, str]
    where: dict[int, Any]

    @classmethod
    def of(cls, table: Table, request: Request) -> "Plan":
        """Find the columns, or say which are not there."""
        found = {name: _position(table, name) for name in request.names}
        known = {name: at for name, at in found.items() if at is not None}
        absent = [name for name in found if name not in known]
        labels = {
            dim: [known.get(name, BY_PERIOD) for name in own]
            for dim, own in request.dims.items()
        }
        used = {at for own in labels.values() for at in own} - {BY_PERIOD}
        rest = [at for at in range(len(table.header)) if at not in used]
        where = {
            known[name]: kept for name, kept in request.where.items() if name in known
        }
        periods = {} if request.values else period_titles(table.header)
        periods = {at: title for at, title in periods.items() if at not in used}
        names_the_periods = len(absent) == 1 and tuple(absent) in request.dims.values()
        if periods and used and (names_the_periods or not (absent or "time" in labels)):
            _warn_of_skipped(table, [at for at in rest if at not in periods])
            labels = labels if absent else {"time": [BY_PERIOD], **labels}
            periods = _selected_periods(periods, next(iter(absent), "time"), request)
            return cls(labels, list(periods), periods, where)
        for name in request.values:
            if known.get(name) in used:
                raise InputError(
                    say("{value} is also in {dims}.", value=name),
                    "Leave it out of one.",
                )
        if absent:
            raise _no_such_column(table, absent)
        values = [known[name] for name in request.values]
        if len(set(values)) < len(values) or set(values) & set(where):
            raise InputError(
                say("{value} names a column twice, or one that {where} names."),
                "Name it once.",
            )
        return cls(
            labels,
            values or [_value_column(table, [at for at in rest if at not in where])],
            {},
            where,
        )


def _no_such_column(table: Table, absent: list[str]) -> InputError:
    unnamed = [title for title in _named(table.header) if title not in table.header]
    return InputError(
        f"{table.source} has no column {quoted(absent)}. Its columns are "
        f"{quoted(table.header, 20)}.",
        f"Those with no name can be called {quoted(unnamed)}." if unnamed else None,
    )


def _warn_of_skipped(table: Table, others: Sequence[int]) -> None:
    if unread := list(filter(_is_like_a_period, (table.header[at] for at in others))):
        warn(
            SkippedColumnWarning(
                f"The columns {quoted(unread)} of {table.source} look like periods, and "
                f"were left out.",
                "Write them as the other periods are written.",
            )
        )


def _with_numbers(table: Table, columns: list[int]) -> list[int]:
    """Keep the columns that hold numbers at the top of the table, or are named as values."""
    start = next(batches(table, Wanted(range(len(table.header)), [])), None)
    if start is None:
        raise no_rows([table.source])

    def holds_values(at: int) -> bool:
        texts = (text.strip() for text in start.texts[at].categories)
        return any(
            looks_like_number(text) or _DECORATED.fullmatch(text) for text in texts
        )

    keys = list(map(column_key, table.header))
    found = [
        at
        for at in columns
        if keys[at] in _VALUES or (table.header[at] and holds_values(at))
    ]
    return [at for at in found if keys[at] not in SCALES] or found


def _value_column(table: Table, rest: list[int]) -> int:
    if "OBS_VALUE" in table.header and table.header.index("OBS_VALUE") in rest:
        return table.header.index(
            "OBS_VALUE"
        )  # In SDMX, every other column describes it.
    rest = _with_numbers(table, rest) if len(rest) > 1 else rest
    if len(rest) == 1:
        return rest[0]
    names = [table.header[at] for at in rest]
    if len(set(names)) == 1 < len(names):
        table.position(names[0])  # This refuses them, as no name tells them apart.
    offers: list[Text] = [Argument("value")]
    if len(names) <= _MOST_OFFERED:
        offers = [Argument("value", names[0])] if names else []
        for name in names[1:]:
            offers += [" or ", Argument("value", name)]
    raise InputError(
        f"The column of values in {table.source} is not clear; those with numbers are: "
        f"{quoted(names, 20) or 'none'}.",
        say("Name it with {}, or name several.", joined(*offers)) if names else None,
    )
