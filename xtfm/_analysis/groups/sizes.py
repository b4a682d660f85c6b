"""How large each label is, in the data's amounts."""

import numpy as np

from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array, stored_values
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import expand
from xtfm._preprocess.intensity.margins import Margins, label_totals
from xtfm._preprocess.intensity.step import Intensity
from xtfm._preprocess.transformation import Transformation


def _time_mean(values: Array) -> Array:
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    return np.asarray(np.nansum(values, axis=0, keepdims=True) / counts.clip(1))


def label_amounts(model: Model, dim: int) -> Array | None:
    """Give each label's total, from what was taken out of the data before it was fitted.

    It is None if nothing was, or if totals are negative and so are not amounts.
    """
    steps = model.preprocessing
    if steps.find(Intensity):
        return np.asarray(np.nansum(Margins.of(model.effects).totals[dim], axis=0))
    if steps.mean is None and not model.effects:
        return None
    period = steps.mean
    if period is None:
        period = expand(_time_mean(model.scores), model.bases) * steps.unit
    if not isinstance(period, SparseBlock):
        period = sum(map(_time_mean, model.effects), period.reshape(1, *model.sizes))
        if steps.cells.has_no_signal is not None:
            period = np.where(steps.cells.has_no_signal, np.nan, period)
    if transformation := steps.find(Transformation):
        values = transformation.inverse(stored_values(period).copy(), slice(0, 1))
        period = period.with_data(values) if isinstance(period, SparseBlock) else values
    totals = label_totals(period)[dim][0]
    return totals.clip(0) if totals.min() > -ROUNDING * totals.max() else None
