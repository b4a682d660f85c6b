"""Making the Axes of a figure, or checking the user's."""

from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from xtfm._base.errors import InputError, import_extra

#: More panels take minutes to draw, in an image too large to open.
_MAX_PANELS = 500
#: At a given width, panels shrink to this share of their size before they move to a new row.
_MIN_SHRINK = 0.6
#: The share of a figure's width, or height, that matplotlib gives to a lone panel.
_PANEL_SHARE = 0.77


def check_width(width: Any, ax: Any) -> None:
    """Refuse a width that is no number of inches, or that cannot be given to the figure."""
    if width is None:
        return
    if ax is not None:
        raise InputError("width is for a new figure, but ax has one.", "Pass only one.")
    if not (isinstance(width, Real) and 2 <= float(width) <= 100):
        raise InputError(
            f"width is in inches, from 2 to 100, and cannot be {width!r}.",
            "A journal's column is about 3.5 inches wide.",
        )


def panel_inches(ax: Any) -> tuple[float, float]:
    """Estimate the width and the height that a panel has, with its text."""
    place = ax.get_subplotspec()
    if place is None:
        shares = ax.get_position().size / _PANEL_SHARE
    else:
        grid = place.get_gridspec()
        widths, heights = (
            np.array(grid.get_width_ratios()),
            np.array(grid.get_height_ratios()),
        )
        shares = (
            widths[place.colspan].sum() / widths.sum(),
            heights[place.rowspan].sum() / heights.sum(),
        )
        if place.get_topmost_subplotspec() != place:
            shares = place.get_position(ax.figure).size / _PANEL_SHARE
    width, height = np.minimum(shares, 1) * ax.figure.bbox.size / ax.figure.dpi
    return width, height


def resolve_axes(
    ax: Any,
    count: int,
    size: tuple[float, float],
    columns: int | None = None,
    width: float | None = None,
) -> list[Any]:
    """Check the user's Axes, or make a figure with rows of them, each of `size` inches.

    With a `width` for the whole figure, a row has as many panels as fit.
    """
    check_width(width, ax)
    if ax is None:
        if count > _MAX_PANELS:
            raise InputError(
                f"This figure would have {count:,} panels, and the limit is {_MAX_PANELS}.",
                "Ask for fewer, or pass Axes of your own as ax.",
            )
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        columns = min(count, columns or count)
        if width is not None:
            columns = min(columns, max(1, int(width / (_MIN_SHRINK * size[0]))))
        rows = ceil(count / columns)
        inches = width or columns * size[0], rows * size[1]
        figure = pyplot.figure(figsize=inches, layout="constrained")
        return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise InputError(
            f"This needs {count} Axes, and ax has {len(axes)}.", "Pass one per panel."
        )
    return axes


def squeeze_axes(axes: list[Any]) -> Any:
    """Give a single Axes as itself, and several as an array."""
    return axes[0] if len(axes) == 1 else np.array(axes)
