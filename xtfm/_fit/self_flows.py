"""Keeping the self-flows that sparse data lacks out of its fit."""

from dataclasses import replace
from itertools import combinations

from xtfm._labels.frame import Frame
from xtfm._preprocess.sample import Sample
from xtfm._preprocess.self_flows import NO_SELF_FLOWS, SelfFlows

from .model import Model
from .shares import share_explained


def without_self_flows(
    frame: Frame, sample: Sample, model: Model
) -> tuple[Frame, Model]:
    """Note the self-flows that sparse data lacks, and take them out of each label's fit."""
    if not sample.raw.is_sparse:
        return frame, model
    for dims in combinations(frame.dims, 2):
        if (flows := SelfFlows.between(frame, dims)) and flows.are_zero(sample.raw):
            shares = []
            for dim, total in enumerate(sample.label_squares()):
                unseen = flows.squares(model.scores, model.bases, [dim + 1])
                residual = (1 - model.label_shares[dim]) * total - unseen
                shares.append(share_explained(residual, total))
            noted = replace(frame, attrs=frame.attrs | {NO_SELF_FLOWS: list(dims)})
            return noted, replace(model, label_shares=tuple(shares))
    return frame, model
