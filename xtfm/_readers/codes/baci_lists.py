"""The list of countries that comes with a download of BACI."""

import re

from xtfm._base.errors import InputError
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.cleaning import read_batches
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect, WantedColumns, column_key

from .countries import Country


def read_baci_countries(source: Source) -> dict[str, Country]:
    """Read BACI's list of countries, by number, if one lies beside a file."""
    lists = [
        file for file in source.neighbours() if "country_codes" in file.name.lower()
    ]
    if not lists:
        return {}
    if version := re.search(r"V\d{6}", source.name):
        lists = [file for file in lists if version[0] in file.name] or lists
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
    countries = {}
    for batch in read_batches(table, WantedColumns(columns, [])):
        for cells in zip(*(batch.texts[column] for column in columns), strict=True):
            country = Country.of(*(cell.strip() for cell in cells))
            # Older lists give Taiwan no code; this is the one in newer lists and Comtrade.
            if country.number == "490" and not country.code:
                country = country._replace(code="S19")
            countries[country.number] = country
    # Italy has had two numbers, and a list of one vintage has only one of them.
    if italy := countries.get("380") or countries.get("381"):
        countries = dict.fromkeys(("380", "381"), italy) | countries
    return countries
