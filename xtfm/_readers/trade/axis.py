"""The labels along one axis of the result, and where entries fall on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array


@dataclass(frozen=True)
class Axis:
    """An axis's labels, and the position of each listed entry on it, or -1."""

    labels: list[Any]
    positions: Array

    @classmethod
    def of(cls, labels: Sequence[Any], entries: Sequence[Any]) -> "Axis":
        where = {label: at for at, label in enumerate(labels)}
        dtype = np.min_scalar_type(-len(labels) - 1)
        return cls(
            list(labels), np.array([where.get(entry, -1) for entry in entries], dtype)
        )

    def place(self, numbers: Array) -> Array:
        """Give the positions of the entries with these numbers."""
        unmoved = np.array_equal(self.positions, np.arange(len(self.positions)))
        return numbers if unmoved else self.positions[numbers]
