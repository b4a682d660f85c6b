"""Labels sorted into groups, one for each factor, and the amounts that pass between groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xtfm._estimate.rotation import signs
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import contract
from xtfm._preprocess.intensity.margins import margins_of

#: A member loads at least this much, where the mean square of a column is 1.
_MEMBER = 0.5


def oriented(loadings: Array) -> Array:
    """Give columns whose largest entry is positive, whatever signs the user chose; 0 for NaN."""
    known = np.nan_to_num(loadings)
    return known * signs(known)


def group_of(loadings: Array) -> Array:
    """Give the position of the factor on which each label loads most.

    The rest load little, or lie mostly against some factor's leaders. They get the rank.
    """
    turned = oriented(loadings)
    is_member = turned.max(axis=1) >= np.maximum(-turned.min(axis=1), _MEMBER)
    return np.where(is_member, turned.argmax(axis=1), turned.shape[1])


def memberships(loadings: Array) -> Array:
    """Give a 1 in each label's group. A last column is for the rest, if there is any."""
    groups = group_of(loadings)
    return np.eye(max(loadings.shape[1], groups.max() + 1))[groups]


@dataclass(frozen=True)
class Hubs:
    """Sums blocks of flows by group. Results have the axes period, source, target, other dims."""

    #: For each dim its memberships, or None if its labels stay apart.
    members: Sequence[Array | None]
    #: The dims of the exporters and of the importers.
    pair: tuple[int, int]

    def _summed(self, block: Array, dims: Iterable[int]) -> Array:
        for dim in dims:
            if (matrix := self.members[dim]) is not None:
                block = contract(block, matrix, dim)
        return block

    def _finished(self, block: Array) -> Array:
        block = self._summed(
            block, (k for k in range(len(self.members)) if k not in self.pair)
        )
        return np.moveaxis(block, [dim + 1 for dim in self.pair], (1, 2))

    def amounts(self, flows: Array) -> list[Array]:
        """Give what goes into export hubs, between hubs, and out of import hubs.

        The flows must have no NaN.
        """
        a, b = (np.asarray(self.members[dim]) for dim in self.pair)
        by_importer, by_exporter = (
            self._finished(self._summed(flows, [dim])) for dim in self.pair
        )
        return [
            np.einsum("ti...,ie->tie...", by_exporter.sum(axis=2), a),
            contract(np.ascontiguousarray(by_exporter), a, 0),
            np.einsum("tj...,jm->tmj...", by_importer.sum(axis=1), b),
        ]

    def expected(self, flows: Array, possible: Array, span: slice) -> Array:
        """Give what would pass between hubs, in the `possible` cells, if only margins mattered."""
        found = list(
            map(np.nan_to_num, margins_of(flows, possible, span).shaped_multipliers)
        )
        first, second = (found[dim] for dim in self.pair)
        between = self._summed(possible * (first * second), self.pair)
        others = [own for dim, own in enumerate(found) if dim not in self.pair]
        return self._finished(reduce(np.multiply, others, between))
