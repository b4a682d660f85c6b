"""The map of a regression, with its significant cells stippled."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import xarray as xr

from xtfm._base.errors import InputError, InputTypeError, check_choice
from xtfm._base.messages import InPython, say

from .axes import resolve_axes, squeeze_axes
from .planes import MAX_LAYERS, select_plane

_VARIABLES = ("slope", "correlation")


def plot_regression(
    result: xr.Dataset,
    *,
    q: float = 0.05,
    variable: str = "slope",
    sel: Mapping[str, Any] | None = None,
    ax: Any = None,
) -> Any:
    """Map the result of `regress`, and stipple the cells that are significant.

    Each label of any other dim, such as ``component``, has a panel. It needs the extra ``plot``.

    Parameters
    ----------
    result : Dataset
        What `regress` returned.
    q : float
        Cells with a ``q_value`` below this are stippled. It is the share of them that may
        be false discoveries. A fine grid has a dot for every few cells.
    variable : {"slope", "correlation"}
        What the colours show.
    sel : mapping, optional
        Labels to select, as in ``{"level": 500}``, or ``{"lon": 180}`` for a section.
        Float labels are matched to the nearest.
    ax : Axes or sequence of Axes, optional
        One for each panel.

    Returns
    -------
    Axes, or an array of them if there are several panels

    Examples
    --------
    >>> slope = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"].mean("time")
    >>> result = xr.Dataset({"slope": slope, "q_value": 0.01 / abs(slope)})
    >>> xtfm.plot_regression(result).get_title()
    'Dots: q < 0.05, in ...% of the cells'
    """
    check_choice("variable", variable, _VARIABLES)
    if not (isinstance(result, xr.Dataset) and {variable, "q_value"} <= set(result)):
        raise InputTypeError(
            f"result must be a Dataset with the variables {variable!r} and 'q_value'.",
            InPython("Pass what da.tfm.regress(on) returns."),
        )
    if not (isinstance(q, Real) and 0 <= q <= 1):
        raise InputError(say("{q} is no share from 0 to 1.", q=q))
    dims = [
        dim
        for dim in map(str, result[variable].dims)
        if dim != "component" and not dim.endswith("_factor")
    ]
    result, plane = select_plane(result[[variable, "q_value"]], variable, dims, sel)
    if plane is None:
        raise InputError(
            "A map needs a latitude and a longitude, or two dims of cells.",
            InPython(f"Draw result[{variable!r}] with xarray."),
        )
    layers = list(plane.layers())
    if len(layers) > MAX_LAYERS and ax is None:
        raise plane.selection_error(plane.others)
    unit = str(result[variable].attrs.get("units", "1"))
    scale = variable if unit in ("", "1") else f"{variable} ({unit})"
    axes = resolve_axes(ax, len(layers), *plane.layout)
    for panel, layer in zip(axes, layers, strict=True):
        values, q_values = (
            result[k].variable.isel(layer) for k in (variable, "q_value")
        )
        marked = (q_values < q).compute()
        share = marked.values.sum() / max(1, int(values.count().values))
        lines = (
            ", ".join(plane.words(layer)),
            f"Dots: q < {q:g}, in {share:.0%} of the cells",
        )
        plane.draw(
            panel, values.compute(), "\n".join(filter(None, lines)), scale, marked
        )
    return squeeze_axes(axes)
