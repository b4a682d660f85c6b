"""The attributes that outputs may carry: text and numbers that any file can hold."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xtfm._base.messages import printable

Attributes = dict[str, str | int | float | list[Any]]

#: These name variables that outputs do not have, or describe how a file stored values.
_DROPPED = {
    "add_offset",
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "coordinates",
    "dtype",
    "formula_terms",
    "grid_mapping",
    "least_significant_digit",
    "missing_value",
    "scale_factor",
}
#: These describe the range of the input's values, which need not hold for a result.
RANGE_ATTRIBUTES = {"actual_range", "valid_range", "valid_min", "valid_max"}
#: The attributes that say how a result did on held-out values.
_HOLDOUT = ("holdout_count", "holdout_rmse", "baseline", "baseline_rmse")
#: Those of the best simple baseline, which results of earlier releases lack.
_BEST_BASELINE = ("best_baseline", "best_baseline_rmse")
SCORE = (*_HOLDOUT, *_BEST_BASELINE)
#: What each kind of result says of itself. Only a whole group is xtfm's, since a user's
#: data may well have a "model" or a "season".
_OF_RESULTS = (
    {*_HOLDOUT, "cycles", "second_dim"},
    {*_HOLDOUT, "cycles", "season", "holdout_steps"},
    {*_BEST_BASELINE},
    {"model", "lags", "components"},
)
#: With these in its encoding, a file held other numbers than the array does.
_RECODED = {"scale_factor", "add_offset", "units", "_Unsigned"}
#: HDF5 keeps these names for itself, so they get a trailing underscore.
_RESERVED = {"CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"}
_PORTABLE_NAME = re.compile(r"[^\W_][\w .+-]*(?<! )")
#: An attribute with a longer name is dropped.
_MAX_NAME_BYTES = 255
#: Null characters and lone surrogates.
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")
#: The attributes that decoding removes, each with the value at which it changes nothing.
_NEUTRAL_PACKING = {
    "scale_factor": 1,
    "add_offset": 0,
    "_FillValue": None,
    "missing_value": None,
}


def portable_attrs(attrs: Mapping[Hashable, Any], dates: bool = False) -> Attributes:
    """Keep the attributes that save in any format and point to nothing absent."""
    dropped = _DROPPED | {"units", "calendar"} if dates else _DROPPED
    kept = {}
    for name, value in attrs.items():
        if not isinstance(name, str) or name in dropped:
            continue
        is_valid = (
            _PORTABLE_NAME.fullmatch(name) and len(name.encode()) <= _MAX_NAME_BYTES
        )
        if is_valid and (plain := _plain_value(value)) is not None:
            kept[f"{name}_" if name in _RESERVED else name] = plain
    return kept


def inherited_attrs(
    attrs: Mapping[Hashable, Any], encoding: Mapping[Hashable, Any]
) -> dict[Hashable, Any]:
    """Leave out an earlier result's scores, and a range that is in a file's packed units."""
    stale = set().union(*(group for group in _OF_RESULTS if group <= attrs.keys()))
    if not _RECODED.isdisjoint(encoding):
        stale |= RANGE_ATTRIBUTES
    return {name: value for name, value in attrs.items() if name not in stale}


def _plain_value(value: Any) -> Any:
    """Give text, a number, or a list of either; None for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        value = None if value.dtype.kind in "Mm" else value.tolist()
    if isinstance(value, str):
        return printable(value) if _UNSTORABLE.search(value) else value
    if isinstance(value, int):
        return int(value) if -(2**63) <= value < 2**64 else str(value)
    if not isinstance(value, list | tuple):
        return value if isinstance(value, float) else None
    items = [_plain_value(item) for item in value]
    if len(items) == 1:
        return items[0]  # As netCDF would give it back.
    for kind in (str, int | float):
        if items and all(isinstance(item, kind) for item in items):
            return items
    return None


def packing_attributes(attrs: Mapping[Hashable, Any]) -> list[str]:
    """Name the attributes which show that values are still as a file stored them."""
    names = []
    for name, neutral in _NEUTRAL_PACKING.items():
        if name in attrs:
            values = np.ravel(_plain_value(attrs[name]))
            is_numeric = values.dtype.kind in "iuf"
            if is_numeric and (np.isfinite(values) & (values != neutral)).any():
                names.append(name)
    return names
