"""The variables of a Dataset: which could be fitted, and one or several as an array."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.memory import dense_limit
from xtfm._base.messages import InPython, quote_items

from .cf import BOUNDS_ATTRIBUTES, CARRIED, reference, with_metadata

#: The name of the dim along which several variables are joined.
VARIABLE = "variable"


def fittable_variables(ds: xr.Dataset, time_dim: str) -> list[str]:
    """Name the variables of a Dataset that could be fitted."""
    bounds = {
        reference(variable, key)
        for variable in ds.variables.values()
        for key in BOUNDS_ATTRIBUTES
    }
    usable = {
        str(name): variable
        for name, variable in ds.data_vars.items()
        if variable.ndim >= 2
        and variable.dtype.kind in "biuf"
        and name not in bounds
        and not str(name).endswith(("_bnds", "_bounds"))
    }
    timed = [name for name, variable in usable.items() if time_dim in variable.dims]
    return timed or list(usable)


def pick_variable(ds: xr.Dataset, variable: str | None, time_dim: str) -> xr.DataArray:
    """Take a variable of a Dataset, or ask for one and list the candidates."""
    if isinstance(variable, str) and variable in ds.data_vars:
        return with_metadata(ds[variable], ds)
    names = fittable_variables(ds, time_dim)
    problem = f"There is no variable {variable!r}"
    if variable is None:
        problem = "No variable was named"
    if not names:
        raise InputError(f"{problem}, and none is numeric with two or more dimensions.")
    time = "" if time_dim == "time" else f", time_dim={time_dim!r}"
    raise InputError(
        f"{problem}. The candidates are {quote_items(names, 20)}.",
        InPython(f"Name one, as in ds.tfm.fit({names[0]!r}{time})."),
    )


def stack_variables(
    ds: xr.Dataset, names: Sequence[str], time_dim: str = "time"
) -> xr.DataArray:
    """Join variables along a new last dim, with their units as a coordinate."""
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"The variables [{quote_items(names)}] must be one or more, and distinct."
        )
    first, *others = arrays = [pick_variable(ds, name, time_dim) for name in names]
    for other in others:
        if set(other.dims) != set(first.dims):
            raise InputError(
                f"The variables are on different dimensions or grids: {first.name!r} has "
                f"{quote_items(first.dims, 10)}, and {other.name!r} has "
                f"{quote_items(other.dims, 10)}.",
                "Select or interpolate them onto the same ones, or fit them apart.",
            )
    if taken := {VARIABLE, "units"} & {*first.dims, *first.coords}:
        raise InputError(
            f"Several variables need the names {VARIABLE!r} and 'units', and the data has "
            f"{quote_items(taken)} already.",
            "Rename that.",
        )
    chosen: Any = ds[list(names)]
    if chosen.nbytes > dense_limit() / 2 and find_spec("dask") and not chosen.chunks:
        # Without chunks, joining would load and copy them.
        chosen = chosen.chunk(dict.fromkeys(first.dims, "auto"))
    units = [str(array.attrs.get("units", "")) for array in arrays]
    joined = chosen.to_dataarray(VARIABLE, ", ".join(names))
    joined = joined.transpose(*first.dims, VARIABLE)
    joined.attrs = {k: ds.attrs[k] for k in ("source", "license") if k in ds.attrs}
    if mapping := reference(first.variable, "grid_mapping"):
        joined.attrs["grid_mapping"] = mapping
    if CARRIED in first.encoding:
        joined.encoding[CARRIED] = first.encoding[CARRIED]
    return with_metadata(joined, ds).assign_coords(units=(VARIABLE, units))
