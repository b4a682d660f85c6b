"""The warnings of labels that spoil a result: doubles, totals, stray and unfinished periods."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd

from xtfm._base.errors import (
    FrequencyWarning,
    InputError,
    SimilarLabelsWarning,
    TotalWarning,
    warn,
)
from xtfm._base.messages import InPython, Text, first_few
from xtfm._labels.formatting import label_text, labels_text
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._linalg.blocks import Array
from xtfm._time.calendar import Calendar
from xtfm._time.order import time_as_numbers, time_order
from xtfm._time.text.spellings import parse_period

from .excerpt import Excerpt

#: Two labels are near if they are apart by less than this share of the step beside them.
_NEAR = 0.01
#: Two dates are one if they are apart by less than this share of the usual step.
_SAME_DATE = 1e-3
#: Arithmetic in double precision leaves less than this share of a step.
_DOUBLE_ROUNDING = 1e-9
#: A total may be off by this share, since published figures are rounded.
_TOTAL_TOLERANCE = 2e-3
#: It may be off by only this share of its own spread, or steady levels could add up by chance.
_TOTAL_SPREAD = 0.02
#: So many sums, each of two values or more, must agree with a total.
_MIN_SUMS = 8
#: This share of the sums with no gap must agree with it.
_AGREEING = 0.9
#: Stray periods are at most this share of all.
_MAX_STRAY = 0.2
#: A stray date is further from the others than this many of their longest step.
_FAR_STEPS = 100
#: Fewer periods do not show what is usual.
_MIN_PERIODS = 8
#: An unfinished period has less than this share of each of those just before it.
_UNFINISHED = 0.6
#: Amounts have at most this share of negative values, such as returns of goods.
_MAX_NEGATIVE = 0.01
#: The last period is compared with this many before it.
_RECENT = 3
#: At least this share of its series fall.
_FALLING = 0.75
#: On a log scale, its fall is this many times the deepest earlier one.
_TIMES_DEEPEST = 1.5
#: It is also this many times the root mean square of the earlier changes.
_TIMES_USUAL = 5
#: A ratio of two periods is held between this and its inverse, so that zero has a logarithm.
_SMALLEST_RATIO = 1e-3


@np.errstate(all="ignore")
def check_labels(frame: Frame, excerpt: Excerpt) -> None:
    """Warn of labels that are not what the others are. Nothing is dropped."""
    for k, dim in enumerate(frame.dims):
        fibres = excerpt.along(k)
        _warn_of_doubles(frame.labels(dim), dim, fibres)
        if (total := _total_position(fibres)) is not None:
            warn(
                TotalWarning(
                    f"In dimension {dim!r}, {label_text(frame.labels(dim)[total])} is the sum "
                    f"of the other labels, so each value counts twice.",
                    _leave_out(frame, dim, [total]),
                )
            )
    dim = frame.time_dim
    labels = frame.labels(dim)
    series = np.concatenate(excerpt.series, dtype=float)
    series = np.hstack(list(series.reshape(frame.n_members, len(labels), -1)))
    _warn_of_doubles(labels, dim, series.T)
    if len(stray := _stray_positions(labels)):
        warn(
            FrequencyWarning(
                f"Dimension {dim!r} has {labels_text(labels[stray])} among its periods, which "
                f"does not belong with the others and is used as one of them.",
                _leave_out(frame, dim, stray.tolist()),
            )
        )
    else:
        with suppress(InputError):  # Periods with no known order have no last one.
            _warn_of_unfinished(frame, series)


def _leave_out(frame: Frame, dim: str, positions: list[int]) -> Text:
    """Say how to drop some labels. Positions will not do, since a call may have sorted them."""
    labels, plain = frame.labels(dim)[positions], "Unless it is meant, leave it out."
    items = [str(x) if isinstance(x, pd.Timestamp) else x for x in labels.tolist()]
    if not all(isinstance(x, str | int | float) for x in items) or labels.hasnans:
        return plain
    call = f"da.drop_{'sel' if dim in frame.indexes else 'isel'}({{{dim!r}: {items}}})"
    return InPython(f"Unless it is meant, leave it out with {call}.", plain)


def _doubled_numbers(numbers: Array, gaps: Array, fibres: Array) -> Array:
    """Give the gaps between sorted `numbers` that are rounding. `fibres` is in their order."""
    steps = np.fmax(np.r_[gaps[1:], 0], np.r_[0, gaps[:-1]])
    near = np.flatnonzero(gaps < _NEAR * steps)
    low, high = numbers[near], numbers[near + 1]
    is_single = (low.astype("f4") == high) | (high.astype("f4") == low)
    is_exact = is_single | (gaps[near] < _DOUBLE_ROUNDING * steps[near])
    # Coarser rounding shows in an outer join, which gives data to one of the two at a time.
    first, second = ~np.isnan(fibres[:, near]), ~np.isnan(fibres[:, near + 1])
    alternates = (first ^ second).any(axis=0) & ~(first & second).any(axis=0)
    is_rounded = np.zeros(len(near), bool)
    for digits in range(2, 8):
        is_rounded |= (low.round(digits) == high) | (high.round(digits) == low)
    is_whole = (low % 1 == 0) & (high % 1 == 0)
    return near[~is_whole & (is_exact | (is_rounded & alternates))]


def _warn_of_doubles(labels: pd.Index, dim: str, fibres: Array) -> None:
    is_dates = isinstance(labels, pd.DatetimeIndex)
    if len(labels) < 3 or not (is_dates or labels.dtype.kind == "f") or labels.hasnans:
        return
    numbers = labels.asi8 if is_dates else labels.to_numpy(float)
    order = np.argsort(numbers)
    gaps = np.diff(numbers[order])
    if is_dates:
        shares = gaps / np.quantile(gaps, 0.75)
        # Among irregular dates, some are close by chance.
        is_grid = ((shares < _SAME_DATE) | (shares > 0.5)).all()
        near = np.flatnonzero(is_grid & (shares < _SAME_DATE))
    else:
        near = _doubled_numbers(numbers[order], gaps, fibres[:, order])
    if len(near):
        pairs = (f"{labels[order[k]]} and {labels[order[k + 1]]}" for k in near)
        warn(
            SimilarLabelsWarning(
                f"Dimension {dim!r} has labels that differ only by rounding, and are used as "
                f"different ones: {first_few(pairs, len(near), MAX_EXAMPLES)}.",
                "Give the sources the same labels before you join them.",
            )
        )


def _total_position(fibres: Array) -> int | None:
    """Find the label that is the sum of the others in ``(fibres, labels)``."""
    is_seen = np.isfinite(fibres)
    values = np.where(is_seen, fibres, 0)
    errors = abs(values.sum(axis=1, keepdims=True) - 2 * values)
    agrees = errors < _TOTAL_TOLERANCE * abs(values)
    n_terms = np.count_nonzero(values, axis=1)
    votes = agrees[n_terms > 2].sum(axis=0)
    best = int(votes.argmax())
    if votes[best] < _MIN_SUMS:
        return None
    agrees, counts = agrees[:, best], is_seen[:, best] & (n_terms > 0)
    # A sum with a gap in it cannot speak against a total, unless there is little else.
    is_complete = counts & is_seen[:, is_seen.any(axis=0)].all(axis=1)
    judged = is_complete if is_complete.sum() >= _MIN_SUMS else counts
    spread = values[agrees, best].std()
    is_close = errors[agrees, best].mean() < _TOTAL_SPREAD * spread
    return best if is_close and agrees[judged].mean() >= _AGREEING else None


def _kinds_of_text(texts: list[str]) -> list[object]:
    """Give the length of each text's period, or None if it is no period."""
    shapes = re.sub("[0-9]", "0", "\0".join(texts)).split("\0")
    if len(shapes) != len(texts):
        return [None] * len(texts)
    # Parsing is slow, so one text stands for all that differ from it only in their digits.
    examples = dict(zip(shapes, texts, strict=True))
    periods = {key: parse_period(text, is_time=True) for key, text in examples.items()}
    return [period.span if (period := periods[key]) else None for key in shapes]


def _stray_positions(labels: pd.Index) -> Array:
    """Find the few periods that are no dates, are of another kind, or lie far off."""
    if labels.nlevels > 1 or len(labels) * _MAX_STRAY < 1:
        return np.empty(0, int)
    is_stray = np.asarray(labels.isna())
    if labels.inferred_type in ("string", "categorical", "mixed", "mixed-integer"):
        kinds = _kinds_of_text(list(map(label_text, labels)))
        [(usual, _)] = Counter(kinds).most_common(1)
        is_stray = np.array([usual is not None and kind != usual for kind in kinds])
    elif not is_stray.any() and len(labels) >= _MIN_PERIODS:
        numbers = time_as_numbers(labels)
        order = np.argsort(numbers)
        gaps = np.diff(numbers[order])
        far = max(gaps[1:-1].sum(), _FAR_STEPS * gaps[1:-1].max())
        is_stray = np.isin(np.arange(len(labels)), order[[0, -1]][gaps[[0, -1]] > far])
    return np.flatnonzero(is_stray & (is_stray.mean() <= _MAX_STRAY))


def _log_ratios(series: Array) -> Array:
    """Compare each period's sum with those just before it, over the cells that both have.

    `series` is ``(periods, cells)``, and the result is ``(lags, periods - lags)``.
    """
    now, ratios = series[_RECENT:], []
    for lag in range(1, _RECENT + 1):
        before = series[_RECENT - lag : -lag]
        both = ~np.isnan(now + before)
        ratios.append(now.sum(axis=1, where=both) / before.sum(axis=1, where=both))
    return np.log(np.clip(ratios, _SMALLEST_RATIO, 1 / _SMALLEST_RATIO))


def _warn_of_unfinished(frame: Frame, series: Array) -> None:
    """Warn if amounts fall together in the last period, as they never did before."""
    dim, dates = frame.time_dim, frame.dates
    if len(dates) < _MIN_PERIODS:
        return
    order = np.arange(len(dates))[time_order(dates, dim)]
    recent = series[order[-_RECENT - 1 :]]
    fall = -_log_ratios(recent).max()
    if not fall > -np.log(_UNFINISHED) or (series < 0).mean() > _MAX_NEGATIVE:
        return
    is_active = (recent[-2] > 0) & ~np.isnan(recent[-1])
    if is_active.sum() < 2 or (recent[-1] < recent[-2])[is_active].mean() < _FALLING:
        return
    earlier = _log_ratios(series[order[:-1]])
    earlier = earlier[:, ~np.isnan(earlier).any(axis=0)]
    # A seasonal low is known only once a whole cycle has been seen.
    season = Calendar(dates[order], dim).season
    if earlier.shape[1] < max(season, _MIN_PERIODS - _RECENT - 1):
        return
    deepest, usual = -earlier.max(axis=0).min(), np.sqrt(np.mean(earlier[0] ** 2))
    if fall > max(_TIMES_DEEPEST * deepest, _TIMES_USUAL * usual):
        share = np.exp(_log_ratios(recent)[0, 0])
        warn(
            FrequencyWarning(
                f"The last period of {dim!r}, {label_text(dates[order[-1]])}, looks unfinished: "
                f"its values are about {share:.0%} of those before it, and no earlier period "
                f"fell so far.",
                _leave_out(frame, dim, [int(order[-1])]),
            )
        )
