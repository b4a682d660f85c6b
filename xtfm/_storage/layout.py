"""A stored fit's arrays: found by dim name, and with every shape checked before any value."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import xarray as xr

from xtfm._labels.formatting import label_text
from xtfm._labels.frame import factor_dim
from xtfm._linalg.blocks import Array
from xtfm._preprocess.steps import STEPS
from xtfm._preprocess.stored import DamageError, Role, require

from .contents import Contents, label_dims, period_dims

#: The arrays that every fit has. Their axes are keys of what `Layout._axes` gives.
_REQUIRED = {
    "loadings": Role(("label", "factor"), per_dim=True),
    "initial_loadings": Role(("label", "factor"), per_dim=True),
    "eigenvalues": Role(("rank",), per_dim=True),
    "rotation": Role(("unrotated", "factor"), per_dim=True),
    "factors": Role(("time", "factor")),
}
#: The arrays that a fit may have, besides those of its preprocessing steps.
_OPTIONAL = {
    "period_weights": Role(("time",)),
    "explained_variance": Role(("label",), per_dim=True),
    "never_observed": Role(("label",), np.bool_),
}


class Layout:
    """A stored fit's variables, none of which is read until all have their shapes."""

    def __init__(self, ds: xr.Dataset, contents: Contents) -> None:
        self._ds, data = ds, contents["data"]
        alias = contents["names"]
        stacked = set(chain(*data["stacks"].values()))
        for dim, size in data["sizes"].items():
            # A stacked dim with no coordinate has no variable along it.
            length = ds.sizes.get(alias[dim], size if dim in stacked else None)
            require(length == size, f"dimension {dim!r} had length {size}")
        for name in data["stacks"]:
            require(alias[name] in ds.sizes, f"it lacks the dimension {name!r}")
        self._periods = [alias[dim] for dim in period_dims(contents)]
        self._labels = [alias[dim] for dim in label_dims(contents)]
        self._roles = _REQUIRED | _OPTIONAL
        for step in STEPS:
            self._roles |= step.roles
        self._names = self._names_by_role(contents["variables"])
        self._numbered = self._numbered_dims()
        for role, names in self._names.items():
            for k, name in enumerate(names):
                self._check_variable(name, self._roles[role], k)

    def _names_by_role(
        self, listed: Mapping[str, str | list[str]]
    ) -> dict[str, list[str]]:
        for role in listed:
            require(role in self._roles, f"its settings list the unknown part {role!r}")
        by_role = {}
        for role, form in self._roles.items():
            entry = listed.get(role, [])
            by_role[role] = names = [entry] if isinstance(entry, str) else entry
            count = len(self._labels) if form.per_dim else 1
            require(
                len(names) == count or form.several or not (names or role in _REQUIRED),
                f"its settings do not list {role!r} in full",
            )
            for name in names:
                require(name in self._ds.variables, f"it lacks the variable {name!r}")
        return by_role

    def _numbered_dims(self) -> dict[str, list[str]]:
        """Find the dims that number factors and eigenvalues, and check their lengths."""

        def dim_of(role: str, k: int, besides: str | None = None) -> str:
            name = self._names[role][k]
            rest = [dim for dim in self._ds.variables[name].dims if dim != besides]
            require(len(rest) == 1, f"{name!r} has other dimensions than it had")
            return str(rest[0])

        numbered: dict[str, list[str]] = {"factor": [], "unrotated": [], "rank": []}
        all_dims = [*self._periods, *self._labels]
        for k, label in enumerate(self._labels):
            factor = dim_of("loadings", k, label)
            dims = factor, dim_of("rotation", k, factor), dim_of("eigenvalues", k)
            rank, n_unrotated, n_eigenvalues = (self._ds.sizes[dim] for dim in dims)
            require(
                0 < rank == n_unrotated <= n_eigenvalues <= self._ds.sizes[label],
                f"the lengths of {dims} do not fit each other or {label!r}",
            )
            for group, dim in zip(numbered.values(), dims, strict=True):
                group.append(dim)
            all_dims += dims
        require(len(set(all_dims)) == len(all_dims), "one dimension stands for two")
        return numbered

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
        dims = []
        for axis in form.axes:
            is_single = form.per_dim and axis != "time"
            dims += groups[axis][k : k + 1] if is_single else groups[axis]
        return dims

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
        return load_variable(stored, dim).to_numpy()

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
            factor_dim(dim): _distinct_texts(labels)
            for dim, labels in zip(dims, stored, strict=True)
            if not _are_numbers(labels)
        }

    def read(self) -> dict[str, tuple[Array, ...]]:
        """Load the arrays of each role, with their axes as the model has them."""
        orders = {dim: self._in_order(dim) for dim in chain(*self._numbered.values())}

        def load(name: str, role: str, k: int) -> Array:
            form = self._roles[role]
            variable = load_variable(self._ds.variables[name], name)
            variable = variable.isel(orders, missing_dims="ignore")
            if "extra" in form.axes:
                dim = self._extra_dim(name)
                variable = variable.isel({dim: np.argsort(self._labels_of(dim))})
            values = variable.set_dims(self._axes(name, form, k)).to_numpy()
            if form.axes[0] == "time":
                values = values.reshape(-1, *values.shape[len(self._periods) :])
            return np.array(values, form.dtype, order="C")

        return {
            role: tuple(load(name, role, k) for k, name in enumerate(names))
            for role, names in self._names.items()
        }


def _are_numbers(labels: Array) -> bool:
    numbers = np.arange(len(labels)) + 1
    return labels.dtype.kind in "iuf" and np.array_equal(np.sort(labels), numbers)


def _distinct_texts(labels: Array) -> tuple[str, ...]:
    """Write labels as text. If some repeat, each gets its number too."""
    texts = [
        label_text(item.decode(errors="replace") if isinstance(item, bytes) else item)
        for item in labels.tolist()
    ]
    if len(set(texts)) < len(texts):
        return tuple(f"{text} ({number})" for number, text in enumerate(texts, 1))
    return tuple(texts)


def load_variable(variable: xr.Variable, name: str) -> xr.Variable:
    try:
        return variable.to_base_variable().compute()
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # Each codec has its own class for corrupt bytes.
        raise DamageError(f"{name!r} cannot be read ({error})") from error
