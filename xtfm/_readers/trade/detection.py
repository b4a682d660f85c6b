"""Recognizing the layout of a trade file from its header."""

from collections.abc import Sequence

from xtfm._base.errors import InputError
from xtfm._base.messages import join_texts, quote_items, say
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.sniffing import open_table
from xtfm._readers.parsing.table import Dialect, Table

from .interpreter import READ_TABLE
from .layout import Layout


def open_with_layout(
    source: Source, dialect: Dialect, layouts: Sequence[Layout]
) -> tuple[Table, Layout]:
    """Open a file and find its layout, or explain why none of the `layouts` fits."""

    def best_score(header: Sequence[str]) -> float:
        return max(layout.header_score(header) for layout in layouts)

    table = open_table(source, dialect, best_score)
    layout = max(layouts, key=lambda layout: layout.header_score(table.header))
    if table.header_is_recognized:
        return table, layout
    absent = quote_items(layout.missing_columns(table.header))
    present = quote_items(table.header, 12)
    if layout.is_custom:
        raise InputError(f"{source} has no column {absent}. Its columns are {present}.")
    example = {"time": "year", "exporter": "from", "importer": "to", "value": "usd"}
    advice = say(
        "name its columns, as in {columns}, or use {}.", READ_TABLE, columns=example
    )
    if layout.missing_columns(table.header) == [layout.partner.titles[0]]:
        raise InputError(
            f"{source} looks like {layout.name}, but has no column of partners, such as "
            f"{absent}, so it does not say who trades with whom.",
            say(
                "Download trade by country and partner. For each country's totals, use {}.",
                READ_TABLE,
            ),
            say(
                "If a column of another name has them, pass {columns}.", columns=example
            ),
        )
    if layout.header_score(table.header) > 0.5:
        raise InputError(
            f"{source} looks like {layout.name}, but lacks the columns {absent}.",
            join_texts("Restore them, ", advice),
        )
    known = dict.fromkeys(layout.name for layout in layouts)
    raise InputError(
        f"{source} is not a known trade export: its columns are {present}. The known ones "
        f"are {quote_items(known, len(known))}.",
        join_texts("For any other table, ", advice),
    )
