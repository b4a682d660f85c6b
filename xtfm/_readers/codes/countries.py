"""Countries as files identify them: their labels, and which of them are the same."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from itertools import compress
from typing import NamedTuple
from unicodedata import normalize

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items, say
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.numbers import is_missing

from .country_table import Place, by_code, by_name, look_up, without_remark

#: What passes for a country's code rather than its name.
_CODE = re.compile(r"\w{1,3}|\w*[\d_]\w*|EFTA|WORLD", re.ASCII)
# No table can list every bloc, since each change of members makes a new one. These
# judge only what the table lacks: Eurostat's EA21 or EXT_EU28, and telling names.
_BLOC_CODE = re.compile(r"E[UA]\d*|\w+_\w+")
_BLOC_NAME = re.compile(
    r"\b(nes|n\.e\.s|not elsewhere|not specified|unspecified|world|countries|bunkers"
    r"|free zones|special categor\w+|stores and provisions|high seas|european union"
    r"|euro area|eu(-?\d\d)?|asean|brics|opec|oecd|nafta|mercosur|members|income"
    r"|economies|emerging|developing|hemisphere|middle east|earnings|n\.i\.e|cis|undeclared"
    r"|latin america|sub-saharan|independent states)\b"
    r"|^(total|extra|intra)\b"
    r"|^([\w-]+ )?(africa|asia|europe|americas?|oceania|caribbean)$",
    re.IGNORECASE,
)


class Country(NamedTuple):
    """A country as a file identifies it; any identifier may be empty."""

    number: str
    code: str
    name: str
    #: Its row in the table of countries, if it has one.
    place: Place | None

    @classmethod
    def of(
        cls,
        number: str,
        code: str,
        name: str,
        two_letters: bool = False,
        is_un_number: bool = True,
    ) -> "Country":
        """Normalize the identifiers. NA is Namibia among `two_letters` codes, else missing."""
        is_namibia = two_letters and code.upper() == "NA"
        number, name = ("" if is_missing(text) else text for text in (number, name))
        code = "" if is_missing(code) and not is_namibia else code
        clean_code = normalize("NFKC", code).upper().rstrip(".")
        if not _CODE.fullmatch(clean_code):
            # Some exports hold names where the codes would be.
            clean_code, name = "", name or code
        place_of_code = None if clean_code.isdigit() else by_code(clean_code)
        place_of_name = by_name(name)
        # A former country may share its code with the present one, but not its name.
        if place_of_code is None or (
            place_of_name and place_of_name.family == place_of_code.family
        ):
            place_of_code = place_of_name
        number = number.lstrip("'")  # FAO keeps spreadsheets from dropping its zeros.
        place = (by_code(number) if is_un_number else None) or place_of_code
        return cls(number.lstrip("0") or number[:1], clean_code, name, place)

    @property
    def label(self) -> str:
        """The letter code if there is one, else the name, else the number."""
        return self.code or self.name or self.number

    @property
    def kind(self) -> str:
        """The kind of its place, which is judged by its name if the table lacks it."""
        if self.place:
            return self.place.kind
        words = f"{without_remark(self.name)} {self.code}".strip()
        bloc = _BLOC_CODE.fullmatch(self.code) or _BLOC_NAME.search(words)
        return "aggregate" if bloc else "country"

    @property
    def is_aggregate(self) -> bool:
        """Whether this is the world, a bloc or a residual rather than a country."""
        return self.kind == "aggregate"

    @property
    def family(self) -> str:
        """What it shares with its variants and former selves."""
        return self.place.family if self.place else self.label

    @property
    def families(self) -> set[str]:
        """The families that it may join: its own, and that of its code."""
        return {place.family for place in (self.place, by_code(self.code)) if place}

    def answers_to(self, wanted: str) -> bool:
        """Say whether its number, code or name is this text, ignoring case."""
        identifiers = (self.number, self.code, self.name)
        return wanted.casefold() in (text.casefold() for text in identifiers if text)


def unify(countries: Sequence[Country]) -> list[Country]:
    """Give one label to a country that files or rows identify in different ways.

    Places that share a label, as Sudan before and after 2011 do, stay distinct. Their
    rows add up, while two rows of one place are duplicates.
    """

    def preference(country: Country) -> tuple[bool, ...]:
        """Sort first the spellings with a code, of a present country, as the table has it."""
        place = country.place
        if place is None:
            current = False
        elif country.code:
            current = country.code in (place.alpha2, place.alpha3)
        else:
            current = country.name == place.name
        return not country.code, country.kind == "former", not current

    def identity(country: Country) -> object:
        return country.place or country.number or country.label.casefold()

    best: dict[object, Country] = {}
    spellings: dict[str, Country] = {}
    for country in sorted(countries, key=preference):
        chosen = best.setdefault(identity(country), country)
        spellings.setdefault(chosen.label.casefold(), chosen)
    # A code alone does not say which of the places that share it is meant.
    ambiguous_codes = {c.code for c in countries if not (c.number or c.name)}
    unified = []
    for country in countries:
        shown = spellings[best[identity(country)].label.casefold()]
        keeps_place = shown.code not in ambiguous_codes and country.place is not None
        unified.append(shown._replace(place=country.place) if keeps_place else shown)
    return unified


def may_be_wanted(countries: Sequence[Country], wanted: Sequence[str]) -> list[bool]:
    """Say which countries may prove to be, or be part of, one that a user named."""
    families: set[str] = set()
    for text in wanted:
        named = [c for c in countries if c.answers_to(text)]
        if place := look_up(text):
            families.add(place.family)
        elif not named:
            # A later row may give any of them this name.
            return [True] * len(countries)
        families.update(*(country.families for country in named))
    matches = [c.place is None or bool(c.families & families) for c in countries]
    names = {c.place.name for c in compress(countries, matches) if c.place}
    wholes = {c.place.part_of for c in countries if c.place and c.place.name in names}
    wholes |= {place.part_of for place in map(look_up, wanted) if place}

    def is_part_or_whole(place: Place | None) -> bool:
        return place is not None and (place.part_of in names or place.name in wholes)

    pairs = zip(countries, matches, strict=True)
    return [is_match or is_part_or_whole(country.place) for country, is_match in pairs]


def _find_country(
    text: str, as_read: Sequence[Country], unified: Sequence[Country]
) -> Country:
    """Find the country that a user means: by its spelling, else its place, else its family."""
    place = look_up(text)
    tests: list[Callable[[Country], bool]] = [
        lambda country: country.answers_to(text),
        lambda country: place is not None and country.place is place,
        lambda country: place is not None and place.family in country.families,
    ]
    for test in tests:
        for seen, country in zip(as_read, unified, strict=True):
            if test(seen):
                return country
    spellings = sorted({word for c in as_read for word in (c.code, c.name) if word})
    near = get_close_matches(text, spellings) or sorted({c.label for c in unified})
    raise InputError(
        say("{countries} names {!r}, which is not in the files.", text),
        f"They have, for example, {quote_items(near)}.",
    )


def select(
    wanted: Sequence[str], as_read: Sequence[Country], unified: Sequence[Country]
) -> tuple[list[str], list[Country]]:
    """Give the labels of the countries that a user named, and relabel their former selves."""
    chosen = {text: _find_country(text, as_read, unified) for text in wanted}
    labels = list(dict.fromkeys(country.label for country in chosen.values()))
    successors: dict[str, Country] = {}
    for text, country in chosen.items():
        if (look_up(text) or country).kind != "former":
            successors.setdefault(country.family, country)

    def relabel(country: Country) -> Country:
        if country.label in labels or country.family not in successors:
            return country
        return successors[country.family]._replace(place=country.place)

    return labels, list(map(relabel, unified))


def stands_in_for(other: Country, country: Country) -> bool:
    """Say whether a country's trade may be listed under another, as Belgium's once was."""
    if other.place is None or country.place is None:
        return False
    if other.kind == "region":
        return other.place.part_of == country.place.name
    return (
        other.kind in ("former", "union") and country.place.part_of == other.place.name
    )


def is_code_list(source: Source) -> bool:
    """Say whether a file is one of the lists of codes that come with BACI."""
    return re.search("(country|product)_codes", source.name, re.IGNORECASE) is not None
