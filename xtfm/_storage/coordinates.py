"""Coordinates of any kind as variables that netCDF and zarr can hold, and back.

`encode` gives plain values and a JSON-ready note from which `decode` restores them.
"""

import datetime
import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputTypeError
from xtfm._linalg.blocks import Array

from .integrity import ALLOWED_BYTES

Note = dict[str, Any]


def encode(variable: xr.Variable) -> tuple[Array, Note]:
    """Give storable values, and the note that restores them."""
    dtype: Any = variable.dtype
    if isinstance(dtype, np.dtype):
        return _encode_array(variable.to_numpy())
    index = variable.to_index_variable().to_index()
    if isinstance(dtype, pd.PeriodDtype):
        return index.to_timestamp().to_numpy(), {"kind": "period", "dtype": str(dtype)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        note = {"kind": "zoned", "zone": _zone_name(index), "unit": dtype.unit}
        return index.tz_convert(None).to_numpy(), note
    values, inner = _encode_array(index.to_numpy(dtype=object))
    if isinstance(dtype, pd.CategoricalDtype):
        return values, {
            "kind": "categorical",
            "labels": inner,
            "categories": [_to_json(label) for label in dtype.categories],
            "ordered": bool(dtype.ordered),
        }
    return values, {"kind": "pandas", "labels": inner, "dtype": str(dtype)}


def _encode_array(values: Array) -> tuple[Array, Note]:
    kind = values.dtype.kind
    dtype = "|O" if kind == "T" else values.dtype.newbyteorder("=").str
    if kind in "biuf":
        storable = values.astype(np.float32 if values.dtype == np.float16 else dtype)
        return storable, {"kind": "number", "dtype": dtype}
    if kind == "m":
        return values.astype(np.int64), {"kind": "number", "dtype": dtype}
    if kind == "M":
        return values, {"kind": "date", "dtype": dtype}
    labels = values.ravel().tolist()
    if all(isinstance(label, str) and label.isprintable() for label in labels):
        return values.astype(object), {"kind": "text", "dtype": dtype}
    if all(type(label).__module__.startswith("cftime") for label in labels):
        return values, {"kind": "cftime"}
    texts = np.array([json.dumps(_to_json(label)) for label in labels], dtype=object)
    return texts.reshape(values.shape), {"kind": "json", "dtype": dtype}


def undo_time_decoding(stored: xr.Variable) -> xr.Variable:
    """Undo the decoding of times by whoever opened the file; the note knows their kind."""
    if "units" not in stored.encoding:
        return stored
    for coder in (xr.coders.CFDatetimeCoder(), xr.coders.CFTimedeltaCoder()):
        stored = coder.encode(stored)
    return stored


def _cast(values: Array, name: str, kinds: str) -> Array:
    """Give values the type that a note names, if it is of some kinds and loses nothing."""
    dtype = np.dtype(name)
    if dtype.kind not in kinds:
        raise TypeError(f"{name!r} is not its type")
    if dtype.kind in "SUV" and dtype.itemsize * values.size > ALLOWED_BYTES:
        dtype = np.dtype(dtype.kind)  # Only as wide as the labels need.
    with np.errstate(invalid="ignore", over="ignore"):
        cast = values.astype(dtype)
        if dtype.kind != "O" and not np.array_equal(
            cast.astype(values.dtype), values, equal_nan=values.dtype.kind in "fmM"
        ):
            raise ValueError(f"the type {name!r} does not hold its values")
    return cast


def decode(stored: xr.Variable, note: Note) -> Any:
    """Restore the values of a coordinate."""
    match note["kind"]:
        case "number" if stored.dtype.kind in "biufm":
            return _cast(stored.to_numpy(), note["dtype"], "biufm")
        case "object":
            return stored.to_numpy()
        case "text" if stored.dtype.kind in "OUT":
            return _cast(stored.to_numpy().astype(object), note["dtype"], "OU")
        case "json":
            labels = np.empty(stored.size, dtype=object)
            for position, text in enumerate(stored.to_numpy().flat):
                labels[position] = _from_json(json.loads(text))
            return _cast(labels.reshape(stored.shape), note["dtype"], "OSUVc")
        case "date":
            return _cast(_to_dates(stored, cftime=False), note["dtype"], "M")
        case "cftime":
            return _to_dates(stored, cftime=True)
        case "period":
            return pd.PeriodIndex(_to_dates(stored, cftime=False), dtype=note["dtype"])
        case "zoned":
            instants = pd.DatetimeIndex(_to_dates(stored, cftime=False), tz="UTC")
            return instants.tz_convert(note["zone"]).as_unit(note["unit"])
        case "categorical":
            categories = [_from_json(label) for label in note["categories"]]
            labels = decode(stored, note["labels"])
            if not pd.Index(labels).dropna().isin(categories).all():
                raise ValueError("a label is not among its categories")
            return pd.CategoricalIndex(labels, categories, note["ordered"])
        case "pandas":
            return pd.Index(decode(stored, note["labels"]), dtype=note["dtype"])
    raise TypeError(f"{note['kind']!r} is not stored as {stored.dtype}")


def _to_dates(stored: xr.Variable, cftime: bool) -> Array:
    """Decode CF times, unless the Dataset that holds them has done so."""
    # Seconds reach furthest; xarray takes a finer unit when the values need one.
    coder = xr.coders.CFDatetimeCoder(use_cftime=cftime, time_unit="s")
    dates = coder.decode(stored.to_base_variable()).to_numpy()
    if dates.dtype.kind != ("O" if cftime else "M"):
        raise TypeError("it does not hold dates")
    return dates


def _zone_name(dates: pd.DatetimeIndex) -> str:
    """Name a time zone so that pandas finds the same clock; UTC keeps the instants."""
    zone = dates.tz
    # dateutil's zones know only their file, and fixed offsets may have any name.
    names = [str(zone), getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]]
    if (offset := zone.utcoffset(None)) is not None:
        names.append(str(datetime.timezone(offset)))
    for name in filter(None, names):
        with suppress(KeyError, ValueError):
            if dates.tz_convert(name).tz_localize(None).equals(dates.tz_localize(None)):
                return name
    return "UTC"


def _to_json(label: Any) -> Any:
    if isinstance(label, np.generic) and label.dtype.kind not in "Mm":
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    if label is pd.NA or label is pd.NaT:
        return None
    match label:
        case tuple():
            return {"tuple": [_to_json(item) for item in label]}
        case bytes():
            return {"bytes": label.hex()}
        case pd.Interval():
            left, right = _to_json(label.left), _to_json(label.right)
            return {"interval": [left, right, label.closed]}
        case pd.Period():
            return {"period": [label.ordinal, label.freqstr]}
        case datetime.datetime() | np.datetime64():
            return {"timestamp": pd.Timestamp(label).isoformat()}
        case datetime.date():
            return {"date": label.isoformat()}
        case datetime.time():
            return {"time": label.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"timedelta": pd.Timedelta(label).isoformat()}
    raise InputTypeError(f"a label of type {type(label).__name__}, such as {label!r}")


def _from_json(label: Any) -> Any:
    match label:
        case {"tuple": parts}:
            return tuple(map(_from_json, parts))
        case {"bytes": text}:
            return bytes.fromhex(text)
        case {"interval": [left, right, closed]}:
            return pd.Interval(_from_json(left), _from_json(right), closed)
        case {"period": [ordinal, freq]}:
            return pd.Period(ordinal=ordinal, freq=freq)
        case {"timestamp": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"timedelta": text}:
            return pd.Timedelta(text)
    return label
