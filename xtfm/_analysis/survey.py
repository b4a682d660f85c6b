"""What one pass over time learns of the raw values, for the checks and the plans."""

from dataclasses import dataclass

import numpy as np

from xtfm._labels.frame import MAX_EXAMPLES
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array, first_positions, with_quiet_nans
from xtfm._preprocess.excerpt import Excerpt
from xtfm._preprocess.outlier_alarm.spikes import Screen, stride_for


@dataclass(frozen=True)
class Marked:
    """How many values are of some kind, and where the first are."""

    count: int
    positions: list[list[int]]

    @classmethod
    def of(cls, slab: Array, marks: Array, span: slice) -> "Marked":
        """Count the marked values of a slab."""
        positions = first_positions(slab, marks, MAX_EXAMPLES)
        positions[:, 0] += span.start
        return cls(int(np.count_nonzero(marks)), positions.tolist())

    def __add__(self, other: "Marked") -> "Marked":
        positions = (self.positions + other.positions)[:MAX_EXAMPLES]
        return Marked(self.count + other.count, positions)


@dataclass(frozen=True)
class CellSummary:
    """Facts of each cell, all shaped like a period."""

    minima: Array
    maxima: Array
    #: Of the observed values.
    counts: Array
    #: The missing periods before the first value and after the last; all if there is none.
    heads: Array
    tails: Array

    def __add__(self, other: "CellSummary") -> "CellSummary":
        return CellSummary(
            np.fmin(self.minima, other.minima),
            np.fmax(self.maxima, other.maxima),
            self.counts + other.counts,
            np.minimum(self.heads, other.heads),
            np.minimum(self.tails, other.tails),
        )


def survey_slab(
    codes: MissingCodes, ranks: Array, slab: Array, span: slice
) -> tuple[Marked, Marked, CellSummary, list[int], Excerpt, Screen]:
    """Look at ``(periods, *cells)``. `ranks` has each period's place in the order of time.

    Give the codes, the infinite values, the cells, the ranks of the periods with data, and
    what the checks of labels and spikes need. Each adds up over slabs.
    """
    n_time, ranks = len(ranks), ranks[span].astype(np.int32)
    values = with_quiet_nans(slab)
    order = np.argsort(ranks)
    observed, ranks = ~np.isnan(values)[order], ranks[order]
    counts = observed.sum(axis=0, dtype=np.int32)
    heads = ranks[observed.argmax(axis=0)]
    tails = n_time - 1 - ranks[::-1][observed[::-1].argmax(axis=0)]
    heads[counts == 0] = tails[counts == 0] = n_time
    return (
        Marked.of(slab, codes.code_mask(slab), span),
        Marked.of(slab, np.isinf(values), span),
        CellSummary(
            np.fmin.reduce(values), np.fmax.reduce(values), counts, heads, tails
        ),
        ranks[observed.reshape(len(slab), -1).any(axis=1)].tolist(),
        Excerpt.of(slab, span, n_time),
        Screen.of(values, stride_for(n_time, slab.shape[1:])),
    )
