"""Additive effects that belong to each period, by least squares on its observed cells.

An effect varies along a *group* of dims. It is held with length 1 along the others, so
that it broadcasts against a block, which is shaped ``(periods, *cells)``.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._linalg.blocks import (
    Array,
    block_periods,
    by_period,
    spans,
    zero_missing,
    zero_where,
)
from xtfm._linalg.conjugate_gradients import solve
from xtfm._linalg.tensor import period_squares
from xtfm._passes.panel import Panel
from xtfm._preprocess.step import Effects, Group

#: Conjugate gradients for a period's effects stop at this relative residual.
_TOLERANCE = 1e-13
_MAX_STEPS = 5000
#: The same for the cells' means beside the effects, where each step is a pass.
_MEAN_TOLERANCE = 1e-11
_MAX_MEAN_PASSES = 500


def summed_to(block: Array, group: Group) -> Array:
    """Sum a block over the dims that are not in a group, which keep length 1."""
    others = tuple(k + 1 for k in range(block.ndim - 1) if k not in group)
    return block.sum(axis=others, keepdims=True)


def by_label(cells: Array, dim: int) -> Array:
    """Sum one period over all dims but one, which gives ``(labels,)``."""
    return summed_to(cells[np.newaxis], Group([dim])).ravel()


def estimate(block: Array, groups: Sequence[Group]) -> Effects:
    """Give a block's effects, which are NaN for a label with no data in a period."""
    sums = [summed_to(block, group) for group in groups]
    if not any(np.isnan(total).any() for total in sums):
        means = [total * (total.size / block.size) for total in sums]
        return _identify(means, groups, overlapping=True)
    if np.isinf(block).any():  # The caller names these values.
        return [np.zeros_like(total) for total in sums]
    return _identify(_least_squares(block, groups), groups, overlapping=False)


def _identify(
    effects: list[Array], groups: Sequence[Group], overlapping: bool
) -> Effects:
    """Give a mean that two effects share to the first, unless that one has it already."""
    for later in reversed(range(len(groups))):
        for earlier in range(later):
            effect, shared = effects[later], groups[later] & groups[earlier]
            counts = np.maximum(summed_to(~np.isnan(effect), shared), 1)
            mean = summed_to(zero_missing(effect), shared) / counts
            effects[later] = effect - mean
            if not overlapping:
                effects[earlier] = effects[earlier] + mean
    return effects


def _least_squares(block: Array, groups: Sequence[Group]) -> list[Array]:
    """Solve the normal equations, which need only counts of the observed cells."""
    gaps = np.isnan(block)
    unions = {a | b for a, b in product(groups, repeat=2)}
    counts = {group: summed_to(~gaps, group).astype(float) for group in unions}
    label_counts = [counts[group] for group in groups]
    # Taking out each period's level keeps a large one from costing digits.
    n_observed = np.maximum(summed_to(label_counts[0], Group()), 1)
    level = summed_to(zero_where(gaps, block), Group()) / n_observed
    values = zero_where(gaps, block - level)
    edges = np.cumsum([count[0].size for count in label_counts[:-1]], dtype=int)

    def flatten(effects: Sequence[Array]) -> Array:
        return np.hstack([effect.reshape(len(block), -1) for effect in effects])

    def split(flat: Array) -> list[Array]:
        pairs = zip(np.split(flat, edges, axis=1), label_counts, strict=True)
        return [effect.reshape(like.shape) for effect, like in pairs]

    def multiply(flat: Array) -> Array:
        terms = list(zip(groups, split(flat), strict=True))
        products = [
            np.sum(
                [summed_to(counts[a | b] * effect, a) for b, effect in terms], axis=0
            )
            for a in groups
        ]
        return flatten(products)

    diagonal = np.maximum(flatten(label_counts), 1)
    solution, converged = solve(
        multiply,
        flatten([summed_to(values, group) for group in groups]),
        lambda residual: residual / diagonal,
        _TOLERANCE * np.sqrt(period_squares(values)),
        _MAX_STEPS,
    )
    if not converged:
        _warn_of_no_convergence()
    solution[flatten(label_counts) == 0] = np.nan
    first, *rest = split(solution)
    return [first + by_period(level, first), *rest]


def _warn_of_no_convergence() -> None:
    warn(
        ConvergenceWarning(
            "The effects had not converged. The observed cells may hardly link some "
            "labels to the others.",
            "Drop labels with little data, or pass fewer effects.",
        )
    )


def means_beside_effects(
    raw: Panel, groups: Sequence[Group], means: Array, counts: Array, rounding: float
) -> Array:
    """Estimate the cells' means by least squares together with the effects.

    `means` and `counts` are each cell's, after effects that were estimated alone. Without
    gaps the two do not interfere, and those means are right.
    """
    counts = np.maximum(counts, 1)

    def multiply(guess: Array) -> Array:
        def visit(block: Array, _: slice) -> list[Array]:
            observed = np.where(np.isnan(block), np.nan, guess)
            residuals = observed - sum(estimate(observed, groups))
            return [np.nansum(residuals, axis=0, keepdims=True)]

        return raw.scan(visit)[0]

    rhs = (zero_missing(means) * counts)[np.newaxis]
    size = np.sqrt(np.sum(rhs * rhs / counts))
    solution, converged = solve(
        multiply,
        rhs,
        lambda residual: residual / counts,
        max(_MEAN_TOLERANCE * size, rounding * _MEAN_TOLERANCE**0.25),
        _MAX_MEAN_PASSES,
    )
    if not converged:
        _warn_of_no_convergence()
    return solution[0]


def sampling_variance(noise: Array, seen: Array, groups: Sequence[Group]) -> Array:
    """Give the variance of the effects' sum in each cell, from a block of each value's.

    In complete data that sum is made of means, by inclusion and exclusion. With gaps the
    same formula is an approximation.
    """
    variance = np.zeros_like(noise)
    for count in range(1, len(groups) + 1):
        for chosen in combinations(groups, count):
            shared = Group.intersection(*chosen)
            n = np.maximum(summed_to(seen, shared), 1)
            variance -= (-1) ** count * summed_to(noise, shared) / (n * n)
    return np.maximum(variance, 0.0)


def latest_effects(effects: Effects) -> Effects:
    """Give the last period's effects. A label that it lacks has moved like the others."""

    def carry_forward(effect: Array) -> Array:
        state = effect[:1]
        later = effect[1:] if np.isnan(effect[-1]).any() else effect[-1:]
        for period in later[:, np.newaxis]:
            change = (period - state)[np.isfinite(period - state)]
            shift = change.mean() if len(change) else 0.0
            state = np.where(np.isnan(period), state + shift, period)
        return state

    return list(map(carry_forward, effects))


def undetermined(block: Array, groups: Sequence[Group]) -> Array:
    """Mark the gaps whose effects could be others, and fit the observed cells as well.

    That happens where the observed cells fall into sets that share no label.
    """
    rng = np.random.default_rng(0)
    probe = sum(rng.random(summed_to(block[:1], group).shape) for group in groups)
    recovered = sum(estimate(np.where(np.isnan(block), np.nan, probe), groups))
    return np.asarray(abs(np.subtract(recovered, probe)) > 1e-6)


def drift_variances(effects: Effects, steps: int) -> Array:
    """Give the mean squared change of the effects' sum over 1, 2, ... periods.

    It is shaped ``(steps, *cells)``. Past half of the record it is continued as that of a
    random walk.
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
