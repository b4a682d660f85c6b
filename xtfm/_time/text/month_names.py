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
_OTHERS = {"janner": 1, "feber": 2, "mrz": 3, "mrt": 3, "maerz": 3, "setiembre": 9}
_SHORTEST = 3


def _bare(name: str) -> str:
    return "".join(c for c in normalize("NFKD", name).casefold() if not combining(c))


@lru_cache(maxsize=1024)
def month_of(name: str) -> int | None:
    """Give the number of the one month whose name starts like this, in any language."""
    key = _bare(name)
    months = {month for other, month in _OTHERS.items() if other.startswith(key)}
    for names in _LANGUAGES:
        months |= {
            at for at, full in enumerate(names, 1) if _bare(full).startswith(key)
        }
    return months.pop() if len(months) == 1 and len(key) >= _SHORTEST else None


def is_english(name: str) -> bool:
    """Say whether a name, or its start, is that of an English month."""
    return any(full.startswith(name.lower()) for full in _LANGUAGES[0])


def name_like(seen: Collection[str], month: int) -> str:
    """Name a month in the language, the length and the case of some other names."""
    own = {month_of(name): name for name in seen}
    if month in own:
        return own[month]

    def agreement(names: list[str]) -> tuple[int, int]:
        pairs = [(_bare(names[at - 1]), _bare(name)) for at, name in own.items() if at]
        return sum(a.startswith(b) for a, b in pairs), sum(a == b for a, b in pairs)

    names = max(_LANGUAGES, key=agreement)
    name, longest = names[month - 1], max(seen, key=len)
    is_cut = agreement(names)[1] < len(own)
    if is_cut:
        starts = (name[:length] for length in range(len(longest), len(name)))
        name = next((start for start in starts if month_of(start) == month), name)
    if longest.isupper():
        return name.upper()
    return name.capitalize() if longest[0].isupper() else name
