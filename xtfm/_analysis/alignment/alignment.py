"""Aligning a fit with a reference, and comparing the two, on the labels that they share."""

from itertools import count

import numpy as np
import xarray as xr

from xtfm._base.errors import CoordinateWarning, InputError, warn
from xtfm._base.messages import InPython, first_few, quote_items
from xtfm._fit import naming
from xtfm._fit.outputs import wrap_loadings
from xtfm._fit.record import Record
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import Frame, factor_dim
from xtfm._labels.matching import shared_positions
from xtfm._linalg.blocks import Array

from .pairing import Pairing

#: Two factors count as equal from this congruence (Lorenzo-Seva and ten Berge, 2006).
MIN_CONGRUENCE = 0.95


def _at_labels(loadings: xr.DataArray, frame: Frame, dim: str) -> Array:
    """Give the reference's loadings at a fit's labels, and NaN at those that it lacks."""
    parts = frame.unstacked([dim])
    if set(loadings.dims[:-1]) != set(parts):
        raise InputError(
            f"{dim!r} stands for {quote_items(loadings.dims[:-1], 10)} in the reference, and "
            f"for {quote_items(parts, 10)} in this fit.",
            "Stack the same dimensions in both, and fit again.",
        )
    values = loadings.variable.transpose(*parts, ...)
    for part in parts:
        positions = shared_positions(loadings, frame.grid, part, "the reference")
        values = values.isel({part: positions}).where(xr.Variable(part, positions >= 0))
    return frame.on_stacks(values).values


def _pair_factors(
    record: Record, reference: Record
) -> dict[str, tuple[Pairing, Array]]:
    """Give each dim's pairs of factors, and a mask of the fit's labels that they rest on."""
    frame = record.frame
    if set(frame.dims) != set(reference.frame.dims):
        raise InputError(
            f"The reference has loadings for {quote_items(reference.frame.dims, 10)}, and "
            f"this fit for {quote_items(frame.dims, 10)}.",
            "Give both arrays the same dimensions, and fit again.",
        )
    targets = wrap_loadings(reference.frame, reference.model.loadings)
    pairings = {}
    for dim, loadings in zip(frame.dims, record.model.loadings, strict=True):
        target = _at_labels(targets[dim], frame, dim)
        is_shared = ~np.isnan(loadings[:, 0] + target[:, 0])
        if not is_shared.any():
            raise InputError(
                f"The fits share no label of {dim!r} that has data in both. This one has "
                f"{labels_text(frame.labels(dim))}, and the reference has "
                f"{labels_text(reference.frame.labels(dim))}.",
                "Give both arrays the same kind of labels, and fit again.",
            )
        n_shared, rank = is_shared.sum(), max(loadings.shape[1], target.shape[1])
        n_labels = min(len(loadings), reference.frame.sizes[dim])
        if n_shared <= rank and n_shared < n_labels:
            warn(
                CoordinateWarning(
                    f"Of {dim!r}, the fits share only {labels_text(frame.labels(dim)[is_shared])}. "
                    f"On so few labels, factors can agree by chance.",
                    "Check that both arrays spell their labels alike.",
                )
            )
        pairings[dim] = Pairing.of(loadings[is_shared], target[is_shared]), is_shared
    return pairings


def _factor_labels(reference: Record, dim: str, n_extra: int) -> list[str] | list[int]:
    """Give the reference's names or numbers, and new ones for the factors that it lacks."""
    rank = reference.model.ranks[reference.frame.position(dim)]
    names = reference.frame.factor_names.get(factor_dim(dim))
    if names is None:
        return list(range(1, rank + n_extra + 1))
    unused = (name for k in count(1) if (name := f"unmatched {k}") not in names)
    return [*names, *(next(unused) for _ in range(n_extra))]


def align(record: Record, reference: Record) -> Record:
    """Give a fit's factors the order, signs and names of their partners."""
    doubts = []
    for dim, (pairing, _) in _pair_factors(record, reference).items():
        extra = pairing.extra_columns
        flipped = (pairing.columns[pairing.cosines < 0] + 1).tolist()
        record = naming.with_flipped_signs(record, dim, flipped)
        record = naming.with_factor_order(record, dim, [*pairing.columns, *extra])

        labels = _factor_labels(reference, dim, len(extra))
        rank = pairing.reference.shape[1]
        if factor_dim(dim) in reference.frame.factor_names:
            names = [*(labels[k] for k in pairing.partners), *labels[rank:]]
            record = naming.with_factor_names(record, dim, names)
        for k, congruence in enumerate(pairing.congruences):
            if np.isnan(congruence):
                owner = "the reference" if k < rank else "this fit"
                doubts.append(f"{dim} {labels[k]!r} (only in {owner})")
            elif congruence < MIN_CONGRUENCE:
                doubts.append(f"{dim} {labels[k]!r} ({congruence:.3f})")
    if doubts:
        warn(
            CoordinateWarning(
                f"Some factors have no close partner, with a congruence of {MIN_CONGRUENCE} or "
                f"more: {first_few(doubts, len(doubts), 10)}. The reference's names and "
                f"numbers may not describe them.",
                InPython(
                    "See which labels moved with fit.compare(reference).",
                    "See which labels moved with xtfm compare.",
                ),
            )
        )
    return record


def compare(record: Record, reference: Record) -> xr.Dataset:
    """Measure how far each dim's loadings are from the reference's."""
    variables = {}
    for dim, (pairing, is_shared) in _pair_factors(record, reference).items():
        variables[f"{dim}_distance"] = xr.DataArray(
            pairing.distance,
            attrs={"long_name": f"distance between the loading spaces of {dim}"},
        )
        labels = _factor_labels(reference, dim, len(pairing.extra_columns))
        variables[f"{dim}_congruence"] = xr.DataArray(
            pairing.congruences,
            [(factor_dim(dim), labels)],
            attrs={"long_name": f"Tucker's congruence of each factor of {dim}"},
        )
        moved = np.full(len(is_shared), np.nan)
        moved[is_shared] = pairing.row_distances
        attrs = {"long_name": f"change in the unit-length loadings of each {dim}"}
        variables[f"{dim}_moved"] = record.frame.wrap(moved, [dim], None, attrs)
    # An earlier result may have been attached to the data as a coordinate.
    return xr.Dataset(
        {
            name: array.drop_vars(list(variables), errors="ignore")
            for name, array in variables.items()
        }
    )
