"""The rank rules by name, and how one is applied to data with gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import ceil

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
from .safeguard import safeguarded
from .selection import Selection, generous_ranks, settle
from .whitened import whitened_rule

#: The rules behind ``r="auto"`` and behind a share of variance.
AUTO_RULE, SHARE_RULE = "auto", "share"
DEFAULT_RIDGE = Ridge(share=1e-3)
#: A hasty fill needs this share of the values, and each last eigenvalue to keep that one.
_MOSTLY_SEEN, _KEPT = 0.75, 0.75


@dataclass(frozen=True)
class RuleOptions:
    """A rule's arguments."""

    r_max: Shape
    #: None stands for the adaptive choice.
    ridge: Ridge | None = DEFAULT_RIDGE
    lags: int = 1
    member_length: int = 0


@dataclass(frozen=True)
class Rule:
    """A way to read ranks from complete data with so many independent periods."""

    judge: Callable[[Moments, int, RuleOptions], Selection]
    arguments: tuple[str, ...] = ()
    keeps_patterns: bool = False

    def select(self, sample: Sample, options: RuleOptions) -> Selection:
        """Apply the rule."""
        moments: Moments | None = None
        if not sample.imputes:
            selection = self.judge(
                moments := sample.initial_moments(), sample.n_free, options
            )
        elif hasty := self._on_a_hasty_fill(sample, options):
            selection, moments = hasty
        else:
            selection = self._with_gaps(sample, options)
        if not self.keeps_patterns:
            return selection
        if moments is None:
            moments = completed_for_ranks(sample, selection.ranks)
        return safeguarded(selection, moments, options.r_max)

    def _on_a_hasty_fill(
        self, sample: Sample, options: RuleOptions
    ) -> tuple[Selection, Moments] | None:
        """Judge one fill at the cap, unless the gaps are many or may have made a factor."""
        has_land = (
            sample.preprocessing.cells.zero_weight is not None
            or sample.preprocessing.cells.n_always_imputed
        )
        if has_land or _seen(sample) < _MOSTLY_SEEN:
            return None
        caps = generous_ranks(options.r_max, sample.raw.sizes)
        fill = after_two_sweeps(sample, caps).imputation
        assert fill is not None
        selection = self.judge(moments := fill.completed(), sample.n_free, options)
        is_doubtful = _loses_a_factor(sample, moments, selection.ranks)
        return None if is_doubtful else (selection, moments)

    def _with_gaps(self, sample: Sample, options: RuleOptions) -> Selection:
        """Fill the missing values from the rule's ranks, until those stand."""

        @cache
        def filled_at(ranks: Shape) -> Selection:
            return self.judge(
                completed_for_ranks(sample, ranks), sample.n_free, options
            )

        first = self.judge(sample.initial_moments(), sample.n_free, options)
        start = first.ranks
        if sample.preprocessing.cells.zero_weight is not None or _is_inflated(
            filled_at, start
        ):
            start = _grown(filled_at, len(start))
        selection = settle(lambda ranks: filled_at(ranks).verdicts, start)
        last = filled_at(selection.ranks)
        return replace(
            selection, cycle=selection.cycle or last.cycle, outlying=first.outlying
        )


def _seen(sample: Sample) -> float:
    return sample.n_observed / (sample.n_observed + sample.n_gaps)


def _loses_a_factor(sample: Sample, moments: Moments, ranks: Shape) -> bool:
    """Say whether some dim's last eigenvalue falls if the gaps are filled without it.

    A real one loses only the gaps' share, twice. One that a block of gaps made all but goes.
    """
    spectra = run(METHODS["projected"], moments, ranks, Tuning()).spectra
    least = _KEPT * _seen(sample) ** 2
    for dim, rank in enumerate(ranks):
        if rank > 1:
            halved = after_two_sweeps(sample, replace_size(ranks, dim, ceil(rank / 2)))
            left = halved.spectra[dim].values[rank - 1 : rank].sum()
            if left < least * spectra[dim].values[rank - 1]:
                return True
    return False


def _is_inflated(filled_at: Callable[[Shape], Selection], ranks: Shape) -> bool:
    """Say whether a fill at half of some rank shows the rule fewer factors there.

    A block of missing values can double the ranks, and a fill at those confirms them.
    """
    return any(
        filled_at(replace_size(ranks, dim, ceil(rank / 2))).ranks[dim] < rank
        for dim, rank in enumerate(ranks)
        if rank > 1
    )


def _grown(filled_at: Callable[[Shape], Selection], order: int) -> Shape:
    """Find the least ranks whose fill shows the rule no more factors than it has."""
    ranks = (1,) * order
    while short := [k for k in range(order) if filled_at(ranks).ranks[k] > ranks[k]]:
        verdicts = filled_at(ranks).verdicts
        dim = max(
            short,
            key=lambda k: (
                verdicts[k].eigenvalues[ranks[k]] / verdicts[k].eigenvalues.sum()
            ),
        )
        ranks = replace_size(ranks, dim, ranks[dim] + 1)
    return ranks


def _by_ratio(ratio: Ratio, projected: bool) -> Rule:
    def judge(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
        def make_rule(part: Moments) -> RatioRule:
            return RatioRule(part, options.r_max, ratio, projected, n_free)

        if options.ridge is None:
            return select_adaptively(moments, make_rule)
        return make_rule(moments).select(options.ridge)

    return Rule(judge, ("c",))


def _by_correlation(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
    return correlation_threshold(moments.panel, options.r_max)


def _by_whitening(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
    return whitened_rule(moments, options.r_max, n_free)


def _by_lags(matrices: LaggedMatrices, by_ratio: bool, iterated: bool) -> Rule:
    def judge(moments: Moments, n_free: int, options: RuleOptions) -> Selection:
        return lagged_rule(
            moments,
            options.r_max,
            matrices,
            Tuning(lags=options.lags, member_length=options.member_length),
            by_ratio=by_ratio,
            iterated=iterated,
        )

    return Rule(judge, ("lags",))


RULES = {
    "pe-gr": _by_ratio(growth_ratio, projected=True),
    "pe-er": _by_ratio(eigenvalue_ratio, projected=True),
    "ie-er": _by_ratio(eigenvalue_ratio, projected=False),
    "whitened": Rule(_by_whitening),
    AUTO_RULE: Rule(_by_whitening, keeps_patterns=True),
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
