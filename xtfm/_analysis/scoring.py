"""How a method did on values that were kept from it, beside some simple baselines."""

from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._preprocess.seasons.detection import sums_by
from xtfm._time.clock import Clock

from .distributions import t_quantile

#: A loss to a baseline is clear if the RMSE is above this many times the baseline's,
_CLEAR_RATIO = 1.1
#: and if a paired t-test over the periods finds it at this level.
_CLEAR_LEVEL = 0.99
#: On fewer held-out values, the best of several baselines can win by luck.
_MIN_HELD_OUT = 30


class Score(NamedTuple):
    """Root mean squared errors, which are NaN if nothing could be held out."""

    n_held_out: int = 0
    rmse: float = np.nan
    #: That of the first baseline.
    baseline_rmse: float = np.nan
    best_baseline: str = ""
    best_baseline_rmse: float = np.nan
    #: Whether the best baseline won by much, and by more than chance.
    has_lost: bool = False

    @classmethod
    def of(cls, squares: Array, counts: Array, baselines: dict[str, Array]) -> "Score":
        """Compare sums of squared errors, each over `counts` values. All are ``(periods,)``."""
        count = int(counts.sum())
        if not count:
            return cls()
        rmse = float(np.sqrt(squares.sum() / count))
        rmses = {k: float(np.sqrt(x.sum() / count)) for k, x in baselines.items()}
        best = min(rmses, key=rmses.__getitem__)
        losses = (np.sqrt(squares) - np.sqrt(baselines[best]))[counts > 0]
        n = len(losses)
        has_lost = (
            n > 1
            and count >= _MIN_HELD_OUT
            and rmse > _CLEAR_RATIO * rmses[best]
            and losses.mean() * n**0.5
            > t_quantile(_CLEAR_LEVEL, n - 1) * losses.std(ddof=1)
        )
        first, *_ = rmses.values()
        return cls(count, rmse, first, best, rmses[best], bool(has_lost))


def climatologies(clock: Clock) -> dict[str, Array]:
    """Name the baselines that are means, and give the slot of each period in each."""
    by_cycle = {
        f"the climatology of the {cycle.name}": slots
        for cycle, slots in zip(clock.cycles, clock.slots, strict=True)
    }
    return {"each cell's mean": np.zeros(len(clock.times), int)} | by_cycle


def slot_means(table: Array, slots: Array, wanted: Array, cells: Array) -> Array:
    """Give the means of some `cells` of ``(periods, cells)`` in the slots `wanted`.

    The two broadcast to the result's shape. A cell with no value in a slot gets its overall mean.
    """
    is_observed = ~np.isnan(table)
    distinct, sums = sums_by(slots, np.where(is_observed, table, 0.0))
    counts = sums_by(slots, is_observed.astype(np.int32))[1]
    overall = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    rows = np.searchsorted(distinct, wanted).clip(max=len(distinct) - 1)
    n = counts[rows, cells] * (distinct[rows] == wanted)
    return np.where(n > 0, sums[rows, cells] / np.maximum(n, 1), overall[cells])
