"""Testing whether the loadings broke at some date, or drifted."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InferenceWarning, InputError, MissingDataWarning, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import abridge, quote_items, say
from xtfm._base.threads import for_each, single_threaded_blas
from xtfm._fit.fitting import Fitter
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import widths
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.labelled_data import LabelledData, PreparedData
from xtfm._time.phases import from_decimal_years
from xtfm._time.text.spellings import describe_ambiguity, period_readings

from .break_result import BreakTest
from .break_statistic import (
    MAX_AUTOCORRELATION,
    MIN_PERIODS,
    SIGNIFICANCE,
    Change,
    Scores,
    assess_change,
    moment_scores,
    peak_memory,
    sign_patterns,
)

#: With fewer periods, the bootstrap rejects too often.
_FEW_PERIODS = 20
#: A year with a fraction, but not 2020.01 to 2020.12, which are months.
_DECIMAL_YEAR = re.compile(r"[12][0-9]{3}\.(?!(?:0[1-9]|1[0-2])$)(?P<fraction>[0-9]+)")


def _in_zone_of(dates: pd.Index, at: Any) -> Any:
    """Take a scalar out of its array, and give an instant in the time zone of the dates."""
    if isinstance(at, xr.DataArray | np.ndarray) and at.ndim == 0:
        at = np.asarray(at)[()]
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz is None:
        return at
    # An array's own zoned dates come out of it in UTC, without their zone.
    if isinstance(at, np.datetime64) and at.dtype == f"M8[{dates.unit}]":
        at = pd.Timestamp(at, tz="UTC")
    is_zoned = isinstance(at, datetime) and at.tzinfo is not None
    return pd.Timestamp(at).tz_convert(dates.tz) if is_zoned else at


def _year_first(text: str, dim: str) -> str:
    """Rewrite a decimal year, or a date whose year is last, which pandas would guess at."""
    if decimal := _DECIMAL_YEAR.fullmatch(text):
        if not int(decimal["fraction"]):
            return text[:4]
        [date] = from_decimal_years(np.array([float(text)]))
        return f"{date:%Y-%m}" if date.day == 1 else f"{date:%Y-%m-%d}"
    readings = period_readings([text], is_time=True)
    if len(readings) > 1:
        raise InputError(
            describe_ambiguity([text], readings, dim),
            say(
                "Write the year first, as in {at}.",
                at=readings[0][0].start.isoformat(" ").removesuffix(" 00:00:00"),
            ),
        )
    if readings and readings[0][0].span == "day" and not text[:4].isdigit():
        return f"{readings[0][0].start:%Y-%m-%d}"
    return text


def _position_of(at: object, frame: Frame) -> int:
    """Find the period that a label names, or the first within a date such as "2008-09"."""
    labels = frame.labels(frame.time_dim)
    at = _in_zone_of(frame.dates, at)
    for index in (labels, frame.dates):
        texts = list(map(label_text, index))
        if label_text(at) in texts:
            return texts.index(label_text(at))
    text = _year_first(str(at), frame.time_dim)
    for index in (labels, frame.dates):
        with suppress(LookupError, TypeError, ValueError, pd.errors.InvalidIndexError):
            return int(np.ravel(np.arange(len(index))[index.get_loc(text)])[0])
    first, middle, last = (label_text(labels[i]) for i in (0, len(labels) // 2, -1))
    raise InputError(
        f"The date {abridge(label_text(at))} is no period of {frame.time_dim!r}, which runs "
        f"from {first} to {last}.",
        say("Name the first period after the event, as in {at}.", at=middle),
    )


def _check_periods(frame: Frame, has_data: Array, at: int | None) -> None:
    if has_data.sum() < MIN_PERIODS:
        raise InputError(
            f"A break test needs at least {MIN_PERIODS} periods with data, and "
            f"{frame.time_dim!r} has {has_data.sum()}.",
            "Pass more periods.",
        )
    if at is not None and not (has_data[:at].any() and has_data[at:].any()):
        labels = frame.labels(frame.time_dim)
        second, last = map(label_text, labels[has_data][[1, -1]])
        raise InputError(
            f"A test at {label_text(labels[at])} needs data both before that date and from it on.",
            f"Name the first period after the event, from {second} to {last}.",
        )


def _check_size(frame: Frame, ranks: Sequence[int]) -> None:
    n_time, sizes = frame.sizes[frame.time_dim], [frame.sizes[d] for d in frame.dims]
    check_memory(
        peak_memory(n_time, sizes, ranks),
        f"A break test of {n_time:,} periods",
        "Average them over longer periods, or test a part of them.",
    )


def _warn_of_short_record(n_periods: int, breaks: dict[str, Change]) -> None:
    """Warn where the bootstrap's p-value is in doubt. A drift has none."""
    tested = {dim: x for dim, x in breaks.items() if not np.isnan(x.p_value)}
    persistent = {
        dim: result.autocorrelation
        for dim, result in tested.items()
        if result.autocorrelation > MAX_AUTOCORRELATION
    }
    if tested and n_periods < _FEW_PERIODS:
        cause = f"The record has {n_periods} periods, fewer than {_FEW_PERIODS}."
    elif persistent:
        cause = (
            f"The record is short for its persistence: along {quote_items(list(persistent))}, "
            f"what one break leaves has an autocorrelation of up to "
            f"{max(persistent.values()):.2f}, above {MAX_AUTOCORRELATION}."
        )
    else:
        return
    warn(
        InferenceWarning(
            f"{cause} The test can then take noise or a small drift for a break, or miss a "
            f"change.",
            "Test a longer record, or at the date of a known event.",
        )
    )


def _warn_of_few_placebos(breaks: dict[str, Change]) -> None:
    least = {
        dim: result.least_p_value
        for dim, result in breaks.items()
        if result.least_p_value > SIGNIFICANCE
    }
    if least:
        warn(
            InferenceWarning(
                f"There are too few other dates to compare with: along {quote_items(list(least))}, "
                f"the p-value cannot be below {min(least.values()):.3f}, so no jump can be "
                f"called a break.",
                "Test a longer record.",
            )
        )


def _warn_of_changed_coverage(data: PreparedData, breaks: dict[str, Change]) -> None:
    """Warn if cells come or go at a change, since what the factors miss in them goes too."""
    sample, frame = data.sample, data.frame
    if not sample.n_gaps:
        return
    changed = [x for x in breaks.values() if x.verdict != "no change"]
    missing = sample.n_gaps / sample.raw.n_values
    for date in sorted({x.split for x in changed if x.split is not None}):
        earlier = sample.raw.window(slice(0, date))
        [counts] = earlier.scan(lambda block, _: [(~np.isnan(block)).sum(axis=0)])
        n_before = np.count_nonzero(sample.observed_shares[:date])
        n_after = np.count_nonzero(sample.observed_shares[date:])
        change = abs(counts / n_before - (sample.counts - counts) / n_after)
        std_error = np.sqrt(missing * (1 - missing) * (1 / n_before + 1 / n_after))
        cells = np.argwhere(change > max(5 * std_error, 1 / 3))
        if len(cells):
            examples = [(0, *cell) for cell in cells[:MAX_EXAMPLES]]
            where = frame.cells_text(examples, len(cells), range(1, 1 + change.ndim))
            warn(
                MissingDataWarning(
                    f"The cells {where} are observed far more often on one side of "
                    f"{label_text(frame.labels(frame.time_dim)[date])}, and that alone can "
                    f"pass for a change.",
                    "Test the labels or the periods that are fully reported.",
                )
            )
            return


@with_options
def break_test(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    r: option.Rank = "auto",
    *,
    at: option.KnownDate = None,
    rng: option.Seed = None,
    r_max: option.RankCap = None,
    method: option.Method = "projected",
    progress: option.ShowProgress = None,
    **options: Unpack[option.FitOptions],
) -> BreakTest:
    """Test, for each dim, whether its loadings broke or drifted, and which labels moved.

    It looks for one break in the middle 70% of the periods, or at the date `at`. Movement
    that one break does not explain is a drift, which has no date. Factors that only grow
    or shrink are no change. The test is backed by simulation, not by a theorem.

    Parameters
    ----------
    da : DataArray
        Real numbers over at least 12 periods and one or more other dims. It is sorted
        by time, and periods with no data are skipped.
    r : int, sequence, mapping, "auto", float or None
        The ranks, as in `fit`. A large break can pass for extra factors, so also try
        the ranks that a part of the periods has.

    Returns
    -------
    BreakTest

    Examples
    --------
    >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
    >>> data[60:, 3] *= -1
    >>> test = data.tfm.break_test(r=2)
    >>> test.p_values["row"], int(test.contributions["row"].idxmax())
    (0.001, 3)
    >>> data[95:, :8] *= -1
    >>> data.tfm.break_test(r=2, at=95).verdicts["row"]
    'a break'
    """
    random = np.random.default_rng(0 if rng is None else rng)
    with progress_bar(progress, "break_test") as bar, single_threaded_blas():
        labelled = LabelledData.of(da, time_dim, options, in_order=True)
        fitter = Fitter.of(labelled, r, r_max, method, options)
        _check_size(labelled.frame, [1] * len(labelled.frame.dims))
        known = None if at is None else _position_of(at, labelled.frame)
        data = labelled.first_pass(bar)
        has_data = data.sample.observed_shares > 0
        _check_periods(data.frame, has_data, known)
        estimate = fitter.loading_spaces(data)
        panel, bases = data.sample.panel, estimate.bases
        _check_size(data.frame, widths(bases))
        if data.sample.imputes:
            panel = estimate.final_imputation(bases).completed().panel
        signs = sign_patterns(random)
        periods = np.flatnonzero(has_data)
        split = None if known is None else int(has_data[:known].sum())

        def test_dim(scores: Scores) -> Change:
            result = assess_change(scores.select(has_data), signs, split)
            path = np.full(len(has_data), np.nan)
            path[has_data] = result.path
            position = None if result.split is None else int(periods[result.split])
            return replace(result, path=path, split=position)

        breaks: list[Change] = []
        for_each(test_dim, moment_scores(panel, bases), breaks.append)
        by_dim = dict(zip(data.frame.dims, breaks, strict=True))
        _warn_of_changed_coverage(data, by_dim)
        if known is None:
            _warn_of_short_record(len(periods), by_dim)
        else:
            _warn_of_few_placebos(by_dim)
    return BreakTest(data.frame, widths(bases), by_dim, known)
