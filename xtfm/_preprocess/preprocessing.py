"""The one step between the data's units and the fitted ones, and its inverse."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array, as_float, quieted, zero_missing, zero_where
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import sum_of_squares
from xtfm._preprocess.effects import regression as additive
from xtfm._preprocess.effects.regression import Effects, Group
from xtfm._preprocess.intensity import margins as intensity
from xtfm._preprocess.seasons.seasonal_trend import Course

from .transformation import TRANSFORMATIONS

MISSING = ("auto", "ignore", "impute", "zero", "raise")
_MAX_SWEEPS = 200


def empty_labels(never_observed: Array, dim: int) -> Array:
    """Mark the labels of `dim` that have no data, shaped to broadcast over cells."""
    others = tuple(k for k in range(never_observed.ndim) if k != dim)
    return np.asarray(never_observed.all(axis=others, keepdims=True))


def in_empty_labels(never_observed: Array) -> Array:
    """Mark the cells that have a label with no data."""
    dims = range(never_observed.ndim)
    return reduce(np.logical_or, [empty_labels(never_observed, k) for k in dims])


def _if_any(mask: Array) -> Array | None:
    return mask if mask.any() else None


@dataclass(frozen=True)
class Preparation:
    """The map ``(g(x) - course - mean - effects) / scale * weights``, and zeros for missing cells.

    Every call that reads data goes through `apply`, and every result in the data's
    units through `undo`. Each array broadcasts over a period. Effects belong to their
    period, so they are estimated from each block unless they are given.

    It starts as what the user asked for. The first pass adds the means, the scales
    and the cells that were never observed.
    """

    #: That of sparse data is a sparse block of one period.
    mean: Any = None
    #: Zero for a constant cell, whose signal is then its mean.
    scale: Array | None = None
    #: Shaped to broadcast over a period.
    weights: Array | None = None
    #: The cells with no value at any date, if there are any.
    never_observed: Array | None = None
    missing: str = "auto"
    transformation: str | None = None
    #: The dims along which each effect varies.
    groups: tuple[Group, ...] = ()
    #: For a window of time, the cells that are seen outside it, and so are not zero.
    unknown: Array | None = None
    #: Whether the first pass is to find the means, and the scales too.
    center: bool = False
    standardize: bool = False
    #: The dim whose labels each have one scale, if not every cell has its own.
    scale_dim: int | None = None
    #: The cycles and the trend, at the periods that spans refer to.
    course: Course | None = None
    #: Under intensity, the flows from a place to itself, if the data has only zeros there.
    absent: Array | None = None

    @property
    def is_intensity(self) -> bool:
        """Whether flows are divided by what their margins predict. Those are then the effects."""
        return self.transformation == intensity.INTENSITY

    def during(self, periods: slice | Array) -> "Preparation":
        """Give the same step for data that has only some of the periods."""
        return (
            self
            if self.course is None
            else replace(self, course=self.course.during(periods))
        )

    def before_first_pass(self, mean: Array | None = None) -> "Preparation":
        """Keep the steps that need no knowledge of the cells."""
        return Preparation(
            mean,
            transformation=self.transformation,
            groups=self.groups,
            course=self.course,
            absent=self.absent,
        )

    @property
    def is_identity(self) -> bool:
        """Whether values are fitted as they came."""
        plain = self.transformation is None and not self.groups and self.course is None
        return plain and self.mean is None and self.gain is None

    @property
    def keeps_zeros(self) -> bool:
        """Whether a sparse block stays sparse."""
        name, is_dense = self.transformation, isinstance(self.mean, np.ndarray)
        plain = self.gain is None and self.blank is None and not self.groups
        return (
            plain
            and not is_dense
            and (name is None or TRANSFORMATIONS[name].keeps_zero)
        )

    @property
    def _dense_mean(self) -> Array:
        return self.mean.toarray() if isinstance(self.mean, SparseBlock) else self.mean

    @cached_property
    def gain(self) -> Array | None:
        """What centred data is multiplied by."""
        if self.scale is None:
            return self.weights
        weights = 1.0 if self.weights is None else self.weights
        return weights / np.where(self.scale > 0, self.scale, np.inf)

    @cached_property
    def unit(self) -> Array | float:
        """One fitted unit in the data's units; NaN where a zero weight hid a cell."""
        unit = 1.0 if self.scale is None else self.scale
        if self.weights is None:
            return unit
        return unit / np.where(self.weights > 0, self.weights, np.nan)

    @cached_property
    def blank(self) -> Array | None:
        """The cells that have no signal."""
        if self.missing == "impute" and self.never_observed is not None:
            # Nothing can be imputed for a label with no data at all.
            return _if_any(in_empty_labels(self.never_observed))
        return self.never_observed

    @cached_property
    def zeroed(self) -> Array | None:
        """The cells that are zero at every date: those that are blank or constant."""
        if self.scale is None:
            return self.blank
        constant = self.scale == 0
        return _if_any(constant if self.blank is None else constant | self.blank)

    @cached_property
    def ignored(self) -> Array | None:
        """The zeroed cells that have no say. A whole label of zeros has none anyway."""
        cells = self.zeroed
        if cells is None or (self.missing != "ignore" and self.unknown is None):
            return None
        chosen = cells if self.unknown is None else cells & self.unknown
        return _if_any(chosen & ~in_empty_labels(cells))

    @property
    def zeroes_gaps(self) -> bool:
        """Whether gaps are fitted as zero, rather than imputed."""
        return self.missing == "zero"

    @property
    def _starts_with_the_mean(self) -> bool:
        """Whether nothing comes before centring, which can then make the copy too."""
        is_plain = (
            self.transformation is None and self.course is None and not self.groups
        )
        return is_plain and self.mean is not None

    @cached_property
    def _kept_bits(self) -> Array:
        """A mask for the bits of a period, as in `zero_where`."""
        assert self.zeroed is not None
        return self.zeroed.astype(np.int64) - 1

    def _additive(self, effects: Effects) -> Effects:
        return () if self.is_intensity else effects

    @np.errstate(invalid="ignore")  # The callers name infinite values.
    def scaled(
        self, block: Array, span: slice, effects: Effects | None = None
    ) -> tuple[Array, Effects]:
        """Take a block to the fitted units, with its NaN as they are; give its effects."""
        if self.is_identity:
            return as_float(block), ()
        if isinstance(block, SparseBlock):
            if self.is_intensity:
                return intensity.forward(block, span, self.absent, effects)
            values, _ = Preparation(transformation=self.transformation).scaled(
                block.data, span
            )
            block = block.with_data(values)
            return block if self.mean is None else block - self.mean, ()
        if self._starts_with_the_mean:
            scaled = np.subtract(block, self._dense_mean, dtype=np.float64, order="C")
            return scaled if self.gain is None else np.multiply(
                scaled, self.gain, out=scaled
            ), ()
        scaled = np.array(block, dtype=np.float64, order="C")
        if (
            self.blank is not None
            and effects is None
            and (self.groups or self.is_intensity)
        ):
            scaled[:, self.blank] = np.nan
        if self.is_intensity:
            scaled, effects = intensity.forward(
                quieted(scaled), span, self.absent, effects
            )
        elif self.transformation is not None:
            TRANSFORMATIONS[self.transformation].apply_in_place(scaled)
        if self.course is not None:
            self.course.add_to(scaled, span, -1)
        if self.mean is not None:
            scaled -= self._dense_mean
        if effects is None:
            effects = additive.estimate(scaled, self.groups)
        for effect in self._additive(effects):
            scaled -= effect
        if self.gain is not None:
            scaled *= self.gain
        return scaled, effects

    def apply(
        self, block: Array, span: slice, effects: Effects | None = None
    ) -> tuple[Array, Effects]:
        """Give a block as it is fitted, and its effects. What is to be imputed stays NaN."""
        block, effects = self.scaled(block, span, effects)
        if self.zeroed is not None:
            # A scaled block is fresh, so it need not be copied again.
            bits = block.view(np.int64)
            block = np.bitwise_and(
                bits, self._kept_bits, out=None if self.is_identity else bits
            ).view(np.float64)
        if isinstance(block, SparseBlock):
            return block, effects
        if self.absent is not None:
            block = zero_where(self.absent, block)
        if self.zeroes_gaps:
            return zero_missing(block), effects
        return quieted(block) if self.is_identity else block, effects

    def in_single(self) -> Callable[[Array, slice], Array] | None:
        """Give `apply` in single precision, for centred data whose missing cells are all zeroed."""
        if not self._starts_with_the_mean or self.zeroed is None:
            return None
        mean, bits = self.mean.astype(np.float32), self._kept_bits.astype(np.int32)
        gain = None if self.gain is None else self.gain.astype(np.float32)

        @np.errstate(invalid="ignore")
        def step(block: Array, _: slice) -> Array:
            scaled = np.empty(block.shape, np.float32)
            np.subtract(
                block,
                mean if block.dtype == mean.dtype else self.mean,
                scaled,
                casting="same_kind",
            )
            if gain is not None:
                scaled *= gain
            np.bitwise_and(scaled.view(np.int32), bits, scaled.view(np.int32))
            return scaled

        return step

    def unscaled(self, signal: Array, span: slice, effects: Effects) -> Array:
        """Undo all but the transformation of a fresh signal; NaN where a cell has none."""
        if self.gain is not None:
            signal *= self.unit
        for part in (
            *self._additive(effects),
            *(() if self.mean is None else (self._dense_mean,)),
        ):
            signal += part
        if self.course is not None:
            self.course.add_to(signal, span)
        if self.blank is not None:
            signal[:, self.blank] = np.nan
        return signal

    @np.errstate(over="ignore")
    def untransformed(self, values: Array) -> Array:
        """Undo the transformation."""
        if self.transformation is None:
            return values
        return TRANSFORMATIONS[self.transformation].inverse(values)

    def undo(
        self, signal: Array, span: slice, effects: Effects, data: Array | None = None
    ) -> Array:
        """Take a fresh signal to the data's units, with NaN at cells that have none.

        Pass the `data` if the effects came from it, since its margins leave out its gaps.
        """
        signal = self.unscaled(signal, span, effects)
        if not self.is_intensity:
            return self.untransformed(signal)
        gaps = None if data is None else np.isnan(data)
        return intensity.back(signal, span, self.absent, effects, gaps)

    def latest(self, effects: Effects) -> Effects:
        """Give the effects that a forecast keeps."""
        return (intensity if self.is_intensity else additive).latest(effects)

    @np.errstate(over="ignore", invalid="ignore")
    def interval(self, estimate: Array, error: Array, reach: Array) -> list[Array]:
        """Undo the transformation of an estimate, its standard error and its two bounds."""
        if self.transformation is not None:
            error = error * TRANSFORMATIONS[self.transformation].slope(estimate)
        middle, *bounds = map(
            self.untransformed, (estimate, estimate - reach, estimate + reach)
        )
        return [middle, error, *bounds]

    def recentred(self, offset: Array) -> "Preparation":
        """Move the means by an offset in the fitted units."""
        assert self.mean is not None
        return replace(self, mean=self.mean + np.nan_to_num(offset * self.unit))


def distance_from_product(weights: Array, live: Array) -> float:
    """Give the largest factor by which a live cell's weight is off one vector per dim."""
    logs = np.log(weights, out=np.zeros(live.shape), where=live)
    for _ in range(_MAX_SWEEPS):
        before = sum_of_squares(logs)
        for dim in range(logs.ndim):
            others = tuple(k for k in range(logs.ndim) if k != dim)
            counts = np.maximum(live.sum(axis=others, keepdims=True), 1)
            logs -= live * (logs.sum(axis=others, keepdims=True) / counts)
        if sum_of_squares(logs) >= 0.99 * before:
            break
    return float(np.exp(np.abs(logs).max()))
