"""The data as it is fitted: surveyed, scaled, and with its missing cells sorted."""

from dataclasses import dataclass
from math import prod

import numpy as np

from .executor import Executor
from .moments import Moments, form_of
from .panel import Panel
from .scaling import Scaling, zero_missing
from .survey import Survey, survey
from .tensor import Array

MISSING = ("auto", "zero", "raise")


@dataclass(frozen=True)
class Sample:
    """A surveyed array. A *gap* is a missing value in a cell seen at other dates."""

    #: The values as they came.
    raw: Panel
    #: The scaled values, with zeros where the policy for missing cells says so.
    panel: Panel
    survey: Survey
    scaling: Scaling
    missing: str
    never_observed: Array | None
    n_gaps: int
    #: The sum of squares of the scaled, observed values.
    total: float

    @classmethod
    @np.errstate(all="ignore")  # The caller names infinite values.
    def of(
        cls,
        executor: Executor,
        *,
        center: bool = False,
        standardize: bool = False,
        weights: Array | None = None,
        missing: str = "auto",
    ) -> "Sample":
        """Make the first pass over an array."""
        n_time, sizes = executor.shape[0], executor.shape[1:]
        dense = [k for k in range(len(sizes)) if form_of(n_time, sizes, k) == "dense"]
        # Gram matrices of standardized data must wait for the scales.
        found = survey(
            executor, center or standardize, weights, [] if standardize else dense
        )
        scaling = found.scaling(standardize)
        never = np.asarray(found.missing_by_cell == n_time)
        n_missing = int(np.sum(found.missing_by_cell, dtype=np.int64))
        panel = Panel(executor, sizes, scaling.apply)
        return cls(
            raw=Panel(executor, sizes),
            panel=panel.mapped(zero_missing) if n_missing else panel,
            survey=found,
            scaling=scaling,
            missing=missing,
            never_observed=never if never.any() else None,
            n_gaps=n_missing - n_time * int(never.sum()),
            total=found.total(scaling),
        )

    @property
    def n_never(self) -> int:
        """The number of cells with no value at any date."""
        return 0 if self.never_observed is None else int(self.never_observed.sum())

    @property
    def n_observed(self) -> int:
        """The number of values that are not missing."""
        return self.raw.n_time * (prod(self.raw.sizes) - self.n_never) - self.n_gaps

    @property
    def n_free(self) -> int:
        """The number of linearly independent periods."""
        return self.raw.n_time - (self.scaling.mean is not None)

    def empty_labels(self, dim: int) -> Array:
        """Give the positions along `dim` whose loadings cannot be estimated."""
        if self.never_observed is None or self.missing == "zero":
            return np.empty(0, dtype=np.intp)
        others = tuple(k for k in range(self.never_observed.ndim) if k != dim)
        return np.flatnonzero(self.never_observed.all(axis=others))

    def moments(self) -> Moments:
        """Start from the Gram matrices of the first pass, where they hold."""
        stale = self.n_gaps and self.scaling.mean is not None
        return Moments(self.panel, None if stale else self.survey.grams)
