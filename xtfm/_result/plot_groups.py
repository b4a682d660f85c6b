"""The groups by which a figure of loadings sorts its rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtfm._analysis.groups.given import given_groups
from xtfm._analysis.groups.groups import FIRM_SUPPORT, Groups, find_groups
from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._fit.record import Record
from xtfm._plot.elements import is_ordered
from xtfm._plot.loading_figures import RowGroups

_REMEDY = InPython("Pass groups=fit.groups(dim), 'auto', or None for the data's order.")


def _rows(groups: Groups) -> RowGroups:
    names = np.array([*groups.names, "no group"], object)[groups.codes]
    return RowGroups(
        groups.order, groups.codes, names, groups.is_doubtful, FIRM_SUPPORT
    )


def row_groups(
    record: Record, dim: str | None, groups: Any, is_heatmap: bool
) -> dict[str, RowGroups]:
    """Give the groups of each dim that is drawn and is to be sorted."""
    frame = record.frame
    dims = frame.dims if dim is None else [frame.dims[frame.position(dim)]]
    if groups is None:
        return {}
    if isinstance(groups, xr.Dataset | xr.DataArray):
        along = [name for name in dims if frame.unstacked([name])[0] in groups.dims]
        groups = {(along or dims)[0]: groups}
    elif isinstance(groups, str) and groups == "auto":
        groups = {}
    elif not isinstance(groups, Mapping):
        raise InputError("groups is neither 'auto' nor the groups of a dim.", _REMEDY)
    elif not groups.keys() <= set(frame.dims):
        groups = {dims[0]: dict(groups)}
    by_dim = {}
    for name in dims:
        if name in groups:
            by_dim[name] = _rows(given_groups(record, name, groups[name]))
        elif is_heatmap and not is_ordered(frame.labels(name)):
            automatic = find_groups(record, name)
            if len(automatic.names) > 1:
                by_dim[name] = _rows(automatic)
    return by_dim
