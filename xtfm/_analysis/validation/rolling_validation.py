"""Out-of-sample comparison of methods and ranks."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtfm._analysis.window_warnings import WindowWarnings
from xtfm._base.arguments import RankRequest, check_whole_number
from xtfm._base.errors import InputError, check_choice
from xtfm._base.messages import quote_items, say
from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.methods import METHODS
from xtfm._estimate.tuning import given_tuning, refuse_foreign
from xtfm._fit.apply import residual_squares
from xtfm._fit.fitting import Fitter
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.formatting import label_text
from xtfm._options import modelling as option
from xtfm._options.defaults import DEFAULT_RULE
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.labelled_data import LabelledData
from xtfm._ranks.choice import RankChoice, rank_choices
from xtfm._ranks.rules import AUTO_RULE

from .many_ranks import bases_suffice, errors_from_bases, share_projection

#: Not "method", which ``sel`` would silently take for its own argument.
_METHOD_DIM = "estimator"
_RANK_DIM = "r"


@with_options
def rolling_validation(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    r: RankRequest | Sequence[RankRequest] = None,
    method: option.MethodName | Sequence[option.MethodName] = "projected",
    *,
    train: int,
    test: int = 1,
    r_max: option.RankCap = None,
    progress: option.ShowProgress = None,
    **options: Unpack[option.FitOptions],
) -> xr.DataArray:
    """Measure how well loadings explain the periods after those they were fitted on.

    It fits `train` periods, projects the next `test` on those loadings, and moves on by
    `test`. Means, scales, seasonality and trends come from the training window alone.
    Periods at the end that do not fill a window are not used. The error always
    falls as ranks grow, so look for where it stops falling fast.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims. It is sorted by time.
    r : int, tuple, mapping, "auto", float, None, or a list of these
        The ranks, as in `fit`. A list or a range holds candidates, so ``[2, 3]`` is two
        candidates and ``(2, 3)`` is one.
    method : str or list of str
        The estimator, or candidates. Each takes those of `steps`, `lags`, `tol` and
        `max_iter` that it has.
    train : int
        The number of periods that each fit is made on.
    test : int
        The number of periods that each fit is tried on.

    Returns
    -------
    DataArray
        The mean squared residual over observed cells, in the data's units squared, by
        each window's first test period. Lists add the dims ``"estimator"`` and ``"r"``.

    Examples
    --------
    >>> trade = xtfm.datasets.food_trade()
    >>> mse = trade.tfm.rolling_validation(
    ...     r=[2, 4], method=["initial", "projected"], train=10, test=4
    ... )
    >>> dict(mse.sizes)
    {'estimator': 2, 'r': 2, 'time': 3}
    >>> int(mse.sel(estimator="projected").mean("time").idxmin("r"))
    4
    """
    data = LabelledData.of(da, time_dim, options, in_order=True)
    if options["detrend"] and data.frame.time_dim not in data.frame.indexes:
        positions = {data.frame.time_dim: data.frame.labels(data.frame.time_dim)}
        data = LabelledData.of(
            da.assign_coords(positions), time_dim, options, in_order=True
        )
    refuse_sparse(da, "rolling_validation")
    frame, time_dim = data.frame, data.frame.time_dim
    starts = _test_starts(frame.sizes[time_dim], train, test)
    train, test = starts.start, starts.step
    methods = [method] if isinstance(method, str) else list(method)
    for name in methods:
        check_choice("method", name, METHODS)
    candidates = _candidates(r)
    requests: list[Any] = candidates or [r]
    ranks = rank_choices(requests, r_max, frame)
    labels = {_METHOD_DIM: methods, _RANK_DIM: _rank_labels(ranks)}
    _check_distinct(labels)
    refuse_foreign(given_tuning(options), method, METHODS, options["missing"])
    fitters = {
        f"with r={label}" + (f" and {name!r}" if len(methods) > 1 else ""): Fitter(
            name, choice, options
        )
        for name, (label, choice) in product(
            methods, zip(labels[_RANK_DIM], ranks, strict=True)
        )
    }
    check_free_names(frame, [name for name in labels if name == time_dim])

    warnings = WindowWarnings()
    errors = np.empty((len(methods), len(ranks), len(starts)))
    with (
        progress_bar(progress, "rolling_validation", "windows") as bar,
        single_threaded_blas(),
    ):
        bar.start_pass(len(starts))
        data.warn_of_faults()
        for index, start in enumerate(starts):
            past = data.window(slice(start - train, start))
            by_fitter = _window_errors(
                fitters, past, data, slice(start, start + test), warnings
            )
            errors[..., index] = np.reshape(by_fitter, errors.shape[:2])
            bar.advance(1)
        warnings.issue("training window")

    coords = labels | {time_dim: frame.labels(time_dim)[starts]}
    attrs = {"long_name": "out-of-sample mean squared error"}
    mse = xr.DataArray(errors, coords, (*labels, time_dim), "mse", attrs)
    mse.attrs.update(train=train, test=test)
    single = {_METHOD_DIM: isinstance(method, str), _RANK_DIM: candidates is None}
    return mse.isel({dim: 0 for dim in single if single[dim]})


def _window_errors(
    fitters: Mapping[str, Fitter],
    past: LabelledData,
    data: LabelledData,
    future: slice,
    warnings: WindowWarnings,
) -> list[float]:
    """Fit a training window in each named way, and give each mean squared error after it."""
    window = f"from {label_text(past.frame.labels(past.frame.time_dim)[0])}"

    def for_each_fitter(work: Callable[[Fitter], Any]) -> list[Any]:
        results = []
        for name, fitter in fitters.items():
            with warnings.of(f"{window} {name}"):
                results.append(work(fitter))
        return results

    with warnings.of(window), past.named_in_errors("training window"):
        for fitter in fitters.values():
            fitter.check(past)
        prepared = past.first_pass()
        sample = prepared.sample
        projected = [
            fitter.ranks.ranks
            for fitter in fitters.values()
            if fitter.method == "projected"
        ]
        share_projection(sample, [ranks for ranks in projected if ranks])
        if bases_suffice(sample):
            bases = for_each_fitter(
                lambda fitter: fitter.loading_spaces(prepared).bases
            )
            if errors := errors_from_bases(sample, bases, data.raw().window(future)):
                return errors
        records = for_each_fitter(lambda fitter: fitter.fit(prepared))
    later = data.array[{data.frame.time_dim: future}]
    return [_mean_square(record, later) for record in records]


def _test_starts(n_time: int, train: int, test: int) -> range:
    train, test = check_whole_number("train", train), check_whole_number("test", test)
    if train + test > n_time:
        raise InputError(
            say(
                "{train} and {test} need {} periods, but there are {}.",
                train + test,
                n_time,
                train=train,
                test=test,
            ),
            "Pass shorter windows.",
        )
    return range(train, n_time - test + 1, test)


def _candidates(r: Any) -> list[Any] | None:
    """Give the candidates in `r`, or None if it is a single choice of ranks."""
    if isinstance(r, tuple):
        is_several = any(isinstance(entry, Sequence | Mapping) for entry in r)
    else:
        is_several = isinstance(r, list | range | np.ndarray) and len(r) > 0
    return list(r) if is_several else None


def _rank_labels(choices: Sequence[RankChoice]) -> list[Any]:
    """Label the candidates: by numbers if each has one rank for all dims, and else by text."""
    if all(choice.ranks and len(set(choice.ranks)) == 1 for choice in choices):
        return [choice.ranks[0] for choice in choices if choice.ranks]
    # None has the label "auto" too, unless both are candidates.
    rules = [choice.rule for choice in choices]
    auto_rule = AUTO_RULE if AUTO_RULE in rules else DEFAULT_RULE
    labels = []
    for choice in choices:
        label = choice.share or choice.rule or ",".join(map(str, choice.ranks or ()))
        labels.append("auto" if choice.rule == auto_rule else str(label))
    return labels


def _check_distinct(labels: Mapping[str, list[Any]]) -> None:
    for values in labels.values():
        if not values or len(set(values)) < len(values):
            raise InputError(
                f"The candidates [{quote_items(values, 10)}] must be one or more, and distinct.",
                say(
                    "For one rank per dimension, pass a tuple, as in {r}.", r=(4, 4, 6)
                ),
            )


def _mean_square(record: Record, da: xr.DataArray) -> float:
    squares, counts = residual_squares(record, da)
    return float(squares.sum() / counts.sum()) if counts.any() else np.nan
