"""What a fit found, in plain sentences. Each rests on a number that the page also shows."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from xtfm._analysis.groups.evidence import noise_per_value
from xtfm._analysis.groups.grouping import ABOUT_DOUBT, Grouping
from xtfm._analysis.groups.wording import amount, chronological, plain_labels
from xtfm._estimate.rotation import column_signs
from xtfm._fit.record import Record
from xtfm._fit.shares import mean_share
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array
from xtfm._plot.elements import largest_entries
from xtfm._preprocess.weighting import Weighting
from xtfm._ranks.safeguard import FAINT, NO_GAP

from .summary import fit_notes

#: The most factors, or flows between hubs, that a report shows.
MAX_SERIES = 6
#: The most labels that a sentence names.
_MAX_LABELS = 3
#: The most groups of a dim that are described.
_MAX_GROUPS = 6
#: A label is poorly fitted below this share, and below half of the whole fit's.
_POOR_SHARE = 0.25
#: A change in the mean is reported only beyond this many standard errors.
_MIN_CHANGE_ERRORS = 3.0
#: It must also exceed this share of the earlier mean.
_MIN_RELATIVE_CHANGE = 0.05
#: Its standard error comes from this many batch means at each end of the record.
_N_BATCHES = 8
#: A flow's change is told only if the cells that can be compared hold this share of it.
_MIN_COMPARED_SHARE = 0.5
#: From this share, missing values deserve a caution.
_MANY_MISSING = 0.2


class TimeSeries(NamedTuple):
    """A factor, a pattern's score or a flow between hubs, in order of time."""

    title: str
    #: Its share of the sum of squares, or of all flows.
    share: float
    dates: pd.Index
    values: Array
    #: For trade, the amount over what the hubs' sizes predict.
    ratio: float = np.nan
    #: For trade, the ``(commodities, periods)`` series by which the thirds are compared. They
    #: sum the cells that are observed throughout both.
    parts: Array | None = None
    #: The share of the values that is in those cells, in the third where it is less.
    compared_share: float = 1.0

    def outer_thirds(self) -> tuple[Array, Array]:
        """Give the first third of the observed values, and the last."""
        values = self.values if self.parts is None else self.parts.sum(axis=0)
        return outer_thirds(values[~np.isnan(values)])

    def trend_sign(self) -> int:
        """Give 1 for a clear rise, -1 for a clear fall, and else 0."""
        if self.compared_share < _MIN_COMPARED_SHARE:
            return 0
        first, last = map(_batch_means, self.outer_thirds())
        change = last.mean() - first.mean()
        if len(first) < 2 or abs(change) <= _MIN_RELATIVE_CHANGE * abs(first.mean()):
            return 0
        error = np.sqrt((first.var(ddof=1) + last.var(ddof=1)) / len(first))
        return int(np.sign(change)) if abs(change) > _MIN_CHANGE_ERRORS * error else 0


def outer_thirds(values: Array) -> tuple[Array, Array]:
    """Give the first third of some values, and the last."""
    third = max(1, len(values) // 3)
    return values[:third], values[-third:]


def _batch_means(values: Array) -> Array:
    """Average consecutive values, which hides short cycles and allows for autocorrelation."""
    batches = np.array_split(values, min(len(values), _N_BATCHES))
    return np.array([batch.mean() for batch in batches])


def percent(share: float) -> str:
    """Write a share, without rounding it to all or nothing."""
    return f"{share:.0%}" if 0.095 < abs(share) < 0.995 else f"{share:z.1%}"


def join_words(texts: Sequence[str], limit: int | None = None) -> str:
    """Join texts as a sentence would. Two or more beyond `limit` are only counted."""
    limit = len(texts) if limit is None else limit
    has_commas = any("," in text for text in texts[: limit + 1])
    separator, conjunction = ("; ", "; and ") if has_commas else (", ", " and ")
    if len(texts) > limit + 1:
        texts = [*texts[:limit], f"{len(texts) - limit:,} more"]
    return conjunction.join(filter(None, [separator.join(texts[:-1]), *texts[-1:]]))


def _name_labels(texts: Sequence[str], rows: Array) -> str:
    return join_words([texts[row] for row in rows], _MAX_LABELS)


def total_name(record: Record) -> str:
    """Name what a fit's shares are shares of."""
    return record.model.preprocessing.total_name


def has_findings(groupings: Sequence[Grouping]) -> bool:
    """Say whether any factor stands above the noise."""
    return any(grouping.n_above_noise for grouping in groupings)


def overview(record: Record, groupings: Sequence[Grouping]) -> str:
    """Say how much is explained, and of what."""
    model, settings = record.model, record.settings
    explained = settings.explained_variance_ratio
    subject = {
        None: "the data",
        "intensity": "the flows, once the sizes of their labels are allowed for",
    }.get(settings.transformation, f"the data on the {settings.transformation} scale")
    steps = {
        "means": model.preprocessing.is_centered,
        "seasonal cycles": settings.deseasonalize,
        "trends": settings.detrend,
        "effects": settings.effects,
    }
    removed = [name for name, is_removed in steps.items() if is_removed]
    qualifiers = {
        "observed": settings.n_gaps and settings.missing != "zero",
        "standardized": model.preprocessing.standardization is not None,
        "weighted": model.preprocessing.find(Weighting) is not None,
    }
    if adjectives := ", ".join(name for name, holds in qualifiers.items() if holds):
        subject = subject.replace("the", f"the {adjectives}", 1)
    text = f"The model explains {percent(explained)} of the {total_name(record)} of {subject}"
    text += f", after its {join_words(removed)} are taken out." if removed else "."
    if noise_per_value(model, explained, settings.n_gaps) == np.inf:
        return f"{text} It has a parameter for each value, so it cannot tell groups from noise."
    if not model.preprocessing.is_centered and mean_share(model) > 1 / 2:
        text += f" Of that, {percent(mean_share(model))} is each series' usual level."
    elif not has_findings(groupings):
        text += " No factor stands clear of the noise."
    return text if has_findings(groupings) else f"No groups were found. {text}"


def _describe_group(grouping: Grouping, code: int) -> str:
    members, texts = grouping.groups.members(code), grouping.marked_texts
    if len(members) == 1:
        text = f"{texts[members[0]]} alone"
    elif grouping.is_coherent[code]:
        text = _name_labels(texts, members)
    else:
        text = f"{texts[members[0]]} (and {len(members) - 1:,} more, which may be unrelated)"
    return f"{grouping.title(code)} ({percent(grouping.share(code))}): {text}"


def describe_groups(grouping: Grouping) -> tuple[str, list[str]]:
    """Give a sentence on a dim, and a line for each of its groups that stands above the noise."""
    dim, groups, clear = grouping.dim, grouping.groups, grouping.clear
    if not clear:
        cause = "none stands clear of the noise, and of the others"
        if grouping.n_above_noise == 1:
            cause = "it has only one factor above the noise"
        return f"No groups can be told apart along {dim}: {cause}.", []
    lines = [_describe_group(grouping, code) for code in clear[:_MAX_GROUPS]]
    codes = range(len(groups.names))
    if unclear := [grouping.title(code) for code in codes if code not in clear]:
        titles = join_words(unclear, _MAX_LABELS)
        lines.append(f"not clear of the noise, or of the others: {titles}")
    if len(doubtful := groups.order[groups.is_doubtful[groups.order]]):
        lines.append(f"{ABOUT_DOUBT}: {_name_labels(grouping.texts, doubtful)}")
    if not grouping.is_coherent[clear].any():
        return f"Along {dim}, only single labels stand out:", lines
    count = f"are {len(clear)} groups" if len(clear) > 1 else "is 1 group"
    cut_off = f". The first {_MAX_GROUPS}" if len(clear) > _MAX_GROUPS else ""
    return f"Along {dim} there {count}{cut_off}:", lines


def largest_factors(record: Record, groupings: Sequence[Grouping]) -> list[TimeSeries]:
    """Give the largest factors, each of which joins one factor of every dim."""
    squares = np.nansum(record.model.factors**2, axis=0)
    shares = record.settings.explained_variance_ratio * squares / squares.sum()
    factors = record.member_mean().model.factors
    dates = record.frame.labels(record.frame.time_dim)
    order, largest = chronological(dates), []
    for index in largest_entries(shares, MAX_SERIES):
        title = join_words(list(map(_name_factor, groupings, map(int, index))))
        values = factors[order, *index]
        largest.append(TimeSeries(title, shares[index], dates[order], values))
    return largest


def _name_factor(grouping: Grouping, k: int) -> str:
    """Name a factor with its dim and its leading label."""
    column = np.nan_to_num(grouping.loadings)[:, [k]]
    role = "peak at" if grouping.is_axis else "led by"
    leader = grouping.texts[int(abs(column).argmax())]
    flip = ", with its sign flipped" if column_signs(column)[0] < 0 else ""
    return f"{grouping.dim} {grouping.factor_title(k)} ({role} {leader}{flip})"


def describe_trend(series: TimeSeries, subject: str = "It", unit: str = "") -> str:
    """Compare the means of the first and the last third of a series."""
    if series.compared_share < _MIN_COMPARED_SHARE:
        return f"{subject} has too many gaps to compare the record's first and last thirds."
    if series.compared_share < 1:
        subject += ", in the cells observed throughout both thirds,"
    if not (trend := series.trend_sign()):
        return f"{subject} shows no clear change from the first third of the record to the last."
    first, last = (amount(third.mean()) for third in series.outer_thirds())
    verb = "rose" if trend > 0 else "fell"
    return (
        f"{subject} {verb} from {first} in the first third of the record "
        f"to {last}{unit} in the last, on average."
    )


def describe_factor(record: Record, factor: TimeSeries) -> str:
    """Describe the strongest factor."""
    return (
        f"The strongest factor is that of {factor.title}, with {percent(factor.share)} of the "
        f"{total_name(record)}. {describe_trend(factor)}"
    )


def describe_flow(flow: TimeSeries, unit: str, adjective: str, others: str) -> str:
    """Describe the largest flow between hubs, or the one most above what size predicts.

    A fitted flow can rise while its members' trade falls, so only an observed change is told.
    The `others` name the dims of its parts.
    """
    if np.isnan(flow.ratio):
        text = (
            f"Hubs are named after their leading members. The largest {adjective} flow "
            f"between hubs is {flow.title}, with {percent(flow.share)} of all."
        )
    else:
        text = (
            f"Among the larger flows, the closest tie is {flow.title}, {adjective} at "
            f"{flow.ratio:.1f} times what their sizes predict."
        )
    if adjective != "observed" or flow.parts is None:
        return text
    text += " " + describe_trend(flow, f"Its {adjective} amount", f"{unit} a period")
    if (trend := flow.trend_sign()) and len(flow.parts) > 1:
        thirds = (
            flow._replace(values=part, parts=None).outer_thirds() for part in flow.parts
        )
        n_alike = sum(
            trend * (last.mean() - first.mean()) > 0 for first, last in thirds
        )
        text += f" It did so for {n_alike} of the {len(flow.parts)} labels of {others}."
    return text


def describe_poor_fits(record: Record, groupings: Sequence[Grouping]) -> str:
    """Name the labels of which the model explains little."""
    if not record.model.label_shares:
        return ""
    limit = min(_POOR_SHARE, record.settings.explained_variance_ratio / 2)
    counts = []
    for grouping in groupings:
        shares = grouping.explained
        if n_poor := np.count_nonzero(shares < limit):
            worst = np.argsort(shares, kind="stable")[: min(n_poor, _MAX_LABELS)]
            names = _name_labels(grouping.texts, worst)
            if n_poor > _MAX_LABELS:
                names = f"worst: {names}"
            counts.append(
                f"{n_poor:,} of {len(shares):,} along {grouping.dim} ({names})"
            )
    if not counts:
        return f"No label has less than {percent(limit)} of its {total_name(record)} explained."
    return (
        f"The fit is poor, explaining under {percent(limit)}, for {join_words(counts)}."
    )


def cautions(record: Record, groupings: Sequence[Grouping]) -> list[str]:
    """Give what a reader must know before trusting the findings."""
    frame, settings, lines = record.frame, record.settings, []
    if settings.verdict in (FAINT, NO_GAP):
        lines.append(
            f"The data shows {settings.verdict} between factors and noise, so it has no "
            "clear rank, and other numbers of factors may give other findings."
        )
    elif has_findings(groupings):
        lines += [
            f"Only {grouping.n_above_noise} of the {grouping.rank} factors of {grouping.dim} "
            "can be told from noise."
            for grouping in groupings
            if grouping.n_above_noise < grouping.rank
        ]
    lines += map(str, fit_notes(record))
    if not settings.converged:
        lines.append(f"The estimate had not converged after {settings.n_iter} sweeps.")
    missing_share = settings.n_gaps / prod(frame.sizes.values())
    if missing_share >= _MANY_MISSING:
        fate = "count as zeros" if settings.missing == "zero" else "do not count"
        lines.append(
            f"{percent(missing_share)} of the values were missing. They {fate} in the share "
            "that is explained."
        )
    if dropped := frame.attrs.get("dropped_outliers"):
        lines.append(f"Suspect values were left out before the fit: {dropped}.")
    if frame.ensemble_dim is not None:
        lines.append(f"Series and flows are means over the {frame.n_members} members.")
    return lines


def describe_periods(dates: pd.Index) -> str:
    """Say which periods were fitted."""
    first, last = plain_labels(dates)[chronological(dates)[[0, -1]]]
    return f"{len(dates):,} periods, from {label_text(first)} to {label_text(last)}"
