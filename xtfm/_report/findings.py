"""What a fit found, in plain sentences. Each rests on a number that the page also shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xtfm._analysis.groups.evidence import noise_per_value
from xtfm._analysis.groups.grouping import Grouping
from xtfm._estimate.rotation import signs
from xtfm._fit.record import Record
from xtfm._fit.shares import mean_share
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._linalg.blocks import Array
from xtfm._ranks.safeguard import FAINT, NO_GAP
from xtfm._time.order import time_as_numbers

from .summary import notes

_NAMED, _GROUPS_NAMED, _LINKS_SHOWN = 3, 6, 6
#: A label is poorly fitted below this share, and below half of the whole fit's.
_POOR = 0.25
#: A change is clear from this many standard errors, and is worth telling from this share.
_CLEAR, _LEAST_CHANGE = 3.0, 0.05
#: Each third of time is cut into this many runs.
_RUNS = 8
#: From this share of the values, gaps deserve a caution.
_MANY_GAPS = 0.2


class Link(NamedTuple):
    """A series that joins groups."""

    title: str
    #: Its share of the variation, or of all flows.
    share: float
    #: In order of time.
    dates: pd.Index
    series: Array
    #: For trade, the amount over what the hubs' sizes predict.
    ratio: float = np.nan

    @property
    def ends(self) -> tuple[Array, Array]:
        """The values in the first third of time, and in the last."""
        known = self.series[~np.isnan(self.series)]
        third = max(1, len(known) // 3)
        return known[:third], known[-third:]

    @property
    def change(self) -> int:
        """1 for a clear rise, -1 for a clear fall, and else 0."""
        # Means of runs hide short cycles, and allow for neighbours that are alike.
        first, last = (
            np.array([run.mean() for run in np.array_split(own, min(len(own), _RUNS))])
            for own in self.ends
        )
        step = last.mean() - first.mean()
        if len(first) < 2 or abs(step) <= _LEAST_CHANGE * abs(first.mean()):
            return 0
        error = np.sqrt((first.var(ddof=1) + last.var(ddof=1)) / len(first))
        return int(np.sign(step)) if abs(step) > _CLEAR * error else 0


def percent(share: float) -> str:
    """Write a share, without rounding it to all or nothing."""
    return f"{share:z.1%}" if not 0.095 < abs(share) < 0.995 else f"{share:.0%}"


def amount(value: float) -> str:
    """Write a number to three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e15 else f"{rounded:zg}"


def plain_labels(labels: pd.Index) -> pd.Index:
    """Give years for dates that are each the first of January, and round a grid's numbers."""
    if (
        isinstance(labels, pd.DatetimeIndex)
        and labels.is_year_start.all()
        and labels.year.is_unique
    ):
        return labels.year
    return round_grid_labels(labels)


def listed(texts: Sequence[str], limit: int = _NAMED) -> str:
    """Join the first few texts as a sentence would, and count the others."""
    shown = (
        list(texts)
        if len(texts) <= limit + 1
        else [*texts[:limit], f"{len(texts) - limit:,} more"]
    )
    separator = "; " if any("," in text for text in texts[: limit + 1]) else ", "
    return ("; and " if separator == "; " else " and ").join(
        filter(None, [separator.join(shown[:-1]), *shown[-1:]])
    )


def has_findings(groupings: Sequence[Grouping]) -> bool:
    """Say whether any factor stands above the noise."""
    return any(grouping.evidence[1].any() for grouping in groupings)


def overview(record: Record, groupings: Sequence[Grouping]) -> str:
    """Say how much is explained, and of what."""
    model, settings, name = (
        record.model,
        record.settings,
        record.settings.transformation,
    )
    explained = settings.explained_variance_ratio
    what = {
        None: "the data",
        "intensity": "the flows, once the sizes of their labels are allowed for",
    }.get(name, f"the data on the {name} scale")
    steps = {
        "cycles": settings.deseasonalize,
        "trends": settings.detrend,
        "effects": settings.effects,
    }
    removed = ["means"] * (model.preprocessing.is_centered) + [
        word for word, was in steps.items() if was
    ]
    text = f"The model explains {percent(explained)} of the variation in {what}"
    text += f", after its {listed(removed, 4)} are taken out." if removed else "."
    if noise_per_value(model, explained, settings.n_gaps) == np.inf:
        return f"{text} It has as many numbers as the data, so it cannot tell groups from noise."
    if not model.preprocessing.is_centered and mean_share(model) > 1 / 2:
        text += f" Of that, {percent(mean_share(model))} is each series' usual level."
    elif not has_findings(groupings):
        text += " Noise alone could give as much."
    return text if has_findings(groupings) else f"No groups were found. {text}"


def _group_text(grouping: Grouping, k: int) -> str:
    members = [grouping.texts[at] for at in grouping.members(k)]
    text = f"{members[0]} alone" if grouping.is_alone(k) else listed(members)
    if len(opposite := grouping.opposite(k)):
        text += f", against {listed([grouping.texts[at] for at in opposite], 2)}"
    return f"{grouping.title(k)} ({percent(grouping.shares[k])}): {text}"


def groups_found(grouping: Grouping) -> tuple[str, list[str]]:
    """Give a sentence on a dim, and a line for each of its groups that stands above the noise."""
    dim, real = grouping.dim, np.flatnonzero(grouping.evidence[1]).tolist()
    groups = [k for k in real if not grouping.is_common(k) and len(grouping.members(k))]
    if not groups:
        cause = (
            "its labels move alike, whatever their size"
            if real
            else "none stands clear of the noise"
        )
        return f"There are no groups along {dim}: {cause}.", []
    lines = [_group_text(grouping, k) for k in groups[:_GROUPS_NAMED]]
    if all(map(grouping.is_alone, groups)):
        return (
            f"Along {dim}, no labels move together. Each factor is a single label:",
            lines,
        )
    if doubtful := [grouping.title(k) for k in range(grouping.rank) if k not in real]:
        lines.append(f"not clear of the noise, or of the others: {listed(doubtful)}")
    count = f"are {len(groups)} groups" if len(groups) > 1 else "is 1 group"
    first = f" The first {_GROUPS_NAMED}" if len(groups) > _GROUPS_NAMED else ""
    return f"Along {dim} there {count}{'.' * bool(first)}{first}:", lines


def factor_links(record: Record, groupings: Sequence[Grouping]) -> list[Link]:
    """Give the largest factors, each of which joins one group of every dim."""
    factors = record.model.factors
    squares = np.nansum(factors**2, axis=0)
    shares = record.settings.explained_variance_ratio * squares / squares.sum()
    alone = record.member_mean()
    dates = alone.frame.labels(alone.frame.time_dim)
    order, links = np.argsort(time_as_numbers(dates), kind="stable"), []
    for flat in np.argsort(-shares, axis=None, kind="stable")[:_LINKS_SHOWN]:
        at = np.unravel_index(flat, shares.shape)
        parts = [
            _part(grouping, int(k)) for grouping, k in zip(groupings, at, strict=True)
        ]
        series = alone.model.factors[(order, *at)]
        links.append(
            Link(listed(parts, len(parts)), float(shares[at]), dates[order], series)
        )
    return links


def _part(grouping: Grouping, k: int) -> str:
    """Name a factor with its dim and its first label."""
    if grouping.is_common(k):
        return f"all of {grouping.dim}"
    column = np.nan_to_num(grouping.loadings)[:, [k]]
    turned = ", with its sign turned" * bool(signs(column)[0] < 0)
    first = grouping.texts[int(abs(column).argmax())]
    return (
        f"{grouping.dim} {grouping.title(k)} "
        f"({'peak at' if grouping.is_axis else 'led by'} {first}{turned})"
    )


def _course(link: Link, unit: str) -> str:
    first, last = (amount(own.mean()) for own in link.ends)
    if not link.change:
        return "It shows no clear change over time."
    verb = "rose" if link.change > 0 else "fell"
    return f"It {verb} from {first} in the first third of the record to {last}{unit} in the last."


def link_found(link: Link) -> str:
    """Tell of the strongest factor."""
    return (
        f"The strongest factor is that of {link.title}, with {percent(link.share)} of the "
        f"variation. {_course(link, '')}"
    )


def flow_found(link: Link, unit: str) -> str:
    """Tell of the largest fitted flow, or the one most above what size predicts."""
    if np.isnan(link.ratio):
        text = (
            "Hubs are named after their leading members. The largest fitted flow between "
            f"hubs is {link.title}, with {percent(link.share)} of all."
        )
    else:
        text = (
            f"Among the larger flows, the closest tie is {link.title}, fitted at "
            f"{link.ratio:.1f} times what "
            "their sizes predict."
        )
    return f"{text} {_course(link, f'{unit} a period')}"


def poorly_fitted(record: Record, groupings: Sequence[Grouping]) -> str:
    """Name the labels that the model says little of."""
    limit, parts = min(_POOR, record.settings.explained_variance_ratio / 2), []
    for grouping in groupings:
        shares = grouping.explained
        poor = np.flatnonzero(shares < limit)
        if len(poor):
            worst = listed(
                [
                    grouping.texts[at]
                    for at in poor[np.argsort(shares[poor], kind="stable")][:_NAMED]
                ]
            )
            parts.append(
                f"{len(poor):,} of {len(shares):,} along {grouping.dim} "
                f"({'worst: ' * (len(poor) > _NAMED)}{worst})"
            )
    if not parts:
        return (
            f"No label has less than {percent(limit)} of its variation explained."
            * bool(record.model.label_shares)
        )
    return f"The fit is poor, explaining under {percent(limit)}, for {listed(parts, len(parts))}."


def cautions(record: Record, groupings: Sequence[Grouping]) -> list[str]:
    """Give what a reader must know before trusting the findings."""
    settings, found = record.settings, []
    if settings.verdict in (FAINT, NO_GAP):
        found.append(
            f"The data shows {settings.verdict} between factors and noise, so other "
            "numbers of factors would serve too."
        )
    elif has_findings(groupings):
        found += [
            f"Only {own.evidence[0]} of the {own.rank} factors of {own.dim} can be "
            "told from noise."
            for own in groupings
            if own.evidence[0] < own.rank
        ]
    found += map(str, notes(record))
    if not settings.converged:
        found.append(f"The estimate had not settled after {settings.n_iter} sweeps.")
    if (
        missing := settings.n_gaps
        / np.prod(list(record.frame.sizes.values()), dtype=float)
    ) >= _MANY_GAPS:
        found.append(f"{percent(missing)} of the values were missing.")
    if dropped := record.frame.attrs.get("dropped_outliers"):
        found.append(f"Suspect values were left out before the fit: {dropped}.")
    if record.frame.ensemble_dim is not None:
        found.append(
            f"Series and flows are means over the {record.frame.n_members} members."
        )
    return found


def period_text(dates: pd.Index) -> str:
    """Say which periods were fitted."""
    first, last = plain_labels(dates)[
        np.argsort(time_as_numbers(dates), kind="stable")[[0, -1]]
    ]
    return f"{len(dates):,} periods, from {label_text(first)} to {label_text(last)}"
