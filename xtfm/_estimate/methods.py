"""The estimators of the loading spaces. Each is a start and a step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUNDING, Spectrum, Symmetric, tops, weighted_sum
from xtfm._linalg.tensor import unfolded, widths
from xtfm._passes.moments import Moments, grams, projected_panel

from .huber import weighted_moments
from .lagged import LaggedMatrices, Lags, tipup, topup

Spectra = list[Spectrum]
Bases = Sequence[Array]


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


#: Each sweep of imputation costs some passes, and sampling error is far above this.
IMPUTATION_TOL = 1e-6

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
    #: Whether it is so near least squares that missing values may be filled by that, once.
    takes_a_settled_fill: bool = False

    @property
    def takes_a_rough_start(self) -> bool:
        """Whether it projects on its start, and has no other use for the Gram matrices."""
        return self.start is _initial and self.step is not None and self.after is None

    @property
    def iterates(self) -> bool:
        """Whether the step is repeated until the spaces stop moving."""
        return "max_iter" in self.arguments

    @property
    def uses_lags(self) -> bool:
        """Whether the order of periods matters."""
        return "lags" in self.arguments


def bases_of(spectra: Sequence[Spectrum]) -> list[Array]:
    """Give the eigenvectors of each spectrum."""
    return [spectrum.vectors for spectrum in spectra]


def _initial(moments: Moments, ranks: Shape, options: Tuning) -> Spectra:
    return tops(moments.grams(), ranks)


def _lagged_start(
    matrices: LaggedMatrices, moments: Moments, ranks: Shape, options: Tuning
) -> Spectra:
    return tops(matrices(moments.panel, moments.dims, options.pairs), ranks)


def _project_all(moments: Moments, bases: Bases, options: Tuning) -> Spectra:
    return tops(moments.projected(bases), widths(bases))


def _project_jointly(moments: Moments, bases: Bases, options: Tuning) -> Spectra:
    """Treat all the other dims as one, and project on its leading eigenvectors."""
    panel, ranks = moments.panel, widths(bases)

    def spectrum(dim: int) -> Spectrum:
        sizes = panel.sizes[dim], prod(panel.sizes) // panel.sizes[dim]
        matrices = panel.mapped(lambda block, _: unfolded(block, dim), sizes)
        others = grams(matrices, [1], moments.scale)[0].top(prod(ranks) // ranks[dim])
        part = projected_panel(matrices, [bases[dim], others.vectors], 0)
        return grams(part, [0], moments.scale)[0].top(ranks[dim])

    return [spectrum(dim) for dim in moments.dims]


def _sweep(update: Update, moments: Moments, bases: Bases, options: Tuning) -> Spectra:
    """Update one dim at a time, each with the newest bases of the others."""
    bases, spectra = list(bases), []
    for dim in moments.dims:
        spectra.append(update(moments, bases, dim, options).top(bases[dim].shape[1]))
        bases[dim] = spectra[-1].vectors
    return spectra


def _least_squares(
    moments: Moments, bases: Bases, dim: int, options: Tuning
) -> Symmetric:
    return grams(projected_panel(moments.panel, bases, dim), [dim], moments.scale)[0]


def _debiased(moments: Moments, bases: Bases, dim: int, options: Tuning) -> Symmetric:
    """Subtract from ``M_k`` the noise that the part projected away reveals."""
    kept, whole = _least_squares(moments, bases, dim, options), moments.grams()[dim]

    def outside(matrix: Symmetric) -> float:
        return matrix.trace - float((bases[dim] * matrix.times(bases[dim])).sum())

    kept_noise = outside(kept)
    other_noise = outside(whole) - kept_noise
    if other_noise <= ROUNDING * whole.trace:
        return kept
    share = kept_noise / other_noise
    return weighted_sum(1 + share, kept, -share, whole, len(bases[dim]))


def _huber(moments: Moments, bases: Bases, dim: int, options: Tuning) -> Symmetric:
    return weighted_moments(moments, bases, dim)


def lagged_update(
    matrices: LaggedMatrices, moments: Moments, bases: Bases, dim: int, options: Tuning
) -> Symmetric:
    """Give a lag method's matrix for the data projected along the other dims."""
    part = projected_panel(moments.panel, bases, dim).cached()
    return matrices(part, [dim], options.pairs)[0]


ITERATION = ("tol", "max_iter")


def _lag_method(matrices: LaggedMatrices, iterated: bool) -> Method:
    start = partial(_lagged_start, matrices)
    if not iterated:
        return Method(start, None, ("lags",))
    step = partial(_sweep, partial(lagged_update, matrices))
    return Method(start, step, ("lags", *ITERATION))


_ITERATIVE = Method(
    _initial, partial(_sweep, _least_squares), ITERATION, has_inference=True
)
METHODS = {
    "initial": Method(_initial, has_inference=True),
    "projected": Method(
        _initial,
        _project_all,
        ("steps",),
        has_inference=True,
        takes_a_settled_fill=True,
    ),
    "joint": Method(
        _initial, _project_jointly, has_inference=True, takes_a_settled_fill=True
    ),
    "iterative": _ITERATIVE,
    "debiased": replace(_ITERATIVE, step=partial(_sweep, _debiased), after=_ITERATIVE),
    "huber": Method(_initial, partial(_sweep, _huber), ITERATION, weighs_periods=True),
    "tipup": _lag_method(tipup, iterated=False),
    "topup": _lag_method(topup, iterated=False),
    "itipup": _lag_method(tipup, iterated=True),
    "itopup": _lag_method(topup, iterated=True),
}
