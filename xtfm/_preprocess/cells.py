"""The state of each cell, where a *cell* is one combination of the non-time labels."""

from dataclasses import dataclass, field
from enum import IntFlag, auto
from functools import reduce

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array

#: The choices of the option `missing`.
MISSING = ("auto", "ignore", "impute", "zero", "raise")


class State(IntFlag):
    """What sets a cell apart from one that is simply fitted. A cell can have several."""

    #: It has no value at any date.
    NEVER_OBSERVED = auto()
    #: Its signal is NaN.
    NO_SIGNAL = auto()
    #: It is fitted as zero at every date, because it has no signal or is constant.
    HELD_AT_ZERO = auto()
    #: Those zeros have next to no weight in the fit.
    ZERO_WEIGHT = auto()
    #: It can only be zero, like a country's exports to itself.
    STRUCTURAL_ZERO = auto()


def whole_labels(cells: Array, dim: int) -> Array:
    """Mark the labels of `dim` whose cells are all marked, shaped to broadcast over cells."""
    others = tuple(k for k in range(cells.ndim) if k != dim)
    return np.asarray(cells.all(axis=others, keepdims=True))


def in_whole_labels(cells: Array) -> Array:
    """Mark the cells that have a label whose cells are all marked."""
    by_dim = [whole_labels(cells, dim) for dim in range(cells.ndim)]
    return reduce(np.logical_or, by_dim, np.zeros((), bool))


@dataclass(frozen=True)
class Cells:
    """One array of states, which broadcasts over a period. A mask with no cell is None."""

    states: Array = field(default_factory=lambda: np.zeros((), np.uint8))

    @classmethod
    def classify(
        cls,
        missing: str,
        never_observed: Array | None,
        constant: Array | None,
        structural_zeros: Array | None,
        seen_outside_window: Array | None = None,
    ) -> "Cells":
        """Apply the option `missing`. A cell seen outside a window is unknown in it, not zero."""
        none = np.zeros((), bool)
        never = none if never_observed is None else never_observed
        # Nothing can be imputed for a label with no data at all.
        no_signal = in_whole_labels(never) if missing == "impute" else never
        held = no_signal if constant is None else no_signal | constant

        zero_weight = held if missing == "ignore" else none
        if seen_outside_window is not None:
            zero_weight = held & never & seen_outside_window
        if zero_weight.any():
            # A whole label of zeros has no influence on the others anyway.
            zero_weight = zero_weight & ~in_whole_labels(held)

        masks = {
            State.NEVER_OBSERVED: never,
            State.NO_SIGNAL: no_signal,
            State.HELD_AT_ZERO: held,
            State.ZERO_WEIGHT: zero_weight,
            State.STRUCTURAL_ZERO: none
            if structural_zeros is None
            else structural_zeros,
        }
        flags = (mask * np.uint8(state) for state, mask in masks.items())
        return cls(np.asarray(reduce(np.bitwise_or, flags)))

    def _mask(self, state: State) -> Array | None:
        mask = self.states & np.uint8(state) > 0
        return mask if mask.any() else None

    def count(self, state: State) -> int:
        """Count the cells in a state that follows from missing or constant values."""
        return int(np.count_nonzero(self.states & np.uint8(state)))

    @cached_property
    def never_observed(self) -> Array | None:
        """The cells with no value at any date."""
        return self._mask(State.NEVER_OBSERVED)

    @cached_property
    def has_no_signal(self) -> Array | None:
        """The cells whose signal is NaN."""
        return self._mask(State.NO_SIGNAL)

    @cached_property
    def held_at_zero(self) -> Array | None:
        """The cells that are fitted as zero at every date."""
        return self._mask(State.HELD_AT_ZERO)

    @cached_property
    def zero_weight(self) -> Array | None:
        """Those of them that the fit ignores."""
        return self._mask(State.ZERO_WEIGHT)

    @cached_property
    def structural_zeros(self) -> Array | None:
        """The cells that can only be zero."""
        return self._mask(State.STRUCTURAL_ZERO)

    @cached_property
    def n_always_imputed(self) -> int:
        """The number of cells that are imputed at every date."""
        return self.count(State.NEVER_OBSERVED) - self.count(State.NO_SIGNAL)
