"""The names of the months, in the languages that statistical offices export."""

from collections.abc import Collection
from functools import lru_cache
from unicodedata import combining, normalize

_LANGUAGES = [
    names.split()
    for names in (
        "january february march april may june july august september october november december",
        "januar februar märz april mai juni juli august september oktober november dezember",
        "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre "
        "novembre dicembre",
        "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
        "januari februari maart april mei juni juli augustus september oktober november december",
        "januari februari mars april maj juni juli augusti september oktober november december",
        "januar februar marts april maj juni juli august september oktober november desember",
    )
]
#: Spellings that do not start any name above.
_VARIANTS = {"janner": 1, "feber": 2, "mrz": 3, "mrt": 3, "maerz": 3, "setiembre": 9}
#: An abbreviation needs this many letters.
_MIN_LETTERS = 3


def _fold(name: str) -> str:
    """Remove case and accents."""
    return "".join(c for c in normalize("NFKD", name).casefold() if not combining(c))


@lru_cache(maxsize=1024)
def month_of(name: str) -> int | None:
    """Give the number of the one month whose name starts like this, in any language."""
    key = _fold(name)
    months = {month for variant, month in _VARIANTS.items() if variant.startswith(key)}
    for names in _LANGUAGES:
        months |= {m for m, full in enumerate(names, 1) if _fold(full).startswith(key)}
    return months.pop() if len(months) == 1 and len(key) >= _MIN_LETTERS else None


def is_english(name: str) -> bool:
    """Say whether a name, or its start, is that of an English month."""
    return any(full.startswith(name.lower()) for full in _LANGUAGES[0])


def name_like(examples: Collection[str], month: int) -> str:
    """Name a month in the language, the length and the case of some other names."""
    known = {month_of(name): name for name in examples}
    if month in known:
        return known[month]

    def agreement(language: list[str]) -> tuple[int, int]:
        """Count the examples that start a name of the language, and that equal one."""
        pairs = [
            (_fold(language[m - 1]), _fold(name)) for m, name in known.items() if m
        ]
        return sum(a.startswith(b) for a, b in pairs), sum(a == b for a, b in pairs)

    language = max(_LANGUAGES, key=agreement)
    name = language[month - 1]
    longest = max(examples, key=len)
    is_abbreviated = agreement(language)[1] < len(known)
    if is_abbreviated:
        starts = (name[:length] for length in range(len(longest), len(name)))
        name = next((start for start in starts if month_of(start) == month), name)
    if longest.isupper():
        return name.upper()
    return name.capitalize() if longest[0].isupper() else name
