"""Where periods lie in time and in the seasonal cycles, as plain numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array


class Cycle(NamedTuple):
    """A seasonal cycle: a day, a week or a year, cut into equal phases."""

    name: str
    n_phases: int
    #: The phases that the data has, such as the months of winter. A position in this tuple
    #: is called a *slot*.
    observed_phases: tuple[int, ...]

    @property
    def reach(self) -> int:
        """The number of phases to interpolate over: half a month in a year, or else 0."""
        return self.n_phases // 24 if self.name == "year" else 0

    def far_from(self, has_data: Array) -> Array:
        """Mark the slots that are out of reach of those with data. Both are ``(slots,)``."""
        phases = np.array(self.observed_phases)
        near = np.add.outer(phases[has_data], np.arange(-self.reach, self.reach + 1))
        return ~np.isin(phases, near % self.n_phases)


@dataclass(frozen=True)
class Clock:
    """Where some periods lie in time and in some cycles. Every array is ``(periods,)``."""

    times: Array
    cycles: tuple[Cycle, ...] = ()
    #: For each cycle, the slot of each period.
    slots: tuple[Array, ...] = ()
    #: For each cycle, the number of the day, week or year that each period is in.
    repeats: tuple[Array, ...] = ()

    def during(self, periods: slice | Array) -> "Clock":
        """Keep some periods."""
        slots = tuple(slots[periods] for slots in self.slots)
        repeats = tuple(repeats[periods] for repeats in self.repeats)
        return Clock(self.times[periods], self.cycles, slots, repeats)

    def select_cycles(self, kept: Sequence[int]) -> "Clock":
        """Keep the cycles at these positions."""
        cycles = tuple(self.cycles[k] for k in kept)
        slots = tuple(self.slots[k] for k in kept)
        return Clock(self.times, cycles, slots, tuple(self.repeats[k] for k in kept))

    def for_members(self, count: int) -> "Clock":
        """Give the periods once for each member of an ensemble, as further repeats."""
        slots = tuple(np.tile(slots, count) for slots in self.slots)
        repeats = []
        for numbers in self.repeats:
            offsets = (np.ptp(numbers) + 1) * np.arange(count)
            repeats.append(np.add.outer(offsets, numbers - numbers.min()).ravel())
        return Clock(np.tile(self.times, count), self.cycles, slots, tuple(repeats))
