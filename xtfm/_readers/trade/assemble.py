"""From counted rows to an array by period, exporter, importer and commodity."""

from collections.abc import Mapping, Sequence
from itertools import compress
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import ZeroFillWarning, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import Argument, Message, first_few, say
from xtfm._labels.frame import label_text
from xtfm._linalg.blocks import Array
from xtfm._options.reading import Grouping
from xtfm._readers.codes import commodities as hs
from xtfm._readers.codes import revisions
from xtfm._readers.codes.countries import Country
from xtfm._readers.tables.rows import check_size, flat_index

from .axis import Axis
from .cells import DenseCells, SparseCells
from .counting import AREAS, Columns, CountedRows, distinct
from .flows import Flows
from .interpreter import IMPORT
from .overlaps import Overlaps
from .sides import Lifespans

DIMS = ("time", "exporter", "importer", "commodity")


class _Grouping:
    """The commodity axis, and the way of each row onto it."""

    def __init__(self, flows: Flows, rows: CountedRows, commodities: Grouping) -> None:
        self._flows, self._axes, texts = flows, rows.axes, flows.codes.meanings
        codes = [texts[at] for at in distinct(rows.parts, "code")]
        items, groups = hs.group(codes, commodities, flows.system)
        self.axis = Axis.of(items, [groups.get(text) for text in texts])
        self.fine = (
            hs.fine_labels(items, commodities) if flows.system == revisions.HS else []
        )
        #: The most terms, other than zero or unknown, that a row can make.
        self.terms_per_row = min(2, len(set(map(len, codes))))
        self._too_coarse = [
            (texts.index(code), items.index(name))
            for code, names in hs.groups_within(
                codes, commodities, flows.system
            ).items()
            for name in names
        ]

    def terms(self, columns: Columns) -> tuple[Array | slice, Array, Array]:
        """Give the terms that add up to the groups: each one's row, group and value."""
        overlaps = Overlaps(self._flows, columns, self._axes)
        enclosing = overlaps.enclosing_codes()
        groups, values = self.axis.positions[columns["code"]], columns["value"]
        if enclosing is None and not self._too_coarse:
            return slice(None), groups, values
        if enclosing is None:
            enclosing = np.full(len(values), -1)
        # A row inside a coarser one moves its value from that row's group to its own.
        outer = np.where(enclosing >= 0, self.axis.positions[enclosing], groups)
        moved = np.flatnonzero(outer != groups)
        counted = np.flatnonzero((outer != groups) | (enclosing < 0))
        found = [
            (counted, groups[counted], values[counted]),
            (moved, outer[moved], -values[moved]),
        ]
        for code, group in self._too_coarse:
            rows = overlaps.unsplit(code, enclosing)
            found.append((rows, np.full(len(rows), group), np.full(len(rows), np.nan)))
        rows, groups, values = map(np.concatenate, zip(*found, strict=True))
        return rows, groups, values

    def warn_of_revisions(self, parts: Sequence[Columns]) -> None:
        """Warn of fine codes that only some revisions of the HS have."""
        # Except in BACI, codes of no named revision are those of their year.
        dated, starts = (
            not self._flows.layouts[0].reconciled,
            self._axes["period"].labels,
        )
        named = [detail.revision for detail in self._flows.details.meanings]
        by_year = [revisions.in_force(start.year) if dated else "" for start in starts]
        axis = Axis.of(sorted({*named, *by_year} - {""}), named)
        if len(axis.labels) < 2 or not self.fine:
            return
        of_period = Axis.of(axis.labels, by_year).positions
        texts = self._flows.codes.meanings
        # The last row takes the position -1.
        seen = np.zeros((len(axis.labels) + 1, len(texts)), bool)
        users = np.zeros((len(seen), len(self._axes["reporter"].labels)), bool)
        for columns in parts:
            used = axis.positions[columns["detail"]]
            used = np.where(used >= 0, used, of_period[columns["period"]])
            seen[used, columns["code"]] = users[used, columns["reporter"]] = True
        pairs = zip(axis.labels, seen, strict=False)
        fine = dict(
            zip(
                Axis.of(self.axis.labels, self.fine).positions.tolist(),
                self.fine,
                strict=True,
            )
        )
        revisions.warn_of_changes(
            {name: set(compress(texts, row)) for name, row in pairs if row.any()},
            {
                text: fine[at]
                for text, at in zip(texts, self.axis.positions.tolist(), strict=True)
                if at in fine
            },
            has_switch=bool(users[:-1].sum(axis=0).max() > 1),
        )


def _smaller(labels: Mapping[str, Sequence[str]], can_be_grouped: bool) -> Message:
    """Say how to get a smaller array."""
    pair = list(dict.fromkeys([labels["reporter"][0], *labels["partner"]]))[:2]
    groups = say(
        " pass {} or {},",
        Argument("commodities", "sections"),
        Argument("commodities", "chapters"),
    )
    return say(
        "Keep only its flows, with {sparse}. Or select some, as in {countries},{} or read "
        "fewer files.",
        groups if can_be_grouped else "",
        sparse=True,
        countries=pair,
    )


def _warn_of_zeros(
    unknown: Array, n_missing: int, extinct: Sequence[str], rows: CountedRows, side: str
) -> None:
    """Name what a sparse array holds as zero, though it is not known to be."""
    absent = np.argwhere(unknown.any(axis=2))
    reporters, starts = rows.labels["reporter"], rows.axes["period"].labels
    named = (
        f"{reporters[at]} in {label_text(pd.Timestamp(starts[t]))}" for t, at in absent
    )
    found = [f"unreported flows of {first_few(named, len(absent))}"] * bool(len(absent))
    found += [f"{n_missing:,} missing values"] * bool(n_missing)
    found += [
        f"flows of {first_few(extinct, len(extinct))} in periods when they did not exist"
    ] * bool(extinct)
    if found:
        mirror = say(
            "Pass {reported_by} to fill them from partners, or select",
            reported_by="either",
        )
        warn(
            ZeroFillWarning(
                f"A sparse array holds no NaN, so these count as zero: {'; '.join(found)}.",
                say(
                    "{} countries and periods that are reported.",
                    "Select" if side == "either" or not len(absent) else mirror,
                ),
            )
        )


def _names(labels: Sequence[str], countries: Sequence[Country]) -> list[str]:
    names = {c.label: c.place.name for c in reversed(countries) if c.place}
    names |= {c.label: c.name for c in countries if c.name}
    return [names.get(label, label) for label in labels]


def assemble(
    flows: Flows,
    side: str,
    rows: CountedRows,
    commodities: Grouping,
    sparse: bool,
    max_bytes: float | None,
) -> xr.DataArray:
    """Build the labelled array, and let go of the rows."""
    grouping, labels, layout = (
        _Grouping(flows, rows, commodities),
        rows.labels,
        flows.layouts[0],
    )
    areas = AREAS[::-1] if side == "importer" else AREAS
    every = (
        pd.DatetimeIndex(rows.axes["period"].labels),
        *(labels[a] for a in areas),
        grouping.axis.labels,
    )
    coords, shape = dict(zip(DIMS, every, strict=True)), tuple(map(len, every))
    if sparse:
        check_memory(
            prod(shape[:3]), "The pairs of countries", "Select some countries."
        )
    else:
        check_size(
            dict(zip(DIMS, shape, strict=True)),
            max_bytes,
            _smaller(labels, bool(grouping.fine)),
        )
    grouping.warn_of_revisions(rows.parts)
    most = grouping.terms_per_row * sum(len(columns["value"]) for columns in rows.parts)
    cells = SparseCells(shape, most) if sparse else DenseCells(shape)

    owners = {
        a: Axis.of(labels[a], [c.label for c in rows.axes[a].labels]) for a in AREAS
    }
    unknown = rows.reporting.unreported(labels)
    elsewhere, total, outside, mirrored = rows.elsewhere, 0.0, 0.0, 0.0
    lifespans = Lifespans(rows.axes["period"], labels, rows.countries)
    own = np.equal.outer(*(np.array(labels[area], object) for area in AREAS))
    # A country's domestic flows are known only in the periods in which it gives one.
    unknown_own, at_home = np.tile(own, (shape[0], 1, 1)), rows.domestic or 0.0
    while rows.parts:
        columns = rows.parts.pop(0)
        at, groups, values = grouping.terms(columns)
        place = {"period": columns["period"][at]} | {
            a: owners[a].place(columns[a][at]) for a in AREAS
        }
        if elsewhere is not None:
            elsewhere[tuple(positions[values != 0] for positions in place.values())] = (
                False
            )
        lifespans.note(place, values)
        if rows.domestic is None:
            home = own[place["reporter"], place["partner"]] & ~np.isnan(values)
            unknown_own[tuple(positions[home] for positions in place.values())] = False
            at_home += float(values[home].sum())
        total += float(np.nansum(values))
        if side == "either":
            mirrored += float(np.nansum(values[columns["direction"][at] == IMPORT]))
        flat = flat_index(
            [*(place[name] for name in ("period", *areas)), groups], shape
        )
        if (stray := groups < 0).any():
            outside += float(np.nansum(values[stray]))
            flat, values = flat[~stray], values[~stray]
        cells.add(flat, values)

    if elsewhere is not None:
        unknown |= elsewhere
    unknown, absent = np.where(own, unknown_own, unknown), lifespans.absent_pairs()
    if isinstance(cells, SparseCells):
        expected = absent if rows.domestic is None else absent | own
        _warn_of_zeros(
            unknown & ~expected, cells.n_missing, lifespans.absent_labels(), rows, side
        )
    unknown |= absent
    whole = total + (rows.domestic or 0.0)
    attrs = {
        "long_name": "trade",
        **({"units": layout.units} if layout.units else {}),
        "source": ", ".join(dict.fromkeys(each.name for each in flows.layouts)),
        "reported_by": "; ".join(
            sorted(
                {
                    "both, reconciled" if each.reconciled else side
                    for each in flows.layouts
                }
            )
        ),
        "dropped_aggregates": ", ".join(sorted(rows.dropped)),
        "value_outside_groups": outside,
        "share_outside_groups": outside / total if total else 0.0,
        "value_domestic": at_home,
        "share_domestic": at_home / whole if whole else 0.0,
    }
    if side == "either":
        attrs |= {
            "value_from_mirror": mirrored,
            "share_from_mirror": mirrored / total if total else 0.0,
        }
    names = {
        f"{dim}_name": (dim, _names(coords[dim], rows.countries)) for dim in DIMS[1:3]
    }
    values = cells.finish(unknown.swapaxes(1, 2) if side == "importer" else unknown)
    return xr.DataArray(values, coords | names, DIMS, "trade", attrs)
