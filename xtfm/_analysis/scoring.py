"""How a method did on values that were kept from it."""

from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array


class Score(NamedTuple):
    """Root mean squared errors, which are NaN if nothing could be held out."""

    n_held_out: int = 0
    rmse: float = np.nan
    baseline_rmse: float = np.nan

    @classmethod
    def of(cls, errors: Array, baseline_errors: Array) -> "Score":
        """Compare two sets of errors where both are known."""
        known = np.isfinite(errors) & np.isfinite(baseline_errors)
        if not known.any():
            return cls()
        rmse = float(np.sqrt(np.mean(errors[known] ** 2)))
        baseline_rmse = float(np.sqrt(np.mean(baseline_errors[known] ** 2)))
        return cls(int(known.sum()), rmse, baseline_rmse)
