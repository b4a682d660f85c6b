"""The labels along one axis of the result, and where entries fall on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array


@dataclass(frozen=True)
class Axis:
    """The labels of an axis, and a lookup table from numbered entries to that axis."""

    labels: list[Any]
    #: ``(entries,)``: the position of each entry among the labels, or -1 if it has none.
    positions: Array

    @classmethod
    def of(cls, labels: Sequence[Any], entries: Sequence[Any]) -> "Axis":
        """Look up each entry among the labels."""
        lookup = {label: position for position, label in enumerate(labels)}
        dtype = np.min_scalar_type(-len(labels) - 1)
        positions = np.array([lookup.get(entry, -1) for entry in entries], dtype)
        return cls(list(labels), positions)

    def locate(self, numbers: Array) -> Array:
        """Give ``positions[numbers]``, without a copy if every entry keeps its number."""
        is_identity = np.array_equal(self.positions, np.arange(len(self.positions)))
        return numbers if is_identity else self.positions[numbers]
