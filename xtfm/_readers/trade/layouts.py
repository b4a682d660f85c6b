"""The layouts of trade databases' exports. To add one, describe it here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from xtfm._base.errors import InputError, check_keys
from xtfm._base.messages import quoted, say
from xtfm._readers.codes.revisions import HS, NAMES
from xtfm._readers.codes.units import DOLLARS, TONNES
from xtfm._readers.parsing.table import column_key
from xtfm._time.text.spellings import period_titles

#: Alternative names of one column, the preferred first.
Names = tuple[str, ...]

EXPORTS = ("x", "export", "exports", "grossexp", "grossexports")
IMPORTS = ("m", "import", "imports", "grossimp", "grossimports")
FAO_NAMES = {"china": "China, with its parts"}
#: The numbers that ISO 3166 and the UN's M49 give to other places than Comtrade does.
ISO_NUMBERS = {"356": "India", "492": "Monaco"}

_COMEXT_FLOWS = {"1": "import", "2": "export"}
# The code of each indicator, and its name.
_IMF_EXPORTS = ("xgfobusd", "exportsofgoodsfreeonboardfobusdollar")
_IMF_IMPORTS = ("mgcifusd", "importsofgoodscostinsurancefreightcifusdollar")
_IMF_IMPORTS_WITHOUT_FREIGHT = ("mgfobusd", "importsofgoodsfreeonboardfobusdollar")

# A preview, a download and a subscriber's download; then the two sizes of Excel's sheets.
_ROW_LIMITS = (500, 100_000, 250_000, 2**16 - 1, 2**20 - 1)
# Comtrade's former API had the first two, and its batch requests have the third.
_COMTRADE_ROW_LIMITS = (10_000, 50_000, 2_500_000, *_ROW_LIMITS)


@dataclass(frozen=True)
class Area:
    """The columns that identify a country. Any one of them is enough."""

    #: The UN's numeric code, unless the layout has `own_numbers`.
    number: Names = ()
    code: Names = ()
    name: Names = ()


@dataclass(frozen=True)
class Layout:
    """Which columns hold what."""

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
    foreign: Names = ()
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
    own_names: Mapping[str, str] = field(default_factory=dict)
    #: Whether codes such as G001 and TX799 are the IMF's groups of countries.
    imf_groups: bool = False
    #: Whether the periods may be columns, in place of `period` and `value`.
    may_be_wide: bool = False
    #: The numbers of rows at which a download is cut.
    row_limits: tuple[int, ...] = _ROW_LIMITS
    #: The width of every code, if it is fixed and every label is an integer.
    code_digits: int = 0
    #: Whether it is one figure reconciled from both sides, with a file of countries.
    reconciled: bool = False
    #: Whether an entry may be written ``code:label``.
    labelled_codes: bool = False
    #: An optional column of months, for a period that is only the year.
    month: Names = ()
    #: What stands in place of the month in a whole year's period.
    whole_year: str = ""
    #: A second column of values, which holds the reporter's imports.
    imports: Names = ()
    #: Whether the countries' numbers are the database's own.
    own_numbers: bool = False
    #: Whether an empty value stands for no row, rather than for an unknown flow.
    blank_is_absent: bool = False
    #: Whether 0 is written where there is no figure.
    zero_is_unknown: bool = False
    #: Commodity codes that are no codes of the classification.
    odd_codes: Names = ()
    #: What differs for tonnes, if it has them.
    quantity: Mapping[str, Any] = field(default_factory=dict)
    #: Whether the user named the columns, so that only their entries say what they hold.
    is_custom: bool = False

    def measuring(self, measure: str) -> "Layout":
        """Give the layout of the values, or that of the quantities."""
        if measure == "value" or self.units == "t":
            return self
        if not self.quantity:
            raise InputError(
                f"{self.name} has no quantities.",
                say("Leave out {measure}.", measure="quantity"),
            )
        return replace(self, **{"units": "t", "multiplier": 1.0, **self.quantity})

    def absent(self, header: Sequence[str]) -> list[str]:
        """Name the columns that this layout needs and the header lacks."""
        keys = set(map(column_key, header))
        lacking = [n for n in self.required if keys.isdisjoint(map(column_key, n))]
        if lacking == [self.period, self.value] and self.periods_in(header):
            return []
        return [names[0] for names in lacking]

    def periods_in(self, header: Sequence[str]) -> dict[int, str]:
        """Find the columns that are periods."""
        return period_titles(header) if self.may_be_wide else {}

    @property
    def required(self) -> list[Names]:
        """The columns that a file must have."""
        areas = [a.code + a.name + a.number for a in (self.reporter, self.partner)]
        every = [
            self.period,
            *areas,
            self.commodity,
            self.value,
            self.flow,
            self.indicator,
            self.imports,
            self.power if self.is_custom else (),
        ]
        return [names for names in every if names]

    def match(self, header: Sequence[str]) -> float:
        """Give the share of the required columns that a header has."""
        if self.foreign and set(map(column_key, self.foreign)).intersection(
            map(column_key, header)
        ):
            return 0.0
        return 1 - len(self.absent(header)) / len(self.required)


_ATLAS = Layout(
    "the Atlas of Economic Complexity",
    period=("year",),
    reporter=Area(code=("location_code", "country_iso3_code")),
    partner=Area(code=("partner_code", "partner_iso3_code")),
    commodity=("hs_product_code", "product_hs92_code"),
    revision="HS1992",
    value=("export_value",),
    imports=("import_value",),
    odd_codes=(
        "XXXX",
        "XXXXXX",
        "ict",
        "travel",
        "transport",
        "financial",
        "unspecified",
    ),
)

LAYOUTS = (
    Layout(
        "Comtrade Plus",
        period=("period", "refYear"),
        month=("refMonth",),
        quantity={"value": ("netWgt",), "multiplier": 1e-3, "zero_is_unknown": True},
        reporter=Area(("reporterCode",), ("reporterISO",), ("reporterDesc",)),
        partner=Area(("partnerCode",), ("partnerISO",), ("partnerDesc",)),
        commodity=("cmdCode",),
        value=("primaryValue",),
        flow=("flowCode", "flowDesc"),
        breakdowns={
            "partner2Code": ("0",),
            "partner2ISO": ("w00",),
            "customsCode": ("c00",),
            "motCode": ("0",),
            "mosCode": ("0",),
        },
        classification=("classificationCode",),
        line_details=("qtyUnitCode", "altQtyUnitCode"),
        row_limits=_COMTRADE_ROW_LIMITS,
    ),
    Layout(
        "legacy Comtrade",
        period=("Period", "Year"),
        reporter=Area(("Reporter Code",), ("Reporter ISO",), ("Reporter",)),
        partner=Area(("Partner Code",), ("Partner ISO",), ("Partner",)),
        commodity=("Commodity Code",),
        value=("Trade Value (US$)",),
        quantity={
            "value": ("Netweight (kg)",),
            "multiplier": 1e-3,
            "zero_is_unknown": True,
        },
        flow=("Trade Flow", "Trade Flow Code"),
        flow_codes={"1": "import", "2": "export"},
        breakdowns={
            "2nd Partner Code": ("0",),
            "Customs Proc. Code": ("c00",),
            "Mode of Transport Code": ("0",),
        },
        classification=("Classification",),
        line_details=("Qty Unit Code", "Alt Qty Unit Code"),
        row_limits=_COMTRADE_ROW_LIMITS,
    ),
    Layout(
        "BACI",
        period=("t",),
        reporter=Area(number=("i",)),
        partner=Area(number=("j",)),
        commodity=("k",),
        value=("v",),
        quantity={"value": ("q",)},
        multiplier=1000,
        code_digits=6,
        reconciled=True,
    ),
    Layout(
        "WITS",
        period=("Year",),
        reporter=Area(code=("ReporterISO3",), name=("ReporterName",)),
        partner=Area(code=("PartnerISO3",), name=("PartnerName",)),
        commodity=("ProductCode",),
        value=("TradeValue in 1000 USD",),
        flow=("TradeFlowName",),
        multiplier=1000,
        breakdowns={
            "TradeFlowName": ("grossexp", "grossexports", "grossimp", "grossimports")
        },
        classification=("Nomenclature",),
    ),
    Layout(
        "a product page of WITS",
        period=("Year",),
        reporter=Area(name=("Reporter",)),
        partner=Area(name=("Partner",)),
        commodity=("ProductCode",),
        value=("Trade Value 1000USD",),
        flow=("TradeFlow",),
        multiplier=1000,
        quantity={
            "value": ("Quantity",),
            "indicator": ("Quantity Unit",),
            "factors": TONNES,
            "measured_flows": EXPORTS + IMPORTS,
            "zero_is_unknown": True,
        },
    ),
    Layout(
        "Comext's bulk files",
        period=("PERIOD",),
        whole_year="52",
        reporter=Area(code=("REPORTER", "DECLARANT_ISO")),
        partner=Area(code=("PARTNER_ISO", "PARTNER")),
        commodity=("PRODUCT_NC",),
        value=("VALUE_EUR", "VALUE_IN_EUROS"),
        flow=("FLOW",),
        flow_codes=_COMEXT_FLOWS,
        units="EUR",
        quantity={"value": ("QUANTITY_KG", "QUANTITY_IN_KG"), "multiplier": 1e-3},
        breakdowns=dict.fromkeys(("TRADE_TYPE", "STAT_PROCEDURE", "STAT_REGIME"), ()),
        line_details=("SUPPL_UNIT", "SUPP_UNIT", "PRODUCT_SITC"),
        two_letters=True,
    ),
    Layout(
        "Eurostat Comext",
        period=("TIME_PERIOD",),
        reporter=Area(code=("reporter",)),
        partner=Area(code=("partner",)),
        commodity=("product",),
        value=("OBS_VALUE",),
        flow=("flow",),
        flow_codes=_COMEXT_FLOWS,
        units="EUR",
        indicator=("indicators",),
        factors=dict.fromkeys(("valueineuros", "valueineur", "valueeur"), 1.0),
        quantity={
            "factors": {
                "quantityin100kg": 0.1,
                "quantityinkg": 1e-3,
                "quantitykg": 1e-3,
            }
        },
        data_flow=(("STRUCTURE_ID", "DATAFLOW"), ("STRUCTURE_NAME",)),
        labelled_codes=True,
        two_letters=True,
        may_be_wide=True,
    ),
    Layout(
        "FAOSTAT, as in netviz-tools",
        period=("year",),
        reporter=Area(name=("o_name",)),
        partner=Area(name=("d_name",)),
        commodity=("item",),
        value=("weight",),
        units="t",
        system=NAMES,
        own_names=FAO_NAMES,
    ),
    Layout(
        "FAOSTAT's trade matrix",
        period=("Year",),
        reporter=Area(
            ("Reporter Country Code (M49)",),
            ("Reporter Country Code (ISO3)",),
            ("Reporter Countries",),
        ),
        partner=Area(
            ("Partner Country Code (M49)",),
            ("Partner Country Code (ISO3)",),
            ("Partner Countries",),
        ),
        commodity=("Item",),
        value=("Value",),
        flow=("Element",),
        flow_codes={
            f"{side}{kind}": side
            for side in ("export", "import")
            for kind in ("value", "quantity")
        },
        indicator=("Unit",),
        factors=DOLLARS,
        measured_flows=("exportvalue", "importvalue"),
        quantity={
            "factors": TONNES,
            "measured_flows": ("exportquantity", "importquantity"),
        },
        system=NAMES,
        own_names=FAO_NAMES | ISO_NUMBERS,
        may_be_wide=True,
        blank_is_absent=True,
    ),
    Layout(
        "the IMF's Direction of Trade Statistics",
        period=("Time Period",),
        reporter=Area(("Country Code",), name=("Country Name",)),
        partner=Area(("Counterpart Country Code",), name=("Counterpart Country Name",)),
        commodity=(),
        value=("Value",),
        flow=("Indicator Code",),
        flow_codes={
            "txgfobusd": "export",
            "tmgcifusd": "import",
            "tmgfobusd": "import",
            "tbgusd": "balance",
        },
        # Imports without freight count only where there are none with it.
        breakdowns={"Indicator Code": ("txgfobusd", "tmgcifusd")},
        own_numbers=True,
        may_be_wide=True,
    ),
    Layout(
        "the IMF's International Trade in Goods",
        period=("TIME_PERIOD",),
        reporter=Area(code=("COUNTRY.ID", "COUNTRY")),
        partner=Area(code=("COUNTERPART_COUNTRY.ID", "COUNTERPART_COUNTRY")),
        commodity=(),
        value=("OBS_VALUE",),
        flow=("INDICATOR.ID", "INDICATOR"),
        flow_codes={
            **dict.fromkeys(_IMF_EXPORTS, "export"),
            **dict.fromkeys(_IMF_IMPORTS + _IMF_IMPORTS_WITHOUT_FREIGHT, "import"),
            **dict.fromkeys(("tbgusd", "tradebalancegoodsusdollar"), "balance"),
        },
        breakdowns=dict.fromkeys(
            ("INDICATOR.ID", "INDICATOR"), _IMF_EXPORTS + _IMF_IMPORTS
        ),
        # The portal divides by the scale. The API gives whole dollars beside a SCALE of 6.
        power=("SCALE.ID",),
        scale_word=("SCALE",),
        imf_groups=True,
        may_be_wide=True,
    ),
    _ATLAS,
    replace(_ATLAS, commodity=("product_hs12_code",), revision="HS2012"),
    replace(_ATLAS, commodity=("product_hs22_code",), revision="HS2022"),
    replace(
        _ATLAS,
        commodity=("sitc_product_code", "product_sitc_code"),
        system="SITC",
        revision="",
    ),
    replace(_ATLAS, commodity=(), revision="", foreign=("product_id",)),
)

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
    # Without the first and the last, the periods are columns.
    needed = (
        ("exporter", "importer")
        if {"time", "value"}.isdisjoint(columns)
        else (*_ROLES[:3], "value")
    )
    if absent := [role for role in needed if role not in columns]:
        raise InputError(
            say("{columns} does not name {}.", quoted(absent)),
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
