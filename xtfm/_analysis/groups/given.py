"""The groups that a user gives, matched to a fit's labels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import CoordinateWarning, InputError, InputTypeError, warn
from xtfm._base.messages import InPython, say
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text, labels_text
from xtfm._labels.lookup import look_up
from xtfm._linalg.blocks import Array

from .groups import GROUP, NO_GROUP, SUPPORT, Groups, label_sizes

#: What a user may give for one dim.
GivenGroups = xr.Dataset | xr.DataArray | Mapping[Any, Any]


def _as_table(given: Any, dim: str, labels: pd.Index) -> pd.DataFrame:
    """Give the columns `GROUP` and perhaps `SUPPORT`, by the user's labels."""
    if isinstance(given, xr.DataArray):
        given = given.reset_coords(drop=True).to_dataset(name=GROUP)
    if isinstance(given, xr.Dataset):
        if GROUP in given and given[GROUP].ndim == 1:
            (along,) = given[GROUP].dims
            columns = {k: given[k].values for k in (GROUP, SUPPORT) if k in given}
            if along in given.indexes:
                return pd.DataFrame(columns, given.indexes[along])
            if given.sizes[along] == len(labels):
                return pd.DataFrame(columns, labels)
    elif isinstance(given, Mapping | pd.Series):
        names = [name for _, name in given.items()]
        if all(
            isinstance(v, str | bytes) or not isinstance(v, Iterable) for v in names
        ):
            keys = pd.Index(list(given.keys()), tupleize_cols=False)
            return pd.DataFrame({GROUP: np.array(names, object)}, keys)
    raise InputTypeError(
        f"The groups of {dim!r} must give one name for each label.",
        InPython(
            "Pass a dict from label to name, such as {'FRA': 'EU', 'DEU': 'EU'}, a labelled "
            "DataArray of names with one dimension, or a result of fit.groups.",
            "Pass a table of labels with a column 'group', as xtfm groups writes.",
        ),
    )


def _rows_of(labels: pd.Index, offered: pd.Index, dim: str) -> Array:
    """Give each label's position among those offered, or -1."""
    ours, theirs = labels.to_flat_index(), offered.to_flat_index()
    rows = look_up([ours], [theirs]) if len(theirs) else np.full(len(ours), -1)
    if rows is not None and rows.max() < 0 and len(theirs):
        # A file has numbers and dates as text.
        rows = look_up(*([pd.Index(map(label_text, x))] for x in (ours, theirs)))
    if rows is None:
        raise InputError(
            f"The groups of {dim!r} repeat the labels "
            f"{labels_text(theirs[theirs.duplicated()])}.",
            "Give each label one group.",
        )
    if rows.max() < 0:
        raise InputError(
            f"The groups of {dim!r} have none of its labels, which are {labels_text(ours)}.",
            "Map each label to the name of its group.",
        )
    if len(unknown := theirs.delete(rows[rows >= 0])):
        warn(
            CoordinateWarning(
                f"The groups of {dim!r} have labels that the fit lacks, which are left out: "
                f"{labels_text(unknown)}.",
                "Check their spelling, or remove them.",
            )
        )
    return rows


def given_groups(record: Record, dim: str, given: GivenGroups) -> Groups:
    """Read a dim's groups. A label that is left out, or has an empty name, is in none."""
    sizes, labels = label_sizes(record, dim), record.frame.labels(dim)
    parts = record.frame.unstacked([dim])
    if (
        isinstance(given, xr.Dataset | xr.DataArray)
        and len(parts) > 1
        and {*given.dims} == {*parts}
    ):
        given = given.stack({dim: parts})
        named = given[GROUP] if isinstance(given, xr.Dataset) else given
        given = given.isel({dim: (named.notnull() & (named != "")).values})
    table = _as_table(given, dim, labels)
    rows = _rows_of(labels, table.index, dim)
    texts = ["" if pd.isna(name) else _name_text(name) for name in table[GROUP]]
    name_of_label = np.array([*texts, ""])[rows]
    names, codes = np.unique(name_of_label, return_inverse=True)
    order = np.argsort(-np.bincount(codes, sizes), kind="stable")
    order = order[names[order] != ""]
    renumbered = np.full(len(names), NO_GROUP)
    renumbered[order] = np.arange(len(order))
    support = None
    if SUPPORT in table:
        support = np.r_[pd.to_numeric(table[SUPPORT], errors="coerce"), np.nan][rows]
    return Groups(dim, tuple(names[order].tolist()), renumbered[codes], sizes, support)


def _name_text(name: Any) -> str:
    return name if isinstance(name, str) else label_text(name)


def network_groups(record: Record, groups: Any) -> dict[str, Groups]:
    """Read the argument `groups` of a hub network. "auto" gives no dim's."""
    if isinstance(groups, str) and groups == "auto":
        return {}
    if not isinstance(groups, Mapping) or isinstance(groups, xr.Dataset):
        raise InputTypeError(
            say("{groups} must be 'auto', or map dimensions to their groups."),
            InPython("Pass, say, groups={'exporter': {'FRA': 'EU', 'DEU': 'EU'}}."),
        )
    return {dim: given_groups(record, dim, given) for dim, given in groups.items()}
