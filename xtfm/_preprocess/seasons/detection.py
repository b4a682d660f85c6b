"""Detecting seasonality in some series, and how far to shrink each of its harmonics.

A harmonic is kept as far as it is the same in every repeat. So a sharp cycle keeps its mean at
every phase, and a noisy one only a few smooth waves. docs/formulas.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._time.clock import Clock

#: A cycle is used from this strength. Without seasonality the strength is about 1.
_MIN_STRENGTH = 1.5
#: The p-value at which a weekly cycle must be stronger than that. Nature has days and years
#: but no weeks, and the same test would lose weak yearly cycles in two years of data.
_MAX_WEEKLY_P_VALUE = 0.001
#: The summary mentions a cycle from this strength.
STRONG_SEASONALITY = 5.0
#: It does so only if the cycle also holds this share of the variance.
_DOMINANT_SHARE = 0.15
#: Harmonics share a gain in bands, each this many times as high as the one before.
_BAND_RATIO = 1.4
#: A cycle is cut into this many arcs, to see whether the dates cover it twice.
_N_ARCS = 24
#: This share of the arcs must be observed in two repeats.
_MIN_REPEATED_ARCS = 0.9
#: This share of the slots must be observed in two repeats.
_MIN_REPEATED_SLOTS = 0.2
#: A floor on the noise, so that a series without any does not get all the weight.
_LEAST_NOISE = 1e-6


class CycleEvidence(NamedTuple):
    """How well one cycle repeats."""

    strength: float
    #: The shrinkage factor of each harmonic of the means by slot: ``(slots // 2 + 1,)``.
    gains: Array
    #: The probability of such a strength by chance; 0 if it was not tested.
    p_value: float


def has_two_repeats(slots: Array, repeats: Array) -> bool:
    """Say whether some periods pass twice through their cycle, though some dates may be absent."""

    def share_repeated(keys: Array) -> float:
        counts = np.bincount(np.unique(np.stack([keys, repeats]), axis=1)[0])
        return float((counts[counts > 0] > 1).mean())

    distinct, places = np.unique(slots, return_inverse=True)
    if len(distinct) < 2:
        return False
    is_covered = share_repeated(places * _N_ARCS // len(distinct)) >= _MIN_REPEATED_ARCS
    return is_covered and share_repeated(slots) >= _MIN_REPEATED_SLOTS


def sums_by(keys: Array, values: Array) -> tuple[Array, Array]:
    """Give the distinct keys, and the sum of the rows of each."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    if len(distinct) == 1:
        return distinct, values.sum(axis=0, keepdims=True)
    rows = values[order]
    if len(distinct) < len(keys):
        rows = np.add.reduceat(rows, starts)
    return distinct, rows


def seasonality_dominates(series: Array, slots: Array) -> bool:
    """Say whether the means by slot hold much of the columns' variance, beyond chance."""
    centred = series - series.mean(axis=0)
    counts = np.unique(slots, return_counts=True)[1]
    total = np.square(centred).sum()
    within = total - (np.square(sums_by(slots, centred)[1]).sum(axis=1) / counts).sum()
    n_total, n_within = len(slots) - 1, len(slots) - len(counts)
    return bool(within * n_total < (1 - _DOMINANT_SHARE) * total * n_within)


def shrink_harmonics(means: Array, is_observed: Array, gains: Array) -> Array:
    """Smooth ``(slots, cells)`` means in place, after interpolating the unobserved slots."""
    slots = np.arange(len(means))
    for cell in np.flatnonzero(~is_observed.all(axis=0)):
        column, known = means[:, cell], slots[is_observed[:, cell]]
        if len(known):
            column[:] = np.interp(slots, known, column[known], period=len(slots))
        else:
            column[:] = 0
    for cells in spans(0, means.shape[1], block_periods(slots.shape)):
        harmonics = np.fft.rfft(means[:, cells], axis=0) * gains[:, np.newaxis]
        means[:, cells] = np.fft.irfft(harmonics, len(slots), axis=0)
    return means


def _moving_mean(series: Array, width: int) -> Array:
    """Give the mean in a window round each period, continued at the ends by its overall slope."""
    periods, is_observed = np.arange(len(series)), ~np.isnan(series)
    start = np.clip(periods - width // 2, 0, max(len(series) - width, 0))
    stop = np.minimum(start + width, len(series))

    def in_window(values: Array) -> Array:
        totals = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=totals[1:])
        return totals[stop] - totals[start]

    counts = in_window(is_observed)
    level = in_window(np.where(is_observed, series, 0.0)) / np.maximum(counts, 1)
    has_both_ends = np.minimum(counts[0], counts[-1]) > width / 2
    slope = (level[-1] - level[0]) * has_both_ends / max(len(series) - width, 1)
    return level + np.outer(periods - (start + stop - 1) / 2, slope)


def _repeat_table(
    series: Array, slots: Array, repeats: Array, n_slots: int
) -> tuple[Array, Array]:
    """Give the means of the series as ``(repeats, slots, series)``, and which have data."""
    is_observed = ~np.isnan(series)
    numbers = np.unique(repeats, return_inverse=True)[1]
    keys = numbers * n_slots + slots
    rows, counts = sums_by(keys, is_observed.astype(float))
    sums = sums_by(keys, np.where(is_observed, series, 0.0))[1]
    table = np.zeros((numbers.max() + 1, n_slots, series.shape[1]))
    has_data = np.zeros(table.shape, bool)
    places = np.divmod(rows, n_slots)
    table[places] = sums / np.maximum(counts, 1)
    has_data[places] = counts > 0
    return table, has_data


def _p_value(
    strength: float, errors: Array, variances: Array, n_repeats: float
) -> float:
    """Test that a strength is above the minimum, by F with Satterthwaite's degrees of freedom.

    A test against 1 would not do, since waves of weather can last for some repeats.
    `errors` is ``(repeats, slots, series)``, and `variances` is ``(harmonics,)``. Series that
    move together count as one, and so do the harmonics of persistent noise.
    """
    from scipy.special import fdtrc

    rows = (errors - errors.mean(axis=1, keepdims=True)).reshape(-1, errors.shape[-1])
    covariance = rows.T @ rows
    if variances.sum() < _LEAST_NOISE:
        return 0.0  # Every repeat is the same.
    n_series = covariance.trace() ** 2 / np.vdot(covariance, covariance)
    n_waves = min(
        2 * variances.sum() ** 2 / (variances @ variances), errors.shape[1] - 1
    )
    freedom = n_series * n_waves
    return float(
        fdtrc(freedom, freedom * max(n_repeats - 1, 1), strength / _MIN_STRENGTH)
    )


def _measure_cycle(
    table: Array, has_data: Array, with_test: bool
) -> tuple[CycleEvidence, Array]:
    """Compare each harmonic's power with its variance between the repeats of a table.

    This also gives the seasonal profile, as ``(slots, series)``.
    """
    n = has_data.sum(axis=0)
    means = table.sum(axis=0) / np.maximum(n, 1)
    errors = has_data * (table - means) / np.sqrt(np.maximum(n * (n - 1), 1))
    means = shrink_harmonics(means, n > 0, np.ones(len(means) // 2 + 1))
    power = np.square(abs(np.fft.rfft(means, axis=0)[1:]))
    variance = np.square(abs(np.fft.rfft(errors, axis=1)[:, 1:])).sum(axis=0)

    # A slot that was observed once shows no error, but has as much noise as the others.
    noise = np.divide(1, n, out=np.zeros(n.shape), where=n > 0)
    measured_noise = np.maximum((noise * (n > 1)).sum(axis=0), _LEAST_NOISE)
    variance *= noise.sum(axis=0) / measured_noise

    scales = variance.sum(axis=0) + _LEAST_NOISE * power.sum(axis=0)
    is_repeated = (n > 1).sum(axis=0) >= _MIN_REPEATED_SLOTS * (n > 0).sum(axis=0)
    has_weight = is_repeated & (scales > 0)
    weights = np.divide(1, scales, out=np.zeros_like(scales), where=has_weight)
    bands = (np.log(np.arange(1, len(power) + 1)) / np.log(_BAND_RATIO)).astype(int)
    by_harmonic = variance @ weights
    power = np.bincount(bands, power @ weights)
    variance = np.bincount(bands, by_harmonic)
    gains = np.maximum(power - variance, 0) / np.where(power > 0, power, 1)
    gains = np.r_[0, gains[bands]]
    strength = power.sum() / max(variance.sum(), _LEAST_NOISE)
    profile = shrink_harmonics(means, np.ones(n.shape, bool), gains)
    p_value = 0.0
    if with_test and strength >= _MIN_STRENGTH:
        errors *= np.sqrt(weights)
        p_value = _p_value(strength, errors, by_harmonic, n[n > 0].mean())
    return CycleEvidence(float(strength), gains, p_value), profile


def detect_seasonality(series: Array, clock: Clock) -> dict[int, CycleEvidence]:
    """Detect the cycles of ``(periods, series)``, and give them by their place in the clock."""
    has_data = ~np.isnan(series).all(axis=1)
    candidates = [
        k
        for k, slots in enumerate(clock.slots)
        if has_two_repeats(slots[has_data], clock.repeats[k][has_data])
    ]
    if not candidates:
        return {}
    order = np.lexsort((clock.times, clock.repeats[candidates[0]]))
    series, clock = series[order], clock.during(order)
    evidence: dict[int, CycleEvidence] = {}
    components: dict[int, Array] = {}
    # The moving mean and the other cycles depend on this one, so all are measured twice.
    for step, k in enumerate(candidates * 2):
        if step == len(candidates) and not components:
            break
        slots, repeats = clock.slots[k], clock.repeats[k]
        rest = series - sum(components.values())
        width = int(np.unique(repeats, return_counts=True)[1].max())
        rest += components.pop(k, 0.0) - _moving_mean(rest, width)
        n_slots = len(clock.cycles[k].observed_phases)
        evidence[k], profile = _measure_cycle(
            *_repeat_table(rest, slots, repeats, n_slots),
            with_test=clock.cycles[k].name == "week",
        )
        if evidence[k].strength >= _MIN_STRENGTH:
            components[k] = profile[slots]
    return {
        k: evidence[k]
        for k in candidates
        if k in components and evidence[k].p_value < _MAX_WEEKLY_P_VALUE
    }
