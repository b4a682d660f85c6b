"""A fit's loadings as LaTeX tables that stay on the page. Widths are in ems."""

import re
from collections.abc import Iterator, Mapping
from math import ceil, log10
from typing import NamedTuple

import numpy as np

from xtfm._base.paths import PathLike
from xtfm._fit.loading_tables import column_lengths
from xtfm._fit.record import Record
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._storage.suffixes import LATEX
from xtfm._storage.targets import saving

from .latex_text import CHARACTER_MACRO, boxed, escape, line_count, text_width
from .marks import label_texts, unused_name

#: The width of the text in the class ``article``, in its small font, at 10 to 12 points.
_PAGE_WIDTH = 35.0
#: The lines of a table that fit on such a page beside its caption and its note.
_PAGE_LINES = 29
#: LaTeX holds back only 18 floats in older versions, some of which are the user's.
_MAX_FLOATS = 12
#: The font of a table, and half the space between its columns.
_STYLE = r"\small\setlength{\tabcolsep}{0.45em}"
#: The space between two columns in that style.
_COLUMN_GAP = 0.9
#: A label wraps at this width, unless the factors leave it more.
_LABEL_WIDTH = 9.0
#: A factor's name wraps at this width.
_NAME_WIDTH = 5.5
#: The most decimals that small standard errors can ask for.
_MAX_DECIMALS = 4
_SHARE_TITLE = "Share (%)"
#: Sets a standard error under its loading, so that no page break parts them.
_ERROR_MACRO = (
    r"\providecommand{\xtfmse}[2]"
    r"{\begin{tabular}[t]{@{}r@{}}#1\\(#2\rlap{)}\end{tabular}}"
)


class StandardErrors(NamedTuple):
    """The standard errors of a dim's loadings."""

    #: ``(labels, factors)``, on the scale of the fit's loadings.
    values: Array
    #: The dim that they are clustered by, or None if they were measured over time.
    cluster: str | None
    degrees_of_freedom: int


class _Table(NamedTuple):
    """Some factors of one dim. All text is LaTeX."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    shares: list[str]
    note: str
    n_lines: int


def _decimals(n_labels: int, errors: Array | None) -> int:
    """Give a typical loading two digits, and the median standard error at least one."""
    decimals = max(2, 1 + ceil(log10(n_labels) / 2))
    if errors is not None and (positive := errors[errors > 0]).size:
        needed = ceil(-log10(np.median(positive)))
        decimals = max(decimals, min(needed, _MAX_DECIMALS))
    return decimals


def _cell(loading: float, is_leading: bool, error: float | None, decimals: int) -> str:
    if np.isnan(loading):
        return "--"
    text = f"{loading:z.{decimals}f}".replace("-", "$-$")
    if is_leading:
        text = rf"\textbf{{{text}}}"
    if error is None:
        return text
    below = "--" if np.isnan(error) else f"{error:.{decimals}f}"
    if round(error, decimals) == 0:
        below = f"$<${10**-decimals:.{decimals}f}"
    return rf"\xtfmse{{{text}}}{{{below}}}"


def _note(record: Record, errors: StandardErrors | None, has_dashes: bool) -> str:
    settings = record.settings
    rotation = "unrotated" if settings.rotation is None else settings.rotation
    if settings.rotation is not None:
        rotation += " rotation" + (" (Kaiser)" if settings.kaiser else "")
    sentences = [
        f"Estimator: {settings.method}; {rotation}. Each column has unit length.",
        "Loadings in bold are at least half as large as their column's largest, in "
        "absolute value.",
        "The share is the factor's part of the variation in the values as fitted, of "
        rf"which the model explains {100 * settings.explained_variance_ratio:z.1f}\%.",
    ]
    if settings.rotation == "promax":
        sentences.append("The shares of oblique factors need not add up to that.")
    if errors is not None:
        how = "measured over time, robust to heteroskedasticity and autocorrelation"
        if errors.cluster is not None:
            how = f"clustered by {escape(errors.cluster)}"
        sentences.append(
            f"Standard errors, in parentheses and on the same scale, are {how} "
            f"({errors.degrees_of_freedom} degrees of freedom). They take the ranks "
            "and the rotation as given."
        )
    if has_dashes:
        sentences.append("A dash marks what the data cannot estimate.")
    return " ".join(sentences)


def _key(record: Record, dim: str) -> str:
    r"""Give a dim's key for ``\label``, which no other dim of the fit has."""
    keys: dict[str, str] = {}
    for name in record.frame.dims:
        wish = "tab:loadings-" + re.sub(r"[^A-Za-z0-9]+", "", name)
        keys[name] = unused_name(wish, keys.values())
    return keys[dim]


def _tables(
    record: Record, dim: str, errors: StandardErrors | None
) -> Iterator[_Table]:
    """Lay out a dim's loadings, in as few tables as fit the page's width."""
    frame, position = record.frame, record.frame.position(dim)
    lengths = column_lengths(record.model.loadings[position])
    loadings = record.model.loadings[position] / lengths
    scaled = None if errors is None else errors.values / lengths
    n_labels, rank = loadings.shape
    decimals = _decimals(n_labels, scaled)
    is_leading = abs(loadings) >= np.nanmax(abs(loadings), axis=0) / 2 - ROUNDING
    under = np.full(loadings.shape, None) if scaled is None else scaled
    cells = np.vectorize(_cell, [object])(loadings, is_leading, under, decimals)
    note = _note(record, errors, any("--" in cell for cell in cells.flat))

    labels = label_texts(frame, dim)
    names = list(map(str, frame.factor_labels(dim, rank)))
    widest_number = ("-0." if errors is None else "(<0.") + "0" * decimals
    widest_name = min(_NAME_WIDTH, max(map(text_width, names)))
    column_width = max(text_width(widest_number), widest_name)
    widest_label = max(map(text_width, [dim, _SHARE_TITLE, *labels]))
    room = _PAGE_WIDTH - _COLUMN_GAP
    step = column_width + _COLUMN_GAP
    per_table = int((room - min(widest_label, _LABEL_WIDTH)) / step)
    parts = np.array_split(np.arange(rank), ceil(rank / per_table))
    label_width = room - len(parts[0]) * step
    n_lines = max(line_count(name, column_width) for name in names) + sum(
        max(line_count(label, label_width), 1 if errors is None else 2)
        for label in [dim, *labels]
    )

    stubs = [boxed(label, label_width) for label in labels]
    shares = [f"{100 * share:z.1f}" for share in record.factor_shares[position]]
    for number, part in enumerate(parts, 1):
        title, key = f"Loadings of {dim}", _key(record, dim)
        if len(parts) > 1:
            title += f" (part {number} of {len(parts)})"
        if number > 1:
            key += f"-{number}"
        caption = f"{{{escape(title)}}}"
        if (
            r"\xtfmchar" in caption
        ):  # The list of tables is set before the macro exists.
            caption = f"[{escape(title, with_macro=False)}]{caption}"
        headings = [boxed(names[j], column_width, is_heading=True) for j in part]
        yield _Table(
            rf"\caption{caption}\label{{{key}}}",
            [boxed(dim, label_width), *headings],
            [[stub, *row] for stub, row in zip(stubs, cells[:, part], strict=True)],
            [escape(_SHARE_TITLE), *(shares[j] for j in part)],
            note,
            n_lines,
        )


def _table_text(table: _Table, floats: bool) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    n_factors = len(table.header) - 1
    columns = f"{{l{'r' * n_factors}}}"
    head = [
        r"\toprule",
        rf" & \multicolumn{{{n_factors}}}{{c}}{{Factor}} \\",
        rf"\cmidrule(l){{2-{n_factors + 1}}}",
        row(table.header),
        r"\midrule",
    ]
    body = list(map(row, table.rows))
    foot = [r"\midrule", row(table.shares), r"\bottomrule"]
    note = rf"\parbox{{\linewidth}}{{\footnotesize\emph{{Note:}} {table.note}}}"
    if floats:
        lines = [r"\begin{table}[htbp]", r"\centering", table.caption]
        lines += [rf"\smallskip{_STYLE}", rf"\begin{{tabular}}{columns}"]
        lines += [*head, *body, *foot, r"\end{tabular}"]
        return "\n".join([*lines, r"\par\smallskip", note, r"\end{table}"])
    whole_row = rf"\multicolumn{{{n_factors + 1}}}{{c}}"
    lines = [rf"\begingroup{_STYLE}", rf"\begin{{longtable}}{columns}"]
    lines += [rf"{table.caption} \\", *head, r"\endfirsthead"]
    lines += [rf"{whole_row}{{\tablename~\thetable, continued}} \\", *head, r"\endhead"]
    lines += [r"\bottomrule", r"\endfoot", *foot]
    # A box of no width keeps the note with the table, and does not stretch its columns.
    lines += [rf"\addlinespace{whole_row}{{\makebox[0pt]{{{note}}}}} \\"]
    return "\n".join([*lines, r"\endlastfoot", *body, r"\end{longtable}", r"\endgroup"])


def latex_tables(
    record: Record, dim: str | None, errors: Mapping[str, StandardErrors]
) -> str:
    """Give the tables of one dim, or of all. `errors` is by dim, and may be empty."""
    tables: list[_Table] = []
    for name in record.frame.dims if dim is None else [dim]:
        record.frame.position(name)
        tables += _tables(record, name, errors.get(name))
    # All float or none does, since a float could overtake a long table.
    floats = len(tables) <= _MAX_FLOATS and all(
        table.n_lines <= _PAGE_LINES for table in tables
    )
    text = "\n\n".join(_table_text(table, floats) for table in tables)
    packages = "booktabs" if floats else "booktabs,longtable"
    opening = [
        rf"% Needs \usepackage{{{packages}}}, and with pdflatex \usepackage[T1]{{fontenc}}."
    ]
    if r"\xtfmchar" in text:
        opening.append(CHARACTER_MACRO)
    if errors:
        opening.append(_ERROR_MACRO)
    return "\n".join([*opening, text, ""])


def write_latex(text: str, path: PathLike) -> None:
    """Write UTF-8. An old file survives a failed save."""
    with saving(path, LATEX) as draft:
        draft.write_text(text, "utf-8")
