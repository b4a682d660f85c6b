"""The periods and countries of the result, and the rows that count towards it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._base.messages import Text, quote_items, say
from xtfm._linalg.blocks import Array
from xtfm._readers.codes.commodities import TOTAL
from xtfm._readers.codes.countries import Country, select, unify
from xtfm._time.text.spellings import period_readings

from .axis import Axis
from .flows import AREAS, Columns, Flows, Report
from .overlaps import Overlaps, keep_rows
from .reporting_direction import DIRECTIONS, Reporting, suggest_mirror


@dataclass(frozen=True)
class CountedRows:
    """Rows in which each flow counts once. They hold positions along `axes`."""

    #: The rows, in runs of consecutive periods.
    chunks: list[Columns]
    #: Periods, and places of which several may share a label.
    axes: dict[str, Axis]
    #: The labels of the reporters and of the partners in the result.
    labels: dict[str, list[str]]
    countries: Sequence[Country]
    #: The labels of the aggregates that were left out.
    dropped: set[str]
    reporting: Reporting
    #: The periods and pairs whose trade may be under another country's name.
    elsewhere: Array | None
    #: The sum of the domestic flows that were dropped, or None if they are kept.
    domestic: float | None


def _time_axis(texts: Sequence[str], reports: Sequence[Report]) -> Axis:
    """Parse the periods, and make an axis of those that have reports.

    Periods of another length are left out if they have no value, as the annual columns
    of a wide file whose rows are monthly.
    """
    options = [
        periods
        for periods in period_readings(texts, is_time=True)
        if all(p.start.day == 1 for p in periods)
    ]
    if len(options) != 1:
        raise InputError(
            f"The periods {quote_items(texts)} cannot all be read in one way as the starts of "
            f"years or months.",
            "Write them like 2022 or 2022-01.",
        )
    [periods] = options
    # A spreadsheet turns months into the dates that they start on.
    lengths = [period.span.replace("day", "month") for period in periods]
    used = {report.period for report in reports}
    with_values = {report.period for report in reports if not report.is_missing}
    spans = {lengths[k]: texts[k] for k in sorted(with_values or used)}
    if len(spans) > 1:
        raise InputError(
            f"The files mix periods of different lengths, such as "
            f"{quote_items(spans.values())}, which would count trade twice.",
            "Keep one frequency.",
        )
    starts = {k: p.start for k, p in enumerate(periods) if lengths[k] in spans}
    labels = sorted({starts[k] for k in used if k in starts})
    return Axis.of(labels, [starts.get(k) for k in range(len(periods))])


def _country_labels(
    seen: Mapping[str, Sequence[Country]], mirror_hint: Text
) -> dict[str, list[str]]:
    """Give the reporters and partners that are kept if the user names none."""
    kept = {
        area: sorted({c.label for c in seen[area] if not c.is_aggregate})
        for area in AREAS
    }
    every = {area: sorted({c.label for c in seen[area]}) for area in AREAS}
    if not kept["partner"]:
        raise InputError(
            f"The only partners are aggregates: {quote_items(every['partner'])}.",
            say("Download single countries as partners{}.", mirror_hint),
        )
    # A bloc that is the only kind of reporter overlaps with no country on its axis.
    return kept | {"reporter": kept["reporter"] or every["reporter"]}


def _place_axis(
    unified: Sequence[Country], labels: Sequence[str], are_selected: bool
) -> Axis:
    """Make an axis of the places behind some labels, and the parts of selected ones."""
    order = {label: position for position, label in enumerate(labels)}
    countries = list(dict.fromkeys(unified))
    members = [c for c in countries if c.label in order]
    members.sort(key=lambda country: order[country.label])
    wholes = {c.place.name for c in members if c.place and are_selected}
    others = [c for c in countries if c.label not in order]
    parts = [c for c in others if c.place and c.place.part_of in wholes]
    return Axis.of(members + parts, unified)


def _keep_wanted(
    columns: Columns, axes: Mapping[str, Axis], is_usable_code: Array
) -> None:
    """Turn entries into positions, and drop the rows that have none."""
    for name, axis in axes.items():
        columns[name] = axis.positions[columns[name]]
    listed = (columns["reporter"] >= 0) & (columns["partner"] >= 0)
    keep_rows(columns, listed & is_usable_code[columns["code"]])


def _drop_domestic(
    flows: Flows, columns: Columns, axes: Mapping[str, Axis], labels: Sequence[str]
) -> float:
    """Drop the rows from a country to itself, and give the sum of those of `labels`."""
    reporters, partners = ([c.label for c in axes[area].labels] for area in AREAS)
    home = Axis.of(partners, reporters).positions[columns["reporter"]]
    abroad = home != Axis.of(partners, partners).locate(columns["partner"])
    if abroad.all():
        return 0.0
    domestic = dict(columns)
    keep_rows(domestic, ~abroad & np.isin(partners, labels)[columns["partner"]])
    keep_rows(columns, abroad)
    return Overlaps(flows, domestic, axes).total() if len(domestic["value"]) else 0.0


def distinct_entries(chunks: Sequence[Columns], name: str) -> list[int]:
    """List the entries that a field has in any chunk."""
    return sorted({k for columns in chunks for k in pd.unique(columns[name]).tolist()})


def _drop_double_counts(
    flows: Flows, columns: Columns, axes: Mapping[str, Axis], are_selected: bool
) -> dict[str, set[str]]:
    """Drop repeated and overlapping rows, and give each area's labels that lost some."""
    overlaps = Overlaps(flows, columns, axes)
    overlaps.drop_repeats()
    overlaps.check_revisions()
    return {area: overlaps.drop_wholes(area, are_selected) for area in AREAS}


def count_once(
    flows: Flows,
    reported_by: str,
    countries: Sequence[str] | None,
    domestic: bool,
    left_out: Sequence[int],
) -> CountedRows:
    """Select the rows, but for the codes `left_out`, and drop repeats and totals."""
    reports = [r for r in flows.reports if r.direction in DIRECTIONS[reported_by]]
    time = _time_axis(flows.periods.meanings, reports)
    reports = [report for report in reports if time.positions[report.period] >= 0]
    unified = unify(flows.countries.meanings)
    selected = None
    if countries is not None:
        selected, unified = select(countries, flows.countries.meanings, unified)
    reporting = Reporting(reported_by, reports, time, unified)
    chunks = flows.rows.take_in_parts("period", time.positions)
    mirror_hint = suggest_mirror(flows, reported_by, chunks, unified, selected)
    for columns in chunks:
        reporting.keep_direction(columns)
        if left_out:
            keep_rows(columns, ~np.isin(columns["code"], left_out))

    if selected is None:
        seen = {a: [unified[k] for k in distinct_entries(chunks, a)] for a in AREAS}
        labels = _country_labels(seen, mirror_hint)
        dropped = {c.label for a in AREAS for c in seen[a] if c.label not in labels[a]}
        elsewhere = None
    else:
        labels = dict.fromkeys(AREAS, selected)
        dropped = {c.label for c in unified if c.is_aggregate} - set(selected)
        elsewhere = reporting.listed_elsewhere(chunks, selected)
    axes = {"period": time}
    for area in AREAS:
        axes[area] = _place_axis(unified, labels[area], bool(selected))

    is_total = np.array([code == TOTAL for code in flows.codes.meanings])
    lost_rows: dict[str, set[str]] = {area: set() for area in AREAS}
    domestic_sum = 0.0
    for columns in chunks:
        _keep_wanted(columns, axes, is_total != reporting.is_detailed)
        if not domestic:
            domestic_sum += _drop_domestic(flows, columns, axes, labels["partner"])
        if len(columns["value"]):
            losers = _drop_double_counts(flows, columns, axes, bool(selected))
            lost_rows = {area: lost_rows[area] | losers[area] for area in AREAS}
        del columns["row"], columns["file"]

    for area in AREAS:
        members = [country.label for country in axes[area].labels]
        if lost_rows[area] and not selected:
            remaining = {members[k] for k in distinct_entries(chunks, area)}
            emptied = lost_rows[area] - remaining
            labels[area] = [label for label in labels[area] if label not in emptied]
            dropped |= emptied
        has_label = Axis.of(labels[area], members).positions >= 0
        if not has_label.all():
            for columns in chunks:
                keep_rows(columns, has_label[columns[area]])

    chunks = [columns for columns in chunks if len(columns["value"])]
    if not chunks:
        kind = "trade" if reported_by == "either" else reported_by.removesuffix("er")
        remedy = say("Choose other countries{}.", mirror_hint)
        if domestic_sum:
            remedy = say(
                "They have only domestic flows, which {domestic} keeps.", domestic=True
            )
        raise InputError(
            f"The files have no {kind} row between two of {quote_items(labels['partner'])}.",
            remedy,
        )
    dropped_sum = None if domestic else domestic_sum
    return CountedRows(
        chunks, axes, labels, unified, dropped, reporting, elsewhere, dropped_sum
    )
