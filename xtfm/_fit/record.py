"""All that a fit knows: labels, numbers and settings."""

from dataclasses import dataclass, field, replace

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._ranks.selection import Verdict

from .model import Model
from .projector import Projector
from .shares import factor_shares


@dataclass(frozen=True)
class Settings:
    """How a fit was made and how it went. Every field is saved under its name."""

    method: str
    rotation: str | None
    kaiser: bool
    missing: str
    #: The method's own arguments, such as `steps` or `tol`, as they were used.
    options: dict[str, float]
    #: The rule that chose the ranks, or None if they were given.
    rank_method: str | None
    converged: bool
    n_iter: int
    explained_variance_ratio: float
    n_gaps: int
    #: Whether the data was a dask array, or large and sparse, which makes the signal lazy.
    chunked: bool
    transformation: str | None = None
    #: The dims of each effect, as they were given.
    effects: list[list[str]] = field(default_factory=list)
    #: The share of the variance that the ranks were to explain.
    rank_share: float | None = None
    #: The dims whose rank is the largest that the rule could choose.
    capped: list[str] = field(default_factory=list)
    deseasonalize: bool = False
    detrend: bool = False
    #: The dim whose labels each had one scale.
    standardized_by: str | None = None
    #: What ``r="auto"`` made of the spectrum, and the share of each leading pattern that it kept.
    verdict: str | None = None
    patterns_kept: list[float] = field(default_factory=list)
    #: The held-out share of the variance in the strongest pattern that it left.
    residual_share: float | None = None
    #: The data's lag-1 autocorrelation, if it found that the series look like random walks.
    walk_autocorrelation: float | None = None
    #: The share that each cell's mean explains alone, if the data was dense and not centred.
    cell_means_share: float | None = None
    #: The worst of the values that raised an alarm, in words.
    suspect: str | None = None
    #: The present numbers of the factors whose sign the user, or `align`, flipped, by dim.
    flipped: dict[str, list[int]] = field(default_factory=dict)
    #: The number that the rotation gave each factor, for the dims that `align` reordered.
    reordered: dict[str, list[int]] = field(default_factory=dict)

    @property
    def rank_verdict(self) -> Verdict:
        """All that ``r="auto"`` measured."""
        return Verdict(
            self.verdict,
            self.patterns_kept,
            self.residual_share,
            self.walk_autocorrelation,
        )

    @property
    def rotation_text(self) -> str:
        """The rotation in words, with any change to the factors' order and signs."""
        changes = "".join(
            wording.format(dim, ", ".join(map(str, numbers)))
            for wording, by_dim in (
                ("; {} in the order {}", self.reordered),
                ("; {} {} flipped", self.flipped),
            )
            for dim, numbers in sorted(by_dim.items())
        )
        kaiser = " (Kaiser)" if self.kaiser else ""
        return f"{self.rotation or 'none'}{kaiser}{changes}"


@dataclass(frozen=True)
class Record:
    """The state behind a ``TensorFactorFit``."""

    frame: Frame
    model: Model
    settings: Settings

    @cached_property
    def projector(self) -> Projector:
        """The model, ready to be applied to blocks."""
        return Projector.of(self.model, self.settings.explained_variance_ratio)

    def with_rotation(self, kind: str | None, kaiser: bool = False) -> "Record":
        """Give the same signal under another rotation."""
        old = self.settings
        is_plain = not (old.rotation or old.flipped or old.reordered)
        model = self.model if is_plain else self.model.undo_rotation()
        settings = replace(old, rotation=kind, kaiser=kaiser, flipped={}, reordered={})
        # The names were given to other factors.
        frame = replace(self.frame, factor_names={})
        return Record(frame, model.rotate(kind, kaiser), settings)

    def member_mean(self) -> "Record":
        """Give a record whose factors are the mean over an ensemble's members, for figures."""
        frame, model = self.frame, self.model
        if (dim := frame.ensemble_dim) is None:
            return self
        factors = model.factors.reshape(frame.n_members, -1, *model.ranks)
        counts = np.count_nonzero(~np.isnan(factors), axis=0)
        mean = np.nansum(factors, axis=0) / np.where(counts > 0, counts, np.nan)
        coords = {name: c for name, c in frame.coords.items() if dim not in c.dims}
        frame = replace(
            frame,
            sizes={name: size for name, size in frame.sizes.items() if name != dim},
            coords=coords,
            indexes={name: i for name, i in frame.indexes.items() if name in coords},
            ensemble_dim=None,
        )
        return Record(frame, replace(model, factors=mean), self.settings)

    @property
    def factor_shares(self) -> list[Array]:
        """For each dim, each factor's share of the variance."""
        explained = self.settings.explained_variance_ratio
        return [explained * shares for shares in factor_shares(self.model)]
