"""What an output says beside its values: which were filled, and how labels were spelled.

Both are coordinates, so that a file of one variable still opens as a DataArray.
"""

import re
from collections.abc import Container, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtfm._labels.frame import label_text

_FILLED = "whether the value was filled"
_SPELLED = "label as it was written"


def unused_name(wish: str, taken: Container[Hashable]) -> str:
    """Add underscores to a name until it is free."""
    while wish in taken:
        wish += "_"
    return wish


def _described_as(text: str, coords: Mapping[Hashable, xr.Variable]) -> list[Hashable]:
    return [name for name, x in coords.items() if str(x.attrs.get("long_name")) == text]


def marks_of_fills(ds: xr.Dataset) -> list[Hashable]:
    """Name the coordinate that marks filled values, if there is one."""
    return _described_as(_FILLED, ds.coords.variables)


def with_fills_marked(ds: xr.Dataset, filled: xr.Variable) -> xr.Dataset:
    """Add the coordinate ``filled``. Values that an earlier fill marked stay marked."""
    for name in marks_of_fills(ds):
        filled, ds = filled | ds.variables[name].astype(bool), ds.drop_vars([name])
    mark = xr.Variable(filled.dims, filled.to_numpy(), {"long_name": _FILLED})
    return ds.assign_coords({unused_name("filled", {*ds.variables, *ds.dims}): mark})


def with_spellings(
    da: xr.DataArray, spellings: Mapping[str, Mapping[float, str]]
) -> xr.DataArray:
    """Add the texts of a dim's numbers, if one of them says more than its number, as 1.10 does."""
    for dim, spelled in spellings.items():
        texts = {x: spelled.get(x, label_text(x)) for x in da.get_index(dim).tolist()}
        if any(text not in (repr(x), label_text(x)) for x, text in texts.items()):
            # netCDF lists a variable's coordinates with spaces between them.
            wish = re.sub(r"\s", "_", f"{dim}_text")
            own = dim, np.array(list(texts.values())), {"long_name": _SPELLED}
            da = da.assign_coords({unused_name(wish, {da.name, *da.coords}): own})
    return da


def spellings_in(coords: Mapping[Any, xr.Variable]) -> dict[Hashable, Any]:
    """Name, for each dim that has one, the coordinate that `with_spellings` added."""
    names = _described_as(_SPELLED, coords)
    return {coords[name].dims[0]: name for name in names if coords[name].ndim == 1}
