"""Making the Axes of a figure, or checking the user's."""

from math import ceil
from typing import Any

import numpy as np

from xtfm._base.errors import InputError, import_extra


def new_axes(
    new_figure: Any, count: int, size: tuple[float, float], columns: int | None
) -> list[Any]:
    """Make a figure with rows of Axes, each of `size` inches."""
    columns = min(count, columns or count)
    rows = ceil(count / columns)
    figure = new_figure(
        figsize=(columns * size[0], rows * size[1]), layout="constrained"
    )
    return [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def checked_axes(
    ax: Any, count: int, size: tuple[float, float], columns: int | None = None
) -> list[Any]:
    """Check the user's Axes, or make rows of them, each of `size` inches."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        ax = new_axes(pyplot.figure, count, size, columns)
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise InputError(
            f"This needs {count} Axes, and ax has {len(axes)}.", "Pass one per panel."
        )
    return axes
