"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Sequence

import numpy as np

from .blocks import Array

#: The number of earlier steps that are mixed.
_MEMORY = 5
#: Smaller eigenvalues of the normal equations, relative to the largest, count as zero.
_RCOND = 1e-13


def _flatten(arrays: Sequence[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])


class Anderson:
    """Mixes the last few results so that their changes cancel as far as they can."""

    def __init__(self) -> None:
        self._result = self._change = np.empty(0)
        #: The differences between successive results, and between changes, in a ring of rows.
        self._result_steps = self._change_steps = np.empty((0, 0))
        self._count = 0

    def _mix(self, result: Array, change: Array) -> Array:
        row = self._count % _MEMORY
        np.subtract(result, self._result, out=self._result_steps[row])
        np.subtract(change, self._change, out=self._change_steps[row])
        self._count += 1
        steps = self._change_steps[: self._count]
        # The normal equations are far cheaper, and a mix needs few digits.
        shares = np.linalg.lstsq(steps @ steps.T, steps @ change, _RCOND)[0]
        return np.asarray(result - shares @ self._result_steps[: self._count])

    def next(self, results: Sequence[Array], changes: Sequence[Array]) -> list[Array]:
        """Propose arrays like the `results` of a step, given how far it moved them."""
        result, change, last = _flatten(results), _flatten(changes), self._change
        if len(last) == len(change) and change @ change <= last @ last:
            mixed = self._mix(result, change)
        else:
            # The step has changed or is far from linear, so its history would mislead.
            self._count, mixed = 0, result.copy()
            self._result_steps = np.empty((_MEMORY, len(result)))
            self._change_steps = np.empty((_MEMORY, len(change)))
        self._result, self._change = result, change
        edges = np.cumsum([array.size for array in results[:-1]], dtype=int)
        pairs = zip(np.split(mixed, edges), results, strict=True)
        return [values.reshape(like.shape) for values, like in pairs]
