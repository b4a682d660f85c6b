"""Which flows of the result are missing values rather than zeros."""

from itertools import compress

import numpy as np
import pandas as pd

from xtfm._base.errors import ZeroFillWarning, warn
from xtfm._base.messages import Text, first_few, say
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array

from .axis import Axis
from .counting import CountedRows
from .flows import AREAS, Columns


class _Lifespans:
    """Finds the periods in which a country did not exist yet, or no longer.

    Databases use some codes beyond those years, so a country that has trade exists.
    """

    def __init__(self, rows: CountedRows) -> None:
        self._labels = sorted({label for area in AREAS for label in rows.labels[area]})
        self._positions = {
            area: Axis.of(self._labels, rows.labels[area]).positions for area in AREAS
        }
        spans: dict[str, list[tuple[float, float]]] = {}
        for country in rows.countries:
            span = country.place.years if country.place else (-np.inf, np.inf)
            spans.setdefault(country.label, []).append(span)
        first_years = [
            min(first for first, _ in spans[label]) for label in self._labels
        ]
        last_years = [max(last for _, last in spans[label]) for label in self._labels]
        years = np.array([start.year for start in rows.axes["period"].labels])
        # These three are (periods, countries).
        self._too_early = years[:, np.newaxis] < first_years
        self._too_late = years[:, np.newaxis] > last_years
        self._has_trade = np.zeros_like(self._too_late)
        self._may_be_absent = np.asarray((self._too_early | self._too_late).any(axis=0))

    def note_trade(self, index: Columns, values: Array) -> None:
        """Note who has trade, given each value's period, reporter and partner."""
        for area, positions in self._positions.items():
            may_be_absent = self._may_be_absent[positions]
            if may_be_absent.any():
                rows = np.flatnonzero(may_be_absent.take(index[area]))
                rows = rows[abs(values[rows]) > 0]
                countries = positions[index[area][rows]]
                self._has_trade[index["period"][rows], countries] = True

    def _is_absent(self) -> Array:
        has_begun = np.logical_or.accumulate(self._has_trade)
        not_yet = self._too_early & ~has_begun
        return np.asarray(not_yet | (self._too_late & ~self._has_trade))

    def absent_pairs(self) -> Array:
        """Mark, as ``(periods, reporters, partners)``, where either did not exist."""
        reporters, partners = (self._is_absent()[:, self._positions[a]] for a in AREAS)
        return np.asarray(reporters[:, :, np.newaxis] | partners[:, np.newaxis])

    def absent_labels(self) -> list[str]:
        """List the countries that did not exist in some period."""
        return list(compress(self._labels, np.asarray(self._is_absent().any(axis=0))))


class MissingFlows:
    """Works out the missing flows while the rows are summed.

    Masks are ``(periods, reporters, partners)``. An `index` gives the period, reporter
    and partner of each value, in that order.
    """

    def __init__(self, rows: CountedRows) -> None:
        self._rows = rows
        self._lifespans = _Lifespans(rows)
        #: ``(reporters, partners)``: whether the two are one country.
        self.is_domestic = np.equal.outer(
            *(np.array(rows.labels[area], object) for area in AREAS)
        )
        self._unreported = rows.reporting.unreported(rows.labels)
        # A country's domestic flows are known only in the periods in which it gives one.
        self._unreported[:, self.is_domestic] = True
        self._elsewhere = rows.elsewhere
        if self._elsewhere is not None:
            self._elsewhere[:, self.is_domestic] = False

    def note_trade(self, index: Columns, values: Array) -> None:
        """Note that these countries existed, and were listed under their own names."""
        if self._elsewhere is not None:
            has_trade = values != 0
            self._elsewhere[tuple(axis[has_trade] for axis in index.values())] = False
        self._lifespans.note_trade(index, values)

    def note_domestic(self, index: Columns, is_known_domestic: Array) -> None:
        """Note the domestic flows that have a value."""
        self._unreported[tuple(axis[is_known_domestic] for axis in index.values())] = (
            False
        )

    def _unknown(self) -> Array:
        if self._elsewhere is None:
            return self._unreported
        return np.asarray(self._unreported | self._elsewhere)

    def mask(self) -> Array:
        """Mark the flows that are unreported, or of a country that did not exist."""
        return np.asarray(self._unknown() | self._lifespans.absent_pairs())

    def warn_of_zeros(self, n_missing: int, reported_by: str) -> None:
        """Name what a sparse array holds as zero, though it is not known to be."""
        expected = self._lifespans.absent_pairs()
        if self._rows.domestic is not None:
            expected |= self.is_domestic
        silent = np.argwhere((self._unknown() & ~expected).any(axis=2))
        causes = []
        if len(silent):
            reporters = self._rows.labels["reporter"]
            starts = self._rows.axes["period"].labels
            names = (
                f"{reporters[reporter]} in {label_text(pd.Timestamp(starts[period]))}"
                for period, reporter in silent
            )
            causes.append(f"unreported flows of {first_few(names, len(silent))}")
        if n_missing:
            causes.append(f"{n_missing:,} missing values")
        if absent := self._lifespans.absent_labels():
            countries = first_few(absent, len(absent))
            causes.append(f"flows of {countries} in periods when they did not exist")
        if not causes:
            return
        advice: Text = "Select"
        if len(silent) and reported_by != "either":
            advice = say(
                "Pass {reported_by} to fill them from partners, or select",
                reported_by="either",
            )
        warn(
            ZeroFillWarning(
                f"A sparse array holds no NaN, so these count as zero: {'; '.join(causes)}.",
                say("{} countries and periods that are reported.", advice),
            )
        )
