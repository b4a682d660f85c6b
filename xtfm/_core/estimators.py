"""The estimators of the loading spaces, as a table of steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .moments import Moments
from .symmetric import Spectrum, tops
from .tensor import Array, Shape

Spectra = list[Spectrum]


@dataclass(frozen=True)
class Estimate:
    """The final spectra, and those that the method started from."""

    spectra: Spectra
    initial: Spectra
    n_iter: int = 0
    converged: bool = True


def bases_of(spectra: Sequence[Spectrum]) -> list[Array]:
    """Give the eigenvectors of each spectrum."""
    return [spectrum.vectors for spectrum in spectra]


def _initial(moments: Moments, ranks: Shape) -> Estimate:
    spectra = tops(moments.grams(), ranks)
    return Estimate(spectra, spectra)


def _projected(moments: Moments, ranks: Shape) -> Estimate:
    initial = tops(moments.grams(), ranks)
    return Estimate(tops(moments.projected(bases_of(initial)), ranks), initial, 1)


METHODS: dict[str, Callable[[Moments, Shape], Estimate]] = {
    "initial": _initial,
    "projected": _projected,
}
