"""Finding the dim, or the column, that is time."""

import re
from collections.abc import Mapping

import pandas as pd
import xarray as xr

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


def time_dim_of(da: object, time_dim: str) -> str:
    """Give the dim that was asked for. With none called time, it is the one with dates."""
    if time_dim != "time" or not isinstance(da, xr.DataArray) or "time" in da.dims:
        return time_dim
    names = [
        dim for dim in da.dims if dim in da.indexes and holds_dates(da.indexes[dim])
    ]
    return str(names[0]) if len(names) == 1 else time_dim
