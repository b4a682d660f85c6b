"""The options of the two readers."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal

from xtfm._base.arguments import check_range, check_whole_number
from xtfm._base.errors import InputTypeError
from xtfm._base.messages import Argument, say

from . import words
from .option import REQUIRED, Flag, Option


def _list_iterators(name: str, value: Any) -> Any:
    """Turn the iterators in a mapping into lists, since its entries are read many times."""
    if not isinstance(value, Mapping):
        return value
    return {
        key: list(entry) if isinstance(entry, Iterator) else entry
        for key, entry in value.items()
    }


# The options of both readers.

Encoding = Annotated[
    str | None,
    Option(
        None,
        "The files' code page, if it is unusual. The default is a byte-order mark's, else "
        "UTF-8, else Windows-1252.",
    ),
]
DecimalMark = Annotated[
    Literal[".", ","] | None,
    Option(None, "The decimal mark, if it is ambiguous.", flag=Flag(metavar="MARK")),
]
Sheet = Annotated[
    str | None, Option(None, "The sheet of a spreadsheet, if the table is in several.")
]
MaxBytes = Annotated[
    float | None,
    Option(
        None,
        "Refuse an array of more bytes. The default is 4 GB, or half of the memory if less.",
    ),
]

# The options of `read_table`.


def _check_na_values(name: str, value: Any) -> list[float | str]:
    """Give a list of codes. Text that spells a number stands for that number."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str)
    codes = list(value) if is_several else [value]
    are_codes = all(isinstance(code, str | Real) for code in codes)
    if not are_codes or isinstance(value, Mapping):
        raise InputTypeError(
            say("{} must list numbers or words.", Argument(name, value))
        )
    return [
        words.number_or_word(code) if isinstance(code, str) else code for code in codes
    ]


LabelColumns = Annotated[
    Sequence[str | tuple[str, ...]],
    Option(
        REQUIRED,
        "The columns that hold labels, in any letter case. A tuple of columns, such as "
        "``('year', 'month')``, becomes the one dim 'time'. If periods are columns, one "
        "name that is no column names their dim, which is otherwise a first dim 'time'.",
        kind="sequence of str or tuple",
        flag=Flag(
            "the columns that hold labels; parts of a date, such as year month day, are joined",
            metavar="COLUMN",
            several=True,
        ),
    ),
]
ValueColumns = Annotated[
    str | Sequence[str] | None,
    Option(
        None,
        "The column of values in a long table. It may be left out if only one other "
        "column holds numbers. A list of columns becomes the last dim, 'variable'.",
        kind="str or list of str",
        flag=Flag(
            "the column of values, or several",
            metavar="COLUMN",
            several=True,
            read=words.one_or_several,
        ),
    ),
]
Where = Annotated[
    Mapping[str, Any] | None,
    Option(
        None,
        "Keep only the rows that have this entry, or one of a list of entries, in each of "
        "these columns, as in ``{'FREQ': 'A'}``.",
        kind="mapping",
        check=_list_iterators,
        flag=Flag(
            "keep only the rows with this entry; name a column again for another entry",
            metavar="COLUMN=VALUE",
            several=True,
            repeats=True,
            read=words.selection,
        ),
    ),
]
FillValue = Annotated[
    float | None,
    Option(
        None,
        "The value of combinations that have no row, such as 0 in a log of sales. Dates "
        "with no row at all get it too. An empty cell stays NaN.",
        check=partial(check_range, low=-math.inf, high=math.inf),
        flag=Flag(metavar="NUMBER"),
    ),
]
MissingCodes = Annotated[
    Sequence[float | str] | float | str | None,
    Option(
        None,
        "Numbers or words that stand for a missing value, such as -200.",
        kind="list",
        check=_check_na_values,
        flag=Flag(
            metavar="CODE", several=True, repeats=True, parse=words.number_or_word
        ),
    ),
]
TimeColumn = Annotated[
    str | None,
    Option(
        None,
        "The dim that is time, if neither its name nor plain dates show it. Only there "
        "are labels such as 01.2024 and 31.01.24 read as dates, since elsewhere they may be codes.",
        flag=None,
    ),
]
Duplicates = Annotated[
    Literal["raise", "sum", "mean"],
    Option(
        "raise",
        "Whether rows with the same labels must agree, are added up, or are averaged.",
    ),
]
DayFirst = Annotated[bool | None, Option(None, "Whether 01/02/2024 is in February.")]

# The options of `read_trade`.

Grouping = (
    Literal["sections", "chapters"]
    | Mapping[str, str | int | Iterable[str | int]]
    | None
)

ReportedBy = Annotated[
    Literal["exporter", "importer", "either"] | None,
    Option(
        None,
        "Whose figures to read. 'either' takes the exporter's, and in a period in which "
        "it reported nothing, its partners'. None takes exports if there are any.",
    ),
]
Countries = Annotated[
    Iterable[str | int] | None,
    Option(
        None,
        "ISO codes, UN numbers or names, present or former. Both country dims then have "
        "these countries in this order, under the files' labels.",
        kind="list",
        flag=Flag(
            "codes or names, as in DEU FRA or DEU,FRA",
            metavar="CODE",
            several=True,
            read=words.countries,
        ),
    ),
]
Commodities = Annotated[
    Grouping,
    Option(
        None,
        "The paper's 15 categories, two-digit HS chapters, or the codes of each of your "
        "groups, as in ``{'fuel': ['27'], 'cars': ['8703']}``. The default is the files' "
        "own codes.",
        kind='{"sections", "chapters"} or mapping',
        check=_list_iterators,
        flag=Flag(
            "sections, chapters, or a JSON file of each group's codes",
            read=words.grouping,
        ),
    ),
]
TradeColumns = Annotated[
    Mapping[str, str] | None,
    Option(
        None,
        "For a table of any other layout, the names of its columns under the keys 'time', "
        "'exporter', 'importer', 'value' and, if it has one, 'commodity'. If the periods "
        "are columns, leave out 'time' and 'value'. 'scale' may name a column that multiplies "
        "each value, by a power of ten such as 6 or a word such as Millions.",
        kind="mapping",
        flag=Flag(
            "the columns of another layout: time=year exporter=from importer=to value=usd",
            metavar="ROLE=NAME",
            several=True,
            read=words.pairs,
        ),
    ),
]
Measure = Annotated[
    Literal["value", "quantity"], Option("value", "Read money, or tonnes.")
]
Domestic = Annotated[
    bool,
    Option(False, "Keep the flows from a country to itself, which are otherwise NaN."),
]
Sparse = Annotated[
    bool,
    Option(
        False,
        "Hold only the flows, for very large data. The values are then a ``sparse.COO`` "
        "array, and what would be NaN is zero, with a warning for all but self-trade.",
    ),
]
RollingMean = Annotated[
    int | None,
    Option(
        None,
        "Average each period with those before it, over this many in all. The paper uses "
        "3, on months.",
        check=check_whole_number,
        flag=Flag(metavar="N"),
    ),
]
