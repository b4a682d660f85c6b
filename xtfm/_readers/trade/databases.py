"""The layouts of the trade databases that xtfm knows. To add one, describe it here."""

from dataclasses import replace

from xtfm._readers.codes.revisions import NAMES
from xtfm._readers.codes.units import DOLLARS, TONNES

from .layout import ROW_LIMITS, Area, Layout

#: The words for exports and for imports, as `column_key` reduces them.
EXPORTS = ("x", "export", "exports", "grossexp", "grossexports")
IMPORTS = ("m", "import", "imports", "grossimp", "grossimports")
#: FAO's "China" includes Hong Kong, Macao and Taiwan.
FAO_NAMES = {"china": "China, with its parts"}
#: The numbers that ISO 3166 and the UN's M49 give to other places than Comtrade does.
ISO_NUMBERS = {"356": "India", "492": "Monaco"}

#: Comext's codes for the directions.
_COMEXT_FLOWS = {"1": "import", "2": "export"}
#: The code and the name of each of the IMF's indicators.
_IMF_EXPORTS = ("xgfobusd", "exportsofgoodsfreeonboardfobusdollar")
_IMF_IMPORTS = ("mgcifusd", "importsofgoodscostinsurancefreightcifusdollar")
_IMF_IMPORTS_WITHOUT_FREIGHT = ("mgfobusd", "importsofgoodsfreeonboardfobusdollar")

#: Comtrade's row limits. Its former API had the first two, and batch requests have the third.
_COMTRADE_ROW_LIMITS = (10_000, 50_000, 2_500_000, *ROW_LIMITS)


_ATLAS = Layout(
    "the Atlas of Economic Complexity",
    period=("year",),
    reporter=Area(code=("location_code", "country_iso3_code")),
    partner=Area(code=("partner_code", "partner_iso3_code")),
    commodity=("hs_product_code", "product_hs92_code"),
    revision="HS1992",
    value=("export_value",),
    imports=("import_value",),
    extra_codes=(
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
        place_overrides=FAO_NAMES,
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
            f"{direction}{kind}": direction
            for direction in ("export", "import")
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
        place_overrides=FAO_NAMES | ISO_NUMBERS,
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
        private_numbers=True,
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
    replace(_ATLAS, commodity=(), revision="", excluding_columns=("product_id",)),
)
