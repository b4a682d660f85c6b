"""The data as it is fitted: scaled, and with its missing cells sorted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array, Shape, by_period, fill_missing, zero_missing
from xtfm._linalg.conjugate_gradients import solve
from xtfm._linalg.eigen import tops
from xtfm._linalg.tensor import label_squares
from xtfm._passes.moments import Moments
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects import regression as additive
from xtfm._preprocess.effects.regression import Effects
from xtfm._preprocess.outlier_alarm.spikes import Screen

from .first_pass import Totals, first_pass
from .preprocessing import Preparation, empty_labels
from .single_precision import has_clear_gaps, is_promising

_MEAN_TOLERANCE = 1e-11
_MAX_MEAN_PASSES = 500


@dataclass(frozen=True)
class Sample:
    """An array after its first pass. A *gap* is a missing value in a cell seen at other dates."""

    #: The values as they came.
    raw: Panel
    _totals: Totals
    preparation: Preparation
    #: If the Gram matrices were taken in single precision, the ranks that they are to serve.
    _rough_for: Shape | None = None

    @classmethod
    @np.errstate(all="ignore")  # The caller names infinite values.
    def of(
        cls,
        raw: Panel,
        asked: Preparation,
        known: Totals | None = None,
        ranks: Shape | None = None,
    ) -> "Sample":
        """Make the first pass over an array, unless its totals are `known`.

        Pass `ranks` if its Gram matrices will give nothing but a start at those.
        """
        if ranks is not None and not is_promising(raw, asked, ranks):
            ranks = None

        def less(mean: Array | None) -> "Sample":
            if known is not None and mean is None:
                totals = known
            else:
                totals = first_pass(raw, asked, raw.n_time, mean, ranks is not None)
            return cls(raw, totals, totals.completed(asked, mean), ranks)

        if raw.is_sparse and asked.center:
            start = asked.before_first_pass()
            [total] = raw.scan(
                lambda block, span: [start.scaled(block, span)[0].sum(axis=0)]
            )
            return less(total / raw.n_time)
        sample = less(None)
        means = sample.preparation.mean
        if asked.groups and sample.n_gaps and means is not None and sample.is_finite:
            return less(sample._means_beside_effects(means))
        return sample

    @property
    def is_finite(self) -> bool:
        """Whether every value that is not missing is finite."""
        return bool(np.isfinite(self._totals.squares))

    @property
    def effects(self) -> tuple[Array, ...]:
        """The effects of every period."""
        return self._totals.effects

    @property
    def rounding(self) -> float:
        """The size of what is left of a value that its effects fit exactly."""
        return self._totals.rounding(self.preparation)

    @property
    def screen(self) -> Screen | None:
        """What the first pass saw of wrong values."""
        return self._totals.screen

    @property
    def range_beside_gaps(self) -> tuple[float, float]:
        """The least and the greatest of the values that are near a missing one in time."""
        return self._totals.low, self._totals.high

    def _means_beside_effects(self, first_means: Array) -> Array:
        """Give the cells' means by least squares together with the effects.

        Without gaps the two do not interfere. With them, each step is a pass.
        """
        counts, groups = np.maximum(self.counts, 1), self.preparation.groups

        def multiply(means: Array) -> Array:
            def visit(block: Array, _: slice) -> list[Array]:
                spread = np.where(np.isnan(block), np.nan, means)
                left = spread - sum(additive.estimate(spread, groups))
                return [np.nansum(left, axis=0, keepdims=True)]

            return self.raw.scan(visit)[0]

        sides = (zero_missing(first_means) * counts)[np.newaxis]
        size = np.sqrt(np.sum(sides * sides / counts))
        means, converged = solve(
            multiply,
            sides,
            lambda residual: residual / counts,
            max(_MEAN_TOLERANCE * size, self.rounding * _MEAN_TOLERANCE**0.25),
            _MAX_MEAN_PASSES,
        )
        if not converged:
            additive.warn_of_unsettled()
        return means[0]

    @cached_property
    def total(self) -> float:
        """The sum of squares of the scaled, observed values."""
        with np.errstate(all="ignore"):
            return self._totals.total(self.preparation)

    def _is_exact_enough(self, moments: Moments) -> bool:
        if (ranks := self._rough_for) is None:
            return True
        is_finite = all(np.isfinite(own).all() for own in self._totals.grams.values())
        return is_finite and has_clear_gaps(
            (own.values for own in tops(moments.grams(), ranks)), ranks
        )

    def label_squares(self) -> list[Array]:
        """Give each label's sum of squares, from the first pass if that can tell."""
        totals, dims = self._totals, range(len(self.raw.sizes))
        if totals.cells is None and len(totals.grams) == len(dims):
            return [totals.grams[dim].diagonal() for dim in dims]
        if totals.cells is None:
            return list(self.panel.scan(label_squares))
        gain = self.preparation.gain
        cells = totals.cells.squares * (1.0 if gain is None else gain * gain)
        return [additive.by_label(cells, dim) for dim in dims]

    @cached_property
    def n_gaps(self) -> int:
        """The number of missing values in cells that are seen at other dates."""
        n_missing = int(np.sum(self._totals.missing_by_cell, dtype=np.int64))
        return n_missing - self.raw.n_time * self.n_never

    @cached_property
    def panel(self) -> Panel:
        """The values as they are fitted, with NaN where they are to be imputed."""
        complete = self.n_observed == self.raw.n_values
        return self.through(
            self.preparation.scaled if complete else self.preparation.apply
        )

    def through(
        self, step: Callable[[Array, slice, Effects], tuple[Array, Effects]]
    ) -> Panel:
        """See the values through a step of a preparation, with the effects that are known."""
        effects = self.effects
        return replace(
            self.raw,
            prepare=lambda block, span: step(
                block, span, additive.during(effects, span)
            )[0],
        )

    @cached_property
    def n_never(self) -> int:
        """The number of cells with no value at any date."""
        return (
            0
            if self.preparation.never_observed is None
            else int(self.preparation.never_observed.sum())
        )

    @property
    def n_observed(self) -> int:
        """The number of values that are not missing."""
        return self.raw.n_time * (prod(self.raw.sizes) - self.n_never) - self.n_gaps

    @property
    def n_free(self) -> int:
        """The number of linearly independent periods."""
        course = self.preparation.course
        return (
            self.raw.n_time
            - len(self.empty_periods)
            - (self.preparation.mean is not None)
            - (0 if course is None else round(course.freedom))
        )

    @cached_property
    def imputes_never_observed(self) -> bool:
        """Whether some cell is imputed at every date."""
        blank = self.preparation.blank
        return self.n_never > (0 if blank is None else int(blank.sum()))

    @property
    def imputes(self) -> bool:
        """Whether any value is filled from the signal while fitting."""
        return (
            self.imputes_never_observed
            or self.preparation.ignored is not None
            or (self.n_gaps > 0 and not self.preparation.zeroes_gaps)
        )

    @property
    def counts(self) -> Array:
        """Each cell's number of values."""
        return np.asarray(self.raw.n_time - self._totals.missing_by_cell)

    @cached_property
    def has_gaps(self) -> Array:
        """True for the cells that vary, and are missing in some periods with data."""
        some = (self.counts > 0) & (
            self.counts < self.raw.n_time - len(self.empty_periods)
        )
        zeroed = self.preparation.zeroed
        return some if zeroed is None else some & ~zeroed

    @cached_property
    def say(self) -> Array:
        """The share of the periods with data in which each cell is fitted to its own value."""
        n_seen = np.count_nonzero(self.observed_shares)
        seen = np.broadcast_to(self.counts / n_seen, self.raw.sizes)
        for cells, share in (
            (self.preparation.zeroed, 1.0),
            (self.preparation.ignored, 0.0),
        ):
            seen = seen if cells is None else np.where(cells, share, seen)
        return np.ascontiguousarray(seen)

    @cached_property
    def observed_shares(self) -> Array:
        """Each period's share of cells that have a value."""
        return 1 - np.concatenate(self._totals.missing_by_period) / prod(self.raw.sizes)

    @cached_property
    def empty_periods(self) -> Array:
        """The positions in time whose factors cannot be estimated."""
        return (
            np.flatnonzero(self.observed_shares == 0)
            if self.imputes
            else np.empty(0, int)
        )

    def empty_labels(self, dim: int) -> Array:
        """Give the positions along `dim` whose loadings cannot be estimated."""
        if self.preparation.never_observed is None or self.preparation.zeroes_gaps:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(empty_labels(self.preparation.never_observed, dim))

    @cached_property
    def start(self) -> Moments:
        """The moments to start from, with each cell's mean in its gaps."""
        if not self.imputes:
            # The first pass centred each slab apart, which zeros in gaps would spoil.
            stale = self.n_gaps and self.preparation.mean is not None
            moments = Moments(self.panel, None if stale else self._totals.grams)
            return moments if self._is_exact_enough(moments) else Moments(self.panel)
        if self.preparation.mean is not None:
            if not self.n_gaps:
                return Moments(
                    self.panel.mapped(zero_missing),
                    self._totals.grams,
                    self.observed_shares,
                )
            return self.moments_of(self.panel.mapped(zero_missing))
        [sums] = self.panel.scan(lambda block, _: [zero_missing(block).sum(axis=0)])
        counts, ignored = self.counts, self.preparation.ignored
        means = np.where(
            counts > 0, sums / np.maximum(counts, 1), sums.sum() / self.n_observed
        )
        has_data = self.observed_shares > 0

        def fill(block: Array, span: slice) -> Array:
            fills = by_period(has_data[span], block) * means
            return fill_missing(
                block if ignored is None else block + fills * ignored, fills
            )

        return self.moments_of(self.panel.mapped(fill))

    def moments_of(self, filled: Panel) -> Moments:
        """Give the moments of this sample under some fill."""
        return Moments(filled.cached(), observed=self.observed_shares)
