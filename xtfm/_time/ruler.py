"""A reading of dates as ticks that may be evenly spaced."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array

#: Dates go no further than Python's own do.
LAST_YEAR = 9999


@dataclass(frozen=True)
class Ruler:
    """Sorted dates as numbers, and the way back from a number to a date."""

    ticks: Array
    date_at: Callable[[Any], Any]
    #: The share of a step by which gaps may differ.
    tolerance: float = 0.0
    #: The number of periods in a cycle, if the ruler leaves a part of the cycle out.
    season: int | None = None

    def then(self, convert: Callable[[Any], Any]) -> "Ruler":
        """Convert each date that the ruler gives."""
        return replace(self, date_at=lambda tick: convert(self.date_at(tick)))

    @property
    def step(self) -> Any:
        """The usual gap between two ticks."""
        gaps = np.diff(self.ticks)
        return np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) else 1

    @property
    def holes(self) -> Array:
        """The positions of the ticks after which the gap is not the usual one."""
        gaps = np.diff(self.ticks)
        return np.flatnonzero(
            (abs(gaps - self.step) > self.tolerance * self.step) | (gaps == 0)
        )

    @property
    def every_tick(self) -> range | None:
        """The ticks with those that they skip, on the longest step that all of them lie on."""
        gaps = np.diff(self.ticks)
        if self.tolerance or not len(gaps) or gaps.min() <= 0:
            return None
        return range(
            int(self.ticks[0]), int(self.ticks[-1]) + 1, int(np.gcd.reduce(gaps))
        )
