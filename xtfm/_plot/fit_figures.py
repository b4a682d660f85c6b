"""The figures of a fit's factors and eigenvalues. `FitPlots` explains the arguments."""

from typing import Any

import numpy as np

from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._fit.loading_tables import names_by_dim
from xtfm._fit.record import Record
from xtfm._linalg.blocks import Array

from .axes import resolve_axes
from .colours import BLUE, RED, line_style
from .elements import (
    BAND_STYLE,
    PLAIN_TEXT,
    interval_bounds,
    isolated_markers,
    largest_note,
    legend,
    place_periods,
    shorten_label,
)
from .factor_choice import series_indices
from .label_texts import distinct_labels, fitted_unit, name_periods, period_span
from .layout import finish, is_narrow, outer_legend

#: A scree plot shows this many eigenvalues, or more for a high rank.
_EIGENVALUES_SHOWN = 15


def plot_factors(
    record: Record,
    choice: Any,
    count: int,
    inference: Any,
    width: float | None,
    ax: Any,
) -> Any:
    """Draw the factors with the largest second moments together, or chosen ones in panels."""
    frame, factors = record.frame, record.member_mean().model.factors
    is_ensemble = frame.ensemble_dim is not None
    if inference is not None and is_ensemble:
        raise InputError(
            "The figure shows the mean of an ensemble's members, which has no intervals.",
            InPython(
                "Leave out inference, or draw one member of inference.factors with xarray."
            ),
        )
    count = check_whole_number("count", count)
    dates, bounds = frame.labels(frame.time_dim), None
    if inference is not None:
        intervals = inference.factors
        if frame.time_dim in frame.indexes:
            intervals = intervals.reindex({frame.time_dim: dates})
        bounds = interval_bounds(intervals, factors)

    indices = series_indices(
        record, np.nansum(factors * factors, axis=0), choice, count
    )
    if choice is None:
        axes = resolve_axes(ax, 1, (10, 3.8), width=width)
    else:
        axes = resolve_axes(ax, len(indices), (5.2, 2.2), 2, width)
    limit = 44 // len(frame.dims) + (2 if is_narrow(axes[0]) else 8)
    names = [distinct_labels(of_dim, limit) for of_dim in names_by_dim(record)]
    notes = ": the mean of the members" if is_ensemble else ""
    if inference is not None:
        # `Inference.cluster` is for the loadings alone.
        notes += (
            f"\n{100 * inference.level:g}% intervals for each period, not clustered"
        )
    unit, lines = fitted_unit(frame, record.model.preprocessing.description), {}
    for number, index in enumerate(indices):
        panel = axes[0 if choice is None else number]
        x, style = place_periods(panel, dates), line_style(number)
        order = np.argsort(x, kind="stable")
        series = factors[order, *index]
        [line] = panel.plot(
            x[order], series, linewidth=1.3, **style, **isolated_markers(series)
        )
        if bounds is not None:
            band = (bound[order, *index] for bound in bounds)
            panel.fill_between(x[order], *band, color=style["color"], **BAND_STYLE)
        numbers = ", ".join(str(k + 1) for k in index)
        name = f"({numbers}) " + " / ".join(
            names[dim][k] for dim, k in enumerate(index)
        )
        lines[name] = line
        panel.set_title(name + notes, fontsize="medium", **PLAIN_TEXT)
        panel.set_ylabel(f"factor{unit}", **PLAIN_TEXT)
        name_periods(panel, dates)
    if choice is None:
        outer_legend(axes[0], list(lines.values()), list(lines))
        axes[0].set_title("Factors" + largest_note(count, factors[0].size) + notes)
    return finish(axes)


def leading_eigenvalues(eigenvalues: Array, rank: int) -> Array:
    """Give the eigenvalues for a scree plot, with NaN for those that a log scale cannot show."""
    values = eigenvalues[: max(_EIGENVALUES_SHOWN, rank + 3)]
    return np.where(values > 0, values, np.nan)


def _scree(ax: Any, title: str, eigenvalues: Array, rank: int) -> None:
    values = leading_eigenvalues(eigenvalues, rank)
    numbers = np.arange(1, len(values) + 1)
    hollow = {"markerfacecolor": "white", "markersize": 5}
    ax.semilogy(numbers, values, "o-", color="0.55", **hollow)
    ax.semilogy(numbers[:rank], values[:rank], "o", color=BLUE)
    line = ax.axvline(rank + 0.5, color=RED, linestyle="--", linewidth=1)
    legend(ax, [line], [f"rank {rank}"], loc="upper right")
    ax.set_xlim(0.4, len(values) + 0.9)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel("number")
    ax.set_ylabel("eigenvalue (log scale)")
    ax.set_title(title, fontsize="medium", **PLAIN_TEXT)


def plot_eigenvalues(
    record: Record, dim: str | None, width: float | None, ax: Any
) -> Any:
    """Draw a scree plot for one dim, or for each. The eigenvalues that were kept are filled in."""
    model, frame = record.model, record.frame
    dims = {
        name: frame.position(name) for name in (frame.dims if dim is None else [dim])
    }
    axes = resolve_axes(
        ax, len(dims), (4.0, 3.0 if width is None else 2.3), width=width
    )
    for panel, (name, k) in zip(axes, dims.items(), strict=True):
        title = f"Eigenvalues of {shorten_label(name)}, {period_span(frame.dates)}"
        _scree(panel, title, model.eigenvalues[k], model.ranks[k])
    return finish(axes)
