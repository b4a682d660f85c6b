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
from xtfm._base.messages import InPython, quoted, say
from xtfm._linalg.blocks import Array

from .array_checks import check_known_sizes, check_unique
from .attributes import portable
from .data_access import magnitude, quantity_unit
from .frame import Frame, label_text, labels_text, without_time
from .geography import with_longitudes_of
from .lookup import differences, flattened, is_text, look_up

#: A frame's coordinate and the other array's, by their common name.
Pairs = Mapping[str, tuple[xr.Variable, xr.Variable]]

# The cosine of a pole's latitude is -4e-8 in single precision.
_WEIGHT_ROUNDING = 1e-6


def positions_in(
    other: xr.DataArray, dim: str, wanted: pd.Index | int, owner: str
) -> Array | None:
    """Find the wanted labels along a dim of `other`; None if they are its own.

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
    if _identical(wanted, offered):
        return None
    check_unique(offered, dim, owner)
    if wanted.nlevels > 1 and wanted.nlevels == offered.nlevels:
        found = _by_levels(wanted, offered, dim, owner)
    else:
        found = look_up([wanted.to_flat_index()], [offered.to_flat_index()])
    return _complete(found, wanted, offered, f"Dimension {dim!r} of {owner}")


def _identical(wanted: pd.Index, offered: pd.Index) -> bool:
    if wanted.nlevels > 1 and wanted.names != offered.names:
        return False
    # Dates of different calendars raise an error when they are compared.
    calendars = {getattr(labels, "date_type", None) for labels in (wanted, offered)}
    return len(calendars) == 1 and offered.equals(wanted)


def _by_levels(
    wanted: pd.Index, offered: pd.Index, dim: str, owner: str
) -> Array | None:
    """Match a MultiIndex by level name, and renamed levels if their labels tell how."""
    ours = [wanted.get_level_values(name) for name in wanted.names]
    renamed = [name for name in offered.names if name not in wanted.names]
    attempts = []
    for order in map(iter, permutations(renamed)):
        names = [
            name if name in offered.names else next(order) for name in wanted.names
        ]
        attempts.append(look_up(ours, [offered.get_level_values(x) for x in names]))
    complete = [found for found in attempts if found is not None and found.min() >= 0]
    if len(complete) > 1:
        problem = (
            f"Dimension {dim!r} of {owner} has the levels {quoted(offered.names)}, not "
            f"{quoted(wanted.names)}, and their labels do not tell which is which"
        )
        warn(
            CoordinateWarning(
                f"{problem}, so they are taken in their order.",
                "Give the levels those names.",
            )
        )
    return (complete or attempts)[0]


def _complete(
    found: Array | None, wanted: pd.Index, offered: pd.Index, subject: str
) -> Array | None:
    """Refuse a lookup that left labels out; give None if it moves nothing."""
    if found is None:
        raise InputError(
            f"{subject} has labels that cannot be told apart at the precision of both "
            f"sides ({offered.dtype} and {wanted.dtype}).",
            "Give it the exact labels.",
        )
    if (found < 0).any():
        absent = wanted[found < 0]
        types = f" These are {offered.dtype}, not {wanted.dtype}."
        raise InputError(
            f"{subject} lacks the labels {labels_text(absent)}; it has "
            f"{labels_text(offered)}.{types * (offered.dtype.kind != wanted.dtype.kind)} "
            f"Give it those labels, or leave them out of both sides."
        )
    return None if np.array_equal(found, np.arange(len(offered))) else found


def match(
    other: xr.DataArray, frame: Frame, dims: Iterable[str], owner: str
) -> dict[str, Array]:
    """Find the frame's labels in `other`, for the dims where they are not in place.

    A dim is matched by its index, or else by coordinates that name its positions, or else
    by position. Every other coordinate that the two share is then compared.
    """
    dims, other = list(dims), with_longitudes_of(other, frame)
    pairs = _shared(other, frame, dims)
    found, by_position = {}, set()
    for dim in dims:
        if dim in frame.indexes and dim in other.coords:
            positions = positions_in(other, dim, frame.labels(dim), owner)
        elif names := _naming(other, frame, dim, pairs):
            subject = f"Dimension {dim!r} of {owner}, by {quoted(names[2].names)},"
            positions = _complete(*names, subject)
        else:
            positions = positions_in(other, dim, frame.sizes[dim], owner)
            by_position.add(dim)
        if positions is not None:
            found[dim] = positions
    _compare(pairs, found, by_position, owner)
    return found


def _shared(other: xr.DataArray, frame: Frame, dims: Sequence[str]) -> Pairs:
    """Pair the coordinates over these dims, apart from indexes that both sides have."""
    pairs, offered = {}, other.coords.variables
    for name, ours in frame.fixed_coords.items():
        if name not in offered or not set(ours.dims) <= set(dims):
            continue
        if name in dims or (name in frame.indexes and _is_level(other, name)):
            continue
        theirs = without_time(offered[name], frame.time_dim)
        if theirs is not None and set(theirs.dims) == set(ours.dims):
            pairs[name] = (
                ours,
                theirs if ours.ndim == 1 else theirs.transpose(*ours.dims),
            )
    return pairs


def _is_level(array: xr.DataArray, name: str) -> bool:
    return isinstance(array.xindexes.get(name), xr.indexes.PandasMultiIndex)


def _naming(
    other: xr.DataArray, frame: Frame, dim: str, pairs: Pairs
) -> tuple[Array, pd.Index, pd.Index] | None:
    """Look up a dim without two indexes by its other coordinates, if they single it out.

    Names come first, since a measure such as a station's height may be revised.
    """
    shared = [
        [flattened(variable).rename(name) for variable in pair]
        for name, pair in pairs.items()
        if pair[0].dims == (dim,)
    ]
    names = [pair for pair in shared if is_text(pair[0])]
    for keys in filter(None, (names, shared)):
        ours, theirs = zip(*keys, strict=True)
        if len(ours[0]) == len(theirs[0]) and not any(
            len(differences(*pair)) for pair in shared
        ):
            break
        if (found := look_up(ours, theirs)) is not None:
            return found, _joined(ours), _joined(theirs)
    if dim not in frame.indexes and dim not in other.coords:
        return None
    # One side may hold as its index the names that the other has as a coordinate.
    for wanted in _texts(frame.fixed_coords, dim):
        for offered in _texts(other.coords.variables, dim):
            found = look_up([wanted], [offered])
            if found is not None and found.min() >= 0:
                return found, wanted, offered
    return None


def _joined(parts: Sequence[pd.Index]) -> pd.Index:
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


def _texts(coords: Mapping[Any, xr.Variable], dim: str) -> list[pd.Index]:
    along = (
        flattened(v).rename(name) for name, v in coords.items() if v.dims == (dim,)
    )
    return list(filter(is_text, along))


def _compare(
    pairs: Pairs, found: Mapping[str, Array], by_position: set[str], owner: str
) -> None:
    """Refuse coordinates that put the matching in doubt, and warn of any that changed."""
    examples, doubtful = {}, False
    for name, (variable, given) in pairs.items():
        given = given.isel(found, missing_dims="ignore") if found else given
        if _same_bytes(variable.to_numpy(), given.to_numpy()):
            continue
        ours, theirs = flattened(variable), flattened(given)
        if len(at := differences(ours, theirs)):
            examples[name] = label_text(theirs[at[0]]), label_text(ours[at[0]])
            moved = set(map(label_text, ours[at])) == set(map(label_text, theirs[at]))
            doubtful |= moved or not by_position.isdisjoint(variable.dims)
    if not examples:
        return
    name, (offered, expected) = next(iter(examples.items()))
    problem = (
        f"The coordinate {name!r} of {owner} has {offered} where {expected} is expected"
    )
    drop = f"{owner}.drop_vars({list(examples)})"
    if doubtful:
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
    fitted, unit = frame.attrs.get("units"), quantity_unit(da.variable)
    if unit is not None and fitted is not None:
        values = converted(da.data, str(fitted))
        return da.copy(deep=False, data=values).assign_attrs(units=fitted)
    given = portable(da.attrs).get("units")
    if None not in (fitted, given) and str(given).split() != str(fitted).split():
        warn(
            UnitsWarning(
                f"da has the units {given!r}, and the fitted data had {fitted!r}. The "
                f"values are used as they stand.",
                "Convert them unless the two mean the same.",
            )
        )
    return da


def converted(quantity: Any, unit: Any) -> Any:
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
            f"{owner} has the dimensions {quoted(other.dims, 10)}, but the fit needs "
            f"{quoted(expected, 10)}.",
            "Rename, select or add dimensions to match.",
        )


def _dims_of_shape(shape: Sequence[int], frame: Frame) -> tuple[str, ...]:
    """Suggest names for the axes of a plain array."""
    for dims in permutations(frame.dims, len(shape)):
        if dims and all(frame.sizes[d] == n for d, n in zip(dims, shape, strict=True)):
            return dims
    return frame.dims[:1]


def aligned_weights(weights: Any, frame: Frame) -> Array | None:
    """Give weights in the frame's label order, shaped to broadcast over a period."""
    if weights is None:
        return None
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
                quoted(foreign),
                quoted(frame.dims, 10),
            ),
            "Reduce or rename them.",
        )
    dims = [dim for dim in frame.dims if dim in weights.dims]
    check_known_sizes(weights, "weights")
    takes: Mapping[Any, Array] = match(weights, frame, dims, "weights")
    ordered = magnitude(weights.variable).compute().isel(takes).transpose(*dims)
    shape = [frame.sizes[dim] if dim in dims else 1 for dim in frame.dims]
    values = np.array(ordered.to_numpy(), dtype=np.float64, order="C").reshape(shape)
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
    return np.abs(values)
