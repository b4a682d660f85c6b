"""The names, coordinates and attributes of a labelled array, without its values."""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.caching import cached_property
from xtfm._base.errors import InputError
from xtfm._base.messages import abridge, first_few, quote_items
from xtfm._linalg.blocks import Array

from .attributes import Attributes, inherited_attrs, portable_attrs
from .cf import Metadata, grid_mappings
from .coords import are_equal, clean_copy, dates_along, numbering, without_time
from .data_access import magnitude
from .formatting import label_text
from .stack import Stack

#: The number of values that a message names.
MAX_EXAMPLES = 3
#: Ends the name of a coordinate that is repeated at every date, as in WRF's files, and of
#: which only one period is kept. No result shows it, but it is part of the saved format.
_ONE_PERIOD = " (one period)"
#: Time labels within these limits are years, and need no dates beside them.
_YEARS = 1800, 2200
#: The attributes that hold for any estimate of the data's values.
_OF_LEVELS = ("units", "standard_name", "cell_methods")


def factor_dim(dim: str) -> str:
    """Name the dim that numbers the factors of `dim`."""
    return f"{dim}_factor"


def rank_dim(dim: str) -> str:
    """Name the dim that numbers the eigenvalues, or candidate ranks, of `dim`."""
    return f"{dim}_rank"


@dataclass(frozen=True)
class Frame:
    """An array's labels, which `wrap` puts back on the plain arrays of the numerical core."""

    time_dim: str
    #: The length of every dim, in the input's order. A stack counts as one.
    sizes: Mapping[str, int]
    coords: Mapping[Hashable, xr.Variable]
    indexes: Mapping[Hashable, Any]
    name: str | None
    attrs: Attributes
    #: The user's names of the factors, by the dim that would otherwise number them.
    factor_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The core sees an ensemble as one run of periods: each member's after the last one's.
    ensemble_dim: str | None = None
    #: The dims that stand for several of the input's. Coordinates stay on the input's dims.
    stacks: Mapping[str, Stack] = field(default_factory=dict)
    #: With stacks, the order of the input's dims.
    input_order: tuple[str, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        time_dim: str,
        whole: bool = False,
        ensemble_dim: str | None = None,
    ) -> "Frame":
        """Copy the labels of an array whose dims have been checked. It may lack `ensemble_dim`."""
        name = None if da.name is None else str(da.name)
        sizes = {str(dim): size for dim, size in da.sizes.items()}
        attrs = inherited_attrs(magnitude(da.variable).attrs, da.encoding)
        frame = cls.from_coords(da.coords, sizes, time_dim, name, attrs, whole)
        members = ensemble_dim if ensemble_dim in sizes else None
        return replace(frame, ensemble_dim=members, metadata=Metadata.of(da, time_dim))

    @classmethod
    def from_coords(
        cls,
        source: xr.Coordinates,
        sizes: Mapping[str, int],
        time_dim: str,
        name: str | None,
        attrs: Mapping[Any, Any],
        whole: bool = False,
    ) -> "Frame":
        """Copy coordinates without their encoding, and load them.

        A fit keeps no coordinate that is as large as the data. A frame that only
        labels a result is `whole`: it refers to those too, and does not load them.
        """
        indexes: dict[Hashable, Any] = {
            key: index
            for key, index in source.xindexes.items()
            if isinstance(index, xr.indexes.PandasIndex)
        }
        coords: dict[Hashable, xr.Variable] = {}
        for key, variable in source.variables.items():
            if key in indexes:
                coords[key] = clean_copy(variable, deep=False)
                continue
            variable = magnitude(variable).to_base_variable()
            if variable.dims == (key,):
                fresh = xr.Coordinates({key: variable.compute()})
                coords[key] = clean_copy(fresh.variables[key], deep=False)
                indexes[key] = fresh.xindexes[key]
            elif variable.ndim < max(2, len(sizes)):
                coords[key] = clean_copy(variable.compute(), deep=True)
            elif whole:
                coords[key] = clean_copy(variable, deep=False)
            elif sizes[time_dim] > 1:
                grid = without_time(variable, time_dim)
                if grid is not None:
                    coords[f"{key}{_ONE_PERIOD}"] = clean_copy(grid, deep=False)
        return cls(time_dim, sizes, coords, indexes, name, portable_attrs(attrs))

    def stacked(self, stacks: Mapping[str, Stack]) -> "Frame":
        """Let some dims count as one, in the place of the first of them."""
        if not stacks:
            return self
        names = {dim: name for name, stack in stacks.items() for dim in stack.sizes}
        sizes = {
            names.get(dim, dim): len(stacks[names[dim]].kept) if dim in names else size
            for dim, size in self.sizes.items()
        }
        return replace(self, sizes=sizes, stacks=stacks, input_order=tuple(self.sizes))

    @property
    def grid(self) -> "Frame":
        """The frame with the input's own dims, which are those of every result."""
        if not self.stacks:
            return self
        lengths = dict(self.sizes)
        for stack in self.stacks.values():
            lengths |= stack.sizes
        sizes = {dim: lengths[dim] for dim in self.input_order if dim in lengths}
        return replace(self, sizes=sizes, stacks={}, input_order=())

    @property
    def stacked_sizes(self) -> dict[str, int]:
        """The length of each stacked dim."""
        return {name: self.sizes[name] for name in self.stacks}

    def unstacked(self, dims: Iterable[str]) -> list[str]:
        """Replace each stack among some dims by its own."""
        parts = (
            self.stacks[dim].sizes if dim in self.stacks else [dim] for dim in dims
        )
        return list(chain(*parts))

    def on_stacks(self, variable: xr.Variable) -> xr.Variable:
        """Take a variable over the input's dims at the cells of the stacks."""
        for name, stack in self.stacks.items():
            places = {dim: xr.Variable(name, at) for dim, at in stack.positions.items()}
            variable = variable.to_base_variable().isel(places, missing_dims="ignore")
        return variable

    @cached_property
    def fixed_coords(self) -> dict[str, xr.Variable]:
        """The coordinates that tell cells apart, and do not change with time."""
        has_several_periods = self.sizes.get(self.time_dim, 0) > 1
        return {
            str(key).removesuffix(_ONE_PERIOD): self.on_stacks(fixed)
            for key, variable in self.coords.items()
            if variable.ndim
            and (has_several_periods or self.time_dim not in variable.dims)
            and (fixed := without_time(variable, self.time_dim)) is not None
        }

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """The dims that have loadings, in the input's order."""
        return tuple(dim for dim in self.sizes if dim not in self.period_dims)

    @property
    def period_dims(self) -> tuple[str, ...]:
        """The dims that the core's periods run over: any ensemble's, and time."""
        members = () if self.ensemble_dim is None else (self.ensemble_dim,)
        return (*members, self.time_dim)

    @property
    def n_members(self) -> int:
        """The number of an ensemble's members, or else 1."""
        return 1 if self.ensemble_dim is None else self.sizes[self.ensemble_dim]

    @property
    def periods(self) -> pd.Index:
        """The labels of the core's periods."""
        if self.ensemble_dim is None:
            return self.labels(self.time_dim)
        levels = [self.labels(dim).to_flat_index() for dim in self.period_dims]
        return pd.MultiIndex.from_product(levels)

    def in_each_member(self, positions: Array | slice) -> Array | slice:
        """Give the core's periods that some positions in time stand for."""
        if self.ensemble_dim is None:
            return positions
        periods = np.arange(self.n_members * self.sizes[self.time_dim])
        return periods.reshape(self.n_members, -1)[:, positions].ravel()

    @property
    def axes(self) -> tuple[str, ...]:
        """The dims in the core's order: time first."""
        return (self.time_dim, *self.dims)

    @property
    def cell_sizes(self) -> dict[str, int]:
        """The length of each non-time dim."""
        return {dim: self.sizes[dim] for dim in self.dims}

    def position(self, dim: str) -> int:
        """Give the number of a non-time dim, or refuse its name."""
        if dim not in self.dims:
            stacks = [name for name, stack in self.stacks.items() if dim in stack.sizes]
            raise InputError(
                f"{dim!r} is part of the stack {stacks[0]!r}."
                if stacks
                else f"{dim!r} is not a non-time dimension.",
                f"Choose one of {quote_items(self.dims, len(self.dims))}.",
                f"Or fit with {dim!r} outside the stack." if stacks else None,
            )
        return self.dims.index(dim)

    def effect_axes(
        self, effects: Iterable[Iterable[str]]
    ) -> tuple[frozenset[int], ...]:
        """Give the numbers of each effect's dims."""
        return tuple(frozenset(map(self.position, dims)) for dims in effects)

    def labels(self, dim: str) -> pd.Index:
        """Give a dim's labels, or its positions if it has none."""
        if dim in self.indexes:
            return self.indexes[dim].index
        if stack := self.stacks.get(dim):
            return stack.labels(list(map(self.grid.labels, stack.sizes)))
        return pd.RangeIndex(self.sizes[dim], name=dim)

    @cached_property
    def dates_beside(self) -> dict[str, pd.Index]:
        """The coordinates with dates, if the time dim has numbers, durations or no labels."""
        labels = self.labels(self.time_dim)
        is_counted = labels.dtype.kind == "m" or (
            labels.dtype.kind in "iuf"
            and not (labels.min() >= _YEARS[0] and labels.max() <= _YEARS[1])
        )
        return dates_along(self.coords, self.time_dim) if is_counted else {}

    @cached_property
    def date_coord(self) -> str | None:
        """The name of the one among those that dates the periods: it rises as they do."""
        names = [
            name
            for name, dates in self.dates_beside.items()
            if dates[self.label_order(self.time_dim)].is_monotonic_increasing
        ]
        return min(names, key=lambda name: (name != "time", name), default=None)

    @property
    def dates(self) -> pd.Index:
        """When each period is. Results keep the time dim's `labels`, which may only count."""
        if self.date_coord is None:
            return self.labels(self.time_dim)
        return self.dates_beside[self.date_coord]

    def label_order(self, dim: str) -> Array:
        """Give the positions that sort a dim's labels."""
        try:
            return np.asarray(self.labels(dim).argsort())
        except TypeError:  # Labels of several types.
            return np.asarray(self.labels(dim).astype(str).argsort())

    @property
    def sorted_dims(self) -> list[str]:
        """The non-time dims in an order that does not depend on the input's."""
        return sorted(self.dims, key=lambda dim: (self.sizes[dim], dim))

    def cell_order(self) -> Array:
        """Give the cells' flat positions in an order that depends on their labels alone."""
        sizes = tuple(self.cell_sizes.values())
        positions = np.arange(np.prod(sizes)).reshape(sizes)
        ordered = positions[np.ix_(*map(self.label_order, self.dims))]
        return ordered.transpose(list(map(self.position, self.sorted_dims))).ravel()

    def factor_labels(self, dim: str, rank: int) -> pd.Index:
        """Give the names of a dim's factors, or else their numbers."""
        labels = self.factor_names.get(factor_dim(dim)) or np.arange(1, rank + 1)
        return pd.Index(labels, name=factor_dim(dim))

    def cells_text(
        self,
        positions: Iterable[Sequence[int]],
        total: int,
        shown: Container[int] | None = None,
    ) -> str:
        """Name the first few of `total` values, each given by its position along `axes`.

        If `shown` is given, only the axes with those numbers are named.
        """

        def describe(position: Sequence[int]) -> str:
            member, period = divmod(position[0], self.sizes[self.time_dim])
            places = [(0, self.ensemble_dim, member)] if self.ensemble_dim else []
            places += zip(count(), self.axes, (period, *position[1:]), strict=False)
            texts = (
                f"{dim}={abridge(label_text(self.labels(dim)[index]))}"
                for axis, dim, index in places
                if shown is None or axis in shown
            )
            return f"({', '.join(texts)})"

        return first_few(map(describe, positions), total, MAX_EXAMPLES)

    def take_positions(self, positions: Mapping[str, Array]) -> "Frame":
        """Keep these positions of some dims that are not stacked."""
        if not positions:
            return self
        if self.stacks:
            return self.grid.take_positions(positions).stacked(self.stacks)
        labels = xr.Coordinates(self.coords, self.indexes).to_dataset()
        coords = labels.isel(positions, missing_dims="ignore").coords
        sizes = {**self.sizes, **{dim: len(kept) for dim, kept in positions.items()}}
        frame = Frame.from_coords(
            coords, sizes, self.time_dim, self.name, self.attrs, whole=True
        )
        return replace(self, sizes=sizes, coords=frame.coords, indexes=frame.indexes)

    def with_labels_of(self, new: "Frame") -> "Frame":
        """Take the periods, coordinates and attributes of an array that was matched.

        Of this frame's coordinates, only those of cells stay, where `new` has none.
        """
        if self.stacks:
            return self.grid.with_labels_of(new).stacked(self.stacks)
        sizes = dict(self.sizes)
        if self.ensemble_dim is not None and not new.ensemble_dim:
            sizes.pop(self.ensemble_dim, None)
        sizes |= {dim: new.sizes[dim] for dim in new.period_dims}
        coords = {
            key: variable
            for key, variable in new.coords.items()
            if sizes.keys() >= set(variable.dims)
            and (key not in sizes or variable.dims == (key,))
        }
        indexes = {key: index for key, index in new.indexes.items() if key in coords}
        mappings = grid_mappings(self.metadata.grid_mapping)
        for key, variable in self.coords.items():
            is_constant = not variable.ndim and key not in mappings
            if is_constant or set(self.period_dims) & set(variable.dims):
                continue
            if key not in self.indexes:
                coords.setdefault(key, variable)
            elif variable.dims[0] not in new.indexes:
                coords[key], indexes[key] = variable, self.indexes[key]
        before, after = (frame.coords.get(self.time_dim) for frame in (self, new))
        same_periods = before is not None and are_equal(before, after)
        return replace(
            self,
            sizes=sizes,
            coords=coords,
            indexes=indexes,
            name=new.name or self.name,
            attrs=self.attrs | new.attrs,
            ensemble_dim=new.ensemble_dim,
            metadata=self.metadata.updated(new.metadata, same_periods),
        )

    def _split_members(self, dims: Sequence[str], values: Any) -> tuple[list[str], Any]:
        """Reshape the axis of the core's periods to ``(members, time)``."""
        axis = dims.index(self.time_dim)
        shape = (*values.shape[:axis], self.n_members, -1, *values.shape[axis + 1 :])
        split_dims = [*dims[:axis], *self.period_dims, *dims[axis + 1 :]]
        return split_dims, values.reshape(shape)

    def _scatter(self, values: Any, dims: Sequence[str]) -> Any:
        for axis, dim in reversed(list(enumerate(dims))):
            if dim in self.stacks:
                values = self.stacks[dim].scatter(values, axis)
        return values

    def wrap(
        self,
        values: Any,
        dims: Sequence[str],
        name: str | None,
        attrs: Mapping[str, Any],
    ) -> xr.DataArray:
        """Label an array, and unstack it. A dim that the frame lacks is named or numbered."""
        if self.stacks:
            return self.grid.wrap(
                self._scatter(values, dims), self.unstacked(dims), name, attrs
            )
        if self.ensemble_dim not in (None, *dims) and self.time_dim in dims:
            dims, values = self._split_members(dims, values)
        within = set(dims)
        coords, carried = {}, self.metadata.encoding
        for key, coord in self.coords.items():
            if within.issuperset(coord.dims) and not str(key).endswith(_ONE_PERIOD):
                deep = key not in self.indexes and coord.ndim < len(self.sizes)
                coords[key] = clean_copy(coord, deep)
                # Arithmetic drops the encoding of the values, but not of their labels.
                encoding = self.metadata.coordinate_encoding(key, coord)
                coords[key].encoding = encoding | carried
        indexes = {key: self.indexes[key] for key in coords if key in self.indexes}
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in self.sizes:
                names = self.factor_names.get(dim)
                indexes[dim], numbers = numbering(dim, names or size)
                coords[dim] = numbers.copy(deep=False)
        # The checked constructor copies every coordinate twice more, which at the
        # paper's size takes a fifth as long as the fit.
        attrs = {**attrs, **self.metadata.mapping_attrs(dims, coords)}
        variable = xr.Variable(dims, values, attrs, carried)
        return xr.DataArray(variable, coords, name=name, indexes=indexes, fastpath=True)

    def wrap_many(
        self,
        arrays: Mapping[str, Any],
        dims: Sequence[str],
        subject: str,
        attrs: Mapping[str, Any],
    ) -> xr.Dataset:
        """Label arrays of one shape, each of which says something of `subject`."""
        if self.stacks:
            on_grid = {
                name: self._scatter(values, dims) for name, values in arrays.items()
            }
            return self.grid.wrap_many(on_grid, self.unstacked(dims), subject, attrs)
        template = self.wrap(next(iter(arrays.values())), dims, subject, {})
        variables = {}
        for name, values in arrays.items():
            description = {"long_name": f"{subject}: {name.replace('_', ' ')}"}
            shaped = values.reshape(template.shape)
            variables[name] = template.dims, shaped, description | template.attrs
        return xr.Dataset(variables, template.coords, attrs)

    def describe(self, what: str) -> str:
        """Give a long name to something made from the data."""
        subject = self.attrs.get("long_name", self.name)
        return f"{what} of {subject}" if subject else what

    def wrap_like_data(
        self, values: Any, name: str, is_level: bool = True, dims: Sequence[Any] = ()
    ) -> xr.DataArray:
        """Label an array in the data's units, and restore the input's dim order."""
        attrs: Attributes = {"long_name": self.describe(name)}
        for key in _OF_LEVELS if is_level else ("units",):
            if key in self.attrs:
                attrs[key] = self.attrs[key]
        return self.wrap(values, dims or self.axes, name, attrs).transpose(
            *self.grid.sizes
        )
