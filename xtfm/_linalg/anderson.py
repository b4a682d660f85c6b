"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Sequence

import numpy as np

from .blocks import Array

_MEMORY, _BOLD_MEMORY = 5, 10
#: Two changes point the same way from this cosine.
_STEADY = 0.9
_RCOND = 1e-13


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


class Anderson:
    """Mixes the last few results so that their changes cancel as far as they can."""

    def __init__(self, is_bold: bool = False) -> None:
        # A bold one takes fewer steps, but of several solutions it may reach another.
        self._is_bold, self._memory = is_bold, _BOLD_MEMORY if is_bold else _MEMORY
        self._result = self._change = np.empty(0)
        #: The differences between successive results, and between changes, in a ring of rows.
        self._steps = self._turns = np.empty((0, 0))
        self._count = 0

    def _restarted(self, result: Array, change: Array) -> Array:
        """Forget a history that would mislead, since the step has changed or is far from linear."""
        self._count, last = 0, self._change
        if len(last) != len(change):
            self._steps, self._turns = (
                np.empty((self._memory, len(x))) for x in (result, change)
            )
            return result
        is_drifting = change @ last > _STEADY * np.linalg.norm(change) * np.linalg.norm(
            last
        )
        # Steps that grow in one direction are leaving a saddle, which momentum speeds up.
        return 2 * result - self._result if self._is_bold and is_drifting else result

    def _mixed(self, result: Array, change: Array) -> Array:
        np.subtract(result, self._result, out=self._steps[self._count % self._memory])
        np.subtract(change, self._change, out=self._turns[self._count % self._memory])
        self._count += 1
        turns = self._turns[: self._count]
        # The normal equations are far cheaper, and a mix needs few digits.
        shares = np.linalg.lstsq(turns @ turns.T, turns @ change, _RCOND)[0]
        return np.asarray(result - shares @ self._steps[: self._count])

    def next(self, found: Sequence[Array], changes: Sequence[Array]) -> list[Array]:
        """Propose arrays like those that a step `found`, given how far it moved them."""
        result, change, last = _joined(found), _joined(changes), self._change
        is_shrinking = len(last) == len(change) and change @ change <= last @ last
        mixed = (self._mixed if is_shrinking else self._restarted)(result, change)
        self._result, self._change = result, change
        parts = np.split(
            mixed.copy(), np.cumsum([part.size for part in found[:-1]], dtype=int)
        )
        return [
            part.reshape(like.shape) for part, like in zip(parts, found, strict=True)
        ]
