"""One summary of a fit, shown as text or as HTML."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from xtfm._core.blocks import Array
from xtfm._core.interpret.groups import group_of, oriented
from xtfm._core.model.shares import mean_share
from xtfm._core.ranks.rules import DEFAULT_RULE
from xtfm._core.ranks.safeguard import CLEAR, FAINT, NO_GAP
from xtfm._labels.frame import Frame, factor_dim, label_text, readable
from xtfm._labels.record import Record
from xtfm._messages import Argument, InPython, Message, printable, say
from xtfm._time.courses import cycles_left_in, lacks_two_years
from xtfm._time.phases import cycles_text

_TABLE_SCALE = 30
_LEADERS = 3
#: A share of the variance below this is no finding.
NEXT_TO_NOTHING = 0.05
FACTOR_HEADER = ("dim", "factor", "share", "largest loadings (unit-length columns)")


def unit_columns(loadings: Array) -> Array:
    """Scale columns to unit length."""
    return loadings / np.sqrt(np.nansum(loadings**2, axis=0))


def loading_table(record: Record, dim: str) -> pd.DataFrame:
    """Give the paper's table: unit-length columns times 30, truncated."""
    loadings = record.model.loadings[record.frame.position(dim)]
    # Rounding first keeps an exact 30 from being cut to 29.
    values = np.trunc(np.round(_TABLE_SCALE * unit_columns(loadings), 9))
    columns = record.frame.factor_labels(dim, values.shape[1])
    table = pd.DataFrame(values, record.frame.labels(dim).copy(), columns)
    return table.astype("Int64" if np.isnan(values).any() else "int64")


def label_shares(record: Record, dim: str) -> pd.Series | None:
    """Give each label's explained share, unless the fit was saved without."""
    position, shares = record.frame.position(dim), record.model.label_shares
    if not shares:
        return None
    return pd.Series(
        shares[position], record.frame.labels(dim), name="explained", copy=True
    )


def leaders(labels: pd.Index, loadings: Array) -> list[list[tuple[str, float]]]:
    """Give each factor's largest entries, by size, with columns of unit length."""
    found, labels = [], readable(labels)
    for column in np.nan_to_num(unit_columns(loadings)).T:
        largest = np.argsort(-np.abs(column), kind="stable")[:_LEADERS]
        found.append([(label_text(labels[at]), float(column[at])) for at in largest])
    return found


def factor_names(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """Give the user's names, or else the labels that load half as much as the first, or more."""
    if given := frame.factor_names.get(factor_dim(dim)):
        return list(given)
    names, labels = [], frame.labels(dim)
    for largest in leaders(labels, loadings):
        top = largest[0][1]
        members = [label for label, value in largest if value * top >= top * top / 2]
        # Along a continuous axis the runners-up are only the peak's neighbours.
        members = members[:1] if labels.dtype.kind == "f" else members
        names.append("+".join(members) or largest[0][0])
    return names


def group_names(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """Give the user's names, or else each group's leading members."""
    if given := frame.factor_names.get(factor_dim(dim)):
        return list(given)
    labels, groups, names = readable(frame.labels(dim)), group_of(loadings), []
    for k, column in enumerate(oriented(loadings).T):
        members = [at for at in np.argsort(-column, kind="stable") if groups[at] == k]
        names.append(
            "+".join(label_text(labels[at]) for at in members[:_LEADERS])
            or "no members"
        )
    return names


def names_by_dim(record: Record) -> list[list[str]]:
    """Name every dim's factors."""
    pairs = zip(record.frame.dims, record.model.loadings, strict=True)
    return [factor_names(record.frame, *pair) for pair in pairs]


def html_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Write a table whose first column heads its rows. All text is escaped."""

    def cells(tag: str, contents: Iterable[object]) -> str:
        return "".join(
            f'<{tag} style="text-align:left">{escape(printable(x))}</{tag}>'
            for x in contents
        )

    body = "".join(
        f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows
    )
    top = f"<thead><tr>{cells('th', header)}</tr></thead>" if header else ""
    return f"<table>{top}<tbody>{body}</tbody></table>"


def text_table(rows: Sequence[Sequence[object]]) -> str:
    """Write rows as aligned columns."""
    texts = [[printable(item) for item in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)


def _in_notebook(title: str, tables: str) -> str:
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
        return _in_notebook(self._title(), html_table(header, rows))


@dataclass(frozen=True, repr=False)
class Summary:
    """A description of a fit, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
        The heading.
    facts : tuple of (str, str)
        The settings and results, each with its name.
    factors : tuple of (str, int, str)
        For each factor its dim, its number and its leading labels.
    shares : tuple of float
        Each of those factors' share of the variance.

    Examples
    --------
    >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
    >>> dict(fit.summary().facts)["explained variance"]
    '0.9050'
    """

    title: str
    facts: tuple[tuple[str, str], ...]
    factors: tuple[tuple[str, int, str], ...]
    shares: tuple[float, ...] = ()

    def __repr__(self) -> str:
        factors = text_table([FACTOR_HEADER, *_factor_rows(self)])
        return f"{self.title}\n{text_table(self.facts)}\n\n{factors}"

    def _repr_html_(self) -> str:
        return _in_notebook(
            self.title,
            html_table((), self.facts) + html_table(FACTOR_HEADER, _factor_rows(self)),
        )


def _factor_rows(summary: Summary) -> list[tuple[object, ...]]:
    texts = [f"{share:.3f}" for share in summary.shares] or [""] * len(summary.factors)
    pairs = zip(summary.factors, texts, strict=True)
    return [(dim, number, share, labels) for (dim, number, labels), share in pairs]


def verdict_text(verdict: str, kept: Sequence[float]) -> str:
    """Say in plain words what ``r="auto"`` made of the data."""
    shares = ", ".join(f"{share:.0%}" for share in kept)
    return (
        verdict
        + {
            CLEAR: ": they stand well above the noise",
            FAINT: f": more factors would fit only noise. Kept of the leading patterns: {shares}",
            NO_GAP: f": the ranks were chosen to keep the leading patterns. Kept of each: {shares}",
        }[verdict]
    )


def rank_notes(
    rule: str | None,
    ranks: Sequence[int],
    capped: Sequence[str],
    explained: float | None,
) -> list[Message]:
    """Say where a rule's ranks may be too low."""
    if rule is not None and explained is not None and explained < NEXT_TO_NOTHING:
        return [
            say(
                "These ranks explain only {:.1%} of the variance, so no common factors were "
                "found. To describe the data anyway, ask for a share, as in {r}.",
                explained,
                r=0.5,
            )
        ]
    if rule == DEFAULT_RULE and max(ranks) == 1:
        auto = InPython('r="auto"', Argument("r", "auto"))
        return [
            say(
                "The rule stopped at the first gap. To look past it, fit with {}.", auto
            )
        ]
    if capped:
        return [
            say(
                "The rank of {} is at its cap, so there may be more factors. The cap is "
                "{r_max}, or less for a short dimension.",
                ", ".join(capped),
            )
        ]
    return []


def notes(record: Record) -> list[Message]:
    """Give the remarks on a fit: on its ranks, its cycles and its suspect values."""
    settings = record.settings
    found = rank_notes(
        settings.rank_method,
        record.model.ranks,
        settings.capped,
        settings.explained_variance_ratio,
    )
    if lacks_two_years(record):
        found.append(
            say("The record does not hold the year twice, so a yearly cycle stays in.")
        )
    if names := cycles_left_in(record):
        found.append(
            say(
                "The leading factors follow the {}. To see past that, fit with {deseasonalize}.",
                cycles_text(names),
                deseasonalize=True,
            )
        )
    if settings.suspect is not None:
        found.append(
            say(
                "Some values look wrong, and may decide the result: {}.",
                settings.suspect,
            )
        )
    return found


def summarize(record: Record, word: Callable[[Message], str] = str) -> Summary:
    """Describe a fit. `word` writes out its advice."""
    frame, model, settings = record.frame, record.model, record.settings
    dates = frame.labels(frame.time_dim)
    periods = f"{len(dates)} ({frame.time_dim}"
    if frame.time_dim in frame.indexes:
        periods += f": {label_text(dates[0])} to {label_text(dates[-1])}"
    periods += ")"
    if frame.ensemble_dim is not None:
        periods += f", in each of {frame.n_members} along {frame.ensemble_dim}"
    ranks = ", ".join(
        f"{dim} {rank} of {frame.sizes[dim]}"
        for dim, rank in zip(frame.dims, model.ranks, strict=True)
    )
    options = ", ".join(f"{name}={value:g}" for name, value in settings.options.items())
    facts = [
        ("method", settings.method + (f" ({options})" if options else "")),
        ("periods", periods),
        (
            "ranks",
            ranks + _rule_text(record),
        ),
        ("rotation", settings.rotation_text),
        ("scaling", _scaling_text(record)),
        ("missing", _missing_text(record)),
        ("explained variance", f"{settings.explained_variance_ratio:.4f}"),
    ]
    facts += _fit_in_parts(record)
    if "max_iter" in settings.options or not settings.converged:
        outcome = "yes" if settings.converged else "NO"
        facts.append(("converged", f"{outcome}, after {settings.n_iter} iterations"))
    if (weights := model.period_weights) is not None:
        lowest = np.argsort(weights, kind="stable")[:_LEADERS]
        texts = (f"{label_text(frame.periods[at])} {weights[at]:.2f}" for at in lowest)
        facts.append(("lowest weights", "; ".join(texts)))
    if settings.verdict is not None:
        facts.insert(
            3, ("verdict", verdict_text(settings.verdict, settings.patterns_kept))
        )
    facts += [("note", word(text)) for text in notes(record)]
    factors = [
        (dim, number, text)
        for dim, loadings in zip(frame.dims, model.loadings, strict=True)
        for number, text in enumerate(_leader_texts(frame, dim, loadings), 1)
    ]
    title = "Tensor factor model" + (f" of {frame.name}" if frame.name else "")
    # Rounded, so that a summary is the same however the sums were ordered.
    shares = tuple(np.concatenate(record.factor_shares).round(10).tolist())
    return Summary(printable(title), tuple(facts), tuple(factors), shares)


def _leader_texts(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """List each factor's largest loadings, after its name if it was given one."""
    texts = [
        "; ".join(f"{label} {value:.2f}" for label, value in largest)
        for largest in leaders(frame.labels(dim), loadings)
    ]
    if names := frame.factor_names.get(factor_dim(dim)):
        return [f"{name}: {text}" for name, text in zip(names, texts, strict=True)]
    return texts


def _rule_text(record: Record) -> str:
    rule, share = record.settings.rank_method, record.settings.rank_share
    return f" (to explain {share:g})" if share else f" (by {rule})" if rule else ""


def _fit_in_parts(record: Record) -> list[tuple[str, str]]:
    """Say what one share hides: how much is only the mean, and which labels fit badly."""
    facts, model = [], record.model
    if model.preparation.mean is None:
        share = mean_share(model) * record.settings.explained_variance_ratio
        facts.append(
            ("of which the mean", f"{share:.4f} (each cell's level, not its changes)")
        )
    for dim, shares in zip(record.frame.dims, model.label_shares, strict=False):
        known = np.flatnonzero(~np.isnan(shares))
        labels = readable(record.frame.labels(dim))
        if len(known) > 1:
            worst = known[np.argsort(shares[known], kind="stable")[:_LEADERS]]
            texts = "; ".join(
                f"{label_text(labels[at])} {shares[at]:z.2f}" for at in worst
            )
            facts.append(
                (
                    f"fit by {dim}",
                    f"median {np.median(shares[known]):z.2f}, worst {texts}",
                )
            )
    return facts


def _scaling_text(record: Record) -> str:
    preparation, by = record.model.preparation, record.settings.standardized_by
    parts = {
        "centred": preparation.mean,
        "standardized" + (f" by {by}" if by else ""): preparation.scale,
        "weighted": preparation.weights,
    }
    effects = " + ".join(map(":".join, record.settings.effects))
    steps = [preparation.transformation, effects and f"effects of {effects}"]
    if record.settings.deseasonalize and preparation.course is not None:
        names = preparation.course.names
        steps.append(
            f"{cycles_text(names)} taken out" if names else "no cycle found to take out"
        )
    steps.append("detrended" * record.settings.detrend)
    steps += [name for name, part in parts.items() if part is not None]
    return ", ".join(filter(None, steps)) or "none"


def _missing_text(record: Record) -> str:
    never, settings = record.model.preparation.never_observed, record.settings
    n_never = 0 if never is None else int(never.sum())
    if not n_never and not settings.n_gaps:
        return "none"
    cells = f"{n_never:,} cells never observed"
    if n_never:
        fates = {"impute": "imputed", "ignore": "ignored"}
        cells += f" ({fates.get(settings.missing, 'set to zero')})"
    gaps = f"{settings.n_gaps:,} gaps"
    if settings.n_gaps:
        gaps += " (set to zero)" if settings.missing == "zero" else " (imputed)"
    return f"{cells}, {gaps}"
