"""Warnings that missing cells, fitted as zeros, have moved a result."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from xtfm._base.errors import ZeroFillWarning, warn
from xtfm._base.messages import say
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH, tops
from xtfm._preprocess.preprocessing import in_empty_labels
from xtfm._preprocess.sample import Sample

from .imputation import Fill
from .methods import bases_of
from .zero_bias import pull_over_noise


def _self_flows(frame: Frame, never: Array) -> Array:
    """Mark the cells with one label along two dims, if none of them is ever observed."""
    flows = np.zeros_like(never)
    for j, k in combinations(range(never.ndim), 2):
        first, second = (frame.labels(frame.dims[at]).to_numpy(object) for at in (j, k))
        partners = {label: at for at, label in enumerate(second)}
        pairs = [
            (at, partners[label]) for at, label in enumerate(first) if label in partners
        ]
        diagonal = tuple(np.transpose(pairs))
        if pairs and np.moveaxis(never, (j, k), (0, 1))[diagonal].all():
            np.moveaxis(flows, (j, k), (0, 1))[diagonal] = True
    return flows


def would_pull(sample: Sample, ranks: Shape, cells: Array) -> bool:
    """Say the same of a first estimate at these ranks, which costs a pass."""
    fill = Fill.first(sample, bases_of(tops(sample.start.grams(), ranks, ROUGH)))
    return pull_over_noise(fill.bases, fill.scores, fill.unexplained, cells) > 1


def warn_of_zeros(sample: Sample, frame: Frame, pull: Callable[[Array], bool]) -> None:
    """Warn of zeros far from the data, or of those that `pull` finds too strong."""
    preparation = sample.preparation
    low, high = sample.range_beside_gaps
    blank = preparation.blank if preparation.missing != "ignore" else None
    # Zeros that fill whole labels leave the other labels' loadings as they are.
    cells = np.zeros((), bool) if blank is None else blank & ~in_empty_labels(blank)
    if preparation.ignored is not None:
        cells = cells & ~preparation.ignored
    is_far = preparation.mean is None and 0 < high - low < max(low, -high)
    if is_far and (cells.any() or preparation.zeroes_gaps):
        warn(
            ZeroFillWarning(
                f"Missing cells were set to zero, far outside the values beside them "
                f"({low:.4g} to {high:.4g}), so the loadings will mostly show where data "
                f"is missing.",
                say(
                    "Pass {center}, and {missing} to give those cells no say.",
                    center=True,
                    missing="ignore",
                ),
            )
        )
    elif blank is not None and preparation.missing == "auto":
        cells = cells & ~_self_flows(
            frame, blank
        )  # Zero is the paper's choice for those.
        if cells.any() and pull(cells):
            warn(
                ZeroFillWarning(
                    f"{cells.sum():,} cells that were never observed were fitted as zeros, "
                    f"which pulls the fit by more than the noise does.",
                    say(
                        "If they are not zero but unknown, as land is in a sea field, "
                        "pass {missing}.",
                        missing="ignore",
                    ),
                )
            )
