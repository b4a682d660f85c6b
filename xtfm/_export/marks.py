"""What an output says beside its values: which were imputed, and how labels were spelled.

Both are coordinates, so that a file of one variable still opens as a DataArray.
"""

import re
from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame

#: The ``long_name`` of a mask of imputed values. Files that exist depend on these words.
_IMPUTED_LONG_NAME = "whether the value was filled"
#: The ``long_name`` of a dim's labels as text. Files that exist depend on these words too.
_SPELLING_LONG_NAME = "label as it was written"

Coords = Mapping[Any, xr.Variable]


@dataclass(frozen=True)
class Marks:
    """The names of the coordinates that are marks. A result may lack some of them."""

    imputed: tuple[Hashable, ...] = ()
    spellings: tuple[Hashable, ...] = ()

    def imputed_among(self, coords: Coords) -> list[Hashable]:
        """Name the masks of imputed values among some coordinates."""
        return [name for name in coords if name in self.imputed]

    def spellings_by_dim(self, coords: Coords) -> dict[Hashable, Any]:
        """Name, for each dim that has one, the coordinate with its labels as text."""
        return {
            coord.dims[0]: name
            for name, coord in coords.items()
            if name in self.spellings and coord.ndim == 1
        }


def saved_marks(coords: Coords) -> Marks:
    """Recognise the marks among coordinates that may have come from a file.

    This is the only reader of their ``long_name``, which is all that identifies them in
    a saved result or fit. Within one command, pass the `Marks` along.
    """

    def with_long_name(text: str) -> tuple[Hashable, ...]:
        return tuple(
            name for name in coords if str(coords[name].attrs.get("long_name")) == text
        )

    return Marks(
        with_long_name(_IMPUTED_LONG_NAME), with_long_name(_SPELLING_LONG_NAME)
    )


def saved_spellings(coords: Coords) -> dict[Hashable, Any]:
    """Name each dim's coordinate of labels as text, in data or a fit that may be from a file."""
    return saved_marks(coords).spellings_by_dim(coords)


def label_texts(frame: Frame, dim: str) -> list[str]:
    """Give a dim's labels as text, in the spelling that they were read in."""
    if (name := saved_spellings(frame.coords).get(dim)) is not None:
        return list(map(str, frame.coords[name].values))
    labels = round_grid_labels(frame.labels(dim))
    # Iterating would widen float32, and so show its noise.
    return [label_text(labels[row]) for row in range(len(labels))]


def unused_name(wish: str, taken: Container[Hashable]) -> str:
    """Add underscores to a name until it is free."""
    while wish in taken:
        wish += "_"
    return wish


def mark_imputed(
    ds: xr.Dataset, is_imputed: xr.Variable, marks: Marks
) -> tuple[xr.Dataset, Marks]:
    """Add the coordinate ``filled``. Values that were marked before stay marked."""
    for earlier in marks.imputed_among(ds.coords.variables):
        is_imputed = is_imputed | ds.variables[earlier].astype(bool)
        ds = ds.drop_vars([earlier])
    name = unused_name("filled", {*ds.variables, *ds.dims})
    attrs = {"long_name": _IMPUTED_LONG_NAME}
    mask = xr.Variable(is_imputed.dims, is_imputed.data, attrs)
    return ds.assign_coords({name: mask}), replace(marks, imputed=(name,))


def mark_spellings(
    da: xr.DataArray,
    time_dim: str,
    spellings: Mapping[str, Mapping[float, str]],
    marks: Marks,
) -> tuple[xr.DataArray, Marks]:
    """Add a dim's labels as text, if one of them says more than its number, as 1.10 does."""
    for dim, spelling in spellings.items():
        if dim == time_dim:
            continue  # Results have periods that no row had.
        labels = da.get_index(dim).tolist()
        texts = [spelling.get(label, label_text(label)) for label in labels]
        pairs = zip(labels, texts, strict=True)
        if all(text in (repr(label), label_text(label)) for label, text in pairs):
            continue
        # netCDF lists a variable's coordinates with spaces between them.
        name = unused_name(re.sub(r"\s", "_", f"{dim}_text"), {da.name, *da.coords})
        attrs = {"long_name": _SPELLING_LONG_NAME}
        da = da.assign_coords({name: (dim, np.array(texts), attrs)})
        marks = replace(marks, spellings=(*marks.spellings, name))
    return da, marks
