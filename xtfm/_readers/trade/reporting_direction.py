"""The reporting direction: whether the exporter's or the importer's figures are read.

A flow may be reported twice, as one country's export and as its partner's import. Each
report is the other's mirror flow.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import Text, say
from xtfm._linalg.blocks import Array
from xtfm._readers.codes.countries import Country, stands_in_for

from .axis import Axis
from .flows import AREAS, Columns, Flows, Report
from .interpreter import EXPORT, IMPORT
from .overlaps import keep_rows

#: The directions that each value of `reported_by` reads. Rows of a second are mirror flows.
DIRECTIONS = {"exporter": (EXPORT,), "importer": (IMPORT,), "either": (EXPORT, IMPORT)}


def _available_choices(flows: Flows) -> list[str]:
    """List the values of `reported_by` for which the files have rows."""
    present = {report.direction for report in flows.reports}
    return [choice for choice, read in DIRECTIONS.items() if present.intersection(read)]


def choose_reported_by(flows: Flows, reported_by: str | None) -> str:
    """Refuse a direction that the files lack. By default take exports if there are any."""
    present = _available_choices(flows)
    layout = flows.layouts[0]
    if not present:
        remedy: Text = "Download exports or imports."
        if layout.units == "t":
            remedy = say("Download weights, or leave out {measure}.")
        elif layout.indicator:
            remedy = say(
                "Download their values, or if the rows are weights, pass {measure}.",
                measure="quantity",
            )
        raise InputError(
            f"The files have no row with exports or imports in {layout.units}. "
            f"Re-exports are not read.",
            remedy,
        )
    if reported_by is None or reported_by in present:
        return reported_by or present[0]
    raise InputError(
        say(
            "{reported_by}, but the files have no {} rows ({}).",
            reported_by.removesuffix("er"),
            layout.name,
            reported_by=reported_by,
        ),
        say("Pass {reported_by}, or leave it out.", reported_by=present[0]),
    )


def suggest_mirror(
    flows: Flows,
    reported_by: str,
    chunks: Sequence[Columns],
    unified: Sequence[Country],
    selected: Sequence[str] | None,
) -> Text:
    """Word a hint to read the mirror flows instead, if any of them would be kept."""
    mirror = {"exporter": "importer", "importer": "exporter"}.get(reported_by)
    if mirror is None or mirror not in _available_choices(flows):
        return ""
    labels = [country.label for country in unified]
    positions = Axis.of(selected or labels, labels).positions
    is_allowed = [bool(selected) or not country.is_aggregate for country in unified]
    is_partner = (positions >= 0) & is_allowed
    for columns in chunks:
        rows = columns["direction"] == DIRECTIONS[mirror][0]
        rows &= is_partner[columns["partner"]]
        reporters, partners = (positions[columns[area][rows]] for area in AREAS)
        if ((reporters >= 0) & (reporters != partners)).any():
            return say(", or pass {reported_by}", reported_by=mirror)
    return ""


class Reporting:
    """Who reported in which period, which decides whether an absent row means zero."""

    def __init__(
        self,
        reported_by: str,
        reports: Sequence[Report],
        time: Axis,
        unified: Sequence[Country],
    ) -> None:
        self._reported_by = reported_by
        self._time = time
        self._unified = unified
        self._labels = [country.label for country in unified]
        bilateral = [report for report in reports if not report.with_aggregate]
        #: Whether there are finer codes than TOTAL, whose rows are then left out.
        self.is_detailed = not all(report.is_total for report in bilateral or reports)
        self._reports = [
            r for r in reports if r.is_total != self.is_detailed and not r.is_missing
        ]

    def _has_reported(
        self, direction: int, labels: Sequence[str], bilateral: bool
    ) -> Array:
        """Mark, as ``(periods, labels)``, who gave a value for some partner.

        With `bilateral`, that partner must be a country rather than an aggregate.
        """
        positions = Axis.of(labels, self._labels).positions
        # The last column takes the position -1.
        has_reported = np.zeros((len(self._time.labels), len(labels) + 1), bool)
        for report in self._reports:
            is_excluded = bilateral and report.with_aggregate
            if report.direction == direction and not is_excluded:
                period = self._time.positions[report.period]
                has_reported[period, positions[report.reporter]] = True
        return has_reported[:, :-1]

    def keep_direction(self, columns: Columns) -> None:
        """Keep the rows of the chosen direction.

        Under "either", mirror flows are flipped into exports, and are kept for the
        periods in which their exporter reported nothing.
        """
        if self._reported_by != "either":
            keep_rows(columns, columns["direction"] == DIRECTIONS[self._reported_by][0])
            return
        is_mirror = columns["direction"] == IMPORT
        reporter, partner = columns["reporter"], columns["partner"]
        columns["reporter"] = np.where(is_mirror, partner, reporter)
        columns["partner"] = np.where(is_mirror, reporter, partner)
        exporters = Axis.of(sorted(set(self._labels)), self._labels)
        has_exports = self._has_reported(EXPORT, exporters.labels, bilateral=True)[
            self._time.positions[columns["period"]],
            exporters.positions[columns["reporter"]],
        ]
        has_value = ~np.isnan(columns["value"])
        keep_rows(columns, np.where(is_mirror, ~has_exports, has_exports | has_value))

    def unreported(self, labels: Mapping[str, Sequence[str]]) -> Array:
        """Mark, as ``(periods, reporters, partners)``, where no row means NaN, not 0."""
        aggregates = {c.label for c in self._unified if c.is_aggregate}

        def is_silent(direction: int, reporter: str, partner: str) -> Array:
            is_country = np.array(
                [label not in aggregates for label in labels[partner]]
            )
            with_country, with_any = (
                self._has_reported(direction, labels[reporter], bilateral)[..., None]
                for bilateral in (True, False)
            )
            return ~np.where(is_country, with_country, with_any)

        unreported = is_silent(DIRECTIONS[self._reported_by][0], "reporter", "partner")
        if self._reported_by == "either":
            unreported &= is_silent(IMPORT, "partner", "reporter").swapaxes(1, 2)
        return unreported

    def listed_elsewhere(
        self, chunks: Sequence[Columns], labels: Sequence[str]
    ) -> Array:
        """Mark the flows that may be listed under a partner which was not selected.

        Trade with Belgium was once listed under Belgium-Luxembourg. The result is
        ``(periods, labels, labels)``.
        """
        elsewhere = np.zeros((len(self._time.labels), len(labels), len(labels)), bool)
        positions = Axis.of(labels, self._labels).positions
        unselected = np.flatnonzero(positions < 0).tolist()
        selected = np.flatnonzero(positions >= 0).tolist()
        for other, partner in product(unselected, selected):
            if not stands_in_for(self._unified[other], self._unified[partner]):
                continue
            for columns in chunks:
                rows = columns["partner"] == other
                rows &= positions[columns["reporter"]] >= 0
                periods = self._time.positions[columns["period"][rows]]
                reporters = positions[columns["reporter"][rows]]
                elsewhere[periods, reporters, positions[partner]] = True
        return elsewhere
