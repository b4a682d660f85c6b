"""The rank rules by name, and how one is applied to data with missing values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from operator import gt

from xtfm._estimate.iteration import run
from xtfm._estimate.lagged import LaggedMatrices, tipup, topup
from xtfm._estimate.methods import METHODS, Tuning
from xtfm._estimate.missing import after_two_sweeps, completed_for_ranks
from xtfm._linalg.blocks import Shape
from xtfm._linalg.tensor import replace_size
from xtfm._passes.moments import Moments
from xtfm._preprocess.sample import Sample

from .comparators import correlation_threshold, lagged_rule
from .ratios import (
    Ratio,
    RatioRule,
    Ridge,
    eigenvalue_ratio,
    growth_ratio,
    select_adaptively,
)
from .safeguard import apply_safeguard
from .selection import Selection, generous_ranks, iterate_ranks
from .walks import Periods
from .whitened import whitened_rule

#: The rule behind ``r="auto"``.
AUTO_RULE = "auto"
#: The rule behind a share of the variance, such as ``r=0.9``.
SHARE_RULE = "share"
#: The constant c of the ratio rules, if none is given.
DEFAULT_RIDGE = Ridge(share=1e-3)
#: One rough imputation is tried only if this share of the values is observed.
_MIN_OBSERVED_SHARE = 0.75
#: A real factor keeps this share of its expected eigenvalue if the imputation leaves it out.
_MIN_EIGENVALUE_SHARE = 0.75
#: The rule "auto" follows an eigengap past the default cap up to this rank.
_FURTHEST_RANK = 30


@dataclass(frozen=True)
class RuleOptions:
    """A rule's arguments."""

    r_max: Shape
    #: None stands for the adaptive choice.
    ridge: Ridge | None = DEFAULT_RIDGE
    lags: int = 1
    member_length: int = 0
    #: The rule behind ``r="auto"`` needs it.
    periods: Periods | None = None
    #: Whether `r_max` is the default, which the rule "auto" may pass.
    is_default_cap: bool = False


@dataclass(frozen=True)
class Rule:
    """A way to choose ranks."""

    #: Takes the moments of complete data, and its number of linearly independent periods.
    choose: Callable[[Moments, int, RuleOptions], Selection]
    arguments: tuple[str, ...] = ()
    has_safeguard: bool = False

    def select(self, sample: Sample, options: RuleOptions) -> Selection:
        """Apply the rule to a sample, which may have missing values."""
        selection, moments = self._within_cap(sample, options)
        if not self.has_safeguard:
            return selection
        hidden = selection.hidden_rank
        if options.is_default_cap and 0 < hidden <= _FURTHEST_RANK:
            # Every dim gets the room, since one dim's missing factors hide another's gap.
            wider = tuple(max(cap, rank_with_room(hidden)) for cap in options.r_max)
            lifted = replace(options, r_max=wider)
            further, its_moments = self._within_cap(sample, lifted)
            if any(map(gt, further.ranks, options.r_max)):
                selection, moments, options = further, its_moments, lifted
        if moments is None:
            moments = completed_for_ranks(sample, selection.ranks)
        assert options.periods is not None
        return apply_safeguard(
            selection, sample, moments, options.r_max, options.periods
        )

    def _within_cap(
        self, sample: Sample, options: RuleOptions
    ) -> tuple[Selection, Moments | None]:
        """Give the ranks, and the moments that they were read from if those are at hand."""

        def choose(moments: Moments) -> Selection:
            return self.choose(moments, sample.n_free, options)

        if not sample.imputes:
            moments = sample.initial_moments()
            return choose(moments), moments
        rough = _after_rough_imputation(sample, choose, options.r_max)
        return rough or (_alternate_with_imputation(sample, choose), None)


def rank_with_room(rank: int) -> int:
    """Give a cap under which a rule can choose this rank, and see past it."""
    return rank + 2


def _observed_share(sample: Sample) -> float:
    return sample.n_observed / (sample.n_observed + sample.n_gaps)


def _halve_rank(ranks: Shape, dim: int) -> Shape:
    return replace_size(ranks, dim, ceil(ranks[dim] / 2))


def _after_rough_imputation(
    sample: Sample, choose: Callable[[Moments], Selection], r_max: Shape
) -> tuple[Selection, Moments] | None:
    """Impute once at high ranks, unless much is missing or that may have made a factor."""
    cells = sample.preprocessing.cells
    has_unobserved_cells = cells.zero_weight is not None or cells.n_always_imputed
    if has_unobserved_cells or _observed_share(sample) < _MIN_OBSERVED_SHARE:
        return None
    caps = generous_ranks(r_max, sample.raw.sizes)
    imputation = after_two_sweeps(sample, caps).imputation
    assert imputation is not None
    moments = imputation.completed()
    selection = choose(moments)
    if _has_spurious_factor(sample, moments, selection.ranks):
        return None
    return selection, moments


def _has_spurious_factor(sample: Sample, moments: Moments, ranks: Shape) -> bool:
    """Say whether some dim's last eigenvalue collapses if the imputation leaves it out.

    That of a real factor falls only by the square of the observed share. One that a block of
    imputed values made nearly vanishes.
    """
    spectra = run(METHODS["projected"], moments, ranks, Tuning()).spectra
    least_share = _MIN_EIGENVALUE_SHARE * _observed_share(sample) ** 2
    for dim, rank in enumerate(ranks):
        if rank > 1:
            halved = after_two_sweeps(sample, _halve_rank(ranks, dim))
            remaining = halved.spectra[dim].values[rank - 1 : rank].sum()
            if remaining < least_share * spectra[dim].values[rank - 1]:
                return True
    return False


def _alternate_with_imputation(
    sample: Sample, choose: Callable[[Moments], Selection]
) -> Selection:
    """Impute at the rule's ranks and apply the rule again, until the ranks converge."""

    @cache
    def imputed_at(ranks: Shape) -> Selection:
        return choose(completed_for_ranks(sample, ranks))

    first = choose(sample.initial_moments())
    start = first.ranks
    # A block of missing values can double the ranks, and imputing at those confirms them.
    if sample.preprocessing.cells.zero_weight is not None or any(
        rank > 1 and imputed_at(_halve_rank(start, dim)).ranks[dim] < rank
        for dim, rank in enumerate(start)
    ):
        start = _grow_ranks(imputed_at, len(start))
    selection = iterate_ranks(lambda ranks: imputed_at(ranks).by_dim, start)
    last = imputed_at(selection.ranks)
    return replace(
        selection,
        oscillation=selection.oscillation or last.oscillation,
        outlier_periods=first.outlier_periods,
        hidden_rank=max(first.hidden_rank, last.hidden_rank),
    )


def _grow_ranks(imputed_at: Callable[[Shape], Selection], n_dims: int) -> Shape:
    """Raise ranks from 1 until the rule finds no more factors than the imputation has."""
    ranks = (1,) * n_dims
    while True:
        next_shares = {
            dim: choice.eigenvalues[ranks[dim]] / choice.eigenvalues.sum()
            for dim, choice in enumerate(imputed_at(ranks).by_dim)
            if choice.rank > ranks[dim]
        }
        if not next_shares:
            return ranks
        dim = max(next_shares, key=next_shares.__getitem__)
        ranks = replace_size(ranks, dim, ranks[dim] + 1)


def _by_ratio(ratio: Ratio, projected: bool) -> Rule:
    def choose(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
        def make_rule(sample: Moments) -> RatioRule:
            return RatioRule(sample, options.r_max, ratio, projected, n_free)

        if options.ridge is None:
            return select_adaptively(moments, make_rule)
        return make_rule(moments).select(options.ridge)

    return Rule(choose, ("c",))


def _by_correlation(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
    return correlation_threshold(moments.panel, options.r_max)


def _by_whitening(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
    return whitened_rule(moments, options.r_max, n_free)


def _by_lags(matrices: LaggedMatrices, by_ratio: bool, iterated: bool) -> Rule:
    def choose(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
        tuning = Tuning(lags=options.lags, member_length=options.member_length)
        return lagged_rule(moments, options.r_max, matrices, tuning, by_ratio, iterated)

    return Rule(choose, ("lags",))


RULES = {
    "pe-gr": _by_ratio(growth_ratio, projected=True),
    "pe-er": _by_ratio(eigenvalue_ratio, projected=True),
    "ie-er": _by_ratio(eigenvalue_ratio, projected=False),
    "whitened": Rule(_by_whitening),
    AUTO_RULE: Rule(_by_whitening, has_safeguard=True),
    "tcorth": Rule(_by_correlation),
    **{
        f"{prefix}{source}-{criterion}": _by_lags(
            matrices, criterion == "er", prefix == "i"
        )
        for criterion in ("er", "ic")
        for prefix in ("", "i")
        for source, matrices in (("tip", tipup), ("top", topup))
    },
}
