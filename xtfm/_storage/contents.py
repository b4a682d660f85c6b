"""The JSON object that describes a stored fit: its form, and how it is read and checked."""

import json
from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import fields
from math import inf
from types import UnionType
from typing import Any, TypedDict, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython
from xtfm._estimate.methods import METHODS, Tuning
from xtfm._estimate.rotation import ROTATIONS
from xtfm._fit.record import Settings
from xtfm._labels.cf import Metadata
from xtfm._preprocess.cells import MISSING
from xtfm._preprocess.steps import TRANSFORMATIONS
from xtfm._preprocess.stored import DamageError, require
from xtfm._ranks.rules import RULES, SHARE_RULE
from xtfm._ranks.safeguard import VERDICTS
from xtfm._version import __version__

from .format import FORMAT_VERSION, SETTINGS_ATTRIBUTE, VERSION_ATTRIBUTE

#: The values that some settings may have.
_CHOICES = {
    "method": METHODS,
    "rotation": ROTATIONS,
    "missing": MISSING,
    "rank_method": (None, SHARE_RULE, *RULES),
    "verdict": (None, *VERDICTS),
    "transformation": (None, *TRANSFORMATIONS),
}
#: The settings that each format added, as they were in every fit before it.
_ADDED_SETTINGS: dict[int, dict[str, Any]] = {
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
    4: {
        "residual_share": None,
        "walk_autocorrelation": None,
        "cell_means_share": None,
        "reordered": {},
    },
}


class _Data(TypedDict):
    name: str | None
    attrs: dict[str, Any]
    time_dim: str
    ensemble_dim: str | None
    sizes: dict[str, int]
    stacks: dict[str, list[str]]


class _Bounds(TypedDict):
    attribute: str
    name: str
    vertex_dim: str
    stored: str
    values: dict[str, Any]


class _Metadata(TypedDict):
    attrs: dict[str, Any]
    grid_mapping: str
    mapped_dims: list[str]
    is_single: bool
    time_units: dict[str, dict[str, str]]
    bounds: dict[str, _Bounds]


class Contents(TypedDict):
    """The JSON object that describes a stored fit."""

    fit: dict[str, Any]
    data: _Data
    names: dict[str, str]
    coordinates: dict[str, dict[str, Any]]
    variables: dict[str, str | list[str]]
    #: Empty, or a `_SeasonalTrendNote`.
    course: dict[str, Any]
    metadata: _Metadata


class _SeasonalTrendNote(TypedDict):
    """What a fit's seasonality and trend need beside their arrays."""

    phases: dict[str, int]
    origin: float
    freedom: float


def _conforms(value: Any, hint: Any) -> bool:
    """Say whether a value from JSON has the type of an annotation."""
    origin, arguments = get_origin(hint), get_args(hint)
    if is_typeddict(hint):
        return isinstance(value, dict) and all(
            key in value and _conforms(value[key], argument)
            for key, argument in get_type_hints(hint).items()
        )
    if origin is UnionType:
        return any(_conforms(value, argument) for argument in arguments)
    if origin in (dict, list):
        return isinstance(value, origin) and all(
            _conforms(item, arguments[-1])
            for item in (value.values() if origin is dict else value)
        )
    return hint is Any or type(value) is hint or (hint is float and type(value) is int)


def period_dims(contents: Contents) -> list[str]:
    """Name any ensemble's dim, and time."""
    data = contents["data"]
    return [dim for dim in (data["ensemble_dim"], data["time_dim"]) if dim is not None]


def label_dims(contents: Contents) -> list[str]:
    """Name the dims that have loadings, in their order."""
    data = contents["data"]
    names = {dim: name for name, dims in data["stacks"].items() for dim in dims}
    dims = dict.fromkeys(names.get(dim, dim) for dim in data["sizes"])
    return [dim for dim in dims if dim not in period_dims(contents)]


def _parse_contents(text: Any) -> Contents:
    """Read the JSON object, and check that its parts fit together."""
    try:
        contents = json.loads(text)
    except (TypeError, ValueError, RecursionError) as error:
        raise DamageError("its settings are absent or not JSON") from error
    if isinstance(contents, dict):
        # Earlier formats lack these keys.
        contents.setdefault("course", {})
        contents.setdefault("metadata", vars(Metadata()))
        if isinstance(contents.get("data"), dict):
            contents["data"].setdefault("ensemble_dim", None)
            contents["data"].setdefault("stacks", {})
    require(
        _conforms(contents, Contents)
        and (
            not contents["course"] or _conforms(contents["course"], _SeasonalTrendNote)
        ),
        "its settings lack a part or have a wrong type",
    )
    sizes, names = contents["data"]["sizes"], contents["names"]
    require(
        set(period_dims(contents)) < sizes.keys()
        and contents["data"]["time_dim"] != contents["data"]["ensemble_dim"]
        and min(sizes.values()) > 0,
        "its settings do not give time and another dimension",
    )
    stacks = contents["data"]["stacks"]
    stacked = [dim for dims in stacks.values() for dim in dims]
    require(
        all(stacks.values())
        and len(stacked) == len((sizes.keys() & stacked) - set(period_dims(contents)))
        and stacks.keys().isdisjoint([*sizes, *contents["coordinates"]]),
        "its stacks do not fit its dimensions",
    )
    require(
        names.keys() == {*sizes, *stacks, *contents["coordinates"]},
        "its settings do not name each dimension and coordinate",
    )
    stored = [*names.values(), *_result_names(contents)]
    require(len(set(stored)) == len(stored), "its settings use a name twice")
    return contents


def _result_names(contents: Contents) -> list[str]:
    """Give the stored name of each variable that is not a coordinate."""
    bounds = [note["stored"] for note in contents["metadata"]["bounds"].values()]
    return [
        name
        for entry in [*contents["variables"].values(), bounds]
        for name in ([entry] if isinstance(entry, str) else entry)
    ]


def parse_settings(
    stored: Mapping[str, Any], version: int, dims: set[str], grid: Iterable[str] = ()
) -> Settings:
    """Check each setting against its annotation, and its choices if it has any."""
    hints = get_type_hints(Settings)
    for later in _ADDED_SETTINGS.keys() - range(version + 1):
        stored = {**deepcopy(_ADDED_SETTINGS[later]), **stored}
    if mismatched := hints.keys() ^ stored.keys():
        raise DamageError(f"the setting {min(mismatched)!r} is absent or not known")
    for name, value in stored.items():
        require(
            _conforms(value, hints[name])
            and (name not in _CHOICES or value in _CHOICES[name])
            and (hints[name] is not int or value >= 0),
            f"the setting {name!r} cannot be {value!r}",
        )
    known = {field.name for field in fields(Tuning)}
    for name, value in stored["options"].items():
        require(
            name in known and 0 < value < inf,
            f"the option {name!r} cannot be {value!r}",
        )
    ratio = stored["explained_variance_ratio"]
    require(not ratio > 1, f"it cannot explain {ratio} of the variance")
    for names in stored["effects"]:
        require(
            0 < len(names) == len(dims.intersection(names)) < len(dims),
            f"it cannot have an effect of {names}",
        )
    for name in ("capped", "flipped", "reordered"):
        require(
            dims.issuperset(stored[name]), f"the setting {name!r} names another dim"
        )
    require(
        stored["standardized_by"] in (None, *dims, *grid),
        "it was standardized by another dim",
    )
    return Settings(**stored)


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
    return _parse_contents(attrs.get(SETTINGS_ATTRIBUTE))


def fit_variable_names(
    variables: Mapping[Hashable, xr.Variable], contents: Contents
) -> set[Hashable]:
    """Name the variables that belong to a fit, as against those added to it."""
    results = [name for name in _result_names(contents) if name in variables]
    numbered = {dim for name in results for dim in variables[name].dims}
    labelled = {
        contents["names"][name]
        for name in [*contents["coordinates"], *contents["data"]["stacks"]]
    }
    return {*results, *labelled, *numbered.difference(contents["names"].values())}
