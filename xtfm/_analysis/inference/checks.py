"""The errors and warnings for a fit whose intervals would not have their nominal coverage."""

from math import prod

import numpy as np

from xtfm._base.errors import InferenceWarning, InputError, warn
from xtfm._base.messages import quote_items, say
from xtfm._estimate.methods import METHODS
from xtfm._fit.diagnosis import zeros_bias
from xtfm._fit.record import Record
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import gram, sum_of_squares

from .clusters import MIN_DEGREES
from .variance import RowErrors, Variances

#: With fewer periods, the asymptotic theory is not to be trusted.
_FEW_PERIODS = 30
#: A label with values in fewer clusters has far fewer degrees of freedom than its dim.
_FEW_CLUSTERS = 10
#: The share of the scores' variance in the cosines above which those miss too much of the
#: long-run variance. The paper's design has about 0.16 at an autocorrelation of 0.6.
_MAX_SLOW_SHARE = 0.28
#: With one or two degrees of freedom, clean data often has a smaller ratio of variances.
_MAX_UNUSED_RATIO = 4.0
#: The relative squared error of the fitted data, even if since saved in single precision.
_DATA_TOL = 1e-10
#: The same allowance for the residual sum of squares.
_RESIDUAL_TOL = 1e-3


def check_assumptions(record: Record, scores: Array, n_time: int) -> None:
    """Refuse a fit that the variance formulas do not cover, and warn if they barely do."""
    method = record.settings.method
    sizes, ranks = record.model.sizes, record.model.ranks
    if not METHODS[method].has_inference:
        covered = [name for name, other in METHODS.items() if other.has_inference]
        raise InputError(
            say("The variance formulas do not cover {method}.", method=method),
            f"Fit with one of {quote_items(covered)}.",
        )
    if n_time < max(ranks) + 2:
        raise InputError(
            f"Inference at rank {max(ranks)} needs at least {max(ranks) + 2} periods, and "
            f"the fit has {n_time}.",
            "Fit more periods or lower ranks.",
        )
    for k, dim in enumerate(record.frame.dims):
        values = np.linalg.eigvalsh(gram(scores, k))
        if values[0] <= ROUNDING * values[-1]:
            raise InputError(
                f"The fit is rank deficient along {dim!r}, so some loadings are arbitrary "
                f"and have no standard error.",
                "Fit with a lower rank.",
            )
    # Without a projection, the bias is of order 1 / p_k, and the error 1 / sqrt(T p_-k).
    dims = zip(record.frame.dims, sizes, strict=True)
    short = [dim for dim, size in dims if size**3 < n_time * prod(sizes)]
    if short and (method == "initial" or len(sizes) == 1):
        fix = say("Fit with {method}.", method="projected")
        warn(
            InferenceWarning(
                f"Without a projection, loadings of dims as short as {quote_items(short)} can "
                f"have a bias larger than their standard error, so intervals may miss.",
                fix if len(sizes) > 1 else "Only more labels help.",
            )
        )


def _is_short(counts: Array, longest: int, few: int = _FEW_PERIODS) -> Array:
    """Mark the series that have some values, but few, and far fewer than the longest."""
    return (counts > 0) & (counts < min(few, longest / 2))


def warn_of_uncertain_scales(counts: Array) -> None:
    """Warn of standardized cells with few values, given each cell's count."""
    if n_short := np.count_nonzero(_is_short(counts, counts.max())):
        warn(
            InferenceWarning(
                f"{n_short:,} cells have fewer than {_FEW_PERIODS} values, so their scales "
                f"are uncertain, and their intervals too narrow.",
                say("Fit with {center} instead.", center=True),
            )
        )


def warn_of_short_records(frame: Frame, dim: str, periods: Array, n_time: int) -> None:
    """Warn of labels with few periods of data, given each label's count."""
    short = _is_short(periods, n_time)
    if short.any():
        warn(
            InferenceWarning(
                f"Dimension {dim!r} has data in fewer than {_FEW_PERIODS} periods at "
                f"{labels_text(frame.labels(dim)[short])}, so their intervals may be too "
                f"narrow, and are NaN where the periods are very few."
            )
        )


def warn_of_few_clusters(frame: Frame, dim: str, errors: RowErrors) -> None:
    """Warn of clustered errors that rest on few clusters, for a whole dim or some labels."""
    if errors.cluster is None or errors.counts is None:
        return
    by, counts, rank = (
        frame.dims[errors.cluster],
        errors.counts,
        errors.covariances.shape[1],
    )
    few = _is_short(counts, counts.max(), _FEW_CLUSTERS) | (
        (counts > 0) & (counts <= rank)
    )
    if few.any():
        cause = (
            f"Dimension {dim!r} has data for at most {counts[few].max()} labels of {by!r} at "
            f"{labels_text(frame.labels(dim)[few])}, so their clustered intervals may be too "
            f"narrow, and are NaN with {rank} or fewer."
        )
    elif errors.degrees < max(MIN_DEGREES, rank):
        cause = (
            f"Clustering by {by!r} leaves the loadings of {dim!r} only {errors.degrees} "
            f"degrees of freedom, so their intervals are rough."
        )
        if errors.degrees < rank:
            cause += f" The Wald test needs {rank}, and is NaN."
    else:
        return
    remedy = say("To ask only about other periods, pass {cluster}.", cluster="time")
    warn(InferenceWarning(cause, remedy))


def warn_of_few_periods(n_time: int, variances: Variances) -> None:
    """Warn if errors over time rest on a short record. Clustered ones do not need a long one."""
    is_over_time = any(errors.cluster is None for errors in variances.loadings)
    if is_over_time and n_time < _FEW_PERIODS:
        warn(
            InferenceWarning(
                f"{n_time} periods are too few to measure the noise's autocorrelation, so "
                f"the intervals may be too narrow. The theory needs {_FEW_PERIODS} or more."
            )
        )


def warn_of_persistent_noise(frame: Frame, dim: str, errors: RowErrors) -> None:
    """Warn of loadings whose errors are taken over time, though the residuals last too long."""
    ratios = errors.unused_ratios
    if max(ratios.values(), default=0.0) > _MAX_UNUSED_RATIO:
        by, ratio = max(ratios.items(), key=lambda item: item[1])
        warn(
            InferenceWarning(
                f"The residuals are persistent: the loadings of {dim!r} have {ratio:.1f} times "
                f"the variance over the labels of {frame.dims[by]!r} that they have over time. "
                f"Too few of those labels count to cluster by them, so the intervals hold "
                f"only for these labels.",
                say(
                    "For wide intervals that allow for it, pass {cluster}.",
                    cluster=frame.dims[by],
                ),
            )
        )
    elif errors.slow_share > _MAX_SLOW_SHARE:
        warn(
            InferenceWarning(
                f"The residuals are persistent: {errors.slow_share:.0%} of the variation that "
                f"moves the loadings of {dim!r} is in the {errors.degrees} slowest waves over "
                f"time, so their intervals may be too narrow.",
                "If the series wander or trend, fit their changes.",
            )
        )


def warn_of_biased_loadings(
    record: Record, variances: Variances, scores: Array
) -> None:
    """Warn if correlated or heteroskedastic noise biases the loadings by more than their errors."""
    ratios = {
        dim: variances.noise.bias_over_error(scores, k, variances.rows[k])
        for k, dim in enumerate(record.frame.dims)
    }
    biased = [dim for dim, ratio in ratios.items() if ratio > 1]
    if biased and record.settings.method != "debiased":
        warn(
            InferenceWarning(
                f"The noise is correlated or uneven along {quote_items(biased)}, which biases "
                f"those loadings by up to {max(ratios.values()):.1f} times their standard "
                f"error, so their intervals will miss.",
                say("Fit with {method}.", method="debiased"),
            )
        )


def check_same_data(record: Record, variances: Variances, scores: Array) -> None:
    """Refuse other values, whose residuals would give the wrong standard errors."""
    squares = variances.residual_squares, variances.total_squares
    refuse_other_data(record, scores, variances.mismatch, variances.n_missing, squares)


def refuse_other_data(
    record: Record,
    scores: Array,
    mismatch: float,
    n_gaps: int,
    squares: tuple[float, float] | None,
) -> None:
    """Refuse data by the numbers that `Variances` describes.

    `squares` has the residual and the total sums of squares, if they can be compared.
    """
    residual, total = squares or (0.0, 0.0)
    settings, preprocessing = record.settings, record.model.preprocessing
    masks = preprocessing.cells.never_observed, preprocessing.cells.has_no_signal
    n_unobserved, n_no_signal = (
        0 if mask is None else int(mask.sum()) for mask in masks
    )
    n_missing = settings.n_gaps + len(record.model.factors) * (
        n_unobserved - n_no_signal
    )
    expected = (1 - settings.explained_variance_ratio) * total
    slack = _DATA_TOL * total + _RESIDUAL_TOL * expected
    if not mismatch <= _DATA_TOL * sum_of_squares(scores):
        cause = "its factors differ from the fit's"
    elif n_gaps != n_missing and not preprocessing.zeroes_gaps:
        cause = f"it has {n_gaps:,} missing values, not {n_missing:,}"
    elif abs(residual - expected) > slack:
        cause = "its residuals differ from the fit's"
    else:
        return
    raise InputError(
        f"da is not the data that was fitted: {cause}.",
        "Pass the same values, with their gaps, and before any centring, scaling or weights.",
    )


def warn_of_zero_filling(record: Record) -> None:
    """Warn if missing values that were fitted as zeros, self-flows too, bias the fit."""
    model, settings = record.model, record.settings
    cells, explained = model.preprocessing.cells, settings.explained_variance_ratio
    zeros = cells.held_at_zero if cells.zero_weight is None else None
    # The comparison of `zeros_bias`, for values that are missing at random.
    n_parameters = model.factors.size + sum(basis.size for basis in model.bases)
    gaps_cause_bias = settings.n_gaps * explained > n_parameters * (1 - explained)
    if zeros is not None and zeros_bias(record, zeros):
        subject = f"{zeros.sum():,} cells that were never observed, or are constant,"
    elif model.preprocessing.zeroes_gaps and gaps_cause_bias:
        subject = f"{settings.n_gaps:,} gaps"
    else:
        return
    warn(
        InferenceWarning(
            f"{subject} were fitted as zeros. Unless they are zero, that biases the fit by "
            f"more than its noise, and the intervals will miss.",
            say("Fit with {missing}.", missing="ignore"),
        )
    )


def warn_of_leaked_factors(record: Record) -> None:
    """Warn if missing cells let the effects take more of the factors than of the noise."""
    model, explained = record.model, record.settings.explained_variance_ratio
    never, n_time = model.preprocessing.cells.never_observed, len(model.factors)
    missing = record.settings.n_gaps / n_time + (0 if never is None else never.sum())
    step = model.preprocessing.effect_step
    effects = {} if step is None else step.by_group(model.effects)
    per_period = sum(effect[0].size for effect in effects.values())
    leaked = missing / prod(model.sizes) * explained * per_period
    if leaked > (1 - explained) * (per_period + prod(model.ranks)) / 2:
        warn(
            InferenceWarning(
                "Effects are estimated before the factors, so where cells are missing "
                "they take up a part of those. Here that part is as large as the noise, "
                "and the intervals will miss.",
                "For intervals, fit without effects.",
            )
        )
