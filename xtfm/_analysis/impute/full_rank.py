"""The most likely values of the gaps, if every factor is an autoregression.

No factor is left out. The data is turned by all eigenvectors of each dim, and each of the
resulting series is trusted as far as its own variance and autocorrelation warrant. That
gives a Gaussian model, whose conditional mean is found by conjugate gradients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from xtfm._base.threads import for_each
from xtfm._linalg.blocks import Array, spans
from xtfm._linalg.conjugate_gradients import solve
from xtfm._linalg.eigen import Dense, Implicit
from xtfm._linalg.tensor import contract, gram
from xtfm._passes.moments import grams
from xtfm._passes.panel import Panel

from .runs import Gaps

#: Noise that is added to every factor, as a share of their mean variance. It is lowered
#: step by step, or a label that is absent for long would keep its first fill.
#: The model of levels needs fewer steps, since it starts from the fill of that of changes.
NUGGETS = {"changes": (1, 0.2, 0.04, 0.008, 0.001), "levels": (0.1, 0.01, 0.001)}
_STEPS, _TOLERANCE = 10, 1e-2
_ORDER = 2
#: Autocorrelations are shrunk as if this many more periods had shown none.
_DOUBT = 15
_LONGEST_WHOLE, _LEADING, _ROUGH = 1024, 32, 1e-2
_CHUNK = 2**17


@dataclass(frozen=True)
class _Turn:
    """A dim's eigenvectors. Of a long dim only some, beside what they leave of each label."""

    vectors: Array

    @classmethod
    def of(cls, block: Array, dim: int) -> "_Turn":
        if block.shape[dim + 1] <= _LONGEST_WHOLE:
            return cls(np.linalg.eigh(gram(block, dim))[1])
        by_period = Panel.of(np.moveaxis(block[0], -1, 0))
        [matrix] = grams(by_period, [dim], 1.0)
        if isinstance(matrix, Dense):  # A few rough vectors cost far less than all.
            matrix = Implicit(
                matrix.matrix.__matmul__, len(matrix.matrix), matrix.trace
            )
        return cls(matrix.top(_LEADING, _ROUGH).vectors.astype(block.dtype))

    @property
    def size(self) -> int:
        length, count = self.vectors.shape
        return count if count == length else count + length

    def forward(self, block: Array, dim: int) -> Array:
        leading = contract(block, self.vectors, dim)
        if leading.shape == block.shape:
            return leading
        return np.concatenate(
            [leading, block - contract(leading, self.vectors.T, dim)], dim + 1
        )

    def back(self, block: Array, dim: int) -> Array:
        if self.size == len(self.vectors):
            return contract(block, self.vectors.T, dim)
        leading, rest = np.split(block, [self.vectors.shape[1]], dim + 1)
        return rest + contract(
            leading - contract(rest, self.vectors, dim), self.vectors.T, dim
        )


def _turned(
    source: Array, steps: Sequence[Callable[[Array, int], Array]], out: Array
) -> None:
    def turn(span: slice) -> None:
        block = np.ascontiguousarray(source[np.newaxis, ..., span])
        for dim, step in enumerate(steps):
            block = step(block, dim)
        out[..., span] = block[0]

    n_time = source.shape[-1]
    for_each(
        turn, spans(0, n_time, max(32, _CHUNK * n_time // source.size)), lambda _: None
    )


def _autoregressions(series: Array, nugget: float) -> tuple[Array, Array]:
    """Give the filter that whitens each row, by Burg's method, and what it leaves."""
    n_time = series.shape[1]
    variances = np.vecdot(series, series).astype(float) / n_time
    noise = nugget * variances.mean() + 1e-12
    filters, variances = np.ones((len(series), 1)), variances + noise
    for order in range(1, min(_ORDER, n_time - 1) + 1):
        lagged = [series[:, order - lag : n_time - lag] for lag in range(order + 1)]
        moments = np.array([[np.vecdot(a, b) for a in lagged] for b in lagged], float)
        ahead = np.pad(filters, ((0, 0), (0, 1)))
        behind = ahead[:, ::-1]
        across, *own = (
            np.einsum("si,ijs,sj->s", a, moments, b)
            for a, b in ((ahead, behind), (ahead, ahead), (behind, behind))
        )
        found = 2 * across / (sum(own) + 2 * (n_time - order) * noise)
        shrunk = found * n_time / (n_time + _DOUBT)
        filters = ahead - shrunk[:, np.newaxis] * behind
        variances = variances * np.maximum(1 - 2 * shrunk * found + shrunk**2, 1e-6)
    return filters, variances


class _Precision:
    """The inverse covariance of an array of levels, under a model of them or of their changes."""

    def __init__(self, values: Array, of_changes: bool, nugget: float) -> None:
        modelled = np.diff(values) if of_changes else values
        self._turns = [
            _Turn.of(modelled[np.newaxis], dim) for dim in range(values.ndim - 1)
        ]
        sizes = [turn.size for turn in self._turns]
        self._factors = np.empty((*sizes, values.shape[-1]), values.dtype)
        factors = self._factors[..., : modelled.shape[-1]]
        _turned(modelled, [turn.forward for turn in self._turns], factors)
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
        series = self._factors.reshape(-1, self._factors.shape[-1])[rows]
        predictors, n_time = self._predictors[rows], series.shape[1]
        # Between its own forecasts and backcasts, a series' ends need no rule of their own.
        reach = predictors.shape[1]
        padded = np.empty((len(series), n_time + 2 * reach), series.dtype)
        padded[:, reach : reach + n_time] = series
        for end in (padded, padded[:, ::-1]):
            for at in reversed(range(reach)):
                end[:, at] = np.vecdot(predictors, end[:, at + 1 : at + 1 + reach])
        series *= self._bands[0, rows]
        for lag in range(1, reach + 1):
            both = (
                padded[:, reach - lag :][:, :n_time]
                + padded[:, reach + lag :][:, :n_time]
            )
            both *= self._bands[lag, rows]
            series += both

    def multiply(self, values: Array, out: Array) -> Array:
        _turned(values, [turn.forward for turn in self._turns], self._factors)
        rows = spans(0, len(self._predictors), max(1, _CHUNK // values.shape[-1]))
        for_each(self._filter, rows, lambda _: None)
        _turned(self._factors, [turn.back for turn in self._turns], out)
        return out


def _bridges(gaps: Gaps) -> Callable[[Array], Array]:
    """Give the solver for a random walk in each series, which is nearly the model of changes."""
    from scipy.linalg.lapack import spttrf, spttrs

    dates = gaps.flat % gaps.n_time
    diagonal = np.float32(2) - (dates == 0) - (dates == gaps.n_time - 1)
    if len(diagonal) == 1:
        return lambda residual: residual
    factors = spttrf(diagonal, -gaps.joins_next.astype(np.float32))[:2]
    return lambda residual: spttrs(*factors, residual.T)[0].T


def refill(
    values: Array,
    gaps: Gaps,
    of_changes: bool,
    step_done: Callable[[], None],
) -> None:
    """Improve the values in the gaps, in place. They are in single precision, for speed."""
    precondition = _bridges(gaps) if of_changes else lambda residual: residual
    room, means = np.empty_like(values), np.zeros_like(values[..., :1])

    def at_gaps(precision: _Precision, source: Array) -> Array:
        return precision.multiply(source, room).reshape(1, -1).take(gaps.flat, axis=1)

    def improve(precision: _Precision) -> Array:
        def multiply(direction: Array) -> Array:
            room.fill(0)
            room.reshape(-1)[gaps.flat] = direction[0]
            return at_gaps(precision, room)

        sides = -at_gaps(precision, values)
        size = np.sqrt(np.vdot(sides, precondition(sides)))
        # A rough solution will do, since the model is then estimated anew.
        return solve(multiply, sides, precondition, _TOLERANCE * size, _STEPS)[0][0]

    for nugget in NUGGETS["changes" if of_changes else "levels"]:
        means += (drift := values.mean(axis=-1, keepdims=True))
        values -= drift
        values.reshape(-1)[gaps.flat] += improve(_Precision(values, of_changes, nugget))
        step_done()
    values += means
