"""A record from its Dataset: by dim name, and with every shape checked before any value."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._fit.model import Model
from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array
from xtfm._preprocess.steps import STEPS, restored_steps
from xtfm._preprocess.stored import DamageError, Role, Saved, require
from xtfm._version import __version__

from . import coordinates
from .format import FORMAT_VERSION, NO_SELF_FLOWS, SETTINGS_ATTRIBUTE, VERSION_ATTRIBUTE
from .integrity import (
    Contents,
    check_numbers,
    checked_settings,
    parse_contents,
    period_dims,
    result_names,
)

Variables = Mapping[Hashable, xr.Variable]


#: The arrays that every fit has. Their axes are keys of what `_Layout._axes` gives.
_REQUIRED = {
    "loadings": Role(("label", "factor"), per_dim=True),
    "initial_loadings": Role(("label", "factor"), per_dim=True),
    "eigenvalues": Role(("rank",), per_dim=True),
    "rotation": Role(("unrotated", "factor"), per_dim=True),
    "factors": Role(("time", "factor")),
}
_OPTIONAL = {
    "period_weights": Role(("time",)),
    "explained_variance": Role(("label",), per_dim=True),
    "never_observed": Role(("label",), np.bool_),
}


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


def read_contents(attrs: Mapping[Any, Any], origin: str) -> Contents:
    """Read what a fit says of itself, refusing what is no fit or is too new."""
    if VERSION_ATTRIBUTE not in attrs:
        raise InputError(
            f"{origin} is not an xtfm fit: it has no attribute {VERSION_ATTRIBUTE!r}.",
            InPython(
                "If it holds data, open it with xarray and fit it.",
                "If it holds data, fit it with xtfm fit.",
            ),
        )
    version = attrs[VERSION_ATTRIBUTE]
    require(
        isinstance(version, int | np.integer) and version >= 1,
        f"its format version is {version!r}",
    )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format version {version}, from a newer xtfm; this one "
            f"({__version__}) reads up to version {FORMAT_VERSION}.",
            "Install a newer release of xtfm to open it.",
        )
    return parse_contents(attrs.get(SETTINGS_ATTRIBUTE))


def own_names(variables: Variables, contents: Contents) -> set[Hashable]:
    """Name the variables that belong to a fit, as against those added to it."""
    results = [name for name in result_names(contents) if name in variables]
    numbered = {dim for name in results for dim in variables[name].dims}
    labelled = {contents["names"][name] for name in contents["coordinates"]}
    return {*results, *labelled, *numbered.difference(contents["names"].values())}


class _Layout:
    """A stored fit's variables, none of which is read until all have their shapes."""

    def __init__(self, ds: xr.Dataset, contents: Contents) -> None:
        self._ds, data = ds, contents["data"]
        alias = contents["names"]
        for dim, size in data["sizes"].items():
            require(
                ds.sizes.get(alias[dim]) == size, f"dimension {dim!r} had length {size}"
            )
        self._periods = [alias[dim] for dim in period_dims(contents)]
        self._labels = [
            alias[d] for d in data["sizes"] if alias[d] not in self._periods
        ]
        self._roles = _REQUIRED | _OPTIONAL
        for step in STEPS:
            self._roles |= step.roles
        self._names = self._checked_names(contents["variables"])
        self._numbered = self._numbered_dims()
        for role, names in self._names.items():
            for k, name in enumerate(names):
                self._check_variable(name, self._roles[role], k)

    def _checked_names(
        self, given: Mapping[str, str | list[str]]
    ) -> dict[str, list[str]]:
        for role in given:
            require(role in self._roles, f"its settings list the unknown part {role!r}")
        found = {}
        for role, form in self._roles.items():
            entry = given.get(role, [])
            found[role] = names = [entry] if isinstance(entry, str) else entry
            count = len(self._labels) if form.per_dim else 1
            require(
                len(names) == count or form.several or not (names or role in _REQUIRED),
                f"its settings do not list {role!r} in full",
            )
            for name in names:
                require(name in self._ds.variables, f"it lacks the variable {name!r}")
        return found

    def _numbered_dims(self) -> dict[str, list[str]]:
        """Find the dims that number factors and eigenvalues, and check their lengths."""

        def dim_of(role: str, k: int, besides: str | None = None) -> str:
            name = self._names[role][k]
            rest = [dim for dim in self._ds.variables[name].dims if dim != besides]
            require(len(rest) == 1, f"{name!r} has other dimensions than it had")
            return str(rest[0])

        found: dict[str, list[str]] = {"factor": [], "unrotated": [], "rank": []}
        for k, label in enumerate(self._labels):
            factor = dim_of("loadings", k, label)
            own = factor, dim_of("rotation", k, factor), dim_of("eigenvalues", k)
            rank, unrotated, eigenvalues = (self._ds.sizes[dim] for dim in own)
            require(
                0 < rank == unrotated <= eigenvalues <= self._ds.sizes[label],
                f"the lengths of {own} do not fit each other or {label!r}",
            )
            for dims, dim in zip(found.values(), own, strict=True):
                dims.append(dim)
        every = [
            *self._periods,
            *self._labels,
            *(d for ds in found.values() for d in ds),
        ]
        require(len(set(every)) == len(every), "one dimension stands for two")
        return found

    def _extra_dim(self, name: str) -> str:
        """Find the one dim of a variable that is not the data's."""
        dims = set(self._ds.variables[name].dims) - {*self._labels, *self._periods}
        require(len(dims) == 1, f"{name!r} has other dimensions than it had")
        return str(dims.pop())

    def extra_labels(self) -> dict[str, tuple[Array | None, ...]]:
        """Give the sorted labels of the extra dim of each array that has one."""
        return {
            role: tuple(
                np.sort(self._labels_of(dim)) if dim in self._ds.variables else None
                for dim in map(self._extra_dim, names)
            )
            for role, names in self._names.items()
            if "extra" in self._roles[role].axes
        }

    def _axes(self, name: str, form: Role, k: int) -> list[str]:
        """Give a variable's dims in the model's order."""
        groups = {"time": self._periods, "label": self._labels, **self._numbered}
        if "extra" in form.axes:
            groups["extra"] = [self._extra_dim(name)]
        own = slice(k, k + 1) if form.per_dim else slice(None)
        return [
            dim
            for axis in form.axes
            for dim in groups[axis][slice(None) if axis == "time" else own]
        ]

    def _check_variable(self, name: str, form: Role, k: int) -> None:
        variable, axes = self._ds.variables[name], self._axes(name, form, k)
        needed = {d for d in axes if self._ds.sizes[d] > 1 and not form.broadcasts}
        require(
            needed <= set(variable.dims) <= set(axes)
            and len(set(variable.dims)) == variable.ndim,
            f"{name!r} has the dimensions {variable.dims}, not {tuple(axes)}",
        )
        require(
            variable.dtype.kind == np.dtype(form.dtype).kind,
            f"{name!r} has the type {variable.dtype}",
        )

    def _labels_of(self, dim: str) -> Array:
        """Give the labels of a dim that was saved with the numbers 1, 2, ..."""
        if dim not in self._ds.variables:
            return np.arange(self._ds.sizes[dim]) + 1
        stored = self._ds.variables[dim]
        require(stored.dims == (dim,), f"the labels of {dim!r} lie along another dim")
        return _loaded(stored, dim).to_numpy()

    def _in_order(self, dim: str) -> Array | slice:
        """Give the positions that put a numbered dim back in its order."""
        labels = self._labels_of(dim)
        if _are_numbers(labels):
            return np.argsort(labels)
        fault = f"{dim!r} is not numbered from 1 to {len(labels)}"
        require(dim not in self._numbered["rank"], fault)
        return slice(None)

    def factor_names(self, dims: Sequence[str]) -> dict[str, tuple[str, ...]]:
        """Give the names that factors have in place of their numbers."""
        stored = map(self._labels_of, self._numbered["factor"])
        return {
            factor_dim(dim): _distinct(labels)
            for dim, labels in zip(dims, stored, strict=True)
            if not _are_numbers(labels)
        }

    def read(self) -> dict[str, tuple[Array, ...]]:
        """Load the arrays of each role, with their axes as the model has them."""
        orders = {
            d: self._in_order(d) for dims in self._numbered.values() for d in dims
        }

        def array(name: str, form: Role, k: int) -> Array:
            variable = _loaded(self._ds.variables[name], name)
            variable = variable.isel(orders, missing_dims="ignore")
            if "extra" in form.axes:
                dim = self._extra_dim(name)
                variable = variable.isel({dim: np.argsort(self._labels_of(dim))})
            values = variable.set_dims(self._axes(name, form, k)).to_numpy()
            if form.axes[0] == "time":
                values = values.reshape(-1, *values.shape[len(self._periods) :])
            return np.array(values, form.dtype, order="C")

        return {
            role: tuple(
                array(name, self._roles[role], k) for k, name in enumerate(names)
            )
            for role, names in self._names.items()
        }


def _are_numbers(labels: Array) -> bool:
    return labels.dtype.kind in "iuf" and np.array_equal(
        np.sort(labels), np.arange(len(labels)) + 1
    )


def _distinct(labels: Array) -> tuple[str, ...]:
    """Write labels as text. If some repeat, each gets its number too."""
    texts = [
        label_text(
            label.decode(errors="replace") if isinstance(label, bytes) else label
        )
        for label in labels.tolist()
    ]
    if len(set(texts)) < len(texts):
        return tuple(f"{text} ({number})" for number, text in enumerate(texts, 1))
    return tuple(texts)


def _loaded(variable: xr.Variable, name: str) -> xr.Variable:
    try:
        return variable.to_base_variable().compute()
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # Each codec has its own class for corrupt bytes.
        raise DamageError(f"{name!r} cannot be read ({error})") from error


def from_dataset(ds: xr.Dataset, origin: str) -> Record:
    """Read a record, refusing a Dataset that is no fit, is too new or is damaged."""
    with reporting_damage(origin):
        contents = read_contents(ds.attrs, origin)
        dims = contents["data"]["sizes"].keys() - set(period_dims(contents))
        settings = checked_settings(contents["fit"], ds.attrs[VERSION_ATTRIBUTE], dims)
        layout = _Layout(ds, contents)
        no_self_flows = contents["data"]["attrs"].pop(NO_SELF_FLOWS, None)
        frame = _read_frame(ds, contents)
        frame = replace(frame, factor_names=layout.factor_names(frame.dims))
        saved = Saved(layout.read(), layout.extra_labels(), asdict(settings), contents)
        model = _model_of(saved, frame, no_self_flows)
        check_numbers(model, frame.dims)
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
    stored = _loaded(stored, name)
    try:
        stored = coordinates.as_saved(stored)
        values = coordinates.decode(stored, contents["coordinates"][name])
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
    return replace(frame, ensemble_dim=data["ensemble_dim"])


def _model_of(saved: Saved, frame: Frame, no_self_flows: Any) -> Model:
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
