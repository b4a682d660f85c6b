"""What the entries of a trade file mean, by its layout."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, InPython, quoted, say
from xtfm._readers.codes.commodities import (
    TOTAL,
    hs_code,
    is_whole_tariff_line,
    may_be_hs,
    other_code,
)
from xtfm._readers.codes.countries import Country, countries_beside
from xtfm._readers.codes.country_table import by_code, by_name, imf_group
from xtfm._readers.codes.revisions import HS, NAMES, of_data_flow, revision
from xtfm._readers.codes.units import Flow, power_of_ten
from xtfm._readers.parsing.numbers import is_missing
from xtfm._readers.parsing.table import Table, column_key
from xtfm._time.text.spellings import NAMED_SPANS, span_of

from .layouts import EXPORTS, FAO_NAMES, IMPORTS, ISO_NUMBERS, Layout

EXPORT, IMPORT, OTHER = range(3)
READ_TABLE = InPython("read_table", Argument("dims"))

# Parts of exports or imports: re-exports, domestic exports, goods for processing.
_SUBFLOWS = re.compile(
    r"re(ex|im)ports?|r[xm]|dx|fm|[xm][io][pf]|[34]|domesticexports?|foreignimports?|.+processing"
    r"|balance"
)
_HARMONIZED = re.compile(r"h\d|hs.*|")
# ISO 3166 numbers these otherwise: France, Norway, India, Switzerland, the USA, Taiwan, the world.
_COMTRADE_NUMBERS = {"251", "579", "699", "757", "842", "490", "0"}


class Detail(NamedTuple):
    """What sets a row apart from others of the same period, pair and code."""

    #: The columns that split its flow, with their entries.
    splits: tuple[tuple[str, str], ...]
    #: What tells apart the rows of a tariff line.
    line: tuple[str, ...]
    #: The revision of the HS, if the file names one.
    revision: str


class Interpreter:
    """Reads the entries of one file."""

    def __init__(self, layout: Layout, table: Table, systems: set[str]) -> None:
        """Note each classification that is met in `systems`."""
        self._layout, self._table, self._systems = layout, table, systems
        self._listed = countries_beside(table.source) if layout.reconciled else {}
        self._whole_lengths: set[int] = set()
        self._own_system = None if layout.is_custom else layout.system
        self._two_letters = layout.two_letters

    def look_over(self, codes: Any, countries: Sequence[Any]) -> None:
        """Note what a batch's entries say together, and none says alone."""
        if isinstance(codes, np.ndarray):
            return
        texts = (
            [] if codes is None else [self._bare(t.strip()) for t in codes.categories]
        )
        self._whole_lengths.update(map(len, filter(is_whole_tariff_line, texts)))
        if self._own_system is None:
            self._own_system = (
                HS if may_be_hs([t.removesuffix(".0") for t in texts]) else NAMES
            )
            self._judge_countries(
                [t.strip().removesuffix(".0") for c in countries for t in c.categories]
            )

    def _judge_countries(self, texts: list[str]) -> None:
        """Find out how a table of the user's own names its countries."""
        lengths = [len(text) for text in texts if text != "NA"]
        self._two_letters = 2 * lengths.count(2) > len(lengths)
        # About a third of any small numbers are the UN's for something.
        known = [by_code(text) is not None for text in set(texts) if text.isdecimal()]
        if sum(known) < 0.9 * len(known):
            self._layout = replace(self._layout, own_numbers=True)
        own_names = FAO_NAMES if "china, mainland" in map(str.casefold, texts) else {}
        if not self._layout.own_numbers and _COMTRADE_NUMBERS.isdisjoint(texts):
            own_names = own_names | ISO_NUMBERS
        # Without ISO codes beside it, G001 may be the first of the user's own labels.
        has_iso = any(len(t) == 3 and t.isalpha() and by_code(t) for t in texts)
        self._layout = replace(self._layout, own_names=own_names, imf_groups=has_iso)

    def _bare(self, text: str) -> str:
        return (
            (text.partition(":")[0].strip() or text)
            if self._layout.labelled_codes
            else text
        )

    def period(self, text: str, month: str) -> str:
        """Check a period, and add its month to a year that has one."""
        if len(text) == 6 and text[4:] == self._layout.whole_year:
            text = text[:4]
        if len(text) == 4 and month.isdecimal() and 1 <= int(month) <= 12:
            text = f"{text}-{int(month):02d}"
        for own in (text, self._bare(text)):
            if span_of(own, is_time=True) not in (None, *NAMED_SPANS):
                return own
        raise InputError(f"{text!r} is not a period such as 2022, 202201 or 2022-01.")

    def country(self, number: str, code: str, name: str) -> Country:
        """Identify a country."""
        if self._layout.is_custom and code.isdecimal():
            number, code = code, ""
        country = Country.of(
            number,
            self._bare(code),
            name,
            self._two_letters,
            not self._layout.own_numbers,
        )
        own = self._layout.own_names
        if meant := own.get(country.name.casefold()) or own.get(country.number):
            country = country._replace(place=by_name(meant))
        if self._layout.imf_groups and (group := imf_group(country.code)):
            country = country._replace(place=group)
        if not country.label or not re.fullmatch(r"\d*", country.number):
            raise InputError(
                f"a country is blank or has the number {number!r}.", "Correct it."
            )
        return self._listed.get(country.number, country)

    def commodity(self, text: str, declared: str, *data_flow: str) -> str:
        """Tidy a commodity's code or name."""
        system = self._system(self._bare(text), " ".join(data_flow))
        if not self._layout.commodity or (
            self._layout.is_custom and text.casefold() == "total"
        ):
            return TOTAL
        if text in self._layout.odd_codes:
            return text
        if system == HS:
            code = hs_code(
                self._bare(text), self._layout.code_digits, self._whole_lengths
            )
        else:
            code = (text or None) if system == NAMES else other_code(self._bare(text))
        if code is None:
            raise InputError(
                f"{text!r} is not {'an HS' if system == HS else 'a'} code or TOTAL.",
                say("Download codes rather than labels, or use {}.", READ_TABLE),
            )
        if code == TOTAL:
            return code
        if not (is_missing(declared) or _HARMONIZED.fullmatch(column_key(declared))):
            raise InputError(
                f"the classification is {declared!r}, not the Harmonized System.",
                say("Download HS codes, or use {}.", READ_TABLE),
            )
        self._systems.add(system)
        if len(self._systems) > 1:
            raise InputError(
                f"the classifications {quoted(sorted(self._systems))} meet, which would "
                f"count trade twice.",
                "Read them apart.",
            )
        return code

    def _system(self, code: str, data_flow: str) -> str:
        if not self._layout.data_flow:
            return self._own_system or HS
        if named := of_data_flow(data_flow) or of_data_flow(self._table.source.name):
            return named
        # Among joined keys, no program can have taken a leading zero from an HS code.
        intact = self._table.joined_keys is not None
        if code == "0" or (intact and code.isdigit() and len(code) % 2):
            raise InputError(
                f"{code!r} is not an HS code, and nothing names the classification.",
                "Put it in the file's name, as in 'trade_SITC.tsv'.",
            )
        return HS

    def flow(self, text: str, indicator: str, power: str, scale_word: str) -> Flow:
        """Read a row's direction and its unit."""
        layout, odd_unit = self._layout, None
        factor = layout.factors.get(column_key(self._bare(indicator)))
        if layout.indicator and factor is None:
            if column_key(text) not in layout.measured_flows:
                return Flow(OTHER, layout.multiplier)
            odd_unit = indicator
        scale = next(
            (
                entry
                for entry in (power, "" if scale_word.isdecimal() else scale_word)
                if not is_missing(entry)
            ),
            "0",
        )
        if (exponent := power_of_ten(scale)) is None:
            raise InputError(
                f"the scale {scale!r} is not known. It should be a power of ten such as "
                f"6, or a word such as Millions."
            )
        factor = (factor or layout.multiplier) * 10.0**exponent
        return Flow(self._direction(text), factor, odd_unit)

    def _direction(self, text: str) -> int:
        """Tell exports from imports, and both from what is not read."""
        layout, key = self._layout, column_key(self._bare(text))
        key = layout.flow_codes.get(key, key)
        if key in EXPORTS or not layout.flow:
            return EXPORT
        if key in IMPORTS or _SUBFLOWS.fullmatch(key):
            return IMPORT if key in IMPORTS else OTHER
        raise InputError(
            f"the flow {text!r} is not known. It should be Export or Import."
        )

    def detail(self, declared: str, unit: str, *texts: str) -> Detail:
        """Read what sets a row apart from others of its flow."""
        layout = self._layout
        keys = ["" if is_missing(text) else column_key(text) for text in texts]
        pairs = zip(layout.breakdowns.items(), keys, strict=False)
        splits = [
            (name, key) for (name, whole), key in pairs if key and key not in whole
        ]
        # As a part does, a row in head gives way to one of the same flow in tonnes.
        if layout.measured_flows and column_key(unit) not in layout.factors:
            splits.append(("unit", column_key(unit)))
        return Detail(
            tuple(splits),
            tuple(keys[len(layout.breakdowns) :]),
            layout.revision
            or revision(self._table.source.name if layout.reconciled else declared),
        )
