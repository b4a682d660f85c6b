"""What passes between a step and the saved format, so that neither knows the other."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array


class DamageError(Exception):
    """What is wrong with a stored fit, as a clause."""


def require(holds: object, fault: str) -> None:
    """Report a fault of a stored fit unless something holds."""
    if not holds:
        raise DamageError(fault)


def missing_rows(array: Array, what: str) -> Array:
    """Mark the rows that are all NaN, and refuse any other value that is not finite."""
    rows = array.reshape(len(array), -1)
    is_missing = np.asarray(np.isnan(rows).all(axis=1))
    require(
        (np.isfinite(rows).all(axis=1) | is_missing).all() and not is_missing.all(),
        f"the {what} have missing or infinite values",
    )
    return is_missing


class Role(NamedTuple):
    """The form of a kind of stored array, which is checked before any value is read."""

    #: Its dims. "time" and "label" are the data's, and "extra" is one of its own.
    axes: tuple[str, ...]
    dtype: type = np.float64
    #: Whether there is one for each non-time dim, or any number of them. Else there is one.
    per_dim: bool = False
    several: bool = False
    #: Whether it may leave out dims that it does not vary along.
    broadcasts: bool = False


class Stored(NamedTuple):
    """An array to save."""

    role: str
    values: Array
    long_name: str
    #: The data's dims that it has. By default it broadcasts over one period.
    dims: Sequence[str] | None = None
    #: The variable's name, if it is not that of its role.
    name: str | None = None
    #: The name of a first dim of its own, and any whole numbers that label it.
    extra_dim: str | None = None
    extra_labels: Array | None = None


class Saved(NamedTuple):
    """What a stored fit holds."""

    #: The arrays of each role, with an axis for each of the role's dims.
    arrays: Mapping[str, tuple[Array, ...]]
    #: For the same arrays, the sorted labels of their extra dim, or None if it has none.
    extra_labels: Mapping[str, tuple[Array | None, ...]]
    #: The fit's settings, whose types and choices have been checked, and the steps' notes.
    settings: Mapping[str, Any]
    notes: Mapping[str, Any]

    def single(self, role: str) -> Array | None:
        """Give the one array of a role, if there is one."""
        return next(iter(self.arrays[role]), None)
