"""Warnings of what a table may mean otherwise than it is read."""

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
from xtfm._base.messages import InPython, quoted, say
from xtfm._linalg.blocks import Array
from xtfm._readers.parsing.table import Table, column_key
from xtfm._time.text.spellings import is_split_year, span_of

# Keys of the columns that say how to read a value, in SDMX and at the OECD, IMF and FAO.
_POWERS = ("unitmult", "powercodecode")
SCALES = (
    *_POWERS,
    "unitmultiplier",
    "multiplier",
    "powercode",
    "scale",
    "scalarfactor",
)
_UNITS = (
    "unit",
    "units",
    "unitcode",
    "unitmeasure",
    "unitofmeasure",
    "uom",
    "currency",
)
MEASURE_NAME = re.compile(
    r"element|indic|series|subject|measure|variable|parameter|unit", re.IGNORECASE
)

#: A code for a missing value lies this many times the range of the others away from them.
_FAR, _FAR_FOR_NINES = 5.0, 0.5
#: Among fewer distinct values, nothing is far off.
_FEWEST_DISTINCT = 5
#: A smaller table says too little of its absent rows.
_FEWEST_ROWS = 10


def unit_columns(table: Table, dims: Iterable[str], shown: set[int]) -> list[int]:
    """Find the columns of units or multipliers that the result would not show."""
    # Where a dim lists what is measured, its labels are expected to differ in unit.
    keys = SCALES + (() if any(map(MEASURE_NAME.search, dims)) else _UNITS)
    return [
        at
        for at, title in enumerate(table.header)
        if at not in shown and column_key(title) in keys
    ]


def warn_of_units(name: str, seen: set[str]) -> None:
    """Warn of rows in different units. Some databases give the full value beside a multiplier."""
    how: InPython | str = ""
    if column_key(name) in _POWERS and all(re.fullmatch(r"-?[0-9]+", x) for x in seen):
        code = f" with (da * 10.0 ** da[{name!r}]).sum({name!r}, min_count=1)"
        how = InPython(
            code, f" in the table: multiply each by 10 to the power of its {name}"
        )
    warn(
        UnitsWarning(
            f"{name} varies between rows ({quoted(sorted(seen))}), and the values are read "
            f"as they stand, in different units.",
            say("Keep one unit, as in {where}.", where={name: min(seen)}),
            say(
                "Or {}convert them{}.", InPython(f"add {name!r} to dims, and ", ""), how
            ),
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
        warn(
            FrequencyWarning(
                f"{dim!r} mixes periods of different lengths, such as "
                f"{quoted(sorted(examples.values()))}, so it is no time axis and may count "
                f"things twice.",
                say("Keep the labels of one frequency, as in {where}.", where=frequency)
                if frequency
                else say("Keep the labels of one frequency, with {where}."),
            )
        )


def warn_of_spellings(da: xr.DataArray, dim: str) -> None:
    """Warn of labels that look alike and never both have a value, as if one were mistyped."""
    labels = da.get_index(dim)
    if labels.inferred_type != "string":
        return
    first: dict[str, int] = {}
    for at, label in enumerate(labels.tolist()):
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
        other = first.setdefault(plain.rstrip("."), at)
        if other != at and not da.variable[{dim: [other, at]}].notnull().all(dim).any():
            warn(
                SimilarLabelsWarning(
                    f"{dim!r} has labels that look like one, such as {labels[other]!r} and "
                    f"{label!r}. They are read as two.",
                    "If they are one, spell them alike in the table.",
                )
            )
            return


def warn_of_absent_rows(values: Array, n_cells: int) -> None:
    """Warn of a table that may list only what happened. Its series have `n_cells` in all."""
    if _FEWEST_ROWS <= len(values) < n_cells / 2 and not (values == 0).any():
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


def _is_code(extreme: float, others: Array) -> bool:
    low, high = others.min(), others.max()
    distance = max(low - extreme, extreme - high)
    if re.fullmatch(r"-?99+(\.9+|\.0)", repr(extreme)) and abs(extreme) > 99:
        return bool(distance > _FAR_FOR_NINES * (high - low))
    is_lone_negative = extreme <= -9 and low >= 0
    return extreme.is_integer() and bool(
        is_lone_negative or distance > _FAR * (high - low)
    )


def warn_of_codes(values: Array) -> None:
    """Warn of a far-off value that repeats, as a code for a missing one does."""
    known = values[~np.isnan(values)]
    for extreme in (float(known.min()), float(known.max())) if len(known) else ():
        others = known[known != extreme]
        count = len(known) - len(others)
        if (
            extreme
            and count > 1
            and len(np.unique(others[:1000])) >= _FEWEST_DISTINCT
            and _is_code(extreme, others)
        ):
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
