"""The flows from a place to itself, which a dense array marks as NaN and a sparse one cannot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._linalg.tensor import expand
from xtfm._passes.panel import Panel

from .cells import in_whole_labels
from .preprocessing import Preprocessing
from .sample import Sample
from .transformation import FUNCTIONS, Transformation


@dataclass(frozen=True)
class SelfFlows:
    """The cells that have one name along two dims."""

    #: For each of the two dims, by its number, the positions of the names that they share.
    positions: dict[int, Array]

    @classmethod
    def between(cls, frame: Frame, dims: Sequence[str]) -> "SelfFlows | None":
        """Match the labels of two dims. Numbers count if all are shared, or are countries."""
        first, second = (frame.labels(dim).to_flat_index() for dim in dims)
        are_texts = first.inferred_type == second.inferred_type == "string"
        are_same = len(first) == len(second) > 2 and first.isin(second).all()
        if not (are_texts or are_same or set(dims) == {"exporter", "importer"}):
            return None
        places = {str(label): position for position, label in enumerate(second)}
        partners = np.array([places.get(str(label), -1) for label in first])
        shared = np.flatnonzero(partners >= 0)
        if not len(shared):
            return None
        j, k = map(frame.position, dims)
        return cls({j: shared, k: partners[shared]})

    def mask(self, sizes: Sequence[int]) -> Array:
        """Mark the cells, in an array that broadcasts over a period."""
        shape = [size if k in self.positions else 1 for k, size in enumerate(sizes)]
        cells = np.zeros(shape, bool)
        cells[tuple(self.positions.get(k, 0) for k in range(len(sizes)))] = True
        return cells

    def are_zero(self, raw: Panel) -> bool:
        """Make a pass, and say whether these cells hold zeros, and beside them only NaN."""
        mask, is_sparse = self.mask(raw.sizes)[np.newaxis], raw.is_sparse

        def count(block: Any, _: slice) -> list[Any]:
            if is_sparse:
                return [np.count_nonzero(block.data[block.at_values(mask)]), 1]
            values = block[np.broadcast_to(mask, block.shape)]
            return [np.count_nonzero(abs(values) > 0), np.count_nonzero(values == 0)]

        n_flows, n_zeros = raw.scan(count)
        return bool(n_zeros and not n_flows)

    def squares(
        self, scores: Array, bases: Sequence[Array], axes: Sequence[int]
    ) -> Array:
        """Sum the signal's squares in these cells, for each position along some of a block's axes.

        `scores` is ``(periods, *ranks)``, and each basis ``(labels, rank)``.
        """
        (j, origins), (k, partners) = self.positions.items()
        rest = [dim for dim in range(len(bases)) if dim not in self.positions]
        # The two dims become one, with a label for each shared name.
        pairs = np.einsum("pe,pm->pem", bases[j][origins], bases[k][partners])
        merged = np.moveaxis(scores, (j + 1, k + 1), (1, 2))
        merged = merged.reshape(len(scores), -1, *merged.shape[3:])
        # Along the dims that are summed, the bases change no sum of squares.
        kept = [pairs.reshape(len(origins), -1)]
        kept += [bases[d] if d + 1 in axes else np.eye(bases[d].shape[1]) for d in rest]

        sizes = [(len(scores), *map(len, bases))[axis] for axis in axes]
        sums = np.zeros(prod(sizes))
        for span in spans(0, len(scores), block_periods(tuple(map(len, kept)))):
            squares = np.square(expand(merged[span], kept))
            period, pair, *others = np.ix_(*map(np.arange, squares.shape))
            places = {-1: period + span.start, j: origins[pair], k: partners[pair]}
            places.update(zip(rest, others, strict=True))
            flat = np.zeros(squares.shape, np.intp)
            for axis, size in zip(axes, sizes, strict=True):
                flat = flat * size + places[axis - 1]
            sums += np.bincount(flat.ravel(), squares.ravel(), len(sums))
        return sums.reshape(sizes)


def zero_self_flows(frame: Frame, raw: Panel) -> SelfFlows | None:
    """Find flows from a place to itself that are all zero, which means that there can be none."""
    for dims in combinations(frame.dims, 2):
        flows = SelfFlows.between(frame, dims)
        if flows is not None and flows.are_zero(raw):
            return flows
    return None


def unobserved_self_flows(frame: Frame, never_observed: Array) -> Array:
    """Mark the cells with one label along two dims, if none of them is ever observed."""
    flows = np.zeros_like(never_observed)
    for j, k in combinations(range(flows.ndim), 2):
        first, second = (
            frame.labels(frame.dims[dim]).to_numpy(object) for dim in (j, k)
        )
        partners = {label: position for position, label in enumerate(second)}
        pairs = [
            (i, partners[label]) for i, label in enumerate(first) if label in partners
        ]
        diagonal = tuple(np.transpose(pairs))
        if pairs and np.moveaxis(never_observed, (j, k), (0, 1))[diagonal].all():
            np.moveaxis(flows, (j, k), (0, 1))[diagonal] = True
    return flows


def fits_log_levels(preprocessing: Preprocessing) -> bool:
    """Say whether logs are fitted with their level, beside which a zero is an extreme value."""
    step = preprocessing.find(Transformation)
    is_log = step is not None and FUNCTIONS[step.name].is_logarithm
    return is_log and not (preprocessing.is_centered or preprocessing.effect_step)


def ignore_self_flows_of_logs(sample: Sample, frame: Frame) -> Sample:
    """Take ``missing="auto"`` for "ignore" where self-flows would be fitted as a log of zero."""
    preprocessing = sample.preprocessing
    never = preprocessing.cells.never_observed
    if (
        preprocessing.missing != "auto"
        or never is None
        or not fits_log_levels(preprocessing)
    ):
        return sample
    if not (unobserved_self_flows(frame, never) & ~in_whole_labels(never)).any():
        return sample
    ignoring = replace(preprocessing, missing="ignore").with_cells(never)
    return Sample(sample.raw, sample.totals, ignoring)
