"""The names of groups of labels."""

import numpy as np

from xtfm._fit.loading_tables import N_LEADERS
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array

from .membership import group_of, oriented


def group_names(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """Give the user's names, or else each group's leading members."""
    if given := frame.factor_names.get(factor_dim(dim)):
        return list(given)
    labels, groups, names = round_grid_labels(frame.labels(dim)), group_of(loadings), []
    for k, column in enumerate(oriented(loadings).T):
        members = [at for at in np.argsort(-column, kind="stable") if groups[at] == k]
        names.append(
            "+".join(label_text(labels[at]) for at in members[:N_LEADERS])
            or "no members"
        )
    return names
