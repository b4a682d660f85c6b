"""Which cycles some series have, and how far each harmonic can be trusted.

A harmonic is kept as far as it is the same in every repeat. So a sharp cycle keeps its mean at
every phase, and a noisy one only a few smooth waves. docs/formulas.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._time.clock import Clock

#: A cycle's strength is about 1 if there is none. From these it is used, and is told of.
FAINT, STRONG = 1.5, 5.0
#: It is told of only if it also holds this share of the variance.
_MUCH = 0.15
#: Harmonics share a gain in bands, each this many times as high as the one before.
_BAND = 1.4
#: Of this many parts of a cycle, nearly all must be in two repeats, and so must enough slots.
_PARTS, _NEARLY_ALL, _ENOUGH = 24, 0.9, 0.2
#: Keeps a series with no noise from having all the say.
_LEAST_NOISE = 1e-6


class Judgement(NamedTuple):
    """How well one cycle repeats."""

    strength: float
    #: What each harmonic of the means by slot is multiplied by.
    gains: Array


def has_two_repeats(slots: Array, repeats: Array) -> bool:
    """Say whether some periods pass twice through their cycle, though some dates may be absent."""

    def share_repeated(parts: Array) -> float:
        counts = np.bincount(np.unique(np.stack([parts, repeats]), axis=1)[0])
        return float((counts[counts > 0] > 1).mean())

    distinct, places = np.unique(slots, return_inverse=True)
    if len(distinct) < 2:
        return False
    is_covered = share_repeated(places * _PARTS // len(distinct)) >= _NEARLY_ALL
    return is_covered and share_repeated(slots) >= _ENOUGH


def sums_by(keys: Array, values: Array) -> tuple[Array, Array]:
    """Give the distinct keys, and the sum of the rows of each."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    if len(distinct) == 1:
        return distinct, values.sum(axis=0, keepdims=True)
    rows = values[order]
    return distinct, rows if len(distinct) == len(keys) else np.add.reduceat(
        rows, starts
    )


def dominates(series: Array, slots: Array) -> bool:
    """Say whether the means by slot hold much of the columns' variance, beyond chance."""
    centred = series - series.mean(axis=0)
    counts = np.unique(slots, return_counts=True)[1]
    total = np.square(centred).sum()
    within = total - (np.square(sums_by(slots, centred)[1]).sum(axis=1) / counts).sum()
    return bool(
        within * (len(slots) - 1) < (1 - _MUCH) * total * (len(slots) - len(counts))
    )


def shrunk(means: Array, is_seen: Array, gains: Array) -> Array:
    """Turn means by slot into a profile, in place. Unseen slots are interpolated."""
    slots = np.arange(len(means))
    for cell in np.flatnonzero(~is_seen.all(axis=0)):
        at = slots[is_seen[:, cell]]
        means[:, cell] = (
            np.interp(slots, at, means[at, cell], period=len(slots)) if len(at) else 0
        )
    for cells in spans(0, means.shape[1], block_periods(slots.shape)):
        harmonics = np.fft.rfft(means[:, cells], axis=0) * gains[:, np.newaxis]
        means[:, cells] = np.fft.irfft(harmonics, len(slots), axis=0)
    return means


def _moving_mean(series: Array, width: int) -> Array:
    """Give the mean in a window round each period, continued at the ends by its overall slope."""
    periods, is_seen = np.arange(len(series)), ~np.isnan(series)
    start = np.clip(periods - width // 2, 0, max(len(series) - width, 0))
    stop = np.minimum(start + width, len(series))

    def in_window(values: Array) -> Array:
        totals = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=totals[1:])
        return totals[stop] - totals[start]

    counts = in_window(is_seen)
    level = in_window(np.where(is_seen, series, 0.0)) / np.maximum(counts, 1)
    has_both_ends = np.minimum(counts[0], counts[-1]) > width / 2
    slope = (level[-1] - level[0]) * has_both_ends / max(len(series) - width, 1)
    return level + np.outer(periods - (start + stop - 1) / 2, slope)


def _judged(
    series: Array, slots: Array, repeats: Array, n_slots: int
) -> tuple[Judgement, Array]:
    """Compare each harmonic's power with its variance between repeats. Give the profile too."""
    is_seen, numbers = ~np.isnan(series), np.unique(repeats, return_inverse=True)[1]
    keys = numbers * n_slots + slots
    at, counts = sums_by(keys, is_seen.astype(float))
    table: Array = np.zeros(((numbers.max() + 1) * n_slots, series.shape[1]))
    is_filled: Array = np.zeros(table.shape, bool)
    table[at] = sums_by(keys, np.where(is_seen, series, 0.0))[1] / np.maximum(counts, 1)
    is_filled[at] = counts > 0
    table, is_filled = (
        x.reshape(-1, n_slots, series.shape[1]) for x in (table, is_filled)
    )
    n = is_filled.sum(axis=0)
    means = table.sum(axis=0) / np.maximum(n, 1)
    errors = is_filled * (table - means) / np.sqrt(np.maximum(n * (n - 1), 1))
    means = shrunk(means, n > 0, np.ones(n_slots // 2 + 1))
    power = np.square(abs(np.fft.rfft(means, axis=0)[1:]))
    variance = np.square(abs(np.fft.rfft(errors, axis=1)[:, 1:])).sum(axis=0)

    # A slot that was seen once shows no error, but has as much noise as the others.
    noise = np.divide(1, n, out=np.zeros(n.shape), where=n > 0)
    variance *= noise.sum(axis=0) / np.maximum(
        (noise * (n > 1)).sum(axis=0), _LEAST_NOISE
    )

    units = variance.sum(axis=0) + _LEAST_NOISE * power.sum(axis=0)
    has_a_say = (units > 0) & ((n > 1).sum(axis=0) >= _ENOUGH * (n > 0).sum(axis=0))
    weights = np.divide(1, units, out=np.zeros_like(units), where=has_a_say)
    bands = (np.log(np.arange(1, len(power) + 1)) / np.log(_BAND)).astype(int)
    power, variance = (np.bincount(bands, x @ weights) for x in (power, variance))
    gains = np.maximum(power - variance, 0) / np.where(power > 0, power, 1)
    gains = np.r_[0, gains[bands]]
    strength = power.sum() / max(variance.sum(), _LEAST_NOISE)
    return Judgement(float(strength), gains), shrunk(
        means, np.ones(n.shape, bool), gains
    )


def judged(series: Array, clock: Clock) -> dict[int, Judgement]:
    """Judge the cycles of the columns, and give those that show, by their place in the clock."""
    has_data = ~np.isnan(series).all(axis=1)
    candidates = [
        k
        for k, own in enumerate(zip(clock.slots, clock.repeats, strict=True))
        if has_two_repeats(*(x[has_data] for x in own))
    ]
    if not candidates:
        return {}
    order = np.lexsort((clock.times, clock.repeats[candidates[0]]))
    series, clock = series[order], clock.during(order)
    found: dict[int, Judgement] = {}
    parts: dict[int, Array] = {}
    # The moving mean and the other cycles depend on this one, so all are judged twice.
    for turn, k in enumerate(candidates * 2):
        if turn == len(candidates) and not parts:
            break
        slots, repeats = clock.slots[k], clock.repeats[k]
        rest = series - sum(parts.values())
        width = int(np.unique(repeats, return_counts=True)[1].max())
        rest += parts.pop(k, 0.0) - _moving_mean(rest, width)
        found[k], profile = _judged(
            rest, slots, repeats, len(clock.cycles[k].observed_phases)
        )
        if found[k].strength >= FAINT:
            parts[k] = profile[slots]
    return {k: found[k] for k in candidates if k in parts}
