"""One self-contained HTML page. All text in it is escaped."""

import base64
import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from xtfm._analysis.groups.grouping import Grouping
from xtfm._base.messages import printable
from xtfm._base.tables import html_table
from xtfm._linalg.blocks import Array
from xtfm._version import __version__

from .findings import percent

#: So many of a group's labels are in view, and so many of a dim's are in the page at all.
_IN_VIEW, _MOST_ROWS = 12, 4000


def image(figure: Any, description: str) -> str:
    """Embed a figure. As an image, its text can never act as markup."""
    import matplotlib

    buffer = io.BytesIO()
    # The browser draws the text, so it also shows scripts that matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            buffer, format="svg", metadata={"Date": None}, bbox_inches="tight"
        )
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def text(tag: str, content: str, kind: str = "") -> str:
    """Write an element that holds text, of a class if `kind` is given."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(printable(content))}</{tag}>" if content else ""


def note(content: str) -> str:
    """Write a remark."""
    return text("p", content, "note")


def box(kind: str, parts: Iterable[str]) -> str:
    """Put pieces of HTML into one of a class."""
    return f'<div class="{kind}">{html}</div>' if (html := "".join(parts)) else ""


def bullets(lines: Sequence[str]) -> str:
    """Write a list of texts."""
    return f"<ul>{''.join(text('li', line) for line in lines)}</ul>" if lines else ""


def _label_table(grouping: Grouping, factor: int | None, rows: Array) -> str:
    loadings, shares = grouping.loadings[rows], grouping.explained[rows]
    largest = abs(np.nan_to_num(loadings)).argmax(axis=1)
    values = loadings[np.arange(len(rows)), largest if factor is None else factor]
    cells = [
        (
            grouping.texts[at],
            "" if np.isnan(value) else f"{value:z.2f}",
            "" if np.isnan(share) else percent(share),
        )
        for at, value, share in zip(rows, values, shares, strict=True)
    ]
    return html_table((grouping.dim, "loading", "explained"), cells)


def group_tables(grouping: Grouping) -> str:
    """List a dim's labels by group. A long group shows its leading labels, and folds the others."""
    sections, cards = grouping.sections(), []
    limit = (
        len(grouping.texts)
        if len(grouping.texts) <= _MOST_ROWS
        else _MOST_ROWS // len(sections)
    )
    for title, factor, rows in sections:
        if factor is None:  # The worst fitted labels are named among the findings.
            rows = rows[np.argsort(grouping.explained[rows], kind="stable")]
        elif title == grouping.title(factor):
            title += f": {percent(grouping.shares[factor])} of the variation"
            title += "" if grouping.evidence[1][factor] else ", but may be noise"
            title += ", common to all" * grouping.is_common(factor)
        html = text("h3", title) + _label_table(grouping, factor, rows[:_IN_VIEW])
        if len(folded := rows[_IN_VIEW:limit]):
            rest = note(
                f"The workbook has the other {len(rows) - limit:,}."
                * (len(rows) > limit)
            )
            heading = text("summary", f"{len(rows) - _IN_VIEW:,} more")
            html += f"<details>{heading}{_label_table(grouping, factor, folded)}{rest}</details>"
        cards.append(box("numbers", [html]))
    return box("cards", cards)


def page(
    title: str, opening: str, sections: Mapping[str, str], credits: Sequence[str]
) -> str:
    """Join the opening, and the sections under their titles."""
    body = "\n".join(
        text("h2", heading) + html for heading, html in sections.items() if html
    )
    footer = "".join(map(note, [*credits, f"Made with xtfm {__version__}."]))
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{text('title', title)}\n<style>{style}</style>\n</head>\n<body>\n"
        f"{text('h1', title)}\n{opening}\n{body}\n<footer>{footer}</footer>\n</body>\n</html>\n"
    )
