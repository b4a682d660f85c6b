"""Grouping commodity codes by section, by chapter or as the user says."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, quote_items, say
from xtfm._options.reading import Grouping

from .commodities import TOTAL, ancestors, hs_code
from .revisions import HS, NAMES

#: The grouping that messages show.
_EXAMPLE = {"fuel": ["27"], "cars": ["8703"]}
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


def _groups_by_prefix(groups: Mapping[Any, Any], is_hs: bool) -> dict[str, str]:
    """Read ``{group: codes}`` as the group of each code."""
    group_of_prefix: dict[str, str] = {}
    for group, members in groups.items():
        is_single = isinstance(members, str) or not isinstance(members, Iterable)
        for member in [members] if is_single else members:
            code = hs_code(str(member)) if is_hs else str(member)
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
            if group_of_prefix.setdefault(code, str(group)) != str(group):
                raise InputError(
                    say(
                        "{commodities} puts {!r} in both {!r} and {!r}, which would count "
                        "it twice.",
                        code,
                        group_of_prefix[code],
                        group,
                    ),
                    "Keep one.",
                )
    return group_of_prefix


def check_grouping(commodities: Any) -> None:
    """Refuse what is no grouping, before any file is read."""
    is_mapping = isinstance(commodities, Mapping) and len(commodities) > 0
    if (
        is_mapping
        or commodities is None
        or str(commodities) in ("sections", "chapters")
    ):
        return
    examples = [Argument("commodities", v) for v in ("sections", "chapters", _EXAMPLE)]
    raise InputError(
        say("{commodities} is not known.", commodities=commodities),
        say("Pass {}, {} or each group's codes, as in {}.", *examples),
    )


def assign_groups(
    codes: Sequence[str], commodities: Grouping, system: str
) -> tuple[list[str], dict[str, str]]:
    """Give the groups' labels, and the group of each code that is in one."""
    is_hs = system == HS
    is_nested = system != NAMES
    example = Argument("commodities", {"mine": list(codes[:1])})
    if not is_hs and isinstance(commodities, str):
        kind = f"codes of {system}, " if is_nested else ""
        raise InputError(
            say(
                "{commodities} needs HS codes, and the file has {}{}.",
                kind,
                quote_items(codes),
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
        group_of_prefix = _groups_by_prefix(commodities, is_hs)
        labels = [str(name) for name in commodities]
        if is_nested:
            _check_depth(group_of_prefix, codes)
    elif commodities == "sections":
        chapters = {
            name: range(first, last + 1) for name, (first, last) in SECTIONS.items()
        }
        group_of_prefix = _groups_by_prefix(chapters, is_hs)
        labels = list(SECTIONS)
    else:
        present = set(codes)
        roots = (
            code
            for code in codes
            if not is_nested or present.isdisjoint(ancestors(code))
        )
        labels = sorted({code[:2] for code in codes} if commodities else roots)
        group_of_prefix = dict(zip(labels, labels, strict=True))
    group_of_code = {}
    for code in codes:
        for prefix in [code, *ancestors(code)] if is_nested else [code]:
            if prefix in group_of_prefix:
                group_of_code[code] = group_of_prefix[prefix]
                break
    if not group_of_code:
        raise InputError(
            say(
                "No code in the files ({}) is in any group of {commodities}.",
                quote_items(codes),
            ),
            say("Map each group to its codes, as in {}.", example),
        )
    return labels, group_of_code


def fine_labels(labels: Sequence[str], commodities: Grouping) -> list[str]:
    """List the labels that rest on HS codes finer than a chapter."""
    if isinstance(commodities, str):
        return []
    if not commodities:
        return [label for label in labels if label != "TOTAL" and len(label) > 2]
    prefixes = _groups_by_prefix(commodities, is_hs=True).items()
    return list(dict.fromkeys(name for code, name in prefixes if len(code) > 2))


def groups_within(
    codes: Sequence[str], commodities: Grouping, system: str
) -> dict[str, set[str]]:
    """Give the codes that hold a part of some group, each with those groups."""
    groups: dict[str, set[str]] = {}
    if isinstance(commodities, Mapping) and system != NAMES:
        for prefix, name in _groups_by_prefix(commodities, system == HS).items():
            for code in set(ancestors(prefix)).intersection(codes):
                groups.setdefault(code, set()).add(name)
    return groups


def _check_depth(group_of_prefix: Mapping[str, str], codes: Sequence[str]) -> None:
    """Refuse a group that is part of a code which the files do not split."""
    split = {parent for code in codes for parent in ancestors(code)}
    unsplit = set(codes) - split
    for prefix, name in group_of_prefix.items():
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
