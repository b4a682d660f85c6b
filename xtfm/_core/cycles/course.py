"""The *course* of a cell: what its cycles and its trend add at each date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtfm._core.blocks import Array, by_period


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


@dataclass(frozen=True)
class Course:
    """Cycles and a trend, on the clock of the periods at hand. The cells' means are not in it."""

    clock: Clock
    #: For each of the clock's cycles, an array of ``(slot, *cells)``.
    profiles: tuple[Array, ...] = ()
    #: Each cell's change in a unit of time, and the time at which its trend is zero.
    slope: Array | None = None
    origin: float = 0.0
    #: About how many numbers were estimated for each cell.
    freedom: float = 0.0
    #: That of its strongest cycle, where it was estimated. It is not saved.
    strength: float = 0.0
    #: For each cycle, the slots that no data was near. They hold an interpolation.
    unknown: tuple[Array, ...] = ()

    def without_guesses(self) -> "Course":
        """Put NaN in the unknown slots, in place, as when all summers were masked."""
        for profile, slots in zip(self.profiles, self.unknown, strict=True):
            profile[slots] = np.nan
        return self

    @property
    def names(self) -> list[str]:
        """The names of its cycles."""
        return [cycle.name for cycle in self.clock.cycles]

    def during(self, periods: slice | Array) -> "Course":
        """Keep some periods."""
        return replace(self, clock=self.clock.during(periods))

    def add_to(self, block: Array, span: slice, sign: int = 1) -> Array:
        """Add the course of some periods to a block, or subtract it, in place."""
        step = np.add if sign > 0 else np.subtract
        for profile, slots in zip(self.profiles, self.clock.slots, strict=True):
            step(block, profile[slots[span]], out=block)
        if self.slope is not None:
            elapsed = by_period(self.clock.times[span] - self.origin, block)
            step(block, elapsed * self.slope, out=block)
        return block
