"""Where periods lie in time and in the seasonal cycles, as plain numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array


class Cycle(NamedTuple):
    """A day, a week or a year, cut into phases."""

    name: str
    n_phases: int
    #: The phases that the record has, such as the months of winter. Each is a *slot*.
    seen: tuple[int, ...]

    @property
    def reach(self) -> int:
        """The phases over which it can be interpolated: half a month of a year, else none."""
        return self.n_phases // 24 if self.name == "year" else 0

    def far_from(self, has_data: Array) -> Array:
        """Mark the slots that are out of reach of those with data."""
        phases = np.array(self.seen)
        near = np.add.outer(phases[has_data], np.arange(-self.reach, self.reach + 1))
        return ~np.isin(phases, near % self.n_phases)


@dataclass(frozen=True)
class Clock:
    """Where some periods lie in time, and in each of some cycles."""

    times: Array
    cycles: tuple[Cycle, ...] = ()
    #: For each cycle, each period's slot, and the number of the repeat that it is in.
    slots: tuple[Array, ...] = ()
    repeats: tuple[Array, ...] = ()

    def during(self, periods: slice | Array) -> "Clock":
        """Keep some periods."""
        slots, repeats = (
            tuple(x[periods] for x in own) for own in (self.slots, self.repeats)
        )
        return Clock(self.times[periods], self.cycles, slots, repeats)

    def only(self, kept: Sequence[int]) -> "Clock":
        """Keep some cycles."""
        parts = self.cycles, self.slots, self.repeats
        return Clock(self.times, *(tuple(own[k] for k in kept) for own in parts))  # type: ignore[arg-type]

    def for_members(self, count: int) -> "Clock":
        """Give the periods once for each member of an ensemble, each time as further repeats."""
        repeats = [own - own.min() for own in self.repeats]
        return Clock(
            np.tile(self.times, count),
            self.cycles,
            tuple(np.tile(own, count) for own in self.slots),
            tuple(
                np.add.outer((own.max() + 1) * np.arange(count), own).ravel()
                for own in repeats
            ),
        )
