"""What the entries of a trade file mean, by its layout."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, InPython, quote_items, say
from xtfm._readers.codes.baci_lists import read_baci_countries
from xtfm._readers.codes.commodities import (
    TOTAL,
    hs_code,
    is_intact_tariff_line,
    may_be_hs,
    other_code,
)
from xtfm._readers.codes.countries import Country
from xtfm._readers.codes.country_table import by_code, by_name, imf_group
from xtfm._readers.codes.revisions import (
    HS,
    NAMES,
    classification_of_data_flow,
    declared_system,
    parse_revision,
)
from xtfm._readers.codes.units import FlowKind, power_of_ten
from xtfm._readers.parsing.numbers import is_missing
from xtfm._readers.parsing.table import Table, column_key
from xtfm._time.text.spellings import NAMED_SPANS, span_of

from .databases import EXPORTS, FAO_NAMES, IMPORTS, ISO_NUMBERS
from .layout import Layout

#: The direction of a row that its reporter exports.
EXPORT = 0
#: The direction of a row that its reporter imports.
IMPORT = 1
#: The direction of a row that is not read, such as a re-export or another measure.
OTHER = 2
#: How messages refer to the reader of general tables.
READ_TABLE = InPython("read_table", Argument("dims"))

#: Parts of exports or imports: re-exports, domestic exports, goods for processing.
_SUBFLOWS = re.compile(
    r"re(ex|im)ports?|r[xm]|dx|fm|[xm][io][pf]|[34]|domesticexports?|foreignimports?|.+processing"
    r"|balance"
)
#: The entries of a classification column that mean the HS, an empty one included.
_HARMONIZED = re.compile(r"h\d|hs.*|")
#: Numbers that only Comtrade uses: France, Norway, India, Switzerland, USA, Taiwan, the world.
_COMTRADE_NUMBERS = {"251", "579", "699", "757", "842", "490", "0"}
#: The least share of a custom table's country numbers that must be the UN's for them to be
#: read as such. About a third of any small numbers are the UN's for something.
_MIN_UN_NUMBER_SHARE = 0.9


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
        self._layout = layout
        self._table = table
        self._systems = systems
        self._baci_countries = (
            read_baci_countries(table.source) if layout.reconciled else {}
        )
        #: The lengths of the codes that are known to have lost no leading zero.
        self._intact_lengths: set[int] = set()
        self._file_classification = None if layout.is_custom else layout.system
        self._two_letters = layout.two_letters

    def infer_conventions(
        self, codes: Any, countries: Sequence[Any], declared: Sequence[Any]
    ) -> None:
        """Infer from a batch's codes, countries and classifications what no one entry shows."""
        if isinstance(codes, np.ndarray):
            return
        categories = [] if codes is None else codes.categories
        texts = [self._strip_label(text.strip()) for text in categories]
        self._intact_lengths.update(map(len, filter(is_intact_tariff_line, texts)))
        if self._file_classification is None:
            is_hs = may_be_hs([text.removesuffix(".0") for text in texts])
            system = declared_system(
                t for column in declared for t in column.categories
            )
            self._file_classification = system if is_hs else NAMES
            entries = [text for column in countries for text in column.categories]
            self._infer_country_codes(
                [text.strip().removesuffix(".0") for text in entries]
            )

    def _infer_country_codes(self, texts: list[str]) -> None:
        """Infer how a table with a custom layout identifies its countries."""
        lengths = [len(text) for text in texts if text != "NA"]
        self._two_letters = 2 * lengths.count(2) > len(lengths)
        known = [by_code(text) is not None for text in set(texts) if text.isdecimal()]
        if sum(known) < _MIN_UN_NUMBER_SHARE * len(known):
            self._layout = replace(self._layout, private_numbers=True)
        overrides = FAO_NAMES if "china, mainland" in map(str.casefold, texts) else {}
        if not self._layout.private_numbers and _COMTRADE_NUMBERS.isdisjoint(texts):
            overrides = overrides | ISO_NUMBERS
        # Without ISO codes beside it, G001 may be the first of the user's own labels.
        has_iso = any(len(t) == 3 and t.isalpha() and by_code(t) for t in texts)
        self._layout = replace(
            self._layout, place_overrides=overrides, imf_groups=has_iso
        )

    def _strip_label(self, text: str) -> str:
        """Reduce ``code:label`` to its code, if the layout allows such entries."""
        if not self._layout.labelled_codes:
            return text
        return text.partition(":")[0].strip() or text

    def period(self, text: str, month: str) -> str:
        """Check a period, and add its month to a year that has one."""
        if len(text) == 6 and text[4:] == self._layout.whole_year:
            text = text[:4]
        if len(text) == 4 and month.isdecimal() and 1 <= int(month) <= 12:
            text = f"{text}-{int(month):02d}"
        for spelling in (text, self._strip_label(text)):
            if span_of(spelling, is_time=True) not in (None, *NAMED_SPANS):
                return spelling
        raise InputError(
            f"{text!r} is not a period such as 2022, 202201 or 2022-01.",
            "Correct that row, or remove it if it holds no flow.",
        )

    def country(self, number: str, code: str, name: str) -> Country:
        """Identify a country."""
        if self._layout.is_custom and code.isdecimal():
            number, code = code, ""
        is_un_number = not self._layout.private_numbers
        code = self._strip_label(code)
        country = Country.of(number, code, name, self._two_letters, is_un_number)
        overrides = self._layout.place_overrides
        if meant := overrides.get(country.name.casefold()) or overrides.get(
            country.number
        ):
            country = country._replace(place=by_name(meant))
        if self._layout.imf_groups and (group := imf_group(country.code)):
            country = country._replace(place=group)
        if not country.label or not re.fullmatch(r"\d*", country.number):
            raise InputError(
                f"a country is blank or has the number {number!r}.", "Correct it."
            )
        return self._baci_countries.get(country.number, country)

    def commodity(self, text: str, declared: str, *data_flow: str) -> str:
        """Normalize a commodity's code or name, and check its `declared` classification."""
        layout = self._layout
        bare = self._strip_label(text)
        system = self._classification(bare, " ".join(data_flow))
        if not layout.commodity or (layout.is_custom and text.casefold() == "total"):
            return TOTAL
        if text in layout.extra_codes:
            return text
        if system == HS:
            code = hs_code(bare, layout.code_digits, self._intact_lengths)
        elif system == NAMES:
            code = text or None
        else:
            code = other_code(bare)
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
                f"the classifications {quote_items(sorted(self._systems))} meet, which would "
                f"count trade twice.",
                "Read them apart.",
            )
        return code

    def _classification(self, code: str, data_flow: str) -> str:
        """Give the classification of a code, by the layout, data flow or file name."""
        if not self._layout.data_flow:
            return self._file_classification or HS
        if named := classification_of_data_flow(
            data_flow
        ) or classification_of_data_flow(self._table.source.name):
            return named
        # Among joined keys, no program can have taken a leading zero from an HS code.
        intact = self._table.joined_keys is not None
        if code == "0" or (intact and code.isdigit() and len(code) % 2):
            raise InputError(
                f"{code!r} is not an HS code, and nothing names the classification.",
                "Put it in the file's name, as in 'trade_SITC.tsv'.",
            )
        return HS

    def flow(self, text: str, indicator: str, power: str, scale_word: str) -> FlowKind:
        """Read a row's direction and its unit."""
        layout = self._layout
        unknown_unit = None
        factor = layout.factors.get(column_key(self._strip_label(indicator)))
        if layout.indicator and factor is None:
            if column_key(text) not in layout.measured_flows:
                return FlowKind(OTHER, layout.multiplier)
            unknown_unit = indicator
        scale = power
        if is_missing(scale):
            is_word = not (scale_word.isdecimal() or is_missing(scale_word))
            scale = scale_word if is_word else "0"
        if (exponent := power_of_ten(scale)) is None:
            raise InputError(
                f"the scale {scale!r} is not known. It should be a power of ten such as "
                f"6, or a word such as Millions."
            )
        factor = (factor or layout.multiplier) * 10.0**exponent
        return FlowKind(self._direction(text), factor, unknown_unit)

    def _direction(self, text: str) -> int:
        """Tell exports from imports, and both from what is not read."""
        layout = self._layout
        key = column_key(self._strip_label(text))
        key = layout.flow_codes.get(key, key)
        if key in EXPORTS or not layout.flow:
            return EXPORT
        if key in IMPORTS:
            return IMPORT
        if _SUBFLOWS.fullmatch(key):
            return OTHER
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
        # Counted as a breakdown, a row in head of cattle yields to its flow's row in tonnes.
        if layout.measured_flows and column_key(unit) not in layout.factors:
            splits.append(("unit", column_key(unit)))
        line = keys[len(layout.breakdowns) :]
        named_in = self._table.source.name if layout.reconciled else declared
        return Detail(
            tuple(splits), tuple(line), layout.revision or parse_revision(named_in)
        )
