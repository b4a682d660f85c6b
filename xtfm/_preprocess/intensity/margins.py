"""Flows over what their period's margins predict, and the way back to flows.

The prediction is a product of one multiplier per label of each dim, found by iterative
proportional fitting. That is the Poisson regression on an effect for each label. Blocks
are shaped ``(periods, *cells)``, and each dim's vectors ``(periods, labels)``.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import InputError
from xtfm._linalg.blocks import Array, by_period, stored_values, zero_missing
from xtfm._linalg.sparse_block import Offset, SparseBlock
from xtfm._linalg.sparse_products import sum_stored_values
from xtfm._linalg.tensor import margin
from xtfm._preprocess.effects.regression import summed_to
from xtfm._preprocess.step import Effects, Group, UnlabelledError

#: What is fitted is ``log1p(10 * intensity)``. Of 1, 10 and 100, this did best on real trade.
_STRETCH = 10.0
#: No intensity comes back lower than this, so that the margins can always be met.
_LEAST_INTENSITY = 0.01
#: Keeps the flows of absurd factors finite.
_LARGEST_LOG = 100.0
#: Proportional fitting stops when every margin is met to this share.
_TOLERANCE = 1e-11
_MAX_ROUNDS = 3000
#: After the last round, this share will do.
_FINAL_TOLERANCE = 1e-6


class Margins(NamedTuple):
    """Some periods' effects under intensity."""

    #: For each dim; 0 for a label with no trade in a period, and NaN for one with no data.
    #: Only their product is determined, so those of every dim are given the same sum.
    multipliers: Sequence[Array]
    #: For each dim, the sums that the signal is to have.
    totals: Sequence[Array]
    #: Each period's mean of the logs, which is taken out.
    level: Array

    @classmethod
    def of(cls, effects: Effects) -> "Margins":
        """Name the parts of `effects`."""
        order = len(effects) // 2
        return cls(effects[:order], effects[order:-1], effects[-1])

    @property
    def effects(self) -> tuple[Array, ...]:
        """The parts in a row, as the effects of any step are passed on."""
        return (*self.multipliers, *self.totals, self.level)

    @property
    def shaped_multipliers(self) -> list[Array]:
        """The multipliers, each shaped to broadcast against a block."""
        return _shaped(self.multipliers)


def _shaped(vectors: Sequence[Array]) -> list[Array]:
    """Shape each dim's vectors to broadcast against a block."""
    order = len(vectors)
    return [
        vector.reshape(len(vector), *[1] * dim, -1, *[1] * (order - dim - 1))
        for dim, vector in enumerate(vectors)
    ]


def _multiply(block: Array, vectors: Sequence[Array]) -> None:
    """Multiply a block, in place, by a vector along each dim."""
    *others, last = _shaped(vectors)
    block *= reduce(np.multiply, others)
    block *= last


def _divide(top: Any, bottom: Array) -> Array:
    """Divide, with zero where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def label_totals(block: Any) -> list[Array]:
    """Sum each label's values in each period, skipping NaN."""
    dims = range(block.ndim - 1)
    if isinstance(block, SparseBlock):
        return [sum_stored_values(block, block.data, [0, dim + 1]) for dim in dims]
    values = zero_missing(block)
    return [summed_to(values, Group([dim])).reshape(len(block), -1) for dim in dims]


def _collapse(mask: Array) -> Array:
    """Give a mask length 1 along the axes that it does not vary along, which saves work."""
    for axis in reversed(range(mask.ndim)):
        first = mask.take([0], axis)
        if (mask == first).all():
            mask = first
    return mask


def _convergence_error(where: str) -> InputError:
    return InputError(
        f"The multipliers of intensity do not settle at {where}. That happens when next "
        f"to all of a period's flows start or end in one country, or when its few "
        f"observed cells hardly link the labels.",
        "Drop that period or that label, or add the flows between the other countries.",
    )


def _proportional_fit(
    weights: Array, totals: Sequence[Array], span: slice
) -> list[Array]:
    """Find the multipliers with which a block of weights has these totals."""
    totals = list(map(np.nan_to_num, totals))
    multipliers = [_divide(total, total.sum(axis=1, keepdims=True)) for total in totals]
    for _ in range(_MAX_ROUNDS):
        errors = []
        for dim, total in enumerate(totals):
            others = margin(weights, multipliers, dim)
            errors.append(_divide(abs(multipliers[dim] * others - total), total))
            multipliers[dim] = _divide(total, others)
        worst_by_dim = [error.max() for error in errors]
        if max(worst_by_dim) < _TOLERANCE:
            break
    if not max(worst_by_dim) < _FINAL_TOLERANCE:
        dim = int(np.argmax(worst_by_dim))
        period, label = divmod(int(errors[dim].argmax()), errors[dim].shape[1])
        raise UnlabelledError.at(
            period + (span.start or 0), dim, label, _convergence_error
        )

    sizes = [vector.sum(axis=1, keepdims=True) for vector in multipliers]
    common = prod(sizes) ** (1 / len(sizes))
    pairs = zip(multipliers, sizes, strict=True)
    return [_divide(vector * common, size) for vector, size in pairs]


def margins_of(block: Any, observed: Array, span: slice) -> Margins:
    """Give a block's margins, but for the level. `observed` is 1 or 0, and broadcasts."""
    totals = label_totals(block)
    multipliers = _proportional_fit(observed, totals, span)
    ones = list(map(np.ones_like, totals))
    for dim, total in enumerate(totals):
        has_no_data = np.broadcast_to(margin(observed, ones, dim) == 0, total.shape)
        total[has_no_data] = multipliers[dim][has_no_data] = np.nan
    return Margins(multipliers, totals, np.zeros(len(block)))


def _negatives_as_infinite(block: Any) -> tuple[Any, Margins]:
    """Pass on values that have no intensity as infinite ones, which the callers name."""
    values = np.where(stored_values(block) < 0, np.inf, stored_values(block))
    zeros = [np.zeros((len(block), size)) for size in block.shape[1:]]
    marked = block.with_data(values) if isinstance(block, SparseBlock) else values
    return marked, Margins(zeros, zeros, np.zeros(len(block)))


def _logs(block: Any, multipliers: Sequence[Array]) -> Any:
    """Give the logs of the stretched intensities. It overwrites a dense block."""
    inverses = [_divide(1.0, vector) for vector in multipliers]
    if not isinstance(block, SparseBlock):
        _multiply(block, [_STRETCH * inverses[0], *inverses[1:]])
        return np.log1p(block, out=block)
    inverses = _shaped(inverses)
    values = block.at_values(_STRETCH * inverses.pop(block.long))
    values *= block.at_values(reduce(np.multiply, inverses))
    values *= block.data
    return block.with_data(np.log1p(values, out=values))


def log_intensities(
    block: Any, span: slice, structural_zeros: Array | None, margins: Margins | None
) -> tuple[Any, Margins]:
    """Give a block's log intensities less their mean, and its margins unless they are given.

    It overwrites a dense block, in which the structural zeros become NaN.
    """
    lowest = np.fmin.reduce(stored_values(block), None, initial=0)
    highest = np.fmax.reduce(stored_values(block), None, initial=0)
    if lowest < 0 or highest == np.inf:
        return _negatives_as_infinite(block)

    is_sparse = isinstance(block, SparseBlock)
    possible = np.ones([1] * (block.ndim - 1))
    if structural_zeros is not None:
        possible = 1.0 - structural_zeros
        if is_sparse:
            block = block.with_data(block.data * block.at_values(possible[np.newaxis]))
        else:
            np.copyto(block, np.nan, where=structural_zeros)

    if margins is not None:
        block = _logs(block, margins.multipliers)
    else:
        observed = possible[np.newaxis]
        if not is_sparse:
            observed = _collapse(~np.isnan(block)).astype(float)
        margins = margins_of(block, observed, span)
        block = _logs(block, margins.multipliers)
        counts = observed.reshape(len(observed), -1).mean(axis=1) * prod(
            block.shape[1:]
        )
        level = label_totals(block)[0].sum(axis=1) / np.where(
            counts > 0, counts, np.nan
        )
        margins = margins._replace(level=level)

    if is_sparse:
        return replace(block, offset=Offset(-margins.level, possible)), margins
    block -= by_period(margins.level, block)
    return block, margins


def flows_from(
    signal: Array,
    span: slice,
    structural_zeros: Array | None,
    margins: Margins,
    gaps: Array | None,
) -> Array:
    """Turn a signal, in place, into flows with the periods' totals, which leave out any `gaps`."""
    signal += by_period(margins.level, signal)
    np.expm1(np.minimum(signal, _LARGEST_LOG, out=signal), out=signal)
    np.maximum(signal, _LEAST_INTENSITY * _STRETCH, out=signal)
    if structural_zeros is not None:
        np.copyto(signal, 0.0, where=structural_zeros)

    # A period with no factors has no flows to meet its totals with.
    is_empty = np.isnan(signal).reshape(len(signal), -1).all(axis=1, keepdims=True)
    totals = [np.where(is_empty, np.nan, total) for total in margins.totals]
    weights = zero_missing(signal) if gaps is None else zero_missing(signal) * ~gaps
    multipliers = _proportional_fit(weights, totals, span)
    for vector, total in zip(multipliers, totals, strict=True):
        vector[np.isnan(total)] = np.nan
    _multiply(signal, multipliers)
    return signal
