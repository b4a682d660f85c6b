"""Choosing the number of factors of each dim."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from .._core import ranks as rules
from .._core.fitting import leading
from .._core.moments import Moments
from .._core.sample import Sample
from .._core.tensor import Shape
from .._core.threads import single_threaded_blas
from .._display.progress import progress_bar
from .._display.summary import text_table
from .._errors import ConvergenceWarning, check_choice, warn
from .._labels.checks import Ranks, check_array, per_dim
from .._labels.frame import Frame
from .._labels.outputs import wrap_by_rank
from .._labels.source import executor_for
from .sampling import Treatment

DEFAULT_RULE = "pe-gr"
DEFAULT_R_MAX = 8
RULES = ("pe-gr", "pe-er", "ie-er")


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

    def __repr__(self) -> str:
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
        return f"Ranks by {self.method}{note}\n{table}"


def _parse_ridge(c: float | str | None) -> rules.Ridge | None:
    """Read `c`; None stands for the adaptive choice."""
    if c is None:
        return rules.Ridge(share=rules.DEFAULT_SHARE)
    if isinstance(c, str) and c in ("trace", "adaptive"):
        return rules.Ridge(share=1.0) if c == "trace" else None
    if isinstance(c, Real) and not isinstance(c, bool) and 0 <= float(c) < np.inf:
        return rules.Ridge(number=float(c))
    raise ValueError(
        f"c={c!r} is not known. Pass a number of at least 0, 'trace', 'adaptive', or "
        "None for a thousandth of the trace."
    )


def choose_ranks(
    sample: Sample,
    moments: Moments,
    dims: Sequence[str],
    method: str = DEFAULT_RULE,
    r_max: Shape | None = None,
    c: float | str | None = None,
) -> rules.Selection:
    """Apply a rule, and warn if it cycles."""
    make_rule = partial(
        rules.RatioRule,
        r_max=r_max or (DEFAULT_R_MAX,) * len(dims),
        ratio=rules.growth_ratio if method == "pe-gr" else rules.eigenvalue_ratio,
        projected=method != "ie-er",
        n_free=sample.n_free,
    )
    if (ridge := _parse_ridge(c)) is None:
        selection = rules.select_adaptively(moments, make_rule)
    else:
        selection = make_rule(moments).select(ridge)
    if selection.cycle:
        warn(
            f"The rank rule {method!r} went round the cycle "
            f"{' -> '.join(map(str, selection.cycle))} for {tuple(dims)}, so each dim "
            "has its largest rank in it. Look at the eigenvalues, and pass r yourself.",
            ConvergenceWarning,
        )
    return selection


def select_rank(
    da: xr.DataArray,
    time_dim: str = "time",
    method: str = DEFAULT_RULE,
    r_max: Ranks = DEFAULT_R_MAX,
    c: float | str | None = None,
    *,
    center: bool = False,
    standardize: bool = False,
    weights: xr.DataArray | None = None,
    missing: str = "auto",
    progress: bool | None = None,
) -> RankSelection:
    """Estimate the number of factors of each non-time dim.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims.
    time_dim : str
        The name of the time dim.
    method : str
        "pe-gr" and "pe-er" apply the growth ratio and the eigenvalue ratio to
        projected data; "ie-er" applies the eigenvalue ratio to the data itself.
    r_max : int, sequence or mapping
        The largest rank considered. It is capped below each dim's length.
    c : float, "trace", "adaptive" or None
        The constant that keeps a ratio away from tiny eigenvalues. None is a
        thousandth of the trace. "adaptive" takes a value at which subsamples agree.
    center, standardize, weights, missing, progress
        As in `fit`.

    Returns
    -------
    RankSelection

    Examples
    --------
    >>> xtfm.datasets.food_trade().tfm.select_rank().ranks
    {'exporter': ..., 'importer': ..., 'commodity': ...}
    """
    check_array(da, time_dim)
    frame = Frame.of(da, time_dim)
    check_choice("method", method, RULES)
    limits = per_dim("r_max", r_max, frame.dims)
    _parse_ridge(c)
    treatment = Treatment.of(frame, center, standardize, weights, missing)
    with progress_bar(progress, "select_rank") as bar, single_threaded_blas():
        sample = treatment.sample(executor_for(da, frame.axes, bar), frame)
        selection = choose_ranks(
            sample, sample.moments(), frame.dims, method, limits, c
        )
    verdicts = selection.verdicts
    spectra = [leading(v.eigenvalues, len(v.criterion)) for v in verdicts]
    return RankSelection(
        ranks=dict(zip(frame.dims, selection.ranks, strict=True)),
        eigenvalues=wrap_by_rank(frame.dims, spectra, "eigenvalues"),
        criterion=wrap_by_rank(
            frame.dims, [v.criterion for v in verdicts], "criterion"
        ),
        method=method,
        converged=not selection.cycle,
        n_iter=selection.n_iter,
    )
