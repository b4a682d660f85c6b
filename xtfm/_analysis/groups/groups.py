"""The groups of a dim's labels, which every summary, table and figure shares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError
from xtfm._base.messages import say
from xtfm._base.threads import single_threaded_blas
from xtfm._fit.loading_tables import N_LEADERS
from xtfm._fit.new_data import open_data, projector_at
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._passes.executor import SILENT, Progress
from xtfm._preprocess.intensity.step import Intensity

from .clustering import cluster, profiles, stays
from .fitted_data import fitted_data
from .sizes import label_amounts
from .support import N_DRAWS, completed, refitted_profiles

#: The variable with the name of each label's group.
GROUP = "group"
#: The variable with each membership's support.
SUPPORT = "support"
#: The code of a label in no group.
NO_GROUP = -1
#: A membership with less support than this is marked as doubtful.
FIRM_SUPPORT = 0.9
#: A signal shorter than this share of the longest is rounding, and has no direction.
_LEAST_LENGTH = 1e-10
#: Refits search this many directions beyond each dim's rank.
_SPARES = 2


@dataclass(frozen=True)
class Groups:
    """The groups of one dim, the largest first."""

    dim: str
    names: tuple[str, ...]
    #: For each label, the position of its group in `names`, or `NO_GROUP`.
    codes: Array
    #: For each label its size, by which members are ordered.
    sizes: Array
    #: For each label, the share of refits that keep it in its group, if that was measured.
    support: Array | None = None

    def members(self, code: int) -> Array:
        """Give the positions of a group's labels, the largest first."""
        rows = np.flatnonzero(self.codes == code)
        return rows[np.argsort(-self.sizes[rows], kind="stable")]

    @property
    def order(self) -> Array:
        """All positions, group by group, and last those in no group."""
        codes = [*range(len(self.names)), NO_GROUP]
        return np.concatenate([self.members(code) for code in codes])

    @property
    def is_doubtful(self) -> Array:
        """True for each member whose support was measured, and is low."""
        if self.support is None:
            return np.zeros(len(self.codes), bool)
        return self.support < FIRM_SUPPORT


def label_sizes(record: Record, dim: str) -> Array:
    """Give each label's amount if the fit knows it, or else the length of its signal."""
    position = record.frame.position(dim)
    sizes = label_amounts(record.model, position)
    if sizes is None:
        sizes = np.linalg.norm(profiles(record.model, position), axis=1)
    # Sizes that only rounding parts are ordered by label.
    largest = sizes.max() or 1.0
    rounded = (sizes / largest).astype(np.float32).astype(float) * largest
    places = np.argsort(record.frame.label_order(dim))
    return np.asarray(rounded * (1 - 4 * np.finfo(float).eps * places))


def _default_count(record: Record, dim: str) -> int:
    """Count the groups that a dim's factors can tell apart.

    Taking out a mean over its labels costs a factor. One factor parts its two signs.
    """
    loses_mean = record.model.preprocessing.find(Intensity) is not None or any(
        dim not in dims for dims in record.settings.effects
    )
    return max(2, record.model.ranks[record.frame.position(dim)] + loses_mean)


def _names(frame: Frame, groups: Groups) -> tuple[str, ...]:
    """Name each group after its largest members, and number any name that repeats."""
    labels, names = round_grid_labels(frame.labels(groups.dim)), dict[str, None]()
    for code in range(groups.codes.max() + 1):
        name = "+".join(label_text(labels[i]) for i in groups.members(code)[:N_LEADERS])
        while not name or name in names:
            name = f"{name} ({code + 1})".lstrip()
        names[name] = None
    return tuple(names)


def random_weights(
    frame: Frame, dim: str, is_empty: Array | None = None
) -> list[Array]:
    """Draw ``(draws, length)`` weights for time and each dim, whatever the labels' order.

    The labels of the other dims get them, or blocks of time if those have only one each.
    Periods that are empty take no place in a block.
    """
    rng = np.random.default_rng(0)
    lengths = {frame.time_dim: len(frame.periods), **frame.cell_sizes}
    weights = {k: np.broadcast_to(1.0, (N_DRAWS, n)) for k, n in lengths.items()}
    others = [k for k in frame.sorted_dims if k != dim and frame.sizes[k] > 1]
    for name in others or [frame.time_dim]:
        units = np.argsort(frame.label_order(name))
        if not others:
            counts: Any = np.ones(len(units), bool)
            if is_empty is not None:
                counts = ~is_empty.reshape(frame.n_members, -1).all(axis=0)
            places = (counts[frame.label_order(name)].cumsum() - 1).clip(0)[units]
            units = np.tile(places // round(counts.sum() ** (1 / 3)), frame.n_members)
        weights[name] = rng.exponential(size=(N_DRAWS, units.max() + 1))[:, units]
    return list(weights.values())


def _support(
    record: Record, groups: Groups, da: xr.DataArray, progress: Progress
) -> Array:
    """Give the share of refits that keep each label in its group."""
    model, position = record.model, record.frame.position(groups.dim)
    raw, frame = open_data(record, fitted_data(record, da), progress, takes_sparse=True)
    panel, shares = completed(
        raw, projector_at(record, frame), position, model.empty_periods
    )
    spares = []
    for dim, size, rank in zip(frame.dims, model.sizes, model.ranks, strict=True):
        columns = np.random.default_rng(0).normal(
            size=(size, min(size - rank, _SPARES))
        )
        spares.append(columns[np.argsort(frame.label_order(dim))])
    weights = random_weights(frame, groups.dim, model.empty_periods)
    order = frame.label_order(groups.dim)
    members = order[groups.codes[order] != NO_GROUP]
    codes, n_kept = groups.codes[members], np.zeros(len(members))
    for rows in refitted_profiles(panel, model.bases, spares, position, weights):
        n_kept += stays(rows[members], codes)
    support = np.full(len(groups.codes), np.nan)
    support[members] = n_kept / N_DRAWS * (shares[members] > ROUNDING)
    return support


def find_groups(
    record: Record,
    dim: str,
    n: int | None = None,
    da: xr.DataArray | None = None,
    progress: Progress = SILENT,
) -> Groups:
    """Cluster a dim's labels. With the fitted data, measure each membership's support."""
    frame, sizes = record.frame, label_sizes(record, dim)
    count = _default_count(record, dim) if n is None else check_whole_number("n", n)
    rows = profiles(record.model, frame.position(dim))
    lengths, order = np.linalg.norm(rows, axis=1), frame.label_order(dim)
    members = order[lengths[order] > _LEAST_LENGTH * lengths.max()]
    if n is not None and count > len(members):
        raise InputError(
            say(
                "{n} is more than the {} labels of {!r} that have a signal.",
                len(members),
                dim,
                n=n,
            ),
            say("Pass a smaller {n}, or leave it out."),
        )
    with single_threaded_blas():
        clusters = cluster(rows[members], count)
        totals = np.bincount(clusters, sizes[members])
        if n is not None and count > len(totals):
            raise InputError(
                say(
                    "{n} is more than the {} directions in which the signals of {!r} point.",
                    len(totals),
                    dim,
                    n=n,
                ),
                say("Pass {n}, or fit more factors along it.", n=len(totals)),
            )
        codes = np.full(len(rows), NO_GROUP)
        codes[members] = np.argsort(np.argsort(-totals, kind="stable"))[clusters]
        groups = Groups(dim, (), codes, sizes)
        support = None if da is None else _support(record, groups, da, progress)
    return replace(groups, names=_names(frame, groups), support=support)


def groups_dataset(frame: Frame, groups: Groups) -> xr.Dataset:
    """Label each label's group, which is "" if it has none, and any support."""
    variables = {GROUP: (np.array([*groups.names, ""])[groups.codes], "group")}
    if groups.support is not None:
        variables[SUPPORT] = groups.support, "share of refits that keep the group"
    check_free_names(frame, list(variables))
    return xr.Dataset(
        {
            name: frame.wrap(values, [groups.dim], name, {"long_name": text})
            for name, (values, text) in variables.items()
        }
    )
