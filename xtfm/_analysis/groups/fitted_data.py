"""Telling the data that was fitted, on which alone support can be measured, from other data."""

from typing import Any

import numpy as np
import xarray as xr

from xtfm._analysis.inference.checks import refuse_other_data
from xtfm._base.errors import InputError
from xtfm._fit.new_data import match_data, open_data, projector_at
from xtfm._fit.record import Record
from xtfm._fit.self_flows import lacking_self_flows
from xtfm._labels.matching import check_same_dims, match
from xtfm._linalg.blocks import Array, zero_where
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import expand, period_squares, project, sum_of_squares


def fitted_data(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Select the fitted periods in the fit's order, and make a pass to refuse other values."""
    grid, da = record.frame.grid, match_data(record, da)[0]
    check_same_dims(da, grid.sizes, "da")
    da = da.isel(match(da, grid, grid.period_dims, "da"))
    panel, frame = open_data(record, da, takes_sparse=True)
    projector, scores = projector_at(record, frame), np.nan_to_num(record.model.scores)
    cells = projector.preprocessing.cells

    def visit(block: Array, span: slice) -> list[Any]:
        fitted = projector.preprocessing.prepare(block, span)[0]
        if isinstance(fitted, SparseBlock):
            return [
                sum_of_squares(project(fitted, projector.bases) - scores[span]),
                0,
                0.0,
                0.0,
            ]
        # Shrunk scores depend on how far the fit converged, so they prove nothing.
        refitted, is_shrunk, _ = projector.regression.solve(fitted)
        is_compared = ~is_shrunk & (period_squares(scores[span]) > 0)
        unseen, gaps = projector.regression.unseen(fitted), np.isnan(block)
        residuals = zero_where(unseen, fitted - expand(scores[span], projector.bases))
        if cells.has_no_signal is not None:
            gaps &= ~cells.has_no_signal
        return [
            sum_of_squares((refitted - scores[span])[is_compared]),
            np.count_nonzero(gaps),
            sum_of_squares(residuals),
            sum_of_squares(zero_where(unseen, fitted)),
        ]

    mismatch, n_gaps, residual, total = panel.scan(visit)
    squares = None if lacking_self_flows(record) else (residual, total)
    refuse_other_data(record, scores, mismatch, n_gaps, squares)
    return da


def if_fitted(record: Record, da: xr.DataArray | None) -> xr.DataArray | None:
    """Give the data if it was fitted. Other data has amounts, but can give no support."""
    try:
        return None if da is None else fitted_data(record, da)
    except InputError:
        return None
