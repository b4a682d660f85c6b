"""Keeping the self-flows that sparse data lacks out of its fit."""

from dataclasses import replace

from xtfm._base.errors import ZeroFillWarning, warn
from xtfm._base.messages import say
from xtfm._labels.frame import Frame
from xtfm._preprocess.sample import Sample
from xtfm._preprocess.self_flows import SelfFlows, fits_log_levels, zero_self_flows

from .model import Model
from .record import Record
from .shares import share_explained


def without_self_flows(frame: Frame, sample: Sample, model: Model) -> Model:
    """Note the self-flows that sparse data lacks, and take them out of each label's fit."""
    flows = zero_self_flows(frame, sample.raw)
    if flows is None:
        return model
    if fits_log_levels(sample.preprocessing):
        warn(
            ZeroFillWarning(
                "Sparse data has zeros for the flows from a place to itself. After a log they "
                "lie far below the other flows, and can pass for factors.",
                say(
                    "Pass {center} or {transformation}.",
                    center=True,
                    transformation="intensity",
                ),
            )
        )
    shares = []
    for dim, total in enumerate(sample.label_squares()):
        unseen = flows.squares(model.scores, model.bases, [dim + 1])
        residual = (1 - model.label_shares[dim]) * total - unseen
        shares.append(share_explained(residual, total))
    return replace(
        model, label_shares=tuple(shares), no_self_flows=tuple(flows.positions)
    )


def lacking_self_flows(record: Record) -> SelfFlows | None:
    """Give the self-flows that the sparse data of a fit lacked, if it did."""
    dims = [record.frame.dims[k] for k in record.model.no_self_flows]
    return SelfFlows.between(record.frame, dims) if dims else None
