"""The commodity axis of the result, and how rows add up along it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._options.reading import Grouping
from xtfm._readers.codes import grouping, revisions

from .axis import Axis
from .counting import CountedRows, distinct_entries
from .flows import Columns, Flows
from .overlaps import Overlaps


class CommodityAxis:
    """The commodity groups, and the group of each code."""

    def __init__(self, flows: Flows, rows: CountedRows, commodities: Grouping) -> None:
        self._flows = flows
        self._axes = rows.axes
        all_codes = flows.codes.meanings
        codes = [all_codes[k] for k in distinct_entries(rows.chunks, "code")]
        self.labels, group_of = grouping.assign_groups(codes, commodities, flows.system)
        #: ``(codes,)``: the position of each code's group, or -1.
        self._groups = Axis.of(
            self.labels, list(map(group_of.get, all_codes))
        ).positions
        #: The labels that rest on HS codes finer than a chapter.
        self.fine_labels: list[str] = []
        if flows.system == revisions.HS:
            self.fine_labels = grouping.fine_labels(self.labels, commodities)
        #: The most terms, other than zero or unknown, that a row can make.
        self.terms_per_row = min(2, len(set(map(len, codes))))
        within = grouping.groups_within(codes, commodities, flows.system)
        #: Pairs of a code and a group that is only a part of it.
        self._too_coarse = [
            (all_codes.index(code), self.labels.index(name))
            for code, names in within.items()
            for name in names
        ]

    def terms(self, columns: Columns) -> tuple[Array | slice, Array, Array]:
        """Give the row, group and value of each term that is summed, each ``(terms,)``."""
        overlaps = Overlaps(self._flows, columns, self._axes)
        enclosing = overlaps.enclosing_codes()
        groups = self._groups[columns["code"]]
        values = columns["value"]
        if enclosing is None and not self._too_coarse:
            return slice(None), groups, values
        if enclosing is None:
            enclosing = np.full(len(values), -1)
        # A row inside a coarser one moves its value from that row's group to its own.
        outer = np.where(enclosing >= 0, self._groups[enclosing], groups)
        moved = np.flatnonzero(outer != groups)
        counted = np.flatnonzero((outer != groups) | (enclosing < 0))
        terms = [
            (counted, groups[counted], values[counted]),
            (moved, outer[moved], -values[moved]),
        ]
        for code, group in self._too_coarse:
            rows = overlaps.unsplit_rows(code, enclosing)
            terms.append((rows, np.full(len(rows), group), np.full(len(rows), np.nan)))
        rows, groups, values = map(np.concatenate, zip(*terms, strict=True))
        return rows, groups, values

    def warn_of_revisions(self, chunks: Sequence[Columns]) -> None:
        """Warn of fine codes that only some revisions of the HS have."""
        by_detail = [detail.revision for detail in self._flows.details.meanings]
        # Except in BACI, codes of no named revision are those of their year.
        is_baci = self._flows.layouts[0].reconciled
        starts = self._axes["period"].labels
        by_period = ["" if is_baci else revisions.in_force(t.year) for t in starts]
        names = sorted({*by_detail, *by_period} - {""})
        if len(names) < 2 or not self.fine_labels:
            return
        of_detail = Axis.of(names, by_detail).positions
        of_period = Axis.of(names, by_period).positions
        codes = self._flows.codes.meanings
        # A row for each revision, and a last one that takes the position -1.
        has_code = np.zeros((len(names) + 1, len(codes)), bool)
        has_reporter = np.zeros(
            (len(names) + 1, len(self._axes["reporter"].labels)), bool
        )
        for columns in chunks:
            revision = of_detail[columns["detail"]]
            revision = np.where(revision >= 0, revision, of_period[columns["period"]])
            has_code[revision, columns["code"]] = True
            has_reporter[revision, columns["reporter"]] = True
        used = zip(names, has_code[:-1], strict=True)
        positions = Axis.of(self.labels, self.fine_labels).positions.tolist()
        fine = dict(zip(positions, self.fine_labels, strict=True))
        groups = zip(codes, self._groups.tolist(), strict=True)
        revisions.warn_of_changes(
            {name: set(compress(codes, row)) for name, row in used if row.any()},
            {code: fine[group] for code, group in groups if group in fine},
            has_switch=bool(has_reporter[:-1].sum(axis=0).max() > 1),
        )
