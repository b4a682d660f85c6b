"""The figure of a CP decomposition, with a row for each component."""

from typing import Any

import numpy as np

from xtfm._analysis.patterns.patterns import COMPONENT
from xtfm._fit.record import Record
from xtfm._plot.axes import checked_axes

from .cp import cp
from .figures import component_row


def plot_cp(record: Record, n: int, ax: Any) -> Any:
    """Draw each component's loadings along every dim, and its score."""
    frame, components = record.frame, cp(record, n)
    columns = len(frame.dims) + 1
    axes = np.reshape(checked_axes(ax, n * columns, (2.9, 1.6), columns), (n, columns))
    scores = components["score"]
    if frame.ensemble_dim is not None:
        scores = scores.mean(frame.ensemble_dim)
    for k, row in enumerate(axes):
        component = components.isel({COMPONENT: k})
        loadings = {
            dim: (frame.labels(dim), component[f"{dim}_loadings"].values)
            for dim in frame.dims
        }
        series = frame.labels(frame.time_dim), scores.values[:, k]
        facts = (component[name].item() for name in ("share", "stability", "stable"))
        component_row(row, k + 1, loadings, series, *facts)
    return axes
