"""Matching another array's labels to a frame's."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import (
    CoordinateWarning,
    InputError,
    InputTypeError,
    UnitsWarning,
    warn,
)
from xtfm._base.messages import InPython, quote_items, say
from xtfm._linalg.blocks import Array

from .array_checks import check_known_sizes, check_unique
from .attributes import portable_attrs
from .coords import without_time
from .data_access import magnitude, quantity_unit
from .formatting import label_text, labels_text
from .frame import Frame
from .geography import with_longitudes_of
from .lookup import differing_positions, flat_labels, is_text, look_up

#: A frame's coordinate and the other array's, by their common name.
Pairs = Mapping[str, tuple[xr.Variable, xr.Variable]]

#: A weight may be negative by this share of the largest one, since the cosine of a pole's
#: latitude is -4e-8 in single precision.
_WEIGHT_ROUNDING = 1e-6


def positions_in(
    other: xr.DataArray, dim: str, wanted: pd.Index | int, owner: str
) -> Array | None:
    """Find the wanted labels along a dim of `other`, or give None if they are in place.

    Where either side has no labels, positions are matched instead.
    """
    size = wanted if isinstance(wanted, int) else len(wanted)
    if isinstance(wanted, int) or dim not in other.coords:
        if other.sizes[dim] != size:
            raise InputError(
                f"Dimension {dim!r} of {owner} has length {other.sizes[dim]}, not {size}, "
                f"and there are no labels on both sides to match it by.",
                "Give it the same length, or label both.",
            )
        return None
    offered = other.coords.variables[dim].to_index()
    if _are_identical(wanted, offered):
        return None
    check_unique(offered, dim, owner)
    positions = _look_up_index(wanted, offered, dim, owner)
    return _require_all(positions, wanted, offered, f"Dimension {dim!r} of {owner}")


def shared_positions(other: xr.DataArray, frame: Frame, dim: str, owner: str) -> Array:
    """Find a frame's labels along one dim as `match` does, with -1 for those that are absent."""
    other = with_longitudes_of(other, frame)
    if dim in frame.indexes and dim in other.coords:
        wanted, offered = frame.labels(dim), other.get_index(dim)
        positions = _look_up_index(wanted, offered, dim, owner)
    else:
        pairs = _shared_coords(other, frame, [dim])
        lookup = _look_up_by_coords(other, frame, dim, pairs)
        positions = lookup[0] if lookup else None
    if positions is None:
        positions = match(other, frame, [dim], owner).get(dim)
    return np.arange(frame.sizes[dim]) if positions is None else positions


def _look_up_index(
    wanted: pd.Index, offered: pd.Index, dim: str, owner: str
) -> Array | None:
    if wanted.nlevels > 1 and wanted.nlevels == offered.nlevels:
        return _look_up_levels(wanted, offered, dim, owner)
    return look_up([wanted.to_flat_index()], [offered.to_flat_index()])


def _are_identical(wanted: pd.Index, offered: pd.Index) -> bool:
    if wanted.nlevels > 1 and wanted.names != offered.names:
        return False
    # Dates of different calendars raise an error when they are compared.
    calendars = {getattr(labels, "date_type", None) for labels in (wanted, offered)}
    return len(calendars) == 1 and offered.equals(wanted)


def _look_up_levels(
    wanted: pd.Index, offered: pd.Index, dim: str, owner: str
) -> Array | None:
    """Match a MultiIndex by level name, and renamed levels if their labels tell how."""
    ours = [wanted.get_level_values(name) for name in wanted.names]
    renamed = [name for name in offered.names if name not in wanted.names]
    attempts = []
    for order in map(iter, permutations(renamed)):
        names = [n if n in offered.names else next(order) for n in wanted.names]
        attempts.append(look_up(ours, list(map(offered.get_level_values, names))))
    complete = list(filter(_is_complete, attempts))
    if len(complete) > 1:
        warn(
            CoordinateWarning(
                f"Dimension {dim!r} of {owner} has the levels {quote_items(offered.names)}, not "
                f"{quote_items(wanted.names)}, and their labels do not tell which is which, so "
                f"they are taken in their order.",
                "Give the levels those names.",
            )
        )
    return (complete or attempts)[0]


def _is_complete(positions: Array | None) -> bool:
    return positions is not None and positions.min() >= 0


def _require_all(
    positions: Array | None, wanted: pd.Index, offered: pd.Index, subject: str
) -> Array | None:
    """Refuse a lookup that left labels out. Give its positions, or None if nothing moves."""
    if positions is None:
        raise InputError(
            f"{subject} has labels that cannot be told apart at the precision of both "
            f"sides ({offered.dtype} and {wanted.dtype}).",
            "Give it the exact labels.",
        )
    if (positions < 0).any():
        absent = labels_text(wanted[positions < 0])
        problem = f"{subject} lacks the labels {absent}; it has {labels_text(offered)}."
        if offered.dtype.kind != wanted.dtype.kind:
            problem += f" These are {offered.dtype}, not {wanted.dtype}."
        raise InputError(
            f"{problem} Give it those labels, or leave them out of both sides."
        )
    return None if np.array_equal(positions, np.arange(len(offered))) else positions


def match(
    other: xr.DataArray, frame: Frame, dims: Iterable[str], owner: str
) -> dict[str, Array]:
    """Find the frame's labels in `other`, for the dims where they are not in place.

    A dim is matched by its index, or else by coordinates that name its positions, or else
    by position. Every other coordinate that the two share is then compared.
    """
    dims = list(dims)
    other = with_longitudes_of(other, frame)
    pairs = _shared_coords(other, frame, dims)
    indexers, by_position = {}, set()
    for dim in dims:
        if dim in frame.indexes and dim in other.coords:
            positions = positions_in(other, dim, frame.labels(dim), owner)
        elif lookup := _look_up_by_coords(other, frame, dim, pairs):
            positions, wanted, offered = lookup
            subject = f"Dimension {dim!r} of {owner}, by {quote_items(offered.names)},"
            positions = _require_all(positions, wanted, offered, subject)
        else:
            positions = positions_in(other, dim, frame.sizes[dim], owner)
            by_position.add(dim)
        if positions is not None:
            indexers[dim] = positions
    _check_coords_agree(pairs, indexers, by_position, owner)
    return indexers


def _shared_coords(other: xr.DataArray, frame: Frame, dims: Sequence[str]) -> Pairs:
    """Pair the coordinates over these dims, apart from indexes that both sides have."""
    pairs = {}
    offered = other.coords.variables
    for name, ours in frame.fixed_coords.items():
        if name not in offered or not set(ours.dims) <= set(dims):
            continue
        if name in dims or (name in frame.indexes and _is_level(other, name)):
            continue
        theirs = without_time(offered[name], frame.time_dim)
        if theirs is not None and set(theirs.dims) == set(ours.dims):
            pairs[name] = (
                ours,
                theirs.transpose(*ours.dims) if ours.ndim > 1 else theirs,
            )
    return pairs


def _is_level(array: xr.DataArray, name: str) -> bool:
    return isinstance(array.xindexes.get(name), xr.indexes.PandasMultiIndex)


def _look_up_by_coords(
    other: xr.DataArray, frame: Frame, dim: str, pairs: Pairs
) -> tuple[Array | None, pd.Index, pd.Index] | None:
    """Look up a dim without two indexes by its other coordinates, if they single it out.

    Give the positions, and the wanted and the offered labels that were used. Coordinates
    of text are tried first, since a measure such as a station's height may be revised.
    """
    shared = [
        [flat_labels(variable).rename(name) for variable in pair]
        for name, pair in pairs.items()
        if pair[0].dims == (dim,)
    ]
    texts = [pair for pair in shared if is_text(pair[0])]
    is_in_place = all(
        len(ours) == len(theirs) and not len(differing_positions(ours, theirs))
        for ours, theirs in shared
    )
    if not is_in_place:
        for keys in filter(None, (texts, shared)):
            ours, theirs = zip(*keys, strict=True)
            if (positions := look_up(ours, theirs)) is not None:
                return positions, _join_levels(ours), _join_levels(theirs)
    if dim not in frame.indexes and dim not in other.coords:
        return None
    # One side may hold as its index the names that the other has as a coordinate.
    for wanted in _text_coords(frame.fixed_coords, dim):
        for offered in _text_coords(other.coords.variables, dim):
            positions = look_up([wanted], [offered])
            if _is_complete(positions):
                return positions, wanted, offered
    return None


def _join_levels(levels: Sequence[pd.Index]) -> pd.Index:
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _text_coords(coords: Mapping[Any, xr.Variable], dim: str) -> list[pd.Index]:
    along = (
        flat_labels(v).rename(key) for key, v in coords.items() if v.dims == (dim,)
    )
    return list(filter(is_text, along))


def _check_coords_agree(
    pairs: Pairs, indexers: Mapping[str, Array], by_position: set[str], owner: str
) -> None:
    """Refuse coordinates that make the matching ambiguous, and warn of any that changed."""
    examples = {}
    is_ambiguous = False
    for name, (our_coord, their_coord) in pairs.items():
        if indexers:
            their_coord = their_coord.isel(indexers, missing_dims="ignore")
        if _same_bytes(our_coord.to_numpy(), their_coord.to_numpy()):
            continue
        ours, theirs = flat_labels(our_coord), flat_labels(their_coord)
        differing = differing_positions(ours, theirs)
        if len(differing):
            ours, theirs = ours[differing], theirs[differing]
            examples[name] = label_text(theirs[0]), label_text(ours[0])
            is_reordered = set(map(label_text, ours)) == set(map(label_text, theirs))
            is_ambiguous |= is_reordered or not by_position.isdisjoint(our_coord.dims)
    if not examples:
        return
    name, (offered, expected) = next(iter(examples.items()))
    problem = (
        f"The coordinate {name!r} of {owner} has {offered} where {expected} is expected"
    )
    drop = f"{owner}.drop_vars({list(examples)})"
    if is_ambiguous:
        raise InputError(
            f"{problem}, so its cells may be others, or in another order.",
            "Put them on the same grid.",
            InPython(f"If they do correspond as they stand, pass {drop}."),
        )
    warn(
        CoordinateWarning(
            f"{problem}. Its cells were matched by their labels.",
            InPython(f"If that is right, pass {drop}."),
        )
    )


def _same_bytes(ours: Array, theirs: Array) -> bool:
    return ours.dtype == theirs.dtype and ours.tobytes() == theirs.tobytes()


def in_units_of(da: xr.DataArray, frame: Frame) -> xr.DataArray:
    """Convert a pint quantity to the frame's units, and warn of any other mismatch."""
    fitted = frame.attrs.get("units")
    if quantity_unit(da.variable) is not None and fitted is not None:
        values = convert_quantity(da.data, str(fitted))
        return da.copy(deep=False, data=values).assign_attrs(units=fitted)
    units = portable_attrs(da.attrs).get("units")
    if None not in (fitted, units) and str(units).split() != str(fitted).split():
        warn(
            UnitsWarning(
                f"da has the units {units!r}, and the fitted data had {fitted!r}. The "
                f"values are used as they stand.",
                "Convert them unless the two mean the same.",
            )
        )
    return da


def convert_quantity(quantity: Any, unit: Any) -> Any:
    """Give the numbers of a pint quantity in another unit."""
    try:
        return quantity.to(unit).magnitude
    except Exception as error:  # pint's parser raises errors of many types.
        raise InputError(
            f"da is in {quantity.units}, which pint cannot convert to the fit's {unit!r}.",
            InPython(
                "If its numbers are right as they stand, pass da.copy(data=da.data.magnitude)."
            ),
        ) from error


def check_same_dims(other: xr.DataArray, expected: Iterable[str], owner: str) -> None:
    """Refuse an array whose dims are not these, in whatever order."""
    expected = list(expected)
    if set(other.dims) != set(expected):
        raise InputError(
            f"{owner} has the dimensions {quote_items(other.dims, 10)}, but the fit needs "
            f"{quote_items(expected, 10)}.",
            "Rename, select or add dimensions to match.",
        )


def _dims_of_shape(shape: Sequence[int], frame: Frame) -> tuple[str, ...]:
    """Suggest names for the axes of a plain array."""
    for dims in permutations(frame.dims, len(shape)):
        if dims and all(frame.sizes[d] == n for d, n in zip(dims, shape, strict=True)):
            return dims
    return frame.dims[:1]


def align_weights(weights: Any, frame: Frame) -> Array | None:
    """Give weights in the frame's label order, shaped to broadcast over a period."""
    if weights is None:
        return None
    grid = frame.grid
    _check_weights_array(weights, grid)
    indexers: Mapping[Any, Array] = match(
        weights, grid, [dim for dim in grid.dims if dim in weights.dims], "weights"
    )
    ordered = frame.on_stacks(magnitude(weights.variable).compute().isel(indexers))
    dims = [dim for dim in frame.dims if dim in ordered.dims]
    ordered = ordered.transpose(*dims)
    shape = [frame.sizes[dim] if dim in dims else 1 for dim in frame.dims]
    values = np.array(ordered.to_numpy(), dtype=np.float64, order="C").reshape(shape)
    _check_weight_values(values, frame, dims)
    return np.abs(values)


def _check_weights_array(weights: Any, frame: Frame) -> None:
    if not isinstance(weights, xr.DataArray) or weights.dtype.kind not in "biuf":
        guess = _dims_of_shape(getattr(weights, "shape", ()), frame)
        raise InputTypeError(
            say(
                "{weights} must be {} of real numbers, so that it can be matched by label.",
                InPython("a DataArray", "a variable"),
            ),
            InPython(
                f"Wrap it and name its axes, as in xr.DataArray(weights, dims={guess})."
            ),
        )
    if foreign := [dim for dim in weights.dims if dim not in frame.dims]:
        raise InputError(
            say(
                "{weights} has the dimensions {}, but may only have the non-time dimensions {}.",
                quote_items(foreign),
                quote_items(frame.dims, 10),
            ),
            "Reduce or rename them.",
        )
    check_known_sizes(weights, "weights")


def _check_weight_values(values: Array, frame: Frame, dims: Sequence[str]) -> None:
    finite = np.isfinite(values)
    floor = -_WEIGHT_ROUNDING * values.max(initial=0, where=finite)
    bad = np.argwhere(~finite | (values < floor))
    if len(bad):
        first = dict(zip(frame.dims, bad[0], strict=True))
        where = ", ".join(
            f"{dim}={labels_text(frame.labels(dim)[[first[dim]]])}" for dim in dims
        )
        raise InputError(
            f"{len(bad):,} of the weights are NaN, infinite or negative, first at ({where}).",
            InPython(
                "To leave those cells out, pass weights.where(np.isfinite(weights) & "
                "(weights > 0), 0).",
                "To leave those cells out, set their weights to 0.",
            ),
        )
    if not values.any():
        raise InputError("All weights are zero, which leaves nothing to fit.")
