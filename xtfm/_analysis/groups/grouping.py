"""A dim's labels in the groups that its factors make, as the report and the workbook show them."""

from dataclasses import dataclass

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._base.messages import printable
from xtfm._estimate.rotation import column_signs
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array
from xtfm._plot.elements import is_continuous, unwrap_longitudes

from .evidence import correlations, factors_above_noise, move_together
from .membership import group_of, orient

#: A label lies opposite a group if its largest loading is below this.
_OPPOSITE_LOADING = -1.0
#: A factor is one label's, or is the same for all, if that gives this share of its squares.
_NEARLY_ALL = 0.9
#: From this correlation a label follows a factor, however small its loading.
_HIGH_CORRELATION = 0.9


def _full_names(frame: Frame, dim: str) -> list[str] | None:
    """Find the labels' names, in a coordinate such as ``exporter_name`` or ``title``."""
    for key, variable in frame.fixed_coords.items():
        is_text = variable.dims == (dim,) and variable.dtype.kind in "OUT"
        is_name = str(key).lower().endswith(("name", "title", "description"))
        if is_text and is_name and key not in frame.indexes:
            names = variable.values.tolist()
            return [name if isinstance(name, str) else "" for name in names]
    return None


@dataclass(frozen=True)
class Grouping:
    """The groups of one dim of a fit."""

    record: Record
    dim: str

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
    def shares(self) -> Array:
        """Each factor's share of the variance."""
        return self.record.factor_shares[self.position]

    @cached_property
    def is_axis(self) -> bool:
        """Whether the labels are places on a line, such as latitudes, and make no groups."""
        labels = unwrap_longitudes(self.record.frame.labels(self.dim))
        return labels.dtype.kind == "f" and is_continuous(labels)

    @cached_property
    def texts(self) -> list[str]:
        """The labels, after their names if the data has any."""
        frame = self.record.frame
        labels = list(map(label_text, round_grid_labels(frame.labels(self.dim))))
        names = _full_names(frame, self.dim) or labels
        return [
            label if name in ("", label) else f"{printable(name)} ({label})"
            for label, name in zip(labels, names, strict=True)
        ]

    @cached_property
    def evidence(self) -> tuple[int, Array]:
        """The number of directions above the noise, and a mark for each factor that is."""
        model, settings = self.record.model, self.record.settings
        count, marks = factors_above_noise(
            model, settings.explained_variance_ratio, settings.n_gaps, self.position
        )
        return count, marks & [self._is_coherent(k) for k in range(self.rank)]

    def _is_coherent(self, factor: int) -> bool:
        """Say whether a factor is one label's, or its labels really move together."""
        labels = np.r_[self.members(factor), self.opposite(factor)]
        if len(labels) < 2 or self.is_alone(factor) or self.is_common(factor):
            return True
        explained = self.record.settings.explained_variance_ratio
        return move_together(
            self.record.model, explained, self.position, factor, labels
        )

    @cached_property
    def _correlations(self) -> Array:
        flips = column_signs(np.nan_to_num(self.loadings))
        return correlations(self.record.model, self.position) * flips

    def title(self, factor: int) -> str:
        """Name a factor: as the user did, or by its number."""
        names = self.record.frame.factor_names.get(factor_dim(self.dim))
        if names:
            return printable(names[factor])
        return f"{'factor' if self.is_axis else 'group'} {factor + 1}"

    @cached_property
    def _oriented(self) -> Array:
        return orient(self.loadings)

    @cached_property
    def groups(self) -> Array:
        """Each label's factor; for a label in no group, the rank."""
        groups = group_of(self.loadings)
        follows = self._correlations.max(axis=1) >= _HIGH_CORRELATION
        follows &= groups == self.rank
        return np.where(follows, self._correlations.argmax(axis=1), groups)

    def members(self, factor: int) -> Array:
        """Give the positions of a group's labels, the highest loading first."""
        rows = np.flatnonzero(self.groups == factor)
        return rows[np.argsort(-self._oriented[rows, factor], kind="stable")]

    def opposite(self, factor: int) -> Array:
        """Give the labels in no group that load strongly against this one."""
        column = self._oriented[:, factor]
        is_largest = abs(self._oriented).argmax(axis=1) == factor
        is_against = is_largest & (column < _OPPOSITE_LOADING)
        rows = np.flatnonzero((self.groups == self.rank) & is_against)
        return rows[np.argsort(column[rows], kind="stable")]

    def is_common(self, factor: int) -> bool:
        """Say whether all labels load alike or follow it, so that a factor tells none apart."""
        column = self.loadings[:, factor]
        are_alike = np.nanmean(column) ** 2 > _NEARLY_ALL * np.nanmean(column**2)
        following = self._correlations[~np.isnan(column), factor] >= _HIGH_CORRELATION
        return bool(are_alike or following.mean() > _NEARLY_ALL)

    def is_alone(self, factor: int) -> bool:
        """Say whether a factor is a single label's."""
        squares = self._oriented[:, factor] ** 2
        n_following = (self._correlations[:, factor] >= _HIGH_CORRELATION).sum()
        return bool(squares.max() > _NEARLY_ALL * squares.sum() and n_following < 2)

    def sections(self) -> list[tuple[str, int | None, Array]]:
        """Give each set of labels with its title and its factor, so that every label is in one."""
        sections: list[tuple[str, int | None, Array]] = []
        for k in range(self.rank):
            sections.append((self.title(k), k, self.members(k)))
            sections.append((f"opposite {self.title(k)}", k, self.opposite(k)))
        taken = np.concatenate([rows for *_, rows in sections])
        rest = np.setdiff1d(np.arange(len(self.loadings)), taken)
        sections.append(("no group", None, rest))
        return [section for section in sections if len(section[2])]
