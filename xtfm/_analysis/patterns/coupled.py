"""Maximum covariance analysis of two fits' signals."""

import numpy as np
import xarray as xr

from xtfm._analysis.regression.shared_periods import pair_periods
from xtfm._analysis.regression.statistics import MIN_PERIODS, Comoments
from xtfm._base.errors import InputError
from xtfm._fit.record import Record
from xtfm._linalg.eigen import ROUNDING

from .patterns import COMPONENT, as_dataset, check_available, check_request
from .principal_components import maps_of, peak_signs, principal_axes


def coupled_patterns(
    first: Record, second: Record, n: int | None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Give the singular vectors of the signals' cross-covariance, as maps of each."""
    records = first, second
    count = min(check_request(record, n) for record in records)
    names = "the first fit", "the other"
    partners = pair_periods(first.frame, second.frame, names).check().partners
    axes = [principal_axes(r.model, len(r.model.factors)) for r in records]
    is_shared = (partners >= 0) & ~first.model.empty_periods
    is_shared &= ~second.model.empty_periods[partners]
    if is_shared.sum() < MIN_PERIODS:
        raise InputError(
            f"The two fits have data at fewer than {MIN_PERIODS} of their shared dates.",
            "Fit records that overlap.",
        )
    x, y = axes[0].series[is_shared], axes[1].series[partners[is_shared]]
    left, covariances, right = np.linalg.svd(
        (x - x.mean(axis=0)).T @ (y - y.mean(axis=0)), full_matrices=False
    )
    available = int((covariances > ROUNDING * covariances[0]).sum())
    check_available(n, available, "the two signals share")
    count = min(count, available)
    vectors = [left[:, :count], right[:count].T]
    # One sign for both keeps the covariance of their scores positive.
    signs = peak_signs(maps_of(first.model, vectors[0].T @ axes[0].cores))
    pair = Comoments.of(x @ vectors[0], y @ vectors[1], crossed=False)
    shares = covariances[:count] ** 2 / (covariances**2).sum()
    results = []
    for record, side, weights in zip(records, axes, vectors, strict=True):
        frame, mixing = record.frame, weights * signs
        maps = maps_of(record.model, mixing.T @ side.cores)
        parts = [
            (maps, frame.dims, "pattern", "coupled pattern of unit length"),
            (shares, (), "share", "share of the squared covariance"),
            (pair.correlation, (), "correlation", "correlation of the two scores"),
        ]
        pattern, *others = (
            frame.wrap(values, (COMPONENT, *dims), name, {"long_name": long_name})
            for values, dims, name, long_name in parts
        )
        attrs = {"long_name": "strength of each coupled pattern"}
        score = frame.wrap(
            side.series @ mixing, (frame.time_dim, COMPONENT), "score", attrs
        )
        results.append(as_dataset(pattern, score, *others))
    return results[0], results[1]
