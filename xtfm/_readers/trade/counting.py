"""The periods and countries of the result, and the rows that count towards it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._base.messages import Text, quoted, say
from xtfm._linalg.blocks import Array
from xtfm._readers.codes.commodities import TOTAL
from xtfm._readers.codes.countries import Country, select, unify
from xtfm._time.text.spellings import readings

from .axis import Axis
from .flows import Flows
from .overlaps import Overlaps, keep_rows
from .sides import SIDES, Reporting, other_side

AREAS = ("reporter", "partner")
Columns = dict[str, Array]


@dataclass(frozen=True)
class CountedRows:
    """Rows in which each flow counts once. They hold positions along `axes`."""

    #: Each has the rows of a run of periods.
    parts: list[Columns]
    #: Periods, and places of which several may share a label.
    axes: dict[str, Axis]
    labels: dict[str, list[str]]
    countries: Sequence[Country]
    dropped: set[str]
    reporting: Reporting
    #: The periods and pairs whose trade may be under another country's name.
    elsewhere: Array | None
    #: The sum of the domestic flows that were dropped, or None if they are kept.
    domestic: float | None


def _time_axis(texts: Sequence[str], used: set[int]) -> Axis:
    options = [
        found
        for found in readings(texts, is_time=True)
        if all(p.start.day == 1 for p in found)
    ]
    if len(options) != 1:
        raise InputError(
            f"The periods {quoted(texts)} cannot all be read in one way as the starts of "
            f"years or months.",
            "Write them like 2022 or 2022-01.",
        )
    [periods] = options
    # A spreadsheet turns months into the dates that they start on.
    spans = {periods[at].span.replace("day", "month"): texts[at] for at in sorted(used)}
    if len(spans) > 1:
        raise InputError(
            f"The files mix periods of different lengths, such as "
            f"{quoted(spans.values())}, which would count trade twice.",
            "Keep one frequency.",
        )
    return Axis.of(
        sorted({periods[at].start for at in used}), [p.start for p in periods]
    )


def _country_labels(
    seen: Mapping[str, Sequence[Country]], other_side: Text
) -> dict[str, list[str]]:
    """Give the reporters and partners that are kept if the user names none."""
    kept = {a: sorted({c.label for c in seen[a] if not c.is_aggregate}) for a in AREAS}
    every = {area: sorted({c.label for c in seen[area]}) for area in AREAS}
    if not kept["partner"]:
        raise InputError(
            f"The only partners are aggregates: {quoted(every['partner'])}.",
            say("Download single countries as partners{}.", other_side),
        )
    # A bloc that is the only kind of reporter overlaps with no country on its axis.
    return kept | {"reporter": kept["reporter"] or every["reporter"]}


def _members(unified: Sequence[Country], labels: Sequence[str], chosen: bool) -> Axis:
    """List the places behind some labels, and the parts of those that a user chose."""
    order = {label: at for at, label in enumerate(labels)}
    every = list(dict.fromkeys(unified))
    members = sorted(
        (c for c in every if c.label in order), key=lambda c: order[c.label]
    )
    wholes = {c.place.name for c in members if c.place and chosen}
    parts = [
        c
        for c in every
        if c.label not in order and c.place and c.place.part_of in wholes
    ]
    return Axis.of(members + parts, unified)


def _keep_wanted(
    columns: dict[str, Array], axes: Mapping[str, Axis], usable: Array
) -> None:
    """Turn entries into positions, and drop the rows that have none."""
    for name, axis in axes.items():
        columns[name] = axis.positions[columns[name]]
    listed = (columns["reporter"] >= 0) & (columns["partner"] >= 0)
    keep_rows(columns, listed & usable[columns["code"]])


def _drop_domestic(
    flows: Flows, columns: Columns, axes: Mapping[str, Axis], labels: Sequence[str]
) -> float:
    """Drop the rows from a country to itself, and give the sum of those of `labels`."""
    reporters, partners = ([c.label for c in axes[area].labels] for area in AREAS)
    home = Axis.of(partners, reporters).positions[columns["reporter"]]
    abroad = home != Axis.of(partners, partners).place(columns["partner"])
    if abroad.all():
        return 0.0
    own = dict(columns)
    keep_rows(own, ~abroad & np.isin(partners, labels)[columns["partner"]])
    keep_rows(columns, abroad)
    return Overlaps(flows, own, axes).total() if len(own["value"]) else 0.0


def distinct(parts: Sequence[Columns], name: str) -> list[int]:
    """List the entries that a column has."""
    return sorted({at for columns in parts for at in pd.unique(columns[name]).tolist()})


def count_once(
    flows: Flows,
    side: str,
    countries: Sequence[str] | None,
    domestic: bool,
    left_out: Sequence[int],
) -> CountedRows:
    """Select the rows, but for the codes `left_out`, and drop repeats and totals."""
    reports = [report for report in flows.reports if report.direction in SIDES[side]]
    time = _time_axis(flows.periods.meanings, {report.period for report in reports})
    unified, named = unify(flows.countries.meanings), None
    if countries is not None:
        named, unified = select(countries, flows.countries.meanings, unified)
    reporting = Reporting(side, reports, time, unified)
    parts = flows.rows.take_in_parts("period", time.positions)
    offer = other_side(flows, side, parts, unified, named)
    for columns in parts:
        reporting.keep_side(columns)
        if left_out:
            keep_rows(columns, ~np.isin(columns["code"], left_out))

    if named is None:
        seen = {area: [unified[at] for at in distinct(parts, area)] for area in AREAS}
        labels, elsewhere = _country_labels(seen, offer), None
        dropped = {c.label for a in AREAS for c in seen[a] if c.label not in labels[a]}
    else:
        labels, elsewhere = (
            dict.fromkeys(AREAS, named),
            reporting.listed_elsewhere(parts, named),
        )
        dropped = {c.label for c in unified if c.is_aggregate} - set(named)
    axes = {"period": time} | {
        a: _members(unified, labels[a], bool(named)) for a in AREAS
    }

    usable = np.array(
        [(code == TOTAL) != reporting.is_detailed for code in flows.codes.meanings]
    )
    thinned: dict[str, set[str]] = {area: set() for area in AREAS}
    at_home = 0.0
    for columns in parts:
        _keep_wanted(columns, axes, usable)
        if not domestic:
            at_home += _drop_domestic(flows, columns, axes, labels["partner"])
        if len(columns["value"]):
            overlaps = Overlaps(flows, columns, axes)
            overlaps.drop_repeats()
            overlaps.check_revisions()
            for area in AREAS:
                thinned[area] |= overlaps.drop_wholes(area, bool(named))
        del columns["row"], columns["file"]
    for area in AREAS:
        members = [country.label for country in axes[area].labels]
        if thinned[area] and not named:
            gone = thinned[area] - {members[at] for at in distinct(parts, area)}
            labels[area] = [label for label in labels[area] if label not in gone]
            dropped |= gone
        owners = Axis.of(labels[area], members).positions
        for columns in parts if (owners < 0).any() else ():
            keep_rows(columns, owners[columns[area]] >= 0)
    if not (parts := [columns for columns in parts if len(columns["value"])]):
        raise InputError(
            f"The files have no {'trade' if side == 'either' else side[:6]} row between "
            f"two of {quoted(labels['partner'])}.",
            say("They have only domestic flows, which {domestic} keeps.", domestic=True)
            if at_home
            else say("Choose other countries{}.", offer),
        )
    return CountedRows(
        parts,
        axes,
        labels,
        unified,
        dropped,
        reporting,
        elsewhere,
        None if domestic else at_home,
    )
