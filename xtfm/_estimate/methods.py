"""The table of methods. Each estimates the loading spaces by a start and a step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from xtfm._linalg.blocks import Shape
from xtfm._linalg.eigen import ROUNDING, Symmetric, top_eigenpairs, weighted_sum
from xtfm._passes.moments import Moments, grams, projected_panel

from .huber import weighted_moments
from .lagged import LaggedMatrices, Lags, tipup, topup
from .projected import Bases, Spectra, algorithm_1, algorithm_2, initial_estimator

#: The arguments of a method that iterates. With missing values, every method does.
ITERATION = ("tol", "max_iter")
#: Each sweep of imputation costs some passes, and sampling error is far above this.
IMPUTATION_TOL = 1e-6


@dataclass(frozen=True)
class Tuning:
    """The arguments that some methods have, with their defaults."""

    steps: int = 1
    lags: int = 1
    tol: float = 1e-8
    max_iter: int = 200
    #: The length of an ensemble's members, across whose ends no lag reaches; else 0.
    member_length: int = 0

    @property
    def pairs(self) -> Lags:
        """The pairs of periods that a lag method takes."""
        return Lags(self.lags, self.member_length)


Start = Callable[[Moments, Shape, Tuning], Spectra]
Step = Callable[[Moments, Bases, Tuning], Spectra]
#: Gives the matrix whose leading eigenvectors replace one dim's basis.
Update = Callable[[Moments, Bases, int, Tuning], Symmetric]


@dataclass(frozen=True)
class Method:
    """An estimator. With `max_iter` it steps to convergence, else `steps` times."""

    start: Start
    step: Step | None = None
    arguments: tuple[str, ...] = ()
    #: A method that is run to its end first, to give the start.
    after: "Method | None" = None
    #: Whether the variance formulas cover it.
    has_inference: bool = False
    weighs_periods: bool = False

    @property
    def iterates(self) -> bool:
        """Whether the step is repeated until the spaces stop moving."""
        return "max_iter" in self.arguments

    @property
    def uses_lags(self) -> bool:
        """Whether the order of periods matters."""
        return "lags" in self.arguments


def _untuned(function: Callable[..., Spectra]) -> Callable[..., Spectra]:
    """Make a start or a step of a function that has nothing to tune."""
    return lambda moments, ranks_or_bases, _: function(moments, ranks_or_bases)


def _sweep(update: Update, moments: Moments, bases: Bases, tuning: Tuning) -> Spectra:
    """Update one dim at a time, each with the newest bases of the others."""
    bases, spectra = list(bases), []
    for dim in moments.dims:
        spectra.append(update(moments, bases, dim, tuning).top(bases[dim].shape[1]))
        bases[dim] = spectra[-1].vectors
    return spectra


def _least_squares(
    moments: Moments, bases: Bases, dim: int, tuning: Tuning
) -> Symmetric:
    return grams(projected_panel(moments.panel, bases, dim), [dim], moments.scale)[0]


def _debiased(moments: Moments, bases: Bases, dim: int, tuning: Tuning) -> Symmetric:
    """Subtract from ``M_k`` the noise that the part projected away reveals."""
    kept = _least_squares(moments, bases, dim, tuning)
    whole = moments.grams()[dim]

    def trace_outside_basis(matrix: Symmetric) -> float:
        return matrix.trace - float((bases[dim] * matrix.times(bases[dim])).sum())

    kept_noise = trace_outside_basis(kept)
    other_noise = trace_outside_basis(whole) - kept_noise
    if other_noise <= ROUNDING * whole.trace:
        return kept
    share = kept_noise / other_noise
    return weighted_sum(1 + share, kept, -share, whole, len(bases[dim]))


def _huber(moments: Moments, bases: Bases, dim: int, tuning: Tuning) -> Symmetric:
    return weighted_moments(moments, bases, dim)


def lagged_update(
    matrices: LaggedMatrices, moments: Moments, bases: Bases, dim: int, tuning: Tuning
) -> Symmetric:
    """Give a lag method's matrix for the data projected along the other dims."""
    projected = projected_panel(moments.panel, bases, dim).cache_if_small()
    return matrices(projected, [dim], tuning.pairs)[0]


def _lag_method(matrices: LaggedMatrices, iterated: bool) -> Method:
    def start(moments: Moments, ranks: Shape, tuning: Tuning) -> Spectra:
        return top_eigenpairs(
            matrices(moments.panel, moments.dims, tuning.pairs), ranks
        )

    if not iterated:
        return Method(start, None, ("lags",))
    step = partial(_sweep, partial(lagged_update, matrices))
    return Method(start, step, ("lags", *ITERATION))


_INITIAL = _untuned(initial_estimator)
LEAST_SQUARES = Method(
    _INITIAL, partial(_sweep, _least_squares), ITERATION, has_inference=True
)
#: It has the same limit. Short of that, its result does not depend on the order of the dims.
ITERATED_PROJECTION = Method(_INITIAL, _untuned(algorithm_1), ITERATION)

METHODS = {
    "initial": Method(_INITIAL, has_inference=True),
    "projected": Method(
        _INITIAL, _untuned(algorithm_1), ("steps",), has_inference=True
    ),
    "joint": Method(_INITIAL, _untuned(algorithm_2), has_inference=True),
    "iterative": LEAST_SQUARES,
    "debiased": replace(
        LEAST_SQUARES, step=partial(_sweep, _debiased), after=LEAST_SQUARES
    ),
    "huber": Method(_INITIAL, partial(_sweep, _huber), ITERATION, weighs_periods=True),
    "tipup": _lag_method(tipup, iterated=False),
    "topup": _lag_method(topup, iterated=False),
    "itipup": _lag_method(tipup, iterated=True),
    "itopup": _lag_method(topup, iterated=True),
}
