"""From checked data and options to all that a fit knows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from xtfm._base.arguments import RankRequest, Ranks
from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, say
from xtfm._estimate.iteration import Estimate
from xtfm._estimate.methods import METHODS, Tuning
from xtfm._estimate.missing import estimate
from xtfm._estimate.tuning import given_tuning, refuse_foreign, tuning_in_force
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.frame import factor_dim
from xtfm._linalg.blocks import MEGABYTE
from xtfm._options.modelling import FitOptions
from xtfm._preprocess.effects.step import AdditiveEffects
from xtfm._preprocess.labelled_data import LabelledData, PreparedData
from xtfm._ranks.choice import ChosenRanks, RankChoice, rank_choices

from .diagnosis import diagnose
from .last_pass import last_pass
from .record import Record, Settings
from .self_flows import warn_of_dense_self_flows, without_self_flows

#: The signal of sparse data is dense, and lazy above this size.
_SMALL_SIGNAL_BYTES = 256 * MEGABYTE
#: Each step is a pass, and this many take minutes on the smallest array.
_MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Fitter:
    """A method, a choice of ranks and the options, to fit any data with."""

    method: str
    ranks: RankChoice
    options: FitOptions

    @classmethod
    def of(
        cls,
        data: LabelledData,
        r: RankRequest,
        r_max: Ranks | None,
        method: str,
        options: FitOptions,
    ) -> "Fitter":
        """Check a call's arguments against each other and against its array."""
        [ranks] = rank_choices([r], r_max, data.frame)
        refuse_foreign(given_tuning(options), method, METHODS, options["missing"])
        fitter = cls(method, ranks, options)
        fitter.check(data)
        return fitter

    def check(self, data: LabelledData) -> None:
        """Refuse what shows before the first pass."""
        check_free_names(data.frame, [factor_dim(dim) for dim in data.frame.dims])
        if (steps := self.options["steps"] or 0) > _MAX_STEPS:
            raise InputError(
                say("{steps} is above the limit of {:,}.", _MAX_STEPS, steps=steps),
                say(
                    "Pass fewer, or leave it out and pass {method}, which stops once it converges.",
                    method="iterative",
                ),
            )
        if self.method == "joint":
            refuse_sparse(data.array, Argument("method", self.method))
        if METHODS[self.method].uses_lags:
            data.check_lags(self.options["lags"] or Tuning.lags, self.method)

    def fit(self, data: PreparedData) -> Record:
        """Give the whole fit, unrotated."""
        _, record = self._estimate(data)
        return record()

    def loading_spaces(self, data: PreparedData) -> Estimate:
        """Give the loading spaces alone, which saves the pass for the factors."""
        result, _ = self._estimate(data)
        return result

    def _estimate(self, data: PreparedData) -> tuple[Estimate, Callable[[], Record]]:
        """Choose the ranks, estimate, and warn of what is amiss.

        The last pass comes as a function, since only some warnings and callers need it.
        """
        in_force = tuning_in_force(self.method, self.options, data.sample.imputes)
        tuning = Tuning(**in_force, member_length=data.member_length)
        chosen = self.ranks.choose(data)
        ranks: tuple[int, ...] | None = chosen.ranks
        while ranks is not None:
            result = estimate(METHODS[self.method], data.sample, ranks, tuning)
            record = cache(partial(self._record, data, chosen, in_force, result))
            if self.ranks.share is None:
                break
            ranks = self.ranks.higher_ranks(
                result, record().settings.explained_variance_ratio
            )
        diagnose(data, self.method, tuning, result, record)
        return result, record

    def _record(
        self,
        data: PreparedData,
        chosen: ChosenRanks,
        tuning: dict[str, Any],
        result: Estimate,
    ) -> Record:
        sample, options = data.sample, self.options
        model, explained, by_means = last_pass(
            sample, result, METHODS[self.method].weighs_periods
        )
        if sample.raw.is_sparse:
            model = without_self_flows(data.frame, sample, model)
        else:
            warn_of_dense_self_flows(data.frame, sample)
        has_large_signal = 8 * sample.raw.n_values > _SMALL_SIGNAL_BYTES
        effects = sample.preprocessing.find(AdditiveEffects)
        standardize = options["standardize"]
        settings = Settings(
            method=self.method,
            rotation=None,
            kaiser=False,
            missing=sample.preprocessing.missing,
            options=tuning,
            rank_method=self.ranks.rule,
            converged=result.converged,
            n_iter=result.n_iter,
            explained_variance_ratio=explained,
            cell_means_share=by_means,
            n_gaps=sample.n_gaps,
            chunked=data.is_chunked or (sample.raw.is_sparse and has_large_signal),
            transformation=options["transformation"],
            effects=[] if effects is None else effects.names,
            rank_share=self.ranks.share,
            capped=list(chosen.capped),
            deseasonalize=options["deseasonalize"],
            detrend=options["detrend"],
            standardized_by=standardize if isinstance(standardize, str) else None,
            verdict=chosen.verdict.name,
            patterns_kept=list(chosen.verdict.patterns_kept),
            residual_share=chosen.verdict.residual_share,
            walk_autocorrelation=chosen.verdict.walk_autocorrelation,
            suspect=data.suspect,
        )
        return Record(data.frame, model, settings)
