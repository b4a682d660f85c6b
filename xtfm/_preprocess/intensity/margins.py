"""Flows over what their period's margins predict, and the way back to flows.

The prediction is a product of one multiplier per label of each dim, found by iterative
proportional fitting. That is the Poisson regression on an effect for each label.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import InputError
from xtfm._linalg.blocks import Array, by_period, held_values, zero_missing
from xtfm._linalg.sparse_block import Offset, SparseBlock
from xtfm._linalg.sparse_products import sums
from xtfm._linalg.tensor import margin
from xtfm._preprocess.effects.regression import Effects, Group, summed_to

INTENSITY = "intensity"
#: What is fitted is ``log1p(10 * intensity)``. Of 1, 10 and 100, this did best on real trade.
_STRETCH = 10.0
#: No intensity comes back lower than this, so that the margins can always be met.
_LEAST = 0.01
#: Keeps the flows of absurd factors finite.
_LARGEST_LOG = 100.0
#: Margins are met to the first share, or after the last round to the second.
_TOLERANCE, _ENOUGH, _MAX_ROUNDS = 1e-11, 1e-6, 3000
#: What is left of flows that their margins fit exactly.
ROUNDING = 1e-8


class UnsettledError(InputError):
    """No multipliers give some period's margins."""

    #: The positions of the period, and of the dim and the label that miss by most.
    where: tuple[int, int, int]

    @classmethod
    def at(cls, where: tuple[int, int, int], words: str) -> "UnsettledError":
        """Word it, with the place as the caller can name it."""
        error = cls(
            f"The multipliers of intensity do not settle at {words}. That happens when next "
            f"to all of a period's flows start or end in one country, or when its few "
            f"observed cells hardly link the labels.",
            "Drop that period or that label, or add the flows between the other countries.",
        )
        error.where = where
        return error


class Margins(NamedTuple):
    """Some periods' effects under intensity. Each array has a row for each period."""

    #: For each dim; 0 for a label with no trade in a period, and NaN for one with no data.
    #: Only their product is determined, so those of every dim are given the same sum.
    multipliers: Sequence[Array]
    #: For each dim, the sums that the signal is to have.
    totals: Sequence[Array]
    #: The mean of the logs, which is taken out.
    level: Array

    @classmethod
    def of(cls, effects: Effects) -> "Margins":
        """Name the parts."""
        order = len(effects) // 2
        return cls(effects[:order], effects[order:-1], effects[-1])

    @property
    def shaped_multipliers(self) -> list[Array]:
        """The multipliers, each shaped to broadcast against a block."""
        ndim = len(self.multipliers) + 1
        return [_along(dim, own, ndim) for dim, own in enumerate(self.multipliers)]

    @property
    def effects(self) -> tuple[Array, ...]:
        """The parts in a row, as the effects of any fit are passed on."""
        return (*self.multipliers, *self.totals, self.level)


def _along(dim: int, vectors: Array, ndim: int) -> Array:
    """Shape a vector per period to broadcast along a dim."""
    return vectors.reshape(len(vectors), *[1] * dim, -1, *[1] * (ndim - dim - 2))


def _multiply(block: Array, vectors: Sequence[Array]) -> None:
    *others, last = (_along(dim, own, block.ndim) for dim, own in enumerate(vectors))
    block *= reduce(np.multiply, others)
    block *= last


def _over(top: Any, bottom: Array) -> Array:
    """Divide, with zero where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def totals_of(block: Any) -> list[Array]:
    """Sum each label's values in each period, skipping NaN."""
    dims = range(block.ndim - 1)
    if isinstance(block, SparseBlock):
        return [sums(block, block.data, [0, dim + 1]) for dim in dims]
    values = zero_missing(block)
    return [summed_to(values, Group([dim])).reshape(len(block), -1) for dim in dims]


def _shortened(mask: Array) -> Array:
    """Give a mask length 1 along the axes that it does not vary along, which saves work."""
    for axis in reversed(range(mask.ndim)):
        if (mask == (first := mask.take([0], axis))).all():
            mask = first
    return mask


def _balancing(weights: Array, totals: Sequence[Array], span: slice) -> list[Array]:
    """Find the multipliers with which some weights have these totals."""
    totals = list(map(np.nan_to_num, totals))
    found = [_over(own, own.sum(axis=1, keepdims=True)) for own in totals]
    for _ in range(_MAX_ROUNDS):
        misses = []
        for dim, total in enumerate(totals):
            have = margin(weights, found, dim)
            misses.append(_over(abs(found[dim] * have - total), total))
            found[dim] = _over(total, have)
        if (worst := max(miss.max() for miss in misses)) < _TOLERANCE:
            break
    if not worst < _ENOUGH:
        dim = int(np.argmax([miss.max() for miss in misses]))
        period, label = map(
            int, np.unravel_index(misses[dim].argmax(), misses[dim].shape)
        )
        period += span.start or 0
        raise UnsettledError.at((period, dim, label), f"period number {period + 1}")
    sizes = [own.sum(axis=1, keepdims=True) for own in found]
    alike = prod(sizes) ** (1 / len(sizes))
    return [_over(own * alike, size) for own, size in zip(found, sizes, strict=True)]


def margins_of(block: Any, seen: Array, span: slice) -> Margins:
    """Give a block's margins, but for the level."""
    totals = totals_of(block)
    multipliers = _balancing(seen, totals, span)
    ones = list(map(np.ones_like, totals))
    for dim, total in enumerate(totals):
        has_no_data = np.broadcast_to(margin(seen, ones, dim) == 0, total.shape)
        total[has_no_data] = multipliers[dim][has_no_data] = np.nan
    return Margins(multipliers, totals, np.zeros(len(block)))


def _refused(block: Any) -> tuple[Any, Effects]:
    """Pass on values that have no intensity as infinite ones, which the callers name."""
    values = np.where(held_values(block) < 0, np.inf, held_values(block))
    zeros = [np.zeros((len(block), size)) for size in block.shape[1:]]
    effects = Margins(zeros, zeros, np.zeros(len(block))).effects
    return block.with_data(values) if isinstance(
        block, SparseBlock
    ) else values, effects


def _sparse_logs(block: SparseBlock, multipliers: Sequence[Array]) -> Array:
    inverses = [
        _along(dim, _over(1.0, own), block.ndim) for dim, own in enumerate(multipliers)
    ]
    logs = block.at_values(_STRETCH * inverses.pop(block.long))
    logs *= block.at_values(reduce(np.multiply, inverses))
    logs *= block.data
    return np.log1p(logs, out=logs)


def forward(
    block: Any, span: slice, absent: Array | None, effects: Effects | None
) -> tuple[Any, Effects]:
    """Give a block's log intensities less their mean, and its effects. It overwrites a dense one.

    The cells that are `absent` have no part in it. In a dense block they become NaN.
    """
    values = held_values(block)
    if (
        not 0
        <= np.fmin.reduce(values, None, initial=0)
        <= np.fmax.reduce(values, None, initial=0)
        < np.inf
    ):
        return _refused(block)
    cells = np.ones([1] * (block.ndim - 1)) if absent is None else 1.0 - absent
    if isinstance(block, SparseBlock):
        seen = cells[np.newaxis]
        if absent is not None:
            block = block.with_data(block.data * block.at_values(seen))
    else:
        np.copyto(block, np.nan, where=cells == 0)
        seen = np.empty(0) if effects else _shortened(~np.isnan(block)).astype(float)
    margins = Margins.of(effects) if effects else margins_of(block, seen, span)

    if isinstance(block, SparseBlock):
        block = block.with_data(_sparse_logs(block, margins.multipliers))
    else:
        first, *others = margins.multipliers
        _multiply(block, [_over(_STRETCH, first), *(_over(1.0, own) for own in others)])
        np.log1p(block, out=block)
    if not effects:
        counts = seen.reshape(len(seen), -1).mean(axis=1) * prod(block.shape[1:])
        level = totals_of(block)[0].sum(axis=1) / np.where(counts > 0, counts, np.nan)
        margins = margins._replace(level=level)
    if isinstance(block, SparseBlock):
        return replace(block, offset=Offset(-margins.level, cells)), margins.effects
    block -= by_period(margins.level, block)
    return block, margins.effects


def _with_totals(
    start: Array, span: slice, totals: Sequence[Array], gaps: Array | None = None
) -> Array:
    """Scale a block, in place, to have these totals. Its NaN and the `gaps` do not count."""
    weights = zero_missing(start) if gaps is None else zero_missing(start) * ~gaps
    found = _balancing(weights, totals, span)
    _multiply(
        start, [own + 0 * total for own, total in zip(found, totals, strict=True)]
    )
    return start


def back(
    signal: Array,
    span: slice,
    absent: Array | None,
    effects: Effects,
    gaps: Array | None,
) -> Array:
    """Turn a fresh signal into flows with the periods' margins, which leave out any `gaps`."""
    margins = Margins.of(effects)
    signal += by_period(margins.level, signal)
    np.expm1(np.minimum(signal, _LARGEST_LOG, out=signal), out=signal)
    np.maximum(signal, _LEAST * _STRETCH, out=signal)
    if absent is not None:
        np.copyto(signal, 0.0, where=absent)
    # A period with no factors has no flows to meet its totals with.
    is_empty = np.isnan(signal).reshape(len(signal), -1).all(axis=1, keepdims=True)
    totals = [np.where(is_empty, np.nan, own) for own in margins.totals]
    return _with_totals(signal, span, totals, gaps)


def latest(effects: Effects) -> Effects:
    """Give the effects of the last period among those with data for the most labels."""
    known = sum(np.isfinite(own).sum(axis=1) for own in Margins.of(effects).totals)
    last = np.flatnonzero(known == np.max(known))[-1]
    return [effect[last : last + 1] for effect in effects]
