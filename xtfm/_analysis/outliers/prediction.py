"""Predicting each value from all the others.

The model is Gaussian, and its precision is the Kronecker product of a matrix for each dim and
that of one autoregression for time. So it needs no ranks. docs/formulas.md has the formulas.
"""

from dataclasses import dataclass
from functools import reduce
from math import ceil
from typing import Any

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array, spans
from xtfm._linalg.conjugate_gradients import solve
from xtfm._linalg.tensor import contract, cross, fibres

#: More lags found no more errors, even in monthly data.
_MOST_LAGS, _PERIODS_PER_LAG = 4, 6
#: A longer dim is cut into independent runs of labels, so that the work stays linear.
_LONGEST_RUN = 256
#: Noise that is added to every direction of a dim, and of time, as a share of the variance.
_NUGGET, _TIME_NUGGET = 1e-3, 1e-5
_SWEEPS, _STEPS, _TOLERANCE = 2, 8, 1e-6


@dataclass(frozen=True)
class _AlongTime:
    """The banded precision of an autoregression that is run forwards and backwards."""

    matrix: Any

    @classmethod
    def of(cls, values: Array, weighted: Array) -> "_AlongTime":
        from scipy.sparse import diags_array

        n_time = len(values)
        lags = int(np.clip(n_time // _PERIODS_PER_LAG, 1, _MOST_LAGS))
        left, right = values.reshape(n_time, -1), weighted.reshape(n_time, -1)
        moments, n_rows = np.zeros((lags + 1, lags + 1)), n_time - lags
        for lag in range(lags + 1):
            products = np.vecdot(left[lag:], right[: n_time - lag]).astype(float)
            for first in range(lags + 1 - lag):
                total = products[first : first + n_rows].sum()
                moments[first, first + lag] = moments[first + lag, first] = total
        moments = moments + moments[::-1, ::-1]
        moments += (_TIME_NUGGET * moments[0, 0] or 1.0) * np.eye(lags + 1)
        taps = np.r_[1, -np.linalg.solve(moments[1:, 1:], moments[1:, 0])]
        forwards, backwards = (
            diags_array(list(own), offsets=range(lags + 1), shape=(n_rows, n_time))
            for own in (taps[::-1], taps)
        )
        matrix = forwards.T @ forwards + backwards.T @ backwards
        return cls(matrix.tocsr().astype(values.dtype))

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def multiply(self, values: Array) -> Array:
        return (self.matrix @ values.reshape(len(values), -1)).reshape(values.shape)


@dataclass(frozen=True)
class _AlongDim:
    """A dim's precision, as a matrix for each run of its labels."""

    dim: int
    runs: list[slice]
    matrices: list[Array]

    @classmethod
    def of(cls, values: Array, weighted: Array, dim: int) -> "_AlongDim":
        left, right = fibres(values, dim), fibres(weighted, dim)
        size = left.shape[1]
        runs = spans(0, size, ceil(size / ceil(size / _LONGEST_RUN)))
        matrices = []
        for run in runs:
            moments = cross(left[:, run], right[:, run], 0).astype(float)
            variances, vectors = np.linalg.eigh(moments + moments.T)
            variances = np.maximum(variances, 0)
            # The more labels there are for each fibre, the less the estimate is trusted.
            doubt = len(moments) / (values.size / size)
            variances = variances / (variances.mean() or 1.0) + _NUGGET + doubt
            matrices.append((vectors / variances @ vectors.T).astype(values.dtype))
        return cls(dim, runs, matrices)

    def diagonal(self) -> Array:
        return np.concatenate([matrix.diagonal() for matrix in self.matrices])

    def multiply(self, values: Array) -> Array:
        if len(self.runs) == 1:
            return contract(values, self.matrices[0], self.dim)
        view = fibres(values, self.dim)
        product = np.empty_like(view)
        for run, matrix in zip(self.runs, self.matrices, strict=True):
            product[:, run] = contract(view[:, run], matrix, 0)
        return product.reshape(values.shape)


def _through(parts: list[_AlongTime | _AlongDim], values: Array) -> Array:
    stop_if_abandoned()
    for part in parts:
        values = part.multiply(values)
    return values


class Predictor:
    """The model of an array that is centred, has no gaps, and has cells of a like scale."""

    def __init__(self, values: Array) -> None:
        parts: dict[int, _AlongTime | _AlongDim] = {}
        for axis in list(range(values.ndim)) * _SWEEPS:
            parts.pop(axis, None)
            weighted = _through(list(parts.values()), values)
            parts[axis] = (
                _AlongDim.of(values, weighted, axis - 1)
                if axis
                else _AlongTime.of(values, weighted)
            )
        self._parts = list(parts.values())
        self._diagonal = reduce(np.multiply.outer, [x.diagonal() for x in self._parts])

    def predictions(self, values: Array) -> Array:
        """Give each value's mean, given all the others."""
        misses = _through(self._parts, values)
        misses /= self._diagonal
        return np.subtract(values, misses, out=misses)

    def refill(self, values: Array, holes: Array) -> None:
        """Move the marked values towards their mean given the unmarked ones, in place."""
        at = np.flatnonzero(holes)
        diagonal = self._diagonal.take(at)

        def spread(direction: Array) -> Array:
            whole = np.zeros(values.size, values.dtype)
            whole[at] = direction[0]
            return whole.reshape(values.shape)

        moves, _ = solve(
            lambda x: _through(self._parts, spread(x)).take(at)[np.newaxis],
            -_through(self._parts, values).take(at)[np.newaxis],
            lambda residual: residual / diagonal,
            _TOLERANCE,
            _STEPS,  # A rough solution will do, since the next round starts from it.
        )
        values.reshape(-1)[at] += moves[0]
