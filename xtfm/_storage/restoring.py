"""Restoring a record from its Dataset."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._fit.model import Model
from xtfm._fit.record import Record
from xtfm._labels.attributes import portable_attrs
from xtfm._labels.cf import Metadata
from xtfm._labels.frame import Frame
from xtfm._labels.stack import Stack
from xtfm._preprocess.steps import restored_steps
from xtfm._preprocess.stored import DamageError, Saved, require

from . import coordinates
from .contents import Contents, label_dims, parse_settings, read_contents
from .format import NO_SELF_FLOWS, VERSION_ATTRIBUTE
from .integrity import check_numbers
from .layout import Layout, load_variable


@contextmanager
def reporting_damage(origin: str) -> Iterator[None]:
    """Word a fault that is found in a stored fit."""
    try:
        yield
    except DamageError as error:
        raise InputError(
            f"{origin} is a damaged or edited xtfm fit: {error}.",
            "Restore it from a copy, or fit again.",
        ) from error


def from_dataset(ds: xr.Dataset, origin: str) -> Record:
    """Read a record, refusing a Dataset that is no fit, is too new or is damaged."""
    with reporting_damage(origin):
        contents = read_contents(ds.attrs, origin)
        dims = set(label_dims(contents))
        stacked = [dim for dims in contents["data"]["stacks"].values() for dim in dims]
        settings = parse_settings(
            contents["fit"], ds.attrs[VERSION_ATTRIBUTE], dims, stacked
        )
        layout = Layout(ds, contents)
        no_self_flows = contents["data"]["attrs"].pop(NO_SELF_FLOWS, None)
        frame = _read_frame(ds, contents)
        frame = replace(frame, factor_names=layout.factor_names(frame.dims))
        saved = Saved(layout.read(), layout.extra_labels(), asdict(settings), contents)
        model = _restore_model(saved, frame, no_self_flows)
        check_numbers(model, frame.dims)
        for dim, numbers in settings.reordered.items():
            require(
                sorted(numbers) == list(range(1, model.ranks[frame.position(dim)] + 1)),
                f"the factors of {dim!r} cannot be in the order {numbers}",
            )
    return Record(frame, model, settings)


def _read_coordinate(ds: xr.Dataset, contents: Contents, name: str) -> xr.Variable:
    alias, sizes = contents["names"], contents["data"]["sizes"]
    original: dict[Hashable, str] = {alias[dim]: dim for dim in sizes}
    require(alias[name] in ds.variables, f"it lacks the coordinate {name!r}")
    stored = ds.variables[alias[name]]
    dims = [original[dim] for dim in stored.dims if dim in original]
    require(
        len(set(dims)) == stored.ndim and (name not in sizes or dims == [name]),
        f"the coordinate {name!r} has the dimensions {stored.dims}",
    )
    return _decode(stored, name, dims, contents["coordinates"][name])


def _decode(
    stored: xr.Variable, name: str, dims: Sequence[Hashable], note: coordinates.Note
) -> xr.Variable:
    stored = load_variable(stored, name)
    try:
        stored = coordinates.undo_time_decoding(stored)
        values = coordinates.decode(stored, note)
        return xr.Variable(dims, values, stored.attrs)
    # Here numpy and pandas parse whatever the file holds.
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise DamageError(
            f"the coordinate {name!r} is not of the kind that was saved ({error})"
        ) from error


def _are_levels(levels: Any, dim: str, variables: Mapping[str, xr.Variable]) -> bool:
    along = [name for name, variable in variables.items() if variable.dims == (dim,)]
    return (
        isinstance(levels, Sequence)
        and 0 < len(levels) == sum(name in levels for name in along)
        and all(level in along for level in levels)
    )


def _read_frame(ds: xr.Dataset, contents: Contents) -> Frame:
    notes, data = contents["coordinates"], contents["data"]
    stacked = [name for name, note in notes.items() if note.get("kind") == "multiindex"]
    variables = {
        name: _read_coordinate(ds, contents, name)
        for name in notes
        if name not in stacked
    }
    holder = xr.Dataset(coords=variables)
    for dim in stacked:
        levels: Any = notes[dim].get("levels")
        require(
            _are_levels(levels, dim, variables), f"{dim!r} has other levels than it had"
        )
        holder = holder.set_xindex(levels, xr.indexes.PandasMultiIndex)
    frame = Frame.from_coords(
        holder.coords, data["sizes"], data["time_dim"], data["name"], data["attrs"]
    )
    for dim in frame.sizes:
        require(frame.labels(dim).is_unique, f"dimension {dim!r} repeats a label")
    stacks = {name: _read_stack(ds, contents, name) for name in data["stacks"]}
    metadata = _read_metadata(ds, contents, frame)
    return replace(frame, ensemble_dim=data["ensemble_dim"], metadata=metadata).stacked(
        stacks
    )


def _read_metadata(ds: xr.Dataset, contents: Contents, frame: Frame) -> Metadata:
    saved, bounds = contents["metadata"], {}
    for name, note in saved["bounds"].items():
        require(
            name in frame.coords and note["stored"] in ds.variables,
            f"it lacks the bounds of {name!r}",
        )
        coord, stored = frame.coords[name], ds.variables[note["stored"]]
        axes = [contents["names"][str(dim)] for dim in coord.dims]
        require(
            set(axes) < set(stored.dims) and stored.ndim == len(axes) + 1,
            f"the bounds of {name!r} have the dimensions {stored.dims}",
        )
        dims = [*coord.dims, note["vertex_dim"]]
        limits = _decode(
            stored.transpose(*axes, ...), note["name"], dims, note["values"]
        )
        labels = xr.Variable(coord.dims, coord.to_numpy())
        bounds[name] = (
            note["attribute"],
            note["name"],
            labels,
            xr.Variable(dims, limits.data),
        )
    return Metadata(
        portable_attrs(dict(saved["attrs"].items())),
        saved["grid_mapping"],
        saved["mapped_dims"],
        saved["is_single"],
        saved["time_units"],
        bounds,
    )


def _read_stack(ds: xr.Dataset, contents: Contents, name: str) -> Stack:
    data, stored = contents["data"], contents["names"][name]
    sizes = {dim: data["sizes"][dim] for dim in data["stacks"][name]}
    require(stored in ds.variables, f"it lacks the cells of {name!r}")
    kept = load_variable(ds.variables[stored], name).to_numpy()
    require(
        kept.dtype.kind in "iu"
        and kept.ndim == 1
        and len(np.unique(kept)) == len(kept)
        and 0 <= kept.min() <= kept.max() < prod(sizes.values()),
        f"the cells of {name!r} are not distinct cells of its grid",
    )
    return Stack(sizes, kept.astype(np.intp))


def _restore_model(saved: Saved, frame: Frame, no_self_flows: Any) -> Model:
    arrays, preprocessing = saved.arrays, restored_steps(saved, frame)
    effect_step = preprocessing.effect_step
    pairs = combinations(range(len(frame.dims)), 2)
    lacking = (pair for pair in pairs if no_self_flows == [frame.dims[k] for k in pair])
    return Model(
        loadings=arrays["loadings"],
        factors=arrays["factors"][0],
        initial_loadings=arrays["initial_loadings"],
        eigenvalues=arrays["eigenvalues"],
        rotations=arrays["rotation"],
        preprocessing=preprocessing,
        period_weights=saved.single("period_weights"),
        effects=tuple(effect_step.restore_effects(saved)) if effect_step else (),
        label_shares=arrays["explained_variance"],
        no_self_flows=next(lacking, ()),
    )
