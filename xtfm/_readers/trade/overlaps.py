"""Counting each flow once, when a file holds it whole and in parts."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._linalg.blocks import Array
from xtfm._readers.codes.commodities import ancestors
from xtfm._readers.codes.countries import Country
from xtfm._readers.codes.revisions import NAMES
from xtfm._readers.tables.rows import flat_index

from .axis import Axis
from .flows import AREAS, Columns, Flows

#: The length of the finest international code. Longer ones are a country's own tariff lines.
_HS_DIGITS = 6
#: Parts match their whole within this share of it, which allows for rounding.
_ROUNDING_TOLERANCE = 1e-3


def keep_rows(columns: Columns, keep: Array | None) -> None:
    """Keep some rows, in place so that only one column is copied at a time."""
    if keep is not None and not keep.all():
        for name in columns:
            column = columns[name]
            if column.strides == (0,):  # A constant column stays a broadcast view.
                columns[name] = column[: np.count_nonzero(keep)]
            else:
                columns[name] = column[keep]


class Overlaps:
    """Drops the rows that would count a flow twice. Countries are still distinct places."""

    def __init__(
        self, flows: Flows, columns: Columns, axes: Mapping[str, Axis]
    ) -> None:
        self._flows = flows
        self._columns = columns
        self._axes = axes
        self._sizes = {name: len(axis.labels) for name, axis in axes.items()}
        self._sizes["code"] = len(flows.codes.meanings)

    def _keys(self, rows: Array | slice = slice(None), without: str = "") -> Array:
        """Give one integer for each row's period, pair and code, but for the field `without`."""
        sizes = {name: n for name, n in self._sizes.items() if name != without}
        return flat_index(
            [self._columns[name][rows] for name in sizes], list(sizes.values())
        )

    def _flow_keys(self, rows: Array, area: str, is_whole: Array) -> Array:
        """Give rows the same key if they differ only in `area`.

        If a whole and its parts come in codes of other lengths, chapters are compared.
        """
        code_lengths = np.array(list(map(len, self._flows.codes.meanings)))
        lengths = code_lengths[self._columns["code"][rows]]
        has_chapters = self._flows.system != NAMES
        if not has_chapters or set(lengths[is_whole]) == set(lengths[~is_whole]):
            return self._keys(rows, area)
        return self._chapter_keys(rows, area)

    def _chapter_keys(self, rows: Array, without: str = "") -> Array:
        """Give keys in which each code is replaced by its chapter."""
        chapters = [text[:2] for text in self._flows.codes.meanings]
        codes = self._columns["code"][rows]
        chapter = Axis.of(sorted(set(chapters)), chapters).positions[codes]
        return self._keys(rows, without) - codes + chapter

    def _longer_than(self, digits: int) -> Array:
        codes = self._flows.codes.meanings
        return np.array([len(code) > digits for code in codes])[self._columns["code"]]

    def drop_repeats(self, must_agree: bool = True) -> None:
        """Drop repeated rows, and breakdowns of a flow that is also given whole."""
        columns = self._columns
        details = self._flows.details.meanings
        keys = self._keys()
        if len(details) > 1:
            # The details of a tariff line tell rows apart only under long codes.
            kinds = [(detail.splits, ()) for detail in details]
            kinds += [(detail.splits, detail.line) for detail in details]
            axis = Axis.of(list(dict.fromkeys(kinds)), kinds)
            entries = columns["detail"] + len(details) * self._longer_than(_HS_DIGITS)
            keys = flat_index(
                [keys, axis.positions[entries]],
                [prod(self._sizes.values()), len(axis.labels)],
            )
        if must_agree:
            remedy = "Remove the wrong row, or the file of the older download."
            is_first = self._flows.rows.mark_first_of_each_key(
                keys, columns, lambda *_: [remedy]
            )
        else:
            is_first = ~pd.Index(keys).duplicated()
        keep_rows(columns, is_first)
        splits = [detail.splits for detail in details]
        if len(set(splits)) > 1:
            keep_rows(
                columns, _mark_least_split(self._keys(), columns["detail"], splits)
            )
        self._drop_copies()

    def _drop_copies(self) -> None:
        """Drop a row that another file gives under another number or unit of quantity."""
        columns = self._columns
        details = self._flows.details.meanings
        labels = {area: [c.label for c in self._axes[area].labels] for area in AREAS}
        lines_differ = len({detail.line for detail in details}) > 1
        labels_repeat = any(len(set(names)) < len(names) for names in labels.values())
        if not (lines_differ or labels_repeat) or np.ptp(columns["file"]) == 0:
            return
        # Databases name their breakdowns differently.
        alike = len({layout.name for layout in self._flows.layouts}) == 1
        splits = [detail.splits if alike else () for detail in details]
        keys = [Axis.of(labels[a], labels[a]).positions[columns[a]] for a in AREAS]
        keys.append(Axis.of(list(set(splits)), splits).positions[columns["detail"]])
        keys += [columns["period"], columns["code"], columns["value"].round()]
        files = pd.Series(columns["file"]).groupby(keys, dropna=False)
        keep_rows(columns, columns["file"] == files.transform("first").to_numpy())

    def check_revisions(self) -> None:
        """Refuse a pair's chapter in two revisions, whose codes may hold the same goods."""
        names = [detail.revision for detail in self._flows.details.meanings]
        axis = Axis.of(sorted(set(names) - {""}), names)
        if len(axis.labels) < 2:
            return
        used = axis.positions[self._columns["detail"]]
        rows = np.flatnonzero((used >= 0) & self._longer_than(2))
        if clash := _clashing_rows(self._chapter_keys(rows), used[rows]):
            first, second = (
                f"{axis.labels[used[row]]} in {self._flows.rows.where(self._columns, row)}"
                for row in rows[list(clash)]
            )
            raise InputError(
                f"One period, pair of countries and chapter come in two revisions of the HS: "
                f"{first} and {second}. That could count trade twice.",
                "Keep one revision for each period.",
            )

    def drop_wholes(self, area: str, are_selected: bool) -> set[str]:
        """Count a place or its parts, and give the labels that have lost rows."""
        columns = self._columns
        countries = self._axes[area].labels
        nests = _parts_by_whole(countries)
        lost_rows = set()
        if nests:  # The values may be a view of the user's own.
            columns["value"] = columns["value"].copy()
        for whole, parts in nests.items():
            label = countries[whole].label
            shares_label = sum(c.label == label for c in countries) > 1
            if are_selected and not shares_label:
                continue
            rows = np.flatnonzero(np.isin(columns[area], [whole, *parts]))
            areas = columns[area][rows]
            keys = self._flow_keys(rows, area, areas == whole)
            region_parts = [k for k in parts if countries[k].kind == "region"]
            is_region = np.isin(areas, region_parts)
            if is_region.any():  # They add nothing to their country's own row.
                emptied = is_region & np.isin(keys, keys[areas == whole])
            else:
                columns["value"][rows], emptied = _subtract_parts(
                    keys, areas, columns["value"][rows], whole, countries
                )
            if emptied.any():
                keep = np.ones(len(columns[area]), bool)
                keep[rows[emptied]] = False
                keep_rows(columns, keep)
                lost_rows |= {countries[k].label for k in set(areas[emptied])}
        return lost_rows

    def enclosing_codes(self) -> Array | None:
        """Find the coarser code of each row that its flow also has."""
        codes = self._flows.codes.meanings
        if self._flows.system == NAMES or len(set(map(len, codes))) == 1:
            return None
        return _enclosing_codes(self._keys(), self._columns["code"], codes)

    def total(self) -> float:
        """Sum rows that the result leaves out, counting each flow once and refusing none."""
        self.drop_repeats(must_agree=False)
        values, enclosing = self._columns["value"], self.enclosing_codes()
        return float(np.nansum(values if enclosing is None else values[enclosing < 0]))

    def unsplit_rows(self, code: int, enclosing: Array | None) -> Array:
        """Give the rows that have trade under a code, and no finer row inside it."""
        rows = np.flatnonzero(
            (self._columns["code"] == code) & (self._columns["value"] != 0)
        )
        if enclosing is None:
            return rows
        inner = self._keys(np.flatnonzero(enclosing == code), "code")
        return rows[~np.isin(self._keys(rows, "code"), inner)]


def _mark_least_split(
    keys: Array, breakdowns: Array, meanings: Sequence[tuple]
) -> Array:
    """Mark, for each key, the rows that split it along the fewest columns.

    Those are its total if the file has that, and otherwise one complete set of parts.
    """
    patterns = [tuple(name for name, _ in meaning) for meaning in meanings]
    ordered = sorted(set(patterns), key=lambda pattern: (len(pattern), pattern))
    ranks = np.array([ordered.index(pattern) for pattern in patterns])[breakdowns]
    distinct, positions = np.unique(keys, return_inverse=True)
    best = np.full(len(distinct), len(ordered))
    np.minimum.at(best, positions, ranks)
    return ranks == best[positions]


def _enclosing_codes(keys: Array, codes: Array, texts: Sequence[str]) -> Array | None:
    """Give, for each row, the nearest coarser code that its flow also has, or -1.

    All arrays are ``(rows,)``. `keys` has the code as its last part.
    None says that no code contains another.
    """
    numbers = {text: number for number, text in enumerate(texts)}
    chains = [
        [numbers[code] for code in ancestors(text) if code in numbers] for text in texts
    ]
    depth = max(map(len, chains))
    if depth == 0:
        return None
    enclosing = np.full(len(keys), -1)
    for level in range(depth):
        parents = np.array([[*chain, *[-1] * depth][level] for chain in chains])[codes]
        rows = np.flatnonzero((enclosing < 0) & (parents >= 0))
        present = rows[np.isin(keys[rows] - codes[rows] + parents[rows], keys)]
        enclosing[present] = parents[present]
    return enclosing


def _parts_by_whole(countries: Sequence[Country]) -> dict[int, list[int]]:
    """Give the positions of the places that hold others, each with those of its parts."""
    known = [(position, c.place) for position, c in enumerate(countries) if c.place]
    wholes = {place.name: position for position, place in known}
    parts: dict[int, list[int]] = {}
    for position, place in known:
        if place.part_of in wholes:
            parts.setdefault(wholes[place.part_of], []).append(position)
    return parts


def _subtract_parts(
    keys: Array, areas: Array, values: Array, whole: int, countries: Sequence[Country]
) -> tuple[Array, Array]:
    """Give the values with a whole's parts taken out of it, and the rows that this empties.

    The arrays are ``(rows,)``, for the rows of `whole` and its parts. Rows of one flow
    share a key.

    A union always holds its parts. Any other whole may be listed beside them for other
    trade, as in the year that a country splits, so it is emptied only where they add up to it.
    """
    _, flow = np.unique(keys, return_inverse=True)
    is_whole = areas == whole

    def flow_sum(rows: Array) -> Array:
        return np.bincount(flow, np.where(rows, values, 0.0))[flow]

    whole_sum, parts_sum = flow_sum(is_whole), flow_sum(~is_whole)
    emptied = (
        is_whole
        & (parts_sum != 0)
        & (abs(whole_sum - parts_sum) <= _ROUNDING_TOLERANCE * abs(whole_sum))
    )
    if countries[whole].kind == "former":
        # A country that took a new number may trade as much after as before.
        others = np.array([c.family != countries[whole].family for c in countries])
        emptied &= flow_sum(others[areas]) != 0
    if countries[whole].kind == "union":
        emptied |= is_whole & (parts_sum > 0) & (parts_sum >= whole_sum)
        reduced = is_whole & (parts_sum > 0) & (parts_sum < whole_sum)
        values = values.copy()
        values[reduced] -= values[reduced] / whole_sum[reduced] * parts_sum[reduced]
    return values, emptied


def _clashing_rows(pairs: Array, revisions: Array) -> tuple[int, int] | None:
    """Find two rows that give one pair's trade in different revisions."""
    order = np.argsort(pairs, kind="stable")
    clashes = np.flatnonzero(
        (np.diff(pairs[order]) == 0) & (np.diff(revisions[order]) != 0)
    )
    return (order[clashes[0]], order[clashes[0] + 1]) if len(clashes) else None
