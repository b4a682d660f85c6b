"""The names of groups of labels."""

import numpy as np

from xtfm._fit.loading_tables import N_LEADERS
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array

from .membership import group_of, orient


def group_names(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """Give the user's names, or else each group's leading members."""
    if user_names := frame.factor_names.get(factor_dim(dim)):
        return list(user_names)
    labels = round_grid_labels(frame.labels(dim))
    groups = group_of(loadings)
    names = []
    for k, column in enumerate(orient(loadings).T):
        order = np.argsort(-column, kind="stable")
        leaders = order[groups[order] == k][:N_LEADERS]
        names.append("+".join(label_text(labels[i]) for i in leaders) or "no members")
    return names
