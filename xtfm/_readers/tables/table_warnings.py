"""Warnings that a table may mean something other than what was read."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xtfm._base.errors import (
    FrequencyWarning,
    MissingDataWarning,
    OutlierWarning,
    SimilarLabelsWarning,
    UnitsWarning,
    warn,
)
from xtfm._base.messages import InPython, quote_items, say
from xtfm._linalg.blocks import Array
from xtfm._readers.parsing.table import Table, column_key
from xtfm._time.text.spellings import is_split_year, span_of

#: The keys of columns that hold a power of ten, in SDMX and at the OECD.
_POWER_KEYS = ("unitmult", "powercodecode")
#: The keys of all columns that scale a value.
SCALE_COLUMN_KEYS = (
    *_POWER_KEYS,
    "unitmultiplier",
    "multiplier",
    "powercode",
    "scale",
    "scalarfactor",
)
#: The keys of columns that give a value's unit.
_UNIT_KEYS = (
    "unit",
    "units",
    "unitcode",
    "unitmeasure",
    "unitofmeasure",
    "uom",
    "currency",
)
#: Matches the title of a column that says what is measured.
MEASURE_NAME = re.compile(
    r"element|indic|series|subject|measure|variable|parameter|unit", re.IGNORECASE
)

#: A code for a missing value lies this many times the other values' range away from them.
_MIN_CODE_DISTANCE = 5.0
#: The same for a number such as -999, which is more likely to be a code.
_MIN_NINES_DISTANCE = 0.5
#: Among fewer distinct values, none counts as far from the others.
_MIN_DISTINCT_VALUES = 5
#: The distinct values are counted among this many at the start.
_DISTINCT_SAMPLE_SIZE = 1000
#: A smaller table says too little about its absent rows.
_MIN_ROWS = 10


def unit_columns(table: Table, dims: Iterable[str], shown: set[int]) -> list[int]:
    """Find the columns of units or multipliers that the result would not show."""
    # Where a dim lists what is measured, its labels are expected to differ in unit.
    keys = SCALE_COLUMN_KEYS + (
        () if any(map(MEASURE_NAME.search, dims)) else _UNIT_KEYS
    )
    return [
        column
        for column, title in enumerate(table.header)
        if column not in shown and column_key(title) in keys
    ]


def warn_of_units(name: str, entries: set[str]) -> None:
    """Warn of rows in different units. Some databases give the full value beside a multiplier."""
    how: InPython | str = ""
    are_integers = all(re.fullmatch(r"-?[0-9]+", entry) for entry in entries)
    if column_key(name) in _POWER_KEYS and are_integers:
        how = InPython(
            f" with (da * 10.0 ** da[{name!r}]).sum({name!r}, min_count=1)",
            f" in the table: multiply each by 10 to the power of its {name}",
        )
    add_dim = InPython(f"add {name!r} to dims, and ", "")
    warn(
        UnitsWarning(
            f"{name} varies between rows ({quote_items(sorted(entries))}), and the values are "
            "read as they stand, in different units.",
            say("Keep one unit, as in {where}.", where={name: min(entries)}),
            say("Or {}convert them{}.", add_dim, how),
        )
    )


def warn_of_mixed_periods(
    texts: Sequence[str], dim: str, is_time: bool, frequency: dict[str, str]
) -> None:
    """Warn of years beside quarters. `frequency` has a column that tells them apart."""
    if not is_time and all(map(str.isdigit, texts)):
        return  # 2001 and 200110 may be codes of goods.
    if all(map(is_split_year, texts)):
        return
    spans = {text: span for text in texts if (span := span_of(text))}
    examples = {span: text for text, span in reversed(spans.items())}
    if len(examples) > 1 and 2 * len(spans) > len(texts):
        remedy = say("Keep the labels of one frequency, with {where}.")
        if frequency:
            remedy = say(
                "Keep the labels of one frequency, as in {where}.", where=frequency
            )
        warn(
            FrequencyWarning(
                f"{dim!r} mixes periods of different lengths, such as "
                f"{quote_items(sorted(examples.values()))}, so it is no time axis and may count "
                f"things twice.",
                remedy,
            )
        )


def warn_of_similar_labels(da: xr.DataArray, dim: str) -> None:
    """Warn of labels that look alike and never both have a value, as if one were mistyped."""
    labels = da.get_index(dim)
    if labels.inferred_type != "string":
        return
    first_seen: dict[str, int] = {}
    for position, label in enumerate(labels.tolist()):
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
        other = first_seen.setdefault(plain.rstrip("."), position)
        if other == position:
            continue
        if not da.variable[{dim: [other, position]}].notnull().all(dim).any():
            warn(
                SimilarLabelsWarning(
                    f"{dim!r} has labels that look like one, such as {labels[other]!r} and "
                    f"{label!r}. They are read as two.",
                    "If they are one, spell them alike in the table.",
                )
            )
            return


def warn_of_absent_rows(values: Array, n_cells: int) -> None:
    """Warn of a table that may list only what happened. A full one has `n_cells` rows."""
    if _MIN_ROWS <= len(values) < n_cells / 2 and not (values == 0).any():
        warn(
            MissingDataWarning(
                f"The table has no row for {1 - len(values) / n_cells:.0%} of the periods "
                f"of its series, and no value is 0. Absent rows are read as unknown.",
                say(
                    "If they mean that there was nothing, pass {fill_value}.",
                    fill_value=0,
                ),
            )
        )


def _looks_like_code(extreme: float, others: Array) -> bool:
    """Say whether the smallest or largest value probably stands for a missing one."""
    if len(np.unique(others[:_DISTINCT_SAMPLE_SIZE])) < _MIN_DISTINCT_VALUES:
        return False
    low, high = others.min(), others.max()
    distance = max(low - extreme, extreme - high)
    if re.fullmatch(r"-?99+(\.9+|\.0)", repr(extreme)) and abs(extreme) > 99:
        return bool(distance > _MIN_NINES_DISTANCE * (high - low))
    is_lone_negative = extreme <= -9 and low >= 0
    return extreme.is_integer() and bool(
        is_lone_negative or distance > _MIN_CODE_DISTANCE * (high - low)
    )


def warn_of_codes(values: Array) -> None:
    """Warn of a far-off value that repeats, as a code for a missing one does."""
    observed = values[~np.isnan(values)]
    if not len(observed):
        return
    for extreme in (float(observed.min()), float(observed.max())):
        others = observed[observed != extreme]
        count = len(observed) - len(others)
        if extreme and count > 1 and _looks_like_code(extreme, others):
            warn(
                OutlierWarning(
                    f"The value {extreme:.15g} occurs {count:,} times, far from the others "
                    f"({others.min():.4g} to {others.max():.4g}).",
                    say(
                        "If it stands for a missing value, pass {na_values}.",
                        na_values=[int(extreme) if extreme.is_integer() else extreme],
                    ),
                )
            )
