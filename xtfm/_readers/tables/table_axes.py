"""The dims of a table's array: their labels, and the position of each row along them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import FrequencyWarning, InputError, warn
from xtfm._base.messages import quote_items, say
from xtfm._labels.formatting import label_text
from xtfm._labels.variables import VARIABLE
from xtfm._linalg.blocks import Array
from xtfm._readers.parsing.cleaning import BY_PERIOD
from xtfm._readers.parsing.table import Table
from xtfm._time.calendar import Calendar
from xtfm._time.text.columns import date_part_of_column
from xtfm._time.text.spellings import full_year
from xtfm._time.time_dim import is_time_name, time_column
from xtfm._time.timestamps import round_to_step

from .collector import RowCollector, key_of
from .plan import Plan
from .rows import Vocabulary, duplicate_pairs, flat_index
from .table_labels import join_date_columns, parse_labels, sort_labels
from .table_warnings import warn_of_mixed_periods

#: A calendar may have this many times the dates that have a row, if the others are to be filled.
_MAX_PERIODS_PER_LABEL = 200


def _label_texts(
    table: Table, plan: Plan, dim: str, vocabulary: Vocabulary
) -> list[str]:
    """Give the entries of a dim's one column, and refuse those that are no labels."""
    texts = [text for (text,) in vocabulary.entries]
    [column] = plan.labels[dim]
    if "" in texts:
        raise InputError(
            f"Column {dim!r} is blank in {vocabulary.where(texts.index(''))}.",
            "Give every row its labels.",
        )
    if len(plan.periods) > 1 and column != BY_PERIOD and table.header[column] in texts:
        where = vocabulary.where(texts.index(table.header[column]))
        raise InputError(
            f"A table with other periods seems to start in {where}.", "Save it apart."
        )
    return texts


def _choose_time_dim(
    requested: str | None, labels: dict[str, pd.Index], plan: Plan
) -> str | None:
    """Take the requested dim, else one that looks like time, else that of a wide table."""
    if requested is not None and requested not in labels:
        raise InputError(
            say("{time_dim} is not a dimension of the table.", time_dim=requested),
            f"Choose one of {quote_items(labels, 10)}.",
        )
    wide = (dim for dim, columns in plan.labels.items() if columns == [BY_PERIOD])
    return requested or time_column(labels) or next(wide, None)


def _expand_short_years(labels: pd.Index, dim: str) -> pd.Index:
    """Write two-digit years in full if they cross a century, so that they sort as time."""
    if (
        date_part_of_column(dim) == "year"
        and {0, 99} <= set(labels)
        and len(labels) < 100
    ):
        return pd.Index(list(map(full_year, labels)))
    return labels


class TableAxes:
    """Each dim's sorted labels, and each collected row's position among them."""

    def __init__(
        self,
        table: Table,
        plan: Plan,
        collector: RowCollector,
        columns: dict[str, Array],
        day_first: bool | None,
        time_dim: str | None,
    ) -> None:
        self._columns = columns
        self.labels: dict[str, pd.Index] = {}
        #: For a dim of decimal numbers, the text that each was read from.
        self.spellings: dict[str, dict[float, str]] = {}
        texts: dict[str, list[str]] = {}
        unsorted: dict[str, pd.Index] = {}
        for dim, vocabulary in collector.vocabularies.items():
            if len(plan.labels[dim]) > 1:
                counts = np.bincount(columns[key_of(dim)], ~np.isnan(columns["value"]))
                names = [
                    "month" if column == BY_PERIOD else table.header[column]
                    for column in plan.labels[dim]
                ]
                unsorted[dim] = join_date_columns(
                    names, vocabulary, day_first, counts > 0
                )
            else:
                texts[dim] = _label_texts(table, plan, dim, vocabulary)
                unsorted[dim] = parse_labels(texts[dim], dim, day_first, is_time=False)
        self.time_dim = _choose_time_dim(time_dim, unsorted, plan)

        for dim, labels in unsorted.items():
            is_time = dim == self.time_dim
            if is_time and labels.dtype.kind != "M":
                # Only in the time dim is a label such as 01.2024 taken for a date.
                labels = parse_labels(texts[dim], dim, day_first, is_time=True)
            if labels.dtype.kind != "M":
                is_timelike = is_time or is_time_name(dim)
                warn_of_mixed_periods(texts[dim], dim, is_timelike, collector.frequency)
            if is_time:
                labels = _expand_short_years(labels, dim)
            if labels.dtype.kind == "f":
                self.spellings[dim] = dict(zip(labels, texts[dim], strict=True))
            may_be_time = is_time or self.time_dim is None
            file_order = (
                table.orders.get(plan.labels[dim][0], []) if may_be_time else []
            )
            self._relabel(dim, *sort_labels(labels, dim, is_time, file_order))

    def _relabel(self, dim: str, positions: Array, labels: pd.Index) -> None:
        """Give a dim new labels.

        `positions` has each old label's place among them, or -1 to drop its rows.
        """
        self.labels[dim] = labels
        moved = positions[self._columns[key_of(dim)]]
        self._columns[key_of(dim)] = moved
        if (positions < 0).any():
            for key, column in self._columns.items():
                self._columns[key] = column[moved >= 0]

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

    def cells(self, time_positions: Array | None = None) -> Array:
        """Give each row's position in the flattened array, if need be at other times."""
        positions = {dim: self._columns[key_of(dim)] for dim in self.labels}
        if time_positions is not None and self.time_dim is not None:
            positions[self.time_dim] = time_positions
        return flat_index(list(positions.values()), list(self.sizes.values()))

    def round_timestamps(self) -> None:
        """Put timestamps that are a little off on their step, unless that makes duplicates."""
        if self.time_dim is None or self.time is None:
            return
        stamps, rows = self.time
        if not isinstance(stamps, pd.DatetimeIndex):
            return
        rounded = round_to_step(stamps)
        if rounded is None:
            return
        positions, labels = pd.factorize(rounded, sort=True)
        n_duplicates = len(duplicate_pairs(self.cells())[0])
        if len(duplicate_pairs(self.cells(positions[rows]))[0]) > n_duplicates:
            return
        moved = np.flatnonzero(rounded != stamps)
        warn(
            FrequencyWarning(
                f"{len(moved):,} stamps of {self.time_dim!r} lie a little off their step, "
                f"and were put on it: "
                f"{label_text(stamps[moved[0]])} is read as {rounded[moved[0]]}."
            )
        )
        self._relabel(self.time_dim, positions, labels)

    def _all_periods(self, dim: str) -> pd.Index | None:
        """Give the periods with those that have no row, or None if they are on no calendar."""
        try:
            calendar = Calendar(self.labels[dim], dim)
        except InputError:
            return None
        periods = calendar.with_skipped_labels(_MAX_PERIODS_PER_LABEL)
        if calendar.is_even or len(periods) > len(self.labels[dim]):
            return periods
        return None

    def add_absent_periods(self) -> None:
        """Add the periods between the first and the last that no row has."""
        dim = self.time_dim
        if dim is None:
            return
        periods = self._all_periods(dim)
        if periods is not None:
            self._relabel(dim, periods.get_indexer(self.labels[dim]), periods)
            return
        warn(
            FrequencyWarning(
                say(
                    "The labels of {!r} lie on no calendar, so {fill_value} adds no "
                    "period that has no row.",
                    dim,
                ),
                "Write them as whole hours, days, months or years.",
            )
        )

    def count_expected_rows(self, da: xr.DataArray) -> int:
        """Count the rows if each series that has any value had one for every period."""
        dim = str(self.time_dim)
        n_series = int(da.notnull().any(dim).sum())
        labels = self.labels[dim]
        # Timestamps with a time of day may be those of events, which have no calendar.
        is_daily = isinstance(labels, pd.DatetimeIndex) and labels.is_normalized
        periods = self._all_periods(dim) if is_daily else None
        # Ten-day periods lie on a calendar of days too, but never on two days in a row.
        if periods is not None and (np.diff(periods.get_indexer(labels)) == 1).any():
            return n_series * len(periods)
        return n_series * len(labels)
