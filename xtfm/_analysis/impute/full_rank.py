"""The most likely values of the gaps, if every factor is an autoregression.

No factor is left out. The data is rotated by all eigenvectors of each dim, and each of the
resulting series gets its own variance and autocorrelation. That gives a Gaussian model,
whose conditional mean is found by conjugate gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from xtfm._base.threads import for_each, stop_if_abandoned
from xtfm._linalg.blocks import Array, Shape, spans
from xtfm._linalg.tensor import contract, cross, gram

from .runs import Gaps

#: Conjugate gradients stop once a step is below this share of the gaps' standard deviation,
#: given all other values. A small residual would not do: it hides the errors of large holes.
_MIN_STEP = 0.02
#: The order of each factor's autoregression.
_AR_ORDER = 2
#: Autocorrelations are shrunk as if this many more periods had shown none.
_SHRINKAGE_PERIODS = 15
#: This many periods are summed in single precision.
_SUMMED_PERIODS = 128
#: A long dim is rotated by this many eigenvectors.
_N_LEADING = 32
#: Those are found roughly, by this many steps of subspace iteration.
_POWER_STEPS = 3
#: About this many values are worked on at a time, so that they stay in the cache.
_CHUNK_VALUES = 2**16
#: A thread takes about this many such chunks at once, since handing over work costs time.
_CHUNKS_PER_TASK = 4


class Schedule(NamedTuple):
    """How much work goes into one model."""

    of_changes: bool
    #: The most steps of conjugate gradients for each nugget. That is noise which is added to
    #: every factor, as a share of their mean variance. It is lowered in turn, or a label
    #: that is absent for long would keep its starting values.
    max_steps: dict[float, int]
    #: A dim up to this length is rotated by all of its eigenvectors.
    max_full_length: int = 1024


@dataclass(frozen=True)
class _Rotation:
    """The change of basis to a dim's eigenvectors, which are ``(p_k, count)``.

    A long dim has only its leading ones. Their scores are then followed by each label's
    residual, so that nothing is lost.
    """

    vectors: Array

    @classmethod
    def of(cls, values: Array, dim: int, max_full_length: int) -> "_Rotation":
        """Find the eigenvectors of `values`, which is ``(periods, p_1, ..., p_K)``."""
        if values.shape[dim + 1] <= max_full_length:
            return cls(np.linalg.eigh(gram(values, dim))[1])
        shape = (values.shape[dim + 1], _N_LEADING)
        basis = np.random.default_rng(0).standard_normal(shape, values.dtype)
        for _ in range(_POWER_STEPS):
            stop_if_abandoned()
            basis = np.linalg.qr(cross(values, contract(values, basis, dim), dim)).Q
        return cls(basis @ np.linalg.eigh(gram(contract(values, basis, dim), dim))[1])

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


def for_chunks(work: Callable[[slice], None], shape: Shape) -> None:
    """Run `work` on short spans of the first axis of an array, in threads."""
    chunks = spans(0, shape[0], max(1, _CHUNK_VALUES // prod(shape[1:])))
    # An even number of tasks keeps two cores busy to the end.
    n_tasks = 2 * ceil(len(chunks) / (2 * _CHUNKS_PER_TASK))

    def run(task: slice) -> None:
        for chunk in chunks[task]:
            work(chunk)

    for_each(run, spans(0, len(chunks), ceil(len(chunks) / n_tasks)))


def _lagged_products(series: Array, lag: int) -> Array:
    """Sum the products of each column with its own past. Long sums need double precision."""
    later, earlier = series[lag:], series[: len(series) - lag]
    total = np.zeros(series.shape[1])
    for span in spans(0, len(later), _SUMMED_PERIODS):
        total += np.einsum("ts,ts->s", later[span], earlier[span])
    return total


def _autoregressions(series: Array, nugget: float) -> tuple[Array, Array]:
    """Fit an autoregression to each column of ``(periods, series)``, by Burg's method.

    Give the whitening filters, ``(order + 1, series)``, and the innovations' variances.
    """
    n_time = len(series)
    max_order = min(_AR_ORDER, n_time - 1)
    products = [_lagged_products(series, lag) for lag in range(max_order + 1)]

    def moment(order: int, i: int, j: int) -> Array:
        """Sum the products at lags i and j, over the periods that have `order` lags."""
        lag, first = abs(i - j), min(i, j)
        ends = (*range(lag, order - first), *range(n_time - first, n_time))
        return products[lag] - sum(series[t] * series[t - lag] for t in ends)

    variances = products[0] / n_time
    noise = nugget * variances.mean() + 1e-12
    variances += noise
    filters = np.ones((1, series.shape[1]))
    for order in range(1, max_order + 1):
        lags = range(order + 1)
        moments = np.array([[moment(order, i, j) for i in lags] for j in lags])
        forward = np.vstack([filters, np.zeros_like(variances)])
        backward = forward[::-1]
        covariance, *squares = (
            np.einsum("is,ijs,js->s", a, moments, b)
            for a, b in ((forward, backward), (forward, forward), (backward, backward))
        )
        reflection = 2 * covariance / (sum(squares) + 2 * (n_time - order) * noise)
        shrunk = reflection * n_time / (n_time + _SHRINKAGE_PERIODS)
        filters = forward - shrunk * backward
        variances *= np.maximum(1 - 2 * shrunk * reflection + shrunk**2, 1e-6)
    return filters, variances


class _Precision:
    """The inverse covariance of an array of levels, under a model of them or of their changes."""

    def __init__(self, values: Array, schedule: Schedule, nugget: float) -> None:
        modelled = np.diff(values, axis=0) if schedule.of_changes else values
        self._rotations: list[_Rotation] = []
        for_each(
            lambda dim: _Rotation.of(modelled, dim, schedule.max_full_length),
            range(values.ndim - 1),
            self._rotations.append,
        )
        self._shape = values.shape
        self._sizes = [rotation.size for rotation in self._rotations]
        self._order = min(_AR_ORDER, len(modelled) - 1) + schedule.of_changes
        # The factors, between their own backcasts and forecasts, so that the ends of a
        # series need no rule of their own.
        shape = (len(values) + 2 * self._order, prod(self._sizes))
        self._padded = np.empty(shape, values.dtype)
        factors = self._factors(modelled.__getitem__, len(modelled))
        filters, variances = _autoregressions(factors, nugget)
        if schedule.of_changes:
            filters = np.diff(filters, axis=0, prepend=0, append=0)
        bands = [
            (filters[lag:] * filters[: len(filters) - lag]).sum(axis=0)
            for lag in range(len(filters))
        ]
        self._bands = (bands / variances).astype(values.dtype)
        self._predictors = -filters[1:].astype(values.dtype)

    def _factors(self, read: Callable[[slice], Array], n_time: int) -> Array:
        """Rotate the periods that `read` gives into the padded array: ``(periods, factors)``."""
        factors = self._padded[self._order :][:n_time]

        def rotate(span: slice) -> None:
            block = read(span)
            for dim, rotation in enumerate(self._rotations):
                block = rotation.forward(block, dim)
            factors[span] = block.reshape(len(block), -1)

        for_chunks(rotate, (n_time, *self._shape[1:]))
        return factors

    def multiply(
        self, read: Callable[[slice], Array], write: Callable[[slice, Array], None]
    ) -> None:
        """Rotate, multiply each factor by its banded precision, and rotate back.

        The array comes and goes a few periods at a time, so it need not be formed.
        """
        self._factors(read, self._shape[0])
        order = self._order
        for end in (self._padded, self._padded[::-1]):
            for t in reversed(range(order)):
                end[t] = (self._predictors * end[t + 1 : t + 1 + order]).sum(axis=0)

        def filter_and_rotate(span: slice) -> None:
            def shifted(lag: int) -> Array:
                return self._padded[order + lag :][span]

            block = shifted(0) * self._bands[0]
            neighbours = np.empty_like(block)
            for lag in range(1, order + 1):
                np.add(shifted(-lag), shifted(lag), out=neighbours)
                neighbours *= self._bands[lag]
                block += neighbours
            block = block.reshape(-1, *self._sizes)
            for dim, rotation in enumerate(self._rotations):
                block = rotation.back(block, dim)
            write(span, block)

        for_chunks(filter_and_rotate, self._shape)

    def cell_scales(self) -> Array:
        """Give about the root of the inverse diagonal, for each flat cell."""
        diagonal = self._bands[0].reshape(1, *self._sizes)
        for dim, rotation in enumerate(self._rotations):
            count = rotation.vectors.shape[1]
            scores, residuals = np.split(diagonal, [count], dim + 1)
            diagonal = contract(scores, rotation.vectors.T**2, dim)
            if residuals.size:
                diagonal += residuals
        return diagonal.ravel() ** -0.5


def _random_walk_solver(gaps: Gaps, order: Array) -> Callable[[Array], Array]:
    """Give the solver for a random walk in each series, which is nearly the model of changes.

    Its vectors, ``(gaps,)``, have the gaps in this order.
    """
    from scipy.linalg.lapack import spttrf, spttrs

    dates = gaps.periods
    diagonal = np.float32(2) - (dates == 0) - (dates == gaps.n_time - 1)
    if len(diagonal) == 1:
        return lambda residual: residual
    factors = spttrf(diagonal, -gaps.joins_next.astype(np.float32))[:2]

    def solve_walks(residual: Array) -> Array:
        by_series = np.empty_like(residual)
        by_series[order] = residual
        return spttrs(*factors, by_series, overwrite_b=True)[0].take(order)

    return solve_walks


def _descend(
    multiply: Callable[[Array], Array],
    residual: Array,
    precondition: Callable[[Array], Array],
    min_step: float,
    max_steps: int,
) -> Array:
    """Solve roughly by conjugate gradients, until a step is short. `residual` is overwritten."""
    solution, direction = np.zeros_like(residual), np.zeros_like(residual)
    previous = np.inf
    for _ in range(max_steps):
        preconditioned = precondition(residual)
        squared_norm = float(residual @ preconditioned)
        direction *= squared_norm / previous
        direction += preconditioned
        image = multiply(direction)
        curvature = float(direction @ image)
        if not (curvature > 0 and squared_norm > 0):
            break
        step = np.multiply(direction, squared_norm / curvature, out=preconditioned)
        solution += step
        if np.linalg.norm(step) < min_step:
            break
        image *= squared_norm / curvature
        residual -= image
        previous = squared_norm
    return solution


def update_gaps(
    values: Array, gaps: Gaps, schedule: Schedule, step_done: Callable[[], None]
) -> None:
    """Move the values in the gaps towards their conditional mean, in place.

    `values` is ``(periods, p_1, ..., p_K)``, in single precision for speed.
    """
    n_cells = values[0].size
    order = gaps.order_by_period
    positions = gaps.by_period(n_cells).take(order)
    firsts = positions.searchsorted(np.arange(len(values) + 1) * n_cells).tolist()
    cells = gaps.series.take(order)
    solver = _random_walk_solver(gaps, order) if schedule.of_changes else np.asarray
    means = np.zeros_like(values[0])

    def gaps_in(span: slice) -> tuple[slice, Array]:
        """Locate the gaps of some periods: among all gaps, and in those periods' values."""
        part = slice(firsts[span.start], firsts[span.stop])
        return part, positions[part] - span.start * n_cells

    def product_at_gaps(precision: _Precision, read: Callable[[slice], Array]) -> Array:
        product = np.empty(len(positions), values.dtype)

        def write(span: slice, block: Array) -> None:
            part, places = gaps_in(span)
            block.take(places, out=product[part], mode="clip")  # That needs no buffer.

        precision.multiply(read, write)
        return product

    def correction(precision: _Precision, max_steps: int) -> Array:
        def multiply(direction: Array) -> Array:
            def read(span: slice) -> Array:
                part, places = gaps_in(span)
                block = np.zeros_like(values[span])
                block.reshape(-1)[places] = direction[part]
                return block

            return product_at_gaps(precision, read)

        scales = precision.cell_scales().take(cells)

        def precondition(residual: Array) -> Array:
            solved = solver(scales * residual)
            return np.multiply(solved, scales, out=solved)

        rhs = -product_at_gaps(precision, values.__getitem__)
        min_step = _MIN_STEP * float(np.linalg.norm(scales))
        # A rough solution will do, since the model is then estimated anew.
        return _descend(multiply, rhs, precondition, min_step, max_steps)

    for nugget, max_steps in schedule.max_steps.items():
        drift = values.mean(axis=0)
        means += drift
        values -= drift
        values.reshape(-1)[positions] += correction(
            _Precision(values, schedule, nugget), max_steps
        )
        step_done()
    values += means
