"""The figure of a CP decomposition, with a row of small figures for each component."""

import textwrap
from typing import Any

import numpy as np

from xtfm._analysis.patterns.patterns import COMPONENT
from xtfm._fit.record import Record
from xtfm._labels.geography import vertical_sign
from xtfm._plot.axes import check_width, resolve_axes
from xtfm._plot.colours import BLUE, label_colours, leading_bars, leading_rows
from xtfm._plot.elements import (
    PLAIN_TEXT,
    axis_places,
    is_continuous,
    isolated_markers,
    place_periods,
    set_upright,
    shorten_label,
)
from xtfm._plot.label_texts import (
    fitted_unit,
    label_texts,
    loading_scale,
    name_periods,
    period_span,
)
from xtfm._plot.layout import finish

from .cp import cp

#: The least inches across a panel. With less, a component takes several rows.
_MIN_PANEL = 1.7
#: The letters of small text that fit into an inch.
_LETTERS_PER_INCH = 15
#: The inches of the figure's title.
_TITLE_HEIGHT = 0.5
#: The opacity of an unstable component.
_FADED = 0.4


def _component_axes(ax: Any, n: int, count: int, width: float | None) -> Any:
    """Give ``(n, count)`` Axes, in which each component starts a new row of the figure."""
    check_width(width, ax)
    across = count if width is None else min(count, int(width / _MIN_PANEL))
    slots = count + -count % across
    size = (2.9 if width is None else width / across), 1.6 if width is None else 1.4
    axes = np.reshape(resolve_axes(ax, n * slots, size, across), (n, slots))
    for row in axes:
        for spare in row[count:]:
            spare.remove()
        if slots > count:
            place = row[count - 1].get_subplotspec()
            row[count - 1].set_subplotspec(
                place.get_gridspec()[place.num1 : place.num1 + slots - count + 1]
            )
    return axes[:, :count]


def plot_cp(record: Record, n: int, width: float | None, ax: Any) -> Any:
    """Draw each component's largest loadings along every dim, and its score."""
    frame, components = record.frame, cp(record, n)
    steps, dates = record.model.preprocessing, frame.labels(frame.time_dim)
    axes = _component_axes(ax, n, len(frame.dims) + 1, width)
    loadings = {
        dim: frame.on_stacks(components[f"{dim}_loadings"].variable)
        .transpose(COMPONENT, dim)
        .values
        for dim in frame.dims
    }
    # Small panels leave their scales and periods to the title of the figure.
    is_terse = width is not None
    limit, unit = 15 if is_terse else 22, fitted_unit(frame, steps.description)
    texts = {
        dim: label_texts(frame, dim, limit)
        for dim in frame.dims
        if not is_continuous(axis_places(frame, dim))
    }
    colours = label_colours(
        frame.labels(dim)[row]
        for dim in texts
        for values in loadings[dim]
        for row in leading_rows(values)
    )
    scores = components["score"]
    if frame.ensemble_dim is not None:
        scores = scores.mean(frame.ensemble_dim)
    for k, (*panels, last) in enumerate(axes):
        share, stability, is_stable = (
            components[name].values[k] for name in ("share", "stability", "stable")
        )
        alpha = 1 if is_stable else _FADED
        for panel, dim in zip(panels, frame.dims, strict=True):
            labels, values = frame.labels(dim), loadings[dim][k]
            if dim in texts:
                leading_bars(panel, labels, texts[dim], values, colours, alpha)
                panel.set_xlabel("loading" if is_terse else loading_scale(values))
            elif vertical_sign(frame, dim):
                panel.plot(values, labels, color=BLUE, alpha=alpha)
                panel.set_xlabel("loading" if is_terse else loading_scale(values))
                set_upright(panel, frame, dim)
            else:
                panel.plot(axis_places(frame, dim), values, color=BLUE, alpha=alpha)
                panel.set_ylabel("loading" if is_terse else loading_scale(values))
            panel.set_title(f"{k + 1}: {shorten_label(dim)}", **PLAIN_TEXT)
        times = place_periods(last, dates)
        order = np.argsort(times, kind="stable")
        series = scores.values[order, k]
        last.plot(
            times[order], series, color="0.2", alpha=alpha, **isolated_markers(series)
        )
        verdict = f"{'stable' if is_stable else 'UNSTABLE'} ({stability:.2f})"
        if is_terse:
            last.set_title(f"{k + 1}: score, {share:.1%}\n{verdict}")
        else:
            name_periods(last, dates)
            last.set_ylabel(f"score{unit}", **PLAIN_TEXT)
            last.set_title(f"{share:.1%} of the {steps.total_name}\n{verdict}")
    if is_terse:
        title = (
            f"Components, {period_span(frame.dates)}: loadings (mean square 1), "
            f"scores{unit} and shares of the {steps.total_name}"
        )
        figure = axes[0, 0].figure
        letters = int(_LETTERS_PER_INCH * figure.get_figwidth())
        figure.set_figheight(figure.get_figheight() + _TITLE_HEIGHT)
        figure.suptitle(textwrap.fill(title, letters), fontsize=8, **PLAIN_TEXT)
    finish(list(axes.flat))
    return axes
