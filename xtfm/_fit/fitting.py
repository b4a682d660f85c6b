"""From checked data and arguments to all that a fit knows."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from xtfm._base.messages import Argument
from xtfm._estimate.iteration import Estimate
from xtfm._estimate.methods import METHODS, Tuning
from xtfm._estimate.missing import estimate
from xtfm._estimate.tuning import tuning_in_force
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.frame import factor_dim
from xtfm._linalg.blocks import MEGABYTE
from xtfm._preprocess.labelled_data import LabelledData
from xtfm._ranks.choice import RankChoice

from .diagnosis import diagnose
from .last_pass import finish
from .record import Record, Settings
from .self_flows import without_self_flows

# The signal of sparse data is dense, and lazy above this size.
_SMALL_SIGNAL_BYTES = 256 * MEGABYTE


def fitted(
    data: LabelledData, choice: RankChoice, method: str, given: Mapping[str, Any]
) -> Record:
    """Give the whole fit, unrotated."""
    _, last_pass = _estimated(data, choice, method, given)
    return last_pass()


def loading_spaces(
    data: LabelledData, choice: RankChoice, method: str, given: Mapping[str, Any]
) -> Estimate:
    """Give the loading spaces alone, which saves the pass for the factors."""
    found, _ = _estimated(data, choice, method, given)
    return found


def _estimated(
    data: LabelledData, choice: RankChoice, method: str, given: Mapping[str, Any]
) -> tuple[Estimate, Callable[[], Record]]:
    """Choose the ranks, estimate, and warn of what is amiss.

    The last pass comes as a function, since only some warnings and callers need it.
    """
    frame, estimator = data.frame, METHODS[method]
    check_free_names(frame, [factor_dim(dim) for dim in frame.dims])
    if method == "joint":
        refuse_sparse(data.array, Argument("method", method))
    if estimator.uses_lags:
        data.check_lags(given.get("lags", Tuning.lags), method)
    tuning = tuning_in_force(method, given, data.sample.imputes)
    ranks, findings = choice.resolve(data)
    while True:
        found = estimate(
            estimator,
            data.sample,
            ranks,
            Tuning(**tuning, member_length=data.member_length),
        )
        last_pass = cache(
            partial(_record, data, choice, method, tuning, found, findings)
        )
        if choice.share is None:
            break
        higher = choice.raised(found, last_pass().settings.explained_variance_ratio)
        if higher is None:
            break
        ranks = higher
    diagnose(data, method, tuning, found, last_pass)
    return found, last_pass


def _record(
    data: LabelledData,
    choice: RankChoice,
    method: str,
    tuning: dict[str, Any],
    found: Estimate,
    findings: Mapping[str, Any],
) -> Record:
    sample = data.sample
    model, explained = finish(sample, found, METHODS[method].weighs_periods)
    frame, model = without_self_flows(data.frame, sample, model)
    is_large_and_sparse = (
        sample.raw.is_sparse and 8 * data.array.size > _SMALL_SIGNAL_BYTES
    )
    settings = Settings(
        method=method,
        rotation=None,
        kaiser=False,
        missing=data.asked.missing,
        options=tuning,
        rank_method=choice.rule,
        converged=found.converged,
        n_iter=found.n_iter,
        explained_variance_ratio=explained,
        n_gaps=sample.n_gaps,
        chunked=data.array.chunks is not None or is_large_and_sparse,
        transformation=data.asked.transformation,
        effects=data.effects,
        rank_share=choice.share,
        **findings,
        suspect=data.alarm.worst,
        deseasonalize=data.deseasonalize,
        detrend=data.detrend,
        standardized_by=None
        if (at := data.asked.scale_dim) is None
        else data.frame.dims[at],
    )
    return Record(frame, model, settings)
