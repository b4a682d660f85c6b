"""The algorithms of Barigozzi, He, Li and Trapani, by their numbers in the paper.

The paper is "Statistical inference for large-dimensional tensor factor model by iterative
projections". Period t is a ``p_1 x ... x p_K`` array, ``X_kt`` is its unfolding along dim k,
and p is the product of the lengths. A *basis* is a ``(p_k, r_k)`` matrix with orthonormal
columns: the paper's loadings over ``sqrt(p_k)``. Each function gives a `Spectrum` for each
dim, whose vectors are the new basis.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import TypeVar

from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH_TOL, Spectrum, Symmetric, top_eigenpairs
from xtfm._linalg.tensor import unfold_block, widths
from xtfm._passes.moments import Moments, NestedProjections, grams, projected_panel

Bases = Sequence[Array]
Spectra = list[Spectrum]
Choice = TypeVar("Choice")


def bases_of(spectra: Sequence[Spectrum]) -> list[Array]:
    """Give the eigenvectors of each spectrum."""
    return [spectrum.vectors for spectrum in spectra]


def initial_estimator(moments: Moments, ranks: Shape) -> Spectra:
    """Step 1 of every algorithm: the eigenvectors of ``G_k = sum_t X_kt X_kt' / (T p)``."""
    return top_eigenpairs(moments.grams(), ranks)


def algorithm_1(moments: Moments, bases: Bases) -> Spectra:
    """Give the projected estimator, from the initial one. It is the method "projected".

    The data is projected on the other dims' bases, which averages the noise away, and ``M_k``
    is the same matrix as ``G_k`` for what is left. Repeating this is Algorithm 4, which the
    option `steps` does.
    """
    return top_eigenpairs(moments.projected_grams(bases), widths(bases))


def algorithm_2(moments: Moments, bases: Bases) -> Spectra:
    """Project on the leading eigenvectors of the other dims as one. It is the method "joint"."""
    panel, ranks = moments.panel, widths(bases)

    def spectrum(dim: int) -> Spectrum:
        sizes = panel.sizes[dim], prod(panel.sizes) // panel.sizes[dim]
        unfoldings = panel.map_blocks(lambda block, _: unfold_block(block, dim), sizes)
        [of_others] = grams(unfoldings, [1], moments.scale)
        others = of_others.top(prod(ranks) // ranks[dim]).vectors
        projected = projected_panel(unfoldings, [bases[dim], others], 0)
        return grams(projected, [0], moments.scale)[0].top(ranks[dim])

    return [spectrum(dim) for dim in moments.dims]


def algorithm_3_start(moments: Moments, r_max: Shape) -> NestedProjections:
    """Begin the estimation of the ranks: project on the initial estimator at `r_max`."""
    return moments.nested_projections(
        bases_of(top_eigenpairs(moments.grams(), r_max, ROUGH_TOL))
    )


def algorithm_3_round(
    projections: NestedProjections,
    choose_rank: Callable[[Symmetric, int, Shape], Choice],
    ranks: Shape,
) -> list[Choice]:
    """Choose each dim's rank from its ``M_k`` at the last ranks; repeated until they stay."""
    dims = range(len(ranks))
    return [choose_rank(projections.matrix(ranks, dim), dim, ranks) for dim in dims]
