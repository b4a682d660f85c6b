"""Whose figures are read, and which flows nobody reported."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from xtfm._core.blocks import Array
from xtfm._errors import InputError
from xtfm._messages import Text, say
from xtfm._readers.codes.countries import Country, stands_in_for

from .axis import Axis
from .flows import Flows, Report
from .interpreter import EXPORT, IMPORT
from .overlaps import keep_rows

#: The flows that each choice reads. Rows stay as the first of them has reporter and partner.
SIDES = {"exporter": (EXPORT,), "importer": (IMPORT,), "either": (EXPORT, IMPORT)}


def _present(flows: Flows) -> list[str]:
    directions = {report.direction for report in flows.reports}
    return [side for side, read in SIDES.items() if directions.intersection(read)]


def choose_side(flows: Flows, reported_by: str | None) -> str:
    """Refuse a side that the files lack. By default take exports if there are any."""
    if not (present := _present(flows)):
        raise InputError(
            f"The files have no row with exports or imports in {flows.layouts[0].units}. "
            f"Re-exports are not read.",
            say("For tonnes, pass {measure}.", measure="quantity"),
        )
    if reported_by is None or reported_by in present:
        return reported_by or present[0]
    raise InputError(
        say(
            "{reported_by}, but the files have no {} rows ({}).",
            reported_by[:6],
            flows.layouts[0].name,
            reported_by=reported_by,
        ),
        say("Pass {reported_by}, or leave it out.", reported_by=present[0]),
    )


def other_side(flows: Flows, side: str) -> Text:
    """Offer the other side's figures, if the files have them."""
    others = [other for other in _present(flows) if other not in (side, "either")]
    if side == "either" or not others:
        return ""
    return say(", or pass {reported_by}", reported_by=others[0])


class Reporting:
    """Who reported in which period."""

    def __init__(
        self,
        side: str,
        reports: Sequence[Report],
        time: Axis,
        unified: Sequence[Country],
    ) -> None:
        self._side, self._time, self._unified = side, time, unified
        self._labels = [country.label for country in unified]
        # A TOTAL is used only if there is nothing finer.
        bilateral = [
            report for report in reports if not report.with_aggregate
        ] or reports
        self.is_detailed = not all(report.is_total for report in bilateral)
        self._reports = [
            r for r in reports if r.is_total != self.is_detailed and not r.is_missing
        ]

    def _reported(
        self, direction: int, labels: Sequence[str], bilateral: bool
    ) -> Array:
        """Mark the periods and labels with a value for any partner, or for any country."""
        positions = Axis.of(labels, self._labels).positions
        found = np.zeros((len(self._time.labels), len(labels) + 1), bool)
        for report in self._reports:
            if report.direction == direction and not (
                bilateral and report.with_aggregate
            ):
                found[
                    self._time.positions[report.period], positions[report.reporter]
                ] = True
        return found[:, :-1]

    def keep_side(self, columns: dict[str, Array]) -> None:
        """Keep the rows that are read, and turn mirror rows round."""
        if self._side != "either":
            keep_rows(columns, columns["direction"] == SIDES[self._side][0])
            return
        mirror, reporter, partner = (
            columns["direction"] == IMPORT,
            columns["reporter"],
            columns["partner"],
        )
        columns["reporter"] = np.where(mirror, partner, reporter)
        columns["partner"] = np.where(mirror, reporter, partner)
        distinct = Axis.of(sorted(set(self._labels)), self._labels)
        present = self._reported(EXPORT, distinct.labels, True)[
            self._time.positions[columns["period"]],
            distinct.positions[columns["reporter"]],
        ]
        keep_rows(
            columns, np.where(mirror, ~present, present | ~np.isnan(columns["value"]))
        )

    def unreported(self, labels: Mapping[str, Sequence[str]]) -> Array:
        """Mark the periods, reporters and partners for which no row means unknown, not 0."""
        aggregates = {
            country.label for country in self._unified if country.is_aggregate
        }

        def silent(direction: int, own: Sequence[str], others: Sequence[str]) -> Array:
            is_country = np.array([label not in aggregates for label in others])
            with_country, with_any = (
                self._reported(direction, own, b)[..., None] for b in (True, False)
            )
            return ~np.where(is_country, with_country, with_any)

        first, *second = SIDES[self._side]
        found = silent(first, labels["reporter"], labels["partner"])
        for direction in second:
            found &= silent(direction, labels["partner"], labels["reporter"]).swapaxes(
                1, 2
            )
        return found

    def listed_elsewhere(
        self, parts: Sequence[Mapping[str, Array]], labels: Sequence[str]
    ) -> Array:
        """Mark the periods and pairs whose partner has a stand-in that was not selected."""
        found = np.zeros((len(self._time.labels), len(labels), len(labels)), bool)
        positions = Axis.of(labels, self._labels).positions
        for other, own in product(
            np.flatnonzero(positions < 0).tolist(),
            np.flatnonzero(positions >= 0).tolist(),
        ):
            for columns in (
                parts if stands_in_for(self._unified[other], self._unified[own]) else ()
            ):
                rows = (columns["partner"] == other) & (
                    positions[columns["reporter"]] >= 0
                )
                periods = self._time.positions[columns["period"][rows]]
                found[periods, positions[columns["reporter"][rows]], positions[own]] = (
                    True
                )
        return found
