"""The steps between the data's units and the fitted ones, run forward and back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import takewhile
from math import prod
from typing import Any, TypeVar

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array, as_float, with_quiet_nans, zero_missing
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._passes.panel import Panel

from .cells import Cells
from .centering import Centering
from .standardization import Standardization
from .step import Domain, Effects, EffectStep, Step

StepType = TypeVar("StepType", bound=Step)


@dataclass(frozen=True)
class Preprocessing:
    """A list of steps, and what becomes of missing cells.

    Every call that reads data goes through `prepare`, and every result in the data's
    units through `inverse`. Blocks are shaped ``(periods, *cells)``.
    """

    steps: tuple[Step, ...] = ()
    missing: str = "auto"
    #: The first pass finds them.
    cells: Cells = field(default_factory=Cells)

    def find(self, kind: type[StepType]) -> StepType | None:
        """Give the step of some class, if there is one."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def only(self, keep: Callable[[Step], bool]) -> "Preprocessing":
        """Keep some steps, and no rule for missing cells."""
        return Preprocessing(tuple(filter(keep, self.steps)))

    def map_steps(self, change: Callable[[Step], Step]) -> "Preprocessing":
        """Change every step."""
        return replace(self, steps=tuple(map(change, self.steps)))

    def with_step(self, new: Step) -> "Preprocessing":
        """Replace the step of the same class."""
        return self.map_steps(lambda step: new if type(step) is type(new) else step)

    def with_cells(
        self, never_observed: Array | None, seen_outside_window: Array | None = None
    ) -> "Preprocessing":
        """Add the cells' states, once the steps have learned from the data."""
        scale = self.standardization.scale if self.standardization else None
        masks = (step.structural_zeros for step in self.steps)
        cells = Cells.classify(
            self.missing,
            never_observed,
            constant=None if scale is None else scale == 0,
            structural_zeros=next((mask for mask in masks if mask is not None), None),
            seen_outside_window=seen_outside_window,
        )
        return replace(self, cells=cells)

    def before_first_pass(self) -> "Preprocessing":
        """Leave out the steps that scale, and means that are not yet known."""

        def waits(step: Step) -> bool:
            if isinstance(step, Centering):
                return step.mean is None
            return isinstance(step, Standardization) or step.gain is not None

        return self.only(lambda step: not waits(step))

    def view(self, raw: Panel) -> Panel:
        """See values through `forward`."""
        return replace(raw, prepare=lambda block, span: self.forward(block, span)[0])

    def during(self, periods: slice | Array) -> "Preprocessing":
        """Give the same steps for data that has only some of the periods."""
        return self.map_steps(lambda step: step.during(periods))

    @cached_property
    def effect_step(self) -> EffectStep | None:
        """The step that has effects in each period, if there is one."""
        return self.find(EffectStep)

    @cached_property
    def standardization(self) -> Standardization | None:
        """The step that divides by the cells' scales, if there is one."""
        return self.find(Standardization)

    @property
    def mean(self) -> Any:
        """The cells' means, if they are subtracted and known."""
        centering = self.find(Centering)
        return None if centering is None else centering.mean

    @cached_property
    def is_centered(self) -> bool:
        """Whether each cell's mean is subtracted."""
        return self.find(Centering) is not None

    @property
    def total_name(self) -> str:
        """What a fit's shares are shares of. Without centring, that includes the means."""
        return "variance" if self.is_centered else "sum of squares"

    @property
    def is_linear(self) -> bool:
        """Whether values are only shifted and scaled."""
        return all(step.is_linear for step in self.steps)

    @property
    def keeps_zeros(self) -> bool:
        """Whether a sparse block stays sparse."""
        steps_keep_them = all(step.keeps_zeros for step in self.steps)
        return steps_keep_them and self.cells.has_no_signal is None

    @property
    def domains(self) -> list[Domain]:
        """The limits on the values that the steps take."""
        return [step.domain for step in self.steps if step.domain is not None]

    @property
    def n_parameters(self) -> float:
        """About how many numbers were estimated from each cell's series."""
        return sum(step.n_parameters for step in self.steps)

    @cached_property
    def gain(self) -> Array | None:
        """What the steps that only scale multiply each cell by."""
        gains = [step.gain for step in self.steps if step.gain is not None]
        return reduce(np.multiply, gains) if gains else None

    @cached_property
    def unit(self) -> Any:
        """One fitted unit of each cell, before the linear steps; NaN under a weight of zero."""
        return prod((step.unit for step in self.steps), start=1.0)

    def unit_at(self, kind: type[Step]) -> Any:
        """Give one fitted unit of each cell as the step of some class sees it."""
        later = takewhile(lambda step: not isinstance(step, kind), reversed(self.steps))
        return prod((step.unit for step in later), start=1.0)

    @property
    def zeroes_gaps(self) -> bool:
        """Whether missing values are fitted as zero, rather than imputed."""
        return self.missing == "zero"

    @property
    def description(self) -> str:
        """The steps in words: any transformation, any effects, and then the others."""
        ordered = sorted(
            self.steps, key=lambda step: (step.is_linear, step is not self.effect_step)
        )
        return ", ".join(filter(None, (step.description for step in ordered)))

    @np.errstate(invalid="ignore")  # The callers name infinite values.
    def forward(
        self, block: Any, span: slice, effects: Effects | None = None
    ) -> tuple[Array, Effects]:
        """Take a block to the fitted units, with its NaN as they are, and give its effects."""
        if not self.steps:
            return as_float(block), ()
        if not isinstance(block, SparseBlock):
            block = with_quiet_nans(block)  # A copy, which the steps may overwrite.
            no_signal = self.cells.has_no_signal
            if self.effect_step and effects is None and no_signal is not None:
                block[:, no_signal] = np.nan
        for step in self.steps:
            if isinstance(step, EffectStep):
                block, effects = step.remove_effects(block, span, effects)
            else:
                block = step.forward(block, span)
        return block, effects or ()

    @cached_property
    def _kept_bits(self) -> Array | None:
        """A mask for the bits of a period, as in `zero_where`, that clears its fixed zeros."""
        masks = self.cells.held_at_zero, self.cells.structural_zeros
        zeros = [mask for mask in masks if mask is not None]
        return np.any(zeros, axis=0).astype(np.int64) - 1 if zeros else None

    def prepare(
        self, block: Array, span: slice, effects: Effects | None = None
    ) -> tuple[Array, Effects]:
        """Give a block as it is fitted, and its effects. What is to be imputed stays NaN."""
        block, effects = self.forward(block, span, effects)
        if isinstance(block, SparseBlock):
            return block, effects
        if not self.steps:
            block = with_quiet_nans(block)
        if self._kept_bits is not None:
            bits = block.view(np.int64)
            bits &= self._kept_bits
        return zero_missing(block) if self.zeroes_gaps else block, effects

    def _undo(
        self,
        linear: bool,
        signal: Array,
        span: slice,
        effects: Effects,
        data: Array | None,
    ) -> Array:
        """Undo either the linear steps or the others."""
        for step in reversed(self.steps):
            if step.is_linear != linear:
                continue
            if isinstance(step, EffectStep):
                signal = step.add_effects(signal, span, effects, data)
            else:
                signal = step.inverse(signal, span)
        return signal

    def inverse_linear(self, signal: Array, span: slice, effects: Effects) -> Array:
        """Undo the linear steps, in place. A cell with no signal becomes NaN."""
        signal = self._undo(True, signal, span, effects, None)
        if self.cells.has_no_signal is not None:
            signal[:, self.cells.has_no_signal] = np.nan
        return signal

    def inverse(
        self, signal: Array, span: slice, effects: Effects, data: Array | None = None
    ) -> Array:
        """Take a signal to the data's units, in place. Pass the `data` if it gave the effects."""
        signal = self.inverse_linear(signal, span, effects)
        if self.is_linear or self.gain is None or not np.isnan(self.unit).any():
            return self._undo(False, signal, span, effects, data)
        # Cells of weight zero have no signal, but their flows are in the totals of
        # intensity. So they take their part of those at the typical level.
        is_unweighted = np.isnan(signal) & np.isnan(self.unit)
        is_unweighted[np.isnan(signal).reshape(len(signal), -1).all(axis=1)] = False
        if self.cells.has_no_signal is not None:
            is_unweighted &= ~self.cells.has_no_signal
        signal[is_unweighted] = 0.0
        signal = self._undo(False, signal, span, effects, data)
        signal[is_unweighted] = np.nan
        return signal

    @np.errstate(over="ignore", invalid="ignore")
    def interval(
        self, estimate: Array, error: Array, half_width: Array, span: slice
    ) -> list[Array]:
        """Finish what `inverse_linear` began, for an estimate, its error and its two bounds."""
        values = [estimate, estimate - half_width, estimate + half_width]
        for step in reversed(self.steps):
            if not step.is_linear:
                error = error * step.inverse_slope(values[0])
                values = [step.inverse(array, span) for array in values]
        return [values[0], error, *values[1:]]

    def latest_effects(self, effects: Effects) -> Effects:
        """Give the effects of one period, which a forecast keeps."""
        return () if self.effect_step is None else self.effect_step.latest(effects)

    def recentered(self, offset: Array) -> "Preprocessing":
        """Move the cells' means by an offset in the fitted units."""
        return self.with_step(
            Centering(self.mean + np.nan_to_num(offset * self.unit_at(Centering)))
        )
