"""A dim's groups as a reader sees them, in the summary, the report and the workbook."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xtfm._base.caching import cached_property
from xtfm._base.messages import printable
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array
from xtfm._plot.cell_names import stack_places
from xtfm._plot.elements import is_continuous, unwrap_longitudes

from .clustering import profiles
from .evidence import are_distinct, move_together, noise_share
from .fitted_data import if_fitted
from .groups import FIRM_SUPPORT, NO_GROUP, Groups, find_groups
from .membership import orient

#: Follows the label of a doubtful member.
DOUBT = "\N{DAGGER}"
ABOUT_DOUBT = f"{DOUBT} A doubtful member, with support under {FIRM_SUPPORT}"


def doubtful_labels(frame: Frame, groups: Groups) -> list[str]:
    """List the doubtful members, the largest first."""
    rows = np.argsort(-groups.sizes, kind="stable")
    labels = frame.labels(groups.dim)[rows[groups.is_doubtful[rows]]]
    return list(map(label_text, labels))


def mark_names(frame: Frame, groups: Groups) -> Groups:
    """Mark the doubtful members in the groups' names."""
    doubtful = set(doubtful_labels(frame, groups))
    names = (
        "+".join(part + DOUBT * (part in doubtful) for part in name.split("+"))
        for name in groups.names
    )
    return replace(groups, names=tuple(names))


def _full_names(frame: Frame, dim: str) -> list[str] | None:
    """Find the labels' names, in a coordinate such as ``exporter_name`` or ``title``."""
    for key, variable in frame.fixed_coords.items():
        is_text = variable.dims == (dim,) and variable.dtype.kind in "OUT"
        is_name = str(key).lower().endswith(("name", "title", "description"))
        if is_text and is_name and key not in frame.indexes:
            names = variable.values.tolist()
            return [name if isinstance(name, str) else "" for name in names]
    return None


def _texts(frame: Frame, dim: str) -> list[str]:
    """Write a dim's labels after any names. A stack's have those of each of its dims."""
    if stack := frame.stacks.get(dim):
        grid = frame.grid
        if any(_full_names(grid, part) for part in stack.sizes):
            parts = (
                np.array(_texts(grid, part), object)[at]
                for part, at in stack.positions.items()
            )
            return list(map(" / ".join, zip(*parts, strict=True)))
    labels = stack_places(frame, dim) or list(
        map(label_text, round_grid_labels(frame.labels(dim)))
    )
    names = _full_names(frame, dim) or labels
    return [
        label if name in ("", label) else f"{printable(name)} ({label})"
        for label, name in zip(labels, names, strict=True)
    ]


@dataclass(frozen=True)
class Grouping:
    """The groups of one dim of a fit."""

    record: Record
    dim: str
    #: The data, by which support is measured if it is what was fitted.
    da: xr.DataArray | None = None

    @property
    def position(self) -> int:
        """The dim's number."""
        return self.record.frame.position(self.dim)

    @property
    def loadings(self) -> Array:
        """The loadings, with the user's signs."""
        return self.record.model.loadings[self.position]

    @property
    def rank(self) -> int:
        """The number of factors."""
        return self.loadings.shape[1]

    @property
    def explained(self) -> Array:
        """Each label's explained share; NaN if the fit was saved without."""
        shares = self.record.model.label_shares
        return shares[self.position] if shares else np.full(len(self.loadings), np.nan)

    @cached_property
    def is_axis(self) -> bool:
        """Whether the labels are places on a line, such as latitudes, and make no groups."""
        labels = unwrap_longitudes(self.record.frame.labels(self.dim))
        return labels.dtype.kind == "f" and is_continuous(labels)

    @cached_property
    def texts(self) -> list[str]:
        """The labels, after their names if the data has any."""
        return _texts(self.record.frame, self.dim)

    @cached_property
    def groups(self) -> Groups:
        """The groups. Those of an axis are never claimed, so they need no support."""
        return find_groups(
            self.record,
            self.dim,
            da=None if self.is_axis else if_fitted(self.record, self.da),
        )

    @cached_property
    def marked_texts(self) -> list[str]:
        """The `texts`, with a mark after each doubtful member."""
        pairs = zip(self.texts, self.groups.is_doubtful.tolist(), strict=True)
        return [text + DOUBT * is_doubtful for text, is_doubtful in pairs]

    @cached_property
    def _noise_share(self) -> float:
        model, settings = self.record.model, self.record.settings
        explained = settings.explained_variance_ratio
        return noise_share(model, explained, settings.n_gaps, self.position)

    @cached_property
    def _profiles(self) -> Array:
        """The labels' profiles, scaled so that their squares are shares of the variance."""
        rows = profiles(self.record.model, self.position)
        explained = max(self.record.settings.explained_variance_ratio, 0)
        return np.asarray(rows * np.sqrt(explained) / (np.linalg.norm(rows) or 1))

    @cached_property
    def n_above_noise(self) -> int:
        """The number of directions above the noise."""
        return int((np.linalg.svdvals(self._profiles) ** 2 > self._noise_share).sum())

    @cached_property
    def clear(self) -> list[int]:
        """The groups that are stronger than noise, and differ from the others by more than it."""
        model, codes = self.record.model, self.groups.codes
        marks = are_distinct(model, self.position, codes, self.n_above_noise)
        return [
            k
            for k in map(int, np.flatnonzero(marks))
            if self.share(k) > self._noise_share
        ]

    @cached_property
    def is_coherent(self) -> Array:
        """True for each group whose members move together."""
        explained = self.record.settings.explained_variance_ratio
        model, codes = self.record.model, self.groups.codes
        return move_together(model, explained, self.position, codes)

    def share(self, code: int) -> float:
        """Give the share of the whole variance that is the signal of a group's members."""
        return float(np.square(self._profiles[self.groups.codes == code]).sum())

    def main_factor(self, rows: Array) -> int:
        """Give the factor on which some labels load most."""
        return int(np.nansum(self.loadings[rows] ** 2, axis=0).argmax())

    def factor_title(self, factor: int) -> str:
        """Name a factor: as the user did, or by its number."""
        names = self.record.frame.factor_names.get(factor_dim(self.dim))
        return printable(names[factor]) if names else f"factor {factor + 1}"

    @cached_property
    def _given_names(self) -> dict[int, str]:
        """The user's names for factors, by group, where each loads most on the other."""
        names = self.record.frame.factor_names.get(factor_dim(self.dim))
        if not names:
            return {}
        loadings, codes = orient(self.loadings), range(len(self.groups.names))
        means = np.array([loadings[self.groups.members(k)].mean(axis=0) for k in codes])
        factors, best = means.argmax(axis=1), means.argmax(axis=0)
        return {k: names[factors[k]] for k in codes if best[factors[k]] == k}

    @property
    def hubs(self) -> Groups:
        """The groups under the user's names, or else with doubtful members marked."""
        names = enumerate(mark_names(self.record.frame, self.groups).names)
        return replace(
            self.groups, names=tuple(self._given_names.get(*x) for x in names)
        )

    def title(self, code: int) -> str:
        """Name a group: as the user named its factor, or by its number."""
        if code == NO_GROUP:
            return "no group"
        return printable(self._given_names.get(code, f"group {code + 1}"))
