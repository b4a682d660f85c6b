"""Countries as files identify them: their labels, and which of them are the same."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import NamedTuple
from unicodedata import normalize

from xtfm._base.errors import InputError
from xtfm._base.messages import quoted, say
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.cleaning import batches
from xtfm._readers.parsing.numbers import is_missing
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect, Wanted, column_key

from .country_table import Place, by_code, by_name, look_up, without_remark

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
    """A country as a file identifies it; any part may be empty."""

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
        un_number: bool = True,
    ) -> "Country":
        """Tidy the parts. NA is Namibia among codes of `two_letters`, and else missing."""
        namibia = two_letters and code.upper() == "NA"
        number, name = ("" if is_missing(part) else part for part in (number, name))
        code = "" if is_missing(code) and not namibia else code
        tidy = normalize("NFKC", code).upper().rstrip(".")
        if not _CODE.fullmatch(tidy):
            # Some exports hold names where the codes would be.
            tidy, name = "", name or code
        coded, named = None if tidy.isdigit() else by_code(tidy), by_name(name)
        # A former country may share its code with the present one, but not its name.
        if coded is None or (named and named.family == coded.family):
            coded = named
        number = number.lstrip("'")  # FAO keeps spreadsheets from dropping its zeros.
        place = (by_code(number) if un_number else None) or coded
        return cls(number.lstrip("0") or number[:1], tidy, name, place)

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
        """Say whether any part is this text, ignoring case."""
        parts = (self.number, self.code, self.name)
        return wanted.casefold() in (part.casefold() for part in parts if part)


def unify(countries: Sequence[Country]) -> list[Country]:
    """Give one label to a country that files or rows identify in different ways.

    Places that share a label, as Sudan before and after 2011 do, stay distinct. Their
    rows add up, while two rows of one place are duplicates.
    """

    def preference(country: Country) -> tuple[bool, ...]:
        place = country.place
        current = place is not None and (
            country.code in (place.alpha2, place.alpha3)
            if country.code
            else country.name == place.name
        )
        return not country.code, country.kind == "former", not current

    def identity(country: Country) -> object:
        return country.place or country.number or country.label.casefold()

    best: dict[object, Country] = {}
    spellings: dict[str, Country] = {}
    for country in sorted(countries, key=preference):
        chosen = best.setdefault(identity(country), country)
        spellings.setdefault(chosen.label.casefold(), chosen)
    # A code alone does not say which of the places that share it is meant.
    vague = {c.code for c in countries if not (c.number or c.name)}
    unified = []
    for country in countries:
        shown = spellings[best[identity(country)].label.casefold()]
        apart = shown.code not in vague and country.place is not None
        unified.append(shown._replace(place=country.place) if apart else shown)
    return unified


def may_be_wanted(countries: Sequence[Country], wanted: Sequence[str]) -> list[bool]:
    """Say which countries may prove to be, or be part of, one that a user named."""
    families: set[str] = set()
    for text in wanted:
        named = [c for c in countries if c.answers_to(text)]
        if place := look_up(text):
            families.add(place.family)
        elif not named:
            return [True] * len(
                countries
            )  # A later row may give any of them this name.
        families.update(*(country.families for country in named))
    possible = [c.place is None or bool(c.families & families) for c in countries]
    wholes = {
        c.place.name
        for c, yes in zip(countries, possible, strict=True)
        if yes and c.place
    }
    holders = {c.place.part_of for c in countries if c.place and c.place.name in wholes}
    holders |= {place.part_of for text in wanted if (place := look_up(text))}
    return [
        yes
        or (
            c.place is not None
            and (c.place.part_of in wholes or c.place.name in holders)
        )
        for c, yes in zip(countries, possible, strict=True)
    ]


def _match(text: str, given: Sequence[Country], unified: Sequence[Country]) -> Country:
    place = look_up(text)
    tests: list[Callable[[Country], bool]] = [
        lambda country: country.answers_to(text),
        lambda country: place is not None and country.place is place,
        lambda country: place is not None and place.family in country.families,
    ]
    for test in tests:
        for seen, country in zip(given, unified, strict=True):
            if test(seen):
                return country
    every = sorted({part for c in given for part in (c.code, c.name) if part})
    near = get_close_matches(text, every) or sorted({c.label for c in unified})
    raise InputError(
        say("{countries} names {!r}, which is not in the files.", text),
        f"They have, for example, {quoted(near)}.",
    )


def select(
    wanted: Sequence[str], given: Sequence[Country], unified: Sequence[Country]
) -> tuple[list[str], list[Country]]:
    """Give the labels of the countries that a user named, and relabel their former selves."""
    chosen = {text: _match(text, given, unified) for text in wanted}
    labels = list(dict.fromkeys(country.label for country in chosen.values()))
    heirs: dict[str, Country] = {}
    for text, country in chosen.items():
        if (look_up(text) or country).kind != "former":
            heirs.setdefault(country.family, country)
    return labels, [
        heirs[c.family]._replace(place=c.place)
        if c.label not in labels and c.family in heirs
        else c
        for c in unified
    ]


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


def countries_beside(source: Source) -> dict[str, Country]:
    """Read BACI's list of countries, by number, if one lies beside a file."""
    lists = [
        other for other in source.neighbours() if "country_codes" in other.name.lower()
    ]
    version = re.search(r"V\d{6}", source.name)
    lists.sort(key=lambda other: not (version and version[0] in other.name))
    if not lists:
        return {}
    table = open_table(
        lists[0], Dialect(), lambda row: "countrycode" in map(column_key, row)
    )
    wanted = [
        table.position("country_code"),
        table.position("country_iso3", "iso_3digit_alpha"),
        table.position(
            "country_name", "country_name_abbreviation", "country_name_full"
        ),
    ]
    columns = [column for column in wanted if column is not None]
    if len(columns) < len(wanted):
        raise InputError(
            f"{lists[0]} lacks a column of BACI's list of countries: country_code, "
            f"country_iso3 or country_name.",
            "Restore it, or move it away.",
        )
    found = {}
    for batch in batches(table, Wanted(columns, [])):
        for parts in zip(*(batch.texts[column] for column in columns), strict=True):
            country = Country.of(*(part.strip() for part in parts))
            # Older lists give Taiwan no code; this is the one in newer lists and Comtrade.
            found[country.number] = country._replace(
                code=country.code or "S19" * (country.number == "490")
            )
    # Italy has had two numbers, and a list of one vintage has only one of them.
    if italy := found.get("380") or found.get("381"):
        found = dict.fromkeys(("380", "381"), italy) | found
    return found
