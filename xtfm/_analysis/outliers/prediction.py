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

#: The highest order of the autoregression. More lags found no more errors, even in monthly data.
_MAX_LAGS = 4
#: It gets one lag for this many periods.
_PERIODS_PER_LAG = 6
#: A longer dim is cut into independent runs of labels, so that the work stays linear.
_LONGEST_RUN = 256
#: Noise that is added to every direction of a dim, as a share of the variance.
_NUGGET = 1e-3
#: The same for time.
_TIME_NUGGET = 1e-5
#: Each axis' precision is estimated this many times, given those of the others.
_SWEEPS = 2
#: The most steps of conjugate gradients in one imputation.
_CG_STEPS = 8
#: The residual at which they stop.
_CG_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _TimePrecision:
    """The banded precision of an autoregression that is run forwards and backwards."""

    matrix: Any

    @classmethod
    def of(cls, values: Array, weighted: Array) -> "_TimePrecision":
        """Estimate it from the values, and from their product with the other precisions."""
        from scipy.sparse import diags_array

        n_time = len(values)
        lags = int(np.clip(n_time // _PERIODS_PER_LAG, 1, _MAX_LAGS))
        left, right = values.reshape(n_time, -1), weighted.reshape(n_time, -1)
        moments = np.zeros((lags + 1, lags + 1))
        n_rows = n_time - lags
        for lag in range(lags + 1):
            products = np.vecdot(left[lag:], right[: n_time - lag]).astype(float)
            for first in range(lags + 1 - lag):
                total = products[first : first + n_rows].sum()
                moments[first, first + lag] = moments[first + lag, first] = total
        moments = moments + moments[::-1, ::-1]
        moments += (_TIME_NUGGET * moments[0, 0] or 1.0) * np.eye(lags + 1)
        taps = np.r_[1, -np.linalg.solve(moments[1:, 1:], moments[1:, 0])]
        forwards, backwards = (
            diags_array(list(band), offsets=range(lags + 1), shape=(n_rows, n_time))
            for band in (taps[::-1], taps)
        )
        matrix = forwards.T @ forwards + backwards.T @ backwards
        return cls(matrix.tocsr().astype(values.dtype))

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def multiply(self, values: Array) -> Array:
        return (self.matrix @ values.reshape(len(values), -1)).reshape(values.shape)


@dataclass(frozen=True)
class _DimPrecision:
    """A dim's precision, as a matrix for each run of its labels."""

    dim: int
    runs: list[slice]
    matrices: list[Array]

    @classmethod
    def of(cls, values: Array, weighted: Array, dim: int) -> "_DimPrecision":
        """Estimate it from the values, and from their product with the other precisions."""
        left, right = fibres(values, dim), fibres(weighted, dim)
        size = left.shape[1]
        runs = spans(0, size, ceil(size / ceil(size / _LONGEST_RUN)))
        matrices = []
        for run in runs:
            moments = cross(left[:, run], right[:, run], 0).astype(float)
            variances, vectors = np.linalg.eigh(moments + moments.T)
            variances = np.maximum(variances, 0)
            # The more labels there are for each fibre, the less the estimate is trusted.
            shrinkage = len(moments) / (values.size / size)
            variances = variances / (variances.mean() or 1.0) + _NUGGET + shrinkage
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


def _multiply_all(
    precisions: list[_TimePrecision | _DimPrecision], values: Array
) -> Array:
    stop_if_abandoned()
    for precision in precisions:
        values = precision.multiply(values)
    return values


class Predictor:
    """The model of an array of ``(periods, p_1, ..., p_K)``.

    The array must be centred, with no missing values, and with cells of a similar scale.
    """

    def __init__(self, values: Array) -> None:
        precisions: dict[int, _TimePrecision | _DimPrecision] = {}
        for axis in list(range(values.ndim)) * _SWEEPS:
            precisions.pop(axis, None)
            weighted = _multiply_all(list(precisions.values()), values)
            if axis == 0:
                precisions[axis] = _TimePrecision.of(values, weighted)
            else:
                precisions[axis] = _DimPrecision.of(values, weighted, axis - 1)
        self._precisions = list(precisions.values())
        diagonals = [precision.diagonal() for precision in self._precisions]
        self._diagonal = reduce(np.multiply.outer, diagonals)

    def predictions(self, values: Array) -> Array:
        """Give each value's mean, given all the others."""
        residuals = _multiply_all(self._precisions, values)
        residuals /= self._diagonal
        return np.subtract(values, residuals, out=residuals)

    def unshared_errors(self, errors: Array) -> Array:
        """Give the part of each error that the other errors of its period do not predict.

        Each dim predicts alone and the worst counts, so a wrong row does not excuse itself.
        """
        dims = [p for p in self._precisions if isinstance(p, _DimPrecision)]
        dims = [p for p in dims if errors.shape[p.dim + 1] > 1]
        worst = np.zeros_like(errors) if dims else errors
        for precision in dims:
            rest = fibres(precision.multiply(errors), precision.dim)
            rest /= precision.diagonal()[:, np.newaxis]
            rest = rest.reshape(errors.shape)
            np.copyto(worst, rest, where=abs(rest) > abs(worst))
        return worst

    def impute(self, values: Array, mask: Array) -> None:
        """Move the values where `mask` is true towards their mean given the others, in place."""
        positions = np.flatnonzero(mask)
        diagonal = self._diagonal.take(positions)

        def multiply(direction: Array) -> Array:
            whole = np.zeros(values.size, values.dtype)
            whole[positions] = direction[0]
            product = _multiply_all(self._precisions, whole.reshape(values.shape))
            return product.take(positions)[np.newaxis]

        moves, _ = solve(
            multiply,
            -_multiply_all(self._precisions, values).take(positions)[np.newaxis],
            lambda residual: residual / diagonal,
            _CG_TOLERANCE,
            _CG_STEPS,  # A rough solution will do, since the next round starts from it.
        )
        values.reshape(-1)[positions] += moves[0]
