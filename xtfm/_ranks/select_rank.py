"""Choosing the number of factors of each dim."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Unpack

import numpy as np
import xarray as xr

from xtfm._base.messages import Message, printable, say
from xtfm._base.tables import html_table, notebook_html, text_table
from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.tuning import refuse_foreign
from xtfm._estimate.zero_checks import warn_of_zeros, zeros_would_bias
from xtfm._labels.by_rank import wrap_by_rank
from xtfm._labels.data_access import refuse_sparse
from xtfm._linalg.eigen import leading_eigenvalues
from xtfm._options import modelling as option
from xtfm._options.defaults import DEFAULT_RULE
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.labelled_data import LabelledData

from .choice import DEFAULT_CAP, apply_rule, capped_dims, rule_options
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
        False if an iterated rule oscillated between ranks.
    n_iter : int
        The number of times that the rule was applied.
    verdict : str or None
        For the rule "auto": "clear factors", "a faint gap", "no clear gap" or "no factors".
    residual_share : float or None
        For the rule "auto": the share of the variance in the residuals' strongest pattern,
        which is found in one half of time and measured in the other. It is None with under
        four periods, and for sparse data with over four million cells.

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
    residual_share: float | None = None
    _remarks: tuple[Message, ...] = ()

    def to_dataset(self) -> xr.Dataset:
        """Gather the ranks and what they were read from, in a form that netCDF can hold.

        Returns
        -------
        Dataset
            ``rank`` along ``dim``, and ``criterion`` and ``eigenvalue`` along ``dim`` and
            ``candidate``, with NaN where a dim has fewer. The other fields are attributes.

        Examples
        --------
        >>> ranks = xtfm.datasets.food_trade().tfm.select_rank().to_dataset()
        >>> ranks["criterion"].sel(dim="exporter").dims
        ('candidate',)
        """
        vectors = {"criterion": self.criterion, "eigenvalue": self.eigenvalues}
        length = max(len(v) for by_dim in vectors.values() for v in by_dim.values())
        facts: dict[str, object] = {
            "method": self.method,
            "converged": int(self.converged),
        }
        facts |= {"n_iter": self.n_iter, "verdict": self.verdict}
        facts |= {"residual_share": self.residual_share}
        ds = xr.Dataset(
            {"rank": ("dim", list(self.ranks.values()))},
            {
                "dim": list(map(printable, self.ranks)),
                "candidate": np.arange(1, length + 1),
            },
            {name: fact for name, fact in facts.items() if fact is not None},
        )
        for name, by_dim in vectors.items():
            padded = np.full((len(self.ranks), length), np.nan)
            for row, dim in zip(padded, self.ranks, strict=True):
                row[: len(by_dim[dim])] = by_dim[dim]
            ds[name] = ("dim", "candidate"), padded
        return ds

    def __repr__(self) -> str:
        return self._text(str)

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        remarks = "".join(f"<p>{escape(printable(r))}</p>" for r in self._remarks)
        return notebook_html(self._title(), html_table(header, rows) + remarks)

    def _text(self, word: Callable[[Message], str]) -> str:
        table = text_table(self._rows())
        return "\n".join([self._title(), table, *map(word, self._remarks)])

    def _title(self) -> str:
        note = "" if self.converged else " (the rule did not converge)"
        return f"Ranks by {self.method}{note}"

    def _rows(self) -> list[tuple[str, object, str]]:
        rows: list[tuple[str, object, str]] = [
            ("dim", "rank", "criterion at ranks 1, 2, ...")
        ]
        for dim, rank in self.ranks.items():
            values = self.criterion[dim].values
            rows.append((dim, rank, " ".join(f"{value:.3g}" for value in values)))
        return rows


@with_options
def select_rank(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    method: option.RankRule = DEFAULT_RULE,
    r_max: option.RankCap = DEFAULT_CAP,
    c: option.RatioConstant = None,
    *,
    ensemble_dim: option.EnsembleDim = None,
    lags: option.Lags = None,
    progress: option.ShowProgress = None,
    **options: Unpack[option.PreprocessOptions],
) -> RankSelection:
    """Estimate the number of factors of each non-time dim.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims.
    r_max : int, sequence or mapping
        The largest rank considered. Most rules stop below each dim's length. The rule
        "auto" can reach it, and follows a clear drop past 8 unless `r_max` is passed.

    Returns
    -------
    RankSelection

    Examples
    --------
    >>> xtfm.datasets.food_trade().tfm.select_rank().ranks
    {'exporter': ..., 'importer': ..., 'commodity': ...}
    """
    arguments = {"lags": lags, "c": c}
    passed = [name for name, value in arguments.items() if value is not None]
    refuse_foreign(passed, method, RULES)
    uses_lags = "lags" in RULES[method].arguments
    with progress_bar(progress, "select_rank") as bar, single_threaded_blas():
        data = LabelledData.of(
            da, time_dim, options, in_order=uses_lags, ensemble_dim=ensemble_dim
        )
        frame = data.frame
        caps = DEFAULT_CAP if r_max is None else r_max
        tuning = rule_options(frame.dims, caps, c, lags or 1)
        if method == "tcorth" and data.preprocessing.effect_step:
            refuse_sparse(data.array, "Intensity with the rule 'tcorth'")
        if uses_lags:
            data.check_lags(tuning.lags, method)
        prepared = data.first_pass(bar)
        selection = apply_rule(method, prepared, tuning)
        sample = prepared.sample
        warn_of_zeros(sample, frame, partial(zeros_would_bias, sample, selection.ranks))
    criteria = [choice.criterion for choice in selection.by_dim]
    spectra = [
        leading_eigenvalues(choice.eigenvalues, len(choice.criterion))
        for choice in selection.by_dim
    ]
    verdict, capped = selection.verdict, capped_dims(selection, frame)
    total_name = sample.preprocessing.total_name
    remarks = rank_notes(
        method, selection.ranks, capped, selection.explained, verdict, total_name
    )
    if verdict.name is not None:
        remarks.insert(0, say("Verdict: {}.", verdict_text(verdict)))
    return RankSelection(
        ranks=dict(zip(frame.dims, selection.ranks, strict=True)),
        eigenvalues=wrap_by_rank(frame.dims, spectra, "eigenvalues"),
        criterion=wrap_by_rank(frame.dims, criteria, "criterion"),
        method=method,
        converged=not selection.oscillation,
        n_iter=selection.n_iter,
        verdict=verdict.name,
        residual_share=verdict.residual_share,
        _remarks=tuple(remarks),
    )
