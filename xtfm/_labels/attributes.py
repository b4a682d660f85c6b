"""The attributes that outputs may carry: text and numbers that any file can hold."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xtfm._base.messages import printable

Attributes = dict[str, str | int | float | list[Any]]

# These name variables that outputs do not have, or describe how a file stored values.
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
#: These describe the values that were given, and not what continues them.
RANGES = {"actual_range", "valid_range", "valid_min", "valid_max"}
# HDF5 keeps these names for itself, so they get a trailing underscore.
_RESERVED = {"CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"}
_PORTABLE_NAME = re.compile(r"[^\W_][\w .+-]*(?<! )")
_LONGEST_NAME = 255
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


def portable(attrs: Mapping[Hashable, Any], dates: bool = False) -> Attributes:
    """Keep the attributes that save in any format and point to nothing absent."""
    dropped = _DROPPED | {"units", "calendar"} if dates else _DROPPED
    return {
        name + "_" * (name in _RESERVED): value
        for name, given in attrs.items()
        if isinstance(name, str)
        and name not in dropped
        and _PORTABLE_NAME.fullmatch(name)
        and len(name.encode()) <= _LONGEST_NAME
        and (value := _plain(given)) is not None
    }


def _plain(value: Any) -> Any:
    """Give text, a number, or a list of either; None for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        value = None if value.dtype.kind in "Mm" else value.tolist()
    if isinstance(value, str):
        return printable(value) if _UNSTORABLE.search(value) else value
    if isinstance(value, int):
        return int(value) if -(2**63) <= value < 2**64 else str(value)
    if not isinstance(value, list | tuple):
        return value if isinstance(value, float) else None
    items = [_plain(item) for item in value]
    if len(items) == 1:
        return items[0]  # As netCDF would give it back.
    for kind in (str, int | float):
        if items and all(isinstance(item, kind) for item in items):
            return items
    return None


def undecoded(attrs: Mapping[Hashable, Any]) -> list[str]:
    """Name the attributes which show that values are still as a file stored them."""
    neutral = {
        "scale_factor": 1,
        "add_offset": 0,
        "_FillValue": None,
        "missing_value": None,
    }
    return [
        name
        for name, harmless in neutral.items()
        if name in attrs
        and (values := np.ravel(_plain(attrs[name]))).dtype.kind in "iuf"
        and (np.isfinite(values) & (values != harmless)).any()
    ]
