"""Additive effects that belong to each period, by least squares on its observed cells.

An effect varies along a *group* of dims. It is held with length 1 along the others, so
that it broadcasts against a block.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._linalg.blocks import Array, block_periods, by_period, spans, zero_where
from xtfm._linalg.conjugate_gradients import solve
from xtfm._linalg.tensor import period_squares

Group = frozenset[int]
Effects = Sequence[Array]

_TOLERANCE = 1e-13
_MAX_STEPS = 5000


def summed_to(block: Array, group: Group) -> Array:
    """Sum a block over the dims that are not in a group."""
    others = tuple(k + 1 for k in range(block.ndim - 1) if k not in group)
    return block.sum(axis=others, keepdims=True)


def by_label(cells: Array, dim: int) -> Array:
    """Sum one period over all dims but one."""
    return summed_to(cells[np.newaxis], Group([dim])).ravel()


def during(effects: Effects, periods: slice | Array) -> Effects:
    """Give the effects of some periods."""
    return [effect[periods] for effect in effects]


def estimate(block: Array, groups: Sequence[Group]) -> Effects:
    """Give a block's effects, which are NaN for a label with no data in a period."""
    sums = [summed_to(block, group) for group in groups]
    if not any(np.isnan(total).any() for total in sums):
        means = [total * (total.size / block.size) for total in sums]
        return _apart(means, groups, overlapping=True)
    if np.isinf(block).any():  # The caller names these values.
        return [np.zeros_like(total) for total in sums]
    return _apart(_by_regression(block, groups), groups, overlapping=False)


def _apart(effects: list[Array], groups: Sequence[Group], overlapping: bool) -> Effects:
    """Give a mean that two effects share to the first, unless that one has it already."""
    for later in reversed(range(len(groups))):
        for earlier in range(later):
            effect, shared = effects[later], groups[later] & groups[earlier]
            known = ~np.isnan(effect)
            mean = summed_to(zero_where(~known, effect), shared) / np.maximum(
                summed_to(known, shared), 1
            )
            effects[later] = effect - mean
            if not overlapping:
                effects[earlier] = effects[earlier] + mean
    return effects


def _by_regression(block: Array, groups: Sequence[Group]) -> list[Array]:
    """Solve the normal equations, which need only counts of the observed cells."""
    gaps, pairs = np.isnan(block), list(product(groups, repeat=2))
    counts = {g: summed_to(~gaps, g).astype(float) for g in {a | b for a, b in pairs}}
    own = [counts[group] for group in groups]
    # Taking out each period's level keeps a large one from costing digits.
    level = summed_to(zero_where(gaps, block), Group()) / np.maximum(
        summed_to(own[0], Group()), 1
    )
    values = zero_where(gaps, block - level)
    edges = np.cumsum([count[0].size for count in own[:-1]], dtype=int)

    def joined(parts: Sequence[Array]) -> Array:
        return np.hstack([part.reshape(len(block), -1) for part in parts])

    def split(flat: Array) -> list[Array]:
        parts = zip(np.split(flat, edges, axis=1), own, strict=True)
        return [part.reshape(like.shape) for part, like in parts]

    def multiply(flat: Array) -> Array:
        terms = list(zip(groups, split(flat), strict=True))
        return joined(
            [
                np.sum([summed_to(counts[a | b] * e, a) for b, e in terms], axis=0)
                for a in groups
            ]
        )

    diagonal = np.maximum(joined(own), 1)
    found, converged = solve(
        multiply,
        joined([summed_to(values, group) for group in groups]),
        lambda residual: residual / diagonal,
        _TOLERANCE * np.sqrt(period_squares(values)),
        _MAX_STEPS,
    )
    if not converged:
        warn_of_unsettled()
    found[joined(own) == 0] = np.nan
    first, *rest = split(found)
    return [first + by_period(level, first), *rest]


def warn_of_unsettled() -> None:
    """Say that least squares stopped early."""
    warn(
        ConvergenceWarning(
            "The effects had not settled, because the observed cells hardly link some "
            "labels to the others.",
            "Drop labels with little data, or pass fewer effects.",
        )
    )


def sampling_variance(noise: Array, seen: Array, groups: Sequence[Group]) -> Array:
    """Give the variance of the effects' sum in each cell, from that of each value.

    In complete data that sum is made of means, by inclusion and exclusion. With gaps the
    same formula is an approximation.
    """
    variance = np.zeros_like(noise)
    for count in range(1, len(groups) + 1):
        for shared in (
            Group.intersection(*some) for some in combinations(groups, count)
        ):
            n = np.maximum(summed_to(seen, shared), 1)
            variance -= (-1) ** count * summed_to(noise, shared) / (n * n)
    return np.maximum(variance, 0.0)


def latest(effects: Effects) -> Effects:
    """Give the last period's effects. A label that it lacks has moved like the others."""

    def carried(effect: Array) -> Array:
        state = effect[:1]
        for period in (
            effect[1:, np.newaxis]
            if np.isnan(effect[-1]).any()
            else effect[-1:, np.newaxis]
        ):
            change = (period - state)[np.isfinite(period - state)]
            shift = change.mean() if len(change) else 0.0
            state = np.where(np.isnan(period), state + shift, period)
        return state

    return list(map(carried, effects))


def undetermined(block: Array, groups: Sequence[Group]) -> Array:
    """Mark the gaps whose effects could be others, and fit the observed cells as well.

    That happens where the observed cells fall into sets that share no label.
    """
    rng = np.random.default_rng(0)
    probe = sum(rng.random(summed_to(block[:1], group).shape) for group in groups)
    found = sum(estimate(np.where(np.isnan(block), np.nan, probe), groups))
    return np.asarray(abs(np.subtract(found, probe)) > 1e-6)


def drift_variances(effects: Effects, steps: int) -> Array:
    """Give the mean squared change of the effects' sum over 1, 2, ... periods.

    Past half of the record it is continued as that of a random walk.
    """
    n_time, *sizes = np.broadcast_shapes(*(effect.shape for effect in effects))
    measured = np.empty((min(steps, n_time // 2), *sizes))
    for lag in range(1, len(measured) + 1):
        squares, counts = np.zeros((2, *sizes))
        for span in spans(0, n_time - lag, block_periods(tuple(sizes))):
            change = np.asarray(sum(e[lag:][span] - e[span] for e in effects))
            squares += np.nansum(change * change, axis=0)
            counts += np.isfinite(change).sum(axis=0)
        measured[lag - 1] = squares / np.where(counts > 0, counts, np.nan)
    beyond = np.arange(len(measured) + 1, steps + 1) / len(measured)
    return np.concatenate([measured, by_period(beyond, measured) * measured[-1]])
