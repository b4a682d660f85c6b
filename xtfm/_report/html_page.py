"""One self-contained HTML page. All text in it is escaped."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from xtfm._analysis.groups.grouping import Grouping
from xtfm._analysis.groups.groups import NO_GROUP
from xtfm._analysis.groups.wording import amount
from xtfm._base.messages import printable
from xtfm._base.process_lock import ignoring
from xtfm._base.tables import html_table
from xtfm._linalg.blocks import Array
from xtfm._version import __version__

from .charts import line_chart
from .findings import TimeSeries, percent

#: So many of a group's labels are shown unfolded.
_VISIBLE_ROWS = 12
#: So many of a dim's labels are in the page at all.
_MAX_ROWS = 4000


class View(NamedTuple):
    """What a report shows of one kind of data, such as trade or a field."""

    #: HTML for the top of the page.
    picture: str = ""
    #: The main finding, as text.
    headline: str = ""
    title: str = ""
    #: HTML for the first section, under that title.
    section: str = ""


def image(figure: Any, description: str) -> str:
    """Embed a figure. As an image, its text can never act as markup."""
    import matplotlib

    buffer = io.BytesIO()
    # The browser draws the text, so it also shows scripts that matplotlib's font lacks.
    with ignoring("Glyph .* missing"), matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(
            buffer, format="svg", metadata={"Date": None}, bbox_inches="tight"
        )
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def element(tag: str, content: str, css_class: str = "") -> str:
    """Write an element that holds text, or nothing if the text is empty."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(printable(content))}</{tag}>" if content else ""


def note(content: str) -> str:
    """Write a remark."""
    return element("p", content, "note")


def div(css_class: str, pieces: Iterable[str]) -> str:
    """Wrap pieces of HTML, or write nothing if they are empty."""
    html = "".join(pieces)
    return f'<div class="{css_class}">{html}</div>' if html else ""


def bullets(lines: Sequence[str]) -> str:
    """Write a list of texts."""
    items = "".join(element("li", line) for line in lines)
    return f"<ul>{items}</ul>" if lines else ""


def series_section(series: Sequence[TimeSeries], heading: str, figures: bool) -> str:
    """Write a table of some series, and a chart of each."""
    rows = [
        (s.title, percent(s.share), *(amount(end.mean()) for end in s.outer_thirds()))
        for s in series
    ]
    table = html_table((heading, "share", "first third", "last third"), rows)
    charts = (line_chart(s.title, s.dates, s.values) for s in series if figures)
    return div("numbers", [table]) + div("cards", charts)


def _label_table(grouping: Grouping, factor: int, rows: Array) -> str:
    columns = [
        ("loading", grouping.loadings[:, factor], "{:z.2f}".format),
        ("explained", grouping.explained, percent),
    ]
    if grouping.groups.support is not None:
        columns.append(("support", grouping.groups.support, "{:.2f}".format))
    cells = [
        [grouping.marked_texts[row]]
        + ["" if np.isnan(x[row]) else write(x[row]) for _, x, write in columns]
        for row in rows
    ]
    return html_table([grouping.dim, *(column[0] for column in columns)], cells)


def group_tables(grouping: Grouping) -> str:
    """List a dim's labels by group. A long group shows its leading labels, and folds the others."""
    groups, cards = grouping.groups, []
    n_labels, n_groups = len(groups.codes), len(groups.names)
    limit = n_labels if n_labels <= _MAX_ROWS else _MAX_ROWS // n_groups
    for code in *range(n_groups), NO_GROUP:
        if not len(rows := groups.members(code)):
            continue
        title, factor = grouping.title(code), grouping.main_factor(rows)
        if code != NO_GROUP:
            title += f": a share of {percent(grouping.share(code))}"
            if n_groups > 1 and code not in grouping.clear:
                title += ", but may be noise"
        html = element("h3", title) + note(
            f"Loadings on {grouping.factor_title(factor)}"
        )
        html += _label_table(grouping, factor, rows[:_VISIBLE_ROWS])
        if len(folded := rows[_VISIBLE_ROWS:limit]):
            details = element("summary", f"{len(rows) - _VISIBLE_ROWS:,} more")
            details += _label_table(grouping, factor, folded)
            if len(rows) > limit:
                details += note(f"The workbook has the other {len(rows) - limit:,}.")
            html += f"<details>{details}</details>"
        cards.append(div("numbers", [html]))
    return div("cards", cards)


def page(
    title: str, opening: str, sections: Mapping[str, str], credits: Sequence[str]
) -> str:
    """Join the opening, and the sections under their titles."""
    body = "\n".join(
        element("h2", heading) + html for heading, html in sections.items() if html
    )
    footer = "".join(map(note, [*credits, f"Made with xtfm {__version__}."]))
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n<style>{style}</style>\n</head>\n<body>\n"
        f"{element('h1', title)}\n{opening}\n{body}\n<footer>{footer}</footer>\n</body>\n</html>\n"
    )
