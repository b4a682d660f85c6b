"""Finding the dim, or the column, that is time."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import FrequencyWarning, warn
from xtfm._base.messages import InPython
from xtfm._labels.coords import dates_along
from xtfm._labels.frame import Frame

_ENGLISH_NAMES = "time|period|year|date|month|quarter|week|day"
_OTHER_NAMES = (
    "zeit|datum|jahr|monat|quartal|woche|tag|stichtag|temps|p[ée]riode|ann[ée]e|mois|trimestre"
    "|semaine|jour|fecha|a[ñn]o|mes|semana|d[ií]a|per[ií]odo|data|anno|mese|giorno|m[êe]s"
    "|tijd|jaar|maand|dag|kwartaal|timestamp|datetime|hour"
)
#: The names that time goes by, from the surest to the least sure.
_NAME_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"({_ENGLISH_NAMES})s?",
        rf"time.?period|{_OTHER_NAMES}",
        r"(.+[ _])?(time|date|month|week|period)([ _].+)?",
    )
]
#: A dim with such a name is as often something else.
_DOUBTFUL_NAMES = re.compile(r"data|tag|hour|lead.*|.*[ _]of[ _].*", re.IGNORECASE)


def holds_dates(labels: pd.Index) -> bool:
    """Say whether labels are dates by their type."""
    is_calendar = isinstance(labels, pd.PeriodIndex | xr.CFTimeIndex)
    return is_calendar or labels.dtype.kind == "M" or labels.inferred_type == "date"


def is_time_name(name: str) -> bool:
    """Say whether a name is one that time goes by."""
    return any(pattern.fullmatch(name) for pattern in _NAME_PATTERNS)


def time_column(labels: Mapping[str, pd.Index]) -> str | None:
    """Find the one column that is called time, holds dates, or has a name like month."""
    for names in (
        [name for name in labels if name == "time"],
        [name for name in labels if holds_dates(labels[name])],
        *(list(filter(pattern.fullmatch, labels)) for pattern in _NAME_PATTERNS),
    ):
        if len(names) == 1:
            return names[0]
    return None


def period_dates(coords: Mapping[Any, xr.Variable], dim: Hashable) -> list[str]:
    """Name the coordinates that date a dim with no labels, or whose labels count periods.

    Names and codes are those of things such as stations, whose dates are not time.
    """
    beside = dates_along(coords, dim)
    if beside and dim in coords:
        labels = coords[dim].to_numpy()
        if labels.dtype.kind not in "iufm":
            return []
        steps = np.diff(np.sort(labels))
        if labels.dtype.kind != "m" and not np.allclose(steps, steps[:1]):
            return ["time"] if "time" in beside else []
    return [
        name
        for name, dates in beside.items()
        if name == "time"
        or dates.is_monotonic_increasing
        or dates.is_monotonic_decreasing
    ]


def time_dim_of(da: object, time_dim: str) -> str:
    """Give the dim that was asked for. With none called time, it is the one that evidently is."""
    if not isinstance(da, xr.DataArray) or time_dim in da.dims:
        return time_dim
    dates_of = period_dates if time_dim == "time" else dates_along
    beside = {dim: dates_of(da.coords.variables, dim) for dim in da.dims}
    dims = [dim for dim in da.dims if time_dim in beside[dim]]
    if time_dim == "time":
        indexed = [d for d in da.dims if d in da.indexes and holds_dates(da.indexes[d])]
        dated = [dim for dim in da.dims if beside[dim]]
        named = [
            dim
            for dim in da.dims
            if is_time_name(str(dim)) and not _DOUBTFUL_NAMES.fullmatch(str(dim))
        ]
        agreed = [dim for dim in named if dim in dated]
        dims = indexed or dims or (agreed if named and dated else named or dated)
    return str(dims[0]) if len(dims) == 1 else time_dim


def warn_of_unordered_dates(frame: Frame) -> None:
    """Warn if a call that goes by the order of time has dates beside it in another order."""
    if frame.dates_beside and frame.date_coord is None:
        dim, name = frame.time_dim, min(frame.dates_beside)
        warn(
            FrequencyWarning(
                f"The dates in {name!r} are not in the order of {dim!r}, and are not used.",
                InPython(f"To go by them, pass da.swap_dims({{{dim!r}: {name!r}}})."),
            )
        )
