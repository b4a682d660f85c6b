"""The table of countries, territories and aggregates that ships with the package."""

import csv
import math
import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from unicodedata import combining, normalize

#: Comext follows a name with its history: "Spain (incl. Canary Islands 'XB' from 1997)".
_REMARK = re.compile(
    r" \((?:incl|excl\.|from|as defined|=).*", re.IGNORECASE | re.DOTALL
)
#: The IMF follows one with the form of its state: "Poland, Rep. of", "Netherlands, The".
_STATE_FORM = re.compile(
    r", (the|.*\b(rep|republic|kingdom|state|union|principality)\b.*)$", re.IGNORECASE
)
#: A former place's name ends with its last year: "USSR (...1990)".
_LAST_YEAR = re.compile(r"\(\.\.\.(\d{4})\)")
#: The IMF's codes for groups of countries.
_IMF_GROUP = re.compile(r"(GX?|TX)\d{3}")
#: The codes of that form which stand for a former country.
_IMF_FORMER = {"TX126": "Belgium-Luxembourg"}
#: Abbreviations in the names of countries.
_SHORT_FORMS = {"rep": "republic", "st": "saint", "dem": "democratic"}


@dataclass(frozen=True, eq=False)
class Place:
    """A row of the table.

    Its `kind` is one of:

    - country, territory: an area that trades today.
    - former: one that has since split, merged or taken another number.
    - variant: another number for a country, whose borders it may draw otherwise.
    - region: a part of a country, which adds nothing to that country's own rows.
    - union: several areas that a database also lists one by one.
    - aggregate: the world, a bloc or a residual.
    """

    #: The UN's number, as Comtrade uses it.
    number: str
    alpha2: str
    alpha3: str
    kind: str
    name: str
    #: The name of the place that holds, or once held, this one.
    part_of: str
    other_codes: tuple[str, ...]
    other_names: tuple[str, ...]

    @property
    def family(self) -> str:
        """What a country shares with its variants and former selves."""
        return self.alpha3 or self.name

    @property
    def years(self) -> tuple[float, float]:
        """The first and the last year in which it traded on its own account."""
        start = _LAST_YEAR.search(self.part_of)
        first = int(start[1]) + 1 if start else -math.inf
        if self.kind != "former":
            return first, math.inf
        end = _LAST_YEAR.search(self.name)
        return first, int(end[1]) if end else -math.inf


@cache
def places() -> list[Place]:
    """Read the table."""
    text = files(__package__).joinpath("country_table.csv").read_text("utf-8")
    rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return [
        Place(number, a2, a3, kind, name, whole, _split_list(codes), _split_list(names))
        for number, a2, a3, kind, name, whole, codes, names in list(rows)[1:]
    ]


def _split_list(text: str) -> tuple[str, ...]:
    return tuple(text.split("|")) if text else ()


def _name_key(name: str) -> str:
    """Reduce a name to what its spellings share."""
    bare = "".join(c for c in normalize("NFKD", name).casefold() if not combining(c))
    return "".join(_SHORT_FORMS.get(word, word) for word in re.split(r"[\W_]+", bare))


@cache
def _places_by_code() -> dict[str, Place]:
    return {
        code: place
        for place in reversed(places())
        for code in (place.number, place.alpha2, place.alpha3, *place.other_codes)
        if code
    }


@cache
def _places_by_name() -> dict[str, Place]:
    return {
        _name_key(name): place
        for place in places()
        for name in (place.name, *place.other_names)
    }


def without_remark(name: str) -> str:
    """Cut off what a name says about the borders of its area."""
    return _REMARK.sub("", name)


def by_code(code: str) -> Place | None:
    """Look up a UN number, an ISO code or a database's own code."""
    return _places_by_code().get(code.upper().lstrip("0") or code[:1])


def by_name(name: str) -> Place | None:
    """Look up a present or former name, ignoring case, accents and punctuation."""
    short = without_remark(name)
    # Without its form of state, one Congo or Korea would pass for the other.
    needs_form = re.match(r"(congo|korea|yemen).*\bdem", short, re.IGNORECASE)
    forms = (name, short, short if needs_form else _STATE_FORM.sub("", short))
    matches = (_places_by_name().get(_name_key(form)) for form in forms)
    return next(filter(None, matches), None)


@cache
def imf_group(code: str) -> Place | None:
    """Give the place of a code such as G001 or TX799, which the IMF gives to no country."""
    if code in _IMF_FORMER:
        return by_name(_IMF_FORMER[code])
    is_group = _IMF_GROUP.fullmatch(code)
    return Place("", "", "", "aggregate", code, "", (), ()) if is_group else None


def look_up(text: str) -> Place | None:
    """Look up what a user typed, which may be a number, a code or a name."""
    return by_code(text) or by_name(text)
