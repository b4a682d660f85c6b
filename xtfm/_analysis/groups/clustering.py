"""Groups of labels whose signals point the same way, by spherical k-means."""

import numpy as np

from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import gram

#: The number of k-means++ starts.
_STARTS = 40
#: The number beside known groups. With none, a refit misses any better grouping.
_RIVAL_STARTS = 4
#: Lloyd's iteration ends long before this.
_MAX_ROUNDS = 100
#: Two directions are the same if their cosine is this close to 1.
_SAME_DIRECTION = 1e-10


def profiles(model: Model, dim: int) -> Array:
    """Give ``(labels, rank)`` rows with the lengths and angles of the labels' signals."""
    values, vectors = np.linalg.eigh(gram(model.scores[~model.empty_periods], dim))
    return np.asarray(model.bases[dim] @ vectors * np.sqrt(values.clip(0)))


def _directions(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1))


def refine(rows: Array, codes: Array) -> tuple[Array, float]:
    """Run Lloyd's iteration from some groups, none of which is or becomes empty.

    `rows` is ``(labels, rank)``. Give the new codes, and the sum of overlaps with the centres.
    """
    n, lengths = codes.max() + 1, np.linalg.norm(rows, axis=1)
    for _ in range(_MAX_ROUNDS):
        sums = np.transpose([np.bincount(codes, column, n) for column in rows.T])
        overlaps = rows @ _directions(sums).T
        before, codes = codes, overlaps.argmax(axis=1)
        for empty in np.flatnonzero(np.bincount(codes, minlength=n) == 0):
            can_leave = np.bincount(codes)[codes] > 1
            losses = np.where(can_leave, lengths - overlaps.max(axis=1), -np.inf)
            codes[losses.argmax()] = empty
        if np.array_equal(before, codes):
            break
    return codes, float(overlaps.max(axis=1).sum())


def cluster(rows: Array, n: int, known: Array | None = None) -> Array:
    """Give each of ``(labels, rank)`` rows the number of its group. A row counts by its length.

    There are `n` groups, or fewer if the rows point in fewer directions. `known` groups are
    the first of a few starts.
    """
    rng, directions = np.random.default_rng(0), _directions(rows)
    lengths = np.linalg.norm(rows, axis=1)

    def start() -> Array:
        codes, gaps = np.zeros(len(rows), int), np.full(len(rows), 3.0)
        for code in range(n):
            chances = lengths * gaps * (gaps > _SAME_DIRECTION)
            if not chances.any():
                break
            # This is `rng.choice`, whose checks take longer than the draw.
            totals = chances.cumsum()
            seed = (totals / totals[-1]).searchsorted(rng.random(), side="right")
            to_seed = 1 - directions @ directions[seed]
            codes[to_seed < gaps] = code
            gaps = np.minimum(gaps, to_seed)
        return codes

    starts = [start() for _ in range(_STARTS if known is None else _RIVAL_STARTS)]
    distinct = {
        codes.tobytes(): codes for codes in (known, *starts) if codes is not None
    }
    tries = [refine(rows, codes) for codes in distinct.values()]
    # Rounding must not choose between two groupings that are equally good.
    enough = (1 - _SAME_DIRECTION) * max(overlap for _, overlap in tries)
    return next(codes for codes, overlap in tries if overlap >= enough)


def stays(rows: Array, codes: Array) -> Array:
    """Cluster a refit's ``(labels, rank)`` rows, and mark those that keep their group.

    Old and new groups are paired so that they share the most members.
    """
    from scipy.optimize import linear_sum_assignment

    n = codes.max() + 1
    new = cluster(rows, n, codes)
    shared = np.bincount(codes * n + new, minlength=n * n).reshape(n, n)
    return np.asarray(linear_sum_assignment(shared, maximize=True)[1][codes] == new)
