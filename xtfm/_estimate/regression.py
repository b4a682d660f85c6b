"""The scores of a period from its observed cells. *Scores* are factors in orthonormal bases.

They are those of least squares, unless the gaps hide nearly all of some combination of
factors, as when a hub's main member reports late. Least squares would then blow a small
misfit up into a wild imputation, so that period is shrunk towards what the others show.

Blocks and their `gaps` are ``(periods, *cells)``. *Rows* are scores as ``(periods, factors)``.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._linalg.blocks import Array, by_period, fill_missing, zero_where
from xtfm._linalg.conjugate_gradients import largest_eigenvalues, solve
from xtfm._linalg.quadratic import period_batches, weighted_grams
from xtfm._linalg.tensor import expand, period_squares, project, widths

from .prior import TINY, Prior

#: A period is poorly observed if some combination of factors is seen this many times
#: less than the period's cells are, or if it has fewer than this many cells per factor.
_POORLY = 4.0
#: How fast the shrinkage grows beyond that.
_STEEPNESS = 4.0
#: The *anchor* is the weight of the zero in an ignored cell. It only stops the unseen signal
#: from drifting, and falls with the noise so that exact data is still fitted exactly.
_MAX_ANCHOR = 0.01
_ANCHOR_PER_NOISE = 0.1
#: Up to this many factors, a normal matrix for every period is the cheaper way.
_FEW_FACTORS = 40
#: Up to this many, it is for the poorly observed periods.
_SOME_FACTORS = 200
#: Up to this many, one matrix for all periods is formed.
_MANY_FACTORS = 1024
#: The Lanczos steps that tell a well observed period, and that measure a poorly observed one.
_SCREENING_STEPS = 5
_MEASURING_STEPS = 50
#: The limits of conjugate gradients.
_TOLERANCE = 1e-9
_MAX_STEPS = 2000
#: Between sweeps, a period with this share of its cells takes one long step.
_MOSTLY_OBSERVED = 0.6
#: The other periods then take this many steps of conjugate gradients.
_INEXACT_STEPS = 2


class Solution(NamedTuple):
    """Some periods' scores, and how they came about."""

    #: ``(periods, *ranks)``.
    scores: Array
    #: The periods whose scores lean on those of the others.
    is_shrunk: Array
    #: The seen share of each period's least seen combination of factors; NaN if unknown.
    least_seen: Array


def _n_observed(gaps: Array) -> Array:
    n_missing = np.array([np.count_nonzero(period) for period in gaps])
    return np.maximum(gaps[0].size - n_missing, 1)


def _selection(marks: Array) -> Array | slice:
    """Pick the marked periods, with no copy if that is all of them."""
    return slice(None) if marks.all() else marks


@dataclass(frozen=True)
class Regression:
    """Each period's regression on its cells' rows of the bases. Gaps are NaN."""

    bases: tuple[Array, ...]
    #: The cells that hold zeros, and are all but ignored.
    zero_weight: Array | None
    prior: Prior
    #: Without shrinkage no period is examined, and each takes one step, which suits a rough start.
    shrinks: bool = True

    @property
    def n_factors(self) -> int:
        """The product of the ranks."""
        return len(self.prior.mean)

    @property
    def anchor(self) -> float:
        """The weight of an ignored cell."""
        return float(
            np.clip(_ANCHOR_PER_NOISE * self.prior.unexplained, TINY, _MAX_ANCHOR)
        )

    def unseen(self, block: Array) -> Array:
        """Mark the values of a block that have no residual."""
        gaps = np.isnan(block)
        return gaps if self.zero_weight is None else gaps | self.zero_weight

    @cached_property
    def _complete(self) -> Array:
        """The normal matrix of a period with no gap."""
        normal = np.eye(self.n_factors)
        if self.zero_weight is not None:
            weights = (1 - self.anchor) * self.zero_weight[np.newaxis]
            normal -= weighted_grams(weights, self.bases)[0]
        return normal

    @cached_property
    def _whitener(self) -> Array | None:
        if self.zero_weight is None or self.n_factors > _MANY_FACTORS:
            return None
        return np.linalg.inv(np.linalg.cholesky(self._complete))

    def solve_complete(self, rhs: Array) -> Array:
        """Solve the normal equations of a complete period. `rhs` is ``(periods, factors)``.

        Above 1,024 factors the matrix is taken as the identity.
        """
        if self._whitener is None:
            return rhs
        return rhs @ self._whitener.T @ self._whitener

    def _rhs(self, block: Array) -> Array:
        return project(block, self.bases).reshape(len(block), -1)

    def _signal(self, scores: Array) -> Array:
        return expand(scores.reshape(-1, *widths(self.bases)), self.bases)

    def _normal_times(self, weights: Array, rows: Array) -> Array:
        """Multiply rows by the normal matrices of cells with these weights."""
        signal = self._signal(rows)
        signal *= weights
        return self._rhs(signal)

    def impute(self, block: Array, scores: Array) -> Array:
        """Give a block with the signal in its gaps and its cells of zero weight."""
        signal = self._signal(scores)
        if self.zero_weight is not None:
            block = block + signal * ((1 - self.anchor) * self.zero_weight)
        return fill_missing(block, signal)

    def _least_seen(self, gaps: Array, steps: int) -> Array:
        """Estimate each normal matrix's least eigenvalue, relative to that with no gap."""
        dtype = (
            np.float32 if steps == _SCREENING_STEPS else np.float64
        )  # Two digits will do.
        whitener, weights = self._whitener, gaps.astype(dtype)
        cast = replace(self, bases=tuple(basis.astype(dtype) for basis in self.bases))

        def lost_times(rows: Array) -> Array:
            rows = rows if whitener is None else rows @ whitener
            rows = cast._normal_times(weights, rows.astype(dtype))
            return rows if whitener is None else rows @ whitener.T

        return 1 - largest_eigenvalues(lost_times, len(gaps), self.n_factors, steps)

    def _shrinkage(self, least_seen: Array, gaps: Array) -> Array:
        """Give the share of the prior's penalty for each period: 0 if it is well observed."""
        n_cells, n_observed = gaps[0].size, _n_observed(gaps)
        enough = n_observed / n_cells / _POORLY
        # Penalties in units of independent noise. The less is seen, the more a systematic
        # misfit matters, up to all of the residuals acting at once.
        for_few_cells = np.clip(_POORLY * self.n_factors / n_observed - 1, 0.0, 1.0)
        for_hidden_factors = _STEEPNESS * (
            enough / np.maximum(least_seen, TINY * enough) - 1
        )
        penalty = np.maximum(for_few_cells, for_hidden_factors)
        return np.minimum(penalty * self.n_factors / n_cells, 1.0) * (
            n_observed < n_cells
        )

    def _equations(self, gaps: Array) -> tuple[Array, Array, Array]:
        """Give what the gaps take from the normal matrices, what is left, and the shrinkage.

        The first two are ``(periods, factors, factors)``.
        """
        lost = weighted_grams(gaps.astype(np.float64), self.bases)
        relative = normal = self._complete - lost
        if self._whitener is not None:
            relative = self._whitener @ normal @ self._whitener.T
        least_seen = _n_observed(gaps) / gaps[0].size / _POORLY
        try:  # This test is far cheaper than eigenvalues.
            np.linalg.cholesky(
                relative - by_period(least_seen, normal) * np.eye(self.n_factors)
            )
        except np.linalg.LinAlgError:
            least_seen = np.linalg.eigvalsh(relative)[:, 0]
        shrinkage = self._shrinkage(least_seen, gaps)
        if shrinkage.any():
            normal += by_period(shrinkage, normal) * self.prior.penalty
        return lost, normal, shrinkage

    def _solve_directly(self, block: Array, gaps: Array) -> tuple[Array, Array]:
        """Solve with each period's normal matrix. Give the rows and the shrinkage."""
        rhs, shrinkage = self._rhs(zero_where(gaps, block)), np.zeros(len(block))
        for batch in period_batches(len(block), widths(self.bases)):
            lost, normal, shrinkage[batch] = self._equations(gaps[batch])
            target = rhs[batch]
            if shrinkage[batch].any():
                pull = self.prior.penalize(self.prior.mean)
                target = target + np.outer(shrinkage[batch], pull)
            shrunk = np.linalg.solve(normal, target[..., np.newaxis])
            # Only the gaps are imputed from the shrunk scores, so what was seen counts whole.
            rhs[batch] += (lost @ shrunk)[..., 0]
        return self.solve_complete(rhs), shrinkage

    def _solve_iteratively(
        self, block: Array, gaps: Array, start: Array, shrinkage: Array, exact: bool
    ) -> Array:
        """Solve from some rows by conjugate gradients, which form no matrix."""
        weights: Array = (~gaps).astype(float)
        if self.zero_weight is not None:
            weights = weights * np.where(self.zero_weight, self.anchor, 1.0)

        def penalty(rows: Array) -> Array:
            if not shrinkage.any():
                return np.zeros(())
            return shrinkage[:, np.newaxis] * self.prior.penalize(rows)

        rhs = self._rhs(self.impute(block, start)) - start
        rows, converged = solve(
            lambda rows: self._normal_times(weights, rows) + penalty(rows),
            rhs - penalty(start - self.prior.mean),
            self.solve_complete,
            _TOLERANCE * np.sqrt(period_squares(start) + period_squares(rhs)),
            _MAX_STEPS if exact else _INEXACT_STEPS,
        )
        if exact and not converged:
            warn(
                ConvergenceWarning(
                    f"The factors of a period with missing values had not converged after "
                    f"{_MAX_STEPS} steps.",
                    "Pass lower ranks.",
                )
            )
        rows += start
        if shrinkage.any():
            rows += self.solve_complete(penalty(rows - self.prior.mean))
        return rows

    def _long_step(self, block: Array, rows: Array, shares: Array) -> Array:
        """Step towards least squares. The gaps have no residual, so make up for their share."""
        gradient = self._rhs(self.impute(block, rows)) - rows
        return (
            self.solve_complete(gradient)
            / np.maximum(shares, _MOSTLY_OBSERVED)[:, np.newaxis]
        )

    def solve(
        self, block: Array, last: Solution | None = None, exact: bool = True
    ) -> Solution:
        """Give a block's scores. Unless they are `exact`, they only improve on the `last` ones."""
        n_periods, n_factors, gaps = len(block), self.n_factors, np.isnan(block)
        shape, shrinkage = (n_periods, *widths(self.bases)), np.zeros(n_periods)
        least_seen = (
            np.full(n_periods, np.nan) if last is None else last.least_seen.copy()
        )
        if not gaps.any() and (self.zero_weight is None or n_factors <= _MANY_FACTORS):
            rows = self.solve_complete(self._rhs(block))
            return Solution(rows.reshape(shape), shrinkage > 0, least_seen)

        rows = np.zeros((n_periods, n_factors))
        if last is not None:
            rows[:] = last.scores.reshape(n_periods, -1)
        n_observed = _n_observed(gaps)
        shares = n_observed / gaps[0].size
        if not self.shrinks:
            rows += self._long_step(block, rows, shares)
            return Solution(rows.reshape(shape), shrinkage > 0, least_seen)

        is_new = np.isnan(least_seen).any()
        if n_factors <= _FEW_FACTORS:
            least_seen = np.zeros(n_periods)
        elif is_new:
            least_seen = self._least_seen(gaps, _SCREENING_STEPS)
        # A few steps overrate what is seen, so leave a margin.
        may_be_poor = (least_seen < 2 * shares / _POORLY) | (
            n_observed < _POORLY * n_factors
        )
        takes_one_step = ~may_be_poor & (shares >= _MOSTLY_OBSERVED) & (not exact)
        iterates = ~may_be_poor & ~takes_one_step

        if takes_one_step.any():
            at = _selection(takes_one_step)
            rows[at] += self._long_step(block[at], rows[at], shares[at])
        if iterates.any():
            at = _selection(iterates)
            rows[at] = self._solve_iteratively(
                block[at], gaps[at], rows[at], shrinkage[at], exact
            )
        if may_be_poor.any():
            at = _selection(may_be_poor)
            if n_factors <= _SOME_FACTORS:
                rows[at], shrinkage[at] = self._solve_directly(block[at], gaps[at])
            else:
                if is_new:
                    least_seen[at] = self._least_seen(gaps[at], _MEASURING_STEPS)
                shrinkage[at] = self._shrinkage(least_seen[at], gaps[at])
                rows[at] = self._solve_iteratively(
                    block[at], gaps[at], rows[at], shrinkage[at], True
                )
        return Solution(rows.reshape(shape), shrinkage > 0, least_seen)

    def covariances(self, noise: Array, gaps: Array) -> Array:
        """Give the scores' covariances, ``(periods, factors, factors)``, from the `noise`."""
        lost, normal, shrinkage = self._equations(gaps)
        inverse = np.linalg.inv(self._complete)
        to_gaps = inverse @ lost @ np.linalg.inv(normal)
        bread = inverse + to_gaps
        covariances = bread @ weighted_grams(noise, self.bases) @ bread.swapaxes(1, 2)
        if shrinkage.any():
            # What the prior stands in for is as uncertain as the scores vary.
            unseen = to_gaps @ self.prior.penalty @ to_gaps.swapaxes(1, 2)
            covariances += by_period(self.prior.noise * shrinkage**2, unseen) * unseen
        return covariances
