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
from xtfm._fit.record import Record
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._preprocess.intensity.margins import Margins
from xtfm._version import __version__

from . import coordinates

FORMAT_VERSION = 3
VERSION_ATTRIBUTE = "xtfm_format_version"
SETTINGS_ATTRIBUTE = "xtfm_settings"
ATTRIBUTES = ("title", "xtfm_version", VERSION_ATTRIBUTE, SETTINGS_ATTRIBUTE)


class _Writer:
    """Collects variables under names that are legal in any file, and distinct."""

    def __init__(self, frame: Frame) -> None:
        self._taken: set[str] = set()
        given = dict.fromkeys(map(str, [*frame.sizes, *frame.coords]))
        self.alias = {name: self.claim(name) for name in given}
        self._periods = [self.alias[dim] for dim in frame.period_dims]
        self._shape = [frame.sizes[dim] for dim in frame.period_dims]
        self.coords: dict[str, xr.Variable] = {}
        self.variables: dict[str, xr.Variable] = {}

    def claim(self, wish: str) -> str:
        legal = re.sub(r"\W", "_", unicodedata.normalize("NFC", wish)).lstrip("_")[:60]
        name = legal or "unnamed"
        # zarr keeps variables in folders, whose names may ignore case.
        while name.casefold() in self._taken:
            name += "_"
        self._taken.add(name.casefold())
        return name

    def number(self, wish: str, size: int, names: Sequence[str] = ()) -> str:
        name = self.claim(wish)
        labels = np.array(names, object) if names else np.arange(1, size + 1)
        self.coords[name] = xr.Variable(name, labels)
        return name

    def put(self, wish: str, dims: Sequence[str], values: Array, text: str) -> str:
        name = self.claim(wish)
        if dims and dims[0] == self._periods[-1]:
            dims, values = (
                [*self._periods, *dims[1:]],
                values.reshape(*self._shape, *values.shape[1:]),
            )
        self.variables[name] = xr.Variable(dims, values.copy(), {"long_name": text})
        return name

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
        self.coords[self.alias[str(name)]] = xr.Variable(dims, values, variable.attrs)
        return note


def to_dataset(record: Record, in_memory: bool = False) -> xr.Dataset:
    """Lay a record out as one Dataset; `in_memory` admits labels that no file holds."""
    frame, model = record.frame, record.model
    writer = _Writer(frame)
    notes = {
        str(name): writer.put_coordinate(frame, name, in_memory)
        for name in frame.coords
    }
    time, dims = writer.alias[frame.time_dim], [writer.alias[dim] for dim in frame.dims]

    stored: dict[str, Any] = {}
    factor_dims = []
    for k, dim in enumerate(dims):
        rank, values = model.ranks[k], model.eigenvalues[k]
        own_names = frame.factor_names.get(factor_dim(frame.dims[k]), ())
        factor_dims.append(factor := writer.number(f"{dim}_factor", rank, own_names))
        parts = {
            "loadings": ([dim, factor], model.loadings[k]),
            "initial_loadings": ([dim, factor], model.initial_loadings[k]),
            "eigenvalues": ([writer.number(f"{dim}_rank", len(values))], values),
            "rotation": (
                [writer.number(f"{dim}_unrotated", rank), factor],
                model.rotations[k],
            ),
        }
        if model.label_shares:
            parts["explained_variance"] = [dim], model.label_shares[k]
        for role, (axes, array) in parts.items():
            text = f"{role.replace('_', ' ')} of {frame.dims[k]}"
            stored.setdefault(role, []).append(
                writer.put(f"{dim}_{role}", axes, array, text)
            )
    stored["factors"] = writer.put(
        "factors", [time, *factor_dims], model.factors, "factors"
    )

    if model.period_weights is not None:
        text = "weight of each period"
        stored["period_weights"] = writer.put(
            "period_weights", [time], model.period_weights, text
        )

    effects = model.effects
    if model.preparation.is_intensity:
        margins, effects = Margins.of(effects), ()
        stored["level"] = writer.put(
            "level", [time], margins.level, "mean of the log intensities"
        )
        for role, arrays in {
            "multipliers": margins.multipliers,
            "totals": margins.totals,
        }.items():
            stored[role] = [
                writer.put(f"{dim}_{role}", [time, dim], array, f"{role} of {name}")
                for dim, name, array in zip(dims, frame.dims, arrays, strict=True)
            ]
    for names, effect in zip(record.settings.effects, effects, strict=True):
        axes = [time, *(writer.alias[dim] for dim in frame.dims if dim in names)]
        shape = [len(effect), *(frame.sizes[dim] for dim in frame.dims if dim in names)]
        wish, text = f"{'_'.join(names)}_effect", f"effect of {' and '.join(names)}"
        stored.setdefault("effects", []).append(
            writer.put(wish, axes, effect.reshape(shape), text)
        )

    mean = model.preparation.mean
    if isinstance(mean, SparseBlock):
        entry, flat = (
            writer.claim("mean_entry"),
            mean.flat_positions(range(1, mean.ndim)),
        )
        for role, values in {
            "mean_cells": flat.astype(np.int64),
            "mean_values": mean.data,
        }.items():
            stored[role] = writer.put(
                role, [entry], values, "means over time that are not zero"
            )
        mean = None

    course, about_course = model.preparation.course, {}
    if course is not None:
        for cycle, profile in zip(course.clock.cycles, course.profiles, strict=True):
            phase = writer.claim(f"phase_of_{cycle.name}")
            writer.coords[phase] = xr.Variable(phase, np.array(cycle.seen, np.int64))
            text = f"cycle of the {cycle.name} that was subtracted"
            stored.setdefault("cycles", []).append(
                writer.put(f"{cycle.name}_cycle", [phase, *dims], profile, text)
            )
        phases = {cycle.name: cycle.n_phases for cycle in course.clock.cycles}
        about_course = {
            "phases": phases,
            "origin": course.origin,
            "freedom": float(course.freedom),
        }

    by_cell = {
        "trend": (
            course and course.slope,
            "change in a day, or in a unit of the time labels",
        ),
        "mean": (mean, "mean over time that was subtracted"),
        "scale": (model.preparation.scale, "spread over time that was divided by"),
        "weights": (
            model.preparation.weights,
            "weights that the data was multiplied by",
        ),
        "absent": (
            model.preparation.absent,
            "flow from a place to itself, which is zero",
        ),
        "never_observed": (
            model.preparation.never_observed,
            "cell has no value at any date",
        ),
    }
    for role, (cells, text) in by_cell.items():
        if cells is not None:
            axes = [
                dim for dim, size in zip(dims, cells.shape, strict=True) if size > 1
            ]
            stored[role] = writer.put(role, axes, cells.squeeze(), text)

    settings = {
        "fit": asdict(record.settings),
        "data": {
            "name": frame.name,
            "attrs": frame.attrs,
            "time_dim": frame.time_dim,
            "ensemble_dim": frame.ensemble_dim,
            "sizes": dict(frame.sizes),
        },
        "names": writer.alias,
        "coordinates": notes,
        "variables": stored,
        "course": about_course,
    }
    facts = "Tensor factor model fit", __version__, FORMAT_VERSION, json.dumps(settings)
    attrs = dict(zip(ATTRIBUTES, facts, strict=True))
    return xr.Dataset(writer.variables, writer.coords, attrs)
