"""Labels sorted into groups, one for each factor, and the amounts that pass between groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xtfm._estimate.rotation import column_signs
from xtfm._linalg.blocks import Array, by_period, spans, stored_values
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import contract
from xtfm._preprocess.intensity.margins import label_totals, margins_of
from xtfm._preprocess.step import UnlabelledError

#: A member loads at least this much, where the mean square of a column is 1.
_MIN_LOADING = 0.5


def orient(loadings: Array) -> Array:
    """Flip each column so that its largest entry is positive, and replace NaN by 0."""
    known = np.nan_to_num(loadings)
    return known * column_signs(known)


def group_of(loadings: Array) -> Array:
    """Give the position of the factor on which each label loads most.

    A label that loads little, or mostly negatively, is in no group, and gets the rank.
    """
    oriented = orient(loadings)
    is_member = oriented.max(axis=1) >= np.maximum(-oriented.min(axis=1), _MIN_LOADING)
    return np.where(is_member, oriented.argmax(axis=1), oriented.shape[1])


def memberships(loadings: Array) -> Array:
    """Give ``(labels, groups)`` indicators, with a last column if some labels have no group."""
    groups = group_of(loadings)
    return np.eye(max(loadings.shape[1], groups.max() + 1))[groups]


@dataclass(frozen=True)
class Hubs:
    """Sums blocks of flows by group. Results are ``(periods, sources, targets, *others)``."""

    #: For each dim its memberships, or None if its labels stay apart.
    members: Sequence[Array | None]
    #: The dims of the exporters and of the importers.
    pair: tuple[int, int]
    #: Whether margins that cannot be met are an error. If not, they expect NaN.
    must_settle: bool = True

    def _sum_by_group(self, block: Array, dims: Iterable[int]) -> Array:
        for dim in dims:
            if (matrix := self.members[dim]) is not None:
                block = contract(block, matrix, dim)
        return block

    def _sum_other_dims(self, block: Array) -> Array:
        """Sum the dims outside the pair by group, and move them last."""
        others = [dim for dim in range(len(self.members)) if dim not in self.pair]
        block = self._sum_by_group(block, others)
        return np.moveaxis(block, [dim + 1 for dim in self.pair], (1, 2))

    def amounts(self, flows: Array) -> list[Array]:
        """Give what goes into export hubs, between hubs, and out of import hubs.

        The flows must have no NaN.
        """
        a, b = (np.asarray(self.members[dim]) for dim in self.pair)
        by_importer, by_exporter = (
            self._sum_other_dims(self._sum_by_group(flows, [dim])) for dim in self.pair
        )
        return [
            np.einsum("ti...,ie->tie...", by_exporter.sum(axis=2), a),
            contract(np.ascontiguousarray(by_exporter), a, 0),
            np.einsum("tj...,jm->tmj...", by_importer.sum(axis=1), b),
        ]

    def expected(self, flows: Array, possible: Array, span: slice) -> Array:
        """Give what would pass between hubs, in the `possible` cells, if only margins mattered.

        Negative flows count as zero in the margins, but each period keeps its total.
        """
        values = stored_values(flows)
        if (values < 0).any():
            positive = np.maximum(values, 0.0)
            if isinstance(flows, SparseBlock):
                positive = flows.with_data(positive)
            net, gross = (label_totals(x)[0].sum(axis=1) for x in (flows, positive))
            amounts = self.expected(positive, possible, span)
            return amounts * by_period(net / np.where(gross > 0, gross, 1), amounts)
        try:
            margins = margins_of(flows, possible, span)
        except UnlabelledError:
            if self.must_settle:
                raise
            if len(flows) == 1:
                return np.nan * self.amounts(flows)[1]
            periods = []
            for one in spans(0, len(flows), 1):
                cells = possible[one] if len(possible) > 1 else possible
                periods.append(self.expected(flows[one], cells, span))
            return np.concatenate(periods)
        multipliers = list(map(np.nan_to_num, margins.shaped_multipliers))
        first, second = (multipliers[dim] for dim in self.pair)
        between = self._sum_by_group(possible * (first * second), self.pair)
        others = [m for dim, m in enumerate(multipliers) if dim not in self.pair]
        return self._sum_other_dims(reduce(np.multiply, others, between))
