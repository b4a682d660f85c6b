"""Making the Axes of a figure, or checking the user's."""

from math import ceil
from typing import Any

import numpy as np

from xtfm._base.errors import InputError, import_extra

#: More panels take minutes to draw, in an image too large to open.
_MAX_PANELS = 500


def resolve_axes(
    ax: Any, count: int, size: tuple[float, float], columns: int | None = None
) -> list[Any]:
    """Check the user's Axes, or make a figure with rows of them, each of `size` inches."""
    if ax is None:
        if count > _MAX_PANELS:
            raise InputError(
                f"This figure would have {count:,} panels, and the limit is {_MAX_PANELS}.",
                "Ask for fewer, or pass Axes of your own as ax.",
            )
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        columns = min(count, columns or count)
        rows = ceil(count / columns)
        inches = columns * size[0], rows * size[1]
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
