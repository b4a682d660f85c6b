"""One summary of a fit, shown as text or as HTML."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from xtfm._analysis.groups.grouping import Grouping
from xtfm._analysis.patterns.patterns import patterns
from xtfm._base.errors import InputError
from xtfm._base.messages import Message, abridge, printable, say
from xtfm._base.tables import html_table, notebook_html, text_table
from xtfm._fit.loading_tables import N_LEADERS, unit_columns
from xtfm._fit.record import Record
from xtfm._fit.shares import mean_share
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame, factor_dim
from xtfm._labels.geography import mapped_dims, stack_of_map
from xtfm._linalg.blocks import Array
from xtfm._plot.cell_names import is_field
from xtfm._plot.elements import shorten_label
from xtfm._ranks.remarks import rank_notes, verdict_text
from xtfm._time.phases import cycles_text

from .places import cell_text, peak_location
from .seasonality import cycles_left_in, lacks_two_years

FACTOR_HEADER = ("dim", "factor", "share", "largest loadings (unit-length columns)")
#: Shares are printed to this step, so a smaller difference would not show.
_PRINTED_STEP = 1e-4
_GROUP_HEADER = ("dim", "groups that stand clear of the noise (members)")
#: The groups of a longer dim would slow a repr down.
_MAX_GROUPED_LABELS = 100
#: Patterns that take more multiplications would slow it down too.
_MAX_PATTERN_WORK = 1e9


@dataclass(frozen=True, repr=False)
class Summary:
    """A description of a fit, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
        The heading.
    facts : tuple of (str, str)
        The settings and results, each with its name. Those of a field start with its patterns.
    factors : tuple of (str, int, str)
        For each factor its dim, its number and its leading labels.
    shares : tuple of float
        Each of those factors' share of the variance, or of the sum of squares if the data
        was not centred.
    groups : tuple of (str, str)
        Each dim of up to 100 labels that has clear groups, with their names and sizes. Of a
        group whose members may be unrelated, it gives only the largest.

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
    groups: tuple[tuple[str, str], ...] = ()

    def __repr__(self) -> str:
        factors = text_table([FACTOR_HEADER, *_factor_rows(self)])
        if self.groups:
            factors += "\n\n" + text_table([_GROUP_HEADER, *self.groups])
        return f"{self.title}\n{text_table(self.facts)}\n\n{factors}"

    def _repr_html_(self) -> str:
        factors = html_table(FACTOR_HEADER, _factor_rows(self))
        if self.groups:
            factors += html_table(_GROUP_HEADER, self.groups)
        return notebook_html(self.title, html_table((), self.facts) + factors)


def _factor_rows(summary: Summary) -> list[tuple[object, ...]]:
    texts = [f"{share:.3f}" for share in summary.shares] or [""] * len(summary.factors)
    pairs = zip(summary.factors, texts, strict=True)
    return [(dim, number, share, labels) for (dim, number, labels), share in pairs]


def fit_notes(record: Record) -> list[Message]:
    """Give the remarks on a fit: on its ranks, its means, its cycles and its suspect values."""
    settings, ranks = record.settings, record.model.ranks
    explained = settings.explained_variance_ratio
    notes = rank_notes(
        settings.rank_method,
        ranks,
        settings.capped,
        explained,
        settings.rank_verdict,
        record.model.preprocessing.total_name,
    )
    by_means = settings.cell_means_share
    # The means of mere noise explain one period's share.
    to_beat = max(explained + _PRINTED_STEP, 2 / len(record.model.factors))
    if by_means is not None and by_means > to_beat:
        notes.append(
            say(
                "Each cell's mean alone fits better: it explains {:.4f} of the sum of "
                "squares. To model the changes over time, fit with {center}.",
                by_means,
                center=True,
            )
        )
    if lacks_two_years(record):
        notes.append(
            say("The record does not hold the year twice, so a yearly cycle stays in.")
        )
    if names := cycles_left_in(record):
        notes.append(
            say(
                "The leading factors follow the {}. To see past that, fit with {deseasonalize}.",
                cycles_text(names),
                deseasonalize=True,
            )
        )
    never = record.model.preprocessing.cells.never_observed
    if never is not None and never.any() and (stack := stack_of_map(record.frame)):
        notes.append(
            say(
                "Some cells have no value, as on land. To leave them out, and get maps that "
                "follow the coasts, fit with {stack}.",
                stack=stack,
            )
        )
    if settings.suspect is not None:
        notes.append(
            say(
                "Some values look wrong, and may decide the result: {}.",
                settings.suspect,
            )
        )
    return notes


def summarize(record: Record, word: Callable[[Message], str] = str) -> Summary:
    """Describe a fit. `word` writes out its advice."""
    frame, model, settings = record.frame, record.model, record.settings
    options = ", ".join(f"{name}={value:g}" for name, value in settings.options.items())
    facts = [
        *_pattern_facts(record),
        ("method", settings.method + (f" ({options})" if options else "")),
        ("periods", _periods_text(frame)),
        ("ranks", _ranks_text(record)),
    ]
    if frame.stacks:
        facts.append(("stacked", _stacks_text(frame)))
    if settings.verdict is not None:
        facts.append(("verdict", verdict_text(settings.rank_verdict)))
    facts += [
        ("rotation", settings.rotation_text),
        ("scaling", model.preprocessing.description or "none"),
        ("missing", _missing_text(record)),
        ("explained variance", f"{settings.explained_variance_ratio:.4f}"),
        *_variance_breakdown(record),
    ]
    if "max_iter" in settings.options or not settings.converged:
        outcome = "yes" if settings.converged else "NO"
        facts.append(("converged", f"{outcome}, after {settings.n_iter} iterations"))
    if model.period_weights is not None:
        lowest = _lowest_text(
            lambda k: shorten_label(frame.periods[k]), model.period_weights
        )
        facts.append(("lowest weights", lowest))
    facts += [("note", word(text)) for text in fit_notes(record)]
    factors = [
        (dim, number, text)
        for dim, loadings in zip(frame.dims, model.loadings, strict=True)
        for number, text in enumerate(_leader_texts(frame, dim, loadings), 1)
    ]
    title = "Tensor factor model" + (f" of {frame.name}" if frame.name else "")
    # Rounded, so that a summary is the same however the sums were ordered.
    shares = tuple(np.concatenate(record.factor_shares).round(10).tolist())
    texts = ((dim, _groups_text(Grouping(record, dim))) for dim in frame.dims)
    groups = tuple((dim, text) for dim, text in texts if text)
    return Summary(printable(title), tuple(facts), tuple(factors), shares, groups)


def _pattern_facts(record: Record) -> list[tuple[str, str]]:
    """Give the share and the peak of a field's leading patterns."""
    model, n_factors = record.model, prod(record.model.ranks)
    work = len(model.factors) * n_factors
    if model.preprocessing.cells.held_at_zero is not None:
        work += prod(model.sizes) * max(model.ranks)
    work *= min(len(model.factors), n_factors)
    if work > _MAX_PATTERN_WORK or not is_field(record.frame):
        return []
    try:
        components = patterns(record, None, "regression")
    except InputError:  # A name that they need is taken.
        return []
    total = model.preprocessing.total_name
    pairs = zip(components["share"].values, components["pattern"], strict=True)
    return [
        (
            f"pattern {k}",
            f"{share:.1%} of the {total}, strongest at {peak_location(record, values)}",
        )
        for k, (share, values) in enumerate(pairs, 1)
    ]


def _groups_text(grouping: Grouping) -> str:
    labels = grouping.record.frame.labels(grouping.dim)
    if len(labels) > _MAX_GROUPED_LABELS or grouping.is_axis:
        return ""
    frame = grouping.record.frame
    if grouping.dim in frame.stacks and grouping.dim in mapped_dims(frame):
        return ""
    if not grouping.n_above_noise or not grouping.is_coherent[grouping.clear].any():
        return ""
    groups = grouping.groups
    return "; ".join(
        f"{shorten_label(groups.names[code], 70)} ({len(groups.members(code))})"
        if grouping.is_coherent[code]
        else shorten_label(labels[groups.members(code)[0]])
        for code in grouping.clear
    )


def _leader_texts(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """List each factor's largest loadings, after its name if it was given one."""
    texts = [
        "; ".join(
            f"{cell_text(frame, dim, row)} {column[row]:.2f}"
            for row in np.argsort(-abs(column), kind="stable")[:N_LEADERS]
        )
        for column in np.nan_to_num(unit_columns(loadings)).T
    ]
    if names := frame.factor_names.get(factor_dim(dim)):
        return [
            f"{abridge(name)}: {text}" for name, text in zip(names, texts, strict=True)
        ]
    return texts


def _periods_text(frame: Frame) -> str:
    dates, extent = frame.labels(frame.time_dim), frame.time_dim
    if frame.time_dim in frame.indexes:
        extent += (
            f": {abridge(label_text(dates[0]))} to {abridge(label_text(dates[-1]))}"
        )
    text = f"{len(dates)} ({extent})"
    if frame.ensemble_dim is not None:
        text += f", in each of {frame.n_members} along {frame.ensemble_dim}"
    return text


def _ranks_text(record: Record) -> str:
    frame, settings = record.frame, record.settings
    pairs = zip(frame.dims, record.model.ranks, strict=True)
    text = ", ".join(f"{dim} {rank} of {frame.sizes[dim]}" for dim, rank in pairs)
    if settings.rank_share:
        return f"{text} (to explain {settings.rank_share:g})"
    return f"{text} (by {settings.rank_method})" if settings.rank_method else text


def _stacks_text(frame: Frame) -> str:
    texts = []
    for name, stack in frame.stacks.items():
        n_empty = prod(stack.shape) - len(stack.kept)
        left_out = f", less {n_empty:,} cells with no value" if n_empty else ""
        texts.append(f"{name} is {' x '.join(stack.sizes)}{left_out}")
    return "; ".join(texts)


def _lowest_text(name: Callable[[int], str], values: Array) -> str:
    """List the lowest values after their labels."""
    lowest = np.argsort(values, kind="stable")[:N_LEADERS]
    return "; ".join(
        f"{name(k)} {values[k]:z.2f}" for k in lowest if not np.isnan(values[k])
    )


def _variance_breakdown(record: Record) -> list[tuple[str, str]]:
    """Say what one share hides: how much is only the mean, and which labels fit badly."""
    facts, model = [], record.model
    if not model.preprocessing.is_centered:
        share = mean_share(model) * record.settings.explained_variance_ratio
        text = f"{share:.4f} (not centred, so all shares are of the sum of squares)"
        facts.append(("of which the mean", text))
    for dim, shares in zip(record.frame.dims, model.label_shares, strict=False):
        known = ~np.isnan(shares)
        if known.sum() > 1:
            median = np.median(shares[known])
            worst = _lowest_text(partial(cell_text, record.frame, dim), shares)
            facts.append((f"fit by {dim}", f"median {median:z.2f}, worst {worst}"))
    return facts


def _missing_text(record: Record) -> str:
    never, settings = record.model.preprocessing.cells.never_observed, record.settings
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
