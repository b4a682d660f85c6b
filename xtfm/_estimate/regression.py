"""The scores of a period from its observed cells. *Scores* are factors in orthonormal bases.

They are those of least squares, unless the gaps hide nearly all of some combination of
factors, as when a hub's main member reports late. Least squares would then blow a small
misfit up into a wild fill, so that period is shrunk towards what the others show.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._linalg.blocks import Array, by_period, fill_missing, zero_where
from xtfm._linalg.conjugate_gradients import largest_eigenvalues, solve
from xtfm._linalg.quadratic import batches, weighted_grams
from xtfm._linalg.tensor import expand, period_squares, project, sum_of_squares, widths

from .prior import TINY, Prior

#: A period is poorly observed if some combination of factors is seen this many times
#: less than the period's cells are, or if it has fewer than this many cells per factor.
POORLY = 4.0
_STEEPNESS = 4.0
# The weight of the zero in an ignored cell. It only stops the unseen signal from
# drifting, and falls with the noise so that exact data is still fitted exactly.
_MAX_ANCHOR, _ANCHOR_PER_NOISE = 0.01, 0.1
#: Numbers of factors. Normal matrices are the cheaper way for every period up to the first,
#: and for poorly observed ones up to the second. One for all periods is formed up to the third.
_FEW, _SOME, MANY_FACTORS = 40, 200, 1024
#: Lanczos steps that tell a well observed period, and that measure a poorly observed one.
_SCREEN, _MEASURE = 5, 50
_TOLERANCE, _MAX_STEPS = 1e-9, 2000
#: Between sweeps, a period that is seen this much takes one long step, and others take a few.
MOSTLY, _ROUGH_STEPS = 0.6, 2


class Solution(NamedTuple):
    """Some periods' scores, and how they came about."""

    scores: Array
    #: The periods whose scores lean on those of the others.
    shrunk: Array
    #: The seen share of each period's least seen combination of factors; NaN if unknown.
    least: Array


def _n_seen(gaps: Array) -> Array:
    missing = np.array([np.count_nonzero(period) for period in gaps])
    return np.maximum(gaps[0].size - missing, 1)


def _where(marks: Array) -> Array | slice:
    """Pick the marked periods, with no copy if that is all of them."""
    return slice(None) if marks.all() else marks


@dataclass(frozen=True)
class Regression:
    """Each period's regression on its cells' rows of the bases. Gaps are NaN."""

    bases: tuple[Array, ...]
    #: Cells that hold zeros, and have next to no say.
    ignored: Array | None
    prior: Prior

    @property
    def anchor(self) -> float:
        """The weight of an ignored cell."""
        return float(
            np.clip(_ANCHOR_PER_NOISE * self.prior.unexplained, TINY, _MAX_ANCHOR)
        )

    def unseen(self, block: Array) -> Array:
        """Mark the values of a block that have no residual."""
        gaps = np.isnan(block)
        return gaps if self.ignored is None else gaps | self.ignored

    @cached_property
    def _whole(self) -> Array:
        """The normal matrix of a period with no gap."""
        whole = np.eye(len(self.prior.mean))
        if self.ignored is not None:
            weights = (1 - self.anchor) * self.ignored[np.newaxis]
            whole -= weighted_grams(weights, self.bases)[0]
        return whole

    @cached_property
    def _whitener(self) -> Array | None:
        if self.ignored is None or len(self.prior.mean) > MANY_FACTORS:
            return None
        return np.linalg.inv(np.linalg.cholesky(self._whole))

    def as_whole(self, sides: Array) -> Array:
        """Solve for periods with no gap, whose sides are rows; with very many factors, roughly."""
        return (
            sides
            if self._whitener is None
            else sides @ self._whitener.T @ self._whitener
        )

    def explained_squares(self, scores: Array) -> float:
        """Give what the scores of periods with no gap take off their observed cells' squares."""
        rows = scores.reshape(len(scores), -1)
        weighted = float(np.vdot(rows @ self._whole, rows))
        # The normal matrix also counts the ignored cells' zeros, at the anchor's weight.
        return weighted + self.anchor * (sum_of_squares(rows) - weighted) / (
            1 - self.anchor
        )

    def _sides(self, block: Array) -> Array:
        return project(block, self.bases).reshape(len(block), -1)

    def _weighted(self, weights: Array, scores: Array) -> Array:
        signal = expand(scores.reshape(-1, *widths(self.bases)), self.bases)
        signal *= weights
        return signal

    def filled(self, block: Array, scores: Array) -> Array:
        """Give a block with the signal in its gaps and ignored cells."""
        signal = expand(scores.reshape(-1, *widths(self.bases)), self.bases)
        if self.ignored is not None:
            block = block + signal * ((1 - self.anchor) * self.ignored)
        return fill_missing(block, signal)

    def _least_seen(self, gaps: Array, steps: int) -> Array:
        """Estimate each normal matrix's least eigenvalue, relative to that with no gap."""
        # A first look needs two digits.
        dtype = np.float32 if steps == _SCREEN else np.float64
        whitener, weights = self._whitener, gaps.astype(dtype)
        cast = replace(self, bases=tuple(basis.astype(dtype) for basis in self.bases))

        def lost(rows: Array) -> Array:
            rows = rows if whitener is None else rows @ whitener
            rows = cast._sides(cast._weighted(weights, rows.astype(dtype)))
            return rows if whitener is None else rows @ whitener.T

        return 1 - largest_eigenvalues(lost, len(gaps), len(self.prior.mean), steps)

    def _shrinkage(self, least: Array, gaps: Array) -> Array:
        """Give the share of the prior's penalty for each period: 0 if it is well seen."""
        size, cells, seen = len(self.prior.mean), gaps[0].size, _n_seen(gaps)
        enough = seen / cells / POORLY
        # Penalties in units of independent noise. The less is seen, the more a systematic
        # misfit matters, up to all of the residuals acting at once.
        times = np.maximum(
            np.clip(POORLY * size / seen - 1, 0.0, 1.0),
            _STEEPNESS * (enough / np.maximum(least, TINY * enough) - 1),
        )
        return np.minimum(times * size / cells, 1.0) * (seen < cells)

    def _equations(self, gaps: Array) -> tuple[Array, Array, Array]:
        """Give what the gaps take from the normal matrices, what is left, and shrinkage."""
        lost = weighted_grams(gaps.astype(np.float64), self.bases)
        relative = normal = self._whole - lost
        if self._whitener is not None:
            relative = self._whitener @ normal @ self._whitener.T
        least = _n_seen(gaps) / gaps[0].size / POORLY
        try:  # This test is far cheaper than eigenvalues.
            np.linalg.cholesky(
                relative - by_period(least, normal) * np.eye(lost.shape[1])
            )
        except np.linalg.LinAlgError:
            least = np.linalg.eigvalsh(relative)[:, 0]
        if (shrinkage := self._shrinkage(least, gaps)).any():
            normal += by_period(shrinkage, normal) * self.prior.penalty
        return lost, normal, shrinkage

    def _directly(self, block: Array, gaps: Array) -> tuple[Array, Array]:
        """Solve with each period's normal matrix. Give the scores and the shrinkage."""
        sides, shrinkage = self._sides(zero_where(gaps, block)), np.zeros(len(block))
        for at in batches(len(block), widths(self.bases)):
            lost, normal, shrinkage[at] = self._equations(gaps[at])
            drawn = sides[at]
            if shrinkage[at].any():
                drawn = drawn + np.outer(
                    shrinkage[at], self.prior.penalized(self.prior.mean)
                )
            # Only the gaps are filled from the shrunk scores, so what was seen counts whole.
            sides[at] += (lost @ np.linalg.solve(normal, drawn[..., np.newaxis]))[
                ..., 0
            ]
        return self.as_whole(sides), shrinkage

    def _iteratively(
        self, block: Array, gaps: Array, start: Array, shrinkage: Array, rough: bool
    ) -> Array:
        """Solve by conjugate gradients, which form no matrix."""
        weights: Array = (~gaps).astype(float)
        if self.ignored is not None:
            weights = weights * np.where(self.ignored, self.anchor, 1.0)

        def penalty(rows: Array) -> Array:
            if not shrinkage.any():
                return np.zeros(())
            return shrinkage[:, np.newaxis] * self.prior.penalized(rows)

        sides = self._sides(self.filled(block, start)) - start
        step, converged = solve(
            lambda rows: self._sides(self._weighted(weights, rows)) + penalty(rows),
            sides - penalty(start - self.prior.mean),
            self.as_whole,
            _TOLERANCE * np.sqrt(period_squares(start) + period_squares(sides)),
            _ROUGH_STEPS if rough else _MAX_STEPS,
        )
        if not (converged or rough):
            warn(
                ConvergenceWarning(
                    f"The factors of a period with missing values had not settled after "
                    f"{_MAX_STEPS} steps.",
                    "Pass lower ranks.",
                )
            )
        step += start
        return (
            step + self.as_whole(penalty(step - self.prior.mean))
            if shrinkage.any()
            else step
        )

    def solve(
        self, block: Array, last: Solution | None = None, rough: bool = False
    ) -> Solution:
        """Give a block's scores. A `rough` solution only improves on the `last` one."""
        n, size, gaps = len(block), len(self.prior.mean), np.isnan(block)
        shape, shrinkage = (n, *widths(self.bases)), np.zeros(n)
        least = np.full(n, np.nan) if last is None else last.least.copy()
        if not gaps.any() and (self.ignored is None or size <= MANY_FACTORS):
            return Solution(
                self.as_whole(self._sides(block)).reshape(shape), shrinkage > 0, least
            )
        seen = _n_seen(gaps)
        is_fresh = np.isnan(least).any()
        if is_fresh:
            least = np.zeros(n) if size <= _FEW else self._least_seen(gaps, _SCREEN)
        # A few steps overrate what is seen, so leave a margin.
        is_doubtful = (least * gaps[0].size < 2 * seen / POORLY) | (
            seen < POORLY * size
        )
        scores = (
            np.zeros((n, size)) if last is None else last.scores.reshape(n, -1).copy()
        )
        shares = seen / gaps[0].size
        is_quick = ~is_doubtful & (shares >= MOSTLY) & rough
        if is_quick.any():
            at = _where(is_quick)
            pull = self._sides(self.filled(block[at], scores[at])) - scores[at]
            scores[at] += self.as_whole(pull) / shares[at, np.newaxis]
        if (is_other := ~is_doubtful & ~is_quick).any():
            at = _where(is_other)
            scores[at] = self._iteratively(
                block[at], gaps[at], scores[at], shrinkage[at], rough
            )
        if is_doubtful.any():
            at = _where(is_doubtful)
            if size <= _SOME:
                scores[at], shrinkage[at] = self._directly(block[at], gaps[at])
            else:
                if is_fresh:
                    least[at] = self._least_seen(gaps[at], _MEASURE)
                shrinkage[at] = self._shrinkage(least[at], gaps[at])
                scores[at] = self._iteratively(
                    block[at], gaps[at], scores[at], shrinkage[at], False
                )
        return Solution(scores.reshape(shape), shrinkage > 0, least)

    def covariances(self, noise: Array, gaps: Array) -> Array:
        """Give the scores' covariances from the variance of each value."""
        lost, normal, shrinkage = self._equations(gaps)
        inverse = np.linalg.inv(self._whole)
        to_gaps = inverse @ lost @ np.linalg.inv(normal)
        bread = inverse + to_gaps
        covariances = bread @ weighted_grams(noise, self.bases) @ bread.swapaxes(1, 2)
        if shrinkage.any():
            # What the prior stands in for is as uncertain as the scores vary.
            unseen = to_gaps @ self.prior.penalty @ to_gaps.swapaxes(1, 2)
            covariances += by_period(self.prior.noise * shrinkage**2, unseen) * unseen
        return covariances
