"""The most likely values of the gaps, if every factor is an autoregression.

No factor is left out. The data is rotated by all eigenvectors of each dim, and each of the
resulting series gets its own variance and autocorrelation. That gives a Gaussian model,
whose conditional mean is found by conjugate gradients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from xtfm._base.threads import for_each
from xtfm._linalg.blocks import Array, spans
from xtfm._linalg.conjugate_gradients import solve
from xtfm._linalg.eigen import Dense
from xtfm._linalg.tensor import contract, gram
from xtfm._passes.moments import grams
from xtfm._passes.panel import Panel

from .runs import Gaps

#: Noise that is added to every factor, as a share of their mean variance. It is lowered
#: step by step, or a label that is absent for long would keep its starting values.
#: The model of levels needs fewer steps, since it starts from the result of that of changes.
NUGGETS = {"changes": (1, 0.2, 0.04, 0.008, 0.001), "levels": (0.1, 0.01, 0.001)}
#: The most steps of conjugate gradients for one nugget.
_CG_STEPS = 10
#: They stop once the residual has fallen to this share of its start.
_CG_TOLERANCE = 1e-2
#: The order of each factor's autoregression.
_AR_ORDER = 2
#: Autocorrelations are shrunk as if this many more periods had shown none.
_SHRINKAGE_PERIODS = 15
#: A dim up to this length is rotated by all of its eigenvectors.
_MAX_FULL_LENGTH = 1024
#: A longer dim is rotated by this many.
_N_LEADING = 32
#: The relative residual to which those are found.
_EIGEN_TOLERANCE = 1e-2
#: About this many values are worked on at a time.
CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class _Rotation:
    """The change of basis to a dim's eigenvectors, which are ``(p_k, count)``.

    A long dim has only its leading ones. Their scores are then followed by each label's
    residual, so that nothing is lost.
    """

    vectors: Array

    @classmethod
    def of(cls, values: Array, dim: int) -> "_Rotation":
        """Find the eigenvectors of `values`, which is ``(p_1, ..., p_K, periods)``."""
        if values.shape[dim] <= _MAX_FULL_LENGTH:
            return cls(np.linalg.eigh(gram(values[np.newaxis], dim))[1])
        [matrix] = grams(Panel.of(np.moveaxis(values, -1, 0)), [dim], 1.0)
        if isinstance(matrix, Dense):
            matrix = matrix.as_implicit()  # A few rough vectors cost far less than all.
        return cls(
            matrix.top(_N_LEADING, _EIGEN_TOLERANCE).vectors.astype(values.dtype)
        )

    @property
    def size(self) -> int:
        """The dim's length after the rotation."""
        length, count = self.vectors.shape
        return count if count == length else count + length

    def forward(self, block: Array, dim: int) -> Array:
        scores = contract(block, self.vectors, dim)
        if scores.shape == block.shape:
            return scores
        residuals = block - contract(scores, self.vectors.T, dim)
        return np.concatenate([scores, residuals], dim + 1)

    def back(self, block: Array, dim: int) -> Array:
        """Apply the adjoint of `forward`."""
        if self.size == len(self.vectors):
            return contract(block, self.vectors.T, dim)
        scores, residuals = np.split(block, [self.vectors.shape[1]], dim + 1)
        scores = scores - contract(residuals, self.vectors, dim)
        return residuals + contract(scores, self.vectors.T, dim)


def _rotate(
    source: Array, steps: Sequence[Callable[[Array, int], Array]], out: Array
) -> None:
    """Apply one step to each dim of `source`, a few periods at a time, and write to `out`."""

    def rotate_span(span: slice) -> None:
        block = np.ascontiguousarray(source[np.newaxis, ..., span])
        for dim, step in enumerate(steps):
            block = step(block, dim)
        out[..., span] = block[0]

    n_time = source.shape[-1]
    periods = max(32, CHUNK_VALUES * n_time // source.size)
    for_each(rotate_span, spans(0, n_time, periods))


def _autoregressions(series: Array, nugget: float) -> tuple[Array, Array]:
    """Fit an autoregression to each row of ``(series, periods)``, by Burg's method.

    Give the whitening filters, ``(series, order + 1)``, and the innovations' variances.
    """
    n_time = series.shape[1]
    variances = np.vecdot(series, series).astype(float) / n_time
    noise = nugget * variances.mean() + 1e-12
    variances += noise
    filters = np.ones((len(series), 1))
    for order in range(1, min(_AR_ORDER, n_time - 1) + 1):
        lagged = [series[:, order - lag : n_time - lag] for lag in range(order + 1)]
        moments = np.array([[np.vecdot(a, b) for a in lagged] for b in lagged], float)
        forward = np.pad(filters, ((0, 0), (0, 1)))
        backward = forward[:, ::-1]
        covariance, *squares = (
            np.einsum("si,ijs,sj->s", a, moments, b)
            for a, b in ((forward, backward), (forward, forward), (backward, backward))
        )
        reflection = 2 * covariance / (sum(squares) + 2 * (n_time - order) * noise)
        shrunk = reflection * n_time / (n_time + _SHRINKAGE_PERIODS)
        filters = forward - shrunk[:, np.newaxis] * backward
        variances *= np.maximum(1 - 2 * shrunk * reflection + shrunk**2, 1e-6)
    return filters, variances


class _Precision:
    """The inverse covariance of an array of levels, under a model of them or of their changes."""

    def __init__(self, values: Array, of_changes: bool, nugget: float) -> None:
        modelled = np.diff(values) if of_changes else values
        self._rotations = [
            _Rotation.of(modelled, dim) for dim in range(values.ndim - 1)
        ]
        sizes = [rotation.size for rotation in self._rotations]
        self._factors = np.empty((*sizes, values.shape[-1]), values.dtype)
        factors = self._factors[..., : modelled.shape[-1]]
        _rotate(modelled, [rotation.forward for rotation in self._rotations], factors)
        filters, variances = _autoregressions(factors.reshape(prod(sizes), -1), nugget)
        if of_changes:
            filters = np.diff(filters, prepend=0, append=0)
        width = filters.shape[1]
        bands = [
            np.vecdot(filters[:, lag:], filters[:, : width - lag])
            for lag in range(width)
        ]
        self._bands = (bands / variances).astype(values.dtype)[..., np.newaxis]
        self._predictors = -filters[:, 1:].astype(values.dtype)

    def _filter(self, rows: slice) -> None:
        """Multiply some factors by their autoregressions' banded precision, in place."""
        series = self._factors.reshape(-1, self._factors.shape[-1])[rows]
        predictors = self._predictors[rows]
        n_time = series.shape[1]
        # Between its own forecasts and backcasts, a series' ends need no rule of their own.
        order = predictors.shape[1]
        padded = np.empty((len(series), n_time + 2 * order), series.dtype)
        padded[:, order : order + n_time] = series
        for end in (padded, padded[:, ::-1]):
            for t in reversed(range(order)):
                end[:, t] = np.vecdot(predictors, end[:, t + 1 : t + 1 + order])
        series *= self._bands[0, rows]
        for lag in range(1, order + 1):
            earlier = padded[:, order - lag :][:, :n_time]
            later = padded[:, order + lag :][:, :n_time]
            neighbours = earlier + later
            neighbours *= self._bands[lag, rows]
            series += neighbours

    def multiply(self, values: Array, out: Array) -> Array:
        _rotate(
            values, [rotation.forward for rotation in self._rotations], self._factors
        )
        rows = spans(0, len(self._predictors), max(1, CHUNK_VALUES // values.shape[-1]))
        for_each(self._filter, rows)
        _rotate(self._factors, [rotation.back for rotation in self._rotations], out)
        return out


def _random_walk_solver(gaps: Gaps) -> Callable[[Array], Array]:
    """Give the solver for a random walk in each series, which is nearly the model of changes."""
    from scipy.linalg.lapack import spttrf, spttrs

    dates = gaps.flat % gaps.n_time
    diagonal = np.float32(2) - (dates == 0) - (dates == gaps.n_time - 1)
    if len(diagonal) == 1:
        return lambda residual: residual
    factors = spttrf(diagonal, -gaps.joins_next.astype(np.float32))[:2]
    return lambda residual: spttrs(*factors, residual.T)[0].T


def update_gaps(
    values: Array, gaps: Gaps, of_changes: bool, step_done: Callable[[], None]
) -> None:
    """Move the values in the gaps towards their conditional mean, in place.

    `values` is ``(p_1, ..., p_K, periods)``, in single precision for speed.
    """
    precondition = (
        _random_walk_solver(gaps) if of_changes else lambda residual: residual
    )
    scratch = np.empty_like(values)
    means = np.zeros_like(values[..., :1])

    def product_at_gaps(precision: _Precision, source: Array) -> Array:
        return (
            precision.multiply(source, scratch).reshape(1, -1).take(gaps.flat, axis=1)
        )

    def correction(precision: _Precision) -> Array:
        def multiply(direction: Array) -> Array:
            scratch.fill(0)
            scratch.reshape(-1)[gaps.flat] = direction[0]
            return product_at_gaps(precision, scratch)

        rhs = -product_at_gaps(precision, values)
        tolerance = _CG_TOLERANCE * np.sqrt(np.vdot(rhs, precondition(rhs)))
        # A rough solution will do, since the model is then estimated anew.
        return solve(multiply, rhs, precondition, tolerance, _CG_STEPS)[0][0]

    for nugget in NUGGETS["changes" if of_changes else "levels"]:
        drift = values.mean(axis=-1, keepdims=True)
        means += drift
        values -= drift
        values.reshape(-1)[gaps.flat] += correction(
            _Precision(values, of_changes, nugget)
        )
        step_done()
    values += means
