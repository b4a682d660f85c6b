"""Keeping the self-flows that sparse data lacks out of its fit, and warning of zero ones."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from xtfm._base.errors import ZeroFillWarning, warn
from xtfm._base.messages import InPython, say
from xtfm._labels.frame import Frame
from xtfm._preprocess.sample import Sample
from xtfm._preprocess.self_flows import SelfFlows, fits_log_levels, zero_self_flows

from .model import Model
from .record import Record
from .shares import share_explained

#: Dense self-flows are structural zeros if chance would make them all zero less often than this.
_BY_CHANCE = 1e-6


def _warn_of_zeros(subject: str, *remedies: InPython) -> None:
    warn(
        ZeroFillWarning(
            f"{subject} zeros for the flows from a place to itself. After a log they "
            "lie far below the other flows, and can pass for factors.",
            say(
                "Pass {center} or {transformation}.",
                center=True,
                transformation="intensity",
            ),
            *remedies,
        )
    )


def warn_of_dense_self_flows(frame: Frame, sample: Sample) -> None:
    """Warn of zero self-flows among logs. Only two periods are read, which spares a pass."""
    if not fits_log_levels(sample.preprocessing):
        return
    raw = sample.raw
    for origin, partner in combinations(frame.dims, 2):
        flows = SelfFlows.between(frame, (origin, partner))
        if flows is None:
            continue
        ends = [raw.window(slice(t, t + 1)).to_array() for t in (0, raw.n_time - 1)]
        values = np.concatenate(ends)
        is_self = np.broadcast_to(flows.mask(raw.sizes), values.shape)
        inside, outside = (
            values[cells & ~np.isnan(values)] for cells in (is_self, ~is_self)
        )
        if inside.any() or not outside.size:
            continue
        if np.mean(outside == 0) ** inside.size < _BY_CHANCE:
            mask = f"da.where(da[{origin!r}] != da[{partner!r}])"
            remedy = InPython(f"Or mark them as missing: fit {mask}.")
            _warn_of_zeros("The first and last periods have", remedy)
            return


def without_self_flows(frame: Frame, sample: Sample, model: Model) -> Model:
    """Note the self-flows that sparse data lacks, and take them out of each label's fit."""
    flows = zero_self_flows(frame, sample.raw)
    if flows is None:
        return model
    if fits_log_levels(sample.preprocessing):
        _warn_of_zeros("Sparse data has")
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
