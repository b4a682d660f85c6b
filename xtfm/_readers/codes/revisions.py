"""Which classification a file's commodity codes follow, and which revision of it."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping

from xtfm._base.errors import ClassificationWarning, warn
from xtfm._base.messages import quote_items, say
from xtfm._readers.parsing.table import column_key

#: The Harmonized System.
HS = "HS"
#: Items with names, none of which contains another.
NAMES = "names"

#: The first year of each revision of the Harmonized System, from H0 on.
_YEARS = (1992, 1996, 2002, 2007, 2012, 2017, 2022)
#: Comext's data flows, by the number after "DS-".
_DATA_FLOWS = {
    HS: "016890 016893 016894 045409 057380 059322 059341 575274 645593",
    "SITC": "018995 059331",
    "BEC": "057555 059328 059329",
    "CPA": "059327 059366",
}
#: What a column of classifications calls those other than the HS. The codes of services
#: and of industries are kept as names, since their digits need not show what holds what.
_OTHER_SYSTEMS = {
    "SITC": r"s[1-4st]|sitc.*",
    "BEC": r"b[45e]|bec.*",
    NAMES: r"eb(\d\ds?)?|(ebops|bpm|cpa|cpc|isic|nace|naics).*",
}


def declared_system(entries: Iterable[str]) -> str:
    """Give the classification that a column names, which is the HS unless it is another."""
    keys = set(map(column_key, entries))
    for system, pattern in _OTHER_SYSTEMS.items():
        if any(re.fullmatch(pattern, key) for key in keys):
            return system
    return HS


def classification_of_data_flow(text: str) -> str | None:
    """Give the classification that a Comext data flow's id or title names, if any.

    An id that is not known stands for itself: its codes cannot be taken for HS.
    """
    flow_id = re.search(r"DS[-_](\d{6})", text, re.IGNORECASE)
    for system, numbers in _DATA_FLOWS.items():
        if flow_id and flow_id[1] in numbers.split():
            return system
    if named := re.search(r"(?<![A-Z])(SITC|BEC|CPA|NST|HS|CN)(?![A-Z])", text.upper()):
        return HS if named[1] == "CN" else named[1]
    return f"DS-{flow_id[1]}" if flow_id else None


def parse_revision(text: str) -> str:
    """Read H5, HS17 or a name with HS2017 in it as "HS2017"; "" if it names none."""
    key = column_key(text)
    if re.fullmatch("h[0-6]", key):
        return f"HS{_YEARS[int(key[1])]}"
    match = re.search(r"HS ?(?:19|20)?(\d\d)(?!\d)", text, re.IGNORECASE)
    years = [year for year in _YEARS if match and year % 100 == int(match[1])]
    return f"HS{years[0]}" if years else ""


def in_force(year: int) -> str:
    """Give the revision that was the newest in a year."""
    return f"HS{_YEARS[max(bisect_right(_YEARS, year) - 1, 0)]}"


def warn_of_changes(
    used: Mapping[str, set[str]], labels: Mapping[str, str], has_switch: bool
) -> None:
    """Warn of labels that a revision has no trade in, though it has some in their chapter.

    `used` gives the codes with trade under each revision, and `labels` the label of each
    code that is finer than a chapter. `has_switch` says whether a reporter uses several.
    """
    fine_codes = set().union(*used.values()).intersection(labels)
    lacking = []
    for codes in used.values():
        chapters = {code[:2] for code in codes}
        expected = {labels[code] for code in fine_codes if code[:2] in chapters}
        lacking.append(expected - {labels.get(code) for code in codes})
    # Between two reporters, a code is suspect only if another may have taken its place.
    if sum(map(bool, lacking)) >= (1 if has_switch else 2):
        warn(
            ClassificationWarning(
                f"Codes finer than a chapter span the HS revisions "
                f"{quote_items(sorted(used), 7)}, and there is trade in "
                f"{quote_items(sorted(set().union(*lacking)))} under only some of them. If a "
                f"code was renamed or split, it shows as zero trade under the others.",
                say(
                    "Download one revision, or pass {commodities}.",
                    commodities="chapters",
                ),
            )
        )
