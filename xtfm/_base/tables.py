"""Tables as text and as HTML, for the reprs of results."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape

from .messages import printable


def html_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Write a table whose first column heads its rows. All text is escaped."""

    def cells(tag: str, contents: Iterable[object]) -> str:
        return "".join(
            f'<{tag} style="text-align:left">{escape(printable(item))}</{tag}>'
            for item in contents
        )

    body = "".join(
        f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows
    )
    head = f"<thead><tr>{cells('th', header)}</tr></thead>" if header else ""
    return f"<table>{head}<tbody>{body}</tbody></table>"


def text_table(rows: Sequence[Sequence[object]]) -> str:
    """Write rows as aligned columns."""
    texts = [[printable(item) for item in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)


def notebook_html(title: str, tables: str) -> str:
    """Put a title above some HTML tables."""
    # The classes stop a notebook from typesetting a label between dollar signs.
    return (
        '<div class="xtfm tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(printable(title))}</strong></p>{tables}</div>"
    )


class Tabular(ABC):
    """A result that shows as one table, in text and in HTML."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _rows(self) -> list[tuple[object, ...]]:
        """Give the header, and then the rows."""

    def __repr__(self) -> str:
        return f"{printable(self._title())}\n{text_table(self._rows())}"

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return notebook_html(self._title(), html_table(header, rows))
