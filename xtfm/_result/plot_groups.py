"""The groups by which a figure of loadings sorts its rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.groups.groups import FIRM_SUPPORT, NO_GROUP, Groups, find_groups
from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text, labels_text
from xtfm._plot.elements import is_ordered
from xtfm._plot.loading_figures import RowGroups

_REMEDY = InPython("Pass groups=fit.groups(dim), 'auto', or None for the data's order.")


def given_groups(record: Record, dim: str, given: Any) -> Groups:
    """Match a user's groups to a dim's labels, and put the largest group first."""
    if isinstance(given, xr.DataArray):
        given = xr.Dataset(
            {"group": given.variable}, given.drop_vars("group", errors="ignore").coords
        )
    if (
        isinstance(given, xr.Dataset)
        and "group" in given
        and given["group"].dims == (dim,)
    ):
        columns = {
            key: given[key].values for key in ("group", "support") if key in given
        }
        table = pd.DataFrame(columns, given.get_index(dim))
    elif isinstance(given, dict):
        table = pd.DataFrame({"group": pd.Series(given)})
    else:
        raise InputError(f"groups gives no group for each label of {dim!r}.", _REMEDY)
    labels = record.frame.labels(dim)
    is_unclear = ~labels.isin(table.index[~table.index.duplicated(keep=False)])
    if is_unclear.any():
        raise InputError(
            f"groups must name each label of {dim!r} once, and does not for "
            f"{labels_text(labels[is_unclear])}.",
            _REMEDY,
        )
    table = table.loc[labels]
    codes, names = pd.factorize(table["group"].where(table["group"] != ""))
    whole = find_groups(record, dim, 1)
    totals = [whole.sizes[codes == code].sum() for code in range(len(names))]
    order = np.argsort(np.negative(totals), kind="stable")
    return replace(
        whole,
        names=tuple(label_text(names[code]) for code in order),
        codes=np.append(np.argsort(order), NO_GROUP)[codes],
        support=table["support"].to_numpy(float) if "support" in table else None,
    )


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
        along = [name for name in dims if name in groups.dims]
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
