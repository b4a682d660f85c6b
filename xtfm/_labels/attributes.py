"""The attributes that outputs may carry: text and numbers that any file can hold."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

Attributes = dict[str, str | int | float]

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
    "missing_value",
    "scale_factor",
}
_PORTABLE_NAME = re.compile(r"[^\W_][\w .+-]*(?<! )")


def portable(attrs: Mapping[Hashable, Any], dates: bool = False) -> Attributes:
    """Keep the attributes that save in any format and point to nothing absent."""
    dropped = _DROPPED | {"units", "calendar"} if dates else _DROPPED
    kept: Attributes = {}
    for name, given in attrs.items():
        value = given.item() if isinstance(given, np.generic) else given
        if not isinstance(name, str) or name in dropped:
            continue
        if isinstance(value, str | int | float) and _PORTABLE_NAME.fullmatch(name):
            kept[name] = int(value) if isinstance(value, bool) else value
    return kept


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
        if isinstance(value := attrs.get(name), int | float | np.number)
        and np.isfinite(value)
        and value != harmless
    ]
