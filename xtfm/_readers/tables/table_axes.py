"""The dims of a table's array: their labels, and the position of each row along them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import FrequencyWarning, InputError, warn
from xtfm._base.messages import quoted, say
from xtfm._labels.frame import label_text
from xtfm._labels.variables import VARIABLE
from xtfm._linalg.blocks import Array
from xtfm._readers.parsing.cleaning import BY_PERIOD
from xtfm._readers.parsing.table import Table
from xtfm._time.calendar import Calendar
from xtfm._time.stamps import on_their_step
from xtfm._time.text.columns import part_named
from xtfm._time.text.spellings import full_year
from xtfm._time.time_dim import is_time_name, time_column

from .collector import Gathered, key_of
from .doubts import warn_of_mixed_periods
from .plan import Plan
from .rows import Vocabulary, flat_index, repeats
from .table_labels import in_order, joined_labels, typed

#: A calendar may have this many times the dates that have a row, if the others are to be filled.
_SPARSEST_CALENDAR = 200


def _texts(table: Table, plan: Plan, dim: str, vocabulary: Vocabulary) -> list[str]:
    """Give the entries of a dim's one column, and refuse those that are no labels."""
    texts, [at] = [text for (text,) in vocabulary.entries], plan.labels[dim]
    if "" in texts:
        raise InputError(
            f"Column {dim!r} is blank in {vocabulary.where(texts.index(''))}.",
            "Give every row its labels.",
        )
    if len(plan.periods) > 1 and at != BY_PERIOD and table.header[at] in texts:
        where = vocabulary.where(texts.index(table.header[at]))
        raise InputError(
            f"A table with other periods seems to start in {where}.", "Save it apart."
        )
    return texts


class Axes:
    """Each dim's sorted labels, and each gathered row's position among them."""

    def __init__(
        self,
        table: Table,
        plan: Plan,
        gathered: Gathered,
        columns: dict[str, Array],
        day_first: bool | None,
        time_dim: str | None,
    ) -> None:
        self._columns = columns
        self.labels: dict[str, pd.Index] = {}
        #: For a dim of decimal numbers, the text that each was read from.
        self.spellings: dict[str, dict[float, str]] = {}
        texts, entries = {}, {}
        for dim, at in plan.labels.items():
            vocabulary = gathered.vocabularies[dim]
            if len(at) > 1:
                has_value = (
                    np.bincount(columns[key_of(dim)], ~np.isnan(columns["value"])) > 0
                )
                names = [table.header[own] for own in at]
                entries[dim] = joined_labels(names, vocabulary, day_first, has_value)
            else:
                texts[dim] = _texts(table, plan, dim, vocabulary)
                entries[dim] = typed(texts[dim], dim, day_first, is_time=False)
        by_period = [dim for dim, at in plan.labels.items() if at == [BY_PERIOD]]
        self.time_dim = time_dim or time_column(entries) or next(iter(by_period), None)
        if time_dim is not None and time_dim not in entries:
            raise InputError(
                say("{time_dim} is not a dimension of the table.", time_dim=time_dim),
                f"Choose one of {quoted(entries, 10)}.",
            )
        for dim, labels in entries.items():
            is_time = dim == self.time_dim
            if labels.dtype.kind != "M":
                labels = typed(texts[dim], dim, day_first, True) if is_time else labels
            if labels.dtype.kind != "M":
                warn_of_mixed_periods(
                    texts[dim], dim, is_time or is_time_name(dim), gathered.frequency
                )
            if (
                is_time
                and part_named(dim) == "year"
                and {0, 99} <= set(labels)
                and len(labels) < 100
            ):
                labels = pd.Index(list(map(full_year, labels)))
            if labels.dtype.kind == "f":
                self.spellings[dim] = dict(zip(labels, texts[dim], strict=True))
            may_be_time = is_time or self.time_dim is None
            own_order = table.orders.get(plan.labels[dim][0], []) if may_be_time else []
            self._move(dim, *in_order(labels, dim, is_time, own_order))

    def _move(self, dim: str, positions: Array, labels: pd.Index) -> None:
        """Give a dim new labels. Rows whose position is -1 are dropped."""
        self.labels[dim], moved = labels, positions[self._columns[key_of(dim)]]
        self._columns[key_of(dim)] = moved
        if (positions < 0).any():
            self._columns.update(
                {key: own[moved >= 0] for key, own in self._columns.items()}
            )

    def add_variables(self, names: Sequence[str]) -> None:
        """Add the dim that tells several columns of values apart."""
        self.labels[VARIABLE] = pd.Index(names)
        self._columns[key_of(VARIABLE)] = self._columns[VARIABLE]

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dim."""
        return {dim: len(labels) for dim, labels in self.labels.items()}

    @property
    def time(self) -> tuple[pd.Index, Array] | None:
        """The labels of time, and each row's position among them."""
        dim = self.time_dim
        return None if dim is None else (self.labels[dim], self._columns[key_of(dim)])

    def cells(self, time: Array | None = None) -> Array:
        """Give each row's flat position, as it is or with other positions in `time`."""
        positions = [
            time
            if time is not None and dim == self.time_dim
            else self._columns[key_of(dim)]
            for dim in self.labels
        ]
        return flat_index(positions, list(self.sizes.values()))

    def round_stamps(self) -> None:
        """Put stamps that are a little off on their step, unless that makes duplicates."""
        if self.time_dim is None or self.time is None:
            return
        stamps, rows = self.time
        if (
            not isinstance(stamps, pd.DatetimeIndex)
            or (rounded := on_their_step(stamps)) is None
        ):
            return
        positions, labels = pd.factorize(rounded, sort=True)
        if len(repeats(self.cells(positions[rows]))[0]) > len(repeats(self.cells())[0]):
            return
        moved = np.flatnonzero(rounded != stamps)
        warn(
            FrequencyWarning(
                f"{len(moved):,} stamps of {self.time_dim!r} lie a little off their step, "
                f"and were put on it: "
                f"{label_text(stamps[moved[0]])} is read as {rounded[moved[0]]}."
            )
        )
        self._move(self.time_dim, positions, labels)

    def _every_period(self) -> pd.Index | None:
        """Give the periods with those that have no row, or None if they are on no calendar."""
        assert self.time_dim is not None
        try:
            calendar = Calendar(self.labels[self.time_dim], self.time_dim)
        except InputError:
            return None
        every = calendar.completed(_SPARSEST_CALENDAR)
        return (
            every
            if calendar.is_even or len(every) > len(self.labels[self.time_dim])
            else None
        )

    def add_absent_periods(self) -> None:
        """Add the periods between the first and the last that no row has."""
        every = None if self.time_dim is None else self._every_period()
        if self.time_dim is not None and every is not None:
            self._move(
                self.time_dim, every.get_indexer(self.labels[self.time_dim]), every
            )
        elif self.time_dim is not None:
            warn(
                FrequencyWarning(
                    say(
                        "The labels of {!r} lie on no calendar, so {fill_value} adds no "
                        "period that has no row.",
                        self.time_dim,
                    ),
                    "Write them as whole hours, days, months or years.",
                )
            )

    def cells_of_series(self, da: xr.DataArray) -> int:
        """Count the periods of the series that have any value, absent periods among them."""
        n_series = int(da.notnull().any(self.time_dim).sum())
        # Stamps with a time of day may be those of events, which have no calendar.
        labels = self.labels[str(self.time_dim)]
        is_daily = isinstance(labels, pd.DatetimeIndex) and labels.is_normalized
        every = self._every_period() if is_daily else None
        # Ten-day periods lie on a calendar of days too, but never on two days in a row.
        if every is not None and not (np.diff(every.get_indexer(labels)) == 1).any():
            every = None
        return n_series * len(labels if every is None else every)
