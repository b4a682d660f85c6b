"""Whose figures are read, and which flows nobody reported."""

from collections.abc import Mapping, Sequence
from itertools import compress, product

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import Text, say
from xtfm._linalg.blocks import Array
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
            say("Download weights, or leave out {measure}.", measure="quantity")
            if flows.layouts[0].units == "t"
            else say(
                "Download their values, or if the rows are weights, pass {measure}.",
                measure="quantity",
            )
            if flows.layouts[0].indicator
            else "Download exports or imports.",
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


def other_side(
    flows: Flows,
    side: str,
    parts: Sequence[Mapping[str, Array]],
    unified: Sequence[Country],
    named: Sequence[str] | None,
) -> Text:
    """Offer the other side's figures, if they have a row that would be kept."""
    others = [other for other in _present(flows) if other not in (side, "either")]
    if side == "either" or not others:
        return ""
    labels = [country.label for country in unified]
    places = Axis.of(named or labels, labels).positions
    is_partner = (places >= 0) & [bool(named) or not c.is_aggregate for c in unified]
    for columns in parts:
        rows = columns["direction"] == SIDES[others[0]][0]
        rows &= is_partner[columns["partner"]]
        reporters, partners = (
            places[columns[a][rows]] for a in ("reporter", "partner")
        )
        if ((reporters >= 0) & (reporters != partners)).any():
            return say(", or pass {reported_by}", reported_by=others[0])
    return ""


class Lifespans:
    """Finds the periods in which a country did not exist yet, or no longer.

    Databases use some codes beyond those years, so a country that has trade exists.
    """

    def __init__(
        self,
        time: Axis,
        labels: Mapping[str, Sequence[str]],
        unified: Sequence[Country],
    ) -> None:
        self._labels = sorted({label for own in labels.values() for label in own})
        self._positions = {
            area: Axis.of(self._labels, own).positions for area, own in labels.items()
        }
        spans: dict[str, list[tuple[float, float]]] = {}
        for country in unified:
            spans.setdefault(country.label, []).append(
                country.place.years if country.place else (-np.inf, np.inf)
            )
        years = np.array([start.year for start in time.labels])[:, np.newaxis]
        self._early = years < [min(spans[label])[0] for label in self._labels]
        self._late = years > [
            max(end for _, end in spans[label]) for label in self._labels
        ]
        self._is_doubted = np.asarray((self._early | self._late).any(axis=0))
        self._trades = np.zeros_like(self._late)

    def note(self, place: Mapping[str, Array], values: Array) -> None:
        """Note who has trade, given each row's period, reporter and partner."""
        for area, positions in self._positions.items():
            if (is_doubted := self._is_doubted[positions]).any():
                rows = np.flatnonzero(is_doubted.take(place[area]))
                rows = rows[abs(values[rows]) > 0]
                self._trades[place["period"][rows], positions[place[area][rows]]] = True

    def _absent(self) -> Array:
        has_begun = np.logical_or.accumulate(self._trades)
        return np.asarray((self._early & ~has_begun) | (self._late & ~self._trades))

    def absent_pairs(self) -> Array:
        """Mark the periods, reporters and partners of which either did not exist."""
        first, second = (self._absent()[:, own] for own in self._positions.values())
        return np.asarray(first[:, :, np.newaxis] | second[:, np.newaxis])

    def absent_labels(self) -> list[str]:
        """List the countries that did not exist in some period."""
        return list(compress(self._labels, np.asarray(self._absent().any(axis=0))))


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
