"""The labelled fit."""

from collections.abc import Mapping, Sequence

import xarray as xr

from .._core.estimators import METHODS, Options
from .._core.fitting import finish, numerical_rank
from .._core.iteration import Estimate, run
from .._core.rotation import ROTATIONS
from .._core.threads import single_threaded_blas
from .._display.progress import progress_bar
from .._errors import (
    ConvergenceWarning,
    NoCorrectionWarning,
    RankDeficiencyWarning,
    check_choice,
    quoted,
    warn,
)
from .._labels.checks import Ranks, frame_to_fit, parse_ranks
from .._labels.record import Record, Settings
from .._labels.source import executor_for
from .options import given_options, ready_for_lags, refuse_foreign
from .result import TensorFactorFit
from .rules import DEFAULT_RULE, Rule
from .sampling import Treatment


def fit(
    da: xr.DataArray,
    time_dim: str = "time",
    r: Ranks | None = None,
    *,
    method: str = "projected",
    rotation: str | None = "varimax",
    center: bool = False,
    standardize: bool = False,
    weights: xr.DataArray | None = None,
    missing: str = "auto",
    steps: int | None = None,
    lags: int | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    progress: bool | None = None,
) -> TensorFactorFit:
    """Fit a tensor factor model.

    Each period is modelled as a small array of factors, multiplied along every
    non-time dim by a matrix of loadings, plus noise.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims. It is never changed.
    time_dim : str
        The name of the time dim.
    r : int, sequence, mapping or None
        The rank of each non-time dim: one for all, in their order, or by name. None
        uses the default rule of `select_rank`.
    method : str
        The estimator. "projected" is the paper's; "initial" is its start, "joint" its
        variant, and "iterative" its limit. "debiased" is this project's extension,
        which corrects for correlated or uneven noise. "tipup", "topup", "itipup" and "itopup" use
        lagged products; they sort by time and need evenly spaced periods.
    rotation : {"varimax", "quartimax", "promax", None}
        How the loadings are rotated. The signal does not depend on it.
    center : bool
        Subtract each cell's mean over time.
    standardize : bool
        Centre, and divide by each cell's standard deviation over time.
    weights : DataArray, optional
        Over non-time dims, matched by label. It multiplies the data after centring and
        scaling, so area weights are ``sqrt(cos(latitude))``.
    missing : {"auto", "zero", "raise"}
        "auto" sets cells that were never observed to zero, after centring, and refuses
        other missing values. "zero" sets all to zero. "raise" refuses all.
    steps : int, optional
        For "projected", the number of projections. The default is 1.
    lags : int, optional
        For the lag methods, the largest lag. The default is 1.
    tol : float, optional
        For methods that iterate, stop when no loading vector leaves its space by more
        than this in a sweep. The default is 1e-8.
    max_iter : int, optional
        For methods that iterate, warn and stop after this many sweeps. The default is
        200.
    progress : bool, optional
        Show a progress bar. By default one appears on a terminal or in a notebook
        after two seconds.

    Returns
    -------
    TensorFactorFit

    References
    ----------
    Barigozzi, He, Li and Trapani, "Statistical inference for large-dimensional tensor
    factor model by iterative projections".

    Examples
    --------
    >>> trade = xtfm.datasets.food_trade()
    >>> fit = trade.tfm.fit(r={"exporter": 4, "importer": 4, "commodity": 6})
    >>> round(fit.explained_variance_ratio, 4)
    0.905
    >>> sorted(fit.loadings["exporter"].idxmax("exporter").values.tolist())
    ['CAN', 'FRA', 'MEX', 'USA']
    """
    frame = frame_to_fit(da, time_dim)
    check_choice("method", method, METHODS)
    estimator = METHODS[method]
    given = given_options(steps=steps, lags=lags, tol=tol, max_iter=max_iter)
    refuse_foreign(given, estimator.arguments, method)
    options = Options(**given)
    if "lags" in estimator.arguments:
        da = ready_for_lags(da, time_dim, options.lags, method)
        frame = frame_to_fit(da, time_dim)
    check_choice("rotation", rotation, ROTATIONS)
    sizes = {dim: frame.sizes[dim] for dim in frame.dims}
    ranks = None if r is None else parse_ranks(r, sizes)
    treatment = Treatment.of(frame, center, standardize, weights, missing)

    with progress_bar(progress, "fit") as bar, single_threaded_blas():
        sample = treatment.sample(executor_for(da, frame.axes, bar), frame)
        moments = sample.moments()
        if ranks is None:
            ranks = Rule().choose(sample, moments, frame.dims).ranks
        estimate = run(estimator, moments, ranks, options)
        model, explained = finish(sample, estimate)
        model = model.rotated(rotation, kaiser=False)
    _warn_of_deficiency(estimate, frame.dims, centred=sample.scaling.mean is not None)
    if method == "debiased":
        _warn_of_no_correction(sizes, ranks)
    if not estimate.converged:
        warn(
            f"method={method!r} had not converged after {estimate.n_iter} sweeps: the "
            f"loadings last moved by {estimate.movement:.1e}, and tol={options.tol:g}. "
            "Pass a larger max_iter or tol, or lower ranks.",
            ConvergenceWarning,
        )
    settings = Settings(
        method=method,
        rotation=rotation,
        kaiser=False,
        missing=missing,
        options={name: getattr(options, name) for name in estimator.arguments},
        rank_method=DEFAULT_RULE if r is None else None,
        converged=estimate.converged,
        n_iter=estimate.n_iter,
        explained_variance_ratio=explained,
        n_gaps=sample.n_gaps,
        chunked=da.chunks is not None,
    )
    return TensorFactorFit(Record(frame, model, settings))


def _warn_of_deficiency(estimate: Estimate, dims: Sequence[str], centred: bool) -> None:
    spectra = dict(zip(dims, estimate.spectra, strict=True))
    found = {dim: max(1, numerical_rank(spectrum)) for dim, spectrum in spectra.items()}
    short = [
        f"{dim!r} has rank {numerical_rank(spectrum)}, not {spectrum.vectors.shape[1]}"
        for dim, spectrum in spectra.items()
        if numerical_rank(spectrum) < spectrum.vectors.shape[1]
    ]
    if short:
        hint = (
            "" if centred else " If the mean is far above the spread, pass center=True."
        )
        warn(
            f"The data is rank deficient: to rounding, {'; '.join(short)}. The extra "
            f"loadings are arbitrary. Pass r={found}.{hint}",
            RankDeficiencyWarning,
        )


def _warn_of_no_correction(sizes: Mapping[str, int], ranks: Sequence[int]) -> None:
    reduced = [dim for dim, rank in zip(sizes, ranks, strict=True) if rank < sizes[dim]]
    if len(reduced) <= 1:
        warn(
            f"method='debiased' makes no correction to {quoted(reduced or sizes)} and "
            "equals 'iterative' here. It measures noise in what the projection of the "
            "other dims throws away, so it needs two dims with ranks below their lengths.",
            NoCorrectionWarning,
        )
