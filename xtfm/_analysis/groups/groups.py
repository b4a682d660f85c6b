"""The groups of a dim's labels, which every summary, table and figure shares."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtfm._fit.loading_tables import N_LEADERS
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING

from .clustering import cluster, profiles

#: The code of a label in no group.
NO_GROUP = -1
#: A membership with less support than this is marked as doubtful.
FIRM_SUPPORT = 0.9


@dataclass(frozen=True)
class Groups:
    """The groups of one dim, the largest first."""

    dim: str
    names: tuple[str, ...]
    #: For each label, the position of its group in `names`, or `NO_GROUP`.
    codes: Array
    #: For each label its size, by which members are ordered.
    sizes: Array
    #: For each label, the share of refits that keep it in its group, if that was measured.
    support: Array | None = None

    def members(self, code: int) -> Array:
        """Give the positions of a group's labels, the largest first."""
        rows = np.flatnonzero(self.codes == code)
        return rows[np.argsort(-self.sizes[rows], kind="stable")]

    @property
    def order(self) -> Array:
        """All positions, group by group, and last those in no group."""
        codes = [*range(len(self.names)), NO_GROUP]
        return np.concatenate([self.members(code) for code in codes])

    @property
    def is_doubtful(self) -> Array:
        """True for each member whose support was measured, and is low."""
        if self.support is None:
            return np.zeros(len(self.codes), bool)
        return self.support < FIRM_SUPPORT


def find_groups(
    record: Record, dim: str, n: int | None = None, da: xr.DataArray | None = None
) -> Groups:
    """Cluster a dim's labels. With the data, measure each membership's support."""
    frame, model = record.frame, record.model
    rows = profiles(model, frame.position(dim))
    sizes = np.linalg.norm(rows, axis=1)
    has_signal = sizes > ROUNDING * sizes.max()
    if n is None:
        n = min(rows.shape[1] + bool(model.effects), int(has_signal.sum()))
    clusters = cluster(rows[has_signal], n)
    totals = np.bincount(clusters, sizes[has_signal], n)
    codes = np.full(len(rows), NO_GROUP)
    codes[has_signal] = np.argsort(np.argsort(-totals, kind="stable"))[clusters]
    unnamed, labels = Groups(dim, (), codes, sizes), frame.labels(dim)
    names = tuple(
        "+".join(label_text(labels[i]) for i in unnamed.members(code)[:N_LEADERS])
        for code in range(codes.max() + 1)
    )
    return Groups(dim, names, codes, sizes)
