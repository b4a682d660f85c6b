"""What each command does: it opens files, forwards, and prints."""

import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from .. import datasets
from .._api import fitting
from .._api.ranks import select_rank
from .._api.result import TensorFactorFit, open_fit
from .._errors import quoted
from .._labels.checks import Ranks, candidates
from .._storage.atomic import check_writable
from .._storage.files import open_dataset

_DEMO_RANKS = {"exporter": 4, "importer": 4, "commodity": 6}
_MAX_TABLE_ROWS = 60


def _picked(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def _parse_ranks(words: Sequence[str] | None) -> Ranks | None:
    if words is None:
        return None
    parts = [part.strip() for word in words for part in word.split(",") if part.strip()]
    if parts and all(re.fullmatch(r"-?\d+", part) for part in parts):
        return int(parts[0]) if len(parts) == 1 else [int(part) for part in parts]
    pairs = [re.fullmatch(r"(.+?)\s*=\s*(-?\d+)", part) for part in parts]
    named = {pair[1]: int(pair[2]) for pair in pairs if pair}
    if not named or len(named) < len(parts):
        raise ValueError(
            f"-r {' '.join(words)} is not understood. Give whole numbers, one for each "
            "dimension: -r 3, or -r 4,4,6, or -r exporter=4,importer=4,commodity=6."
        )
    return named


def _variable(
    ds: xr.Dataset, name: str | None, flag: str, names: list[str]
) -> xr.DataArray:
    if name is None and len(names) == 1:
        return ds[names[0]]
    if name in ds.variables:
        return ds[name]
    if not names:
        raise ValueError(
            "The file has no numeric variable with two or more dimensions."
        )
    found = "several variables" if name is None else f"no variable {name!r}"
    raise ValueError(
        f"The file has {found}. Pass {flag} with one of {quoted(names, 20)}."
    )


@contextmanager
def _data(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """Open the input, and give the arguments that `fit` and `select_rank` share."""
    options = _picked(arguments, "time_dim", "center", "standardize", "missing", "lags")
    with open_dataset(arguments.input) as ds:
        names = candidates(ds, arguments.time_dim)
        options["da"] = _variable(ds, arguments.variable, "--variable", names)
        if arguments.weights is not None:
            every = list(map(str, ds.variables))
            options["weights"] = _variable(ds, arguments.weights, "--weights", every)
        yield options


def _check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path]) -> None:
    """Refuse, before any long work, an output that would fail or destroy a file."""
    taken = [path.expanduser().resolve() for path in inputs]
    for output in filter(None, outputs):
        target = check_writable(output)
        if any(target.is_relative_to(path) for path in taken):
            raise ValueError(
                f"Writing {output} would overwrite an input or another output. "
                "Choose another path."
            )
        taken.append(target)


def _save(result: TensorFactorFit, path: Path | None) -> list[str]:
    if path is None:
        return []
    (result.to_zarr if path.suffix == ".zarr" else result.to_netcdf)(path)
    return [f"Saved the fit to {path}"]


def _tables(
    result: TensorFactorFit, dims: Sequence[str], max_rows: int | None
) -> list[str]:
    return [
        f"Loadings of {dim} (unit-length columns times 30)\n"
        + result.table(dim).to_string(max_rows=max_rows)
        for dim in dims
    ]


def demo(arguments: Namespace) -> None:
    """Fit the food-trade data, print its loading tables and save the fit."""
    _check_outputs([arguments.output], [])
    trade = datasets.food_trade()
    result = fitting.fit(trade, r=_DEMO_RANKS)
    saved = _save(result, arguments.output)
    credit = f"Data: {trade.attrs['source']}. Licence: {trade.attrs['license']}."
    print(
        result, *_tables(result, list(result.ranks), None), credit, *saved, sep="\n\n"
    )


def fit(arguments: Namespace) -> None:
    """Fit a file, print the summary and save the fit."""
    _check_outputs([arguments.output], [arguments.input])
    ranks = _parse_ranks(arguments.ranks)
    options = _picked(arguments, "method", "steps", "tol", "max_iter")
    rotation = None if arguments.rotation == "none" else arguments.rotation
    with _data(arguments) as data:
        result = fitting.fit(**data, **options, r=ranks, rotation=None)
    result = result.rotate(rotation, arguments.kaiser)
    print(result, *_save(result, arguments.output), sep="\n\n")


def rank(arguments: Namespace) -> None:
    """Print the estimated ranks of a file."""
    options = _picked(arguments, "method", "r_max", "c")
    with _data(arguments) as data:
        print(select_rank(**data, **options))


def show(arguments: Namespace) -> None:
    """Print a saved fit."""
    result = open_fit(arguments.input)
    if arguments.dim is None:
        print(result, *_tables(result, list(result.ranks), _MAX_TABLE_ROWS), sep="\n\n")
    else:
        print(*_tables(result, [arguments.dim], None))
