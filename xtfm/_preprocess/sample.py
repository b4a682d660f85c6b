"""The data as it is fitted: preprocessed, and with its missing values counted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array, by_period, fill_missing, zero_missing
from xtfm._linalg.tensor import label_squares
from xtfm._passes.moments import Moments
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.regression import by_label, means_beside_effects

from .cells import State, whole_labels
from .centering import Centering
from .first_pass import Totals, first_pass
from .preprocessing import Preprocessing
from .step import Effects, effects_during


def _rounding(preprocessing: Preprocessing, totals: Totals) -> float:
    step = preprocessing.effect_step
    return 0.0 if step is None else step.rounding(totals.effects)


def _learn_cells(
    preprocessing: Preprocessing, totals: Totals, seen_outside_window: Array | None
) -> Preprocessing:
    """Add what the first pass found: the means, the scales and the cells' states."""
    never_observed = np.asarray(totals.missing_by_cell == totals.n_time)
    if totals.cells is not None:
        mean = totals.cells.mean
        if preprocessing.mean is not None:  # The pass had taken this much out.
            mean = mean + preprocessing.mean
        if never_observed.any():
            mean = np.where(never_observed, np.nan, mean)
        preprocessing = preprocessing.with_step(Centering(mean))
        if (step := preprocessing.standardization) is not None:
            spreads = totals.cells.spreads(_rounding(preprocessing, totals))
            preprocessing = preprocessing.with_step(
                step.with_spreads(spreads, ~never_observed)
            )
    return preprocessing.with_cells(never_observed, seen_outside_window)


@dataclass(frozen=True)
class Sample:
    """An array after its first pass. A *gap* is a missing value in a cell seen at other dates."""

    #: The values as they came.
    raw: Panel
    totals: Totals
    preprocessing: Preprocessing
    _moments: list[Moments] = field(default_factory=list)

    @classmethod
    @np.errstate(all="ignore")  # The caller names infinite values.
    def of(
        cls,
        raw: Panel,
        preprocessing: Preprocessing,
        with_screen: bool = True,
        seen_outside_window: Array | None = None,
    ) -> "Sample":
        """Make the first pass over an array, with steps that have made their own passes."""

        def sample_with(mean: Array | None) -> "Sample":
            steps = preprocessing.with_step(Centering(mean))
            totals = first_pass(raw, steps, with_screen)
            return cls(raw, totals, _learn_cells(steps, totals, seen_outside_window))

        if raw.is_sparse and preprocessing.is_centered:
            values = preprocessing.before_first_pass().view(raw)
            [total] = values.scan(lambda block, _: [block.sum(axis=0)])
            return sample_with(total / raw.n_time)

        sample = sample_with(None)
        step, means = preprocessing.effect_step, sample.preprocessing.mean
        if (
            step
            and step.is_linear
            and means is not None
            and sample.n_gaps
            and sample.is_finite
        ):
            groups = list(step.by_group(sample.effects))
            return sample_with(
                means_beside_effects(raw, groups, means, sample.counts, sample.rounding)
            )
        return sample

    @property
    def is_finite(self) -> bool:
        """Whether every value that is not missing is finite."""
        return bool(np.isfinite(self.totals.squares))

    @property
    def effects(self) -> tuple[Array, ...]:
        """The effects of every period."""
        return self.totals.effects

    @property
    def rounding(self) -> float:
        """The size of what is left of a value that its effects fit exactly."""
        return _rounding(self.preprocessing, self.totals)

    @np.errstate(all="ignore")
    def _cell_squares(self) -> Array | None:
        """Give each cell's sum of squares in the fitted units, if the first pass centred."""
        if self.totals.cells is None:
            return None
        gain, squares = self.preprocessing.gain, self.totals.cells.squares
        return squares if gain is None else squares * gain * gain

    @cached_property
    @np.errstate(all="ignore")
    def total(self) -> float:
        """The sum of squares of the observed values, in the fitted units."""
        squares = self._cell_squares()
        return self.totals.squares if squares is None else float(squares.sum())

    def label_squares(self) -> list[Array]:
        """Give each label's sum of squares, from the first pass if that can tell."""
        dims = range(len(self.raw.sizes))
        if (squares := self._cell_squares()) is not None:
            return [by_label(squares, dim) for dim in dims]
        if len(self.totals.grams) == len(dims):
            return [self.totals.grams[dim].diagonal() for dim in dims]
        return list(self.panel.scan(label_squares))

    def through(
        self, step: Callable[[Array, slice, Effects], tuple[Array, Effects]]
    ) -> Panel:
        """See the values through a method of a `Preprocessing`, with the known effects."""
        effects = self.effects

        def prepare(block: Array, span: slice) -> Array:
            return step(block, span, effects_during(effects, span))[0]

        return replace(self.raw, prepare=prepare)

    @cached_property
    def panel(self) -> Panel:
        """The values as they are fitted, with NaN where they are to be imputed."""
        if self.n_observed == self.raw.n_values:
            return self.through(self.preprocessing.forward)
        return self.through(self.preprocessing.prepare)

    @cached_property
    def n_missing(self) -> int:
        """The number of missing values."""
        return int(np.sum(self.totals.missing_by_cell, dtype=np.int64))

    @property
    def n_observed(self) -> int:
        """The number of values that are not missing."""
        return self.raw.n_values - self.n_missing

    @cached_property
    def n_gaps(self) -> int:
        """The number of missing values in cells that are seen at other dates."""
        n_never = self.preprocessing.cells.count(State.NEVER_OBSERVED)
        return self.n_missing - self.raw.n_time * n_never

    @property
    def n_free(self) -> int:
        """The number of linearly independent periods."""
        n_periods = self.raw.n_time - len(self.empty_periods)
        return n_periods - round(self.preprocessing.n_parameters)

    @property
    def imputes_signal_cells(self) -> bool:
        """Whether some missing value lies in a cell that has a signal."""
        return bool(self.n_gaps or self.preprocessing.cells.n_always_imputed)

    @property
    def imputes(self) -> bool:
        """Whether any value is imputed from the signal while fitting."""
        if self.preprocessing.cells.zero_weight is not None:
            return True
        return self.imputes_signal_cells and not self.preprocessing.zeroes_gaps

    @property
    def counts(self) -> Array:
        """Each cell's number of values."""
        return np.asarray(self.raw.n_time - self.totals.missing_by_cell)

    @cached_property
    def has_gaps(self) -> Array:
        """True for the cells that vary, and are missing in some periods with data."""
        n_periods = self.raw.n_time - len(self.empty_periods)
        has_gaps = (self.counts > 0) & (self.counts < n_periods)
        held = self.preprocessing.cells.held_at_zero
        return has_gaps if held is None else has_gaps & ~held

    @cached_property
    def observed_fraction(self) -> Array:
        """For each cell, the share of the periods with data in which it is not imputed."""
        cells = self.preprocessing.cells
        fraction = self.counts / np.count_nonzero(self.observed_shares)
        if cells.held_at_zero is not None:
            fraction = np.where(cells.held_at_zero, 1.0, fraction)
        if cells.zero_weight is not None:
            fraction = np.where(cells.zero_weight, 0.0, fraction)
        return np.ascontiguousarray(np.broadcast_to(fraction, self.raw.sizes))

    @cached_property
    def observed_shares(self) -> Array:
        """Each period's share of cells that have a value."""
        return 1 - np.concatenate(self.totals.missing_by_period) / prod(self.raw.sizes)

    @cached_property
    def empty_periods(self) -> Array:
        """The positions in time whose factors cannot be estimated."""
        return np.flatnonzero((self.observed_shares == 0) & self.imputes)

    def empty_labels(self, dim: int) -> Array:
        """Give the positions along `dim` whose loadings cannot be estimated."""
        never_observed = self.preprocessing.cells.never_observed
        if never_observed is None or self.preprocessing.zeroes_gaps:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(whole_labels(never_observed, dim))

    def initial_moments(self) -> Moments:
        """Give the moments with each cell's mean in its gaps. The first call may make passes."""
        if not self._moments:
            self._moments.append(self._with_means_in_gaps())
        return self._moments[0]

    def _with_means_in_gaps(self) -> Moments:
        is_centered = self.preprocessing.is_centered
        # The first pass centred each slab apart, which zeros in gaps would spoil.
        grams = None if is_centered and self.n_gaps else self.totals.grams
        if not self.imputes:
            return Moments(self.panel, grams)
        with_zeros = self.panel.map_blocks(zero_missing)
        if is_centered and self.n_gaps:
            return self.moments_of(with_zeros)
        if is_centered:
            return Moments(with_zeros, grams, self.observed_shares)

        [sums] = with_zeros.scan(lambda block, _: [block.sum(axis=0)])
        overall = sums.sum() / self.n_observed
        means = np.where(self.counts > 0, sums / np.maximum(self.counts, 1), overall)
        has_data = self.observed_shares > 0
        zero_weight = self.preprocessing.cells.zero_weight

        def fill(block: Array, span: slice) -> Array:
            fills = by_period(has_data[span], block) * means
            if zero_weight is not None:
                block = block + fills * zero_weight
            return fill_missing(block, fills)

        return self.moments_of(self.panel.map_blocks(fill))

    def moments_of(self, imputed: Panel) -> Moments:
        """Give the moments of this sample under some imputation."""
        return Moments(imputed.cache_if_small(), observed=self.observed_shares)
