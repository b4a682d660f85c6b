"""Checks that what was stored can be a fit: its settings, its size and its numbers."""

import json
from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import fields
from math import inf, prod
from types import UnionType
from typing import Any, TypedDict, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
import xarray as xr

from xtfm._estimate.methods import METHODS, Tuning
from xtfm._estimate.rotation import ROTATIONS
from xtfm._fit.model import Model
from xtfm._fit.record import Settings
from xtfm._linalg.blocks import MEGABYTE
from xtfm._preprocess.cells import MISSING, whole_labels
from xtfm._preprocess.steps import TRANSFORMATIONS
from xtfm._preprocess.stored import DamageError, missing_rows, require
from xtfm._ranks.rules import RULES, SHARE_RULE
from xtfm._ranks.safeguard import VERDICTS

#: What a file of any size may unpack to.
ALLOWANCE = 64 * MEGABYTE
# Deflate, which netCDF uses, packs no tighter than 1032 to 1.
_MAX_PACKING = 1100
# Loose enough for a fit that was saved again in single precision.
_TOLERANCE = 1e-3
_CHOICES = {
    "method": METHODS,
    "rotation": ROTATIONS,
    "missing": MISSING,
    "rank_method": (None, SHARE_RULE, *RULES),
    "verdict": (None, *VERDICTS),
    "transformation": (None, *TRANSFORMATIONS),
}
#: The settings that each format added, as they were in every fit before it.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"transformation": None, "effects": [], "rank_share": None, "capped": []},
    3: {
        "deseasonalize": False,
        "detrend": False,
        "standardized_by": None,
        "verdict": None,
        "patterns_kept": [],
        "suspect": None,
        "flipped": {},
    },
}


class _Data(TypedDict):
    name: str | None
    attrs: dict[str, Any]
    time_dim: str
    ensemble_dim: str | None
    sizes: dict[str, int]


class Contents(TypedDict):
    """The JSON object that describes a stored fit."""

    fit: dict[str, Any]
    data: _Data
    names: dict[str, str]
    coordinates: dict[str, dict[str, Any]]
    variables: dict[str, str | list[str]]
    #: Empty, or a `CourseNote`.
    course: dict[str, Any]


class CourseNote(TypedDict):
    """What a fit's cycles and trend need beside their arrays."""

    phases: dict[str, int]
    origin: float
    freedom: float


def _conforms(value: Any, hint: Any) -> bool:
    """Say whether a value from JSON has the type of an annotation."""
    origin, parts = get_origin(hint), get_args(hint)
    if is_typeddict(hint):
        return isinstance(value, dict) and all(
            key in value and _conforms(value[key], part)
            for key, part in get_type_hints(hint).items()
        )
    if origin is UnionType:
        return any(_conforms(value, part) for part in parts)
    if origin in (dict, list):
        return isinstance(value, origin) and all(
            _conforms(item, parts[-1])
            for item in (value.values() if origin is dict else value)
        )
    return hint is Any or type(value) is hint or (hint is float and type(value) is int)


def period_dims(contents: Contents) -> list[str]:
    """Name any ensemble's dim, and time."""
    data = contents["data"]
    return [dim for dim in (data["ensemble_dim"], data["time_dim"]) if dim is not None]


def parse_contents(text: Any) -> Contents:
    """Read the JSON object, and check that its parts fit together."""
    try:
        contents = json.loads(text)
    except (TypeError, ValueError, RecursionError) as error:
        raise DamageError("its settings are absent or not JSON") from error
    if isinstance(contents, dict):
        # Before format 3 there were neither.
        contents.setdefault("course", {})
        if isinstance(contents.get("data"), dict):
            contents["data"].setdefault("ensemble_dim", None)
    require(
        _conforms(contents, Contents)
        and (not contents["course"] or _conforms(contents["course"], CourseNote)),
        "its settings lack a part or have a wrong type",
    )
    sizes, names = contents["data"]["sizes"], contents["names"]
    require(
        set(period_dims(contents)) < sizes.keys()
        and contents["data"]["time_dim"] != contents["data"]["ensemble_dim"]
        and min(sizes.values()) > 0,
        "its settings do not give time and another dimension",
    )
    require(
        names.keys() == {*sizes, *contents["coordinates"]},
        "its settings do not name each dimension and coordinate",
    )
    stored = [*names.values(), *result_names(contents)]
    require(len(set(stored)) == len(stored), "its settings use a name twice")
    return contents


def result_names(contents: Contents) -> list[str]:
    """Give the stored name of each variable that is not a coordinate."""
    return [
        name
        for entry in contents["variables"].values()
        for name in ([entry] if isinstance(entry, str) else entry)
    ]


def checked_settings(
    given: Mapping[str, Any], version: int, dims: set[str]
) -> Settings:
    """Check each setting against its annotation, and its choices if it has any."""
    hints = get_type_hints(Settings)
    for later in _ADDED.keys() - range(version + 1):
        given = {**deepcopy(_ADDED[later]), **given}
    for name in sorted(hints.keys() ^ given.keys()):
        raise DamageError(f"the setting {name!r} is absent or not known")
    for name, value in given.items():
        require(
            _conforms(value, hints[name])
            and (name not in _CHOICES or value in _CHOICES[name])
            and (hints[name] is not int or value >= 0),
            f"the setting {name!r} cannot be {value!r}",
        )
    known = {field.name for field in fields(Tuning)}
    for name, value in given["options"].items():
        require(
            name in known and 0 < value < inf,
            f"the option {name!r} cannot be {value!r}",
        )
    ratio = given["explained_variance_ratio"]
    require(not ratio > 1, f"it cannot explain {ratio} of the variance")
    for names in given["effects"]:
        require(
            0 < len(names) == len(dims.intersection(names)) < len(dims),
            f"it cannot have an effect of {names}",
        )
    for name in ("capped", "flipped"):
        require(dims.issuperset(given[name]), f"the setting {name!r} names another dim")
    require(
        given["standardized_by"] in (None, *dims), "it was standardized by another dim"
    )
    return Settings(**given)


def check_size(variables: Mapping[Hashable, xr.Variable], stored_bytes: int) -> None:
    """Refuse arrays far larger than their file, which can declare any size for free."""

    def unpacked(variable: xr.Variable) -> int:
        chunk = variable.encoding.get("chunksizes") or variable.encoding.get("chunks")
        return max(variable.size, prod(chunk or ())) * variable.dtype.itemsize

    declared = sum(map(unpacked, variables.values()))
    require(
        declared <= ALLOWANCE + _MAX_PACKING * stored_bytes,
        f"it declares {declared:,} bytes of values, and holds {stored_bytes:,}",
    )


def check_numbers(model: Model, dims: tuple[str, ...]) -> None:
    """Refuse numbers that no fit gives."""
    never = model.preprocessing.cells.never_observed
    missing_rows(model.factors, "factors")
    for k, dim in enumerate(dims):
        empty = False if never is None else whole_labels(never, k).ravel()
        for loadings in (model.loadings[k], model.initial_loadings[k]):
            require(
                not (missing_rows(loadings, f"loadings of {dim!r}") > empty).any(),
                f"a label of {dim!r} that has data has no loadings",
            )
        require(
            np.isfinite(model.eigenvalues[k]).all(),
            f"the eigenvalues of {dim!r} have missing or infinite values",
        )
        rotation = model.rotations[k]
        require(
            np.isfinite(rotation).all()
            and np.linalg.cond(rotation) < 1 / np.finfo(float).eps,
            f"the rotation of {dim!r} cannot be undone",
        )
    for dim, basis, loadings in zip(dims, model.bases, model.loadings, strict=True):
        lengths = np.linalg.svd(basis.clip(-2, 2), compute_uv=False)
        # A label with no data may have taken a part of a column with it.
        least = 0 if np.isnan(loadings).any() else 1 - _TOLERANCE
        require(
            least <= lengths.min() and lengths.max() <= 1 + _TOLERANCE,
            f"the loadings of {dim!r} are not orthogonal columns times its rotation",
        )

    require(
        not any(np.isinf(e).any() or np.isnan(e).all() for e in model.effects),
        "an effect is infinite, or missing throughout",
    )
    require(
        not any((shares > 1 + _TOLERANCE).any() for shares in model.label_shares),
        "a label is more than explained",
    )
    if model.period_weights is not None:
        shares = model.period_weights[~model.empty_periods]
        require(
            ((shares >= 0) & (shares <= 1)).all(),
            "a period's weight is not from 0 to 1",
        )
