"""Labels sorted into groups, one for each factor, and the amounts that pass between groups."""

from collections.abc import Sequence

import numpy as np

from xtfm._core.blocks import Array
from xtfm._core.linalg.tensor import contract, project
from xtfm._core.model.rotation import signs
from xtfm._core.prepare.intensity import totals_of, with_totals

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


def predicted(flows: Array, possible: Array) -> Array:
    """Give the flows in the `possible` cells that have the same margins, and no other structure."""
    return with_totals(possible.astype(float), slice(None), totals_of(flows))


def amounts(
    flows: Array, members: Sequence[Array | None], pair: tuple[int, int]
) -> list[Array]:
    """Sum a block of flows by group: into export hubs, between hubs, and out of import hubs.

    Each result has the axes period, source, target and the other dims, which stay whole where
    `members` has None. Negative flows and NaN count as zero.
    """
    flows = np.fmax(flows, 0.0)
    for dim, matrix in enumerate(members):
        if dim not in pair and matrix is not None:
            flows = contract(flows, matrix, dim)
    flows = np.ascontiguousarray(np.moveaxis(flows, [dim + 1 for dim in pair], (1, 2)))
    a, b = (np.asarray(members[dim]) for dim in pair)
    return [
        np.einsum("ti...,ie->tie...", flows.sum(axis=2), a),
        project(flows, [a, b]),
        np.einsum("tj...,jm->tmj...", flows.sum(axis=1), b),
    ]
