"""Warnings that missing cells, fitted as zeros, have moved a result."""

from collections.abc import Callable

import numpy as np

from xtfm._base.errors import ZeroFillWarning, warn
from xtfm._base.messages import say
from xtfm._labels.frame import Frame
from xtfm._labels.geography import stack_of_map
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH_TOL, top_eigenpairs
from xtfm._preprocess.cells import in_whole_labels
from xtfm._preprocess.sample import Sample
from xtfm._preprocess.self_flows import unobserved_self_flows

from .imputation import Imputation
from .projected import bases_of
from .zero_bias import zero_bias_ratio


def zeros_would_bias(sample: Sample, ranks: Shape, cells: Array) -> bool:
    """Make a pass, and say whether zeros in some cells move the initial estimate beyond noise."""
    bases = bases_of(top_eigenpairs(sample.initial_moments().grams(), ranks, ROUGH_TOL))
    first = Imputation.first(sample, bases)
    return zero_bias_ratio(first.bases, first.scores, first.unexplained, cells) > 1


def warn_of_zeros(
    sample: Sample, frame: Frame, biases: Callable[[Array], bool]
) -> None:
    """Warn of zeros far from the data, or of those in cells for which `biases` is true."""
    preprocessing = sample.preprocessing
    no_signal, zero_weight = (
        preprocessing.cells.has_no_signal,
        preprocessing.cells.zero_weight,
    )
    zeros = np.zeros((), bool)
    if no_signal is not None and preprocessing.missing != "ignore":
        # Zeros that fill whole labels leave the other labels' loadings as they are.
        zeros = no_signal & ~in_whole_labels(no_signal)
    if zero_weight is not None:
        zeros = zeros & ~zero_weight

    stack = stack_of_map(frame) if zeros.any() else {}
    leave_out = [say("To leave land out, pass {stack}.", stack=stack)] if stack else []
    low, high = sample.totals.low, sample.totals.high
    is_far = not preprocessing.is_centered and 0 < high - low < max(low, -high)
    if is_far and (zeros.any() or preprocessing.zeroes_gaps):
        warn(
            ZeroFillWarning(
                f"Missing cells were set to zero, far outside the values beside them "
                f"({low:.4g} to {high:.4g}), so the loadings may only show where data "
                f"is missing.",
                *leave_out,
                say(
                    "Pass {center}, and {missing} to give those cells zero weight.",
                    center=True,
                    missing="ignore",
                ),
            )
        )
    elif no_signal is not None and preprocessing.missing == "auto":
        # Zero is the paper's choice for self-flows.
        zeros = zeros & ~unobserved_self_flows(frame, no_signal)
        if zeros.any() and biases(zeros):
            warn(
                ZeroFillWarning(
                    f"{zeros.sum():,} cells that were never observed were fitted as zeros, "
                    f"which pulls the fit by more than the noise does.",
                    *leave_out,
                    say(
                        "If they are not zero but unknown, pass {missing}.",
                        missing="ignore",
                    ),
                )
            )
