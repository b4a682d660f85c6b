"""The loadings of stacked dims, on their grids, beside those of the other dims."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import ceil
from typing import Any

import xarray as xr

from xtfm._fit.record import Record
from xtfm._labels.frame import factor_dim

from .axes import resolve_axes, squeeze_axes
from .elements import shorten_label
from .factor_choice import factor_positions
from .label_texts import loading_scale, period_span
from .loading_figures import loading_bounds
from .planes import MAX_LAYERS, Plane, select_plane

#: The inches of a panel beside the maps.
_SIDE_PANEL = 4.2, 3.0

#: Draws on the Axes that it is given.
Drawing = Callable[[Any], Any]


def stack_panels(
    record: Record,
    dim: str,
    factors: Any,
    inference: Any,
    sel: Mapping[str, Any] | None,
) -> list[tuple[Plane, Drawing]]:
    """Give a panel for each chosen factor of a stack, or none if its cells make no plane."""
    frame, along = record.frame, factor_dim(dim)
    loadings = record.model.loadings[frame.position(dim)]
    arrays, note = {"loading": loadings}, ""
    if inference is not None:
        lower, upper = loading_bounds(frame, dim, inference, loadings)
        arrays["is clear"] = (lower > 0) | (upper < 0)
        note = f"\nDots: the {100 * inference.level:g}% interval excludes 0"
    data = xr.Dataset(
        {k: frame.wrap(v, [dim, along], k, {}) for k, v in arrays.items()}
    )
    data = data.isel({along: factor_positions(record, dim, factors)})
    data, plane = select_plane(data, "loading", frame.unstacked([dim]), sel, frame.grid)
    if plane is None:
        return []
    layers = sorted(plane.layers(), key=lambda layer: layer[along])
    if len(layers) > max(MAX_LAYERS, data.sizes[along]):
        raise plane.selection_error([d for d in plane.others if d != along])
    panels: list[tuple[Plane, Drawing]] = []
    for layer in layers:
        values, *marked = (data[name].variable.isel(layer) for name in arrays)
        factor = shorten_label(data[along].values[layer.pop(along)])
        words = (
            f"{shorten_label(dim)} {factor}",
            *plane.words(layer),
            period_span(frame.dates),
        )
        draw = partial(
            plane.draw,
            values=values,
            title=f"Loadings of {', '.join(words)}{note}",
            scale=loading_scale(loadings),
            marked=marked[0] if marked else None,
        )
        panels.append((plane, draw))
    return panels


def plot_beside(
    panels: Sequence[tuple[Plane, Drawing]],
    sides: Sequence[Drawing],
    width: float | None,
    ax: Any,
) -> Any:
    """Draw the panels of stacks in rows, and those of other dims in a column to their right."""
    size, columns = panels[0][0].layout
    count = len(panels)
    axes = resolve_axes(ax, count + len(sides), size, columns, width)
    if sides and ax is None and width is None:
        figure, columns = axes[0].figure, min(columns, ceil(count / 3))
        rows = ceil(count / columns)
        widths = columns * size[0], _SIDE_PANEL[0]
        height = max(rows * size[1], len(sides) * _SIDE_PANEL[1])
        figure.set_size_inches(sum(widths), height)
        left, right = figure.add_gridspec(1, 2, width_ratios=widths)
        places = [*left.subgridspec(rows, columns)][:count]
        places += right.subgridspec(len(sides), 1)
        for panel, place in zip(axes, places, strict=True):
            panel.set_subplotspec(place)
    for panel, draw in zip(axes, [*(draw for _, draw in panels), *sides], strict=True):
        draw(panel)
    for panel in axes[:count]:
        panel.title.set_fontsize("medium" if width is None else "x-small")
    return squeeze_axes(axes)
