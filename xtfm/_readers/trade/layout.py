"""The description of a trade file: which columns hold what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from xtfm._base.errors import InputError, check_keys
from xtfm._base.messages import quote_items, say
from xtfm._readers.codes.revisions import HS
from xtfm._readers.parsing.table import column_key
from xtfm._time.text.spellings import period_titles

#: Alternative names of one column, the preferred first.
Names = tuple[str, ...]

#: Row counts that suggest a truncated file: the limits of a preview, a download and a
#: subscriber's download, and then the two sizes of Excel's sheets.
ROW_LIMITS = (500, 100_000, 250_000, 2**16 - 1, 2**20 - 1)


@dataclass(frozen=True)
class Area:
    """The columns that identify a country. Any one of them is enough."""

    #: The UN's numeric code, unless the layout has `private_numbers`.
    number: Names = ()
    code: Names = ()
    name: Names = ()

    @property
    def titles(self) -> Names:
        """The titles of all these columns, the preferred first."""
        return self.code + self.name + self.number


@dataclass(frozen=True)
class Layout:
    """Which columns of a database's files hold what, and how to read their entries."""

    name: str
    period: Names
    reporter: Area
    partner: Area
    #: Without this column, every row is the total of all goods.
    commodity: Names
    value: Names
    #: Without this column, every row is an export of its reporter.
    flow: Names = ()
    #: Further words for exports and imports.
    flow_codes: Mapping[str, str] = field(default_factory=dict)
    units: str = "USD"
    multiplier: float = 1.0
    #: Optional columns that split a flow, each with its entries that mean "all".
    breakdowns: Mapping[str, Names] = field(default_factory=dict)
    #: A column that gives a value's unit, and the entries that are read, each in `units`.
    indicator: Names = ()
    factors: Mapping[str, float] = field(default_factory=dict)
    #: The flows whose rows in any other unit are unknown, rather than another measure.
    measured_flows: Names = ()
    #: Optional columns that multiply a value: by a power of ten, or by a word such as Millions.
    power: Names = ()
    scale_word: Names = ()
    #: Columns that show a file to be of another layout.
    excluding_columns: Names = ()
    #: An optional column that must name the Harmonized System.
    classification: Names = ()
    #: Optional columns that name Comext's data flow, and so its classification.
    data_flow: tuple[Names, ...] = ()
    #: The classification, unless a data flow says otherwise.
    system: str = HS
    #: The revision of the HS, if the codes of every year are converted to one.
    revision: str = ""
    #: Optional columns in which the rows of one tariff line differ, and then add up.
    line_details: Names = ()
    #: Whether countries have two-letter codes, among which NA is Namibia.
    two_letters: bool = False
    #: Names and numbers that mean another row of the table of countries here than elsewhere.
    place_overrides: Mapping[str, str] = field(default_factory=dict)
    #: Whether codes such as G001 and TX799 are the IMF's groups of countries.
    imf_groups: bool = False
    #: Whether the periods may be columns, in place of `period` and `value`.
    may_be_wide: bool = False
    #: The numbers of rows at which a download is cut.
    row_limits: tuple[int, ...] = ROW_LIMITS
    #: The width of every code, if it is fixed and every label is an integer.
    code_digits: int = 0
    #: Whether each figure reconciles a flow with its mirror, and a file lists the countries.
    reconciled: bool = False
    #: Whether an entry may be written ``code:label``.
    labelled_codes: bool = False
    #: An optional column of months, for a period that is only the year.
    month: Names = ()
    #: What stands in place of the month in a whole year's period.
    whole_year: str = ""
    #: A second column of values, which holds the reporter's imports.
    imports: Names = ()
    #: Whether the database numbers countries in its own way, rather than as the UN does.
    private_numbers: bool = False
    #: Whether an empty value stands for no row, rather than for an unknown flow.
    blank_is_absent: bool = False
    #: Whether 0 is written where there is no figure.
    zero_is_unknown: bool = False
    #: Commodity codes that are no codes of the classification.
    extra_codes: Names = ()
    #: The fields that differ when quantities in tonnes are read, if the database has them.
    quantity: Mapping[str, Any] = field(default_factory=dict)
    #: Whether the user named the columns, so that only their entries say what they hold.
    is_custom: bool = False

    def for_measure(self, measure: str) -> "Layout":
        """Give the layout of the values, or that of the quantities."""
        if measure == "value" or self.units == "t":
            return self
        if not self.quantity:
            raise InputError(
                f"{self.name} has no quantities.",
                say("Leave out {measure}."),
            )
        return replace(self, **{"units": "t", "multiplier": 1.0, **self.quantity})

    def missing_columns(self, header: Sequence[str]) -> list[str]:
        """Name the columns that this layout needs and the header lacks."""
        keys = set(map(column_key, header))
        lacking = [
            names
            for names in self.required_columns
            if keys.isdisjoint(map(column_key, names))
        ]
        if lacking == [self.period, self.value] and self.period_columns(header):
            return []
        return [names[0] for names in lacking]

    def period_columns(self, header: Sequence[str]) -> dict[int, str]:
        """Find the columns that are periods."""
        return period_titles(header) if self.may_be_wide else {}

    @property
    def required_columns(self) -> list[Names]:
        """The columns that a file must have."""
        columns = [
            self.period,
            self.reporter.titles,
            self.partner.titles,
            self.commodity,
            self.value,
            self.flow,
            self.indicator,
            self.imports,
            self.power if self.is_custom else (),
        ]
        return [names for names in columns if names]

    def header_score(self, header: Sequence[str]) -> float:
        """Give the share of the required columns that a header has."""
        excluding = set(map(column_key, self.excluding_columns))
        if excluding and not excluding.isdisjoint(map(column_key, header)):
            return 0.0
        return 1 - len(self.missing_columns(header)) / len(self.required_columns)


#: The keys of the `columns` argument, besides "scale".
_ROLES = ("time", "exporter", "importer", "commodity", "value")


def custom_layout(columns: Any) -> Layout:
    """Describe a table of exports whose columns the user has named."""
    example = dict(zip(_ROLES, ("year", "from", "to", "product", "usd"), strict=True))
    if not isinstance(columns, Mapping) or not all(
        isinstance(c, str) for c in columns.values()
    ):
        raise InputError(
            say("{columns} must map each role to a column's name."),
            say("Name each, as in {columns}.", columns=example),
        )
    check_keys("columns", columns, (*_ROLES, "scale"))
    needed = ["time", "exporter", "importer", "value"]
    if {"time", "value"}.isdisjoint(columns):  # The periods are columns.
        needed = ["exporter", "importer"]
    if absent := [role for role in needed if role not in columns]:
        raise InputError(
            say("{columns} does not name {}.", quote_items(absent)),
            say("Name each, as in {columns}.", columns=example),
        )
    if len(set(map(column_key, columns.values()))) < len(columns):
        raise InputError(
            say("{columns} names a column twice.", columns=dict(columns)),
            "Give each role its own.",
        )
    scale = (columns["scale"],) if "scale" in columns else ()
    return Layout(
        "a table",
        period=(columns.get("time", "time"),),
        reporter=Area(code=(columns["exporter"],)),
        partner=Area(code=(columns["importer"],)),
        commodity=(columns["commodity"],) if "commodity" in columns else (),
        value=(columns.get("value", "value"),),
        units="",
        power=scale,
        scale_word=scale,
        may_be_wide="time" not in columns,
        is_custom=True,
    )
