"""Which periods and cells of some data are observed, so that a gap is not read as no trade."""

from typing import Any

import numpy as np
import xarray as xr

from xtfm._fit.new_data import open_data
from xtfm._fit.record import Record
from xtfm._linalg.blocks import Array
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._passes.panel import Panel


def empty_periods(panel: Panel) -> Array:
    """Make a pass, and mark the periods with no value."""

    def visit(block: Array, _: slice) -> list[Any]:
        if isinstance(block, SparseBlock):
            return [[np.zeros(len(block), bool)]]
        return [[np.isnan(block).reshape(len(block), -1).all(axis=1)]]

    return np.concatenate(panel.scan(visit)[0])


def has_values(record: Record, da: xr.DataArray | None) -> Array:
    """Mark the dates at which the data, or else the fit, has a value in any member."""
    if da is None:
        return ~record.member_mean().model.empty_periods
    panel, frame = open_data(record, da, takes_sparse=True)
    return np.asarray(~empty_periods(panel).reshape(frame.n_members, -1).all(axis=0))


def steady_cells(record: Record, da: xr.DataArray, dates: Array) -> Array | None:
    """Mark the cells that are observed at all of some dates; None if no cell comes or goes."""
    panel, frame = open_data(record, da, takes_sparse=True)
    is_counted = np.zeros(panel.n_time, bool)
    is_counted[frame.in_each_member(dates)] = True

    def visit(block: Array, span: slice) -> list[Array]:
        if isinstance(block, SparseBlock):
            return [np.zeros((), int)]
        return [np.isnan(block[is_counted[span]]).sum(axis=0)]

    (n_gaps,) = panel.scan(visit)
    return None if np.isin(n_gaps, [0, is_counted.sum()]).all() else n_gaps == 0
