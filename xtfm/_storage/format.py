"""A record as one flat Dataset. docs/format.md describes the layout."""

import json
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputTypeError
from xtfm._base.messages import InPython
from xtfm._fit.model import Model
from xtfm._fit.record import Record
from xtfm._labels.frame import Frame, factor_dim
from xtfm._labels.stack import Stack
from xtfm._linalg.blocks import Array
from xtfm._preprocess.stored import Stored
from xtfm._version import __version__

from . import coordinates

#: The format that is written. All earlier ones can be read.
FORMAT_VERSION = 4
#: The attribute that marks a Dataset as a fit, and holds its format.
VERSION_ATTRIBUTE = "xtfm_format_version"
#: The attribute that holds the JSON object, which `contents.py` describes.
SETTINGS_ATTRIBUTE = "xtfm_settings"
#: The key under which the JSON object names the dims of `Model.no_self_flows`.
NO_SELF_FLOWS = "xtfm_no_self_flows"


class _Writer:
    """Collects variables under names that are legal in any file, and distinct."""

    def __init__(self, frame: Frame) -> None:
        self._taken: set[str] = set()
        names = dict.fromkeys(
            map(str, [*frame.grid.sizes, *frame.stacks, *frame.coords])
        )
        self.alias = {name: self.unique_name(name) for name in names}
        self._periods = [self.alias[dim] for dim in frame.period_dims]
        self._shape = [frame.sizes[dim] for dim in frame.period_dims]
        self._cell_dims = frame.dims
        self._extra_dims: dict[str, str] = {}
        self.coords: dict[str, xr.Variable] = {}
        self.variables: dict[str, xr.Variable] = {}

    def unique_name(self, preferred: str) -> str:
        legal = re.sub(r"\W", "_", unicodedata.normalize("NFC", preferred)).lstrip("_")[
            :60
        ]
        name = legal or "unnamed"
        # zarr keeps variables in folders, whose names may ignore case.
        while name.casefold() in self._taken:
            name += "_"
        self._taken.add(name.casefold())
        return name

    def put_numbered_dim(
        self, preferred: str, size: int, names: Sequence[str] = ()
    ) -> str:
        name = self.unique_name(preferred)
        labels = np.array(names, object) if names else np.arange(1, size + 1)
        self.coords[name] = xr.Variable(name, labels)
        return name

    def put(
        self, preferred: str, dims: Sequence[str], values: Array, long_name: str
    ) -> str:
        name = self.unique_name(preferred)
        if dims and dims[0] == self._periods[-1]:
            dims = [*self._periods, *dims[1:]]
            values = values.reshape(*self._shape, *values.shape[1:])
        attrs = {"long_name": long_name}
        self.variables[name] = xr.Variable(dims, values.copy(), attrs)
        return name

    def put_stored(self, array: Stored) -> str:
        """Add an array that a preprocessing step gave."""
        dims, values = array.dims, array.values
        if dims is None:
            pairs = zip(self._cell_dims, values.shape, strict=True)
            dims, values = [dim for dim, size in pairs if size > 1], values.squeeze()
        axes = [self.alias[dim] for dim in dims]
        if array.extra_dim is not None:
            if array.extra_dim not in self._extra_dims:
                self._extra_dims[array.extra_dim] = self.unique_name(array.extra_dim)
            axes.insert(0, self._extra_dims[array.extra_dim])
        if array.extra_labels is not None:
            self.coords[axes[0]] = xr.Variable(axes[0], array.extra_labels)
        return self.put(array.name or array.role, axes, values, array.long_name)

    def put_stack(self, name: str, stack: Stack) -> None:
        """Add the positions of a stack's cells, as CF's compression by gathering has them."""
        attrs = {"compress": " ".join(self.alias[dim] for dim in stack.sizes)}
        dim = self.alias[name]
        self.coords[dim] = xr.Variable(dim, stack.kept.copy(), attrs)

    def put_coordinate(
        self, frame: Frame, name: Hashable, in_memory: bool
    ) -> coordinates.Note:
        variable = frame.coords[name]
        if name in frame.sizes and isinstance(frame.labels(str(name)), pd.MultiIndex):
            return {"kind": "multiindex", "levels": list(frame.labels(str(name)).names)}
        try:
            values, note = coordinates.encode(variable)
        except TypeError as error:
            if not in_memory:
                raise InputTypeError(
                    f"The coordinate {name!r} cannot be saved: it has {error}.",
                    InPython(
                        f"Turn it into text before fitting: "
                        f"da.assign_coords({{{name!r}: da[{name!r}].astype(str)}})."
                    ),
                ) from error
            values, note = variable.to_numpy(), {"kind": "object"}
        dims = [self.alias[str(dim)] for dim in variable.dims]
        encoding = {"_FillValue": None} if values.dtype.kind == "f" else {}
        stored = xr.Variable(dims, values, variable.attrs, encoding)
        self.coords[self.alias[str(name)]] = stored
        return note

    def put_metadata(self, frame: Frame) -> dict[str, Any]:
        """Add the bounds of the coordinates, and give the note on the input's file."""
        metadata, notes = frame.metadata, {}
        for name, (key, bounds_name, *_) in metadata.bounds.items():
            coord = frame.coords.get(name)
            if coord is None or (bounds := metadata.bounds_at(name, coord)) is None:
                continue
            values, note = coordinates.encode(bounds)
            stored = self.unique_name(bounds_name)
            dims = [self.alias[str(dim)] for dim in coord.dims]
            dims.append(self.unique_name(f"{stored}_vertex"))
            self.variables[stored] = xr.Variable(dims, values.copy())
            notes[name] = {
                "attribute": key,
                "name": bounds_name,
                "vertex_dim": str(bounds.dims[-1]),
                "stored": stored,
                "values": note,
            }
        return vars(metadata) | {"bounds": notes}


def _put_estimates(writer: _Writer, frame: Frame, model: Model) -> dict[str, Any]:
    """Add the loadings, the factors and the like, and give their stored names by role."""
    stored: dict[str, Any] = {}
    factor_dims = []
    for k, original in enumerate(frame.dims):
        dim, rank = writer.alias[original], model.ranks[k]
        factor_names = frame.factor_names.get(factor_dim(original), ())
        factor = writer.put_numbered_dim(f"{dim}_factor", rank, factor_names)
        rank_dim = writer.put_numbered_dim(f"{dim}_rank", len(model.eigenvalues[k]))
        unrotated = writer.put_numbered_dim(f"{dim}_unrotated", rank)
        factor_dims.append(factor)
        arrays = {
            "loadings": ([dim, factor], model.loadings[k]),
            "initial_loadings": ([dim, factor], model.initial_loadings[k]),
            "eigenvalues": ([rank_dim], model.eigenvalues[k]),
            "rotation": ([unrotated, factor], model.rotations[k]),
        }
        if model.label_shares:
            arrays["explained_variance"] = [dim], model.label_shares[k]
        for role, (axes, array) in arrays.items():
            long_name = f"{role.replace('_', ' ')} of {original}"
            name = writer.put(f"{dim}_{role}", axes, array, long_name)
            stored.setdefault(role, []).append(name)
    time = writer.alias[frame.time_dim]
    axes = [time, *factor_dims]
    stored["factors"] = writer.put("factors", axes, model.factors, "factors")
    if model.period_weights is not None:
        stored["period_weights"] = writer.put(
            "period_weights", [time], model.period_weights, "weight of each period"
        )
    return stored


def _put_preprocessing(writer: _Writer, frame: Frame, model: Model) -> dict[str, Any]:
    """Add the arrays of the preprocessing, and give their stored names by role."""
    stored: dict[str, Any] = {}
    for step in model.preprocessing.steps:
        for entry in step.save(frame, model.effects):
            name, form = writer.put_stored(entry), step.roles[entry.role]
            if form.per_dim or form.several:
                stored.setdefault(entry.role, []).append(name)
            else:
                stored[entry.role] = name
    if (never := model.preprocessing.cells.never_observed) is not None:
        entry = Stored("never_observed", never, "cell has no value at any date")
        stored[entry.role] = writer.put_stored(entry)
    return stored


def to_dataset(record: Record, in_memory: bool = False) -> xr.Dataset:
    """Lay a record out as one Dataset; `in_memory` admits labels that no file holds."""
    frame, model = record.frame, record.model
    writer = _Writer(frame)
    notes = {
        str(name): writer.put_coordinate(frame.grid, name, in_memory)
        for name in frame.coords
    }
    for name, stack in frame.stacks.items():
        writer.put_stack(name, stack)
    stored = _put_estimates(writer, frame, model)
    stored |= _put_preprocessing(writer, frame, model)
    data_attrs = dict(frame.attrs)
    if model.no_self_flows:
        data_attrs[NO_SELF_FLOWS] = [frame.dims[k] for k in model.no_self_flows]
    contents = {
        "fit": asdict(record.settings),
        "data": {
            "name": frame.name,
            "attrs": data_attrs,
            "time_dim": frame.time_dim,
            "ensemble_dim": frame.ensemble_dim,
            "sizes": dict(frame.grid.sizes),
            "stacks": {name: list(stack.sizes) for name, stack in frame.stacks.items()},
        },
        "names": writer.alias,
        "coordinates": notes,
        "variables": stored,
        "course": {},
        "metadata": writer.put_metadata(frame),
    }
    for step in model.preprocessing.steps:
        contents |= step.notes
    attrs = {
        "title": "Tensor factor model fit",
        "xtfm_version": __version__,
        VERSION_ATTRIBUTE: FORMAT_VERSION,
        SETTINGS_ATTRIBUTE: json.dumps(contents),
    }
    return xr.Dataset(writer.variables, writer.coords, attrs)
