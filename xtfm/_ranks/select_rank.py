"""Choosing the number of factors of each dim."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from xtfm._base.messages import Message, say
from xtfm._base.tables import text_table
from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.tuning import given_tuning, refuse_foreign
from xtfm._estimate.zero_checks import warn_of_zeros, would_pull
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.numbered import wrap_by_rank
from xtfm._linalg.eigen import leading
from xtfm._options import modelling as option
from xtfm._options.defaults import DEFAULT_R_MAX, DEFAULT_RULE
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.labelled_data import LabelledData

from .choice import apply_rule, capped_dims, rule_options
from .remarks import rank_notes, verdict_text
from .rules import RULES


@dataclass(frozen=True, eq=False, repr=False)
class RankSelection:
    """The result of `select_rank`.

    Attributes
    ----------
    ranks : dict
        The rank of each non-time dim; pass it to `fit` as `r`.
    eigenvalues : dict of DataArray
        For each dim, the leading spectrum that its rank was read from.
    criterion : dict of DataArray
        For each dim, the rule's value at each candidate rank.
    method : str
        The rule.
    converged : bool
        False if an iterated rule went round a cycle.
    n_iter : int
        The number of times that the rule was applied.
    verdict : str or None
        For the rule "auto": "clear factors", "a faint gap" or "no clear gap".

    Examples
    --------
    >>> selection = xtfm.datasets.food_trade().tfm.select_rank()
    >>> selection.criterion["exporter"].dims
    ('exporter_rank',)
    """

    ranks: dict[str, int]
    eigenvalues: dict[str, xr.DataArray]
    criterion: dict[str, xr.DataArray]
    method: str
    converged: bool
    n_iter: int
    verdict: str | None = None
    _remarks: tuple[Message, ...] = ()

    def __repr__(self) -> str:
        return self._text(str)

    def _text(self, word: Callable[[Message], str]) -> str:
        rows = [
            (
                dim,
                rank,
                " ".join(f"{value:.3g}" for value in self.criterion[dim].values),
            )
            for dim, rank in self.ranks.items()
        ]
        table = text_table([("dim", "rank", "criterion at ranks 1, 2, ..."), *rows])
        note = "" if self.converged else " (the rule did not settle)"
        return "\n".join(
            [f"Ranks by {self.method}{note}", table, *map(word, self._remarks)]
        )


@with_options
def select_rank(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    method: option.RankRule = DEFAULT_RULE,
    r_max: option.RankCap = DEFAULT_R_MAX,
    c: option.RatioConstant = None,
    *,
    ensemble_dim: option.EnsembleDim = None,
    transformation: option.Transformation = None,
    effects: option.Effects = None,
    center: option.Center = False,
    deseasonalize: option.Deseasonalize = False,
    detrend: option.Detrend = False,
    standardize: option.Standardize = False,
    weights: option.Weights = None,
    missing: option.Missing = "auto",
    lags: option.Lags = None,
    progress: option.ShowProgress = None,
) -> RankSelection:
    """Estimate the number of factors of each non-time dim.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims.
    r_max : int, sequence or mapping
        The largest rank considered. It is capped below each dim's length.

    Returns
    -------
    RankSelection

    Examples
    --------
    >>> xtfm.datasets.food_trade().tfm.select_rank().ranks
    {'exporter': ..., 'importer': ..., 'commodity': ...}
    """
    arguments = dict(locals())
    given: dict[str, Any] = given_tuning(arguments) | ({} if c is None else {"c": c})
    refuse_foreign(given, method, RULES)
    uses_lags = "lags" in RULES[method].arguments
    with progress_bar(progress, "select_rank") as bar, single_threaded_blas():
        data = LabelledData.of(arguments, bar, in_order=uses_lags)
        frame = data.frame
        caps = DEFAULT_R_MAX if r_max is None else r_max
        options = rule_options(frame.dims, caps, **given)
        if method == "tcorth" and data.asked.is_intensity:
            refuse_sparse(data.array, "Intensity with the rule 'tcorth'")
        if uses_lags:
            data.check_lags(options.lags, method)
        selection = apply_rule(method, data, options)
        warn_of_zeros(
            data.sample, frame, partial(would_pull, data.sample, selection.ranks)
        )
    verdicts = selection.verdicts
    spectra = [leading(v.eigenvalues, len(v.criterion)) for v in verdicts]
    capped = capped_dims(selection, frame.dims, options.r_max)
    remarks = rank_notes(method, selection.ranks, capped, selection.explained)
    if selection.case is not None:
        remarks.insert(
            0,
            say("Verdict: {}.", verdict_text(selection.case, selection.patterns_kept)),
        )
    return RankSelection(
        ranks=dict(zip(frame.dims, selection.ranks, strict=True)),
        eigenvalues=wrap_by_rank(frame.dims, spectra, "eigenvalues"),
        criterion=wrap_by_rank(
            frame.dims, [v.criterion for v in verdicts], "criterion"
        ),
        method=method,
        converged=not selection.cycle,
        n_iter=selection.n_iter,
        verdict=selection.case,
        _remarks=tuple(remarks),
    )
