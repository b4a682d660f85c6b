"""Groups of labels whose signals point the same way, by spherical k-means."""

import numpy as np

from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import gram

#: The number of k-means++ starts.
_STARTS = 40
#: Lloyd's iteration ends long before this.
_MAX_ROUNDS = 100


def profiles(model: Model, dim: int) -> Array:
    """Give ``(labels, rank)`` rows with the lengths and angles of the labels' signals."""
    values, vectors = np.linalg.eigh(gram(model.scores[~model.empty_periods], dim))
    return np.asarray(model.bases[dim] @ vectors * np.sqrt(values.clip(0)))


def _directions(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1))


def refine(rows: Array, codes: Array, n: int) -> tuple[Array, float]:
    """Run Lloyd's iteration from some groups. Give the new ones, and the sum of overlaps."""
    for _ in range(_MAX_ROUNDS):
        overlaps = rows @ _directions(np.eye(n)[codes].T @ rows).T
        before, codes = codes, overlaps.argmax(axis=1)
        if np.array_equal(before, codes):
            break
    return codes, float(overlaps.max(axis=1).sum())


def cluster(rows: Array, n: int) -> Array:
    """Give each row the number of its group. A row counts by its length."""
    rng, directions = np.random.default_rng(0), _directions(rows)
    lengths = np.linalg.norm(rows, axis=1)

    def start() -> Array:
        overlaps = np.full((len(rows), n), -1.0)
        for k in range(n):
            chances = lengths * (1 - overlaps.max(axis=1)).clip(1e-12)
            seed = rng.choice(len(rows), p=chances / chances.sum())
            overlaps[:, k] = directions @ directions[seed]
        return overlaps.argmax(axis=1)

    tries = (refine(rows, start(), n) for _ in range(_STARTS))
    return max(tries, key=lambda result: result[1])[0]
