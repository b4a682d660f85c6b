"""The seasonal trend of a cell: what its seasonality and its linear trend add at each date."""

from dataclasses import dataclass, replace

import numpy as np

from xtfm._linalg.blocks import Array, by_period
from xtfm._time.clock import Clock


@dataclass(frozen=True)
class SeasonalTrend:
    """Cycles and a trend, on the clock of the periods at hand. The cells' means are not in it."""

    clock: Clock
    #: For each of the clock's cycles, an array of ``(slot, *cells)``.
    profiles: tuple[Array, ...] = ()
    #: Each cell's change in a unit of time, and the time at which its trend is zero.
    slope: Array | None = None
    origin: float = 0.0
    #: The effective degrees of freedom that were used for each cell.
    effective_dof: float = 0.0
    #: The strength of its strongest cycle, as it was estimated. It is not saved.
    strength: float = 0.0
    #: For each cycle, the slots that no data was near. They hold an interpolation.
    unobserved_slots: tuple[Array, ...] = ()

    def mask_unobserved_slots(self) -> "SeasonalTrend":
        """Put NaN in the unobserved slots, in place, as when all summers were masked."""
        for profile, slots in zip(self.profiles, self.unobserved_slots, strict=True):
            profile[slots] = np.nan
        return self

    @property
    def names(self) -> list[str]:
        """The names of its cycles."""
        return [cycle.name for cycle in self.clock.cycles]

    def during(self, periods: slice | Array) -> "SeasonalTrend":
        """Keep some periods."""
        return replace(self, clock=self.clock.during(periods))

    def add_to(self, block: Array, span: slice, sign: int = 1) -> Array:
        """Add the seasonal trend of some periods to a block, or subtract it, in place."""
        operation = np.add if sign > 0 else np.subtract
        for profile, slots in zip(self.profiles, self.clock.slots, strict=True):
            operation(block, profile[slots[span]], out=block)
        if self.slope is not None:
            elapsed = by_period(self.clock.times[span] - self.origin, block)
            operation(block, elapsed * self.slope, out=block)
        return block
