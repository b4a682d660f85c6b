"""Commodity codes, mostly of the Harmonized System (HS), and their grouping."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, quoted, say
from xtfm._options.reading import Grouping

from .revisions import HS, NAMES

_EXAMPLE = {"fuel": ["27"], "cars": ["8703"]}
#: The code for all goods. Being empty, it is a prefix of every other.
TOTAL = ""
#: The paper's 15 categories, by first and last chapter.
SECTIONS = {
    "Animal": (1, 5),
    "Vegetable": (6, 15),
    "Food": (16, 24),
    "Mineral": (25, 27),
    "Chemicals": (28, 38),
    "Plastics": (39, 40),
    "Leather": (41, 43),
    "Wood": (44, 49),
    "Textiles": (50, 63),
    "Footwear": (64, 67),
    "Stone": (68, 71),
    "Metals": (72, 83),
    "Machinery": (84, 85),
    "Transport": (86, 89),
    "Misc": (90, 97),
}


#: The last heading of each chapter from 00 on, in any revision of the HS.
_HEADINGS = (
    *(0, 6, 10, 9, 10, 11, 4, 14, 14, 10, 8, 9, 14, 2, 4, 22, 5, 4, 6, 5),
    *(9, 6, 9, 9, 4, 30, 21, 16, 53, 42, 6, 5, 15, 7, 7, 7, 6, 7, 27, 26),
    *(17, 15, 6, 4, 21, 4, 2, 7, 23, 11, 7, 13, 12, 11, 8, 16, 9, 5, 11, 11),
    *(6, 17, 17, 10, 6, 7, 3, 4, 15, 14, 20, 18, 29, 26, 19, 8, 16, 0, 6, 7),
    *(7, 13, 15, 11, 87, 49, 9, 16, 7, 8, 33, 14, 9, 7, 6, 8, 20, 6, 99, 99),
)


def may_be_hs(texts: Sequence[str]) -> bool:
    """Say whether codes of no named classification can be the HS's, rather than item numbers."""
    codes = [code for text in texts if (code := hs_code(text)) is not None]
    odd = [
        code
        for code in codes
        if code[:4].isdecimal()
        and len(code) >= 4
        and not 0 < int(code[2:4]) <= _HEADINGS[int(code[:2])]
    ]
    # Customs offices add a few long codes of their own.
    few = len(odd) <= len(codes) / 10 and all(len(code) > 4 for code in odd)
    return few and len(codes) == len(texts) and "00" not in codes


def is_whole_tariff_line(text: str) -> bool:
    """Say whether a long code of odd length, such as Japan's, cannot have lost a zero."""
    if len(text) < 7 or len(text) % 2 == 0 or not text.isdecimal():
        return False
    return not 0 < int(text[1:3]) <= _HEADINGS[int(text[0])]


def hs_code(text: str, digits: int = 0, whole: Container[int] = ()) -> str | None:
    """Tidy a code and restore a leading zero that was lost; None if it is no code.

    Codes of the lengths in `whole` are known to have lost none.
    """
    text = text.strip().upper()
    if text in ("TOTAL", "ALL"):
        return TOTAL
    if re.fullmatch(r"\d{4}([. ]\d\d)+", text):
        text = re.sub("[. ]", "", text)
    # Letters stand in the codes of confidential or unspecified goods.
    if not re.fullmatch(r"\d|\d\d[0-9A-Z]{0,10}", text):
        return None
    if len(text) in whole or is_whole_tariff_line(text):
        return text
    return text.zfill(digits or len(text) + len(text) % 2)


def other_code(text: str) -> str | None:
    """Keep a code of another classification as it is; None if it is no code."""
    if text.upper() in ("TOTAL", "ALL"):
        return TOTAL
    return text if re.fullmatch(r"[0-9A-Z._-]{1,20}", text) else None


def ancestors(code: str) -> list[str]:
    """List the coarser codes that contain one, the nearest first."""
    return [code[:length] for length in range(len(code) - 1, 0, -1)]


def _prefixes(groups: Mapping[Any, Any], hs: bool) -> dict[str, str]:
    """Read ``{group: codes}`` as the group of each code."""
    owners: dict[str, str] = {}
    for group, given in groups.items():
        for member in (
            [given]
            if isinstance(given, str) or not isinstance(given, Iterable)
            else given
        ):
            code = hs_code(str(member)) if hs else str(member)
            if not code:
                raise InputError(
                    say(
                        "{commodities} gives {!r} for {!r}, which is not an HS code.",
                        member,
                        group,
                    ),
                    say(
                        "Map each group to its codes, as in {commodities}.",
                        commodities=_EXAMPLE,
                    ),
                )
            if owners.setdefault(code, str(group)) != str(group):
                raise InputError(
                    say(
                        "{commodities} puts {!r} in both {!r} and {!r}, which would count "
                        "it twice.",
                        code,
                        owners[code],
                        group,
                    ),
                    "Keep one.",
                )
    return owners


def check_grouping(commodities: Any) -> None:
    """Refuse what is no grouping, before any file is read."""
    known = isinstance(commodities, Mapping) and len(commodities) > 0
    if not (
        known or commodities is None or str(commodities) in ("sections", "chapters")
    ):
        raise InputError(
            say("{commodities} is not known.", commodities=commodities),
            say(
                "Pass {}, {} or each group's codes, as in {}.",
                *(
                    Argument("commodities", x)
                    for x in ("sections", "chapters", _EXAMPLE)
                ),
            ),
        )


def group(
    codes: Sequence[str], commodities: Grouping, system: str
) -> tuple[list[str], dict[str, str]]:
    """Give the groups' labels, and the group of each code that is in one."""
    hs, nested = system == HS, system != NAMES
    example = Argument("commodities", {"mine": list(codes[:1])})
    if not hs and isinstance(commodities, str):
        kind = f"codes of {system}, " if nested else ""
        raise InputError(
            say(
                "{commodities} needs HS codes, and the file has {}{}.",
                kind,
                quoted(codes),
                commodities=commodities,
            ),
            say(
                "Leave {commodities} out, or map each group to its items, as in {}.",
                example,
            ),
        )
    if list(codes) == [TOTAL]:
        if commodities is not None:
            raise InputError(
                "The files hold only the TOTAL of all goods, which cannot be grouped.",
                say("Leave {commodities} out, or download the chapters."),
            )
        return ["TOTAL"], {TOTAL: "TOTAL"}
    if isinstance(commodities, Mapping):
        owners, labels = _prefixes(commodities, hs), [str(name) for name in commodities]
        if nested:
            _check_depth(owners, codes)
    elif commodities == "sections":
        chapters = {
            name: range(first, last + 1) for name, (first, last) in SECTIONS.items()
        }
        owners, labels = _prefixes(chapters, hs), list(SECTIONS)
    else:
        present = set(codes)
        roots = (
            code for code in codes if not nested or present.isdisjoint(ancestors(code))
        )
        labels = sorted({code[:2] for code in codes} if commodities else roots)
        owners = dict(zip(labels, labels, strict=True))
    found = {}
    for code in codes:
        nearest = [
            p for p in (code, *(ancestors(code) if nested else ())) if p in owners
        ]
        if nearest:
            found[code] = owners[nearest[0]]
    if not found:
        raise InputError(
            say(
                "No code in the files ({}) is in any group of {commodities}.",
                quoted(codes),
            ),
            say("Map each group to its codes, as in {}.", example),
        )
    return labels, found


def fine_labels(labels: Sequence[str], commodities: Grouping) -> list[str]:
    """List the labels that rest on HS codes finer than a chapter."""
    if isinstance(commodities, str):
        return []
    owners = (
        _prefixes(commodities, True)
        if commodities
        else {c: c for c in labels if c != "TOTAL"}
    )
    return list(dict.fromkeys(name for code, name in owners.items() if len(code) > 2))


def groups_within(
    codes: Sequence[str], commodities: Grouping, system: str
) -> dict[str, set[str]]:
    """Give the codes that hold a part of some group, each with those groups."""
    found: dict[str, set[str]] = {}
    if isinstance(commodities, Mapping) and system != NAMES:
        for prefix, name in _prefixes(commodities, system == HS).items():
            for code in set(ancestors(prefix)).intersection(codes):
                found.setdefault(code, set()).add(name)
    return found


def _check_depth(owners: Mapping[str, str], codes: Sequence[str]) -> None:
    """Refuse a group that is part of a code which the files do not split."""
    split = {parent for code in codes for parent in ancestors(code)}
    unsplit = set(codes) - split
    for prefix, name in owners.items():
        if coarse := unsplit.intersection(ancestors(prefix)):
            raise InputError(
                say(
                    "{commodities} asks for {!r} in {!r}, but the files go no finer than "
                    "{!r} there.",
                    prefix,
                    name,
                    min(coarse),
                ),
                "Use coarser codes, or download finer ones.",
            )
