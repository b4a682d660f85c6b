"""Check that random combinations of data, options and later calls give a release's results.

    python examples/studies/same_as_release.py RELEASE_FOLDER [--count 200]

The folder holds the release's package, as after ``git archive COMMIT xtfm | tar -x -C FOLDER``.
Results must agree to 1e-8 on complete data. With missing values, loadings must agree to 0.005
where both fits converge. What the release saved or pickled must open, with its own results.
"""

import argparse
import inspect
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sparse
import xarray as xr

import xtfm

#: An array of smaller values, such as the standard errors at full rank, is all rounding.
ROUNDING = 1e-12
EXACT = 1e-8
WITH_MISSING_VALUES = 0.005
KINDS = ["complete", "gaps", "land", "trade"] * 2 + ["gaps", "sparse", "ensemble"]
METHODS = "initial joint iterative debiased huber tipup topup itipup itopup".split()  # noqa: SIM905
#: What is asked of a fit and its data.
LATER: dict[str, Callable[[Any, xr.DataArray], Any]] = {
    "signal": lambda fit, da: fit.signal(),
    "factors": lambda fit, da: fit.factors,
    "effects": lambda fit, da: fit.effects,
    "summary": lambda fit, da: fit.summary().facts,
    "transform": lambda fit, da: fit.transform(da.isel(time=slice(5, 20))),
    "residuals": lambda fit, da: fit.residuals(da),
    "by label": lambda fit, da: fit.explained_variance(da, "exporter"),
    "impute": lambda fit, da: fit.impute(da),
    "forecast": lambda fit, da: fit.forecast(3),
    "forecast intervals": lambda fit, da: fit.forecast(3, 0.9, da=da),
    "loading intervals": lambda fit, da: released_inference(fit, da).loadings,
    "signal intervals": lambda fit, da: released_inference(fit, da).signal(),
    "patterns": lambda fit, da: fit.patterns(2, "regression"),
    "hubs": lambda fit, da: fit.hub_network(),
    "promax": lambda fit, da: fit.rotate("promax").loadings,
}
#: Other calls on the data, with the fit's options.
OTHERS: dict[str, Callable[[xr.DataArray, dict], Any]] = {
    "select_rank": lambda da, options: (
        da.tfm.select_rank(method="auto", **options).criterion
    ),
    "break_test": lambda da, options: da.tfm.break_test(r=2, **options).path,
    "rolling_fit": lambda da, options: (
        da.tfm.rolling_fit(r=2, window=30, step=9, **options).loadings
    ),
    "rolling_validation": lambda da, options: da.tfm.rolling_validation(
        r=[1, 2], train=30, test=9, **options
    ),
    "impute": lambda da, _: da.where(da < 0.9 * da.max()).tfm.impute(),
    "forecast": lambda da, _: da.tfm.forecast(steps=2, level=0.8),
    "outliers": lambda da, _: da.tfm.outliers().score,
}


def released_inference(fit: Any, da: xr.DataArray) -> Any:
    """Give the standard errors along time, which every release has."""
    has_clusters = "cluster" in inspect.signature(fit.inference).parameters
    return fit.inference(da, **{"cluster": "time"} if has_clusters else {})


def draw(seed: int) -> tuple[xr.DataArray, dict, dict]:
    """Draw positive data, its preprocessing, and the other options of its fit."""
    rng = np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    kind, n = pick(*KINDS), int(rng.integers(8, 14))
    sizes = {"exporter": n, "importer": n} | pick({}, {"commodity": 6})
    da = np.exp(xtfm.simulate(sizes, 2, 48, rng=seed)["data"] / 8)
    names = [f"c{k:02}" for k in range(n)]
    dates = pd.date_range("2001", periods=48, freq="MS")
    da = da.assign_coords(time=dates, exporter=names, importer=names).rename("flows")
    da = da * (1.2 + np.cos(da["time"].dt.month * np.pi / 6) / 3)
    is_self = da["exporter"] == da["importer"]
    weights = xr.DataArray(rng.uniform(0.5, 2, n), {"exporter": names})
    steps = {
        "transformation": pick(
            None, None, "log", "log1p", "sqrt", "asinh", "intensity"
        ),
        "effects": pick(None, None, None, ["exporter"], ["importer", "exporter"]),
        "center": pick(False, True),
        "deseasonalize": pick(False, False, False, True),
        "detrend": pick(False, False, False, True),
        "standardize": pick(False, False, False, True, "importer"),
        "weights": pick(None, None, weights),
    }
    others = {
        "r": pick(2, 2, 2, "auto", None, 0.6),
        "method": pick("projected", pick(*METHODS)),
    }
    if kind == "gaps":
        da = da.where(rng.random(da.shape) > pick(0.02, 0.2))
        steps["missing"] = pick("auto", "auto", "zero")
    elif kind == "land":
        da = da.where((da["exporter"] > "c02") | (da["importer"] > "c03"))
        steps["missing"] = pick("ignore", "ignore", "auto", "impute")
    elif kind == "trade":
        da = da.where(~is_self, pick(np.nan, 0.0))
    elif kind == "sparse":
        values = da.where(~is_self & (da > 0.8), 0.0).to_numpy()
        da = da.copy(data=sparse.COO.from_numpy(values))
        steps = {
            "transformation": pick(None, "sqrt", "intensity"),
            "center": steps["center"],
        }
    elif kind == "ensemble":
        da = xr.concat([da, da.roll(time=12)], "member")
        others["ensemble_dim"] = "member"
    if kind != "sparse":
        da = pick(da, da.transpose(*da.dims[::-1]), da.astype("f4"), da.chunk(time=17))
    return da, steps, others


def plain(result: Any) -> Any:
    """Turn a result into dicts of text and of numpy arrays."""
    if isinstance(result, dict | xr.Dataset):
        return {str(key): plain(value) for key, value in result.items()}
    if isinstance(result, xr.DataArray):
        about = repr((result.name, result.dims))
        return {"about": about, "attrs": set(result.attrs), "values": result.to_numpy()}
    return result


def outcome(call: Callable[..., Any], *arguments: Any) -> Any:
    """Give a call's result with the classes of its warnings, or else its error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = plain(call(*arguments))
        except xtfm.InputError as error:
            return {"refusal": str(error)}
    return {"result": result, "warnings": sorted({w.category.__name__ for w in caught})}


def run(seed: int, folder: Path) -> dict[str, Any]:
    """Fit a combination, save the fit, and make every later call."""
    da, steps, others = draw(seed)
    fits = []

    def loadings() -> Any:
        fits.append(da.tfm.fit(**steps, **others))
        return fits[0].loadings

    results = {"loadings": outcome(loadings)}
    for fit in fits:
        fit.to_netcdf(folder / f"{seed}.nc")
        (folder / f"{seed}.pickle").write_bytes(pickle.dumps(fit))
        results |= {name: outcome(call, fit, da) for name, call in LATER.items()}
        imputes = "imputed)" in repr(fit) or "ignored)" in repr(fit)
        name = list(OTHERS)[seed % len(OTHERS)]
        results[f"da.tfm.{name}"] = outcome(OTHERS[name], da, steps)
        results["facts"] = {"imputes": imputes, "converged": fit.converged}
    return results


def difference(old: Any, new: Any) -> float:
    """Give the largest difference relative to an array's size, or infinity for other text."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        return max((difference(old[key], new[key]) for key in old), default=0.0)
    if isinstance(old, set) and isinstance(new, set):  # Attributes may be added.
        return 0.0 if old <= new else np.inf
    if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
        return 0.0 if repr(old) == repr(new) else np.inf
    if old.shape != new.shape or (np.isnan(old) != np.isnan(new)).any():
        return np.inf
    old, new = np.nan_to_num(old.astype(float)), np.nan_to_num(new.astype(float))
    size = abs(old).max(initial=0)
    return float(abs(old - new).max(initial=0) / (size if size > ROUNDING else 1))


def differences(
    seed: int, old_folder: Path, new_folder: Path
) -> tuple[str, dict[str, float]]:
    """Give a combination's kind, and each difference from the release over its limit."""
    old, new = (
        pickle.loads((old_folder / f"{seed}.results").read_bytes()),
        run(seed, new_folder),
    )
    if "facts" not in old or "facts" not in new:
        return "refused", {"loadings": difference(old, new) / EXACT}
    if not old["facts"]["imputes"]:
        kind = "complete"
        excess = {name: difference(old[name], new[name]) / EXACT for name in old}
    elif old["facts"]["converged"] and new["facts"]["converged"]:
        kind = "missing values"
        excess = {
            "loadings": difference(old["loadings"], new["loadings"])
            / WITH_MISSING_VALUES
        }
    else:
        kind = "not converged"
        excess = {"converged": np.inf if old["facts"]["converged"] else 0.0}

    da = draw(seed)[0]
    reopened = {
        "saved": xtfm.open_fit(old_folder / f"{seed}.nc"),
        "pickled": pickle.loads((old_folder / f"{seed}.pickle").read_bytes()),
    }
    for how, fit in reopened.items():
        for name in LATER if how == "saved" else ["signal", "summary"]:
            excess[f"{how}: {name}"] = (
                difference(old[name], outcome(LATER[name], fit, da)) / EXACT
            )
    return kind, excess


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--record", type=Path, help="only write this package's results there"
    )
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    if args.record:
        assert Path(xtfm.__file__).is_relative_to(args.release.resolve())
        for seed in seeds:
            (args.record / f"{seed}.results").write_bytes(
                pickle.dumps(run(seed, args.record))
            )
        sys.exit()

    kinds, n_different = Counter(), 0
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        environment = os.environ | {"PYTHONPATH": str(args.release.resolve())}
        subprocess.run(
            [sys.executable, *sys.argv, "--record", old], env=environment, check=True
        )
        for seed in seeds:
            kind, excess = differences(seed, Path(old), Path(new))
            kinds[kind] += 1
            if over := {name: f"{x:.3g}" for name, x in excess.items() if not x <= 1}:
                n_different += 1
                print(f"Seed {seed}, {kind}, times the limit: {over}", flush=True)
    print(f"{dict(kinds)}; {n_different} differ.")
    sys.exit(n_different > 0)
